//! Finds commands that a crash has left behind. It runs only once some replica has been suspected.
//!
//! The wait condition can hold a healthy command for seconds, so waiting long only makes a replica
//! ask around. A command is recovered when the replica that drives it is suspected.

use smrbench_common::{Ballot, Dot};
use smrbench_protocol::{ProcessId, Site};

use crate::Caesar;
use crate::message::Ctx;
use crate::message::Message::*;
use crate::record::{Record, Status, mention};

pub fn driver(dot: Dot, record: &Record, ctx: &Ctx) -> Site {
    record.bal.owner(ctx.config().replicas).unwrap_or(dot.origin().site)
}

fn driver_is_suspected(dot: Dot, record: &Record, ctx: &Ctx) -> bool {
    ctx.suspected().contains(driver(dot, record, ctx))
}

impl Caesar {
    pub(crate) fn scan(&mut self, ctx: &mut Ctx) {
        if !self.timer.start_scan(ctx) {
            return;
        }
        // A watermark may cover the ids that were skipped here, so they need a decision too.
        let dots = self.records.incomplete(|record| record.status == Status::Stable);
        let takes_over = self.recovers && ctx.leader() == ctx.site();
        for dot in dots {
            self.choose_path(dot, ctx);
            if !self.recovers {
                continue;
            }
            let Some(record) = mention(&mut self.records, dot, ctx) else { continue };
            let orphaned = driver_is_suspected(dot, record, ctx);
            if self.timer.is_due(dot, Some(record.since_us), orphaned, ctx) {
                self.timer.note_attempt(dot, ctx.now_us());
                ctx.send_to_all(Stuck { dot, ballot: record.bal });
                if self.timer.take_doubt(dot) {
                    self.recover(dot, ctx);
                }
            } else if takes_over && orphaned {
                // The back-off is only for asking around.
                self.recover(dot, ctx);
            }
        }
    }

    pub(crate) fn handle_stuck(
        &mut self,
        from: ProcessId,
        dot: Dot,
        ballot: Ballot,
        ctx: &mut Ctx,
    ) {
        let Some(record) = mention(&mut self.records, dot, ctx) else { return };
        if record.status == Status::Stable && (record.confirmed || ballot == Ballot::ZERO) {
            return send_stable(from, dot, record, ctx);
        }
        // The sender may have a recovery's decision, which comes without the payload.
        let may_lack = record.status == Status::Stable || driver_is_suspected(dot, record, ctx);
        if let Some(command) = record.command.clone().filter(|_| may_lack && from != ctx.id()) {
            ctx.send(from, Payload { dot, command, t: record.first_t });
        }
        record.join(ballot);
        if record.bal > ballot {
            ctx.send(from, Refused { dot, ballot: record.bal });
        }
        if ctx.leader() == ctx.site() && driver_is_suspected(dot, record, ctx) {
            self.recover(dot, ctx);
        }
    }
}

pub fn send_stable(to: ProcessId, dot: Dot, record: &Record, ctx: &mut Ctx) {
    ctx.count("resend.stable");
    if let Some(command) = record.command.clone() {
        ctx.send(to, Payload { dot, command, t: record.first_t });
    }
    let decision = record.value.clone();
    ctx.send(to, Stable { dot, decision, confirmed: record.confirmed });
}
