//! What a protocol has asked of its host.

use std::collections::{BTreeMap, VecDeque};
use std::fmt::Display;

use serde::{Deserialize, Serialize};

use super::{RemoteRead, Speculate, Vote};
use crate::{Command, RequestId, Shard, SiteSet};

/// A [`crate::Context`] fills it, and the host empties it.
#[derive(Clone, Debug)]
pub struct Output<M> {
    pub outgoing: Vec<Outgoing<M>>,
    /// With a disk, the messages that wait for it.
    pub synced: Vec<SyncedMessage<M>>,
    /// Whether all output waits for the disk. See [`crate::Context::persist`].
    pub must_persist: bool,
    /// Commands to apply, each with the time of its commit.
    pub executed: Vec<(Command, u64)>,
    /// Each with the region of its clients.
    pub votes: VecDeque<(u8, Vote)>,
    /// Each with how many of `executed` came before it.
    pub speculated: Vec<(usize, Speculate)>,
    /// Carried out at the end of the turn, after `executed`.
    pub remote_reads: Vec<RemoteRead<M>>,
    /// Kept only while something checks agreement.
    pub decisions: Option<Vec<Decision>>,
    /// Kept only in a replay.
    pub notes: Option<Box<Notes>>,
    pub counts: Counts,
    /// When to wake the protocol, on its own clock.
    pub(crate) wake_us: u64,
    /// Whether `wake_us` has moved forward since the host last looked.
    pub has_new_wake: bool,
}

impl<M> Output<M> {
    pub(crate) fn new() -> Self {
        Self {
            outgoing: Vec::new(),
            synced: Vec::new(),
            must_persist: false,
            executed: Vec::new(),
            votes: VecDeque::new(),
            speculated: Vec::new(),
            remote_reads: Vec::new(),
            decisions: None,
            notes: None,
            counts: Counts::default(),
            wake_us: u64::MAX,
            has_new_wake: false,
        }
    }

    #[inline(never)]
    pub(crate) fn add_synced(&mut self, message: SyncedMessage<M>) {
        self.synced.push(message);
    }
}

/// What a protocol and its host have counted so far.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Counts {
    pub fast_path: u64,
    pub slow_path: u64,
    /// Client requests applied.
    pub executed: u64,
    /// Those that came applied, in another replica's store.
    pub transferred: u64,
    /// Reads that were answered here and applied nowhere.
    pub local_reads: u64,
    /// The keys of this shard that those requests accessed.
    pub keys: u64,
    /// Messages and commands received.
    pub messages: u64,
    /// See [`crate::Context::work`].
    pub work: u64,
    /// See [`crate::Context::count`].
    pub counters: BTreeMap<String, u64>,
}

impl Counts {
    /// The requests that the store has applied, here or elsewhere.
    pub fn in_store(&self) -> u64 {
        self.executed + self.transferred
    }

    pub fn add(&mut self, counter: &str, more: u64) {
        match self.counters.get_mut(counter) {
            Some(count) => *count += more,
            None => drop(self.counters.insert(counter.into(), more)),
        }
    }
}

/// A message for the replicas of `shard` at `sites`, never the sender itself.
#[derive(Clone, Debug)]
pub struct Outgoing<M> {
    pub shard: Shard,
    pub sites: SiteSet,
    pub message: M,
}

/// See [`crate::Context::send_synced`]. It may be for the sender too.
#[derive(Clone, Debug)]
pub struct SyncedMessage<M> {
    pub outgoing: Outgoing<M>,
    /// Whether a sync starts for its sake.
    pub is_urgent: bool,
}

/// See [`crate::Context::decide`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Decision {
    pub instance: u64,
    pub digest: u64,
}

/// What a replica has done since it was last asked, for a replay to explain commands by.
#[derive(Clone, Debug, Default)]
pub struct Notes {
    /// Each with how long it had been committed.
    pub executed: Vec<(Command, u64)>,
    pub waits: Vec<(RequestId, String)>,
    pub began_to_suspect: bool,
}

impl Notes {
    #[cold]
    pub(crate) fn add_executed(&mut self, command: &Command, waited_us: u64) {
        self.executed.push((command.clone(), waited_us));
    }

    #[cold]
    pub(crate) fn add_wait(&mut self, command: &Command, reason: &dyn Display) {
        self.waits.push((command.request_id(), reason.to_string()));
    }
}
