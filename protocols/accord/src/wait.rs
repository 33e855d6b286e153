//! The wait of a recovery whose command may have been fast: lines 91-99.
//!
//! The specification waits for some of the earlier commands to commit, and passes over accepted
//! no-ops. A later ballot may undo such a no-op, and would then find its command in a `dep` that
//! the fast path never had. So here the wait lasts until *all* of `dep` is stable.
//!
//! Only a shard's own replicas know its commands, so each shard waits for its own part.

use smrbench_common::Dot;
use smrbench_protocol::ProcessId;

use crate::Accord;
use crate::ballot::Ballot;
use crate::message::{Context, Message};
use crate::record::{Phase, Record, Round, Wait, WaitSet, Waiting};
use crate::rules::Reports;
use crate::transaction::Transaction;
use crate::value::{Sets, Value};

impl Accord {
    pub(crate) fn start_waiting(reports: &Reports, ballot: Ballot, ctx: &mut Context) -> Waiting {
        let (transaction, mut sets) = (reports.transaction, Vec::new());
        for shard in transaction.shards().iter() {
            let set = Box::new(reports.wait_set(shard));
            if !set.rivals.is_empty() {
                ctx.count("wait.for-rival");
            }
            sets.push(set.deps.clone());
            let (dot, transaction) = (transaction.dot_at(shard, reports.dot), transaction.clone());
            let all = ctx.config().all_sites();
            ctx.multicast_to(shard, all, Message::Await { dot, ballot, transaction, set });
        }
        let value = Value { t: transaction.t0, dep: Sets::of(sets.into_iter()) };
        Waiting { value, shards: transaction.shards() }
    }

    pub(crate) fn handle_await(
        &mut self,
        from: ProcessId,
        dot: Dot,
        ballot: Ballot,
        transaction: Transaction,
        set: WaitSet,
        ctx: &mut Context,
    ) {
        if let Some(theirs) = self.admit(from, dot, ballot, Some(transaction), ctx) {
            let mut wait = Wait { dot, ballot, asker: (from, theirs), set, member: None };
            if self.goes_on(&mut wait, ctx) {
                self.waits.push(wait);
            }
        }
    }

    pub(crate) fn review_waits(&mut self, ctx: &mut Context) {
        let mut waits = std::mem::take(&mut self.waits);
        waits.retain_mut(|wait| self.goes_on(wait, ctx));
        self.waits = waits;
    }

    /// Answers `wait` if it has ended, and tells whether it goes on.
    fn goes_on(&mut self, wait: &mut Wait, ctx: &mut Context) -> bool {
        let current = |record: &&Record| record.phase < Phase::Stable && record.bal == wait.ballot;
        let record = self.records.get(wait.dot).filter(current);
        let Some(transaction) = record.and_then(|record| record.transaction.as_ref()) else {
            return false;
        };
        if wait.member.is_some_and(|member| !self.is_complete(member)) {
            return true;
        }
        if let Some(unknown) = self.unknown_in(&wait.set.deps) {
            self.mention(unknown, ctx);
            return true;
        }
        let superseded = self.examine(wait.dot, transaction, ctx).superseded;
        // A watermark may cover later commands too. Their recovery does not look at this `dep`.
        let earlier = self.index.conflicting(wait.dot, transaction);
        let members =
            earlier.filter(|&(dot, t0)| t0 < transaction.t0 && wait.set.deps.contains(dot));
        let members = members.map(|(dot, _)| dot).chain(wait.set.rivals.iter().copied());
        wait.member = members.filter(|&member| !self.is_complete(member)).last();
        if let Some(member) = wait.member.filter(|_| !superseded) {
            self.mention(member, ctx);
            return true;
        }
        let (to, dot) = wait.asker;
        ctx.persist("ballot");
        ctx.send(to, Message::AwaitOk { dot, ballot: wait.ballot, superseded });
        false
    }

    pub(crate) fn handle_await_ok(
        &mut self,
        from: ProcessId,
        dot: Dot,
        ballot: Ballot,
        superseded: bool,
        ctx: &mut Context,
    ) {
        let round = self.records.get_mut(dot).and_then(|record| record.round_at(ballot));
        let Some(Round::Recover { waiting: Some(waiting), .. }) = round else { return };
        waiting.shards = waiting.shards.without(from.shard);
        if superseded {
            ctx.count("wait.superseded");
            self.propose(dot, Value::noop(), ctx);
        } else if waiting.shards.is_empty() {
            ctx.count("wait.clear");
            let value = waiting.value.clone();
            self.propose(dot, value, ctx);
        }
    }
}
