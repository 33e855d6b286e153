//! SwiftPaxos, whose clients take part, and Accord's clocks.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use smrbench_runtime::OptionValue;

use super::*;

/// The first `sites` regions have replicas, and every region one client.
fn swiftpaxos(one_way_us: Vec<Vec<u64>>, sites: usize, leader: u8, c1: bool) -> RunSpec {
    let (mut spec, regions) = (spec("swiftpaxos", (sites - 1) / 2, 0, 5), one_way_us.len());
    spec.workload = Workload::micro(0.0, 100);
    spec.clients.load = Load::Closed { clients: vec![1; regions] };
    spec.topology = Topology { one_way_us, sites, ..Topology::uniform(regions, 0) };
    spec.protocol.leader = Some(leader);
    spec.protocol.options.insert("c1".into(), OptionValue::Flag(c1));
    spec.protocol.fast_quorum = protocol("swiftpaxos").fast_quorum(&spec);
    spec
}

fn means_ms(spec: &RunSpec) -> Vec<f64> {
    let regions = checked_and_collected(spec).regions;
    regions.iter().map(|region| region.latency.mean_us().unwrap() / 1000.0).collect()
}

#[test]
fn under_c1_the_nearest_three_quarters_or_the_slow_path_set_the_latency() {
    let spec = swiftpaxos(Topology::paper().one_way_us, 5, 0, true);
    assert_eq!(means_ms(&spec), [141.0, 145.5, 221.0, 123.0, 189.0]);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 60, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn swiftpaxos_meets_its_closed_form_in_every_region(
        one_way_us in super::latency::matrix(), pick in 0..100usize, c1: bool,
    ) {
        let sites = 3 + pick % (one_way_us.len() - 2);
        let spec = swiftpaxos(one_way_us, sites, (pick % sites) as u8, c1);
        for (region, mean_ms) in means_ms(&spec).into_iter().enumerate() {
            let expected_ms = spec.ideal_latency_us(region) as f64 / 1000.0;
            prop_assert!((mean_ms - expected_ms).abs() < 0.5, "{}: {} for {}", region, mean_ms, expected_ms);
        }
    }
}

#[test]
fn swiftpaxos_regains_the_fast_path_after_a_member_dies() {
    let mut spec = spec("swiftpaxos", 2, 4, 0);
    (spec.workload, spec.clients.length) = (Workload::micro(0.0, 100), timed(5, 5));
    spec.faults = vec![FaultKind::crash(3).at(SECOND_US)];
    // São Paulo takes Canada's place, and its clients then await N. California.
    let sao_paulo = &checked(&spec).regions[4];
    assert_eq!(sao_paulo.latency.mean_us(), Some(190_000.0));
}

#[test]
fn accord_is_strictly_serializable_over_shards_whatever_the_clocks_say() {
    for seed in 1..=3 {
        let mut spec = spec("accord", 2, 8, 40);
        (spec.seed, spec.topology.shards, spec.topology.clock_skew_us) = (seed, 3, 60 * SECOND_US);
        spec.workload = Workload::ycsb(60, 2, 0.0, 50.0, 8);
        let replicas = checked_and_collected(&spec).replicas;
        let [fast, slow] =
            replicas.iter().fold([0, 0], |[f, s], r| [f + r.fast_path, s + r.slow_path]);
        assert!(fast > 100 && slow > 100, "{fast} fast, {slow} slow");
    }
}

#[test]
fn a_voter_spends_a_bounded_effort_on_rebasing_entangled_commands() {
    let mut spec = spec("swiftpaxos", 2, 400, 3);
    spec.workload = Workload::ycsb(200, 3, 0.6, 50.0, 16);
    spec.protocol.fast_quorum = protocol("swiftpaxos").fast_quorum(&spec);
    let replicas = checked(&spec).replicas;
    let busiest = replicas.iter().max_by_key(|replica| replica.work).unwrap();
    assert!((1_000..10_000 + busiest.executed).contains(&busiest.work), "{}", busiest.work);
}
