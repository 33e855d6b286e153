//! Replicas tell how far they are, for collection and to repair what a dead leader told only some.

use smrbench_protocol::{ProcessId, Site};

use crate::message::Message::*;
use crate::message::{Message, Slot, Status};
use crate::role::Role;
use crate::{Ctx, FPaxos};

impl FPaxos {
    pub(crate) fn share_status_and_collect(&mut self, ctx: &mut Ctx) {
        if ctx.now_us() < self.next_status_us {
            return;
        }
        self.next_status_us = ctx.now_us() + ctx.config().collect_us;
        let me = ctx.id();
        let statuses = &mut self.statuses;
        let status = Status { ballot: self.bal, executed: self.log.executed, end: self.log.end() };
        let told = std::mem::replace(&mut statuses[usize::from(me.site)], status);
        if std::mem::take(&mut self.owes_status) || told != status {
            let others = ctx.config().other_sites();
            ctx.send_synced_lazily("executions", me.shard, others, Message::Status(status));
        }
        let members = ctx.config().all_sites() - ctx.view().excluded(me.shard);
        let executed = members.iter().map(|site| statuses[usize::from(site)].executed);
        self.log.discard_below(executed.min().unwrap_or(0));

        // A vote outside the quorum of phase 1 would stay for ever if no command came to replace it.
        let end = statuses.iter().map(|status| status.end).max().unwrap_or(0);
        while matches!(self.role, Role::Leader { next_slot } if next_slot < end) {
            ctx.count("recovery.stale-vote");
            self.propose_next(None, ctx);
        }
    }

    pub(crate) fn handle_status(&mut self, from: Site, status: Status, ctx: &mut Ctx) {
        self.join(status.ballot, ctx);
        let known = &mut self.statuses[usize::from(from)];
        known.executed = known.executed.max(status.executed);
        if self.log.reaches(status.end) {
            known.end = known.end.max(status.end);
        }
    }

    pub(crate) fn fetch_missing(&mut self, ctx: &mut Ctx) {
        let first_slot = self.log.executed;
        let trusted = ctx.config().other_sites() - ctx.suspected();
        let furthest =
            trusted.iter().map(|site| (self.statuses[usize::from(site)].executed, site)).max();
        if let Some((_, site)) = furthest.filter(|&(executed, _)| executed > first_slot) {
            ctx.count("fetch");
            ctx.send_to_site(site, Fetch { first_slot });
        }
    }

    /// It executes again what the donor still keeps, since a new leader may ask for those slots.
    pub(crate) fn take_state(&mut self, donor: &Self, ctx: &mut Ctx) {
        self.join(donor.bal, ctx);
        (self.role, self.owes_status) = (Role::Follower, true);
        self.unanswered.forget();
        self.log.skip_discarded(&donor.log);
        for (slot, entry) in donor.log.starting_at(0).filter(|(_, it)| it.chosen_us.is_some()) {
            self.handle_chosen(slot, Some(entry.value.clone()), ctx);
        }
        self.execute_chosen(ctx);
        ctx.send_to_others(Returned);
    }

    pub(crate) fn handle_fetch(&mut self, from: ProcessId, first_slot: Slot, ctx: &mut Ctx) {
        for (slot, entry) in self.log.starting_at(first_slot) {
            if entry.chosen_us.is_some() {
                ctx.send(from, Chosen { slot, value: entry.value.clone() });
            }
        }
    }
}
