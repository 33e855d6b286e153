//! Accord, as in the TLA+ specification of "Accord: Fast Geo-Distributed Transactions in Apache
//! Cassandra". Each handler names the specification's action, and the lines of the paper's
//! pseudocode that the specification gives for it.
//!
//! | Word | Meaning |
//! |---|---|
//! | origin | The replica that took a command from its client |
//! | coordinator | The replica that votes first in a shard. The origin is its own shard's. |
//! | `t0`, `t` | A command's initial timestamp, and its final one |
//! | vote | The timestamp that a replica answers to `PreAccept` |
//! | `dep`, `extra` | The specification's `dep` and `depPlus`. A command's *members* are in either. |
//! | decided | Committed at some ballot, so that `t` is final. `dep` is final only once it is stable. |
//! | ready | Stable, with every member decided, and executed if its `t` is lower |
//! | supersedes | Lacks a command in `dep`, in a way that proves that the command was not fast |
//! | rival | Lacks it too and has a higher `t0`, but is not yet accepted |
//! | driver | The owner of a command's highest ballot, or at ballot 0 its origin |
//! | orphaned | Left to a suspected driver or coordinator |

mod accept;
mod ballot;
mod bugs;
mod execution;
mod index;
mod liveness;
mod message;
mod pending;
mod pre_accept;
mod quorums;
mod record;
mod records;
mod recovery;
mod reorder;
mod rules;
mod timestamp;
mod transaction;
mod transfer;
mod value;
mod wait;

use std::collections::VecDeque;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;
use smrbench_common::{Dot, Ledger, RecoveryTimer};
use smrbench_protocol::support::cache::Lead;
use smrbench_protocol::{Command, Config, Description, ProcessId, Protocol, SiteSet};

use index::Index;
use message::Context;
#[doc(hidden)]
pub use message::Message;
use quorums::Quorums;
use record::{Phase, Record, Wait};
use reorder::Reorder;
use timestamp::Clock;

/// One replica of one shard of Accord.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Accord {
    quorums: Quorums,
    clock: Clock,
    /// By shard, how many commands this replica has sent there.
    submitted: Vec<u64>,
    records: Ledger<Record>,
    index: Index,
    reorder: Option<Reorder>,
    /// The origin's `Accept` or `Commit`, where it has overtaken the payload.
    early: FxHashMap<Dot, Message>,
    /// Stable commands, by the id that keeps each from being ready.
    blocked: FxHashMap<Dot, SmallVec<[Dot; 2]>>,
    /// Stable commands that may have become ready.
    unblocked: VecDeque<Dot>,
    /// By shard, the `Ready`s still owed to its replicas at other sites.
    unsent_ready: Vec<Vec<Dot>>,
    /// By shard, the replicas that were excluded in the last view.
    excluded: Vec<SiteSet>,
    waits: Vec<Wait>,
    /// By origin, a count up to which all commands are stable here.
    stable_up_to: Vec<u64>,
    timer: RecoveryTimer,
}

impl Protocol for Accord {
    type Message = Message;

    fn describe() -> Description {
        let summary = "leaderless; agrees on a timestamp from the clock, and on dependencies";
        Description::new("accord", "Accord", summary)
            .with_shards()
            .with_option(reorder::option())
            .with_branches(&[
                "medium-path",
                "held-for-payload",
                "recovery.refused",
                "resubmitted",
                "noop-from-collected",
                "recovery.start",
                "recovery.stable",
                "recovery.committed",
                "recovery.accepted",
                "recovery.fast-accepted",
                "recovery.coordinator-answered",
                "recovery.too-few-votes",
                "recovery.rival",
                "recovery.superseded",
                "recovery.wait",
                "wait.for-rival",
                "wait.superseded",
                "wait.clear",
                "wait.late-answer",
                "wait.restart",
                "bare.payload-found",
                "bare.noop",
            ])
            .with_rare_branches(&["wait.restart", "wait.superseded"])
            .with_restarts(&[
                "id",
                "vote",
                "fast-decision",
                "accepted-value",
                "commit",
                "ballot",
                "executions",
            ])
            .with_binding_messages(&[
                "PreAcceptOk",
                "FastAcceptOk",
                "AcceptOk",
                "CommitOk",
                "RecoverOk",
                "NoPayload",
                "AwaitOk",
                "Executed",
            ])
            .with_transfers()
            .with_seeded_bugs(bugs::NAMES)
    }

    fn new(config: &Config) -> Self {
        let quorums = if reorder::is_on(config) { Quorums::unprivileged } else { Quorums::new };
        Self {
            quorums: bugs::shrink(quorums(config.replicas, config.f), config),
            clock: Clock::new(config.id),
            submitted: vec![0; config.shards],
            records: Ledger::new(config),
            index: Index::new(config),
            reorder: Reorder::new(config),
            early: FxHashMap::default(),
            blocked: FxHashMap::default(),
            unblocked: VecDeque::new(),
            unsent_ready: vec![Vec::new(); config.shards],
            excluded: vec![SiteSet::EMPTY; config.shards],
            waits: Vec::new(),
            stable_up_to: vec![0; config.replicas * config.shards],
            timer: RecoveryTimer::default(),
        }
    }

    fn submit(&mut self, command: Command, ctx: &mut Context) {
        self.start(command, ctx);
    }

    #[inline]
    fn handle(&mut self, from: ProcessId, mut message: Message, ctx: &mut Context) {
        bugs::tamper(&mut message, &mut self.records, ctx.config());
        match message {
            Message::Submit { dot, transaction } => self.handle_submit(dot, transaction, ctx),
            Message::PreAccept { dot, transaction, d0, vote } => {
                self.handle_pre_accept(dot, transaction, d0, vote, ctx)
            }
            Message::PreAcceptOk { dot, vote, deps } => {
                self.handle_pre_accept_ok(from, dot, vote, &deps, ctx)
            }
            Message::FastAccept { dot, value } => self.handle_fast_accept(from, dot, value, ctx),
            Message::FastAcceptOk { dot } => self.handle_fast_accept_ok(from, dot, ctx),
            Message::Accept { dot, ballot, value, transaction } => {
                self.handle_accept(from, dot, ballot, value, transaction, ctx)
            }
            Message::AcceptOk { dot, ballot, deps } => {
                self.handle_accept_ok(from, dot, ballot, &deps, ctx)
            }
            Message::Commit { dot, ballot, value, transaction } => {
                self.handle_commit(from, dot, ballot, value, transaction, ctx)
            }
            Message::CommitOk { dot, ballot } => self.handle_commit_ok(from, dot, ballot, ctx),
            Message::Stable { dot, value, extra, transaction } => {
                self.handle_stable(from, dot, value, extra, transaction, ctx)
            }
            Message::Ready { dots } => {
                dots.iter().for_each(|&dot| self.handle_ready(from, dot, ctx))
            }
            Message::Recover { dot, ballot, transaction } => {
                self.handle_recover(from, dot, ballot, transaction, ctx)
            }
            Message::RecoverOk { dot, ballot, report } => {
                self.handle_recover_ok(from, dot, ballot, *report, ctx)
            }
            Message::BareRecover { dot, ballot } => {
                self.handle_bare_recover(from, dot, ballot, ctx)
            }
            Message::NoPayload { dot, ballot } => self.handle_no_payload(from, dot, ballot, ctx),
            Message::Payload { dot, transaction } => self.handle_payload(dot, transaction, ctx),
            Message::Await { dot, ballot, transaction, set } => {
                self.handle_await(from, dot, ballot, transaction, *set, ctx)
            }
            Message::AwaitOk { dot, ballot, superseded } => {
                self.handle_await_ok(from, dot, ballot, superseded, ctx)
            }
            Message::Refuse { dot, ballot } => self.handle_refuse(dot, ballot, ctx),
            Message::Query { dot, asker, ballot, lacks_payload, transaction } => {
                self.learn_boxed(dot, transaction, ctx);
                self.handle_query((from, asker), dot, ballot, lacks_payload, ctx)
            }
            Message::Collected { dot } => self.handle_collected(dot, ctx),
            Message::Executed(executed) => self.records.handle_executed(from.site, &executed),
            Message::Returned => self.handle_returned(from, ctx),
            Message::ReadyRequest { dots } => self.handle_ready_request(from, &dots, ctx),
        }
        self.check_unblocked(ctx);
    }

    fn wake(&mut self, ctx: &mut Context) {
        self.cast_due_votes(ctx);
    }

    #[inline(always)]
    fn command_in(message: &Message) -> Option<&Command> {
        match message {
            Message::Submit { transaction, .. } | Message::PreAccept { transaction, .. } => {
                Some(&transaction.command)
            }
            _ => None,
        }
    }

    #[inline(always)]
    fn look_ahead(&self, command: &Command, lead: Lead) {
        self.index.keys.look_ahead(command, lead);
    }

    fn tick(&mut self, ctx: &mut Context) {
        self.send_owed_readies(ctx);
        self.review_waits(ctx);
        self.records.collect(ctx, Message::Executed);
        self.scan(ctx);
    }

    fn view_changed(&mut self, ctx: &mut Context) {
        self.release_from_excluded(ctx);
        self.timer.expire();
        self.scan(ctx);
    }

    smrbench_protocol::saved_by_serde!();

    fn catch_up(&mut self, donor: Self, ctx: &mut Context) {
        self.take_state(&donor, ctx);
    }

    fn retained(&self) -> usize {
        let votes = self.reorder.as_ref().map_or(0, |reorder| reorder.buffer.held());
        self.records.held() + votes + self.early.len() + self.blocked.len() + self.waits.len()
    }

    fn stuck(&self) -> Option<String> {
        let (dot, record) = self
            .records
            .unexecuted()
            .min_by_key(|(_, record)| (record.is_complete(), record.phase, record.value.t))?;
        let awaited = match record.phase {
            _ if !record.is_known() => "its payload".into(),
            Phase::Stable => format!("{:?}", self.blocker(record)?),
            Phase::Ready | Phase::Executed => "Ready from another shard".into(),
            phase => format!("{:?}, and is {phase:?} at {:?}", record.driver(dot), record.bal),
        };
        Some(format!("command {dot:?} waits for {awaited}"))
    }

    fn quorum(replicas: usize, f: usize) -> usize {
        Quorums::new(replicas, f).fast
    }

    fn latency_us(config: &Config) -> Option<u64> {
        reorder::is_on(config).then(|| reorder::latency_us(config))
    }

    fn variant(config: &Config) -> String {
        String::from(match reorder::is_on(config) {
            true => "reorder buffer, medium path, no privileged coordinator",
            false => "privileged coordinator, medium path, no reorder buffer",
        })
    }
}
