//! Taking over a command's timestamp at this shard: Algorithm 4, with `MRecNAck` from Algorithm 6.

use std::collections::BTreeMap;

use smrbench_common::{Ballot, Body, Dot};
use smrbench_protocol::{ProcessId, Site};

use crate::Tempo;
use crate::commit::{send_decision, start_consensus};
use crate::message::{Ctx, Message::*, Report, Timestamp};
use crate::record::{Rare, Round};

impl Tempo {
    /// Algorithm 4, lines 72-75. Unlike there, the ballot exceeds r even from 0, `MRec` carries
    /// the payload, and a command whose timestamp this shard has decided is left alone.
    #[doc(hidden)]
    pub fn recover(&mut self, dot: Dot, ctx: &mut Ctx) {
        let Some(record) = self.records.get(dot) else { return };
        let (Some(body), None) = (record.body.clone(), record.decision) else { return };
        ctx.count("recovery.start");
        let ballot = record.bal.next_for(ctx.site(), ctx.config().replicas);
        ctx.send_to_all(MRec { dot, body, ballot });
    }

    /// Algorithm 4, lines 76-85, and Algorithm 6, lines 79-81. Unlike there, it stores the payload.
    pub(crate) fn handle_rec(
        &mut self,
        from: ProcessId,
        dot: Dot,
        body: Body,
        ballot: Ballot,
        ctx: &mut Ctx,
    ) {
        self.handle_payload(dot, body.clone(), ctx);
        let Some(record) = self.records.get_mut(dot) else { return };
        // Even if the command still waits for other shards: to answer as if undecided would tell the
        // recovery that this shard took no fast path.
        if record.decision.is_some() {
            ctx.count("recovery.decided");
            return send_decision(from, dot, record, ctx);
        }
        if record.bal > ballot {
            return ctx.send(from, MRecNAck { dot, ballot: record.bal });
        }
        // An equal ballot is answered too: this process may have joined it through MRecNAck.
        let starts_here = from == ctx.id() && record.bal < ballot;
        record.join(ballot);
        let rare = record.rare();
        let Rare { abal, accepted, .. } = *rare;
        if starts_here {
            rare.round = Round::Recover(BTreeMap::new());
        }
        if record.proposal.t == 0 && abal == Ballot::ZERO {
            record.proposal = self.clocks.proposal(&body.command, from.shard, 0);
        }
        let proposal = record.proposal.t;
        let asked_by = record.asked_by;
        let report = Box::new(Report { proposal, asked_by, abal, accepted });
        ctx.persist("ballot");
        ctx.send(from, MRecAck { dot, ballot, report });
    }

    /// Algorithm 4, lines 86-87.
    pub(crate) fn handle_rec_ack(
        &mut self,
        from: Site,
        dot: Dot,
        ballot: Ballot,
        report: Report,
        ctx: &mut Ctx,
    ) {
        let Some(record) = self.records.get_mut(dot) else { return };
        if !record.is_open_in(ballot) {
            return;
        }
        let Round::Recover(reports) = &mut record.rare().round else { return };
        reports.entry(from).or_insert(report);
        if reports.len() >= self.quorums.recovery {
            let t = recovered_timestamp(reports, ctx);
            start_consensus(dot, record, t, ctx);
        }
    }

    /// Algorithm 6, lines 82-85. Unlike there, any process joins the ballot.
    pub(crate) fn handle_rec_nack(&mut self, dot: Dot, ballot: Ballot, ctx: &mut Ctx) {
        let Some(record) = self.records.get_mut(dot) else { return };
        if record.bal >= ballot {
            return;
        }
        ctx.count("recovery.refused");
        record.join(ballot);
        if ctx.leader() == ctx.site() {
            self.recover(dot, ctx);
        }
    }
}

/// Algorithm 4, lines 88-96. `members` is the paper's `I`.
fn recovered_timestamp(reports: &BTreeMap<Site, Report>, ctx: &mut Ctx) -> Timestamp {
    let voted = reports.values().filter(|report| report.abal != Ballot::ZERO);
    if let Some(latest) = voted.max_by_key(|report| report.abal) {
        ctx.count("recovery.accepted");
        return latest.accepted;
    }
    let highest_of_all = reports.values().map(|report| report.proposal).max().unwrap_or(0);
    let asked_by = reports.values().find_map(|report| report.asked_by);
    let (coordinator, quorum) = asked_by.unwrap_or_default();
    if quorum.is_empty() {
        ctx.count("recovery.no-fast-quorum");
        return highest_of_all;
    }
    let members = || quorum.iter().filter_map(|site| reports.get(&site));
    if quorum.contains(coordinator) && reports.contains_key(&coordinator) {
        ctx.count("recovery.coordinator-answered");
        highest_of_all
    } else if members().any(|report| report.asked_by.is_none()) {
        ctx.count("recovery.member-recovered");
        highest_of_all
    } else {
        // Property 4: if the fast path was taken, these members' highest proposal is its timestamp.
        ctx.count("recovery.fast-path-possible");
        members().map(|report| report.proposal).max().unwrap_or(highest_of_all)
    }
}
