//! The protocols that are built in.
//!
//! The simulator and the network are compiled anew for each protocol, which takes minutes. In a
//! crate of its own that happens once, for the command line, its tests and the benchmarks.

use smrbench_testbed::Registered;

/// Their order chooses their colours and markers in figures.
pub fn built_in() -> Vec<Registered> {
    vec![
        Registered::of::<smrbench_tempo::Tempo>(),
        Registered::of::<smrbench_atlas::Atlas>(),
        Registered::of::<smrbench_fpaxos::FPaxos>(),
        Registered::of::<smrbench_epaxos::EPaxos>(),
        Registered::of::<smrbench_caesar::Caesar>(),
        Registered::of::<smrbench_janus::Janus>(),
        Registered::of::<smrbench_swiftpaxos::SwiftPaxos>(),
        Registered::of::<smrbench_accord::Accord>(),
        Registered::of::<smrbench_builtin_raft::Raft>(),
        Registered::of::<smrbench_fpaxos::MultiPaxos>(),
        Registered::of_program(smrbench_etcd::etcd()),
    ]
}

pub fn named(name: &str) -> Option<Registered> {
    built_in().into_iter().find(|protocol| protocol.description.name == name)
}
