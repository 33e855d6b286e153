//! A whole replica without its I/O: protocol, failure detector and store. The simulator, `verify`
//! and the network host all drive this one type.

mod applying;
pub mod detector;
mod durable;
mod encoded;
mod journal;
mod mail;
mod membership;
mod output;
mod ranking;
mod reach;
pub mod store;
mod transfer;
mod values;

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;
pub use smrbench_protocol::host::{Counts, Decision, Node, Notes, Outgoing};

use crate::replica::detector::{Detector, Heartbeat};
use crate::replica::journal::{Input, Journal};
use crate::replica::store::{KeyOrder, Store, Values};
use crate::replica::transfer::Transfer;
use crate::result::measurement::ReplicaStats;
use crate::spec::{Mode, Timeouts, Topology};
use crate::voting::{Answer, Speculation, Submission};
use crate::{Command, Config, ProcessId, Protocol, RequestId, Site, View};

pub use applying::{DAMAGED_WRITES, UNREPLICATED_WRITES};
pub use durable::DISK_BUGS;
pub use journal::Released;
pub use mail::{Envelope, Letter};
pub use transfer::{STATE_TAKEN, TRANSFER_COUNTERS};

/// The time between two ticks on a wide-area network. The Tempo paper flushes its sockets as often.
pub const TICK_US: u64 = 5_000;

/// A tick short enough that what waits for it adds a tenth to the shortest round trip, on average.
pub fn default_tick_us(topology: &Topology, mode: Mode) -> u64 {
    let pairs = (0..topology.sites).flat_map(|a| (0..a).map(move |b| (a, b)));
    let shortest_us = pairs.map(|(a, b)| topology.round_trip_us(a, b)).min().unwrap_or(0);
    // Each tick wakes a real process.
    (shortest_us / 5).clamp(if mode == Mode::Sim { 100 } else { 250 }, TICK_US)
}

/// The counter of the times that a replica came to follow another site.
pub const LEADER_CHANGES: &str = "leader.changes";

/// A request that a replica applied, with the last writer of each of its keys there.
pub type Application = (RequestId, SmallVec<[RequestId; 2]>);

/// How one replica stands.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct ReplicaStatus {
    /// Client requests applied.
    pub executed: u64,
    /// The site that it follows.
    pub leader: Option<Site>,
    /// The per-command records that it holds, once the load has ended and it awaits no state.
    pub retained: Option<u64>,
}

pub struct Replica<P: Protocol> {
    node: Node<P>,
    detector: Detector,
    store: Store,
    speculation: Speculation,
    /// Each with the region of its client.
    replies: VecDeque<(u8, Answer)>,
    /// Executed commands that answer no client here, and wait for the next that does or for a tick.
    unapplied: usize,
    applications: Option<Vec<Application>>,
    /// The last leader, and whether the protocol has ever named its own.
    followed: (Site, bool),
    /// Whether the warm-up has ended.
    is_warm: bool,
    /// Only with a disk.
    journal: Option<Box<Journal>>,
    /// Only while it is returning.
    transfer: Option<Box<Transfer>>,
}

impl<P: Protocol> Replica<P> {
    pub fn new(config: Config, timeouts: Timeouts, values: Values) -> Self {
        let store = Store::new(config.id.shard, config.shards, values);
        Self::around(Node::new(config), timeouts, store)
    }

    fn around(node: Node<P>, timeouts: Timeouts, store: Store) -> Self {
        let config = node.context().config();
        let mut detector = Detector::new(config, timeouts);
        if config.has_disk && P::describe().transfers {
            detector.allow_returns();
        }
        Self {
            detector,
            store,
            speculation: Speculation::default(),
            followed: (config.succession[0], false),
            node,
            is_warm: false,
            journal: None,
            transfer: None,
            replies: VecDeque::new(),
            unapplied: 0,
            applications: None,
        }
    }

    #[inline]
    pub fn submit(&mut self, now_us: u64, command: Command) {
        self.node.output_mut().counts.messages += 1;
        let address = command.address();
        self.node.submit(now_us, command);
        self.apply_executed(Some(address));
    }

    #[inline(always)]
    pub fn handle_submission(&mut self, now_us: u64, submission: Submission) {
        if let Some(journal) = self.journal.as_mut().filter(|_| self.detector.is_member()) {
            journal.record_submission(now_us, &submission);
        }
        self.take_submission(now_us, submission);
    }

    #[inline(always)]
    fn take_submission(&mut self, now_us: u64, submission: Submission) {
        if !self.detector.is_member() {
            return self.turn_away(submission.command.region());
        }
        let (serial, command) = (submission.serial(), submission.command);
        let Some(serial) = serial.filter(|_| P::CLIENTS_TAKE_PART) else {
            return self.submit(now_us, command);
        };
        self.node.output_mut().counts.messages += 1;
        self.node.step(now_us, |protocol, ctx| protocol.submit_direct(serial, command, ctx));
        self.apply_executed(None);
    }

    /// `from` must be a process of this run.
    pub fn handle(&mut self, now_us: u64, from: ProcessId, message: P::Message) {
        self.handle_made(now_us, from, || message);
    }

    /// See [`Node::handle_made`].
    #[inline(always)]
    pub fn handle_made(&mut self, now_us: u64, from: ProcessId, make: impl FnOnce() -> P::Message) {
        if self.admits(now_us, from) {
            self.node.handle_made(now_us, from, make);
            self.apply_executed(None);
        } else {
            drop(make());
        }
    }

    /// Call after the inputs that were waiting together. A tick and a wake end their own turn.
    #[inline(always)]
    pub fn end_turn(&mut self) {
        if !self.detector.is_member() {
            return;
        }
        if let Some(journal) = &mut self.journal {
            journal.record(&Input::EndTurn);
        }
        let executed = self.node.output().executed.len();
        self.node.end_turn();
        if !self.node.output().remote_reads.is_empty() {
            self.carry_out_remote_reads();
        } else if self.node.output().executed.len() > executed {
            self.apply_executed(None);
        }
    }

    /// Counts a message, unless its sender is fenced or this replica has stopped.
    #[inline(always)]
    fn admits(&mut self, now_us: u64, from: ProcessId) -> bool {
        let is_admitted = self.detector.heard(now_us, from);
        self.node.output_mut().counts.messages += u64::from(is_admitted);
        is_admitted
    }

    pub fn handle_heartbeat(&mut self, now_us: u64, from: ProcessId, heartbeat: &Heartbeat) {
        self.detector.handle_heartbeat(now_us, from, heartbeat);
    }

    /// Returns a heartbeat when one is due. It goes to every other process, fenced ones too.
    pub fn tick(&mut self, now_us: u64) -> Option<Heartbeat> {
        if self.detector.stopped() {
            return None;
        }
        let mut heartbeat = self.detector.tick(now_us);
        let (has_reviewed, standings) = (heartbeat.is_some(), self.detector.standings());
        if let Some(journal) = self.journal.as_mut().filter(|_| has_reviewed) {
            heartbeat.take_if(|_| !journal.has_synced_standings(standings));
        }
        if !self.detector.is_member() {
            self.ask_for_state(now_us);
            return heartbeat;
        }
        if has_reviewed {
            self.follow_detector(now_us);
        }
        self.record(now_us, || Input::Tick);
        self.node.tick(now_us);
        self.end_turn();
        self.speculate(None);
        self.apply_all(None);
        if heartbeat.is_some() || self.view().ever_suspected() {
            self.count_a_change_of_leader();
        }
        heartbeat
    }

    fn follow_detector(&mut self, now_us: u64) {
        if self.detector.view() != self.view() {
            let view = self.detector.view().clone();
            self.record(now_us, || Input::View(view.clone()));
            self.node.set_view(now_us, &view);
        }
        if let Some(nearest) = self.detector.nearest().map(Vec::from) {
            self.set_nearest(now_us, &nearest);
        }
    }

    fn set_nearest(&mut self, now_us: u64, nearest: &[Site]) {
        self.record(now_us, || Input::Nearest(nearest.into()));
        self.node.set_nearest(now_us, nearest);
    }

    /// During an election a protocol may name no leader, which is no change yet.
    fn count_a_change_of_leader(&mut self) {
        let ((last, has_named), names) =
            (self.followed, Protocol::leader(self.protocol()).is_some());
        if names || !has_named {
            self.followed = (self.leader(), names);
            if self.followed.0 != last {
                self.node.output_mut().counts.add(LEADER_CHANGES, 1);
            }
        }
    }

    /// When [`Self::wake`] is next due, or a time that never comes.
    #[inline]
    pub fn wake_us(&self) -> u64 {
        if self.detector.is_member() { self.node.wake_us() } else { u64::MAX }
    }

    /// [`Self::wake_us`], if it has moved forward since the last call.
    #[inline]
    pub fn take_new_wake_us(&mut self) -> Option<u64> {
        std::mem::take(&mut self.node.output_mut().has_new_wake).then(|| self.wake_us())
    }

    /// Wakes the protocol if it is time. A tick does so too.
    pub fn wake(&mut self, now_us: u64) {
        if self.detector.is_member() {
            self.record(now_us, || Input::Wake);
            self.node.wake(now_us);
            self.end_turn();
            self.apply_executed(None);
        }
    }

    /// Ranks the sites as given until the next heartbeat, for `verify`.
    pub fn misrank(&mut self, now_us: u64, nearest: &[Site]) {
        if self.detector.is_member() {
            self.set_nearest(now_us, nearest);
            self.apply_executed(None);
        }
    }

    /// Whether the others have excluded this replica for good. It then ignores all input.
    pub fn stopped(&self) -> bool {
        self.detector.stopped()
    }

    pub fn detector(&mut self) -> &mut Detector {
        &mut self.detector
    }

    pub fn view(&self) -> &View {
        self.node.context().view()
    }

    /// The site that leads this replica's shard, as far as it knows.
    pub fn leader(&self) -> Site {
        let named = Protocol::leader(self.protocol());
        let exists = |site: &Site| usize::from(*site) < self.node.context().config().replicas;
        named.filter(exists).unwrap_or_else(|| self.node.context().leader())
    }

    /// For the controller of the run. Records are counted only once it `is_draining`.
    pub fn status(&self, is_draining: bool) -> ReplicaStatus {
        ReplicaStatus {
            executed: self.counts().in_store(),
            leader: Some(self.leader()),
            retained: (is_draining && self.transfer.is_none())
                .then(|| self.protocol().retained() as u64),
        }
    }

    pub fn protocol(&self) -> &P {
        &self.node.protocol
    }

    /// Leaves the warm-up out of the fast-path share.
    pub fn end_warmup(&mut self) {
        if !std::mem::replace(&mut self.is_warm, true) {
            self.journal.iter_mut().for_each(|journal| journal.record(&Input::EndWarmup));
            self.node.output_mut().counts.fast_path = 0;
            self.node.output_mut().counts.slow_path = 0;
        }
    }

    #[inline]
    pub fn id(&self) -> ProcessId {
        self.node.context().id()
    }

    #[inline]
    pub fn counts(&self) -> &Counts {
        &self.node.output().counts
    }

    pub fn final_stats(&self) -> ReplicaStats {
        let Counts { fast_path, slow_path, keys, messages, work, counters, .. } =
            self.counts().clone();
        ReplicaStats {
            fast_path,
            slow_path,
            executed: self.counts().in_store(),
            keys,
            messages,
            work,
            counters,
            retained: self.protocol().retained() as u64,
            stuck: match self.transfer {
                Some(_) => Some("it was given up, and waits for another replica's state".into()),
                None => self.protocol().stuck(),
            },
            fenced_us: self.detector.fenced_us().into(),
            ..ReplicaStats::new(self.id())
        }
    }

    pub fn key_orders(&self) -> Vec<KeyOrder> {
        self.store.key_orders()
    }

    /// Starts keeping every decision and application, for `verify` to compare.
    pub fn keep_audit(&mut self) {
        self.node.keep_decisions();
        self.applications.get_or_insert_default();
    }

    /// What it has noted since the first call, which starts that.
    pub fn notes(&mut self) -> &mut Notes {
        self.node.output_mut().notes.get_or_insert_default()
    }

    pub fn drain_decisions(&mut self) -> impl Iterator<Item = Decision> {
        self.node.drain_decisions()
    }

    pub fn drain_applications(&mut self) -> impl Iterator<Item = Application> {
        self.applications.iter_mut().flat_map(|applications| applications.drain(..))
    }
}
