//! The medium and slow paths, which recovery takes too, and `Stable`, with which all paths end.

use smrbench_common::Dot;
use smrbench_common::graph::Deps;
use smrbench_protocol::ProcessId;

use crate::Accord;
use crate::ballot::Ballot;
use crate::message::{Attached, Context, Message, broadcast};
use crate::quorums::ShardAnswers;
use crate::record::{Phase, Round};
use crate::value::{Sets, Value};

impl Accord {
    /// Starts the `Accept` round at `bal`, which this replica must own.
    pub(crate) fn propose(&mut self, dot: Dot, value: Value, ctx: &mut Context) {
        let Some(record) = self.records.get_mut(dot) else { return };
        broadcast(dot, record.transaction.as_ref(), ctx, |dot| {
            let (ballot, transaction) = (record.bal, record.attached());
            Message::Accept { dot, ballot, value: value.clone(), transaction }
        });
        record.enter(Round::Accept {
            value,
            answered: ShardAnswers::new(record.shards(ctx.shard())),
        });
    }

    /// `HandleAccept`, lines 32-37. Unlike there, a replica that has not voted accepts at ballot 0.
    pub(crate) fn handle_accept(
        &mut self,
        from: ProcessId,
        dot: Dot,
        ballot: Ballot,
        value: Value,
        transaction: Attached,
        ctx: &mut Context,
    ) {
        let Some(theirs) = self.admit(from, dot, ballot, transaction.map(|t| *t), ctx) else {
            return;
        };
        let Some(record) = self.records.get_mut(dot) else { return };
        if record.phase == Phase::Committed && record.abal == ballot {
            return;
        }
        let deps = match &record.transaction {
            _ if value.is_noop() => Deps::default(),
            Some(transaction) => {
                self.index.raise(dot, transaction, value.t);
                self.index.below(transaction, value.t)
            }
            None => {
                let accept = Message::Accept { dot, ballot, value, transaction: None };
                self.early.entry(dot).or_insert(accept);
                return;
            }
        };
        (record.phase, record.abal, record.value) = (Phase::Accepted, ballot, value);
        ctx.persist("accepted-value");
        ctx.send(from, Message::AcceptOk { dot: theirs, ballot, deps });
    }

    /// `HandleAcceptOK`, lines 38-41. At `t0` the answers' sets become `extra`, and no third round
    /// is needed. Above it they join `dep`, which `Commit` must then fix for every later ballot.
    pub(crate) fn handle_accept_ok(
        &mut self,
        from: ProcessId,
        dot: Dot,
        ballot: Ballot,
        deps: &Deps,
        ctx: &mut Context,
    ) {
        let Some(record) = self.records.get_mut(dot) else { return };
        let t0 = record.transaction.as_ref().map(|transaction| transaction.t0);
        let Some(Round::Accept { value, answered }) = record.round_at(ballot) else { return };
        answered.add(from, deps);
        if !answered.has(self.quorums.slow) {
            return;
        }
        if value.is_noop() {
            self.make_stable(dot, Value::noop(), None, ctx);
        } else if Some(value.t) == t0 {
            let (value, extra) = (value.clone(), Sets::of(answered.sets().cloned()));
            self.make_stable(dot, value, Some(Box::new(extra)), ctx);
        } else {
            let sets = answered.sets().enumerate().map(|(rank, more)| {
                value.dep.get(rank).map_or_else(|| more.clone(), |dep| Sets::union(more, dep))
            });
            let value = Value { t: value.t, dep: Sets::of(sets) };
            self.commit(dot, value, ctx);
        }
    }

    /// Starts the `Commit` round at `bal`, which this replica must own.
    pub(crate) fn commit(&mut self, dot: Dot, value: Value, ctx: &mut Context) {
        let Some(record) = self.records.get_mut(dot) else { return };
        broadcast(dot, record.transaction.as_ref(), ctx, |dot| {
            let (ballot, transaction) = (record.bal, record.attached());
            Message::Commit { dot, ballot, value: value.clone(), transaction }
        });
        record.enter(Round::Commit {
            value,
            answered: ShardAnswers::new(record.shards(ctx.shard())),
        });
    }

    /// `HandleCommit`, lines 42-47, for the slow path. Unlike there, it joins a higher ballot.
    pub(crate) fn handle_commit(
        &mut self,
        from: ProcessId,
        dot: Dot,
        ballot: Ballot,
        value: Value,
        transaction: Attached,
        ctx: &mut Context,
    ) {
        ctx.decide(dot.as_u64(), &value.t);
        let Some(theirs) = self.admit(from, dot, ballot, transaction.map(|t| *t), ctx) else {
            return;
        };
        let Some(record) = self.records.get_mut(dot) else { return };
        if record.transaction.is_none() {
            self.early.insert(dot, Message::Commit { dot, ballot, value, transaction: None });
            return;
        }
        (record.phase, record.abal, record.value) = (Phase::Committed, ballot, value);
        self.decide(dot);
        ctx.persist("commit");
        ctx.send(from, Message::CommitOk { dot: theirs, ballot });
    }

    /// Handles the origin's `Accept` or `Commit` that waited for the payload.
    pub(crate) fn handle_early(&mut self, dot: Dot, ctx: &mut Context) {
        let Some(message) = self.early.remove(&dot) else { return };
        ctx.count("held-for-payload");
        match message {
            Message::Accept { ballot, value, .. } => {
                self.handle_accept(dot.origin(), dot, ballot, value, None, ctx)
            }
            Message::Commit { ballot, value, .. } => {
                self.handle_commit(dot.origin(), dot, ballot, value, None, ctx)
            }
            _ => {}
        }
    }

    /// `HandleCommitOK`, lines 51-53.
    pub(crate) fn handle_commit_ok(
        &mut self,
        from: ProcessId,
        dot: Dot,
        ballot: Ballot,
        ctx: &mut Context,
    ) {
        let round = self.records.get_mut(dot).and_then(|record| record.round_at(ballot));
        let Some(Round::Commit { value, answered }) = round else { return };
        answered.add(from, &Deps::default());
        if answered.has(self.quorums.slow) {
            let value = value.clone();
            self.make_stable(dot, value, None, ctx);
        }
    }

    /// Ends this replica's round, and tells everyone.
    #[inline]
    pub(crate) fn make_stable(
        &mut self,
        dot: Dot,
        value: Value,
        extra: Option<Box<Sets>>,
        ctx: &mut Context,
    ) {
        let Some(record) = self.records.get_mut(dot) else { return };
        record.round = None;
        broadcast(dot, record.transaction.as_ref(), ctx, |dot| {
            let (value, extra) = (value.clone(), extra.clone());
            Message::Stable { dot, value, extra, transaction: record.attached() }
        });
    }

    /// `HandleStable`, lines 48-50. There it is a bare notice, bound to the ballot of a `Commit`.
    /// Here it carries the value and is final at any ballot, so it also answers every request.
    #[inline]
    pub(crate) fn handle_stable(
        &mut self,
        from: ProcessId,
        dot: Dot,
        value: Value,
        extra: Option<Box<Sets>>,
        transaction: Attached,
        ctx: &mut Context,
    ) {
        ctx.decide(dot.as_u64(), &value.t);
        self.learn_boxed(dot, transaction, ctx);
        let Some(record) = self.mention(dot, ctx).filter(|record| record.phase < Phase::Stable)
        else {
            return;
        };
        let was_recovering = record.round.take().is_some() && record.bal != Ballot::ZERO;
        (record.phase, record.value, record.extra) = (Phase::Stable, value, extra);
        record.stable_us = ctx.now_us();
        let is_noop = record.value.is_noop();
        if was_recovering {
            ctx.count("recovery.stable");
        }
        // A no-op may be chosen in one shard, and only the origin is sure to know of the others.
        if was_recovering || (is_noop && dot.origin() == ctx.id() && from != ctx.id()) {
            let (value, extra) = (record.value.clone(), record.extra.clone());
            self.make_stable(dot, value, extra, ctx);
        }
        if !self.early.is_empty() {
            self.early.remove(&dot);
        }
        if is_noop {
            self.skip_noop(dot, ctx);
        } else {
            self.decide(dot);
            self.check_ready(dot, ctx);
        }
    }
}
