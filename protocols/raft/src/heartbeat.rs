//! Heartbeats, which keep followers from standing, confirm reads, and show a leader that it is alone.

use smrbench_common::reads::{Round, heartbeat_us, timeout_us};
use smrbench_protocol::Site;

use crate::Raft;
use crate::message::Message::*;
use crate::message::{Ctx, Entries, Term};
use crate::replication::followers;
use crate::role::Role;

impl Raft {
    pub(crate) fn send_heartbeats(&mut self, ctx: &mut Ctx) {
        let round = self.reads.start_round(ctx.now_us());
        ctx.multicast(followers(ctx), Heartbeat { term: self.term, round, commit: self.commit });
    }

    pub(crate) fn handle_alive(&mut self, from: Site, term: Term, round: Round) {
        if let (Role::Leader(leading), true) = (&mut self.role, term == self.term) {
            leading.heard_since_check.insert(from);
            leading.heard_since_beat.insert(from);
            self.reads.handle_round_answer(from, round);
        }
    }

    /// A follower that answers heartbeats but gets no further is sent an empty append, since its
    /// rejection may have been taken for stale.
    pub(crate) fn beat(&mut self, ctx: &mut Ctx) {
        let Role::Leader(leading) = &mut self.role else { return };
        if ctx.now_us() < leading.next_beat_us {
            return;
        }
        leading.next_beat_us = ctx.now_us() + heartbeat_us(ctx.config());
        for site in std::mem::take(&mut leading.heard_since_beat).iter() {
            let (progress, matched) =
                (&mut leading.progress[usize::from(site)], leading.matched[usize::from(site)]);
            let stands_still = std::mem::replace(&mut progress.matched_at_beat, matched) == matched;
            if stands_still
                && progress.awaits_answer()
                && let Some(prev_term) = self.log.term_at(progress.sent)
            {
                let (term, prev, commit) = (self.term, progress.sent, self.commit);
                ctx.send_to_site(
                    site,
                    Append { term, prev, prev_term, entries: Entries::Several(Vec::new()), commit },
                );
            }
        }
        self.send_heartbeats(ctx);
    }

    /// Steps down if no majority has answered for a timeout. Until some replica is suspected,
    /// answers are only queued.
    pub(crate) fn check_quorum(&mut self, ctx: &mut Ctx) {
        let Role::Leader(leading) = &mut self.role else { return };
        let next_us = ctx.now_us() + timeout_us(ctx.config());
        if ctx.now_us() < *leading.next_check_us.get_or_insert(next_us) {
            return;
        }
        leading.next_check_us = Some(next_us);
        let heard = std::mem::take(&mut leading.heard_since_check).with(ctx.site());
        if heard.len() < ctx.config().majority() && ctx.view().ever_suspected() {
            ctx.count("leader.lost-quorum");
            self.become_follower(self.term, ctx);
        }
    }
}
