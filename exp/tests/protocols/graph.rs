//! What Atlas, EPaxos and Janus* share. Janus* runs on three shards, with commands that span two.

use smrbench_runtime::ProcessId;
use smrbench_runtime::result::measurement::ReplicaStats;
use smrbench_runtime::script::Script;

use super::*;

const GRAPH: [(&str, usize); 5] =
    [("atlas", 1), ("atlas", 2), ("epaxos", 2), ("janus", 1), ("janus", 2)];

fn graph_spec(
    (name, f): (&str, usize),
    conflict_percent: f64,
    clients: u32,
    commands: u32,
) -> RunSpec {
    let mut spec = spec(name, f, clients, commands);
    let (shards, keys_per_command) = if name == "janus" { (3, 2) } else { (1, 1) };
    spec.topology.shards = shards;
    spec.workload = Workload::micro(conflict_percent, 100).with_keys_per_command(keys_per_command);
    spec
}

fn total(measurement: &Measurement, count: impl Fn(&ReplicaStats) -> u64) -> u64 {
    measurement.replicas.iter().map(count).sum()
}

#[test]
fn without_conflicts_no_command_is_slow_and_shards_cost_no_delay() {
    for variant @ (name, f) in GRAPH {
        let spec = graph_spec(variant, 0.0, 4, 10);
        let measurement = checked_and_collected(&spec);
        for (site, region) in measurement.regions.iter().enumerate() {
            let ideal_us = spec.topology.ideal_latency_us(site, protocol(name).quorum(5, f), None);
            assert_eq!(region.latency.mean_us(), Some(ideal_us as f64));
        }
        assert_eq!(total(&measurement, |replica| replica.slow_path), 0);
    }
}

#[test]
fn at_full_conflict_messages_and_work_do_not_grow_with_the_run() {
    for variant in GRAPH.into_iter().filter(|&(_, f)| f == 2) {
        let cost_a_command = |commands: u32| {
            let mut spec = graph_spec(variant, 100.0, 8, commands);
            // The simulator counts bytes only under a bandwidth limit.
            spec.topology.bandwidth_mbit = Some(10_000.0);
            let measurement = checked_and_collected(&spec);
            let costs = [total(&measurement, |r| r.bytes_out), total(&measurement, |r| r.work)];
            costs.map(|cost| cost as f64 / f64::from(commands))
        };
        for (short, long) in cost_a_command(20).into_iter().zip(cost_a_command(200)) {
            assert!(long < short * 1.25, "{variant:?}: {short} grew to {long}");
        }
    }
}

#[test]
fn batches_of_a_thousand_keys_are_ordered() {
    for variant in GRAPH.into_iter().filter(|&(_, f)| f == 2) {
        let mut spec = graph_spec(variant, 0.0, 300, 5);
        spec.workload = Workload::ycsb(20_000, 4, 0.7, 50.0, 8);
        spec.clients.batch = Some(Batch { delay_us: 300_000, max: 1_000 });
        let decisions =
            total(&checked_and_collected(&spec), |replica| replica.fast_path + replica.slow_path);
        assert!(
            decisions < 200,
            "{variant:?}: {decisions} decisions are too many for full batches"
        );
    }
}

#[test]
fn under_contention_service_and_collection_resume_after_f_crashes() {
    for variant @ (_, f) in GRAPH {
        for sites in
            [&[3][..], &[0, 3], &[1, 3], &[2, 4]].into_iter().filter(|sites| sites.len() <= f)
        {
            let mut spec = graph_spec(variant, 10.0, 16, 20);
            spec.faults = sites.iter().map(|&site| FaultKind::crash(site).at(SECOND_US)).collect();
            spec.timeouts.exclude_after_us = 2 * SECOND_US;
            let regions = checked_and_collected(&spec).regions;
            let longest_us = regions.iter().map(|region| region.longest_gap_us).max().unwrap();
            assert!(longest_us < 3 * SECOND_US, "{variant:?} without {sites:?}: {longest_us}");
        }
    }
}

#[test]
fn contended_transactions_are_strictly_serializable_on_up_to_six_shards() {
    for shards in [1, 2, 4, 6] {
        let mut spec = spec("janus", 1, 8, 20);
        (spec.topology.shards, spec.workload) = (shards, Workload::ycsb(500, 3, 0.7, 50.0, 8));
        assert!(total(&checked_and_collected(&spec), |replica| replica.work) > 0);
    }
}

const A: ProcessId = ProcessId::new(0, 0);
const B: ProcessId = ProcessId::new(0, 1);
const C: ProcessId = ProcessId::new(0, 2);

/// Queues can outlast any timeout, and a suspicion is remembered for the rest of a run.
#[test]
fn a_slow_round_is_not_started_again() {
    fn run<P: smrbench::Protocol>() {
        let mut script = Script::<P>::new(5, 1, 2);
        script.all_suspect(&[]);
        let command = script.write(A.site, &[0]);
        for _hop in 0..20 {
            (0..10).for_each(|_| script.tick_all(500_000));
            script.deliver(|_| true);
        }
        assert_eq!((script.executed(A), script.paths()), (&[command][..], (1, 0)));
    }
    run::<smrbench_atlas::Atlas>();
    run::<smrbench_epaxos::EPaxos>();
}

/// With no timeout, only a refusal tells the coordinator that its round cannot end.
#[test]
fn a_coordinator_learns_of_a_recovery_that_died() {
    fn run<P: smrbench::Protocol>() {
        let mut script = Script::<P>::new(3, 1, 1);
        let command = script.write(A.site, &[0]);
        script.deliver(|sent| sent.to == C);
        script.suspect(C, &[A, B]);
        script.deliver(|sent| (sent.from, sent.to) == (C, B));
        script.exclude(C);
        script.run_for(1_000_000);
        assert_eq!(script.executed(A), [command]);
    }
    run::<smrbench_atlas::Atlas>();
    run::<smrbench_epaxos::EPaxos>();
}

#[test]
fn an_overloaded_janus_replica_does_not_ask_about_the_same_parts_for_ever() {
    let mut spec = spec("janus", 1, 0, 0);
    spec.topology = Topology::uniform(3, 80_000);
    spec.topology.shards = 2;
    spec.workload = Workload::ycsb(5_000, 2, 0.7, 50.0, 100);
    (spec.clients.load, spec.clients.length) =
        (Load::Closed { clients: vec![400; 3] }, timed(1, 30));
    let (message_ns, request_ns, work_ns) = (260_000.0, Some(320_000.0), 65_000.0);
    spec.cpu = Some(CpuModel { cores: 1, message_ns, request_ns, work_ns, ..CpuModel::default() });
    for replica in checked_and_collected(&spec).replicas {
        assert!(replica.messages < 4 * replica.executed, "{replica:?}");
    }
}
