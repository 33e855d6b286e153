use smrbench_atlas::Atlas;
use smrbench_runtime::measurement::{Measurement, ReplicaStats};
use smrbench_runtime::spec::{Batch, Fault, Length, Load, RunSpec};
use smrbench_runtime::workload::Workload;
use smrbench_testbed::testing;

#[test]
fn random_faults_break_nothing_and_reach_every_branch() {
    let report = testing::assert_verifies::<Atlas>(0..500);
    assert_eq!(report.unreached(), [""; 0]);
}

#[test]
#[cfg(debug_assertions)]
fn seeded_bugs_are_found() {
    testing::assert_seeded_bugs_are_found::<Atlas>();
}

fn spec(f: usize, workload: Workload, clients: u32, commands: u32) -> RunSpec {
    let mut spec = RunSpec::new("atlas", f);
    spec.workload = workload;
    spec.clients.load = Load::Closed { clients: vec![clients; 5] };
    spec.clients.length = Length::Commands(commands);
    spec
}

/// Also asserts that the live replicas end with no per-command state.
fn simulate(spec: &RunSpec) -> Measurement {
    let measurement = testing::simulate_checked::<Atlas>(spec);
    let crashed = |site| {
        spec.faults.iter().any(|fault| matches!(fault, Fault::Crash { site: s, .. } if *s == site))
    };
    for replica in measurement.replicas.iter().filter(|replica| !crashed(replica.id.site)) {
        assert_eq!(replica.retained, 0, "at {:?}", replica.id);
    }
    measurement
}

fn total(measurement: &Measurement, count: impl Fn(&ReplicaStats) -> u64) -> u64 {
    measurement.replicas.iter().map(count).sum()
}

fn means_ms(measurement: &Measurement) -> Vec<f64> {
    measurement.regions.iter().map(|region| region.latency.mean_us().unwrap() / 1e3).collect()
}

#[test]
fn without_conflicts_latency_is_the_round_trip_to_the_fast_quorum() {
    for (f, expected_ms) in
        [(1, [141.0, 141.0, 186.0, 78.0, 183.0]), (2, [183.0, 181.0, 221.0, 123.0, 190.0])]
    {
        let spec = spec(f, Workload::micro(0.0, 100), 4, 10);
        let measurement = simulate(&spec);
        assert_eq!(means_ms(&measurement), expected_ms);
        assert_eq!(total(&measurement, |replica| replica.slow_path), 0);
    }
}

#[test]
fn at_full_conflict_messages_and_work_do_not_grow_with_the_run() {
    let cost_a_command = |commands: u32| {
        let mut spec = spec(2, Workload::micro(100.0, 100), 8, commands);
        // The simulator counts bytes only under a bandwidth limit.
        spec.topology.bandwidth_mbit = Some(10_000.0);
        let measurement = simulate(&spec);
        let costs = [total(&measurement, |r| r.bytes_out), total(&measurement, |r| r.work)];
        costs.map(|cost| cost as f64 / f64::from(commands))
    };
    for (short, long) in cost_a_command(20).into_iter().zip(cost_a_command(200)) {
        assert!(long < short * 1.25, "{short} grew to {long}");
    }
}

#[test]
fn batches_of_a_thousand_keys_are_ordered() {
    let mut spec = spec(2, Workload::ycsb(20_000, 4, 0.7, 50.0, 8), 300, 5);
    spec.clients.batch = Some(Batch { delay_us: 5_000, max: 1_000 });
    let decisions = total(&simulate(&spec), |replica| replica.fast_path + replica.slow_path);
    assert!(decisions < 200, "{decisions} decisions are too many for full batches");
}

#[test]
fn service_and_collection_resume_after_f_crashes() {
    for (f, sites) in [(1, &[3][..]), (2, &[3]), (2, &[0, 3]), (2, &[1, 3]), (2, &[2, 4])] {
        let mut spec = spec(f, Workload::micro(10.0, 100), 16, 20);
        spec.faults = sites.iter().map(|&site| Fault::Crash { at_us: 1_000_000, site }).collect();
        spec.timeouts.exclude_after_us = 2_000_000;
        let gaps_us = simulate(&spec).regions.into_iter().map(|region| region.longest_gap_us);
        let longest_us = gaps_us.max().unwrap();
        assert!(longest_us < spec.timeouts.suspect_after_us + 2_000_000, "{sites:?}: {longest_us}");
    }
}

#[test]
fn with_few_conflicts_the_mean_is_near_that_of_the_papers_simulator() {
    for (f, reference_ms) in [(1, 151.0), (2, 208.0)] {
        let spec = spec(f, Workload::micro(2.0, 100), 256, 200);
        let measurement = simulate(&spec);
        let mean_ms = means_ms(&measurement).iter().sum::<f64>() / 5.0;
        assert!((mean_ms / reference_ms - 1.0).abs() < 0.1, "f = {f}: {mean_ms} ms");
        // Nothing is suspected, so nothing is recovered.
        assert_eq!(total(&measurement, |replica| replica.counters.len() as u64), 0);
    }
}
