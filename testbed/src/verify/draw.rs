//! The plan that one seed chooses.

use rand::seq::{IndexedRandom, SliceRandom};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use smrbench_runtime::spec::workload::Workload;
use smrbench_runtime::spec::{
    Batch, Fault, FaultKind, Length, Load, Mode, RunSpec, Target, Timeouts, Topology,
};
use smrbench_runtime::{Description, OptionValue, ProcessId, Site};

use super::plan::{
    EXCLUDE_AFTER_US, FalseSuspicion, HeldLinks, LONGEST_CHAOS_US, PAYLOAD_BYTES, Plan,
    PlannedStop, Processes, SUSPECT_AFTER_US, TICK_US, only,
};
use super::{cuts, depose, lagging};

#[derive(Clone, Copy, PartialEq)]
enum Shape {
    /// A few commands among random faults.
    Short,
    /// What the rare branches of recovery need: conflicting commands that each reached only some
    /// replicas, and a recovery that overtakes the messages still in flight.
    Race,
    /// Thousands of commands, so that collection and windows turn over before and after the faults.
    Long,
}

pub fn pick<T: Copy, const N: usize>(rng: &mut impl Rng, choices: [T; N]) -> T {
    *choices.choose(rng).unwrap_or(&choices[0])
}

pub fn plan(description: &Description, seed: u64) -> Plan {
    let rng = &mut Xoshiro256PlusPlus::seed_from_u64(seed);
    let races = if description.rare_branches.is_empty() { 75 } else { 150 };
    let shape = match rng.random_range(0..500) {
        0 => Shape::Long,
        drawn if drawn <= races => Shape::Race,
        _ => Shape::Short,
    };
    let mut plan = place_clients(description, plan_of(description, shape, rng), rng);
    if description.leases && plan.faults_expected && shape == Shape::Short && rng.random() {
        depose::leader_after_leader(&mut plan, rng);
    } else if plan.faults_expected && shape != Shape::Race && rng.random_ratio(1, 4) {
        let fault = experiment_fault(&plan, rng);
        plan.spec.faults.push(fault);
    } else if plan.faults_expected && shape == Shape::Short {
        cuts::sometimes(&mut plan);
    } else if description.shards && shape == Shape::Short {
        lagging::sometimes(&mut plan);
    }
    plan
}

pub fn races(description: &Description, seed: u64) -> impl Iterator<Item = Plan> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(!seed);
    std::iter::repeat_with(move || {
        place_clients(description, plan_of(description, Shape::Race, &mut rng), &mut rng)
    })
}

/// Where clients take part, those of some sites move to a region of their own nearby.
fn place_clients(description: &Description, mut plan: Plan, rng: &mut impl Rng) -> Plan {
    if !description.clients_take_part {
        return plan;
    }
    let share = pick(rng, [0.0, 0.5, 0.5, 1.0]);
    let (mut clients, topology) = (plan.spec.clients.per_region(), &mut plan.spec.topology);
    for site in 0..topology.sites {
        if clients[site] > 0 && rng.random_bool(share) {
            let moved = std::mem::take(&mut clients[site]);
            clients.push(moved);
            topology.regions.push(format!("near-{site}"));
            topology.one_way_us.push(topology.one_way_us[site].clone());
            topology.one_way_us.iter_mut().for_each(|row| row.push(row[site]));
        }
    }
    plan.spec.clients.load = Load::Closed { clients };
    plan
}

fn plan_of(description: &Description, shape: Shape, rng: &mut impl Rng) -> Plan {
    let faults_expected = shape == Shape::Race || rng.random_ratio(3, 4);
    let mut spec = deployment(description, shape, rng);
    spec.seed = rng.random();
    spec.topology.measures_quorums = spec.seed.is_multiple_of(5);
    draw_options(description, &mut spec, faults_expected, rng);
    draw_load(description, &mut spec, shape, rng);
    let start_us = if shape == Shape::Long { rng.random_range(0..2_000_000) } else { 0 };
    let mut plan = Plan {
        spec,
        schedule: rng.random(),
        faults_expected,
        chaos_us: start_us..start_us + rng.random_range(LONGEST_CHAOS_US / 4..LONGEST_CHAOS_US),
        late_share: pick(rng, [0.0, 0.02, 0.1, 0.3]),
        held_share: 0.0,
        opening_us: 0,
        duplicate_share: pick(rng, [0.0, 0.02, 0.2]),
        loss_share: pick(rng, [0.2, 0.5, 1.0]),
        think_us: match shape {
            Shape::Short => pick(rng, [1, 1, 5_000, 30_000, 200_000]),
            _ => pick(rng, [1, 5_000, 5_000]),
        },
        skew_us: pick(rng, [0, 0, 30_000, 5_000_000]),
        prompt: rng.random_ratio(1, 4),
        encoded: rng.random_ratio(1, 16),
        leaders_workload: None,
        stops: Vec::new(),
        stops_last_us: None,
        restarts: Vec::new(),
        held_links: Vec::new(),
        suspicions: Vec::new(),
    };
    if shape == Shape::Race {
        draw_race(&mut plan, rng);
        return plan;
    }
    if faults_expected {
        draw_stops(&mut plan, rng);
    }
    // Half of the runs without faults are as calm as most experiments. Overload disturbs the rest.
    if faults_expected || rng.random() {
        draw_held_links(&mut plan, rng);
        draw_suspicions(&mut plan, rng);
    }
    plan
}

fn deployment(description: &Description, shape: Shape, rng: &mut impl Rng) -> RunSpec {
    let sites = match shape {
        Shape::Race => pick(rng, [5, 5, 5, 5, 5, 5, 5, 7]),
        Shape::Short if rng.random_ratio(1, 50) => rng.random_range(8..=13),
        _ => pick(rng, [3, 3, 3, 4, 5, 5, 5, 6, 7]),
    };
    let most = (sites - 1) / 2;
    let f = if description.free_f && rng.random() { rng.random_range(1..=most) } else { most };
    let mut spec = RunSpec::new(description.name, f);
    // Values are then stored and read, as between real processes.
    spec.mode = Mode::Cluster;
    spec.protocol.leader = description.leader.then(|| rng.random_range(0..sites as Site));
    spec.topology = Topology::uniform(sites, 1);
    for delay_us in spec.topology.one_way_us.iter_mut().flatten() {
        *delay_us = if *delay_us == 0 { 100 } else { rng.random_range(500..8_000) };
    }
    let (one, two) = ((1, 1), (2, 1));
    (spec.topology.shards, spec.topology.workers) = match description.shards {
        true if sites > 7 || shape == Shape::Race => pick(rng, [one, one, one, two]),
        true if rng.random_ratio(1, 8) => pick(rng, [(1, 2), (1, 2), (1, 3), (2, 2)]),
        true => pick(rng, [one, one, two, two, (3, 1)]),
        false if shape != Shape::Race && rng.random_ratio(1, 12) => (1, 2),
        false => one,
    };
    spec.timeouts = Timeouts {
        suspect_after_us: SUSPECT_AFTER_US,
        exclude_after_us: EXCLUDE_AFTER_US,
        stall_after_us: 300 * SUSPECT_AFTER_US,
        tick_us: TICK_US,
    };
    spec
}

/// Each option is left out, as most experiments leave it, or set as one might.
fn draw_options(description: &Description, spec: &mut RunSpec, crashes: bool, rng: &mut impl Rng) {
    if crashes {
        spec.protocol.implied = description.options_under_faults();
    }
    for option in description.options.iter().filter(|option| !option.breaks_linearizability) {
        let value = match (option.default, &option.verified_range) {
            (_, Some(range)) => OptionValue::Number(rng.random_range(range.clone())),
            (OptionValue::Number(usual), None) => {
                OptionValue::Number(pick(rng, [usual.div_ceil(2), usual.saturating_mul(2)]))
            }
            (OptionValue::Sites { .. }, None) => {
                let mut sites: Vec<Site> = (0..spec.topology.sites as Site).collect();
                sites.shuffle(rng);
                sites.sort_by_key(|&site| Some(site) != spec.protocol.leader);
                OptionValue::Sites { sites: sites[..=sites.len() / 2].iter().copied().collect() }
            }
            _ => match option.choices.choose(rng) {
                Some(word) => OptionValue::choice(word),
                None => OptionValue::Flag(rng.random()),
            },
        };
        if (option.verified || rng.random()) && !(crashes && option.without_recovery == Some(value))
        {
            spec.protocol.options.insert(option.name.into(), value);
        }
    }
}

fn draw_load(description: &Description, spec: &mut RunSpec, shape: Shape, rng: &mut impl Rng) {
    let (sites, partitions) = (spec.topology.sites, spec.topology.partitions());
    let keys = match shape {
        Shape::Short => rng.random_range(partitions..partitions + 4),
        Shape::Race => partitions,
        Shape::Long => pick(rng, [4, 12, 60]),
    };
    let most_keys = if description.shards || partitions == 1 { keys.min(3) } else { 1 };
    let keys_per_command = rng.random_range(1..=most_keys);
    let writes = if shape == Shape::Race { 100.0 } else { pick(rng, [40.0, 70.0, 100.0]) };
    let zipf = pick(rng, [0.0, 1.0]);
    spec.workload =
        Workload::ycsb(keys as u64, keys_per_command, zipf, writes, PAYLOAD_BYTES as u32);
    if let Workload::Ycsb(ycsb) = &mut spec.workload {
        ycsb.mixed_commands = rng.random();
    }
    let mut clients: Vec<u32> = match shape {
        Shape::Short if sites > 7 => (0..sites).map(|_| pick(rng, [0, 0, 1])).collect(),
        Shape::Short => (0..sites).map(|_| pick(rng, [0, 1, 1, 2])).collect(),
        Shape::Race => {
            let coordinators = pick(rng, [2, 2, 3, 3, 4]);
            (0..sites).map(|site| u32::from(site < coordinators)).collect()
        }
        Shape::Long => (0..sites).map(|_| rng.random_range(1..6)).collect(),
    };
    clients[0] += u32::from(shape != Shape::Race);
    clients.shuffle(rng);
    spec.clients.length = Length::Commands(match shape {
        Shape::Short => rng.random_range(1..=5),
        Shape::Race => 1,
        Shape::Long => rng.random_range(1_000..4_000) / clients.iter().sum::<u32>(),
    });
    spec.clients.load = Load::Closed { clients };
    let batches = shape != Shape::Race && rng.random_ratio(1, 8);
    spec.clients.batch = batches.then_some(Batch { delay_us: 3_000, max: 2 });
}

/// Faults matter most while the first commands are in flight.
fn early_us(plan: &Plan, rng: &mut impl Rng) -> u64 {
    let latest_us = pick(rng, [20_000, 80_000, plan.chaos_us.end - plan.chaos_us.start]);
    plan.chaos_us.start + rng.random_range(0..latest_us)
}

pub fn any_process(plan: &Plan, rng: &mut impl Rng) -> ProcessId {
    let topology = &plan.spec.topology;
    ProcessId::from_index(
        rng.random_range(0..topology.sites * topology.partitions()),
        topology.sites,
    )
}

fn draw_stops(plan: &mut Plan, rng: &mut impl Rng) {
    let (f, Topology { sites, shards, workers, .. }) =
        (plan.spec.protocol.f, plan.spec.topology.clone());
    let mut sites: Vec<Site> = (0..sites as Site).collect();
    sites.shuffle(rng);
    // Clients need one site at which every shard is up.
    sites.pop();
    let whole_sites = rng.random_bool(0.5);
    let mut victims = 0;
    for shard in 0..shards {
        if shard == 0 || !whole_sites {
            sites.shuffle(rng);
            let some = rng.random_range(0..=f);
            victims = pick(rng, [0, some, f, f, f]);
        }
        for &site in &sites[..victims] {
            let partition = shard + shards * rng.random_range(0..workers);
            let from_us = early_us(plan, rng);
            let stop = match rng.random_range(0..8) {
                0..2 => PlannedStop::At { us: from_us },
                2..5 => PlannedStop::Sending { nth: rng.random_range(1..30) },
                5..7 => PlannedStop::Recovering { nth: rng.random_range(1..5) },
                _ => {
                    let until_us = from_us + EXCLUDE_AFTER_US + rng.random_range(0..15 * TICK_US);
                    PlannedStop::Exiled { from_us, until_us }
                }
            };
            plan.stops.push((ProcessId::new(partition as u8, site), stop));
        }
    }
}

/// One that an experiment can plan, and which the controller injects.
fn experiment_fault(plan: &Plan, rng: &mut impl Rng) -> Fault {
    let (at_us, site) = (early_us(plan, rng), any_process(plan, rng).site);
    let during_us = at_us..rng.random_range(at_us + 1..=plan.chaos_us.end);
    match rng.random_range(0..5) {
        0 if plan.stops.is_empty() => FaultKind::crash(Target::Leader).at(at_us),
        0 | 1 => FaultKind::pause(site).during(during_us),
        2 | 3 => {
            let sites = plan.spec.topology.sites as Site;
            let to = (site + rng.random_range(1..sites)) % sites;
            FaultKind::cut(site, to, rng.random()).during(during_us)
        }
        _ => FaultKind::slow(site, None, pick(rng, [10_000, 300_000])).during(during_us),
    }
}

/// Many first messages are held, while their coordinators crash or are suspected.
fn draw_race(plan: &mut Plan, rng: &mut impl Rng) {
    plan.held_share = pick(rng, [0.2, 0.35, 0.5]);
    plan.opening_us = pick(rng, [4_000, 10_000, 20_000]);
    (plan.loss_share, plan.prompt) = (pick(rng, [0.2, 0.2, 0.5]), true);
    let clients = (0..).zip(plan.spec.clients.per_region());
    let mut sites: Vec<Site> =
        clients.filter(|&(_, count)| count > 0).map(|(site, _)| site).collect();
    sites.shuffle(rng);
    sites.truncate(pick(rng, [0, 1, 1, 1, 1, 2]).min(plan.spec.protocol.f));
    for &site in &sites {
        for shard in 0..plan.spec.topology.shards as u8 {
            let (first, later) = (PlannedStop::Coordinating { nth: 1 }, rng.random_range(2..6));
            let stop = pick(rng, [first, first, PlannedStop::Sending { nth: later }]);
            plan.stops.push((ProcessId::new(shard, site), stop));
        }
    }
    for _ in 0..pick(rng, [0, 2, 4, 4]) + usize::from(sites.is_empty()) {
        let (by, at_us) = (any_process(plan, rng), rng.random_range(0..2 * TICK_US));
        let of = if rng.random_ratio(1, 8) { rng.random() } else { Processes::MAX } & !only(by);
        let during_us = at_us..at_us + pick(rng, [TICK_US, 2 * TICK_US, SUSPECT_AFTER_US]);
        plan.suspicions.push(FalseSuspicion { by, of, during_us });
    }
}

fn draw_held_links(plan: &mut Plan, rng: &mut impl Rng) {
    let partitions = plan.spec.topology.partitions();
    for _ in 0..pick(rng, [0, 0, 1, 2, 4]) {
        let (one, some): (Processes, Processes) = (only(any_process(plan, rng)), rng.random());
        let (from, to) = if partitions > 1 && rng.random_bool(0.5) {
            // One shard deaf to the others orders commands that they believe settled.
            let shard = 0xffff * only(ProcessId::new(rng.random_range(0..partitions) as u8, 0));
            (!shard, shard)
        } else {
            pick(rng, [(one, !one), (!one, one), (one, some), (some, one), (some, !some)])
        };
        let start_us = early_us(plan, rng);
        let during_us = start_us..rng.random_range(start_us..=plan.chaos_us.end);
        plan.held_links.push(HeldLinks { from, to, during_us });
    }
}

/// Suspecting all that precede it in the succession makes a process think that it leads, so
/// whole groups are suspected at once: that is what sets recoveries against each other.
fn draw_suspicions(plan: &mut Plan, rng: &mut impl Rng) {
    for _ in 0..pick(rng, [0, 1, 3, 8, 16]) {
        let (by, at_us) = (any_process(plan, rng), early_us(plan, rng));
        let until_us = (at_us + rng.random_range(TICK_US..15 * TICK_US)).min(plan.chaos_us.end);
        let (half, other_half): (Processes, Processes) = rng.random();
        let of = pick(rng, [half & other_half, half, Processes::MAX]) & !only(by);
        plan.suspicions.push(FalseSuspicion { by, of, during_us: at_us..until_us });
    }
}

#[cfg(test)]
mod tests {
    use smrbench_runtime::OptionSpec;

    use super::*;

    #[test]
    fn seeds_cover_what_experiments_can_ask_for() {
        let description = Description::new("any", "Any", "")
            .with_option(OptionSpec::flag("recovery", true, "").giving_up_recovery_when(false))
            .with_option(OptionSpec::number("window", 8, "").verified_between(3, 5))
            .with_option(OptionSpec::flag("unsafe", false, "").breaking_linearizability());
        let plans: Vec<Plan> = (0..5_000).map(|seed| plan(&description, seed)).collect();
        let some = |holds: &dyn Fn(&Plan) -> bool| plans.iter().any(holds);
        let option = |plan: &Plan, name| plan.spec.protocol.options.get(name).copied();
        assert!((3..=13).all(|sites| some(&|plan| plan.spec.topology.sites == sites)));
        assert!(some(&|plan| plan.spec.topology.workers > 1) && some(&|plan| plan.skew_us > 0));
        assert!(some(&|plan| plan.commands() > 2_000 && !plan.stops.is_empty()));
        assert!(some(&|plan| !plan.faults_expected && plan.spec.protocol.options.is_empty()));
        assert!(
            (3..=5).all(|n| some(&|plan| option(plan, "window") == Some(OptionValue::Number(n))))
        );
        assert!(some(&|plan| plan.spec.faults.iter().any(Fault::is_crash)));
        assert!(some(&|plan| matches!(
            plan.spec.faults[..],
            [Fault { kind: FaultKind::Cut { one_way: true, .. }, .. }]
        )));
        let fragile = |plan: &Plan| option(plan, "recovery") == Some(OptionValue::Flag(false));
        assert!(some(&fragile) && !some(&|plan| option(plan, "unsafe").is_some()));
        assert!(!some(&|plan| (fragile(plan) || !plan.faults_expected) && !plan.stops.is_empty()));
    }
}
