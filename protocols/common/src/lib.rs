//! What two or more of smrbench's protocols share. It joins smrbench's own crates to each other and
//! may change in any release.
//!
//! | Item | Idea |
//! |---|---|
//! | [`Dot`] | A command's id: its *origin*, which took it from the client, and that origin's *count* |
//! | [`Body`] | A command with its id at each shard that it accesses |
//! | [`Ballot`] | Ballots that go round the replicas |
//! | [`Quorums`] | How many replicas each phase needs |
//! | [`Ledger`] | A *record* for each command, *collected* once every replica has executed it |
//! | [`RecoveryTimer`] | When to *scan* the unfinished commands, and when to act on each |
//! | [`ReorderBuffer`] | Holds commands back, so that replicas take them in one order |
//! | [`Part`] | A long list of commands, sent in several messages |
//! | [`Unanswered`] | The commands that a site has handed to a leader, by number |
//! | [`reads`] | Reads beside a leader's log: *rounds* of heartbeats, and *leases* |
//! | [`graph`] | Dependencies as *watermarks*, and the components of their graph |
//! | [`consensus`] | Paxos on one command's dependencies, and execution in their order |
#![doc(hidden)]

mod ballot;
mod body;
pub mod consensus;
mod dot;
pub mod graph;
mod ledger;
mod parts;
mod quorums;
pub mod reads;
mod reorder;
mod timer;
mod unanswered;

pub use ballot::Ballot;
pub use body::Body;
pub use dot::Dot;
pub use ledger::{Executed, Holder, Ledger};
pub use parts::{Assembly, Part};
pub use quorums::{Quorums, reached_by};
pub use reorder::ReorderBuffer;
pub use timer::{Pace, RecoveryTimer};
pub use unanswered::{Proposal, Unanswered, first_number_after};
