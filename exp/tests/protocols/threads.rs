//! A simulation gives the same on any number of threads.

use smrbench_runtime::spec::workload::Workload;
use smrbench_runtime::spec::{CpuModel, FaultKind, Length, Load, RunSpec, Topology};
use smrbench_testbed::Progress;

use super::{ALL, Check, SECOND_US, as_planned, disk, every_form, protocol, spec};

#[track_caller]
fn assert_alike(spec: &RunSpec) {
    let (spec, protocol) = (as_planned(spec), protocol(&spec.protocol.name));
    let on = |threads| protocol.simulate_on(threads, &spec, &Progress::default()).measurement;
    let alone = on(1);
    assert_eq!(alone.check, Check::Ok, "{:?}: {:?}", spec.protocol, alone.problem);
    for threads in [2, 5] {
        assert!(on(threads) == alone, "{:?} on {threads} threads", spec.protocol);
    }
}

#[test]
fn every_form_with_equal_delays_which_make_events_coincide() {
    for mut spec in every_form(8, 6) {
        spec.topology = Topology::uniform(5, 20_000);
        spec.workload = Workload::micro(30.0, 100);
        assert_alike(&spec);
    }
}

#[test]
fn with_models_shards_reads_and_clients_away_from_the_sites() {
    for name in ALL {
        let mut spec = spec(name, 1, 0, 5);
        spec.clients.load = Load::Closed { clients: vec![12; 5] };
        spec.topology.sites = 3;
        spec.topology.shards = if protocol(name).description.shards { 2 } else { 1 };
        spec.topology.bandwidth_mbit = Some(20.0);
        spec.topology.jitter_us = vec![vec![2_000; 5]; 5];
        spec.cpu =
            Some(CpuModel { cores: 1, message_ns: 4e5, byte_ns: 9.0, ..CpuModel::default() });
        spec.workload = Workload::ycsb(40, 2, 0.5, 50.0, 3_000);
        spec.protocol.fast_quorum = protocol(name).fast_quorum(&spec);
        assert_alike(&spec);
    }
}

#[test]
fn through_a_restart_a_pause_and_a_slow_link() {
    for name in ["tempo", "raft"] {
        let mut spec = disk::on_disk(2_000, spec(name, 2, 4, 0));
        spec.clients.length = Length::Timed { warmup_us: 0, duration_us: 4 * SECOND_US };
        let slow = FaultKind::Slow { by_us: 30_000, site: 1.into(), other: None };
        spec.faults = vec![
            FaultKind::Crash { site: 0.into() }.during(SECOND_US / 2..2 * SECOND_US),
            slow.during(SECOND_US..3 * SECOND_US),
            FaultKind::Pause { site: 3.into() }.during(3 * SECOND_US..7 * SECOND_US / 2),
        ];
        assert_alike(&spec);
    }
}
