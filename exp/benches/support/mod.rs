//! What the benchmarks share.

use smrbench_runtime::spec::{Length, Load, RunSpec};
use smrbench_testbed::Registered;

// Links the library, and with it the allocator that the binary uses.
use smrbench as _;

pub fn protocols() -> [Registered; 9] {
    ["tempo", "atlas", "epaxos", "caesar", "fpaxos", "swiftpaxos", "accord", "raft", "multipaxos"]
        .map(|name| smrbench_builtins::named(name).expect("built in"))
}

/// The paper's five sites at 2% conflicts, unchecked, with the lowest `f` that the protocol allows.
pub fn spec(protocol: &Registered, clients: u32, commands: u32) -> RunSpec {
    let description = &protocol.description;
    let mut spec = RunSpec::new(description.name, if description.free_f { 1 } else { 2 });
    spec.check = false;
    spec.protocol.leader = description.leader.then_some(0);
    spec.clients.load = Load::Closed { clients: vec![clients; 5] };
    spec.clients.length = Length::Commands(commands);
    spec
}
