//! Plans in which one shard hears the other late, again and again, while commands of one shard run
//! beside those of both. A command that executes in one shard before its place in the other is safe
//! is then overtaken there, which other plans bring about only by rare luck.

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use smrbench_runtime::ProcessId;
use smrbench_runtime::spec::Length;
use smrbench_runtime::spec::workload::Workload;

use super::plan::{HeldLinks, LONGEST_CHAOS_US, PAYLOAD_BYTES, Plan, only};

/// Changes half of the plans with two partitions, from a stream of its own.
pub fn sometimes(plan: &mut Plan) {
    let rng = &mut Xoshiro256PlusPlus::seed_from_u64(plan.schedule.rotate_left(32));
    if plan.spec.topology.partitions() != 2 || rng.random() {
        return;
    }
    // The first key is the busier, so its shard's clocks run ahead.
    plan.spec.workload = Workload::ycsb(2, 2, 1.0, 100.0, PAYLOAD_BYTES as u32);
    if let Workload::Ycsb(ycsb) = &mut plan.spec.workload {
        ycsb.mixed_commands = true;
    }
    (plan.spec.clients.length, plan.think_us) = (Length::Commands(12), 5_000);
    (plan.late_share, plan.chaos_us.end) = (0.0, LONGEST_CHAOS_US);
    plan.held_links.clear();
    let mut start_us = rng.random_range(0..30_000);
    while start_us < LONGEST_CHAOS_US {
        let end_us = LONGEST_CHAOS_US.min(start_us + rng.random_range(30_000..60_000));
        let deaf = 0xffff * only(ProcessId::new(rng.random_range(0..2), 0));
        plan.held_links.push(HeldLinks { from: !deaf, to: deaf, during_us: start_us..end_us });
        start_us = end_us + rng.random_range(5_000..25_000);
    }
}
