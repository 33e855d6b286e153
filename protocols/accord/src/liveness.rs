//! When to recover, which the specification leaves open.
//!
//! Recovery turns a live origin's command into a no-op, so slowness alone never starts it. A shard's
//! leader recovers the commands that are orphaned. A replica that has waited long only sends a
//! `Query`, which spreads the highest ballot and brings back `Stable`.

use smrbench_common::Dot;
use smrbench_protocol::ProcessId;

use crate::Accord;
use crate::ballot::Ballot;
use crate::message::{Context, Message, broadcast};
use crate::record::{Phase, Record, Round};
use crate::value::Value;

/// How many of one origin's ids a scan tries between those that have a record. A far-off id in a
/// message must not make it list all that lie before.
const MOST_TRIED: usize = 1 << 15;

fn is_orphaned(dot: Dot, record: &Record, ctx: &Context) -> bool {
    let (driver, suspects) = (record.driver(dot), |process| ctx.view().suspects(process));
    suspects(driver)
        || match &record.transaction {
            Some(known) => record.bal == Ballot::ZERO && known.coordinators(dot).any(suspects),
            // Another shard may choose a no-op without knowing of this one.
            None => driver.shard != ctx.shard() && suspects(dot.origin()),
        }
}

/// Waits for rivals can form a cycle, which only an answer from a rival's coordinator breaks.
fn waits_in_vain(record: &Record, ctx: &Context) -> bool {
    let Some(Round::Recover { reports, waiting: Some(_) }) = record.round.as_deref() else {
        return false;
    };
    reports.iter().any(|(from, _)| ctx.view().suspects(*from))
}

impl Accord {
    pub(crate) fn is_complete(&self, dot: Dot) -> bool {
        self.records.get(dot).map_or(self.records.is_executed(dot), Record::is_complete)
    }

    pub(crate) fn scan(&mut self, ctx: &mut Context) {
        if !self.timer.start_scan(ctx) {
            return;
        }
        let (leads, unmentioned) = (ctx.leader() == ctx.site(), Record::new());
        for dot in self.incomplete(ctx.config().replicas) {
            // A suspicion may have ended the hope for the fast path.
            self.choose_path(dot, ctx);
            let record = self.records.get(dot).unwrap_or(&unmentioned);
            let orphaned = is_orphaned(dot, record, ctx);
            let due = self.timer.is_due(dot, None, orphaned, ctx);
            // Taking over needs no back-off: it happens once, as it changes the driver.
            if orphaned && leads && record.phase < Phase::Stable {
                self.recover(dot, ctx);
            } else if due && waits_in_vain(record, ctx) {
                ctx.count("wait.restart");
                self.recover(dot, ctx);
            } else if due && record.phase < Phase::Stable && self.timer.take_doubt(dot) {
                self.recover(dot, ctx);
            } else if due {
                broadcast(dot, record.transaction.as_ref(), ctx, |theirs| Message::Query {
                    dot: theirs,
                    asker: dot,
                    ballot: record.bal,
                    lacks_payload: record.transaction.is_none(),
                    transaction: record.transaction.clone().filter(|_| orphaned).map(Box::new),
                });
                self.timer.note_attempt(dot, ctx.now_us());
            }
        }
    }

    /// The ids that are known to exist, and lack `Stable` or their payload. While a replica of
    /// another shard is down, every executed command waits for its `Ready`: too many to visit.
    fn incomplete(&mut self, replicas: usize) -> Vec<Dot> {
        let mut dots: Vec<Dot> = self.records.missed().collect();
        for origin in self.records.origins() {
            let index = origin.index(replicas);
            let mut floor = self.records.frontier(origin).max(self.stable_up_to[index]);
            while self.is_complete(Dot::new(origin, floor + 1)) {
                floor += 1;
            }
            self.stable_up_to[index] = floor;
            let (mut next, mut room) = (floor + 1, MOST_TRIED);
            for (dot, _) in self.records.unexecuted_above(origin, floor) {
                let gap = (next..dot.seq()).take(room).map(|seq| Dot::new(origin, seq));
                room -= gap.size_hint().0;
                dots.extend(gap.chain([dot]).filter(|&dot| !self.is_complete(dot)));
                next = dot.seq() + 1;
            }
        }
        dots.sort_unstable();
        dots.dedup();
        dots
    }

    pub(crate) fn handle_query(
        &mut self,
        asker: (ProcessId, Dot),
        dot: Dot,
        ballot: Ballot,
        lacks_payload: bool,
        ctx: &mut Context,
    ) {
        if asker.0 == ctx.id() {
            return;
        }
        let Some(record) = self.mention(dot, ctx).filter(|record| record.phase < Phase::Stable)
        else {
            return self.send_outcome(asker, dot, ctx);
        };
        if let Some(transaction) = record.transaction.clone().filter(|_| lacks_payload) {
            ctx.send(asker.0, Message::Payload { dot: asker.1, transaction });
        }
        self.hear_of(dot, ballot, ctx);
    }

    /// Another shard collects a command only after this replica has sent `Ready`, unless it is a
    /// no-op.
    pub(crate) fn handle_collected(&mut self, dot: Dot, ctx: &mut Context) {
        if self.records.get(dot).is_some_and(|record| record.phase < Phase::Stable) {
            ctx.count("noop-from-collected");
            self.make_stable(dot, Value::noop(), None, ctx);
        }
    }
}
