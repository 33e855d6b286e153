//! The follower's side of AppendEntries: Figure 2, "Receiver implementation".

use smrbench_common::reads::Vow;
use smrbench_protocol::{Site, SiteSet};

use crate::Raft;
use crate::message::Message::*;
use crate::message::{Ctx, Entries, Entry, Index, Term};
use crate::role::Role;

impl Raft {
    /// Step 1, for any message from a leader. Tells whether that is the current one.
    #[inline(always)]
    pub(crate) fn hear_leader(
        &mut self,
        from: Site,
        term: Term,
        commit: Index,
        ctx: &mut Ctx,
    ) -> bool {
        if term < self.term {
            ctx.send_to_site(from, Outdated { term: self.term });
            return false;
        }
        if term > self.term || !matches!(self.role, Role::Follower) {
            self.become_follower(term, ctx);
        }
        if self.leader != Some(from) {
            self.follow(from, ctx);
        }
        self.timer.restart(ctx.now_us());
        let in_ticks = ctx.seeded_bug("vow-counted-in-ticks");
        self.vow =
            Vow::new(if in_ticks { self.timer.ticked_us } else { ctx.now_us() }, ctx.config());
        self.following.leader_commit = self.following.leader_commit.max(commit);
        true
    }

    /// Hands the term's leader all that this site's clients wait for.
    pub(crate) fn follow(&mut self, leader: Site, ctx: &mut Ctx) {
        self.leader = Some(leader);
        self.reads.follow(self.leader);
        for proposal in self.unanswered.starting_at(0).collect::<Vec<_>>() {
            ctx.count("forward.repeated");
            self.forward(proposal, ctx);
        }
    }

    #[inline]
    pub(crate) fn handle_append(
        &mut self,
        from: Site,
        prev: Index,
        prev_term: Term,
        entries: Entries,
        ctx: &mut Ctx,
    ) {
        // Step 2. What is committed matches every leader's log, and may be discarded here.
        if prev > self.commit && self.log.term_at(prev) != Some(prev_term) {
            ctx.count("append.rejected");
            let hint = self.log.last_possible_match(prev, prev_term);
            let hint_term = self.log.term_at(hint).unwrap_or_default();
            return ctx.send_to_site(from, Rejected { term: self.term, prev, hint, hint_term });
        }
        let end = prev + entries.len() as Index;
        if ctx.seeded_bug("late-append-cuts-log") {
            self.log.cut_after(end.max(self.commit));
        }
        match entries {
            Entries::One(entry) => self.append(end, entry, ctx),
            Entries::Several(entries) => {
                (prev + 1..).zip(entries).for_each(|(index, entry)| self.append(index, entry, ctx));
            }
        }
        self.following.matched = self.following.matched.max(end);
        self.following.owes_answer = true;
    }

    /// Step 3: only a real conflict cuts the log. Then step 4.
    #[inline(always)]
    fn append(&mut self, index: Index, entry: Entry, ctx: &mut Ctx) {
        if index <= self.log.last_index() {
            if index <= self.commit || self.log.term_at(index) == Some(entry.term) {
                return;
            }
            ctx.count("append.cut-log");
            self.log.cut_after(index - 1);
        }
        self.log.push(entry);
    }

    /// Step 5, and one answer for the turn's appends.
    #[inline(always)]
    pub(crate) fn answer_and_commit(&mut self, ctx: &mut Ctx) {
        let following = &mut self.following;
        let matched = following.matched;
        if let (true, Some(leader)) = (std::mem::take(&mut following.owes_answer), self.leader) {
            ctx.send_synced(
                "entries",
                SiteSet::only(leader),
                Appended { term: self.term, matched },
            );
        }
        let known =
            if ctx.seeded_bug("commit-unmatched") { self.log.last_index() } else { matched };
        let commit = following.leader_commit.min(known);
        if commit > self.commit {
            self.execute_through(commit, ctx);
        }
    }
}
