//! A command arrives: the leader proposes its dependencies, and each voter votes.

use smrbench_common::Dot;
use smrbench_protocol::{Command, Path, ProcessId};

use crate::SwiftPaxos;
use crate::digest::Digest;
use crate::message::{Context, Message, Proposal};
use crate::state::{Phase, Record};

impl SwiftPaxos {
    /// Figure 3, `Propagate`. Unlike there, a recovering replica keeps the command for later.
    #[inline]
    pub(crate) fn handle_propagate(&mut self, id: Dot, command: Command, ctx: &mut Context) {
        if self.keep(id, &command) && self.recovery.is_none() {
            self.take_up(id, &command, ctx);
        }
    }

    /// Stores the payload, and tells whether it is new. A collected id never is.
    #[inline]
    pub(crate) fn keep(&mut self, id: Dot, command: &Command) -> bool {
        let record = || Record { command: command.clone(), phase: Phase::Received };
        usize::from(command.site()) < self.replicas
            && self.records.get(id).is_none()
            && self.records.entry(id, record).is_some()
    }

    /// Each ballot does this once for a command that is not in its `Sync`.
    #[inline]
    pub(crate) fn take_up(&mut self, id: Dot, command: &Command, ctx: &mut Context) {
        let me = ctx.site();
        if me == self.term.leader {
            return self.propose(id, command, ctx);
        }
        if self.term.quorums.fast.among().contains(me) {
            self.vote(id, command, ctx);
        }
        if !self.term.awaiting_payload.is_empty()
            && let Some(proposal) = self.term.awaiting_payload.remove(&id)
        {
            self.handle_proposal(id, proposal, ctx);
        }
    }

    /// The leader's `FastAck`, and its speculative `Reply` to the client.
    #[inline]
    fn propose(&mut self, id: Dot, command: &Command, ctx: &mut Context) {
        if command.is_direct() && !std::mem::replace(&mut self.term.speculating, true) {
            let ordered = self.term.log.uncommitted().filter_map(|id| self.records.get(id));
            ordered.for_each(|record| ctx.speculate_quietly(record.command.clone()));
        }
        ctx.persist("position");
        let proposal = self.order(id, command);
        if self.term.speculating {
            let quorums = self.term.quorums;
            ctx.speculate(command.clone(), proposal.digest.into(), quorums.fast, quorums.slow);
        }
        let message = Message::Proposal { ballot: self.bal, id, proposal };
        ctx.send_to_others(message);
    }

    /// Accepts `command` at the next position, after all that it conflicts with.
    #[inline]
    pub(crate) fn order(&mut self, id: Dot, command: &Command) -> Proposal {
        let term = &mut self.term;
        let digest = Digest::of(id, term.cbal, term.keys.summaries(command));
        let deps = term.keys.append(id, command, |&dep| !self.records.is_collected(dep));
        let proposal = Proposal { position: term.log.end(), deps, digest };
        term.keys.accept(command, None, digest);
        term.log.insert(proposal.position, id);
        if let Some(record) = self.records.get_mut(id) {
            record.phase = Phase::Accepted(proposal.clone());
        }
        proposal
    }

    /// A follower's `FastAck`. Unlike in the paper, it holds only the digest, and goes to the
    /// command's home and its client, not to every replica.
    #[inline]
    fn vote(&mut self, id: Dot, command: &Command, ctx: &mut Context) {
        let term = &mut self.term;
        if term.keys.needs_rebase(command) {
            let command_of = |id| Some(&self.records.get(id)?.command);
            ctx.work(term.keys.rebase(term.cbal, command_of) as u64);
        }
        let digest = Digest::of(id, term.cbal, term.keys.summaries(command));
        term.arrivals += 1;
        term.keys.add_pending(id, command, term.arrivals, digest);
        if let Some(record) = self.records.get_mut(id) {
            record.phase = Phase::Voted(term.arrivals);
        }
        ctx.persist("fast-vote");
        ctx.vote(command, Path::Fast, digest.into());
        let home = ProcessId::new(ctx.shard(), command.site());
        ctx.send(home, Message::FastAck { ballot: self.bal, id, digest });
    }
}
