//! Correct and repeatable runs, in every shape of deployment.

use super::*;

#[test]
fn every_protocol_passes_the_checker_under_contention() {
    for (name, f) in variants() {
        let micro = [0.0, 2.0, 10.0, 100.0].map(|percent| Workload::micro(percent, 100));
        for workload in micro.into_iter().chain([Workload::ycsb(200, 3, 0.7, 50.0, 100)]) {
            for batch in [None, Some(Batch { delay_us: 5_000, max: 4 })] {
                let mut spec = spec(name, f, 8, 20);
                (spec.workload, spec.clients.batch) = (workload.clone(), batch);
                assert_eq!(latency(&checked_and_collected(&spec)).count(), 5 * 8 * 20);
            }
        }
    }
}

#[test]
fn shards_and_workers_pass_the_checker() {
    for name in ALL {
        let spans = protocol(name).description.shards;
        let layouts: &[_] =
            if spans { &[(1, 2), (2, 1), (4, 1), (6, 1), (2, 2)] } else { &[(1, 2)] };
        for &(shards, workers) in layouts {
            for batch in [None, Some(Batch { delay_us: 5_000, max: 4 })] {
                let mut spec = spec(name, 2, 8, 20);
                (spec.topology.shards, spec.topology.workers, spec.clients.batch) =
                    (shards, workers, batch);
                spec.workload = Workload::ycsb(300, if spans { 2 } else { 1 }, 0.7, 50.0, 100);
                checked_and_collected(&spec);
            }
        }
    }
}

/// Bytes for each command between replicas, counted by a link too fast to matter.
fn bytes_a_command(name: &str, commands: u32) -> f64 {
    let mut spec = spec(name, 2, 4, commands);
    (spec.workload, spec.topology.bandwidth_mbit) = (Workload::micro(100.0, 0), Some(1e6));
    checked(&spec).replicas.iter().map(|replica| replica.bytes_out).sum::<u64>() as f64
        / f64::from(commands)
}

#[test]
fn messages_do_not_grow_with_the_length_of_a_run() {
    for name in ALL {
        let (short, long) = (bytes_a_command(name, 100), bytes_a_command(name, 800));
        assert!(long < 1.2 * short, "{name}: {short}, then {long}");
    }
}

#[test]
fn one_seed_gives_one_result_and_every_protocol_the_same_commands() {
    let commands = |name| {
        let mut spec = spec(name, 2, 4, 20);
        (spec.history, spec.workload) = (true, Workload::ycsb(50, 2, 1.0, 50.0, 10));
        spec.faults = vec![FaultKind::crash(0).at(SECOND_US)];
        let run = || protocol(name).simulate(&as_planned(&spec), &Progress::default());
        let (first, second) = (run(), run());
        assert_eq!((&first.measurement, &first.history), (&second.measurement, &second.history));
        let history = first.history;
        let keys =
            |entry| history.ops(entry).iter().map(|op| (op.key, op.write)).collect::<Vec<_>>();
        history
            .entries()
            .iter()
            .map(|entry| (entry.id, keys(entry)))
            .collect::<std::collections::BTreeMap<_, _>>()
    };
    let tempo = commands("tempo");
    ALL.into_iter().for_each(|name| assert_eq!(commands(name), tempo));
}

#[test]
fn thirty_two_sites_run() {
    for name in ALL {
        let mut spec = spec(name, 15, 1, 3);
        (spec.topology, spec.workload) = (Topology::uniform(32, 10_000), Workload::micro(20.0, 1));
        spec.clients.load = Load::Closed { clients: vec![1; 32] };
        checked_and_collected(&spec);
    }
}

#[test]
fn over_shards_tempo_needs_at_most_45_percent_more_messages_than_read_only_janus() {
    for shards in [2, 4, 6] {
        let [tempo, janus] = ["tempo", "janus"].map(|name| {
            let mut spec = spec(name, 1, 0, 4);
            spec.topology = Topology { shards, ..Topology::uniform(3, 20_000) };
            spec.clients.load = Load::Closed { clients: vec![2_048; 3] };
            spec.workload = Workload::ycsb(1_000_000, 2, 0.5, 0.0, 100);
            checked(&spec).replicas.iter().map(|replica| replica.messages).sum::<u64>() as f64
        });
        println!("{shards} shards: {:.2}", tempo / janus);
        assert!(tempo <= 1.45 * janus, "{shards} shards: {tempo} against {janus}");
    }
}
