//! Plans for leaders that rest on timeouts. Only a long silence deposes one, and only a client that
//! keeps reading there can tell that it has not noticed.

use rand::Rng;
use smrbench_runtime::ProcessId;
use smrbench_runtime::spec::workload::Workload;
use smrbench_runtime::spec::{FaultKind, Length, Load};

use super::draw::pick;
use super::plan::{HeldLinks, PAYLOAD_BYTES, Plan, PlannedStop, Processes, SUSPECT_AFTER_US, only};

/// Cuts off or pauses the likely leaders, one after another, while clients read there.
pub fn leader_after_leader(plan: &mut Plan, rng: &mut impl Rng) {
    let succession = plan.spec.config(ProcessId::new(0, 0)).succession;
    let mut at_us = rng.random_range(0..2 * SUSPECT_AFTER_US);
    for nth in 0..rng.random_range(1..=4) {
        let site = succession[if nth == 0 { 0 } else { pick(rng, [0, 0, 1, 1, 1, 2]) }];
        let until_us = at_us + rng.random_range(SUSPECT_AFTER_US..4 * SUSPECT_AFTER_US);
        let victim: Processes = plan.machine(ProcessId::new(0, site)).map(only).sum();
        let minority = victim | only(ProcessId::new(0, succession[succession.len() - 1]));
        let mut hold =
            |from, to| plan.held_links.push(HeldLinks { from, to, during_us: at_us..until_us });
        match rng.random_range(0..8) {
            0..2 => plan.spec.faults.push(FaultKind::pause(site).during(at_us..until_us)),
            2 => hold(victim, !victim),
            3 => hold(!victim, victim),
            kind => {
                let group = if kind == 4 { minority } else { victim };
                hold(group, !group);
                hold(!group, group);
            }
        }
        plan.chaos_us.end = plan.chaos_us.end.max(until_us);
        at_us += rng.random_range(SUSPECT_AFTER_US..5 * SUSPECT_AFTER_US);
    }
    let end_us = plan.chaos_us.end;
    for (_, stop) in &mut plan.stops {
        *stop =
            pick(rng, [*stop, PlannedStop::At { us: end_us / 2 }, PlannedStop::At { us: end_us }]);
    }
    // Even on the fastest clock, nobody is excluded for these silences.
    plan.spec.timeouts.exclude_after_us += end_us * 3 / 2;
    plan.spec.topology.clock_drift_ppm = Some(pick(rng, [0, 50_000, 200_000, 400_000]));

    let (sites, partitions) = (plan.spec.topology.sites, plan.spec.topology.partitions());
    let keys = partitions + rng.random_range(0..2);
    let per_command = if partitions == 1 { rng.random_range(1..=keys) } else { 1 };
    let workload =
        |writes| Workload::ycsb(keys as u64, per_command, 0.0, writes, PAYLOAD_BYTES as u32);
    plan.spec.workload = workload(pick(rng, [20.0, 50.0, 80.0]));
    // A write would hold its client up until the leader is back.
    plan.leaders_workload = rng.random_ratio(3, 4).then(|| workload(0.0));
    let mut clients = vec![0; plan.spec.topology.regions.len()];
    for &site in &succession[..sites.min(4)] {
        clients[usize::from(site)] = rng.random_range(1..=3);
    }
    plan.spec.clients.load = Load::Closed { clients };
    plan.think_us = pick(rng, [40_000, 80_000]);
    plan.spec.clients.length = Length::Commands((2 * end_us / plan.think_us) as u32 + 2);
}
