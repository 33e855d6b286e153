//! Phase 2, and execution in slot order.

use smrbench_common::{Ballot, Proposal};
use smrbench_protocol::{ProcessId, Site, SiteSet};

use crate::log::Entry;
use crate::message::Message::*;
use crate::message::{Slot, Value};
use crate::role::Role;
use crate::variant::Variant;
use crate::{Ctx, FPaxos};

impl FPaxos {
    pub(crate) fn handle_forward(&mut self, proposal: Proposal, ctx: &mut Ctx) {
        match self.role {
            Role::Leader { .. } => self.propose_next(Some(proposal), ctx),
            _ => self.backlog.push(proposal),
        }
    }

    pub(crate) fn propose_next(&mut self, value: Value, ctx: &mut Ctx) {
        if let Role::Leader { next_slot } = &mut self.role {
            let slot = std::mem::replace(next_slot, *next_slot + 1);
            self.propose(slot, value, ctx);
        }
    }

    pub(crate) fn propose(&mut self, slot: Slot, value: Value, ctx: &mut Ctx) {
        let ballot = self.bal;
        let config = ctx.config();
        // A slot that a higher ballot has filled refuses the value, which its site sends again.
        let Some(entry) = self.log.entry(slot).filter(|entry| entry.chosen_us.is_none()) else {
            return;
        };
        entry.abal = ballot;
        entry.value = value.clone();
        let (me, all) = (SiteSet::only(config.id.site), config.all_sites());
        entry.count(ballot, if config.has_disk { SiteSet::EMPTY } else { me });
        let nearest = self.variant.thrifty.then(|| ctx.nearest_quorum(config.f + 1)).flatten();
        if config.has_disk {
            // It asks while it syncs, and its vote counts afterwards.
            let learners = if self.variant.all_learn { all } else { me };
            ctx.send_synced("own-vote", learners, Accepted { ballot, slot });
        }
        ctx.multicast(nearest.unwrap_or(all) - me, Accept { ballot, slot, value });
    }

    pub(crate) fn handle_accept(
        &mut self,
        from: ProcessId,
        ballot: Ballot,
        slot: Slot,
        value: Value,
        ctx: &mut Ctx,
    ) {
        if ballot < self.bal {
            return ctx.send(from, Refused { ballot: self.bal });
        }
        self.join(ballot, ctx);
        let Some(entry) = self.log.entry(slot) else { return };
        if entry.chosen_us.is_some() {
            return ctx.send(from, Chosen { slot, value: entry.value.clone() });
        }
        entry.abal = ballot;
        entry.value = value;
        let learners = match (self.variant.all_learn, ctx.config().has_disk) {
            (false, _) => SiteSet::only(from.site),
            (true, true) => ctx.config().all_sites(),
            (true, false) => {
                // The leader has voted before it asked.
                entry.count(ballot, SiteSet::only(from.site).with(ctx.site()));
                ctx.config().other_sites()
            }
        };
        ctx.send_synced("vote", learners, Accepted { ballot, slot });
        if entry.is_newly_chosen(self.quorums.slow) {
            self.handle_chosen(slot, None, ctx);
        }
    }

    pub(crate) fn handle_accepted(
        &mut self,
        from: Site,
        ballot: Ballot,
        slot: Slot,
        ctx: &mut Ctx,
    ) {
        let Some(entry) = self.log.entry(slot) else { return };
        if entry.abal != ballot && !self.variant.all_learn {
            return;
        }
        entry.count(ballot, SiteSet::only(from));
        if entry.is_newly_chosen(self.quorums.slow) {
            if !self.variant.all_learn {
                announce(slot, entry, self.variant, ctx);
            }
            self.handle_chosen(slot, None, ctx);
        }
    }

    /// If it has overtaken `Accept`, that one finds the slot chosen.
    pub(crate) fn handle_chosen_in(&mut self, ballot: Ballot, slot: Slot, ctx: &mut Ctx) {
        let Some(entry) = self.log.entry(slot) else { return };
        entry.count(ballot, ctx.config().all_sites());
        if entry.is_newly_chosen(self.quorums.slow) {
            self.handle_chosen(slot, None, ctx);
        }
    }

    /// Without `value`, this replica's vote is the value: any later vote of its repeats that one.
    pub(crate) fn handle_chosen(&mut self, slot: Slot, value: Option<Value>, ctx: &mut Ctx) {
        let Some(entry) = self.log.entry(slot) else { return };
        ctx.decide(slot, value.as_ref().unwrap_or(&entry.value));
        if entry.chosen_us.is_some() {
            return;
        }
        entry.chosen_us = Some(ctx.now_us());
        if let Some(value) = value {
            entry.value = value;
        }
        self.execute_chosen(ctx);
    }

    #[inline(always)]
    pub(crate) fn execute_chosen(&mut self, ctx: &mut Ctx) {
        while let Some((value, chosen_us)) = self.log.next_to_execute() {
            self.progress_us = ctx.now_us();
            let Some(Proposal { number, command }) = value else { continue };
            if command.site() == ctx.site() {
                self.unanswered.answer(*number, ctx.now_us());
            }
            ctx.execute(command.clone(), chosen_us);
        }
    }

    /// An acceptor of the thrifty quorum may be down: asks everyone else.
    pub(crate) fn widen_accepts(&mut self, ctx: &mut Ctx) {
        if !matches!(self.role, Role::Leader { .. }) {
            return;
        }
        for (slot, entry) in self.log.starting_at(self.log.executed) {
            if entry.abal == self.bal && entry.chosen_us.is_none() {
                ctx.count("accept.widened");
                let accept = Accept { ballot: self.bal, slot, value: entry.value.clone() };
                ctx.multicast(ctx.config().all_sites() - entry.voters, accept);
            }
        }
    }
}

/// Tells the other replicas that `slot` is chosen, so that each gets the payload once.
#[inline]
fn announce(slot: Slot, entry: &Entry, variant: Variant, ctx: &mut Ctx) {
    let others = ctx.config().other_sites();
    if variant.repeats_payload {
        return ctx.multicast(others, Chosen { slot, value: entry.value.clone() });
    }
    ctx.multicast(others & entry.voters, ChosenAsVoted { slot });
    let message = match variant.thrifty {
        true => Chosen { slot, value: entry.value.clone() },
        false => ChosenIn { ballot: entry.counted, slot },
    };
    ctx.multicast(others - entry.voters, message);
}
