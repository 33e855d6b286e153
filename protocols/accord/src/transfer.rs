//! Not in the specification: a replica that was given up returns with another's store.

use smrbench_common::Dot;
use smrbench_protocol::{ProcessId, Shard, SiteSet};

use crate::Accord;
use crate::message::{Context, Message, broadcast};
use crate::record::{Phase, Record};

/// Keeps a message well within a frame.
const IDS_A_MESSAGE: usize = 1 << 18;

impl Accord {
    pub(crate) fn take_state(&mut self, donor: &Self, ctx: &mut Context) {
        self.repeat_own_payloads(ctx);
        self.records.skip_collected(&donor.records, |dot, record| self.index.forget(dot, record));
        self.index.merge_summaries(&donor.index);
        for (dot, theirs) in donor.records.iter().filter(|(_, it)| it.phase == Phase::Executed) {
            self.count_as_executed(dot, theirs);
        }
        self.records.advance_all_known(Record::is_known);
        self.early.retain(|&dot, _| self.records.get(dot).is_some_and(|it| !it.is_known()));
        self.blocked.clear();
        self.unblocked = self.records.ids(|_, record| record.phase == Phase::Stable).into();
        let me = ctx.id();
        for (dot, theirs) in donor.records.iter().filter(|(_, it)| it.phase < Phase::Executed) {
            theirs.transaction.iter().for_each(|it| self.learn(dot, it.clone(), ctx));
            if theirs.phase >= Phase::Stable {
                donor.send_outcome((me, dot), dot, ctx);
            }
        }
        self.check_unblocked(ctx);
        self.pass_all_barriers(ctx);
        for dot in self.open_rounds(me) {
            if donor.records.get(dot).is_none_or(|theirs| theirs.phase < Phase::Stable) {
                self.recover(dot, ctx);
            }
        }
        for shard in (0..).take(ctx.config().shards).filter(|&shard| shard != me.shard) {
            self.restate_readiness(shard, ctx.config().all_sites(), ctx);
            ctx.multicast_to(shard, ctx.config().all_sites(), Message::Returned);
        }
        ctx.send_to_others(Message::Returned);
    }

    pub(crate) fn handle_returned(&mut self, from: ProcessId, ctx: &mut Context) {
        self.timer.doubt(self.open_rounds(ctx.id()));
        if from.shard != ctx.shard() {
            self.restate_readiness(from.shard, SiteSet::only(from.site), ctx);
        }
    }

    fn open_rounds(&self, driver: ProcessId) -> Vec<Dot> {
        self.records.ids(|dot, record| record.phase < Phase::Stable && record.driver(dot) == driver)
    }

    /// This shard may have made a no-op of one without its payload, and so without telling the others.
    fn repeat_own_payloads(&self, ctx: &mut Context) {
        let me = ctx.id();
        for (dot, record) in self.records.unexecuted().filter(|(dot, _)| dot.origin() == me) {
            if let Some(transaction) = record.transaction.as_ref().filter(|it| it.spans_shards()) {
                let payload = |dot| Message::Payload { dot, transaction: transaction.clone() };
                broadcast(dot, Some(transaction), ctx, payload);
            }
        }
    }

    fn count_as_executed(&mut self, dot: Dot, theirs: &Record) {
        let record = self.records.entry(dot, Record::new);
        let Some(record) = record.filter(|record| record.phase < Phase::Executed) else { return };
        self.index.forget(dot, record);
        *record = Record { bal: record.bal, abal: record.abal, round: None, ..theirs.clone() };
        if record.value.is_noop() {
            self.records.mark_executed(dot);
        }
    }

    /// Sends the replicas of `shard` at `sites` each `Ready` again, and asks for theirs.
    fn restate_readiness(&self, shard: Shard, sites: SiteSet, ctx: &mut Context) {
        let (mut ready, mut asked) = (Vec::new(), Vec::new());
        for (dot, record) in self.records.iter() {
            let spanning = record.transaction.as_ref().filter(|it| it.shards().contains(shard));
            let Some(there) = spanning.map(|it| it.dot_at(shard, dot)) else { continue };
            ready.extend(record.has_sent_ready().then_some(there));
            asked.extend((!self.records.is_executed(dot)).then_some((there, dot)));
        }
        for dots in ready.chunks(IDS_A_MESSAGE) {
            ctx.send_synced_to("executions", shard, sites, Message::Ready { dots: dots.into() });
        }
        for dots in asked.chunks(IDS_A_MESSAGE) {
            ctx.multicast_to(shard, sites, Message::ReadyRequest { dots: dots.into() });
        }
    }

    /// A collected id may be a no-op, whose `Ready` its asker will never need.
    pub(crate) fn handle_ready_request(
        &self,
        from: ProcessId,
        dots: &[(Dot, Dot)],
        ctx: &mut Context,
    ) {
        let is_ready = |dot| {
            self.records.get(dot).map_or(self.records.is_collected(dot), Record::has_sent_ready)
        };
        let dots = dots.iter().filter(|(here, _)| is_ready(*here)).map(|(_, there)| *there);
        let ready = Message::Ready { dots: dots.collect() };
        ctx.send_synced_to("executions", from.shard, SiteSet::only(from.site), ready);
    }
}

impl Record {
    fn has_sent_ready(&self) -> bool {
        self.phase >= Phase::Ready && !self.value.is_noop()
    }
}
