//! Taking a command over from its driver.

use smrbench_common::Dot;
use smrbench_protocol::{ProcessId, SiteSet};

use crate::Accord;
use crate::ballot::Ballot;
use crate::message::{Context, Message, broadcast};
use crate::record::{Evidence, Phase, Report, Round};
use crate::rules::{Choice, Reports};
use crate::transaction::Transaction;
use crate::value::{Sets, Value};

impl Accord {
    /// `StartRecover`, lines 54-57. There a replica can tell what conflicts with a bare id. Here
    /// one that lacks the payload first asks its own shard for it.
    pub(crate) fn recover(&mut self, dot: Dot, ctx: &mut Context) {
        let Some(record) = self.mention(dot, ctx) else { return };
        ctx.count("recovery.start");
        let ballot = record.bal.next_for(ctx.id());
        record.join(ballot);
        if let Some(transaction) = &record.transaction {
            broadcast(dot, Some(transaction), ctx, |dot| Message::Recover {
                dot,
                ballot,
                transaction: transaction.clone(),
            });
            record.enter(Round::Recover { reports: Vec::new(), waiting: None });
        } else {
            broadcast(dot, None, ctx, |dot| Message::BareRecover { dot, ballot });
            record.enter(Round::BareRecover { lacking: SiteSet::EMPTY });
        }
        self.timer.note_attempt(dot, ctx.now_us());
    }

    /// `HandleRecover`, lines 58-70. Unlike there, an equal ballot is answered, since a replica may
    /// have heard of it first from a third one.
    pub(crate) fn handle_recover(
        &mut self,
        from: ProcessId,
        dot: Dot,
        ballot: Ballot,
        transaction: Transaction,
        ctx: &mut Context,
    ) {
        let Some(theirs) = self.admit(from, dot, ballot, Some(transaction), ctx) else { return };
        let Some(record) = self.records.get(dot) else { return };
        let Some(transaction) = &record.transaction else { return };
        let (phase, abal) = (record.phase, record.abal);
        let (mut value, mut evidence) = (record.value.clone(), Evidence::default());
        if phase <= Phase::PreAccepted {
            self.index.raise(dot, transaction, transaction.t0);
            let mut deps = self.index.below(transaction, transaction.t0);
            record.dep_at(ctx.shard()).into_iter().for_each(|d0| deps.merge(d0));
            (value.dep, evidence) = (Sets::One(deps), self.examine(dot, transaction, ctx));
        }
        let report = Box::new(Report { phase, abal, value, evidence });
        ctx.persist("ballot");
        ctx.send(from, Message::RecoverOk { dot: theirs, ballot, report });
    }

    /// `RecoverComputations`, for a command that is not decided here. Only its timestamp is left of
    /// an executed command. But one that did not wait for `dot` cannot have had it in `dep`.
    pub(crate) fn examine(&self, dot: Dot, of: &Transaction, ctx: &mut Context) -> Evidence {
        let (me, superseded) = (ctx.id(), self.index.executed_above(of));
        let mut evidence = Evidence { superseded, ..Evidence::default() };
        for (other, t0) in self.index.conflicting(dot, of) {
            ctx.work(1);
            let Some(record) = self.records.get(other) else { continue };
            let Some(transaction) = &record.transaction else { continue };
            if record.value.is_noop() || record.dep_at(me.shard).is_some_and(|d| d.contains(dot)) {
                continue;
            }
            match record.phase {
                // Without a coordinator's set, nothing is known of what it will lack.
                Phase::PreAccepted if self.reorder.is_some() => {}
                Phase::PreAccepted | Phase::FastAccepted if t0 > of.t0 => {
                    let coordinator = transaction.coordinator(me.shard, other);
                    evidence.rival_coordinators.insert(coordinator.site);
                    evidence.own_rivals.extend((coordinator == me).then_some(other));
                }
                Phase::Accepted => evidence.superseded |= t0 > of.t0,
                phase => evidence.superseded |= phase >= Phase::Committed && record.value.t > of.t0,
            }
        }
        evidence
    }

    /// `HandleRecoverOK`, lines 71-90. A report that comes during the wait is added to the quorum,
    /// and ends the wait if an earlier rule then applies.
    pub(crate) fn handle_recover_ok(
        &mut self,
        from: ProcessId,
        dot: Dot,
        ballot: Ballot,
        report: Report,
        ctx: &mut Context,
    ) {
        let Some(record) = self.records.get_mut(dot).filter(|record| record.bal == ballot) else {
            return;
        };
        let (Some(Round::Recover { reports, waiting }), Some(transaction)) =
            (record.round.as_deref_mut(), &record.transaction)
        else {
            return;
        };
        if reports.iter().any(|(other, _)| *other == from) {
            return;
        }
        reports.push((from, report));
        let reports = Reports { all: reports, dot, transaction };
        let Some((branch, choice)) = reports.choose(self.quorums, self.reorder.is_none()) else {
            return;
        };
        if waiting.is_some() {
            if matches!(choice, Choice::Wait) {
                return;
            }
            ctx.count("wait.late-answer");
        }
        ctx.count(branch);
        match choice {
            Choice::Commit(value) => self.commit(dot, value, ctx),
            Choice::Propose(value) => self.propose(dot, value, ctx),
            Choice::Wait => *waiting = Some(Self::start_waiting(&reports, ballot, ctx)),
        }
    }

    pub(crate) fn handle_bare_recover(
        &mut self,
        from: ProcessId,
        dot: Dot,
        ballot: Ballot,
        ctx: &mut Context,
    ) {
        if self.admit(from, dot, ballot, None, ctx).is_some() {
            let answer = match self.records.get(dot).and_then(|r| r.transaction.clone()) {
                Some(transaction) => Message::Payload { dot, transaction },
                None => Message::NoPayload { dot, ballot },
            };
            ctx.persist("ballot");
            ctx.send(from, answer);
        }
    }

    /// No lower ballot can choose the command without one of a quorum that lacks it. So this shard
    /// alone may choose a no-op, which every later ballot will find here.
    pub(crate) fn handle_no_payload(
        &mut self,
        from: ProcessId,
        dot: Dot,
        ballot: Ballot,
        ctx: &mut Context,
    ) {
        let round = self.records.get_mut(dot).and_then(|record| record.round_at(ballot));
        let Some(Round::BareRecover { lacking }) = round else { return };
        lacking.insert(from.site);
        if lacking.len() >= self.quorums.slow {
            ctx.count("bare.noop");
            self.propose(dot, Value::noop(), ctx);
        }
    }

    pub(crate) fn handle_payload(&mut self, dot: Dot, transaction: Transaction, ctx: &mut Context) {
        self.learn(dot, transaction, ctx);
        if let Some(record) = self.records.get(dot)
            && matches!(record.round.as_deref(), Some(Round::BareRecover { .. }))
        {
            ctx.count("bare.payload-found");
            self.recover(dot, ctx);
        }
    }

    pub(crate) fn handle_refuse(&mut self, dot: Dot, ballot: Ballot, ctx: &mut Context) {
        ctx.count("recovery.refused");
        self.hear_of(dot, ballot, ctx);
    }
}
