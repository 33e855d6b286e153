//! Plans in which links stay cut for long enough that replicas tell them from crashes, and in which
//! clients give up on their site.

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use smrbench_runtime::Site;
use smrbench_runtime::spec::{Fault, FaultKind, Length, Target};

use super::draw::pick;
use super::plan::{Plan, SUSPECT_AFTER_US};

/// Changes one plan in eight. It draws from a stream of its own, so a seed's other choices stand.
pub fn sometimes(plan: &mut Plan) {
    let rng = &mut Xoshiro256PlusPlus::seed_from_u64(!plan.schedule);
    if !rng.random_ratio(1, 8) {
        return;
    }
    let sites = plan.spec.topology.sites as Site;
    let shared_end = pick(rng, [Target::Leader, Target::Leader, Target::Follower, Target::Site(0)]);
    let at_us = rng.random_range(0..SUSPECT_AFTER_US);
    for _ in 0..rng.random_range(1..sites) {
        let mut ends = [shared_end, rng.random_range(0..sites).into()];
        if rng.random_ratio(1, 4) {
            ends[0] = rng.random_range(0..sites).into();
        }
        ends.rotate_left(rng.random_range(0..2));
        let until_us = at_us + rng.random_range(2 * SUSPECT_AFTER_US..8 * SUSPECT_AFTER_US);
        let flap_us = rng.random_ratio(1, 4).then_some(2 * SUSPECT_AFTER_US);
        if ends[0] != ends[1] {
            let cut = FaultKind::cut(ends[0], ends[1], rng.random()).during(at_us..until_us);
            plan.spec.faults.push(Fault { flap_us, ..cut });
            plan.chaos_us.end = plan.chaos_us.end.max(until_us);
        }
    }
    // Cuts that leave a site with no link would else exclude more than the plan's stops allow for.
    plan.spec.timeouts.exclude_after_us += plan.chaos_us.end * 3 / 2;
    plan.think_us = SUSPECT_AFTER_US / 2;
    plan.spec.clients.length = Length::Commands(rng.random_range(4..12));
    plan.spec.clients.give_up_after_us = rng.random_ratio(1, 3).then_some(2 * SUSPECT_AFTER_US);
}
