//! Phase 2 of Flexible Paxos, for the slow path and for recovery.

use smrbench_common::graph::{Proposal, Value};
use smrbench_common::{Ballot, Dot};
use smrbench_runtime::{Context, Site, SiteSet};

use crate::shard::{Carries, Round, send};
use crate::{Message, Shard};

impl<P: Proposal> Shard<P> {
    pub(crate) fn propose(
        &mut self,
        dot: Dot,
        ballot: Ballot,
        value: Value,
        ctx: &mut Context<impl Carries<P>>,
    ) {
        let Some(record) = self.log.get_mut(dot) else { return };
        let config = ctx.config();
        let (acceptors, payload) = if ballot.is_recovery(config.replicas) {
            (config.all_sites(), record.payload().filter(|_| !value.is_noop()).cloned())
        } else {
            // The members of the fast quorum have the payload.
            let members = config.nearest.iter().filter(|&&site| record.state.quorum.contains(site));
            let nearest: SiteSet = members.copied().take(self.quorums.slow).collect();
            record.state.join(ballot);
            record.state.awaited = nearest;
            (nearest, None)
        };
        let round = Round::Consensus { ballot, value: value.clone(), acks: SiteSet::EMPTY };
        record.state.round = Some(Box::new(round));
        ctx.multicast(acceptors, Message::Consensus { dot, ballot, value, payload }.into());
    }

    pub(crate) fn handle_consensus(
        &mut self,
        from: Site,
        dot: Dot,
        ballot: Ballot,
        value: Value,
        ctx: &mut Context<impl Carries<P>>,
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
            send(from, Message::ConsensusAck { dot, ballot }, ctx);
        }
    }

    pub(crate) fn handle_consensus_ack(
        &mut self,
        from: Site,
        dot: Dot,
        acked: Ballot,
        ctx: &mut Context<impl Carries<P>>,
    ) {
        let Some(state) = self.log.get_mut(dot).map(|record| &mut record.state) else { return };
        if let Some(Round::Consensus { ballot, value, acks }) = state.round.as_deref_mut()
            && *ballot == acked
            && acks.insert(from)
        {
            state.awaited = state.awaited.without(from);
            if acks.len() == self.quorums.slow {
                let value = value.clone();
                self.decide(dot, value, ctx);
            }
        }
    }

    /// Whether this replica may take part in `ballot`. If not, it tells `from` the outcome or the
    /// higher ballot that it has joined.
    pub(crate) fn admits(
        &mut self,
        from: Site,
        dot: Dot,
        ballot: Ballot,
        ctx: &mut Context<impl Carries<P>>,
    ) -> bool {
        let Some(record) = self.log.entry(dot) else { return false };
        if record.is_committed() {
            ctx.count("answered_with_commit");
            self.send_commit(SiteSet::only(from), dot, true, ctx);
        } else if record.state.decided && !ctx.seeded_bug("hide_vote") {
            // A plain `RecAck` from the coordinator would deny that it took the fast path.
            ctx.count("answered_with_vote");
            if let (Some(deps), Some(payload)) = (record.value.deps(), record.payload()) {
                let (deps, payload) = (deps.clone(), payload.clone());
                send(from, Message::Decided { dot, deps, payload }, ctx);
            }
        } else if record.state.bal > ballot {
            ctx.count("ballot_refused");
            send(from, Message::Nack { dot, ballot: record.state.bal }, ctx);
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
