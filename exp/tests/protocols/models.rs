//! Open loops, links and processors.

use smrbench_runtime::result::measurement::ReplicaStats;

use super::*;

#[test]
fn a_pause_shows_in_its_sites_open_loop_tail() {
    let mut spec = spec("tempo", 1, 0, 0);
    spec.workload = Workload::micro(0.0, 100);
    (spec.clients.load, spec.clients.length) =
        (Load::Open { commands_a_second: vec![500.0; 5] }, timed(1, 10));
    spec.faults = vec![FaultKind::pause(2).during(4 * SECOND_US..5 * SECOND_US)];
    let singapore = &checked(&spec).regions[2];
    assert_near(singapore.throughput_ops(), 500.0, 5.0, "achieved load");
    // The pause, then the usual 186 ms. The slowest 250 of 5000 are the 93 in flight when it
    // begins, and the arrivals of its first 314 ms.
    assert_near(singapore.latency.max_us().unwrap() as f64, 1_186_000.0, 2.0, "the longest wait");
    assert_near(singapore.latency.percentile_us(95.0).unwrap() as f64, 872_000.0, 10.0, "p95");
}

#[test]
fn an_overloaded_open_loop_reports_what_was_offered() {
    let mut spec = spec("fpaxos", 1, 0, 0);
    (spec.workload, spec.topology.bandwidth_mbit) = (Workload::micro(0.0, 4096), Some(20.0));
    (spec.clients.load, spec.clients.length) =
        (Load::Open { commands_a_second: vec![60.0; 5] }, timed(2, 10));
    let regions = checked(&spec).regions;
    assert_near(
        regions.iter().map(|region| region.offered).sum::<u64>() as f64,
        3000.0,
        10.0,
        "offered",
    );
    let completed: u64 = regions.iter().map(|region| region.completed).sum();
    assert!(
        (1000..=1526).contains(&completed),
        "the leader's link carries 1526 at most, not {completed}"
    );
}

/// A hundredth of the paper's 10 Gbit/s, and so of its limits of 76K and 305K commands a second.
#[test]
fn links_saturate_where_arithmetic_says() {
    for (name, limit) in [("fpaxos", 763.0), ("tempo", 3052.0)] {
        let mut spec = spec(name, 1, 256, 0);
        (spec.workload, spec.topology.bandwidth_mbit) = (Workload::micro(2.0, 4096), Some(100.0));
        spec.clients.length = timed(4, 10);
        assert_near(throughput(&checked(&spec)), limit, 10.0, name);
    }
}

#[test]
fn the_cpu_model_bounds_throughput_by_the_busiest_replica() {
    // A command takes a core for 200 µs, and a tenth of the rest goes to waking up.
    for (load, ops, percent) in [
        (Load::Closed { clients: vec![512; 5] }, 5_000.0, 100.0),
        (Load::Open { commands_a_second: vec![200.0; 5] }, 1_000.0, 28.0),
    ] {
        let mut spec = spec("fpaxos", 1, 0, 0);
        spec.cpu =
            Some(CpuModel { cores: 1, work_ns: 200_000.0, idle_share: 0.1, ..CpuModel::default() });
        (spec.clients.load, spec.clients.length) = (load, timed(3, 6));
        let measurement = checked(&spec);
        assert_near(throughput(&measurement), ops, 5.0, "throughput");
        let leader = &measurement.resources[0].samples[3..9];
        let mean_percent = leader.iter().map(|sample| sample.cpu_percent).sum::<f64>() / 6.0;
        assert_near(mean_percent, percent, 5.0, "the leader's core");
    }
}

#[test]
fn the_cpu_model_charges_every_protocol_alike_for_requests_and_keys() {
    for name in ["tempo", "atlas", "fpaxos", "epaxos", "caesar", "janus", "swiftpaxos", "accord"] {
        let mut spec = spec(name, 2, 4, 10);
        spec.workload = Workload::micro(0.0, 100).with_keys_per_command(16);
        let (request_ns, key_ns) = (Some(1_000.0), 100.0);
        spec.cpu = Some(CpuModel { cores: 1, request_ns, key_ns, ..CpuModel::default() });
        for replica in checked(&spec).replicas {
            assert_near(replica.cpu_ns as f64, 5.0 * 4.0 * 10.0 * 2_600.0, 0.6, name);
        }
    }
}

#[test]
fn a_run_that_outlasts_the_clock_of_the_event_queue_is_ended_and_marked() {
    const YEAR_US: u64 = 365 * 24 * 3_600 * SECOND_US;
    let mut spec = spec("fpaxos", 1, 1, 1);
    let timeouts = &mut spec.timeouts;
    (timeouts.tick_us, timeouts.suspect_after_us) = (YEAR_US, 200 * YEAR_US);
    spec.faults = vec![FaultKind::pause(0).during(0..100 * YEAR_US)];
    let Measurement { check, problem, .. } = simulate(&spec);
    assert_eq!(check, Check::Stalled);
    assert!(problem.unwrap().contains("the simulator's clock ends at 640511 hours"));
}

#[test]
fn sending_costs_each_message_and_each_byte_once_for_every_receiver() {
    let replicas = |send_ns, sent_byte_ns| {
        let mut spec = spec("fpaxos", 1, 4, 200);
        spec.cpu = Some(CpuModel { cores: 1, send_ns, sent_byte_ns, ..CpuModel::default() });
        checked(&spec).replicas
    };
    let by_message = replicas(1_000.0, 0.0);
    let sum = |of: fn(&ReplicaStats) -> u64| by_message.iter().map(of).sum::<u64>() as f64;
    // Each submission is received and not sent, and its answer the other way round.
    assert_near(sum(|it| it.cpu_ns), 1_000.0 * sum(|it| it.messages), 1.0, "by message");
    for replica in replicas(0.0, 2.0) {
        assert_near(replica.cpu_ns as f64, 2.0 * replica.bytes_out as f64, 1.0, "by byte");
    }
}

#[test]
fn tempo_counts_a_command_of_many_keys_as_work_once_and_only_if_it_waits() {
    let work_and_commands = |conflict_percent| {
        let mut spec = spec("tempo", 1, 4, 10);
        spec.workload = Workload::micro(conflict_percent, 100).with_keys_per_command(4);
        let replicas = checked(&spec).replicas;
        replicas.iter().fold((0, 0), |sums, it| (sums.0 + it.work, sums.1 + it.executed))
    };
    assert_eq!(work_and_commands(0.0).0, 0);
    let (work, commands) = work_and_commands(100.0);
    assert!((commands / 2..=commands).contains(&work), "{work} for {commands}");
}
