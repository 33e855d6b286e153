//! What every protocol must show in the simulator.

mod conflicts;
mod cuts;
mod disk;
mod explain;
mod far_ids;
mod faults;
mod graph;
mod healing;
mod latency;
mod models;
mod options;
mod order;
mod quorums;
mod reads;
mod remote_clients;
mod threads;

// The example of a protocol from outside, whose modules expect to be at the root.
#[path = "../../../examples/raft/src/election.rs"]
mod election;
#[path = "../../../examples/raft/src/log.rs"]
mod log;
#[path = "../../../examples/raft/src/raft.rs"]
mod raft;
#[path = "../../../examples/raft/src/replication.rs"]
mod replication;

use smrbench_runtime::OptionValue;
use smrbench_runtime::result::histogram::Histogram;
use smrbench_runtime::result::measurement::{Check, Measurement};
use smrbench_runtime::spec::workload::Workload;
use smrbench_runtime::spec::{
    Batch, CpuModel, Fault, FaultKind, Length, Load, RunSpec, Target, Topology,
};
use smrbench_testbed::{Progress, Registered};

const ALL: [&str; 10] = [
    "tempo",
    "atlas",
    "fpaxos",
    "epaxos",
    "caesar",
    "janus",
    "swiftpaxos",
    "accord",
    "raft",
    "multipaxos",
];
const SECOND_US: u64 = 1_000_000;

fn protocol(name: &str) -> Registered {
    match name {
        "example" => Registered::of::<raft::Raft>(),
        _ => smrbench_builtins::named(name).unwrap(),
    }
}

/// On the paper's sites, with any leader in Ireland.
fn spec(name: &str, f: usize, clients: u32, commands: u32) -> RunSpec {
    let mut spec = RunSpec::new(name, f);
    spec.protocol.leader = protocol(name).description.leader.then_some(0);
    spec.clients.load = Load::Closed { clients: vec![clients; 5] };
    spec.clients.length = Length::Commands(commands);
    spec
}

/// Each protocol with each `f` that it allows on five sites.
fn variants() -> impl Iterator<Item = (&'static str, usize)> {
    let all = ALL.into_iter().flat_map(|name| [(name, 1), (name, 2)]);
    all.filter(|&(name, f)| f == 2 || protocol(name).description.free_f)
}

/// Each option that makes another variant of a protocol: its name, f on five sites, and setting.
fn options() -> [(&'static str, usize, (&'static str, OptionValue)); 12] {
    let (on, off, word) = (OptionValue::Flag(true), OptionValue::Flag(false), OptionValue::choice);
    [
        ("atlas", 2, ("prune", on)),
        ("atlas", 2, ("fast_reads", on)),
        ("fpaxos", 2, ("thrifty", off)),
        ("fpaxos", 2, ("learners", word("all"))),
        ("fpaxos", 1, ("repeat_payload", on)),
        ("epaxos", 2, ("thrifty", off)),
        ("epaxos", 2, ("queue", word("quorum"))),
        ("epaxos", 2, ("queue", word("union"))),
        ("epaxos", 2, ("queue", word("all"))),
        ("caesar", 2, ("wait", off)),
        ("swiftpaxos", 2, ("c1", on)),
        ("accord", 2, ("reorder", on)),
    ]
}

fn with((option, value): (&str, OptionValue), mut spec: RunSpec) -> RunSpec {
    spec.protocol.options.insert(option.into(), value);
    spec
}

/// Each of [`variants`] and of [`options`].
fn every_form(clients: u32, commands: u32) -> impl Iterator<Item = RunSpec> {
    let plain = variants().map(move |(name, f)| spec(name, f, clients, commands));
    plain.chain(options().map(|(name, f, option)| with(option, spec(name, f, clients, commands))))
}

/// 0 without a fast path.
fn fast_share(measurement: &Measurement) -> f64 {
    let replicas = || measurement.replicas.iter();
    let fast: u64 = replicas().map(|replica| replica.fast_path).sum();
    let all: u64 = replicas().map(|replica| replica.fast_path + replica.slow_path).sum();
    fast as f64 / all.max(1) as f64
}

fn timed(warmup_s: u64, duration_s: u64) -> Length {
    Length::Timed { warmup_us: warmup_s * SECOND_US, duration_us: duration_s * SECOND_US }
}

/// With the options that `exp` would imply.
fn as_planned(spec: &RunSpec) -> RunSpec {
    let mut spec = spec.clone();
    spec.imply_options(&protocol(&spec.protocol.name).description);
    spec
}

fn simulate(spec: &RunSpec) -> Measurement {
    protocol(&spec.protocol.name).simulate(&as_planned(spec), &Progress::default()).measurement
}

#[track_caller]
fn checked(spec: &RunSpec) -> Measurement {
    let measurement = simulate(spec);
    assert_eq!(measurement.check, Check::Ok, "{:?}: {:?}", spec.protocol, measurement.problem);
    measurement
}

#[track_caller]
fn checked_and_collected(spec: &RunSpec) -> Measurement {
    let measurement = checked(spec);
    assert!(measurement.replicas.iter().all(|replica| replica.retained == 0), "{spec:?}");
    measurement
}

fn latency(measurement: &Measurement) -> Histogram {
    let mut all = Histogram::default();
    measurement.regions.iter().for_each(|region| all.merge(&region.latency));
    all
}

fn throughput(measurement: &Measurement) -> f64 {
    measurement.regions.iter().map(|region| region.throughput_ops()).sum()
}

#[track_caller]
fn assert_near(measured: f64, expected: f64, percent: f64, what: &str) {
    assert!(
        (measured / expected - 1.0).abs() * 100.0 <= percent,
        "{what}: {measured} against {expected}"
    );
}
