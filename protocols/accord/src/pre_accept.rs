//! The first round, and the fast path.

use smrbench_common::Dot;
use smrbench_common::graph::Deps;
use smrbench_protocol::{Command, Path, ProcessId};

use crate::Accord;
use crate::ballot::Ballot;
use crate::message::{Context, Message};
use crate::quorums::ShardAnswers;
use crate::record::{Phase, Round};
use crate::timestamp::Timestamp;
use crate::transaction::Transaction;
use crate::value::{Sets, Value};

impl Accord {
    /// `Submit`, lines 1-5. Another shard's coordinator is its nearest unsuspected replica.
    #[inline]
    pub(crate) fn start(&mut self, command: Command, ctx: &mut Context) {
        let t0 = self.clock.issue(ctx.now_us(), Timestamp::ZERO);
        let Some((dot, transaction)) = Transaction::new(command, t0, &mut self.submitted, ctx)
        else {
            return;
        };
        ctx.persist("id");
        let shards = transaction.shards();
        if let Some(record) = self.mention(dot, ctx) {
            let (for_t0, against) = (ShardAnswers::new(shards), ShardAnswers::new(shards));
            record.enter(Round::PreAccept { for_t0, against, highest: t0 });
        }
        if self.reorder.is_some() {
            return self.ask_all(dot, &transaction, ctx);
        }
        for shard in shards.without(ctx.shard()).iter() {
            let (to, dot) = (transaction.coordinator(shard, dot), transaction.dot_at(shard, dot));
            ctx.send(to, Message::Submit { dot, transaction: transaction.clone() });
        }
        self.handle_submit(dot, transaction, ctx);
    }

    /// `HandleSubmit`, lines 6-7. Unlike there, `PreAccept` carries the coordinator's vote.
    #[inline]
    pub(crate) fn handle_submit(&mut self, dot: Dot, transaction: Transaction, ctx: &mut Context) {
        if let Some(Value { t: vote, dep: Sets::One(d0) }) =
            self.vote(dot, Some(transaction.clone()), None, ctx).cloned()
        {
            let others = ctx.config().other_sites();
            ctx.multicast(others, Message::PreAccept { dot, transaction, d0, vote });
        }
    }

    /// `HandlePreAccept`, lines 8-16. Unlike there, no vote is below the coordinator's: recovery
    /// takes a vote for `t0` as a sign that the coordinator had seen nothing higher.
    #[inline]
    pub(crate) fn handle_pre_accept(
        &mut self,
        dot: Dot,
        transaction: Transaction,
        d0: Deps,
        vote: Timestamp,
        ctx: &mut Context,
    ) {
        match self.reorder {
            Some(_) => self.hold_vote(dot, transaction, ctx),
            None => drop(self.vote(dot, Some(transaction), Some((vote, d0)), ctx)),
        }
    }

    /// `PreAcceptComputations` and `ApplyPreAccept`, given the coordinator's vote and set unless
    /// this replica is the coordinator. Answers the origin, and returns what it has stored.
    #[inline]
    pub(crate) fn vote(
        &mut self,
        dot: Dot,
        transaction: Option<Transaction>,
        coordinators: Option<(Timestamp, Deps)>,
        ctx: &mut Context,
    ) -> Option<&Value> {
        let theirs = self.admit(dot.origin(), dot, Ballot::ZERO, transaction, ctx)?;
        let record = self.records.get_mut(dot).filter(|record| record.phase == Phase::Initial)?;
        let transaction = record.transaction.as_ref()?;
        let deps = self.index.below(transaction, transaction.t0);
        let (floor, d0) = coordinators.unwrap_or_else(|| (transaction.t0, deps.clone()));
        let (floor, highest) = (floor.max(transaction.t0), self.index.highest(transaction));
        let vote = match &mut self.reorder {
            _ if highest <= floor => floor,
            Some(reorder) => reorder.vote_above(highest),
            None => self.clock.issue(ctx.now_us(), highest),
        };
        self.index.raise(dot, transaction, vote);
        (record.phase, record.value) = (Phase::PreAccepted, Value { t: vote, dep: Sets::One(d0) });
        ctx.persist("vote");
        ctx.send(dot.origin(), Message::PreAcceptOk { dot: theirs, vote, deps });
        Some(&record.value)
    }

    #[inline]
    pub(crate) fn handle_pre_accept_ok(
        &mut self,
        from: ProcessId,
        dot: Dot,
        vote: Timestamp,
        deps: &Deps,
        ctx: &mut Context,
    ) {
        if let Some(record) = self.records.get_mut(dot)
            && let Some(Round::PreAccept { for_t0, against, highest }) = record.round.as_deref_mut()
            && let Some(transaction) = &record.transaction
        {
            if vote == transaction.t0 { for_t0 } else { against }.add(from, deps);
            *highest = vote.max(*highest);
            self.choose_path(dot, ctx);
        }
    }

    /// `HandlePreAcceptOK`, lines 17-24. There the origin may go on with any quorum. Here it waits
    /// while unsuspected replicas can still complete the fast path, and then prefers a quorum for `t0`.
    /// Only that quorum's sets count then. It holds every coordinator, since their rejections bind.
    #[inline]
    pub(crate) fn choose_path(&mut self, dot: Dot, ctx: &mut Context) {
        let Some(record) = self.records.get_mut(dot) else { return };
        let (Some(Round::PreAccept { for_t0, against, highest }), Some(transaction)) =
            (record.round.as_deref(), &record.transaction)
        else {
            return;
        };
        let has_quorum = transaction.coordinators(dot).all(|ProcessId { shard, site }| {
            let voters = for_t0.sites(shard) | against.sites(shard);
            voters.len() >= self.quorums.slow && (voters.contains(site) || self.reorder.is_some())
        });
        if !has_quorum {
            return;
        }
        let at_t0 = || Value { t: transaction.t0, dep: Sets::of(for_t0.sets().cloned()) };
        let may_be_fast = |shard| {
            let hopeful = ctx.config().all_sites() - against.sites(shard);
            (for_t0.sites(shard) | (hopeful - ctx.view().suspected(shard))).len()
                >= self.quorums.fast
        };
        if for_t0.has(self.quorums.fast) {
            ctx.took(Path::Fast);
            ctx.persist("fast-decision");
            let value = at_t0();
            self.fast_accept(dot, value, ctx);
        } else if !transaction.shards().iter().all(may_be_fast) {
            ctx.took(Path::Slow);
            let value = if for_t0.has(self.quorums.slow) {
                ctx.count("medium-path");
                at_t0()
            } else {
                let sets = for_t0.sets().zip(against.sets());
                Value { t: *highest, dep: Sets::of(sets.map(|(a, b)| Sets::union(a, b))) }
            };
            self.propose(dot, value, ctx);
        }
    }

    /// With one shard or a reorder buffer, the origin is the only coordinator and has nobody to ask.
    #[inline]
    fn fast_accept(&mut self, dot: Dot, value: Value, ctx: &mut Context) {
        let Some(record) = self.records.get_mut(dot) else { return };
        let asks_others = |of: &&Transaction| of.spans_shards() && self.reorder.is_none();
        let Some(transaction) = record.transaction.as_ref().filter(asks_others) else {
            return self.make_stable(dot, value, None, ctx);
        };
        for to in transaction.coordinators(dot) {
            let dot = transaction.dot_at(to.shard, dot);
            ctx.send(to, Message::FastAccept { dot, value: value.clone() });
        }
        let answered = ShardAnswers::new(transaction.shards());
        record.enter(Round::FastAccept { value, answered });
    }

    /// `HandleFastAccept`, lines 25-28.
    pub(crate) fn handle_fast_accept(
        &mut self,
        from: ProcessId,
        dot: Dot,
        value: Value,
        ctx: &mut Context,
    ) {
        if let Some(theirs) = self.admit(from, dot, Ballot::ZERO, None, ctx)
            && let Some(record) = self.records.get_mut(dot)
            && record.phase == Phase::PreAccepted
        {
            (record.phase, record.value) = (Phase::FastAccepted, value);
            ctx.persist("fast-decision");
            ctx.send(from, Message::FastAcceptOk { dot: theirs });
        }
    }

    /// `HandleFastAcceptOK`, lines 29-31.
    pub(crate) fn handle_fast_accept_ok(&mut self, from: ProcessId, dot: Dot, ctx: &mut Context) {
        let round = self.records.get_mut(dot).and_then(|record| record.round_at(Ballot::ZERO));
        let Some(Round::FastAccept { value, answered }) = round else { return };
        answered.add(from, &Deps::default());
        if answered.has(1) {
            let value = value.clone();
            self.make_stable(dot, value, None, ctx);
        }
    }
}
