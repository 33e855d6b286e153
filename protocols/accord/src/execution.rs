//! Execution in order of `t`, and the barrier between shards.
//!
//! The specification's coordinators read from every shard, and then send `Apply`. Here each shard
//! computes its own results, so only the order of those two steps is left: a command executes once
//! it is ready at this replica, and at some replica of every other shard that it accesses.

use smallvec::smallvec;
use smrbench_common::Dot;
use smrbench_common::graph::Deps;
use smrbench_protocol::{ProcessId, Shard, SiteSet};

use crate::Accord;
use crate::message::{Context, Message};
use crate::record::{Phase, Record};

impl Accord {
    /// Call when `dot` has become known, decided or executed.
    #[inline]
    pub(crate) fn unblock(&mut self, dot: Dot) {
        if !self.blocked.is_empty()
            && let Some(blocked) = self.blocked.remove(&dot)
        {
            self.unblocked.extend(blocked);
        }
    }

    /// An id that keeps a stable command from being ready. Its predecessor comes first, so that of
    /// the commands on a hot key only the next looks at its members.
    #[inline]
    pub(crate) fn blocker(&self, record: &Record) -> Option<Dot> {
        let (transaction, shard) = (record.transaction.as_ref()?, self.index.shard);
        let member = |deps: &Deps| {
            self.unknown_in(deps).or_else(|| self.index.undecided_in(transaction, deps))
        };
        (self.index.decided_before(transaction, record.value.t))
            .or_else(|| member(record.dep_at(shard)?))
            .or_else(|| member(record.extra_at(shard)?))
    }

    /// An id under a watermark that may yet turn out to conflict.
    #[inline]
    pub(crate) fn unknown_in(&self, deps: &Deps) -> Option<Dot> {
        deps.marks().iter().find_map(|&mark| self.records.unknown_up_to(mark, Record::is_known))
    }

    #[inline]
    pub(crate) fn check_unblocked(&mut self, ctx: &mut Context) {
        while let Some(dot) = self.unblocked.pop_front() {
            ctx.work(1);
            self.check_ready(dot, ctx);
        }
    }

    #[inline]
    pub(crate) fn check_ready(&mut self, dot: Dot, ctx: &mut Context) {
        let Some(record) = self.records.get(dot).filter(|r| r.phase == Phase::Stable) else {
            return;
        };
        let Some(transaction) = &record.transaction else { return };
        if let Some(blocker) = self.blocker(record) {
            ctx.waits(&transaction.command, "a dependency");
            // The mention has it recovered, should its origin have died.
            self.mention(blocker, ctx);
            return self.blocked.entry(blocker).or_default().push(dot);
        }
        for shard in transaction.shards().without(ctx.shard()).iter() {
            // The replica at this site waits for it. The others need it only if theirs is down.
            let theirs = transaction.dot_at(shard, dot);
            let neighbour = ProcessId::new(shard, ctx.site());
            ctx.send(neighbour, Message::Ready { dots: smallvec![theirs] });
            self.unsent_ready[usize::from(shard)].push(theirs);
        }
        if let Some(record) = self.records.get_mut(dot) {
            record.phase = Phase::Ready;
        }
        self.pass_barrier(dot, ctx);
    }

    pub(crate) fn send_owed_readies(&mut self, ctx: &mut Context) {
        for (shard, dots) in (0..).zip(&mut self.unsent_ready).filter(|(_, d)| !d.is_empty()) {
            let ready = Message::Ready { dots: dots.drain(..).collect() };
            ctx.send_synced_to("executions", shard, ctx.config().other_sites(), ready);
        }
    }

    pub(crate) fn handle_ready(&mut self, from: ProcessId, dot: Dot, ctx: &mut Context) {
        let Some(record) = self.mention(dot, ctx) else { return };
        match record.ready.iter_mut().find(|(shard, _)| *shard == from.shard) {
            Some((_, sites)) => *sites = sites.with(from.site),
            None => record.ready.push((from.shard, SiteSet::only(from.site))),
        }
        self.pass_barrier(dot, ctx);
    }

    /// Executes a ready command once every other shard has sent `Ready`. Its record may be
    /// collected only when all their replicas have, as until then one may need it to recover.
    #[inline]
    fn pass_barrier(&mut self, dot: Dot, ctx: &mut Context) {
        let Some(record) = self.records.get_mut(dot).filter(|r| r.phase >= Phase::Ready) else {
            return;
        };
        let Some(transaction) = &record.transaction else { return };
        let others = || transaction.shards().without(ctx.shard()).iter();
        if others().any(|shard| record.ready_at(shard).is_empty()) {
            return;
        }
        let heard = |shard: Shard| record.ready_at(shard) | ctx.view().excluded(shard);
        let unneeded = others().all(|shard| ctx.config().all_sites().is_subset(heard(shard)));
        if record.phase == Phase::Ready {
            record.phase = Phase::Executed;
            self.index.mark_executed(dot, transaction, record.value.t);
            ctx.execute(transaction.command.clone(), record.stable_us);
            self.unblock(dot);
        }
        if unneeded {
            self.records.mark_executed(dot);
        }
    }

    /// Stops waiting for `Ready` from replicas that the view has just excluded.
    pub(crate) fn release_from_excluded(&mut self, ctx: &mut Context) {
        let excluded = (0..).take(ctx.config().shards).map(|shard| ctx.view().excluded(shard));
        if !excluded.clone().eq(self.excluded.iter().copied()) {
            self.excluded = excluded.collect();
            self.pass_all_barriers(ctx);
        }
    }

    pub(crate) fn pass_all_barriers(&mut self, ctx: &mut Context) {
        let executed = self.records.unexecuted().filter(|(_, r)| r.phase == Phase::Executed);
        let dots: Vec<Dot> = executed.map(|(dot, _)| dot).collect();
        dots.into_iter().for_each(|dot| self.pass_barrier(dot, ctx));
    }

    /// A stable no-op counts as executed at once, and its origin submits the command again.
    pub(crate) fn skip_noop(&mut self, dot: Dot, ctx: &mut Context) {
        let Some(record) = self.records.get_mut(dot) else { return };
        record.phase = Phase::Executed;
        let transaction = record.transaction.clone();
        self.records.mark_executed(dot);
        self.note_known(dot);
        let Some(transaction) = transaction else { return };
        self.index.remove_noop(dot, &transaction);
        if dot.origin() == ctx.id() {
            ctx.count("resubmitted");
            self.start(transaction.command, ctx);
        }
    }
}
