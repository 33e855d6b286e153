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
    /// Answers whoever waits for this replica's word on `dot`, or else watches its blockers.
    pub(crate) fn check_wait_condition(&mut self, dot: Dot, ctx: &mut Context) {
        let Some(record) = self.records.get_mut(dot) else { return };
        let proposer_waits = record.status == Status::Waiting && record.bal == Ballot::ZERO;
        let validator = record.rare.as_ref().and_then(|rare| rare.validator);
        if !proposer_waits && validator.is_none() {
            return;
        }
        let review = if record.rare.is_some() {
            self.review_blockers(dot, proposer_waits, ctx)
        } else {
            Some(false)
        };
        let Some(rejected) = review else { return };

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

    /// Tells whether `dot` is rejected, or else watches the blockers that have yet to let it pass.
    /// One that rejects it is enough: waiting for the rest could not change the answer.
    fn review_blockers(&mut self, dot: Dot, for_proposer: bool, ctx: &mut Context) -> Option<bool> {
        let record = self.records.get_mut(dot)?;
        let t = record.first_t;
        // Having retried, its coordinator took no fast path.
        if matches!(record.status, Status::Accepted | Status::Stable) {
            return Some(true);
        }
        let collected_above =
            record.command.as_ref().is_some_and(|command| self.index.collected_above(command, t));
        let mut rejected = collected_above;
        let mut blockers = std::mem::take(&mut record.rare().blockers);
        ctx.work(blockers.len() as u64);
        blockers.retain(|&blocker| {
            let blocker = judge(self.records.get(blocker), dot, t);
            // Only a stable blocker proves that there was no fast path, so recovery waits for that.
            rejected |=
                blocker == Blocker::Stable || (for_proposer && blocker == Blocker::Accepted);
            blocker != Blocker::Passed
        });
        let waits = !rejected && !blockers.is_empty();
        for &blocker in blockers.iter().filter(|_| waits) {
            self.records.get_mut(blocker)?.rare().blocked.push(dot);
        }
        let rare = self.records.get_mut(dot)?.rare();
        (rare.awaited, rare.blockers) = (blockers.len(), blockers);
        (!waits).then_some(rejected)
    }

    /// Call when `blocker` has become accepted or stable.
    #[inline]
    pub(crate) fn wake_blocked(&mut self, blocker: Dot, ctx: &mut Context) {
        let Some(rare) = self.records.get_mut(blocker).and_then(|record| record.rare.as_mut())
        else {
            return;
        };
        let mut blocked = std::mem::take(&mut rare.blocked);
        blocked.sort_unstable();
        blocked.dedup();
        ctx.work(blocked.len() as u64);
        for dot in blocked {
            let Some(t) = self.records.get(dot).map(|record| record.first_t) else { continue };
            let passed = judge(self.records.get(blocker), dot, t) == Blocker::Passed;
            let Some(rare) = self.records.get_mut(dot).map(Record::rare) else { continue };
            rare.awaited = rare.awaited.saturating_sub(1);
            if !passed || rare.awaited == 0 {
                self.check_wait_condition(dot, ctx);
            }
        }
        self.check_wait_condition(blocker, ctx);
    }
}
