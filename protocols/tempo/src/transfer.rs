//! Not in the paper: a replica that was given up returns with another's store.
//!
//! It takes no promise from the donor, which counts some that are attached to commands that are not
//! committed here. Every replica restates its own instead.

use smrbench_common::Dot;
use smrbench_protocol::{ProcessId, Shard, SiteSet};

use crate::Tempo;
use crate::message::{Ctx, Message::*};
use crate::record::{Phase, Record, Round, mention};
use crate::stability::{SPANS_A_MESSAGE, send_promises};

impl Tempo {
    pub(crate) fn take_state(&mut self, donor: &Self, ctx: &mut Ctx) {
        self.records.skip_collected(&donor.records, |_, _| {});
        for (dot, theirs) in donor.records.iter().filter(|(_, it)| it.phase == Phase::Execute) {
            mention(&mut self.records, dot, ctx).into_iter().for_each(|it| it.count_as(theirs));
        }
        let waits = |dot| self.records.get(dot).is_some_and(|it| it.phase != Phase::Execute);
        self.clocks.dequeue_all_but(waits);
        // Not for safety. Proposals from old clocks would be too low for the fast path.
        donor.clocks.keys.iter().for_each(|(key, theirs)| self.clocks.bump(key, theirs.clock));
        for (dot, theirs) in donor.records.iter().filter(|(_, it)| it.phase != Phase::Execute) {
            self.learn_from(dot, theirs, ctx);
        }
        self.execute_stable(ctx);
        for dot in self.records.ids(|_, record| record.phase >= Phase::Stable) {
            self.execute_if_stable_everywhere(dot, ctx);
        }
        let me = ctx.site();
        for dot in self.records.ids(|_, record| record.gathers(me) || record.leads_ballot()) {
            self.recover(dot, ctx);
        }
        for shard in (0..).take(ctx.config().shards) {
            let all = ctx.config().all_sites();
            self.restate(shard, all, ctx);
            ctx.multicast_to(
                shard,
                if shard == ctx.shard() { all.without(me) } else { all },
                MReturned,
            );
        }
    }

    fn learn_from(&mut self, dot: Dot, theirs: &Record, ctx: &mut Ctx) {
        let Some(body) = theirs.body.clone() else { return };
        self.handle_payload(dot, body, ctx);
        if let Some(t) = theirs.decision {
            let highest = theirs.final_timestamp().and_then(std::num::NonZero::new);
            self.handle_commit(ctx.shard(), dot, (t.get(), highest), theirs.piggyback.clone(), ctx);
        }
    }

    /// Tells the replicas of `shard` at `sites` again what a process says only once.
    pub(crate) fn restate(&mut self, shard: Shard, sites: SiteSet, ctx: &mut Ctx) {
        if shard == ctx.shard() {
            let used = self.clocks.keys.iter().filter(|(_, key)| key.clock > 0);
            let keys: Vec<_> = used.map(|(key, _)| key).collect();
            return send_promises(&mut self.promises_on(&keys, shard), sites, ctx);
        }
        let (mut stable, mut asked) = (Vec::new(), Vec::new());
        for (dot, record) in self.records.iter() {
            let Some(body) = record.body.as_ref().filter(|it| it.shards().contains(shard)) else {
                continue;
            };
            let there = body.dot_at(shard, dot);
            stable.extend((record.phase >= Phase::Stable).then_some(there));
            asked.extend((!self.records.is_executed(dot)).then_some((there, dot)));
        }
        for dots in stable.chunks(SPANS_A_MESSAGE) {
            ctx.send_synced_to("executions", shard, sites, MStable { dots: dots.into() });
        }
        for dots in asked.chunks(SPANS_A_MESSAGE) {
            ctx.multicast_to(shard, sites, MStableRequest { dots: dots.into() });
        }
    }

    /// Those that are not yet stable here will be told when they are.
    pub(crate) fn handle_stable_request(
        &self,
        from: ProcessId,
        dots: &[(Dot, Dot)],
        ctx: &mut Ctx,
    ) {
        let is_stable = |dot| match self.records.get(dot) {
            Some(record) => record.phase >= Phase::Stable,
            None => self.records.is_collected(dot),
        };
        let dots = dots.iter().filter(|(here, _)| is_stable(*here)).map(|(_, there)| *there);
        let stable = MStable { dots: dots.collect() };
        ctx.send_synced_to("executions", from.shard, SiteSet::only(from.site), stable);
    }
}

impl Record {
    /// Takes the outcome of a command that the donor has executed, and keeps the own proposal.
    fn count_as(&mut self, theirs: &Self) {
        if self.phase != Phase::Execute {
            let Self { body, decision, piggyback, other_shards, highest, .. } = theirs.clone();
            (self.phase, self.body, self.decision) = (Phase::Execute, body, decision);
            (self.piggyback, self.other_shards, self.highest) = (piggyback, other_shards, highest);
        }
    }

    fn leads_ballot(&self) -> bool {
        let round = self.rare.as_ref().map(|rare| &rare.round);
        matches!(round, Some(Round::Recover(_) | Round::Consensus { .. }))
    }
}
