//! Recovery: Algorithm 2 of the paper, and the fetching of commits and payloads that were lost.

use smrbench_common::graph::{Deps, Duty, Proposal, Value};
use smrbench_common::{Ballot, Dot};
use smrbench_runtime::{Context, Path, Site, SiteSet};

use crate::shard::{Carries, Round, send};
use crate::{Instance, Message, Report, Shard};

impl<P: Proposal> Shard<P> {
    pub(crate) fn patrol(&mut self, ctx: &mut Context<impl Carries<P>>) {
        for (dot, duty) in self.watchdog.duties(&mut self.log, Instance::progress, ctx) {
            match duty {
                // A member of the fast quorum cannot be replaced.
                Duty::Recover | Duty::Bypass => self.recover(dot, ctx),
                Duty::Ask => {
                    let needs_payload = self.log.get(dot).is_none_or(|r| r.payload().is_none());
                    let request = Message::CommitRequest { dot, needs_payload };
                    ctx.multicast(ctx.config().other_sites(), request.into());
                }
            }
        }
    }

    pub(crate) fn recover(&mut self, dot: Dot, ctx: &mut Context<impl Carries<P>>) {
        let Some(record) = self.log.get_mut(dot) else { return };
        if record.state.bal == Ballot::ZERO && dot.origin().site == ctx.id().site {
            ctx.took(Path::Slow);
        }
        let ballot = record.state.bal.next_for(ctx.id().site, ctx.config().replicas);
        record.state.round = Some(Box::new(Round::Rec { ballot, reports: Vec::new() }));
        let payload = record.payload().cloned();
        ctx.multicast(ctx.config().all_sites(), Message::Rec { dot, ballot, payload }.into());
    }

    pub(crate) fn handle_rec(
        &mut self,
        from: Site,
        dot: Dot,
        ballot: Ballot,
        payload: Option<P>,
        ctx: &mut Context<impl Carries<P>>,
    ) {
        let needs_payload = payload.is_none();
        self.learn(dot, payload);
        if !self.admits(from, dot, ballot, ctx) {
            return;
        }
        let Some(record) = self.log.get(dot) else { return };
        let blank = record.state.abal == Ballot::ZERO && record.value.is_noop();
        let conflicts = if blank { self.log.report(dot) } else { None };
        let Some(record) = self.log.get_mut(dot) else { return };
        if let Some(conflicts) = conflicts {
            record.value = Value::After(conflicts);
        }
        record.state.join(ballot);
        let Instance { abal, quorum, .. } = record.state;
        let report = Box::new(Report { value: record.value.clone(), accepted: abal, quorum });
        let payload = record.payload().filter(|_| needs_payload).cloned();
        send(from, Message::RecAck { dot, ballot, report, payload }, ctx);
    }

    pub(crate) fn handle_rec_ack(
        &mut self,
        from: Site,
        dot: Dot,
        acked: Ballot,
        report: Report,
        ctx: &mut Context<impl Carries<P>>,
    ) {
        let round = self.log.get_mut(dot).and_then(|record| record.state.round.as_deref_mut());
        let Some(Round::Rec { ballot, reports }) = round else { return };
        if *ballot != acked || reports.iter().any(|(site, _)| *site == from) {
            return;
        }
        reports.push((from, report));
        if reports.len() == self.quorums.recovery {
            let value = choose(dot.origin().site, reports, ctx);
            self.propose(dot, acked, value, ctx);
        }
    }

    pub(crate) fn handle_commit_request(
        &mut self,
        from: Site,
        dot: Dot,
        needs_payload: bool,
        ctx: &mut Context<impl Carries<P>>,
    ) {
        let Some(record) = self.log.entry(dot) else { return };
        if record.is_committed() {
            self.send_commit(SiteSet::only(from), dot, needs_payload, ctx);
        } else if needs_payload && let Some(payload) = record.payload().cloned() {
            // The commit and the payload may have survived at different replicas.
            ctx.count("payload_fetched");
            send(from, Message::Payload { dot, payload }, ctx);
        }
    }

    /// Repeats the commit of `dot`, which is committed here.
    pub(crate) fn send_commit(
        &self,
        to: SiteSet,
        dot: Dot,
        with_payload: bool,
        ctx: &mut Context<impl Carries<P>>,
    ) {
        let Some(record) = self.log.get(dot) else { return };
        let (value, entangled) = (record.value.clone(), record.state.entangled);
        let payload = record.payload().filter(|_| with_payload && !value.is_noop()).cloned();
        ctx.multicast(to, Message::Commit { dot, value, entangled, payload }.into());
    }
}

/// The value to propose, given the reports of a recovery quorum.
fn choose<M: Clone>(coordinator: Site, reports: &[(Site, Report)], ctx: &mut Context<M>) -> Value {
    let latest = reports.iter().map(|(_, report)| report).max_by_key(|report| report.accepted);
    if let Some(latest) = latest.filter(|latest| latest.accepted > Ballot::ZERO)
        && !ctx.seeded_bug("ignore_accepted")
    {
        ctx.count("recovered_accepted");
        return latest.value.clone();
    }
    // A coordinator that answers has not taken the fast path, and now never will. If it does not
    // answer, the members that do hold between them exactly what it may have committed.
    let answered: SiteSet = reports.iter().map(|(site, _)| *site).collect();
    let fast_quorum = reports.iter().fold(SiteSet::EMPTY, |all, (_, report)| all | report.quorum);
    let maybe_fast = !answered.contains(coordinator)
        && !fast_quorum.is_empty()
        && !ctx.seeded_bug("recover_from_all");
    let counted = if maybe_fast { fast_quorum } else { answered };
    let mut union = Deps::default();
    for (_, report) in reports.iter().filter(|(site, _)| counted.contains(*site)) {
        // A missing report rules out the fast path, and leaves too few to see every conflict.
        let Some(deps) = report.value.deps() else {
            ctx.count("recovered_noop");
            return Value::Noop;
        };
        union.merge(deps);
    }
    ctx.count(if maybe_fast { "recovered_from_fast_quorum" } else { "recovered_from_all" });
    Value::After(union)
}
