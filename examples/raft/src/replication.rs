//! Log replication, execution and collection.

use smrbench::{Command, Protocol, Site, SiteSet};

use crate::log::{Entry, Index};
use crate::raft::{Append, Body, Context, Message, Raft, Role};

/// Keeps a catch-up message within a frame.
const BYTES_A_MESSAGE: usize = 1 << 20;
const ENTRY_BYTES: usize = 64;

impl Raft {
    pub fn append(&mut self, command: Option<Command>, ctx: &mut Context) {
        if let Role::Leader { matched } = &mut self.role {
            let last = self.log.last();
            self.log.put(last + 1, Entry { term: self.term, command });
            matched[usize::from(ctx.site())] = last + 1;
            self.replicate(ctx.config().other_sites(), last, ctx);
        }
    }

    /// At the leader, sends `to` all entries past `after`, or an empty `Append` if there are none.
    pub fn replicate(&self, to: SiteSet, after: Index, ctx: &mut Context) {
        let mut after = after.max(self.log.base());
        while let (Role::Leader { .. }, Some(term)) = (&self.role, self.log.term(after)) {
            let (mut entries, mut bytes) = (Vec::new(), 0);
            let previous = (term, after);
            while let Some(entry) = self.log.get(after + 1).filter(|_| bytes < BYTES_A_MESSAGE) {
                bytes += ENTRY_BYTES + entry.command.as_ref().map_or(0, Command::payload_bytes);
                entries.push(entry.clone());
                after += 1;
            }
            let append =
                Append { previous, entries, commit: self.commit, everywhere: self.log.base() };
            ctx.multicast(to, Message { term: self.term, body: Body::Append(append) });
            if after == self.log.last() {
                break;
            }
        }
    }

    pub fn handle_append(&mut self, from: Site, append: Append, ctx: &mut Context) {
        if self.leader() != Some(from) {
            self.role = Role::Follower { leader: Some(from) };
            self.forward_pending(ctx);
        }
        let (term, index) = append.previous;
        if index > self.log.base() && self.log.term(index) != Some(term) {
            ctx.count("append.mismatch");
            let resend_after = if index > self.log.last() { self.log.last() } else { self.commit };
            return self.send(from, Body::Mismatch { resend_after }, ctx);
        }
        let matched = index + append.entries.len() as Index;
        if !append.entries.is_empty() {
            self.send(from, Body::Appended { matched }, ctx);
        }
        (index + 1..).zip(append.entries).for_each(|(index, entry)| self.log.put(index, entry));
        self.execute_through(append.commit.min(matched), ctx);
        self.log.discard_through(append.everywhere.min(self.commit));
    }

    pub fn handle_appended(&mut self, from: Site, index: Index, ctx: &mut Context) {
        let Role::Leader { matched } = &mut self.role else { return };
        matched[usize::from(from)] = index.max(matched[usize::from(from)]);
        // The highest index that a majority holds.
        let holders = |index: Index| matched.iter().filter(|&&held| held >= index).count();
        let index = matched
            .iter()
            .copied()
            .filter(|&index| holders(index) >= ctx.config().majority())
            .max()
            .unwrap_or(0);
        if index > self.commit && self.log.term(index) == Some(self.term) {
            self.execute_through(index, ctx);
            // Followers answer their own clients, so they are told at once.
            self.replicate(ctx.config().other_sites(), self.log.last(), ctx);
        }
    }

    fn execute_through(&mut self, index: Index, ctx: &mut Context) {
        while let Some(entry) = self.log.get(self.commit + 1).filter(|_| self.commit < index) {
            self.commit += 1;
            ctx.decide(self.commit, entry);
            if let Some(command) = &entry.command {
                if command.site() == ctx.site() {
                    self.pending.remove(&command.request_id());
                }
                ctx.execute(command.clone(), ctx.now_us());
            }
        }
    }

    /// At the leader, drops what every replica that is not excluded holds, and tells them to.
    pub fn collect(&mut self, ctx: &mut Context) {
        let Role::Leader { matched } = &self.role else { return };
        let members = ctx.config().all_sites() - ctx.view().excluded(ctx.shard());
        let everywhere =
            members.iter().map(|site| matched[usize::from(site)]).fold(self.commit, Index::min);
        if everywhere > self.log.base() {
            self.log.discard_through(everywhere);
            self.replicate(ctx.config().other_sites(), self.log.last(), ctx);
        }
    }
}
