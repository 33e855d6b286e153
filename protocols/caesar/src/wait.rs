//! The wait condition. A command may keep its first timestamp at this replica only if every
//! conflicting command above it will have it as a predecessor.

use smrbench_common::{Ballot, Dot};

use crate::Caesar;
use crate::message::Message::*;
use crate::message::{Ctx, Timestamp};
use crate::record::{Record, Status};

/// Why a command's wait condition is checked.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Cause {
    Asked,
    /// The blocker that it watches is now accepted or stable.
    BlockerDecided,
    /// A command above it is now accepted or stable without it.
    Overtaken,
}

pub enum Outcome {
    Passed,
    Rejected,
    Blocked(Dot),
}

impl Caesar {
    /// The paper's `Wait`: answers the coordinator, or else watches one blocker.
    pub(crate) fn check_wait_condition(&mut self, dot: Dot, cause: Cause, ctx: &mut Ctx) {
        // Once in a later ballot, it must not answer the first coordinator.
        let owes_reply = |r: &&Record| r.status == Status::Waiting && r.bal == Ballot::ZERO;
        let Some(record) = self.records.get(dot).filter(owes_reply) else { return };
        let Some(command) = &record.command else { return };
        ctx.work(record.rare.is_some().into());
        let (status, nack, pred) = match self.judge(dot, record, cause) {
            Outcome::Blocked(blocker) => {
                ctx.waits(command, "the wait condition");
                return self.watch(dot, blocker);
            }
            Outcome::Rejected => {
                let t = self.clock.issue(ctx.site());
                (Status::Rejected, Some(t), self.index.below(command, t))
            }
            Outcome::Passed => (Status::Ok, None, record.value.pred.clone()),
        };
        if let Some(record) = self.records.get_mut(dot) {
            record.status = status;
        }
        ctx.persist("verdict");
        ctx.send(dot.origin(), ProposeReply { dot, nack, pred });
    }

    pub(crate) fn watch(&mut self, dot: Dot, blocker: Dot) {
        if let Some(command) = self.records.get(dot).and_then(|record| record.command.as_ref()) {
            self.index.mark(dot, command, |entry| entry.waits = true);
        }
        if let Some(blocker) = self.records.get_mut(blocker) {
            blocker.rare().blocked.push(dot);
        }
    }

    /// One decided command that lacks it is enough: waiting for the rest could not change the answer.
    fn judge(&self, dot: Dot, record: &Record, cause: Cause) -> Outcome {
        if record.rare.is_none() {
            return Outcome::Passed;
        }
        let rejected = match cause {
            Cause::Asked => {
                self.index.executed_above(record) || self.overtakers(dot, record).next().is_some()
            }
            Cause::BlockerDecided => false,
            Cause::Overtaken => true,
        };
        if rejected {
            return Outcome::Rejected;
        }
        match self.undecided_blocker(record) {
            None => Outcome::Passed,
            Some(blocker) if self.waits => Outcome::Blocked(blocker),
            Some(_) => Outcome::Rejected,
        }
    }

    /// For the report of a stalled run, if proposals are held back here.
    pub(crate) fn convoy(&self) -> Option<String> {
        let held = || self.records.unexecuted().filter(|(_, r)| r.status == Status::Waiting);
        let (oldest, _) = held().min_by_key(|(_, record)| record.since_us)?;
        Some(format!(
            "the wait condition holds {oldest:?} and {} more in a convoy, each behind a later \
             command; Caesar's option `wait = false` rejects them instead",
            held().count() - 1
        ))
    }

    /// The conflicting commands above `dot` that are accepted or stable without it.
    pub(crate) fn overtakers<'a>(
        &'a self,
        dot: Dot,
        record: &'a Record,
    ) -> impl Iterator<Item = (Dot, &'a Record)> {
        let above = |command| self.index.held_between(command, record.first_t, Timestamp::MAX);
        let others = record.command.iter().flat_map(above);
        others
            .filter_map(|other| Some((other, self.records.get(other)?)))
            .filter(move |(_, other)| !other.value.vouched().contains(dot))
    }

    pub(crate) fn undecided_blocker(&self, record: &Record) -> Option<Dot> {
        let known = &record.rare.as_ref()?.above;
        let mut all = self.index.conflicting(record.command.as_ref()?);
        all.find_map(|accesses| accesses.undecided_above(record.first_t, known))
    }

    /// Call when `blocker` is decided. Returns the commands whose wait it may have ended.
    pub(crate) fn take_blocked(&mut self, blocker: Dot) -> Vec<(Dot, Cause)> {
        let Some(record) = self.records.get_mut(blocker) else { return Vec::new() };
        let blocked = record.rare.as_mut().map(|rare| std::mem::take(&mut rare.blocked));
        let decided = record.command.as_ref().zip(record.value.t);
        let overtaken =
            decided.map(|(c, t)| self.index.take_overtaken(c, t, record.value.vouched()));
        let overtaken = overtaken.into_iter().flatten().map(|dot| (dot, Cause::Overtaken));
        overtaken
            .chain(blocked.into_iter().flatten().map(|dot| (dot, Cause::BlockerDecided)))
            .collect()
    }
}
