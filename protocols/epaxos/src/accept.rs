//! Phase 2 of Paxos, for the slow path and for recovery.

use smrbench_common::graph::Value;
use smrbench_common::{Ballot, Dot};
use smrbench_runtime::{Site, SiteSet};

use crate::instance::Stage;
use crate::{Ctx, EPaxos, Message};

impl EPaxos {
    pub(crate) fn propose(&mut self, dot: Dot, ballot: Ballot, value: Value, ctx: &mut Ctx) {
        let Some(record) = self.log.get_mut(dot) else { return };
        let stage = Stage::Accept { value: value.clone(), acks: SiteSet::EMPTY };
        let answered = record.state.answered;
        if ballot.is_recovery(ctx.config().replicas) {
            record.state.lead(ballot, stage, SiteSet::EMPTY);
            self.widen_accept(dot, ctx);
        } else {
            // Those who pre-accepted have the payload.
            record.state.lead(ballot, stage, answered);
            ctx.multicast(answered, Message::Accept { dot, ballot, value, command: None });
        }
    }

    /// Sends this replica's `Accept` to all that have not answered it.
    pub(crate) fn widen_accept(&mut self, dot: Dot, ctx: &mut Ctx) {
        let Some(record) = self.log.get_mut(dot) else { return };
        record.state.needed = SiteSet::EMPTY;
        if let Some(round) = &record.state.round
            && let Stage::Accept { value, acks } = &round.stage
        {
            let command = record.payload().filter(|_| !value.is_noop()).cloned();
            let accept =
                Message::Accept { dot, ballot: round.ballot, value: value.clone(), command };
            ctx.multicast(ctx.config().all_sites() - *acks, accept);
        }
    }

    pub(crate) fn handle_accept(
        &mut self,
        from: Site,
        dot: Dot,
        ballot: Ballot,
        value: Value,
        ctx: &mut Ctx,
    ) {
        if !self.admits(from, dot, ballot, ctx) {
            return;
        }
        let Some(record) = self.log.get_mut(dot) else { return };
        // Whoever recovers this value must get the payload with it.
        if value.is_noop() || record.payload().is_some() {
            record.value = value;
            record.state.join(ballot);
            record.state.abal = ballot;
            self.log.report(dot);
            ctx.multicast(SiteSet::only(from), Message::AcceptOk { dot, ballot });
        }
    }

    pub(crate) fn handle_accept_ok(&mut self, from: Site, dot: Dot, ballot: Ballot, ctx: &mut Ctx) {
        let Some(state) = self.log.get_mut(dot).map(|record| &mut record.state) else { return };
        let Some(Stage::Accept { value, acks }) = state.stage(ballot) else { return };
        if acks.insert(from) && acks.len() == self.quorums.slow {
            let value = value.clone();
            self.commit(dot, value, ctx);
        } else {
            state.needed = state.needed.without(from);
        }
    }

    /// Whether this replica may take part in `ballot`. If not, it tells `from` the commit or the
    /// higher ballot that it has joined.
    pub(crate) fn admits(&mut self, from: Site, dot: Dot, ballot: Ballot, ctx: &mut Ctx) -> bool {
        let Some(record) = self.log.entry(dot) else { return false };
        if record.is_committed() {
            ctx.count("answered_with_commit");
            self.send_commit(SiteSet::only(from), dot, true, ctx);
        } else if record.state.bal > ballot {
            ctx.count("ballot_refused");
            ctx.multicast(SiteSet::only(from), Message::Nack { dot, ballot: record.state.bal });
        } else {
            return true;
        }
        false
    }

    /// The owner of the higher ballot goes on, unless it is suspected or takes too long.
    pub(crate) fn handle_nack(&mut self, dot: Dot, ballot: Ballot) {
        if let Some(record) = self.log.get_mut(dot) {
            record.state.join(ballot);
        }
    }
}
