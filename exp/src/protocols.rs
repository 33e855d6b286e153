//! The protocols that are built in. Their order chooses their colours and markers in figures.

use smrbench_testbed::Registered;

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
