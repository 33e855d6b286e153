//! A follower adopts the leader's proposal.

use smallvec::{SmallVec, smallvec};
use smrbench_common::Dot;
use smrbench_protocol::{Path, ProcessId};

use crate::SwiftPaxos;
use crate::message::{Context, Message, Proposal};
use crate::state::Phase;

impl SwiftPaxos {
    /// Figure 3, `FastAck` from the leader. It waits for the payload and for each dependency to be
    /// accepted, so that a `SlowAck` vouches for all of a command's ancestors.
    #[inline]
    pub(crate) fn handle_proposal(&mut self, id: Dot, proposal: Proposal, ctx: &mut Context) {
        let mut next: SmallVec<[_; 1]> = smallvec![(id, proposal)];
        while let Some((id, proposal)) = next.pop() {
            if self.is_accepted(id) {
                continue;
            }
            if self.records.get(id).is_none() {
                self.term.awaiting_payload.insert(id, proposal);
            } else if let Some(&dep) = proposal.deps.iter().rfind(|&&dep| !self.is_accepted(dep)) {
                self.term.awaiting_deps.entry(dep).or_default().push((id, proposal));
            } else {
                self.accept(id, proposal, ctx);
                if !self.term.awaiting_deps.is_empty() {
                    next.extend(self.term.awaiting_deps.remove(&id).into_iter().flatten());
                }
            }
        }
    }

    #[inline]
    fn is_accepted(&self, id: Dot) -> bool {
        self.records.is_executed(id) || self.records.get(id).is_some_and(|r| r.accepted().is_some())
    }

    /// Sends `SlowAck` even if the vote agreed: both paths always run.
    #[inline]
    fn accept(&mut self, id: Dot, proposal: Proposal, ctx: &mut Context) {
        let Some(record) = self.records.get_mut(id) else { return };
        let arrival = if let Phase::Voted(arrival) = record.phase { Some(arrival) } else { None };
        self.term.keys.accept(&record.command, arrival, proposal.digest);
        self.term.log.insert(proposal.position, id);
        ctx.persist("slow-vote");
        ctx.vote(&record.command, Path::Slow, proposal.digest.into());
        record.phase = Phase::Accepted(proposal);
        let home = ProcessId::new(ctx.shard(), record.command.site());
        ctx.send(home, Message::SlowAck { ballot: self.bal, id });
    }
}
