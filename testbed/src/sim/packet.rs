//! What travels between the parties of a simulation.

use serde::{Deserialize, Serialize};
use smrbench_runtime::ProcessId;
use smrbench_runtime::replica::Letter;
use smrbench_runtime::replica::detector::Heartbeat;
use smrbench_runtime::voting::{Answer, Submission};

use super::fifos::Fifos;

/// All that is on its way to one region, or waits in its queues.
pub type Inbox<M> = Fifos<Packet<M>>;

pub struct Packet<M> {
    pub label: Label,
    pub cargo: Cargo<M>,
}

#[derive(Serialize, Deserialize)]
pub enum Cargo<M> {
    Message(M),
    Heartbeat(Box<Heartbeat>),
    Submission(Submission),
    Answer(Answer),
    /// What replicas with a disk send in place of a message.
    Letter(Letter),
}

/// All that the network knows of a packet.
#[derive(Clone, Copy)]
pub struct Label {
    /// For clients' addresses, see [`clients`].
    pub from: ProcessId,
    pub to: ProcessId,
    pub kind: Kind,
    /// On links.
    pub bytes: u32,
    /// In a replay, its place in the log.
    pub event: u32,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    BetweenReplicas,
    Heartbeat,
    FromClients,
    ForClients,
}

impl Label {
    #[inline(always)]
    pub fn new(kind: Kind, (from, to): (ProcessId, ProcessId), bytes: u32) -> Self {
        Self { from, to, kind, bytes, event: 0 }
    }
}

/// The address of a region's clients.
#[inline]
pub fn clients(region: u8) -> ProcessId {
    ProcessId::new(0, region)
}
