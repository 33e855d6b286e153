//! The step of recovery that asks whether a command can still keep its first timestamp.

use smrbench_common::{Ballot, Dot};
use smrbench_protocol::{Command, ProcessId, Protocol, Site};

use crate::Caesar;
use crate::commit::start_confirm;
use crate::message::Message::*;
use crate::message::{Ctx, Decision, Pred, Timestamp, Verdict};
use crate::record::{Record, Round, Status};
use crate::wait::Outcome;

/// How many of a majority's replicas belong to any fast quorum.
pub fn fast_witnesses(ctx: &Ctx) -> usize {
    let config = ctx.config();
    config.majority() - (config.replicas - Caesar::quorum(config.replicas, config.f))
}

impl Caesar {
    pub(crate) fn handle_validate(
        &mut self,
        from: ProcessId,
        dot: Dot,
        ballot: Ballot,
        (command, t): (Command, Timestamp),
        ctx: &mut Ctx,
    ) {
        self.learn(dot, command, t, ctx);
        if let Some(record) = self.admit(from, dot, ballot, ctx) {
            record.rare().validator = Some((from.site, ballot));
            self.validate(dot, ctx);
        }
    }

    /// Answers the recovery that waits for this replica's verdict, or else watches one blocker.
    pub(crate) fn validate(&mut self, dot: Dot, ctx: &mut Ctx) {
        let Some(record) = self.records.get(dot) else { return };
        let validator = record.rare.as_ref().and_then(|rare| rare.validator);
        let (Some((site, ballot)), Some(command)) = (validator, &record.command) else { return };
        ctx.work(1);
        let verdict = match self.judge_for_recovery(dot, record) {
            Outcome::Blocked(blocker) => return self.watch(dot, blocker),
            _ if record.status == Status::Stable && !record.confirmed => {
                Verdict::Decided(record.value.clone())
            }
            Outcome::Rejected => Verdict::Refuted,
            Outcome::Passed => Verdict::Clear(self.index.below(command, record.first_t)),
        };
        if let Some(record) = self.records.get_mut(dot) {
            record.rare().validator = None;
        }
        let reply = ValidateReply { dot, ballot, verdict: Box::new(verdict) };
        ctx.persist("validation");
        ctx.send_to_site(site, reply);
    }

    /// Only a stable blocker proves that there was no fast path, so recovery waits for that.
    fn judge_for_recovery(&self, dot: Dot, record: &Record) -> Outcome {
        // Having retried, its coordinator took no fast path.
        let decided = matches!(record.status, Status::Accepted | Status::Stable);
        if decided
            || self.index.executed_above(record)
            || self.overtakers(dot, record).any(|(_, other)| other.status == Status::Stable)
        {
            return Outcome::Rejected;
        }
        let accepted = self.overtakers(dot, record).next().map(|(other, _)| other);
        accepted
            .or_else(|| self.undecided_blocker(record))
            .map_or(Outcome::Passed, Outcome::Blocked)
    }

    pub(crate) fn handle_validate_reply(
        &mut self,
        from: Site,
        dot: Dot,
        ballot: Ballot,
        verdict: Verdict,
        ctx: &mut Ctx,
    ) {
        let Some(record) = self.records.get_mut(dot) else { return };
        let t = record.first_t;
        let Some(Round::Validate { oks, clear, pred }) = record.round_in(ballot) else { return };
        let decision = match verdict {
            Verdict::Decided(decision) => decision,
            Verdict::Refuted => {
                ctx.count("recovery.refuted");
                Decision::default()
            }
            Verdict::Clear(theirs) => {
                clear.insert(from);
                pred.merge(&theirs);
                if clear.len() < ctx.config().majority() {
                    return;
                }
                ctx.count("recovery.validated");
                validated(t, oks, pred.clone(), ctx)
            }
        };
        start_confirm(dot, record, decision, ctx);
    }
}

/// A fast decision lacks a predecessor only if all of its quorum did.
fn validated(t: Timestamp, oks: &[Pred], mut pred: Pred, ctx: &Ctx) -> Decision {
    for ok in oks {
        pred.merge(ok);
    }
    let certain = missing_from_fewer_than(&pred, fast_witnesses(ctx), oks);
    Decision { t: Some(t), pred, certain: Some(Box::new(certain)) }
}

/// The members of `pred` that fewer than `lacking` of `sets` lack.
fn missing_from_fewer_than(pred: &Pred, lacking: usize, sets: &[Pred]) -> Pred {
    let lowered = pred.marks().iter().map(|mark| {
        let mut counts: Vec<u64> = sets.iter().map(|set| set.mark(mark.origin())).collect();
        counts.sort_unstable();
        let count = counts.get(lacking - 1).map_or(mark.seq(), |&count| count.min(mark.seq()));
        Dot::new(mark.origin(), count)
    });
    lowered.filter(|mark| mark.seq() > 0).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pred(counts: [u64; 2]) -> Pred {
        let marks = (0..).zip(counts).filter(|(_, count)| *count > 0);
        marks.map(|(site, count)| Dot::new(ProcessId::new(0, site), count)).collect()
    }

    #[test]
    fn a_member_is_dropped_once_enough_sets_lack_it() {
        let (all, sets) = (pred([9, 9]), [pred([5, 0]), pred([3, 0]), pred([8, 6])]);
        let kept = [1, 2, 3, 4].map(|lacking| missing_from_fewer_than(&all, lacking, &sets));
        assert_eq!(kept, [[3, 0], [5, 0], [8, 6], [9, 9]].map(pred));
    }
}
