//! Critical paths, against the history and against cases whose answer is known.

use std::collections::HashMap;

use smrbench_runtime::result::explanation::{CriticalPath, Step, StepKind};
use smrbench_runtime::spec::workload::Workload;
use smrbench_runtime::spec::{Batch, CpuModel, FaultKind, Load, RunSpec};
use smrbench_testbed::Progress;

use crate::{ALL, SECOND_US, as_planned, protocol, simulate, spec, timed};

/// Of every command, each checked against the history and against the delays of the links.
fn paths(spec: &RunSpec) -> Vec<CriticalPath> {
    let (name, mut paths) = (&spec.protocol.name, Vec::new());
    let spec = RunSpec { history: true, ..spec.clone() };
    let outcome =
        protocol(name).replay(&as_planned(&spec), &Progress::default(), &mut |answered| {
            paths.push(answered.critical_path());
        });
    assert_eq!(outcome.measurement, simulate(&spec), "{name}: a replay changes nothing");
    let entries = outcome.history.entries().iter();
    let history: HashMap<_, _> = entries.map(|entry| (entry.id.to_string(), entry)).collect();
    assert_eq!(paths.len(), history.len(), "{name}");
    let region =
        |party: &str| spec.topology.regions.iter().position(|name| party.contains(name)).unwrap();
    for path in &paths {
        let entry = history[&path.command];
        let mut reached_us = entry.start_us;
        for step in &path.steps {
            assert!(step.start_us == reached_us && step.end_us > reached_us, "{name}: {path:#?}");
            reached_us = step.end_us;
            if let Some(to) = &step.to {
                let delay_us = spec.topology.one_way_us[region(&step.at)][region(to)];
                assert!(took_us(step).abs_diff(delay_us) <= 1, "{name}: {path:#?}");
            }
            assert!(
                step.waits_for.iter().all(|other| history.contains_key(other)),
                "{name}: {path:#?}"
            );
            assert!(!step.what.contains("its turn"), "{name}: the trail was lost: {path:#?}");
        }
        assert_eq!(reached_us, entry.end_us, "{name}: {path:#?}");
    }
    paths
}

fn took_us(step: &Step) -> u64 {
    step.end_us - step.start_us
}

fn route(path: &CriticalPath) -> String {
    let hop = |step: &Step| {
        format!("{}>{} {}", step.at, step.to.as_deref().unwrap_or("waits"), took_us(step))
    };
    path.steps.iter().map(hop).collect::<Vec<_>>().join(", ")
}

fn steps(paths: &[CriticalPath], kind: StepKind) -> impl Iterator<Item = &Step> {
    paths.iter().flat_map(|path| &path.steps).filter(move |step| step.kind == kind)
}

#[test]
fn steps_add_up_to_the_history_with_shards_batches_models_and_faults() {
    for name in ALL.into_iter().chain(["example"]) {
        let description = protocol(name).description;
        let mut spec = spec(name, if description.free_f { 1 } else { 2 }, 12, 0);
        spec.clients.length = timed(0, 12);
        spec.workload = Workload::micro(10.0, 1_000);
        if description.shards {
            spec.topology.shards = 2;
            spec.workload = Workload::ycsb(200, 2, 0.0, 50.0, 1_000);
        }
        spec.clients.batch = Some(Batch { delay_us: 5_000, max: 100 });
        spec.topology.bandwidth_mbit = Some(100.0);
        spec.cpu = Some(CpuModel { cores: 1, message_ns: 20_000.0, ..CpuModel::default() });
        spec.faults = vec![
            FaultKind::pause(1).during(SECOND_US..SECOND_US * 3 / 2),
            FaultKind::crash(0).at(4 * SECOND_US),
        ];
        let paths = paths(&spec);
        assert!(paths.len() >= 1_000, "{name}: {}", paths.len());
        use StepKind as K;
        for kind in [K::Message, K::Link, K::Processor, K::Batch, K::Timeout, K::Fault] {
            assert!(steps(&paths, kind).next().is_some(), "{name}: no step of {kind:?}");
        }
    }
}

#[test]
fn a_fast_path_is_the_round_trip_to_the_farthest_of_the_quorum_and_fpaxos_goes_through_its_leader()
{
    let route_from = |name, site: &str| {
        let mut spec = spec(name, 1, 1, 1);
        spec.workload = Workload::micro(0.0, 100);
        route(paths(&spec).iter().find(|path| path.site == site).unwrap())
    };
    for name in ["tempo", "atlas", "janus"] {
        assert_eq!(
            route_from(name, "eu-west-1"),
            "eu-west-1>us-west-1 70500, us-west-1>eu-west-1 70500"
        );
    }
    assert_eq!(
        route_from("fpaxos", "ap-southeast-1"),
        "ap-southeast-1>eu-west-1 93000, eu-west-1>ca-central-1 36000, \
         ca-central-1>eu-west-1 36000, eu-west-1>ap-southeast-1 93000"
    );
}

/// Appendix D of the Tempo paper: three replicas keep proposing conflicting commands, each of which
/// comes to depend on a later one.
#[test]
fn commands_that_keep_depending_on_later_ones_show_as_a_chain() {
    let longest_wait = |name| {
        let mut spec = spec(name, 1, 0, 60);
        spec.topology = smrbench_runtime::spec::Topology::uniform(3, 50_000);
        spec.workload = Workload::micro(100.0, 100);
        spec.clients.load = Load::Open { commands_a_second: vec![100.0; 3] };
        let paths = paths(&spec);
        steps(&paths, StepKind::Command).max_by_key(|step| took_us(step)).cloned().unwrap()
    };
    let (epaxos, tempo) = (longest_wait("epaxos"), longest_wait("tempo"));
    assert!(epaxos.chain > 100 && epaxos.what.contains("the last of a chain of"), "{epaxos:?}");
    assert!(took_us(&epaxos) > 400_000 && took_us(&tempo) < 110_000, "{epaxos:?} {tempo:?}");
    assert_eq!(tempo.reason.as_deref(), Some("stability of key 0"));
}

#[test]
fn a_command_caught_by_a_crash_shows_the_suspicion_timeout() {
    for name in ALL {
        let mut spec = spec(name, if protocol(name).description.free_f { 1 } else { 2 }, 2, 0);
        (spec.clients.length, spec.workload) = (timed(0, 6), Workload::micro(0.0, 100));
        spec.faults = vec![FaultKind::crash(0).at(SECOND_US)];
        let timeout_us = spec.timeouts.suspect_after_us;
        let paths = paths(&spec);
        let caught = || paths.iter().filter(|path| path.end_us - path.start_us > timeout_us);
        assert!(caught().any(|path| path.site == "eu-west-1"), "{name}");
        for path in caught() {
            let longest = path.steps.iter().max_by_key(|step| took_us(step)).unwrap();
            assert!(longest.what.contains("suspicion timeout"), "{name}: {path:#?}");
        }
    }
}

#[test]
fn the_wait_for_a_sync_is_a_step() {
    for (name, syncs) in [("raft", 1), ("tempo", 3)] {
        let mut spec = crate::disk::on_disk(2_000, spec(name, 2, 0, 1));
        spec.clients.load = Load::Closed { clients: vec![0, 1, 0, 0, 0] };
        let waits: Vec<u64> = steps(&paths(&spec), StepKind::Sync).map(took_us).collect();
        assert_eq!(waits, vec![2_000; syncs], "{name}");
    }
    for name in ALL {
        let mut spec = crate::disk::on_disk(2_000, spec(name, 2, 4, 10));
        spec.workload = Workload::micro(20.0, 100);
        spec.faults = vec![FaultKind::crash(0).during(SECOND_US..2 * SECOND_US)];
        assert!(steps(&paths(&spec), StepKind::Sync).count() >= 200, "{name}");
    }
}

#[test]
fn paths_stay_whole_across_a_transfer_of_state() {
    for name in ALL {
        let mut spec = crate::disk::long_outages(name);
        (spec.clients.length, spec.workload) = (timed(0, 19), Workload::micro(10.0, 100));
        assert!(paths(&spec).len() > 500, "{name}");
    }
}
