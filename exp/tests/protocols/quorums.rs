//! Quorums that follow the measured round trips.

use super::*;

const SLOW: usize = 1;

fn measured(mut spec: RunSpec) -> RunSpec {
    (spec.workload, spec.topology.measures_quorums) = (Workload::micro(0.0, 8), true);
    spec
}

fn reorderings(measurement: &Measurement) -> u64 {
    measurement
        .replicas
        .iter()
        .filter_map(|replica| replica.counters.get("quorums.reordered"))
        .sum()
}

fn slowed(from_s: u64, until_s: u64) -> Vec<Fault> {
    let (at_us, until_us) = (from_s * SECOND_US, until_s * SECOND_US);
    vec![FaultKind::slow(SLOW as u8, None, 500_000).during(at_us..until_us)]
}

/// The control has that replica far away from the start, and so plans its quorums without it.
#[test]
fn the_other_sites_do_as_well_as_without_a_slow_replica() {
    for spec in every_form(4, 0) {
        let mut spec = measured(spec);
        spec.clients.length = timed(5, 3);
        let mut control = spec.clone();
        control.topology.measures_quorums = false;
        for other in (0..5).filter(|&other| other != SLOW) {
            control.topology.one_way_us[other][SLOW] += 250_000;
            control.topology.one_way_us[SLOW][other] += 250_000;
        }
        spec.faults = slowed(1, 20);
        let [ours, planned] = [&spec, &control].map(checked);
        for site in (0..5).filter(|&site| site != SLOW) {
            let [ours, planned] =
                [&ours, &planned].map(|run| run.regions[site].latency.mean_us().unwrap());
            assert!(
                ours <= 1.05 * planned,
                "{:?} at {site}: {ours} against {planned}",
                spec.protocol
            );
        }
    }
}

#[test]
fn canada_has_the_latencies_that_follow_from_the_matrix_without_california() {
    for (name, f, expected_ms) in [
        ("tempo", 1, 123),
        ("atlas", 1, 123),
        ("epaxos", 2, 123),
        ("fpaxos", 2, 255),
        ("caesar", 2, 221),
        ("swiftpaxos", 2, 123),
        ("accord", 2, 123),
    ] {
        let mut spec = measured(spec(name, f, 4, 0));
        (spec.clients.length, spec.faults) = (timed(5, 3), slowed(1, 20));
        assert_eq!(checked(&spec).regions[3].latency.max_us(), Some(expected_ms * 1000), "{name}");
    }
}

#[test]
fn they_return_once_the_replica_has_recovered() {
    for (name, f) in variants() {
        let mut spec = measured(spec(name, f, 2, 0));
        spec.clients.length = timed(10, 3);
        let calm = latency(&checked(&spec)).mean_us().unwrap();
        spec.faults = slowed(1, 5);
        assert_near(latency(&checked(&spec)).mean_us().unwrap(), calm, 1.0, name);
    }
}

#[test]
fn jitter_and_overload_change_no_quorum() {
    for topology in [Topology::paper(), Topology::uniform(5, 20_000)] {
        let mut spec = measured(spec("tempo", 1, 64, 0));
        let jitter_us = vec![vec![5_000; 5]; 5];
        spec.topology = Topology { jitter_us, measures_quorums: true, ..topology };
        spec.cpu = Some(CpuModel { cores: 1, message_ns: 500_000.0, ..CpuModel::default() });
        spec.clients.length = timed(1, 60);
        assert_eq!(reorderings(&checked(&spec)), 0);
    }
}
