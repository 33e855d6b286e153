//! What a protocol needs to run with a disk, and to restart from it.
//!
//! The host logs every input and replays the log after a crash, so a protocol writes no records.
//! It only says which of its outputs may not leave before the log is synced. A crash takes it back
//! to an earlier step, no earlier than the last that was synced. The others send again whatever it
//! had not synced, and it sends again whatever they had not.
//!
//! Each call names `what` must be on disk. List those names in
//! [`crate::Description::with_restarts`]: each is then a seeded bug that skips the wait.

use crate::host::{Outgoing, SyncedMessage};
use crate::{Context, Shard, SiteSet};

impl<M: Clone> Context<M> {
    /// Nothing that this step or a later one sends or answers leaves before this step is on disk.
    /// Without a disk it does nothing.
    #[inline]
    pub fn persist(&mut self, what: &str) {
        if self.waits_for_disk(what) {
            self.output.must_persist = true;
        }
    }

    /// Sends to the replicas of this shard at `sites` once this step is on disk, and holds nothing
    /// else back. A leader that sends its own vote to itself so can send to the others meanwhile.
    #[inline(always)]
    pub fn send_synced(&mut self, what: &str, sites: SiteSet, message: M) {
        self.send_once_synced(what, self.shard(), sites, message, true);
    }

    /// As [`Self::send_synced`], for the replicas of any shard.
    #[inline]
    pub fn send_synced_to(&mut self, what: &str, shard: Shard, sites: SiteSet, message: M) {
        self.send_once_synced(what, shard, sites, message, true);
    }

    /// As [`Self::send_synced_to`], for what no client waits for. It takes a sync that comes
    /// anyway, or one after [`crate::Config::retry_us`].
    #[inline]
    pub fn send_synced_lazily(&mut self, what: &str, shard: Shard, sites: SiteSet, message: M) {
        self.send_once_synced(what, shard, sites, message, false);
    }

    #[inline(always)]
    fn waits_for_disk(&self, what: &str) -> bool {
        self.config.has_disk && !self.seeded_bug(what)
    }

    #[inline(always)]
    fn send_once_synced(
        &mut self,
        what: &str,
        shard: Shard,
        sites: SiteSet,
        message: M,
        is_urgent: bool,
    ) {
        if !self.waits_for_disk(what) {
            self.multicast_to(shard, sites, message);
        } else if !sites.is_empty() {
            self.output.add_synced(SyncedMessage {
                outgoing: Outgoing { shard, sites, message },
                is_urgent,
            });
        }
    }
}

/// Writes [`Protocol::save`](crate::Protocol::save) and
/// [`Protocol::restore`](crate::Protocol::restore) for a protocol that derives `Serialize` and
/// `Deserialize`. It stands among the items of the `impl`.
#[macro_export]
macro_rules! saved_by_serde {
    () => {
        fn save<S: ::serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
            ::serde::Serialize::serialize(self, serializer)
        }

        fn restore<'de, D: ::serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
            ::serde::Deserialize::deserialize(deserializer)
        }
    };
}
