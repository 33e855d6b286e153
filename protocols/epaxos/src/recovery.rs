//! The first phase of recovery.

use smrbench_common::consensus::{Duty, Stage};
use smrbench_common::graph::Value;
use smrbench_common::{Ballot, Dot};
use smrbench_protocol::{Site, SiteSet};

use crate::message::Message::*;
use crate::message::{Ctx, Report};
use crate::record::Candidate;
use crate::{EPaxos, standing};

impl EPaxos {
    pub(crate) fn scan(&mut self, ctx: &mut Ctx) {
        for (dot, duty) in self.log.duties(ctx) {
            let Some(record) = self.log.get(dot) else { continue };
            match (duty, record.stage()) {
                // Recovery would turn a live coordinator's command into a no-op.
                (Duty::Bypass, None) if self.queue.is_none() => {
                    ctx.count("propose.widened");
                    self.widen_pre_accept(dot, ctx);
                }
                (Duty::Bypass, Some(Stage::Accept { .. })) => self.log.widen_accept(dot, ctx),
                (Duty::Bypass | Duty::Recover, _) => self.recover(dot, ctx),
                (Duty::Ask, _) => self.log.request_commit(dot, ctx),
            }
        }
    }

    pub(crate) fn recover(&mut self, dot: Dot, ctx: &mut Ctx) {
        let Some(ballot) = self.log.start_recovery(dot, ctx) else { return };
        let needs_command = self.log.payload(dot).is_none();
        ctx.send_to_all(Recover { dot, ballot, needs_command });
    }

    /// `Recover`. Unlike in EPaxos*, the receiver compares `dep` with `initDep` itself.
    pub(crate) fn handle_recover(
        &mut self,
        from: Site,
        dot: Dot,
        ballot: Ballot,
        needs_command: bool,
        ctx: &mut Ctx,
    ) {
        let Some(record) = self.log.admit(from, dot, ballot, ctx) else { return };
        record.join(ballot);
        let unchanged = |deps| !self.pair && record.own.proposed.as_ref() == Some(deps);
        let report = Box::new(match &record.value {
            value if record.abal > Ballot::ZERO => Report::Accepted(record.abal, value.clone()),
            _ if self.queue.is_some() => record.own.fast_vote().unwrap_or(Report::Other),
            Value::After(deps) if record.own.partner || unchanged(deps) => {
                Report::Matching(deps.clone())
            }
            _ => Report::Other,
        });
        let command = record.payload.as_ref().filter(|_| needs_command).cloned();
        ctx.persist("ballot");
        ctx.send_to_site(from, RecoverOk { dot, ballot, report, command });
    }

    /// `RecoverOK`. Unlike in EPaxos*, a late one counts during validation too.
    pub(crate) fn handle_recover_ok(
        &mut self,
        from: Site,
        dot: Dot,
        ballot: Ballot,
        report: Report,
        ctx: &mut Ctx,
    ) {
        match (self.log.get_mut(dot).and_then(|record| record.stage_in(ballot)), report) {
            (Some(Stage::Own(_)), Report::Accepted(_, value)) => {
                ctx.count("late.accepted");
                self.log.propose(dot, value, ctx);
            }
            (Some(Stage::Own(_)), _) if from == dot.origin().site => {
                self.abort(dot, "late.coordinator", ctx);
            }
            (_, report) => {
                if let Some(reports) = self.log.gather(dot, ballot, (from, report)) {
                    self.choose(dot, &reports, ctx);
                }
            }
        }
    }

    /// Applies the first rule that fits the reports of the recovery quorum.
    fn choose(&mut self, dot: Dot, reports: &[(Site, Report)], ctx: &mut Ctx) {
        let quorum: SiteSet = reports.iter().map(|(site, _)| *site).collect();
        let accepted = reports.iter().filter_map(|(_, report)| match report {
            Report::Accepted(ballot, value) => Some((ballot, value)),
            _ => None,
        });
        if let Some((_, value)) = accepted.max_by_key(|(ballot, _)| **ballot) {
            ctx.count("recovery.accepted");
            return self.log.propose(dot, value.clone(), ctx);
        }
        if quorum.contains(dot.origin().site) {
            return self.abort(dot, "recovery.coordinator-answered", ctx);
        }
        if let Some(candidate) = standing::candidate(reports, quorum) {
            return self.validate(dot, candidate, ctx);
        }
        let mut matching = reports.iter().filter_map(|(_, report)| match report {
            Report::Matching(deps) => Some(deps),
            _ => None,
        });
        let fewest = quorum.len() - self.outside_fast;
        let count = matching.clone().count();
        match matching.next().filter(|_| count >= fewest).cloned() {
            None => self.abort(dot, "recovery.too-few-votes", ctx),
            // The two of a pair are a majority, so their conflicts are enough without validation.
            Some(deps) if self.pair => {
                ctx.count("recovery.from-partner");
                self.log.propose(dot, Value::After(deps), ctx);
            }
            Some(deps) => {
                let barely = count == fewest;
                let candidate =
                    Candidate { deps, quorum, barely, awaited: quorum, ..Candidate::default() };
                self.validate(dot, candidate, ctx);
            }
        }
    }

    /// Proposes a no-op, `because` the command cannot have taken the fast path.
    pub(crate) fn abort(&mut self, dot: Dot, because: &'static str, ctx: &mut Ctx) {
        ctx.count(because);
        self.log.propose(dot, Value::Noop, ctx);
    }
}
