//! The other side of a [`crate::Context`]: what runs a protocol and takes its output.

mod node;
mod output;
mod saved;

pub use node::Node;
pub use output::{Counts, Decision, Notes, Outgoing, Output, SyncedMessage};
pub use saved::SavedNode;

pub use crate::command::{Reply, Request};
pub use crate::payload::{
    LARGE_PAYLOAD_BYTES, Payload, is_read_from, owner_of, sharing, trust_payloads, within_process,
};
pub use crate::remote_read::RemoteRead;
pub use crate::voting::{Speculate, Speculated, Vote};
