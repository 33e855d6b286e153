use std::collections::VecDeque;
use std::fmt::Display;
use std::hash::{BuildHasher, Hash};

use rustc_hash::FxBuildHasher;

use crate::host::{Decision, Outgoing, Output, RemoteRead};
use crate::{Command, Config, ProcessId, ReadResult, Shard, Site, SiteSet, View};

/// How a coordinator reached its decision.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Path {
    Fast,
    Slow,
}

/// A protocol's view of the world, and its outbox for messages of type `M`.
#[derive(Clone, Debug)]
pub struct Context<M> {
    pub(crate) config: Config,
    pub(crate) now_us: u64,
    pub(crate) view: View,
    pub(crate) to_self: VecDeque<M>,
    pub(crate) output: Output<M>,
}

impl<M: Clone> Context<M> {
    pub(crate) fn new(config: Config) -> Self {
        Self {
            now_us: 0,
            view: View::new(config.shards),
            to_self: VecDeque::new(),
            output: Output::new(),
            config,
        }
    }

    #[inline]
    pub fn config(&self) -> &Config {
        &self.config
    }

    #[inline]
    pub fn id(&self) -> ProcessId {
        self.config.id
    }

    #[inline]
    pub fn site(&self) -> Site {
        self.config.id.site
    }

    #[inline]
    pub fn shard(&self) -> Shard {
        self.config.id.shard
    }

    /// Time since the start of the run. Replicas' clocks need not agree.
    #[inline]
    pub fn now_us(&self) -> u64 {
        self.now_us
    }

    /// Has [`crate::Protocol::wake`] called once this replica's clock reads `at_us`, and after the
    /// messages of that instant. Only the earliest time asked for is kept, so ask again there.
    #[inline]
    pub fn wake_at(&mut self, at_us: u64) {
        if at_us < self.output.wake_us {
            (self.output.wake_us, self.output.has_new_wake) = (at_us, true);
        }
    }

    #[inline]
    pub fn view(&self) -> &View {
        &self.view
    }

    /// The replicas of this shard that the view suspects.
    #[inline]
    pub fn suspected(&self) -> SiteSet {
        self.view.suspected(self.shard())
    }

    /// Ω: the first unsuspected site in the succession, passing over the ends of cut links. In the
    /// end all live replicas of this shard name the same live one.
    pub fn leader(&self) -> Site {
        if let Some(leader) = self.view.leader {
            return leader;
        }
        let suspected = self.suspected();
        let mut candidates = self.config.succession.iter().copied();
        candidates.find(|&site| !suspected.contains(site)).unwrap_or(self.config.id.site)
    }

    /// The `size` nearest unsuspected replicas of this shard, this one included, if that many exist.
    #[inline]
    pub fn nearest_quorum(&self, size: usize) -> Option<SiteSet> {
        let quorum: SiteSet = self.unsuspected(self.config.id.shard).take(size).collect();
        (quorum.len() == size).then_some(quorum)
    }

    /// The nearest unsuspected replica of `shard`, or the one at this site if all are suspected.
    #[inline]
    pub fn nearest_replica(&self, shard: Shard) -> ProcessId {
        ProcessId::new(shard, self.unsuspected(shard).next().unwrap_or(self.config.id.site))
    }

    #[inline]
    fn unsuspected(&self, shard: Shard) -> impl Iterator<Item = Site> {
        let suspected = self.view.suspected(shard);
        self.config.nearest.iter().copied().filter(move |&site| !suspected.contains(site))
    }

    /// A message to oneself is handled as soon as the current handler returns.
    #[inline]
    pub fn send(&mut self, to: ProcessId, message: M) {
        self.multicast_to(to.shard, SiteSet::only(to.site), message);
    }

    /// Sends to the replica of this shard at `site`.
    #[inline]
    pub fn send_to_site(&mut self, site: Site, message: impl Into<M>) {
        self.multicast(SiteSet::only(site), message.into());
    }

    /// Sends to every replica of this shard, this one included.
    #[inline]
    pub fn send_to_all(&mut self, message: impl Into<M>) {
        self.multicast(self.config.all_sites(), message.into());
    }

    /// Sends to every replica of this shard but this one.
    #[inline]
    pub fn send_to_others(&mut self, message: impl Into<M>) {
        self.multicast(self.config.other_sites(), message.into());
    }

    /// Sends to the replicas of this shard at `sites`. The message is encoded once.
    #[inline]
    pub fn multicast(&mut self, sites: SiteSet, message: M) {
        self.multicast_to(self.config.id.shard, sites, message);
    }

    /// Sends to the replicas of `shard` at `sites`.
    #[inline(always)]
    pub fn multicast_to(&mut self, shard: Shard, sites: SiteSet, message: M) {
        let me = self.config.id;
        if shard == me.shard && sites.contains(me.site) {
            self.multicast_with_self(sites.without(me.site), message);
        } else if !sites.is_empty() {
            self.output.outgoing.push(Outgoing { shard, sites, message });
        }
    }

    #[inline]
    fn multicast_with_self(&mut self, sites: SiteSet, message: M) {
        if !sites.is_empty() {
            let shard = self.config.id.shard;
            self.output.outgoing.push(Outgoing { shard, sites, message: message.clone() });
        }
        self.to_self.push_back(message);
    }

    /// Applies this shard's part of `command`, which this replica committed at `committed_us`. The
    /// replica at the command's site answers the client.
    #[inline]
    pub fn execute(&mut self, command: Command, committed_us: u64) {
        if let Some(notes) = &mut self.output.notes {
            notes.add_executed(&command, self.now_us.saturating_sub(committed_us));
        }
        command.prefetch();
        self.output.executed.push((command, committed_us));
    }

    /// Serves another site's [local read](Command::is_local_read) from this replica's store, after
    /// all that it has executed, and sends `message(number, result)` to the replica at that site.
    /// A read of this replica's own site is answered with no message.
    #[inline]
    pub fn read_for_site(
        &mut self,
        command: Command,
        number: u64,
        message: fn(u64, ReadResult) -> M,
    ) {
        if command.site() == self.site() {
            return self.execute(command, self.now_us);
        }
        self.output.remote_reads.push(RemoteRead::Serve { command, number, message });
    }

    /// Gives the client of `command` what another replica's [`Self::read_for_site`] found.
    #[inline]
    pub fn answer(&mut self, command: &Command, result: ReadResult) {
        self.output.remote_reads.push(RemoteRead::Answer { region: command.region(), result });
    }

    /// Says what `command` now waits for at this replica, such as "stability of key 0", for
    /// `smrbench explain` to show. In other runs `reason` is never formatted.
    #[inline]
    pub fn waits(&mut self, command: &Command, reason: impl Display) {
        if let Some(notes) = &mut self.output.notes {
            notes.add_wait(command, &reason);
        }
    }

    /// Declares that `instance` (a slot, a command's id) is decided as `value`. `verify` fails if two
    /// replicas of a shard declare different values. It costs nothing in other runs.
    #[inline]
    pub fn decide(&mut self, instance: u64, value: &impl Hash) {
        if let Some(decisions) = &mut self.output.decisions {
            decisions.push(Decision { instance, digest: FxBuildHasher.hash_one(value) });
        }
    }

    /// Counts a coordinator's decision toward `fast_path_percent`.
    #[inline]
    pub fn took(&mut self, path: Path) {
        match path {
            Path::Fast => self.output.counts.fast_path += 1,
            Path::Slow => self.output.counts.slow_path += 1,
        }
    }

    /// Counts a rare event, such as a branch of recovery, for the results and for `verify`.
    pub fn count(&mut self, name: &'static str) {
        self.output.counts.add(name, 1);
    }

    /// Counts work that follows neither the number of messages nor that of keys, such as graph
    /// edges visited, for the CPU model.
    #[inline]
    pub fn work(&mut self, units: u64) {
        self.output.counts.work += units;
    }

    /// See [`Config::seeded_bug`].
    #[inline]
    pub fn seeded_bug(&self, name: &str) -> bool {
        self.config.seeded_bug(name)
    }
}
