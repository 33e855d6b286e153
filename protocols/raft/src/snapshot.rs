//! A replica that was given up returns with another's store and log, in place of section 7's
//! InstallSnapshot. The donor need not be the leader.

use smrbench_protocol::Site;

use crate::Raft;
use crate::message::Message::*;
use crate::message::{Ctx, Entries, Index};
use crate::role::{Following, Role};

impl Raft {
    pub(crate) fn take_state(&mut self, donor: Self, ctx: &mut Ctx) {
        self.become_follower(self.term.max(donor.term), ctx);
        self.unanswered.forget();
        self.reads.forget();
        self.timer.restart(ctx.now_us());
        let commit = donor.commit;
        if self.needs_log_of(&donor) {
            (self.log, self.following) = (donor.log, Following::default());
            self.commit = self.commit.max(self.log.base());
        }
        self.execute_through(commit, ctx);
        ctx.send_to_others(Returned { commit: self.commit });
    }

    /// A leader may have discarded entries that the donor holds and does not know to be committed.
    /// So the whole log is taken, if it is the more up to date or this one lacks a committed entry.
    fn needs_log_of(&self, donor: &Self) -> bool {
        let differs_at = |index| self.log.term_at(index) != donor.log.term_at(index);
        let committed = donor.commit.max(donor.held_by_all.min(donor.log.last_index()));
        let lacks_committed = donor.commit > self.commit && differs_at(donor.commit);
        let matched = self.following.matched;
        // What this replica has told this term's leader must stay true.
        let contradicts_leader = matched > committed.max(self.commit) && differs_at(matched);
        lacks_committed || (donor.log.last() > self.log.last() && !contradicts_leader)
    }

    /// The appends and notices that it was sent meanwhile are lost.
    pub(crate) fn handle_returned(&mut self, from: Site, commit: Index, ctx: &mut Ctx) {
        let Role::Leader(leading) = &mut self.role else { return };
        let prev = commit.clamp(self.log.base(), self.log.last_index());
        let Some(prev_term) = self.log.term_at(prev) else { return };
        let progress = &mut leading.progress[usize::from(from)];
        progress.probe_after(prev);
        progress.note_sent(prev);
        leading.spread = (0, 0);
        let (term, entries) = (self.term, Entries::Several(Vec::new()));
        ctx.send_to_site(from, Append { term, prev, prev_term, entries, commit: self.commit });
    }
}
