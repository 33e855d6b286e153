//! Egalitarian Paxos, from "There Is More Consensus in Egalitarian Parliaments" (SOSP 2013), in
//! the corrected form EPaxos*.
//!
//! A coordinator proposes a command with the conflicts that it knows. It commits at once if a fast
//! quorum of ⌊3r/4⌋ replicas knows of no others, and after a round of Paxos on their union if not.
//! Commands execute in the order of the dependency graph.
//!
//! With three replicas the fast quorum is a *pair*: the coordinator and one *partner*. Whatever the
//! partner answers is then committed, since recovery finds that answer there.
//!
//! `commit.rs`, `recovery.rs` and `validation.rs` hold the handlers, and `queueing.rs` and
//! `standing.rs` those of timestamp-ordered queueing. `Accept`, `Commit` and execution are in
//! `smrbench_common::consensus`. The *responders* are the replicas that answer a `PreAccept`.
//! A *witness* against a command is a conflicting one, where neither is known to depend on the other.

mod bugs;
mod by_key;
mod commit;
mod message;
mod queueing;
mod record;
mod recovery;
mod standing;
mod validation;
mod variant;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
use smrbench_common::Dot;
use smrbench_protocol::support::cache::Lead;
use smrbench_protocol::{Command, Config, Description, ProcessId, Protocol, SiteSet};

use by_key::ByKey;
use message::Ctx;
#[doc(hidden)]
pub use message::Message;
use message::Message::*;
use queueing::Queue;
use record::{Log, quorums};

/// One replica of EPaxos.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct EPaxos {
    log: Log,
    submitted: u64,
    /// How many replicas a fast quorum leaves out: the paper's e.
    outside_fast: usize,
    /// Whether a fast quorum is the coordinator and one partner.
    pair: bool,
    thrifty: bool,
    /// The nearest unsuspected fast quorum, or without thrift all the unsuspected. `None` if they
    /// are too few for the fast path.
    responders: Option<SiteSet>,
    queue: Option<Queue>,
    /// For each witness, the commands whose recovery waits here for it.
    watched: FxHashMap<Dot, Vec<Dot>>,
    by_key: ByKey,
}

impl Protocol for EPaxos {
    type Message = Message;

    fn describe() -> Description {
        let summary = "leaderless; orders commands by a dependency graph, fast if replies agree";
        Description::new("epaxos", "EPaxos", summary)
            .with_options(variant::options())
            .with_branches(&[
                "propose.widened",
                "recovery.accepted",
                "recovery.from-partner",
                "recovery.coordinator-answered",
                "recovery.too-few-votes",
                "recovery.validated",
                "witness.committed",
                "witness.coordinator-absent",
                "recovery.wait",
                "witness.committed-later",
                "wait.clear",
                "witness.waiting",
                "queue.own-first",
                "late.accepted",
                "late.coordinator",
                "recovery.decided",
                "recovery.refused",
                "resend.payload",
                "resubmitted",
            ])
            .with_rare_branches(&["witness.committed-later", "witness.waiting"])
            .with_restarts(&[
                "id",
                "report",
                "fast-decision",
                "accepted-value",
                "ballot",
                "validation",
                "executions",
            ])
            .with_binding_messages(&[
                "PreAccept",
                "PreAcceptOk",
                "EnqueueOk",
                "RecoverOk",
                "ValidateOk",
                "AcceptOk",
                "Executed",
            ])
            .with_transfers()
            .with_seeded_bugs(bugs::NAMES)
    }

    fn new(config: &Config) -> Self {
        let fast = Self::quorum(config.replicas, config.f);
        let quorums = bugs::shrink(quorums(config.replicas, config.f), config);
        let thrifty = variant::is_thrifty(config);
        let responders = if thrifty { quorums.fast.max(quorums.slow) } else { config.replicas };
        Self {
            log: Log::new(config, quorums),
            submitted: 0,
            outside_fast: config.replicas - fast,
            pair: variant::is_pair(config),
            thrifty,
            responders: Some(config.nearest.iter().copied().take(responders).collect()),
            queue: Queue::new(config),
            watched: FxHashMap::default(),
            by_key: ByKey::default(),
        }
    }

    fn submit(&mut self, command: Command, ctx: &mut Ctx) {
        self.start(command, ctx);
    }

    fn handle(&mut self, from: ProcessId, mut message: Message, ctx: &mut Ctx) {
        let from = from.site;
        bugs::tamper(from, &mut message, &mut self.log, ctx.config());
        match message {
            PreAccept { dot, command, deps, responders } => {
                self.handle_pre_accept(from, dot, command, deps, responders, ctx);
            }
            PreAcceptOk { dot, added } => self.handle_pre_accept_ok(from, dot, added, ctx),
            Enqueue { dot, command, past, stamp } => {
                self.handle_enqueue(dot, command, past, stamp, ctx);
            }
            EnqueueOk { dot, deps } => self.handle_enqueue_ok(from, dot, &deps, ctx),
            Recover { dot, ballot, needs_command } => {
                self.handle_recover(from, dot, ballot, needs_command, ctx);
            }
            RecoverOk { dot, ballot, report, command } => {
                self.log.learn(dot, command);
                self.handle_recover_ok(from, dot, ballot, *report, ctx);
            }
            Validate { dot, ballot, command, deps } => {
                self.handle_validate(from, dot, ballot, command, deps, ctx);
            }
            ValidateOk { dot, ballot, witnesses } => {
                self.handle_validate_ok(from, dot, ballot, *witnesses, ctx);
            }
            Waiting { dot } => self.handle_waiting(dot, ctx),
            Stands(standing) => self.handle_standing(*standing, ctx),
            NotFast { dot } => self.handle_not_fast(dot, ctx),
            Consensus(message) => {
                let event = self.log.handle(from, message, ctx);
                self.follow(event, ctx);
            }
        }
        self.log.execute_ready(ctx);
    }

    fn wake(&mut self, ctx: &mut Ctx) {
        self.release_due(ctx);
    }

    #[inline(always)]
    fn command_in(message: &Message) -> Option<&Command> {
        match message {
            PreAccept { command, .. } | Enqueue { command, .. } => Some(command),
            _ => None,
        }
    }

    #[inline(always)]
    fn look_ahead(&self, command: &Command, lead: Lead) {
        self.log.look_ahead(command, lead);
    }

    fn tick(&mut self, ctx: &mut Ctx) {
        self.log.collect(ctx);
        self.by_key.clear_every(ctx.config().retry_us, ctx.now_us());
        self.scan(ctx);
    }

    fn view_changed(&mut self, ctx: &mut Ctx) {
        let nearest = ctx.nearest_quorum(self.log.quorums.fast.max(self.log.quorums.slow));
        let unsuspected = ctx.config().all_sites() - ctx.suspected();
        self.responders = nearest.map(|nearest| if self.thrifty { nearest } else { unsuspected });
        self.log.timer.expire();
        self.scan(ctx);
    }

    smrbench_protocol::saved_by_serde!();

    fn catch_up(&mut self, donor: Self, ctx: &mut Ctx) {
        (self.watched, self.by_key) = Default::default();
        for dot in self.log.catch_up(&donor.log, ctx) {
            self.recover(dot, ctx);
        }
        self.log.execute_ready(ctx);
    }

    fn retained(&self) -> usize {
        let queued = self.queue.as_ref().map_or(0, |queue| queue.buffer.held());
        self.log.retained() + self.watched.len() + queued
    }

    fn stuck(&self) -> Option<String> {
        self.log.stuck(record::describe)
    }

    fn quorum(replicas: usize, f: usize) -> usize {
        quorums(replicas, f).fast
    }

    fn latency_us(config: &Config) -> Option<u64> {
        queueing::latency_us(config)
    }

    fn variant(config: &Config) -> String {
        variant::name(config)
    }
}
