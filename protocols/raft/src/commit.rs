//! Committing, executing, telling the followers, and finding what the log can lose.

use smrbench_common::{Proposal, reached_by};
use smrbench_protocol::SiteSet;

use crate::Raft;
use crate::message::Message::*;
use crate::message::{Ctx, Index};
use crate::replication::followers;
use crate::role::Role;

impl Raft {
    /// Figure 2, the last rule of "Leaders". Only an entry of this term commits by count.
    pub(crate) fn commit_what_a_majority_holds(&mut self, ctx: &mut Ctx) {
        let Role::Leader(leading) = &self.role else { return };
        // Most answers complete no majority, which a count tells sooner than a search.
        let ahead = leading.matched.iter().filter(|&&matched| matched > self.commit);
        if ahead.count() < ctx.config().majority() {
            return;
        }
        let held = reached_by(ctx.config().majority(), &leading.matched);
        if self.log.term_at(held) == Some(self.term) || ctx.seeded_bug("old-term-by-count") {
            let origins = self.execute_through(held, ctx);
            if let Role::Leader(leading) = &mut self.role {
                leading.awaiting_commit = leading.awaiting_commit | origins;
            }
        }
    }

    /// Figure 2, the first rule of "All Servers". Returns the sites that the commands came from.
    pub(crate) fn execute_through(&mut self, commit: Index, ctx: &mut Ctx) -> SiteSet {
        let mut origins = SiteSet::EMPTY;
        while self.commit < commit
            && let Some(entry) = self.log.get(self.commit + 1)
        {
            self.commit += 1;
            ctx.decide(self.commit, entry);
            let Some(Proposal { number, command }) = &entry.proposal else { continue };
            if command.site() == ctx.site() {
                self.unanswered.remove(*number);
            }
            origins.insert(command.site());
            ctx.execute(command.clone(), ctx.now_us());
        }
        self.log.prefetch_after(self.commit);
        origins
    }

    /// At once to the sites whose clients wait for it, unless an append has just told them.
    pub(crate) fn send_commit_notices(&mut self, ctx: &mut Ctx) {
        let Role::Leader(leading) = &mut self.role else { return };
        let (term, commit, mut sites) = (self.term, self.commit, SiteSet::EMPTY);
        for site in
            (std::mem::take(&mut leading.awaiting_commit) & ctx.config().other_sites()).iter()
        {
            if std::mem::replace(&mut leading.progress[usize::from(site)].told, commit) < commit {
                sites.insert(site);
            }
        }
        if !sites.is_empty() {
            ctx.multicast(sites, Commit { term, commit, held_by_all: self.held_by_all });
        }
    }

    /// Every so often to all, with how much of the log nobody will ask for again.
    pub(crate) fn spread_commit(&mut self, ctx: &mut Ctx) {
        let Role::Leader(leading) = &mut self.role else { return };
        if ctx.now_us() < leading.next_spread_us {
            return;
        }
        leading.next_spread_us = ctx.now_us() + ctx.config().collect_us;
        let matched =
            followers(ctx).with(ctx.site()).iter().map(|site| leading.matched[usize::from(site)]);
        self.held_by_all = matched.fold(self.commit, Index::min).max(self.held_by_all);
        let (term, commit, held_by_all) = (self.term, self.commit, self.held_by_all);
        if std::mem::replace(&mut leading.spread, (commit, held_by_all)) != (commit, held_by_all) {
            ctx.multicast(followers(ctx), Commit { term, commit, held_by_all });
        }
    }
}
