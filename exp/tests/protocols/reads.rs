//! Raft and Multi-Paxos: the read paths, leases on drifting clocks, and changes of leader.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use smrbench_testbed::verify::{self, Fixed, Options};

use super::*;

/// Each protocol with each read path, served at either end.
fn forms(clients: u32) -> impl Iterator<Item = (RunSpec, &'static str)> {
    let paths =
        [("log", true), ("index", true), ("index", false), ("lease", true), ("lease", false)];
    ["raft", "multipaxos"].into_iter().flat_map(move |name| {
        paths.map(|(path, at_follower)| {
            let mut spec = with(("reads", OptionValue::choice(path)), spec(name, 2, clients, 0));
            spec.workload = Workload::ycsb(4, 2, 0.0, 20.0, 8);
            (with(("follower_reads", OptionValue::Flag(at_follower)), spec), path)
        })
    })
}

fn count(measurement: &Measurement, counter: &str) -> u64 {
    measurement.replicas.iter().filter_map(|replica| replica.counters.get(counter)).sum()
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 20, rng_seed: RngSeed::Fixed(3), failure_persistence: None, ..ProptestConfig::default() })]

    /// R is the round trip to the leader, and Q the leader's to its closest majority.
    #[test]
    fn a_lease_read_takes_r_and_all_else_r_plus_q(one_way_us in latency::matrix(), pick in 0..100usize) {
        let (r, leader) = (one_way_us.len(), pick % one_way_us.len());
        let round_trip = |a: usize, b: usize| one_way_us[a][b] + one_way_us[b][a];
        let to_leader = |site: usize| if site == leader { 0 } else { round_trip(site, leader) };
        let mut from_leader: Vec<u64> = (0..r).map(to_leader).collect();
        from_leader.sort_unstable();
        for (mut spec, path) in forms(0) {
            spec.topology = Topology { one_way_us: one_way_us.clone(), ..Topology::uniform(r, 0) };
            (spec.protocol.f, spec.protocol.leader) = ((r - 1) / 2, Some(leader as u8));
            (spec.clients.load, spec.clients.length) = (Load::Closed { clients: vec![2; r] }, timed(1, 3));
            (spec.workload, spec.history) = (Workload::ycsb(4, 1, 0.0, 40.0, 8), true);
            let outcome = protocol(&spec.protocol.name).simulate(&spec, &Progress::default());
            prop_assert_eq!(outcome.measurement.check, Check::Ok);
            let (history, mut seen) = (&outcome.history, [0, 0]);
            // The first leader has no lease until its first heartbeats are answered.
            for entry in history.entries().iter().filter(|entry| entry.start_us > SECOND_US) {
                let (site, writes) = (usize::from(entry.region), history.ops(entry)[0].write);
                let quorum_us = if path == "lease" && !writes { 0 } else { from_leader[r / 2] };
                let expected_us = round_trip(site, site) + to_leader(site) + quorum_us;
                prop_assert_eq!(entry.end_us - entry.start_us, expected_us, "{:?} at {}", spec.protocol, site);
                seen[usize::from(writes)] += 1;
            }
            prop_assert!(seen[0] > 0 && seen[1] > 0);
        }
    }
}

#[test]
fn service_is_back_within_three_timeouts_of_the_leaders_crash() {
    for (mut spec, _) in forms(4) {
        for leader in 0..5 {
            (spec.protocol.leader, spec.seed) = (Some(leader), leader.into());
            spec.faults =
                vec![FaultKind::crash(Target::Leader).at(2 * SECOND_US + 17_000 * spec.seed)];
            spec.clients.length = timed(0, 7);
            for region in checked(&spec).regions {
                let gap_us = region.longest_gap_us;
                assert!(
                    gap_us <= 3 * spec.timeouts.suspect_after_us,
                    "{:?}: {gap_us}",
                    spec.protocol
                );
            }
        }
    }
}

#[test]
fn random_elections_are_safe_and_end_later_than_ranked_ones() {
    let total_gap_us = |election: &str| -> u64 {
        let gap_us = |seed| {
            let mut spec = crate::spec("raft", 2, 2, 0);
            spec.protocol.options.insert("election".into(), OptionValue::choice(election));
            spec.faults = vec![FaultKind::crash(Target::Leader).at(2 * SECOND_US)];
            (spec.seed, spec.clients.length) = (seed, timed(0, 9));
            checked(&spec).regions.iter().map(|region| region.longest_gap_us).max().unwrap()
        };
        (0..12).map(gap_us).sum()
    };
    assert!(total_gap_us("random") > total_gap_us("ranked") / 10 * 11);
    let raft = crate::protocol("raft");
    let fixed = Fixed::parse(&["election=random".into()], &raft.description).unwrap();
    let report = verify::run(&raft, 0..100, &Options { fixed, ..Default::default() });
    assert!(report.passed(), "{report}");
}

#[test]
fn a_replica_that_returns_from_a_partition_deposes_nobody() {
    for (mut spec, _) in forms(2) {
        for site in [2, 3] {
            let (at_us, until_us) = (SECOND_US, 6 * SECOND_US);
            spec.faults = vec![FaultKind::partition([site]).during(at_us..until_us)];
            spec.clients.length = timed(0, 10);
            let measurement = checked_and_collected(&spec);
            let attempts = ["election", "new-leader"].map(|name| count(&measurement, name));
            assert_eq!(attempts, [0, 0], "{:?}", spec.protocol);
            assert!(measurement.regions[0].latency.max_us() <= Some(183_000));
        }
    }
}

#[test]
fn reads_stay_linearizable_at_a_leader_that_is_cut_off_or_paused_while_clocks_drift() {
    let (at_us, until_us) = (2 * SECOND_US, 6 * SECOND_US);
    let faults = [
        FaultKind::partition([0]).during(at_us..until_us),
        FaultKind::pause(0).during(at_us..until_us),
    ];
    for (mut spec, _) in forms(2) {
        for fault in &faults {
            (spec.faults, spec.topology.clock_drift_ppm) = (vec![fault.clone()], Some(100_000));
            spec.clients.length = timed(11, 2);
            let measurement = checked_and_collected(&spec);
            assert!(count(&measurement, "new-leader") >= 1);
            // It leads again.
            assert_eq!(
                measurement.regions[0].latency.max_us(),
                Some(141_000),
                "{:?}",
                spec.protocol
            );
        }
    }
}

#[test]
fn results_with_leases_state_the_bound_on_drift() {
    for (mut spec, path) in forms(1) {
        for (given, stated) in [(None, "500 ppm"), (Some(200), "200 ppm")] {
            spec.topology.clock_drift_ppm = given;
            let variant = protocol(&spec.protocol.name).variant(&spec);
            assert_eq!(variant.contains(stated), path == "lease", "{variant}");
        }
    }
}

#[test]
fn a_timer_follows_its_replicas_drifting_clock() {
    use smrbench_runtime::replica::Node;
    let mut spec = spec("raft", 2, 1, 1);
    spec.topology.clock_drift_ppm = Some(100_000);
    let wake = |id| {
        let mut node = Node::<smrbench_builtin_raft::Raft>::new(spec.config(id));
        node.step(0, |_, ctx| ctx.wake_at(990_000));
        let at_us = node.wake_us();
        assert!(node.step(at_us - 1, |_, ctx| ctx.now_us()) < 990_000);
        assert!(node.step(at_us, |_, ctx| ctx.now_us()) >= 990_000);
        at_us
    };
    let wakes_us = || spec.topology.processes().map(wake);
    assert_eq!((wakes_us().min(), wakes_us().max()), (Some(900_000), Some(1_100_000)));
}

#[test]
fn under_load_raft_merges_the_messages_of_a_turn() {
    let messages_a_command = |cpu| {
        let mut spec = spec("raft", 2, 200, 10);
        (spec.topology, spec.cpu) = (Topology::uniform(5, 100), cpu);
        let leader = &checked(&spec).replicas[0];
        leader.messages as f64 / leader.executed as f64
    };
    let busy = CpuModel { cores: 1, message_ns: 10_000.0, ..CpuModel::default() };
    // The command itself, and an answer from each follower.
    assert!(messages_a_command(None) >= 5.0);
    assert!(messages_a_command(Some(busy)) < 1.5);
}

#[test]
fn verify_counts_every_seed_under_the_read_path_that_it_holds() {
    let raft = crate::protocol("raft");
    let fixed = Fixed::parse(&["reads=log".into()], &raft.description).unwrap();
    let report = verify::run(&raft, 0..12, &Options { fixed, ..Default::default() });
    assert_eq!(report.branches["seeds with reads = log"], 12, "{report}");
}
