//! Recovery: Algorithm 2 of the paper.

use smrbench_common::consensus::Duty;
use smrbench_common::graph::{Deps, Value};
use smrbench_common::{Ballot, Dot};
use smrbench_protocol::{Context, Path, Site, SiteSet};

use crate::message::Message::*;
use crate::message::{Ctx, Host, Report};
use crate::shard::Shard;

impl<H: Host> Shard<H> {
    pub(crate) fn scan(&mut self, ctx: &mut Ctx<H>) {
        for (dot, duty) in self.log.duties(ctx) {
            match duty {
                // A member of the fast quorum cannot be replaced.
                Duty::Recover | Duty::Bypass => self.recover(dot, ctx),
                Duty::Ask => self.log.request_commit(dot, ctx),
            }
        }
    }

    /// `recover`. Unlike in the paper, a missing payload is left out, and no no-op stands in for it.
    pub(crate) fn recover(&mut self, dot: Dot, ctx: &mut Ctx<H>) {
        let first = self.log.get(dot).is_some_and(|record| record.bal == Ballot::ZERO);
        if first && dot.origin().site == ctx.site() {
            ctx.took(Path::Slow);
        }
        let Some(ballot) = self.log.start_recovery(dot, ctx) else { return };
        let payload = self.log.payload(dot).cloned();
        ctx.send_to_all(Rec { dot, ballot, payload });
    }

    /// `MRec`. A replica that has not yet told its conflicts does so now, if it has the payload.
    pub(crate) fn handle_rec(
        &mut self,
        from: Site,
        dot: Dot,
        ballot: Ballot,
        payload: Option<H::Payload>,
        ctx: &mut Ctx<H>,
    ) {
        let needs_payload = payload.is_none();
        self.log.learn(dot, payload);
        let Some(record) = self.log.admit(from, dot, ballot, ctx) else { return };
        record.join(ballot);
        let blank = record.abal == Ballot::ZERO && record.value.is_noop();
        let conflicts = if blank { self.log.report(dot) } else { None };
        let Some(record) = self.log.get_mut(dot) else { return };
        if let Some(conflicts) = conflicts {
            record.value = Value::After(conflicts);
        }
        let report = Box::new(Report {
            value: record.value.clone(),
            abal: record.abal,
            quorum: record.own.quorum,
        });
        let payload = record.payload.as_ref().filter(|_| needs_payload).cloned();
        ctx.persist("ballot");
        ctx.send_to_site(from, RecAck { dot, ballot, report, payload });
    }

    /// `MRecAck`, until r − f replicas have answered.
    pub(crate) fn handle_rec_ack(
        &mut self,
        from: Site,
        dot: Dot,
        ballot: Ballot,
        report: Report,
        ctx: &mut Ctx<H>,
    ) {
        if let Some(reports) = self.log.gather(dot, ballot, (from, report)) {
            let value = recovered_value(dot.origin().site, &reports, ctx);
            self.log.propose(dot, value, ctx);
        }
    }
}

/// Unlike in the paper, it is a no-op only if a report that counts is missing.
fn recovered_value<M: Clone>(
    coordinator: Site,
    reports: &[(Site, Report)],
    ctx: &mut Context<M>,
) -> Value {
    let latest = reports.iter().map(|(_, report)| report).max_by_key(|report| report.abal);
    if let Some(latest) = latest.filter(|latest| latest.abal > Ballot::ZERO) {
        ctx.count("recovery.accepted");
        return latest.value.clone();
    }
    // A coordinator that answers has not taken the fast path, and now never will. If it does not
    // answer, the members that do hold between them exactly what it may have committed.
    let mut answered = SiteSet::EMPTY;
    let mut fast_quorum = SiteSet::EMPTY;
    for (site, report) in reports {
        answered.insert(*site);
        fast_quorum = fast_quorum | report.quorum;
    }
    let maybe_fast = !answered.contains(coordinator) && !fast_quorum.is_empty();
    let counted = if maybe_fast { fast_quorum } else { answered };
    let mut union = Deps::default();
    for (_, report) in reports.iter().filter(|(site, _)| counted.contains(*site)) {
        // A missing report rules out the fast path, and leaves too few to see every conflict.
        let Some(deps) = report.value.deps() else {
            ctx.count("recovery.no-op");
            return Value::Noop;
        };
        union.merge(deps);
    }
    ctx.count(if maybe_fast { "recovery.fast-path-possible" } else { "recovery.no-fast-path" });
    Value::After(union)
}
