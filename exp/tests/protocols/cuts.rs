//! Links that are cut between live replicas.

use smrbench_runtime::Site;
use smrbench_runtime::replica::LEADER_CHANGES;

use super::*;

fn leader_changes(measurement: &Measurement) -> u64 {
    let changes = measurement.replicas.iter().filter_map(|it| it.counters.get(LEADER_CHANGES));
    changes.copied().max().unwrap_or(0)
}

/// Each site's mean latency on a topology in which that link is too long for any quorum, and whose
/// leader is the first in line that is no end of it.
fn without_the_link_us(spec: &RunSpec, ends: [Site; 2]) -> Vec<u64> {
    let mut spec = as_planned(spec);
    let succession = spec.config(smrbench_runtime::ProcessId::new(0, 0)).succession;
    let leader = succession.into_iter().find(|site| !ends.contains(site));
    spec.protocol.leader = spec.protocol.leader.and(leader);
    let [a, b] = ends.map(usize::from);
    (spec.topology.one_way_us[a][b], spec.topology.one_way_us[b][a]) = (SECOND_US, SECOND_US);
    let protocol = protocol(&spec.protocol.name);
    spec.protocol.quorum = Some(protocol.quorum(5, spec.protocol.f));
    spec.protocol.fast_quorum = protocol.fast_quorum(&spec);
    spec.protocol.latencies_us = protocol.latencies_us(&spec);
    (0..5).map(|region| spec.ideal_latency_us(region)).collect()
}

/// The window opens 5 s after the cut.
#[test]
fn with_any_link_cut_the_leader_settles_and_every_site_has_its_closed_form() {
    let links = (0..5).flat_map(|a| (0..5).map(move |b| (a, b)));
    let ways = links.flat_map(|(a, b)| [(a != b, (a, b, true)), (a < b, (a, b, false))]);
    for (_, (from, to, one_way)) in ways.filter(|(exists, _)| *exists) {
        for (name, f) in variants() {
            let mut spec = spec(name, f, 1, 0);
            (spec.workload, spec.clients.length) = (Workload::micro(0.0, 100), timed(6, 2));
            spec.faults = vec![FaultKind::cut(from, to, one_way).during(SECOND_US..60 * SECOND_US)];
            let (measurement, what) = (checked(&spec), format!("{name} f={f}, {:?}", spec.faults));
            // To a site that reaches all, and perhaps back as the run ends and the link heals.
            assert!(leader_changes(&measurement) <= 2, "{what}");
            let ideals_us = without_the_link_us(&spec, [from, to]);
            for (region, ideal_us) in measurement.regions.iter().zip(ideals_us) {
                assert_near(region.latency.mean_us().unwrap(), ideal_us as f64, 10.0, &what);
            }
        }
    }
}

/// The leader reaches only one of three sites that form a quorum, and the fifth is cut off.
#[test]
fn a_quorum_goes_on_when_the_leader_reaches_only_one_of_its_members() {
    for name in ALL {
        let mut spec = spec(name, 2, 0, 0);
        spec.topology = Topology::uniform(5, 10_000);
        spec.clients.load = Load::Closed { clients: vec![0, 4, 4, 4, 0] };
        spec.clients.length = timed(6, 4);
        let cut = |to| FaultKind::cut(0, to, false);
        let faults = [FaultKind::partition([4]), cut(2), cut(3)];
        spec.faults = faults.map(|kind| kind.during(SECOND_US..13 * SECOND_US)).into();
        let measurement = checked(&spec);
        // Twelve clients at three round trips of 20 ms, with none of them stuck.
        assert!(throughput(&measurement) > 190.0, "{name}: {}", throughput(&measurement));
        assert!(latency(&measurement).max_us() < Some(300_000), "{name}");
    }
}

#[test]
fn a_long_cut_fences_nobody_and_a_link_that_flaps_does_not_toss_the_leader_about() {
    for name in ALL {
        for (flap_us, most_changes) in [(None, 2), (Some(2 * SECOND_US), 4)] {
            let mut spec = spec(name, 2, 1, 0);
            (spec.clients.length, spec.timeouts.exclude_after_us) = (timed(0, 22), 5 * SECOND_US);
            let cut = FaultKind::cut(0, 3, false).during(SECOND_US..20 * SECOND_US);
            spec.faults = vec![Fault { flap_us, ..cut }];
            let measurement = checked(&spec);
            assert_eq!(measurement.replicas.len(), 5, "{name}");
            assert!((1..=most_changes).contains(&leader_changes(&measurement)), "{name}");
        }
    }
}
