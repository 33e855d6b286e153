use std::fmt;

use serde::{Deserialize, Serialize};
use smrbench_protocol::{ProcessId, ShardSet};

/// A command's id: the process that took it from the client, and that process's count from 1.
/// Ordered by count, then origin.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Dot(u64);

impl Dot {
    pub const fn new(origin: ProcessId, seq: u64) -> Self {
        Self(seq << 16 | (origin.shard as u64) << 8 | origin.site as u64)
    }

    /// The id at its origin's shard of a new command that accesses `shards`. The origin keeps a
    /// count for each shard, so that none sees gaps. `None` if the command does not belong there.
    #[inline]
    pub fn next(origin: ProcessId, shards: ShardSet, counts: &mut [u64]) -> Option<Self> {
        if !shards.contains(origin.shard) || !shards.is_subset(ShardSet::first(counts.len())) {
            return None;
        }
        shards.iter().for_each(|shard| counts[usize::from(shard)] += 1);
        Some(Self::new(origin, counts[usize::from(origin.shard)]))
    }

    pub const fn origin(self) -> ProcessId {
        ProcessId::new((self.0 >> 8) as u8, self.0 as u8)
    }

    pub const fn seq(self) -> u64 {
        self.0 >> 16
    }

    /// For [`smrbench_protocol::Context::decide`].
    pub const fn as_u64(self) -> u64 {
        self.0
    }
}

impl fmt::Debug for Dot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}.{}", self.origin(), self.seq())
    }
}

/// An id, in an order in which those of one origin are adjacent and rise with their count.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct ByOrigin(u64);

impl ByOrigin {
    #[inline]
    pub(crate) fn new(dot: Dot) -> Self {
        Self(dot.0.rotate_right(u16::BITS))
    }

    #[inline]
    pub(crate) fn seq(self) -> u64 {
        self.0 & (u64::MAX >> u16::BITS)
    }
}
