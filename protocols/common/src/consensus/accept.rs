//! Phase 2 of Paxos, for the slow path and for recovery.

use smrbench_protocol::{Site, SiteSet};

use super::log::Log;
use super::message::Event;
use super::message::Message::*;
use super::record::{Ctx, Extension, Stage};
use crate::graph::Value;
use crate::{Ballot, Dot};

impl<X: Extension> Log<X> {
    /// The coordinator's slow path, which skips phase 1. The `acceptors` have the payload.
    pub fn take_slow_path(&mut self, dot: Dot, value: Value, acceptors: SiteSet, ctx: &mut Ctx<X>) {
        let Some(record) = self.get_mut(dot) else { return };
        let ballot = Ballot::initial(ctx.site());
        let stage = Stage::Accept { value: value.clone(), acks: SiteSet::EMPTY };
        record.lead(ballot, stage, acceptors);
        ctx.persist("accepted-value");
        ctx.multicast(acceptors, Accept { dot, ballot, value, payload: None }.into());
    }

    /// Proposes to all the value that the recovery led here has picked.
    pub fn propose(&mut self, dot: Dot, value: Value, ctx: &mut Ctx<X>) {
        let Some(record) = self.get_mut(dot) else { return };
        record.enter(Stage::Accept { value, acks: SiteSet::EMPTY }, SiteSet::EMPTY);
        ctx.persist("accepted-value");
        self.widen_accept(dot, ctx);
    }

    /// Sends this replica's `Accept` to all that have not answered it.
    pub fn widen_accept(&mut self, dot: Dot, ctx: &mut Ctx<X>) {
        let Some(record) = self.get_mut(dot) else { return };
        record.needed = SiteSet::EMPTY;
        if let Some(round) = &record.round
            && let Stage::Accept { value, acks } = &round.stage
        {
            let payload = record.payload.as_ref().filter(|_| !value.is_noop()).cloned();
            let (ballot, value) = (round.ballot, value.clone());
            let accept = Accept { dot, ballot, value, payload };
            ctx.multicast(ctx.config().all_sites() - *acks, accept.into());
        }
    }

    pub(super) fn handle_accept(
        &mut self,
        from: Site,
        dot: Dot,
        ballot: Ballot,
        value: Value,
        ctx: &mut Ctx<X>,
    ) -> Option<Event> {
        let record = self.admit(from, dot, ballot, ctx)?;
        // Whoever recovers this value must get the payload with it.
        if !value.is_noop() && record.payload.is_none() {
            return None;
        }
        record.join(ballot);
        record.value = value;
        record.abal = ballot;
        ctx.persist("accepted-value");
        ctx.send_to_site(from, AcceptOk { dot, ballot });
        Some(Event::Accepted(dot))
    }

    pub(super) fn handle_accept_ok(
        &mut self,
        from: Site,
        dot: Dot,
        ballot: Ballot,
    ) -> Option<Event> {
        let record = self.ledger.get_mut(dot)?;
        let Stage::Accept { value, acks } = record.stage_in(ballot)? else { return None };
        let chosen = (acks.insert(from) && acks.len() == self.quorums.slow).then(|| value.clone());
        record.needed = record.needed.without(from);
        chosen.map(|value| Event::Chosen(dot, value))
    }
}
