//! Recovery. It replaces the published one, which can give a command two timestamps or break the
//! order of two commands; `tests/published_recovery.rs` has the schedules.
//!
//! Every decision but a fast one is chosen by Paxos (`Confirm`). So a command has at most two
//! values, a fast one and a confirmed one, and recovery has to make them compatible:
//!
//! - If a fast decision is ruled out, the command becomes a no-op and its origin proposes it again.
//! - Otherwise it keeps its first timestamp once a majority has passed it through the wait condition,
//!   unless a stable command above it lacks it, which rules the fast decision out after all.
//! - Its predecessors are then all that this majority knows below it. Those that a fast decision may
//!   have lacked are marked doubtful, so that none passes the wait condition on their account.

use smrbench_common::{Ballot, Dot};
use smrbench_protocol::{ProcessId, Site, SiteSet};

use crate::Caesar;
use crate::commit::start_confirm;
use crate::liveness::send_stable;
use crate::message::Message::*;
use crate::message::{Ctx, Decision, Pred, Report, Vote};
use crate::record::{Record, Round, Status, mention};
use crate::validation::fast_witnesses;

impl Caesar {
    pub(crate) fn recover(&mut self, dot: Dot, ctx: &mut Ctx) {
        let Some(record) = self.records.get_mut(dot) else { return };
        ctx.count("recovery.start");
        record.join(record.bal.next_for(ctx.site(), ctx.config().replicas));
        record.rare().round = Round::Recovery(Vec::new());
        ctx.send_to_all(Recovery { dot, ballot: record.bal });
    }

    /// The record, once it has joined `ballot`. Otherwise tells the sender why it will not.
    pub(crate) fn admit(
        &mut self,
        from: ProcessId,
        dot: Dot,
        ballot: Ballot,
        ctx: &mut Ctx,
    ) -> Option<&mut Record> {
        let record = mention(&mut self.records, dot, ctx)?;
        if record.confirmed {
            send_stable(from, dot, record, ctx);
            return None;
        }
        if record.bal > ballot {
            ctx.send(from, Refused { dot, ballot: record.bal });
            return None;
        }
        record.join(ballot);
        Some(record)
    }

    pub(crate) fn handle_refused(&mut self, dot: Dot, ballot: Ballot, ctx: &mut Ctx) {
        if let Some(record) = self.records.get_mut(dot).filter(|record| record.bal < ballot) {
            ctx.count("recovery.refused");
            record.join(ballot);
        }
    }

    pub(crate) fn handle_recovery(
        &mut self,
        from: ProcessId,
        dot: Dot,
        ballot: Ballot,
        ctx: &mut Ctx,
    ) {
        let Some(record) = self.admit(from, dot, ballot, ctx) else { return };
        let value = record.value.clone();
        let vote = match record.status {
            Status::Unproposed | Status::Waiting => Vote::Silent,
            Status::Ok => Vote::Ok(value.pred),
            Status::Rejected => Vote::Rejected,
            Status::Accepted => Vote::Accepted(value.t.unwrap_or_default(), value.pred),
            Status::Stable => Vote::Stable(value),
        };
        let proposal = record.command.clone().map(|command| (command, record.first_t));
        let report = Report { proposal, vote, confirming: record.rare().confirming.clone() };
        ctx.persist("ballot");
        ctx.send(from, RecoveryAck { dot, ballot, report: Box::new(report) });
    }

    pub(crate) fn handle_recovery_ack(
        &mut self,
        from: Site,
        dot: Dot,
        ballot: Ballot,
        report: Report,
        ctx: &mut Ctx,
    ) {
        if let Some((command, t)) = report.proposal.clone() {
            self.learn(dot, command, t, ctx);
        }
        let Some(record) = self.records.get_mut(dot) else { return };
        let Some(Round::Recovery(reports)) = record.round_in(ballot) else { return };
        if reports.iter().all(|(site, _)| *site != from) {
            reports.push((from, report));
        }
        if reports.len() >= self.recovery_quorum {
            let reports = std::mem::take(reports);
            choose_value(dot, record, &reports, ctx);
        }
    }
}

fn choose_value(dot: Dot, record: &mut Record, reports: &[(Site, Report)], ctx: &mut Ctx) {
    let votes = || reports.iter().map(|(_, report)| &report.vote);
    let confirming = reports.iter().filter_map(|(_, report)| report.confirming.as_ref());
    let confirming = confirming.max_by_key(|(ballot, _)| *ballot);
    let mut fast = None;
    let mut oks = Vec::new();
    for vote in votes() {
        match vote {
            Vote::Stable(decision) => fast = fast.or(Some(decision)),
            Vote::Ok(pred) => oks.push(pred.clone()),
            _ => {}
        }
    }
    let ruled_out = oks.len() < fast_witnesses(ctx)
        || reports.iter().any(|(site, _)| *site == dot.origin().site)
        || votes().any(|vote| matches!(vote, Vote::Accepted(..)));

    let decision = match (confirming, fast, record.command.clone()) {
        (Some((_, decision)), ..) => {
            ctx.count("recovery.confirmed");
            decision.clone()
        }
        (None, Some(decision), _) => {
            ctx.count("recovery.fast-decision");
            decision.clone()
        }
        (None, None, Some(command)) if !ruled_out => {
            ctx.count("recovery.validate");
            record.rare().round =
                Round::Validate { oks, clear: SiteSet::EMPTY, pred: Pred::default() };
            let validate = Validate { dot, ballot: record.bal, command, t: record.first_t };
            return ctx.send_to_all(validate);
        }
        _ => {
            ctx.count("recovery.no-fast-path");
            Decision::default()
        }
    };
    start_confirm(dot, record, decision, ctx);
}
