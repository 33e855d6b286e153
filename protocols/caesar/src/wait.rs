//! The wait condition. A command may keep its first timestamp at this replica only if every
//! conflicting command above it will have it as a predecessor.

use smrbench_common::{Ballot, Dot};
use smrbench_runtime::ProcessId;

use crate::message::{Message, Timestamp, Verdict};
use crate::record::{Record, Status};
use crate::{Caesar, Context};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Blocker {
    /// It is below after all, or has the command as a predecessor.
    Passed,
    /// Neither accepted nor stable.
    Undecided,
    /// Accepted without the command. Its stable value may yet have it.
    Accepted,
    Stable,
}

fn judge(blocker: Option<&Record>, dot: Dot, t: Timestamp) -> Blocker {
    // The index remembers how high the collected commands were.
    let Some(blocker) = blocker else { return Blocker::Passed };
    match blocker.status {
        Status::Accepted | Status::Stable
            if blocker.value.t < Some(t) || blocker.vouches_for(dot) =>
        {
            Blocker::Passed
        }
        Status::Accepted => Blocker::Accepted,
        Status::Stable => Blocker::Stable,
        _ => Blocker::Undecided,
    }
}

impl Caesar {
    /// Answers whoever waits for this replica's word on `dot`, or else watches one of its blockers.
    pub(crate) fn check_wait_condition(&mut self, dot: Dot, ctx: &mut Context) {
        let Some(record) = self.records.get_mut(dot) else { return };
        let proposer_waits = record.status == Status::Waiting && record.bal == Ballot::ZERO;
        let validator = record.rare.as_ref().and_then(|rare| rare.validator);
        if !proposer_waits && validator.is_none() {
            return;
        }
        let (awaited, rejected) = if record.rare.is_some() {
            self.review_blockers(dot, proposer_waits, ctx)
        } else {
            (None, false)
        };
        if let Some(blocker) = awaited.and_then(|blocker| self.records.get_mut(blocker)) {
            return blocker.rare().blocked.push(dot);
        }

        let Some(record) = self.records.get_mut(dot) else { return };
        let Some(command) = &record.command else { return };
        if let Some((site, ballot)) = validator {
            let verdict = match record.status {
                Status::Stable if record.confirmed => Verdict::Refuted,
                Status::Stable => Verdict::Decided(record.value.clone()),
                _ if rejected => Verdict::Refuted,
                _ => Verdict::Clear(self.index.conflicts(dot, command, record.first_t).below),
            };
            record.rare().validator = None;
            let reply = Message::ValidateReply { dot, ballot, verdict: Box::new(verdict) };
            ctx.send(ProcessId::new(ctx.id().shard, site), reply);
        } else if rejected {
            let t = self.clock.issue(ctx.id().site);
            let pred = self.index.conflicts(dot, command, t).below;
            record.status = Status::Rejected;
            ctx.send(dot.origin(), Message::ProposeReply { dot, nack: Some(t), pred });
        } else {
            record.status = Status::Ok;
            ctx.send(
                dot.origin(),
                Message::ProposeReply { dot, nack: None, pred: record.value.pred.clone() },
            );
        }
    }

    /// Drops the blockers that have let `dot` pass. Returns one to wait for, and whether `dot` is
    /// rejected. Only a stable blocker proves that it took no fast path, so recovery waits for that.
    fn review_blockers(
        &mut self,
        dot: Dot,
        for_proposer: bool,
        ctx: &mut Context,
    ) -> (Option<Dot>, bool) {
        let Some(record) = self.records.get_mut(dot) else { return (None, false) };
        let t = record.first_t;
        // Having retried, its coordinator took no fast path.
        if matches!(record.status, Status::Accepted | Status::Stable) {
            return (None, true);
        }
        let collected_above =
            record.command.as_ref().is_some_and(|command| self.index.collected_above(command, t));
        let mut refuted = record.rare().refuted || collected_above;
        let mut blockers = std::mem::take(&mut record.rare().blockers);
        let mut accepted = Vec::new();
        let mut awaited = None;
        while let Some(&blocker) = blockers.last().filter(|_| awaited.is_none()) {
            ctx.work(1);
            match judge(self.records.get(blocker), dot, t) {
                Blocker::Undecided => {
                    awaited = Some(blocker);
                    continue;
                }
                Blocker::Accepted => accepted.push(blocker),
                Blocker::Stable => refuted = true,
                Blocker::Passed => {}
            }
            blockers.pop();
        }
        let rejected = refuted || (for_proposer && !accepted.is_empty());
        if !for_proposer {
            awaited = awaited.or(accepted.first().copied()).filter(|_| !refuted);
        }
        if let Some(record) = self.records.get_mut(dot) {
            accepted.append(&mut blockers);
            let rare = record.rare();
            (rare.blockers, rare.refuted) = (accepted, refuted);
        }
        (awaited, rejected)
    }

    /// Call when `dot` has become accepted or stable.
    #[inline]
    pub(crate) fn wake_blocked(&mut self, dot: Dot, ctx: &mut Context) {
        if let Some(rare) = self.records.get_mut(dot).and_then(|record| record.rare.as_mut()) {
            for blocked in std::mem::take(&mut rare.blocked) {
                self.check_wait_condition(blocked, ctx);
            }
            self.check_wait_condition(dot, ctx);
        }
    }
}
