//! Follows each write's value from replica to replica, until it is durable.

use rustc_hash::FxHashMap;
use serde::Serialize;
use smrbench_runtime::support::codec;
use smrbench_runtime::{Command, ProcessId, RequestId, Shard, SiteSet};

use super::plan::{PAYLOAD_BYTES, counted};

/// A write that has yet to reach f + 1 replicas of one shard.
struct UnreplicatedWrite {
    id: RequestId,
    shard: Shard,
    value: [u8; PAYLOAD_BYTES],
    holders: SiteSet,
}

#[derive(Default)]
pub struct Holders {
    f: usize,
    /// Whether a replica holds only what it has synced.
    has_disks: bool,
    exposed: Vec<UnreplicatedWrite>,
    /// By client, its last request. A retry is no new write.
    latest: FxHashMap<u32, u32>,
    /// Whether a value has ever been found in a message. A protocol might compress or encrypt them.
    legible: bool,
    violation: Option<String>,
    frame: Vec<u8>,
}

impl Holders {
    pub fn new(f: usize, has_disks: bool) -> Self {
        Self { f, has_disks, ..Self::default() }
    }

    /// A client's command has reached `to`.
    pub fn submitted(&mut self, to: ProcessId, command: &Command) {
        for request in command.requests() {
            let (id, latest) = (request.id, self.latest.entry(request.id.client).or_default());
            if let (true, Ok(value)) = (*latest < id.seq, request.payload[..].try_into()) {
                *latest = id.seq;
                let written = command.shards().iter().filter(|&shard| request.writes_at(shard));
                let holders = SiteSet::EMPTY;
                self.exposed.extend(written.map(|shard| UnreplicatedWrite {
                    id,
                    shard,
                    value,
                    holders,
                }));
            }
            if !self.has_disks {
                self.reach(to, |write| write.id == id);
            }
        }
    }

    /// A replica holds a write once it has received the bytes of its value, in any message.
    pub fn received(&mut self, to: ProcessId, message: &impl Serialize) {
        let is_news =
            |write: &UnreplicatedWrite| write.shard == to.shard && !write.holders.contains(to.site);
        if !self.exposed.iter().any(is_news) {
            return;
        }
        let mut frame = std::mem::take(&mut self.frame);
        frame.clear();
        if codec::encode(message, &mut frame).is_ok() {
            self.holds(to, &frame);
        }
        self.frame = frame;
    }

    /// `replica` has received `bytes`, or with a disk, synced them.
    pub fn holds(&mut self, replica: ProcessId, bytes: &[u8]) {
        self.legible |=
            self.reach(replica, |write| bytes.array_windows().any(|bytes| *bytes == write.value));
    }

    /// Tells whether anything has arrived.
    fn reach(&mut self, to: ProcessId, arrives: impl Fn(&UnreplicatedWrite) -> bool) -> bool {
        let mut any = false;
        self.exposed.retain_mut(|write| {
            if write.shard == to.shard && !write.holders.contains(to.site) && arrives(write) {
                any = write.holders.insert(to.site);
            }
            write.holders.len() <= self.f
        });
        any
    }

    /// The client of `id` has its whole answer.
    pub fn acknowledged(&mut self, id: RequestId) {
        if let Some(write) = self.exposed.iter().find(|write| write.id == id) {
            let (holders, needed) = (counted(write.holders.len() as u64, "replica"), self.f + 1);
            let disks = if self.has_disks { "the disks of " } else { "" };
            self.violation.get_or_insert(format!(
                "durability: write {id} was acknowledged when it had reached {disks}{holders} of shard {}, \
                 and f + 1 = {needed}",
                write.shard
            ));
        }
    }

    pub fn check(&mut self) -> Result<(), String> {
        self.violation.take_if(|_| self.legible).map_or(Ok(()), Err)
    }
}
