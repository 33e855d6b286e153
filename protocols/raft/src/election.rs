//! Elections: Figure 2's RequestVote and "Candidates", behind the pre-vote of the thesis's section 9.6.

use serde::{Deserialize, Serialize};
use smrbench_common::reads::{heartbeat_us, timeout_us};
use smrbench_protocol::{Site, SiteSet};

use crate::Raft;
use crate::message::Message::*;
use crate::message::{Ctx, Entry, Last, Term};
use crate::role::{Following, Leading, Role};
use crate::settings::elects_at_random;

#[derive(Default, Serialize, Deserialize)]
pub struct Timer {
    /// When the silence began. Clocks start anywhere, so at first it is unknown.
    since_us: Option<u64>,
    /// The last term in which this replica let an earlier site go first.
    yielded_in: Term,
    pub ticked_us: u64,
}

impl Timer {
    #[inline]
    pub fn restart(&mut self, now_us: u64) {
        self.since_us = Some(now_us);
    }
}

/// The place of `site` in the succession, among those that this replica does not suspect.
fn rank(site: Site, ctx: &Ctx) -> u64 {
    let earlier = ctx.config().succession.iter().take_while(|&&other| other != site);
    earlier.filter(|&&other| !ctx.suspected().contains(other)).count() as u64
}

/// The silence after which this replica stands: from one timeout to two. By default each rank draws
/// from a slice of its own, so that the next in the succession goes first and votes seldom split.
fn patience_us(since_us: u64, ctx: &Ctx) -> u64 {
    const ODD_MIXER: u64 = 0x9e37_79b9_7f4a_7c15;
    let timeout_us = timeout_us(ctx.config());
    let slice_us = timeout_us / ctx.config().replicas as u64;
    let mix = |hash: u64, part: u64| (hash.rotate_left(32) ^ part).wrapping_mul(ODD_MIXER);
    let drawn = [ctx.config().seed, since_us, ctx.site().into()].into_iter().fold(0, mix) >> 32;
    if elects_at_random(ctx.config()) {
        return timeout_us + drawn % timeout_us.max(1);
    }
    timeout_us + rank(ctx.site(), ctx) * slice_us + drawn % (slice_us / 2 + 1)
}

impl Raft {
    /// Figure 2, the second rule of "All Servers".
    pub(crate) fn adopt(&mut self, term: Term, ctx: &mut Ctx) {
        if term > self.term {
            self.become_follower(term, ctx);
        }
    }

    pub(crate) fn become_follower(&mut self, term: Term, ctx: &mut Ctx) {
        let was_leader = self.role.leading().is_some();
        if was_leader {
            self.reads.step_down();
            self.timer.restart(ctx.now_us());
        }
        if was_leader || term > self.term {
            self.leader = None;
            self.reads.follow(None);
        }
        if term > self.term {
            if was_leader {
                ctx.count("leader.outdated");
            }
            (self.term, self.voted_for, self.following) = (term, None, Following::default());
        }
        self.role = Role::Follower;
    }

    /// Until some replica is suspected, a silent leader is only queued.
    pub(crate) fn stand_if_due(&mut self, ctx: &mut Ctx) {
        let now_us = ctx.now_us();
        self.timer.ticked_us = now_us;
        let since_us = *self.timer.since_us.get_or_insert(now_us);
        if self.role.leading().is_some() || !ctx.view().ever_suspected() {
            return;
        }
        if now_us >= since_us + patience_us(since_us, ctx) {
            ctx.count("pre-vote");
            self.timer.restart(now_us);
            self.role = Role::PreCandidate { granted: SiteSet::only(ctx.site()), ask_again_us: 0 };
        }
        // A voter that still heard the leader a moment ago has ignored the first request.
        if let Role::PreCandidate { granted, ask_again_us } = &mut self.role
            && now_us >= *ask_again_us
        {
            let asks_once = elects_at_random(ctx.config());
            *ask_again_us = if asks_once { u64::MAX } else { now_us + heartbeat_us(ctx.config()) };
            let asked = ctx.config().other_sites() - *granted - ctx.suspected();
            ctx.multicast(
                asked,
                PreVote { term: self.term.saturating_add(1), last: self.log.last() },
            );
        }
    }

    /// Leases rest on this, and so does a leader's peace when a replica returns.
    fn has_live_leader(&self, ctx: &Ctx) -> bool {
        self.role.leading().is_some() || self.vow.holds(ctx.now_us())
    }

    fn is_up_to_date(&self, last: Last, ctx: &Ctx) -> bool {
        last >= self.log.last() || ctx.seeded_bug("vote-for-any-log")
    }

    pub(crate) fn handle_pre_vote(&mut self, from: Site, term: Term, last: Last, ctx: &mut Ctx) {
        if term > self.term && self.has_live_leader(ctx) {
            return ctx.count("pre-vote.ignored");
        }
        if term <= self.term && ctx.seeded_bug("pre-vote-stale-term") {
            return;
        }
        let granted = term > self.term && self.is_up_to_date(last, ctx);
        let goes_first = !elects_at_random(ctx.config()) && rank(from, ctx) < rank(ctx.site(), ctx);
        if granted && goes_first && self.timer.yielded_in < self.term {
            ctx.count("pre-vote.yielded");
            self.timer.yielded_in = self.term;
            self.timer.restart(ctx.now_us());
            if let Role::PreCandidate { .. } = self.role {
                self.become_follower(self.term, ctx);
            }
        }
        let term = match granted {
            true if ctx.seeded_bug("pre-vote-stale-term") => self.term + 1,
            true => term,
            false => self.term,
        };
        ctx.send_to_site(from, PreVoted { term, granted });
    }

    pub(crate) fn handle_pre_voted(&mut self, from: Site, term: Term, grants: bool, ctx: &mut Ctx) {
        if !grants {
            return self.adopt(term, ctx);
        }
        if let Role::PreCandidate { granted, .. } = &mut self.role
            && Some(term) == self.term.checked_add(1)
            && granted.insert(from)
            && granted.len() >= ctx.config().majority()
        {
            self.start_election(false, ctx);
        }
    }

    pub(crate) fn start_election(&mut self, forced: bool, ctx: &mut Ctx) {
        let Some(term) = self.term.checked_add(1) else { return };
        ctx.count("election");
        self.become_follower(term, ctx);
        self.timer.restart(ctx.now_us());
        self.voted_for = Some(ctx.site());
        self.role = Role::Candidate { granted: SiteSet::only(ctx.site()) };
        ctx.persist("vote");
        ctx.send_to_others(RequestVote { term, last: self.log.last(), forced });
    }

    pub(crate) fn handle_request_vote(
        &mut self,
        from: Site,
        term: Term,
        last: Last,
        forced: bool,
        ctx: &mut Ctx,
    ) {
        if !forced && self.has_live_leader(ctx) {
            return;
        }
        self.adopt(term, ctx);
        let granted = term == self.term
            && self.voted_for.is_none_or(|site| site == from)
            && self.is_up_to_date(last, ctx);
        if granted {
            ctx.persist("vote");
            self.voted_for = Some(from);
            self.timer.restart(ctx.now_us());
        } else {
            ctx.count("vote.refused");
        }
        ctx.send_to_site(from, Voted { term: self.term, granted });
    }

    pub(crate) fn handle_voted(&mut self, from: Site, term: Term, grants: bool, ctx: &mut Ctx) {
        self.adopt(term, ctx);
        if let Role::Candidate { granted } = &mut self.role
            && grants
            && term == self.term
            && granted.insert(from)
            && granted.len() >= ctx.config().majority()
        {
            self.become_leader(ctx);
        }
    }

    /// Its no-op commits what earlier terms left, and reads wait for it (section 8).
    fn become_leader(&mut self, ctx: &mut Ctx) {
        ctx.count("new-leader");
        self.role = Role::Leader(Box::new(Leading::elected(self.log.last_index(), ctx.config())));
        self.log.push(Entry { term: self.term, proposal: None });
        self.reads.lead(self.log.last_index(), ctx.config());
        self.follow(ctx.site(), ctx);
    }
}
