//! The leader's side of AppendEntries: Figure 2, "Leaders".

use smrbench_common::Proposal;
use smrbench_protocol::{Site, SiteSet};

use crate::Raft;
use crate::message::Message::*;
use crate::message::{Ctx, Entry, Index, Term};
use crate::role::Role;

/// The other replicas that are not excluded.
#[inline]
pub fn followers(ctx: &Ctx) -> SiteSet {
    ctx.config().other_sites() - ctx.view().excluded(ctx.shard())
}

impl Raft {
    /// Without a leader, it waits in `unanswered` for the next.
    #[inline]
    pub(crate) fn forward(&mut self, proposal: Proposal, ctx: &mut Ctx) {
        match self.leader {
            Some(leader) if leader != ctx.site() => ctx.send_to_site(leader, Forward(proposal)),
            _ => self.propose(proposal),
        }
    }

    /// Only a leader takes it. A new term follows any other, in which its site sends it again.
    #[inline]
    pub(crate) fn propose(&mut self, proposal: Proposal) {
        let Role::Leader(leading) = &mut self.role else { return };
        if leading.transfer.is_under_way() {
            return leading.queued.push(proposal);
        }
        self.log.push(Entry { term: self.term, proposal: Some(proposal) });
        leading.may_send = true;
    }

    /// Followers that have got equally far share one message.
    pub(crate) fn send_appends(&mut self, ctx: &mut Ctx) {
        let Role::Leader(leading) = &mut self.role else { return };
        leading.may_send = false;
        let (term, commit, last) = (self.term, self.commit, self.log.last_index());
        let own = &mut leading.progress[usize::from(ctx.site())].sent;
        if ctx.config().has_disk && std::mem::replace(own, last) < last {
            // The thesis's section 10.2.1: it sends while it syncs, and counts itself afterwards.
            let me = SiteSet::only(ctx.site());
            ctx.send_synced("own-entries", me, Appended { term, matched: last });
        }
        let mut behind = followers(ctx);
        while let Some(site) = behind.iter().next() {
            let progress = &leading.progress[usize::from(site)];
            let (prev, has_room) = (progress.sent, progress.has_room(self.limits.window));
            let Some(prev_term) = self.log.term_at(prev).filter(|_| prev < last && has_room) else {
                behind = behind.without(site);
                continue;
            };
            let entries = self.log.batch_after(prev, self.limits.append_bytes);
            let (end, mut sites) = (prev + entries.len() as Index, SiteSet::EMPTY);
            for site in behind.iter() {
                let progress = &mut leading.progress[usize::from(site)];
                if progress.sent == prev && progress.has_room(self.limits.window) {
                    progress.note_sent(end);
                    progress.told = commit;
                    sites.insert(site);
                }
            }
            ctx.multicast(sites, Append { term, prev, prev_term, entries, commit });
            if end == last {
                behind = behind - sites;
            }
        }
    }

    #[inline]
    pub(crate) fn handle_appended(
        &mut self,
        from: Site,
        term: Term,
        matched: Index,
        ctx: &mut Ctx,
    ) {
        let (Role::Leader(leading), last) = (&mut self.role, self.log.last_index()) else { return };
        if term != self.term || matched > last {
            return;
        }
        leading.heard_since_check.insert(from);
        let progress = &mut leading.progress[usize::from(from)];
        progress.note_matched(matched);
        leading.may_send |= progress.sent < last;
        let known = &mut leading.matched[usize::from(from)];
        *known = matched.max(*known);
        if matched > self.commit {
            self.commit_what_a_majority_holds(ctx);
        }
    }

    pub(crate) fn handle_rejected(
        &mut self,
        from: Site,
        term: Term,
        prev: Index,
        (hint, hint_term): (Index, Term),
    ) {
        let Role::Leader(leading) = &mut self.role else { return };
        let (progress, matched) =
            (&mut leading.progress[usize::from(from)], leading.matched[usize::from(from)]);
        let is_stale = prev <= matched || (progress.is_probed() && prev != progress.sent);
        if term != self.term || is_stale {
            return;
        }
        leading.heard_since_check.insert(from);
        progress.probe_after(self.log.last_possible_match(hint, hint_term).max(matched));
        leading.may_send = true;
    }
}
