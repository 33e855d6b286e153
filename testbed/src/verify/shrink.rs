//! Makes a failing plan as small as it can while it fails the same check.

use smrbench_runtime::spec::workload::Workload;
use smrbench_runtime::spec::{Length, Load};
use smrbench_runtime::{Description, Site};

use super::plan::Plan;
use super::trial::Trial;

/// Any change gives another schedule, so a smaller plan gets this many tries to fail.
const SCHEDULES: u64 = 200;
/// Bounds the search to some seconds. It counts events and not time, so that it replays.
const MOST_EVENTS: u64 = 3_000_000;

/// Returns the smallest plan found. `problem` is how `plan` fails.
pub fn shrink(
    description: &Description,
    mut plan: Plan,
    problem: &str,
    mut run: impl FnMut(&Plan) -> Trial,
) -> Plan {
    let check = |problem: &str| problem.split(':').next().map(str::to_owned);
    let mut events = 0;
    // A few tries take the easy steps, which makes the many tries of the hard ones cheaper.
    for schedules in [1, 10, SCHEDULES] {
        let mut next = 0;
        let mut stuck_for = 0;
        while let mut candidates = smaller(description, &plan)
            && stuck_for < candidates.len()
        {
            next %= candidates.len();
            let mut candidate = candidates.swap_remove(next);
            let fails = (0..schedules).any(|attempt| {
                candidate.schedule = plan.schedule.wrapping_add(attempt);
                events < MOST_EVENTS && {
                    let trial = run(&candidate);
                    events += trial.events;
                    trial.verdict.is_err_and(|found| check(&found) == check(problem))
                }
            });
            if fails {
                (plan, stuck_for) = (candidate, 0);
            } else {
                (next, stuck_for) = (next + 1, stuck_for + 1);
            }
        }
    }
    plan
}

/// Every plan that is one step simpler and still within the fault model, the largest steps first.
fn smaller(description: &Description, plan: &Plan) -> Vec<Plan> {
    let mut plans = Vec::new();
    let mut add = |applies: bool, change: &dyn Fn(&mut Plan)| {
        if applies {
            let mut plan = plan.clone();
            change(&mut plan);
            plans.extend(fitted(description, plan));
        }
    };
    let (topology, clients) = (&plan.spec.topology, plan.spec.clients.per_region());
    if let Length::Commands(each @ 2..) = plan.spec.clients.length {
        for fewer in [1, each / 2, each - 1] {
            add(true, &|plan| plan.spec.clients.length = Length::Commands(fewer));
        }
    }
    add(topology.shards > 1, &|plan| plan.spec.topology.shards -= 1);
    add(topology.workers > 1, &|plan| plan.spec.topology.workers -= 1);
    for sites in (3..topology.sites).filter(|sites| sites + 2 >= topology.sites || sites % 2 == 1) {
        add(true, &|plan| keep_sites(plan, sites));
    }
    add(!plan.spec.faults.is_empty(), &|plan| plan.spec.faults.clear());
    add(plan.suspicions.len() > 1, &|plan| plan.suspicions.clear());
    add(plan.held_links.len() > 1, &|plan| plan.held_links.clear());
    for nth in 0..plan.stops.len().max(plan.held_links.len()).max(plan.suspicions.len()) {
        add(nth < plan.stops.len(), &|plan| _ = plan.stops.remove(nth));
        add(nth < plan.held_links.len(), &|plan| _ = plan.held_links.remove(nth));
        add(nth < plan.suspicions.len(), &|plan| _ = plan.suspicions.remove(nth));
    }
    for (nth, restart) in plan.restarts.iter().enumerate() {
        add(true, &|plan| _ = plan.restarts.remove(nth));
        add(restart.takes_all, &|plan| plan.restarts[nth].takes_all = false);
    }
    add(plan.stops_last_us.is_some(), &|plan| plan.stops_last_us = None);
    let needs_disk = !plan.restarts.is_empty() || plan.stops_last_us.is_some();
    add(!needs_disk && plan.spec.disk.is_some(), &|plan| plan.spec.disk = None);
    for region in (0..clients.len()).filter(|&region| clients[region] > 0) {
        let mut clients = clients.clone();
        clients[region] -= 1;
        add(true, &|plan| plan.spec.clients.load = Load::Closed { clients: clients.clone() });
    }
    for name in plan.spec.protocol.options.keys() {
        add(true, &|plan| _ = plan.spec.protocol.options.remove(name));
    }
    add(plan.spec.workload.keys_per_command() > 1, &|plan| {
        if let Workload::Ycsb(ycsb) = &mut plan.spec.workload {
            ycsb.keys_per_command -= 1;
        }
    });
    add(plan.spec.clients.batch.is_some(), &|plan| plan.spec.clients.batch = None);
    add(plan.skew_us > 0, &|plan| plan.skew_us = 0);
    add(topology.clock_drift_ppm.is_some(), &|plan| plan.spec.topology.clock_drift_ppm = None);
    add(plan.leaders_workload.is_some(), &|plan| plan.leaders_workload = None);
    add(plan.encoded, &|plan| plan.encoded = false);
    add(plan.duplicate_share > 0.0, &|plan| plan.duplicate_share = 0.0);
    add(plan.late_share > 0.0, &|plan| plan.late_share = 0.0);
    add(plan.held_share > 0.0, &|plan| plan.held_share = 0.0);
    plans
}

/// The clients of the other sites move to those that stay.
fn keep_sites(plan: &mut Plan, sites: usize) {
    let (mut clients, topology) = (plan.spec.clients.per_region(), &mut plan.spec.topology);
    let gone = sites..std::mem::replace(&mut topology.sites, sites);
    gone.clone().for_each(|site| clients[site % sites] += clients[site]);
    clients.drain(gone.clone());
    plan.spec.clients.load = Load::Closed { clients };
    topology.regions.drain(gone.clone());
    topology.one_way_us.drain(gone.clone());
    topology.one_way_us.iter_mut().for_each(|row| drop(row.drain(gone.clone())));
    plan.spec.protocol.leader.iter_mut().for_each(|leader| *leader %= sites as Site);
}

/// Drops the faults of processes that are gone. `None` if what is left asks too much of a protocol.
fn fitted(description: &Description, mut plan: Plan) -> Option<Plan> {
    let topology = &plan.spec.topology;
    let exists = |id| topology.processes().any(|other| other == id);
    plan.stops.retain(|&(id, _)| exists(id));
    plan.restarts.retain(|restart| exists(restart.id));
    plan.suspicions.retain(|suspicion| exists(suspicion.by));
    let is_site = |&site: &Site| usize::from(site) < topology.sites;
    plan.spec.faults.retain(|fault| fault.sites().iter().all(is_site));
    let (f, most) = (&mut plan.spec.protocol.f, (topology.sites - 1) / 2);
    *f = if description.free_f { most.min(*f) } else { most };
    let stopping = || plan.stops.iter().map(|(id, _)| (topology.shard_of(id.shard), id.site));
    let tolerated =
        stopping().all(|(shard, _)| stopping().filter(|other| other.0 == shard).count() <= *f);
    let site_left = (0..topology.sites as Site).any(|site| stopping().all(|other| other.1 != site));
    (tolerated && site_left && plan.commands() > 0).then_some(plan)
}
