//! Phase 1.

use std::collections::BTreeMap;

use smrbench_common::{Ballot, Part};
use smrbench_protocol::{ProcessId, Site};

use crate::log::REACH;
use crate::message::Message::*;
use crate::message::{Message, Promise, Slot, Vote};
use crate::role::{Election, Role};
use crate::{Ctx, FPaxos};

impl FPaxos {
    /// Joins `ballot` if it is higher, and then stops leading.
    pub(crate) fn join(&mut self, ballot: Ballot, ctx: &mut Ctx) {
        if ballot > self.bal {
            self.bal = ballot;
            if let Role::Candidate(_) = std::mem::replace(&mut self.role, Role::Follower) {
                ctx.count("prepare.preempted");
            }
        }
    }

    pub(crate) fn seek_leadership(&mut self, ctx: &mut Ctx) {
        if !matches!(self.role, Role::Follower) {
            return;
        }
        if ctx.leader() != ctx.site() {
            // Their sites will send them to the real leader.
            return self.backlog.clear();
        }
        if !self.may_stand {
            return;
        }
        ctx.count("new-leader");
        self.bal = self.bal.next_for(ctx.site(), ctx.config().replicas);
        self.role = Role::Candidate(Election::default());
        let prepare = Prepare { ballot: self.bal, first_slot: self.log.executed };
        ctx.send_to_all(prepare);
    }

    pub(crate) fn handle_prepare(
        &mut self,
        from: ProcessId,
        ballot: Ballot,
        first_slot: Slot,
        ctx: &mut Ctx,
    ) {
        if ballot < self.bal {
            return ctx.send(from, Refused { ballot: self.bal });
        }
        self.join(ballot, ctx);
        if std::mem::replace(&mut self.promised, ballot) == ballot {
            return;
        }
        ctx.persist("ballot");
        let votes = self.log.starting_at(first_slot).filter_map(|(slot, entry)| {
            let chosen = entry.chosen_us.is_some();
            let abal = entry.abal;
            (chosen || abal != Ballot::ZERO).then(|| Vote {
                slot,
                chosen,
                abal,
                value: entry.value.clone(),
            })
        });
        for part in Part::split(votes, |vote| vote.value.as_ref().map(|value| &value.command)) {
            ctx.send(from, Message::Promise(Box::new(Promise { ballot, part })));
        }
    }

    /// Phase 1 ends with promises from `r − f`.
    pub(crate) fn handle_promise(&mut self, from: Site, promise: Promise, ctx: &mut Ctx) {
        let Role::Candidate(election) = &mut self.role else { return };
        if promise.ballot != self.bal {
            return;
        }
        let Some(votes) = election.arriving.entry(from).or_default().add(promise.part) else {
            return;
        };
        let rank = |vote: &Vote| (vote.chosen, vote.abal);
        for vote in votes {
            if election.highest_votes.get(&vote.slot).is_none_or(|best| rank(best) < rank(&vote)) {
                election.highest_votes.insert(vote.slot, vote);
            }
        }
        election.promised.insert(from);
        if election.promised.len() >= self.quorums.recovery {
            let votes = std::mem::take(&mut election.highest_votes);
            self.take_over(votes, ctx);
        }
    }

    fn take_over(&mut self, mut votes: BTreeMap<Slot, Vote>, ctx: &mut Ctx) {
        // Every log grows by votes within reach of its end, so one past a wider gap is no real vote.
        let extend =
            |end: Slot, &slot: &Slot| if slot < end + REACH { end.max(slot + 1) } else { end };
        let next_slot = votes.keys().fold(self.log.end(), extend);
        self.role = Role::Leader { next_slot };
        for slot in self.log.executed..next_slot {
            // Keeps the next slots within reach, since its own `Chosen` comes only after this step.
            self.log.entry(slot);
            match votes.remove(&slot) {
                Some(Vote { chosen: true, value, .. }) => {
                    ctx.count("recovery.committed");
                    ctx.send_to_all(Chosen { slot, value });
                }
                Some(Vote { value, .. }) => {
                    ctx.count("recovery.accepted");
                    self.propose(slot, value, ctx);
                }
                None => {
                    ctx.count("recovery.no-op");
                    self.propose(slot, None, ctx);
                }
            }
        }
        for proposal in std::mem::take(&mut self.backlog) {
            self.propose_next(Some(proposal), ctx);
        }
    }
}
