//! The core of smrbench. Learn two types first: a [`Protocol`] is a deterministic state machine
//! with no I/O, and its [`Context`] is all that it sees of the world and all that it can do to it.
//!
//! What these pages show is the stable interface, and all that a protocol's author needs: the crate
//! in `protocol/`, and [`script`] for tests. The folders below are hidden: they join smrbench's own
//! crates to each other, and may change in any release.
//!
//! | Folder | Job |
//! |---|---|
//! | `spec/` | What a run is to do: topology, workload, load and faults |
//! | `replica/` | A protocol with its failure detector and store |
//! | `disk/` | A replica's log: its format, and the real and simulated files that hold it |
//! | `client/` | A region's clients: what they send, when, and what they saw |
//! | `voting/` | What passes between the two, and all that clients who count votes add to it |
//! | `net/` | Replicas and clients on real sockets |
//! | `result/` | What a run measured, as it is stored |
//! | `support/` | Containers, the wire encoding and limits |

pub mod script;

#[doc(hidden)]
pub mod client;
#[doc(hidden)]
pub mod disk;
#[doc(hidden)]
pub mod net;
#[doc(hidden)]
pub mod replica;
#[doc(hidden)]
pub mod result;
#[doc(hidden)]
pub mod spec;
#[doc(hidden)]
pub mod support;
#[doc(hidden)]
pub mod voting;

#[doc(hidden)]
pub use smrbench_protocol::host::{Payload, Reply, Request};
pub use smrbench_protocol::{
    Command, Config, Context, Description, Key, Op, OptionSpec, OptionValue, Path, ProcessId,
    Protocol, Quorum, ReadResult, RequestId, Serial, Shard, ShardSet, Site, SiteSet, View,
    saved_by_serde,
};
