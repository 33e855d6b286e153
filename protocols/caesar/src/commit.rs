//! Fast proposal, retry, and the confirmation that recovery needs.

use smrbench_common::{Ballot, Dot};
use smrbench_protocol::{Command, Path, ProcessId, Site, SiteSet};

use crate::Caesar;
use crate::message::Message::*;
use crate::message::{Ctx, Decision, Message, Pred, Retry, Timestamp};
use crate::record::{Record, Round, Status, mention};
use crate::wait::Cause;

impl Caesar {
    /// The fast proposal phase, at the coordinator.
    pub(crate) fn fast_propose(&mut self, command: Command, ctx: &mut Ctx) {
        self.submitted += 1;
        let dot = Dot::new(ctx.id(), self.submitted);
        let t = self.clock.issue(ctx.site());
        ctx.persist("id");
        ctx.send_to_others(FastPropose { dot, command: command.clone(), t });
        // Nothing here is above a fresh timestamp, so the coordinator's own answer is OK.
        self.learn(dot, command, t, ctx);
        if let Some(record) = self.records.get_mut(dot) {
            record.status = Status::Ok;
            record.replied = Some(SiteSet::only(ctx.site()));
        }
    }

    /// Indexes a command at its first timestamp, with the conflicts below as its predecessors.
    pub(crate) fn learn(&mut self, dot: Dot, command: Command, t: Timestamp, ctx: &mut Ctx) {
        self.clock = self.clock.max(t);
        let Some(record) = mention(&mut self.records, dot, ctx) else { return };
        if record.is_known() {
            return;
        }
        let (below, above) = self.index.insert(dot, &command, t);
        record.command = Some(command);
        record.first_t = t;
        record.value = Decision::new(t, below);
        if let Some(above) = above {
            record.rare().above = above;
        }
        record.wake_successors(&mut self.runnable);
        let early = record.rare.as_mut().and_then(|rare| rare.early.take());
        self.records.advance_known(dot, Record::is_known);
        if let Some((decision, confirmed)) = early {
            self.handle_stable(dot, decision, confirmed, ctx);
        }
        self.execute_runnable(ctx);
    }

    /// `FastPropose`. The wait condition sends the reply.
    pub(crate) fn handle_fast_propose(
        &mut self,
        dot: Dot,
        command: Command,
        t: Timestamp,
        ctx: &mut Ctx,
    ) {
        self.learn(dot, command, t, ctx);
        let Some(record) = self.records.get_mut(dot) else { return };
        if record.status == Status::Unproposed && record.bal == Ballot::ZERO {
            record.status = Status::Waiting;
            self.check_wait_condition(dot, Cause::Asked, ctx);
        }
    }

    pub(crate) fn handle_propose_reply(
        &mut self,
        from: Site,
        dot: Dot,
        nack: Option<Timestamp>,
        pred: &Pred,
        ctx: &mut Ctx,
    ) {
        let Some(record) = self.records.get_mut(dot) else { return };
        if !record.replied.as_mut().is_some_and(|replied| replied.insert(from)) {
            return;
        }
        record.value.pred.merge(pred);
        if nack.is_some() {
            record.rare().nack = nack.max(record.rare().nack);
        }
        self.choose_path(dot, ctx);
    }

    /// `FastProposeR`, once enough are in. Unlike in the paper, there is no slow proposal phase.
    pub(crate) fn choose_path(&mut self, dot: Dot, ctx: &mut Ctx) {
        let config = ctx.config();
        let Some(record) = self.records.get_mut(dot) else { return };
        let Some(replied) = record.replied.filter(|replied| replied.len() >= config.majority())
        else {
            return;
        };
        let may_reply = (config.all_sites() - ctx.suspected()) | replied;
        if let Some(t) = record.rare.as_ref().and_then(|rare| rare.nack) {
            ctx.took(Path::Slow);
            record.replied = None;
            start_retry(dot, record, t, record.value.pred.clone(), ctx);
        } else if replied.len() >= self.fast_quorum {
            ctx.took(Path::Fast);
            ctx.persist("fast-decision");
            record.replied = None;
            let stable = Stable { dot, decision: record.value.clone(), confirmed: false };
            ctx.send_to_all(stable);
        } else if may_reply.len() < self.fast_quorum {
            // Confirm stands in for the paper's slow proposal: a majority has passed the wait condition.
            ctx.took(Path::Slow);
            ctx.count("propose.no-fast-quorum");
            record.replied = None;
            decide_slowly(dot, record, self.recovers, ctx);
        }
    }

    /// `Retry`, which never waits and is never rejected. Unlike in the paper, it carries the
    /// payload, and the merged predecessors are stored.
    pub(crate) fn handle_retry(&mut self, from: ProcessId, retry: Retry, ctx: &mut Ctx) {
        let Retry { dot, ballot, command, first_t, t, mut pred } = retry;
        self.learn(dot, command.clone(), first_t, ctx);
        self.clock = self.clock.max(t);
        let Some(record) = self.records.get_mut(dot) else { return };
        let repeated = record.status == Status::Accepted && ballot == Ballot::ZERO;
        if record.bal > ballot || record.status == Status::Stable || repeated {
            return;
        }
        pred.merge(&self.index.below(&command, t));
        self.index.mark(dot, &command, |entry| entry.accepted = true);
        self.index.release(record);
        record.status = Status::Accepted;
        record.value = Decision::new(t, pred.clone());
        self.index.hold(dot, record);
        ctx.persist("retry");
        ctx.send(from, RetryAck { dot, ballot, pred });
        self.wake_blocked(dot, ctx);
    }

    /// Call when `decided` has become accepted or stable.
    pub(crate) fn wake_blocked(&mut self, decided: Dot, ctx: &mut Ctx) {
        for (dot, cause) in self.take_blocked(decided) {
            self.check_wait_condition(dot, cause, ctx);
            self.validate(dot, ctx);
        }
        self.validate(decided, ctx);
    }

    /// `RetryR` from a majority.
    pub(crate) fn handle_retry_ack(
        &mut self,
        from: Site,
        dot: Dot,
        ballot: Ballot,
        pred: &Pred,
        ctx: &mut Ctx,
    ) {
        let Some(record) = self.records.get_mut(dot) else { return };
        if record.status != Status::Accepted {
            return;
        }
        let Some(Round::Retry { acks }) = record.round_in(ballot) else { return };
        acks.insert(from);
        let done = acks.len() >= ctx.config().majority();
        record.value.pred.merge(pred);
        if done {
            decide_slowly(dot, record, self.recovers, ctx);
        }
    }

    /// Not in the paper: see `recovery.rs`.
    pub(crate) fn handle_confirm(
        &mut self,
        from: ProcessId,
        dot: Dot,
        ballot: Ballot,
        decision: Decision,
        ctx: &mut Ctx,
    ) {
        if let Some(record) = self.admit(from, dot, ballot, ctx) {
            record.rare().confirming = Some((ballot, decision));
            ctx.persist("confirmation");
            ctx.send(from, ConfirmAck { dot, ballot });
        }
    }

    pub(crate) fn handle_confirm_ack(
        &mut self,
        from: Site,
        dot: Dot,
        ballot: Ballot,
        ctx: &mut Ctx,
    ) {
        let round = self.records.get_mut(dot).and_then(|record| record.round_in(ballot));
        if let Some(Round::Confirm { decision, acks }) = round
            && acks.insert(from)
            && acks.len() == ctx.config().majority()
        {
            let stable = Stable { dot, decision: decision.clone(), confirmed: true };
            ctx.send_to_all(stable);
        }
    }
}

pub(crate) fn start_retry(dot: Dot, record: &mut Record, t: Timestamp, pred: Pred, ctx: &mut Ctx) {
    let Some(command) = record.command.clone() else { return };
    record.rare().round = Round::Retry { acks: SiteSet::EMPTY };
    let retry = Retry { dot, ballot: record.bal, command, first_t: record.first_t, t, pred };
    ctx.send_to_all(Message::Retry(Box::new(retry)));
}

/// Makes the record's value stable: at once, or after storing it at a majority.
fn decide_slowly(dot: Dot, record: &mut Record, confirm: bool, ctx: &mut Ctx) {
    let decision = record.value.clone();
    if confirm {
        start_confirm(dot, record, decision, ctx);
    } else {
        record.rare().round = Round::None;
        ctx.send_to_all(Stable { dot, decision, confirmed: true });
    }
}

pub fn start_confirm(dot: Dot, record: &mut Record, decision: Decision, ctx: &mut Ctx) {
    record.rare().round = Round::Confirm { decision: decision.clone(), acks: SiteSet::EMPTY };
    let confirm = Confirm { dot, ballot: record.bal, decision: Box::new(decision) };
    ctx.send_to_all(confirm);
}
