//! When to start a ballot, and how to get a payload whose origin died while sending it.

use smrbench_common::{Ballot, Dot};
use smrbench_protocol::ProcessId;

use crate::SwiftPaxos;
use crate::leader_change::best_fast_quorum;
use crate::message::{Context, Message};

impl SwiftPaxos {
    /// The replica that Ω names starts a ballot unless it leads with the best fast quorum. That
    /// replaces a dead member, and brings back one that has returned.
    pub(crate) fn review_leadership(&mut self, ctx: &mut Context) {
        self.next_review_us = ctx.now_us() + ctx.config().retry_us;
        let named = ProcessId::new(ctx.shard(), ctx.leader());
        let leads = self.bal.owner(self.replicas) == Some(named.site);
        if named != ctx.id() {
            if !leads {
                ctx.send(named, Message::Joined { ballot: self.bal });
            }
        } else if !leads {
            ctx.count("new-leader");
            self.start_ballot(ctx);
        } else if self.recovery.is_none() && self.term.quorums.fast != best_fast_quorum(ctx) {
            ctx.count("new-quorum");
            self.start_ballot(ctx);
        }
    }

    pub(crate) fn handle_joined(&mut self, ballot: Ballot, ctx: &mut Context) {
        if ballot > self.bal {
            self.join(ballot, ctx);
            self.review_leadership(ctx);
        }
    }

    /// Section 4.3. A command that the leader never got would spoil every vote on its keys.
    pub(crate) fn chase_payloads(&mut self, ctx: &mut Context) {
        if self.recovery.is_some() || !self.timer.start_scan(ctx) {
            return;
        }
        let leader = ProcessId::new(ctx.shard(), self.term.leader);
        let mut lacking: Vec<Dot> = self.term.awaiting_payload.keys().copied().collect();
        lacking.sort_unstable();
        let pending = self.records.unexecuted().filter(|(_, record)| record.accepted().is_none());
        let pending = pending.map(|(id, record)| (id, Some(&record.command)));
        for (id, command) in lacking.into_iter().map(|id| (id, None)).chain(pending) {
            let (origin, suspected) = (id.origin(), ctx.view().suspected(leader.shard));
            let orphaned = origin.shard == 0 && suspected.contains(origin.site);
            if !self.timer.is_due(id, None, orphaned, ctx) {
                continue;
            }
            self.timer.note_attempt(id, ctx.now_us());
            ctx.count(if command.is_some() { "forward.repeated" } else { "fetch" });
            let forward = |command| Message::Propagate { id, command };
            ctx.send(leader, command.cloned().map_or(Message::Fetch { id }, forward));
        }
        if ctx.config().has_disk {
            self.forget_stray_votes(ctx);
        }
    }

    /// A client's command is lost to the replicas that are restarting, so it may live on only in a
    /// vote. If it comes after all, a prefix commits it.
    fn forget_stray_votes(&mut self, ctx: &Context) {
        self.term.acks.retain(|&id, _| {
            self.records.get(id).is_some()
                || self.term.awaiting_payload.contains_key(&id)
                || !self.timer.is_due(id, None, false, ctx)
        });
    }

    pub(crate) fn handle_fetch(&mut self, from: ProcessId, id: Dot, ctx: &mut Context) {
        if let Some(record) = self.records.get(id) {
            ctx.send(from, Message::Propagate { id, command: record.command.clone() });
        }
    }
}
