//! Plans in which replicas have a disk, and restart from it.

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use smrbench_runtime::disk::Layout;
use smrbench_runtime::spec::{Disk, Length};
use smrbench_runtime::{Description, ProcessId};

use super::draw::{any_process, pick};
use super::plan::{Plan, PlannedRestart, PlannedStop, SUSPECT_AFTER_US, TICK_US};

/// So small that a few commands bring a checkpoint.
pub const LAYOUT: Layout = Layout { block_bytes: 64, generation_bytes: 0, generation_us: 0 };

const LONGEST_DOWN_US: u64 = 2 * SUSPECT_AFTER_US;
const MOST_RESTARTS: u64 = 6;

/// Gives disks to one plan in sixteen, or as `has_disk` says. It draws from a stream of its own, so a
/// seed's other choices stand.
pub fn sometimes(plan: &mut Plan, description: &Description, has_disk: Option<bool>) {
    let rng = &mut Xoshiro256PlusPlus::seed_from_u64(plan.schedule.rotate_left(32));
    let is_drawn = rng.random_ratio(1, 16);
    if !(description.restarts && has_disk.unwrap_or(is_drawn)) {
        return;
    }
    let sync_us = pick(rng, [500, 5_000, 5_000, 30_000]);
    plan.spec.disk = Some(Disk { sync_us, bandwidth_mbit: None });
    plan.faults_expected = true;
    plan.spec.protocol.implied = description.options_under_faults();
    while let Some((name, _)) = description.option_without_recovery(&plan.spec.protocol.options) {
        plan.spec.protocol.options.remove(name);
    }
    if let Length::Commands(each @ ..4) = &mut plan.spec.clients.length {
        *each += rng.random_range(0..3);
    }
    let (sites, shards) = (plan.spec.topology.sites, plan.spec.topology.partitions());
    let mut id = ProcessId::new(0, plan.spec.protocol.leader.unwrap_or(0));
    for _ in 0..rng.random_range(1..=MOST_RESTARTS) {
        if rng.random_ratio(2, 3) {
            id = ProcessId::from_index(rng.random_range(0..sites * shards), sites);
        }
        let latest_us = pick(rng, [4 * sync_us, 20 * sync_us, 400_000, 3_000_000]);
        let most_sends = pick(rng, [3, 8, 30]);
        let stop = match rng.random_range(0..8) {
            0..2 => PlannedStop::At { us: plan.chaos_us.start + rng.random_range(0..latest_us) },
            2..6 => PlannedStop::Sending { nth: rng.random_range(1..=most_sends) },
            _ => PlannedStop::Recovering { nth: rng.random_range(1..5) },
        };
        let longest_us = pick(rng, [TICK_US / 5, 3 * TICK_US, LONGEST_DOWN_US]);
        let (down_us, takes_all) = (rng.random_range(1..longest_us), rng.random_ratio(1, 4));
        plan.restarts.push(PlannedRestart { id, stop, down_us, takes_all });
        // Only a stop may last long enough for an exclusion, on the fastest clock too.
        plan.spec.timeouts.exclude_after_us += longest_silence_us(down_us);
    }
    if description.transfers && plan.spec.faults.is_empty() && rng.random() {
        bring_back_the_stopped(plan, rng);
    }
}

fn longest_silence_us(down_us: u64) -> u64 {
    down_us + down_us / 8 + TICK_US
}

/// Has machines return after the others have given them up, among commands, late messages, and
/// crashes of both ends of the transfer.
fn bring_back_the_stopped(plan: &mut Plan, rng: &mut impl Rng) {
    if plan.stops.is_empty() {
        plan.stops
            .push((any_process(plan, rng), PlannedStop::Sending { nth: rng.random_range(1..9) }));
    }
    let mut struck: Vec<ProcessId> = plan.stops.iter().map(|&(id, _)| id).collect();
    struck.push(any_process(plan, rng));
    struck.retain(|_| rng.random_ratio(1, 3));
    for id in struck {
        let stop = PlannedStop::Transferring { nth: rng.random_range(1..4) };
        let (down_us, takes_all) = (rng.random_range(1..3 * TICK_US), rng.random_ratio(1, 8));
        plan.restarts.push(PlannedRestart { id, stop, down_us, takes_all });
        plan.spec.timeouts.exclude_after_us += longest_silence_us(down_us);
    }
    let away_us = longest_silence_us(plan.spec.timeouts.exclude_after_us);
    for (_, stop) in &mut plan.stops {
        if let PlannedStop::Exiled { from_us, until_us } = stop {
            *until_us = *from_us + away_us + rng.random_range(0..15 * TICK_US);
        }
    }
    plan.stops_last_us = Some(away_us);
    let back_us = plan.chaos_us.end + away_us;
    if rng.random() {
        plan.chaos_us.end = back_us + 20 * TICK_US;
    }
    if let Length::Commands(each @ ..12) = &mut plan.spec.clients.length
        && rng.random_ratio(3, 4)
    {
        *each += rng.random_range(4..12);
        plan.think_us = (2 * back_us / u64::from(*each)).max(1);
    }
}
