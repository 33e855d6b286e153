//! Leader election. smrbench's failure detector stands in for Raft's heartbeats, and a replica's
//! place in the succession for its random timeout.

use smrbench::{Protocol, Site, SiteSet};

use crate::log::{Index, Term};
use crate::raft::{Body, Context, Message, Raft, Role};

impl Raft {
    pub fn watch_leader(&mut self, ctx: &mut Context) {
        let (me, suspected) = (ctx.site(), ctx.suspected());
        let leader = self.leader();
        if leader.is_some_and(|leader| !suspected.contains(leader)) {
            self.election_us = None;
            return;
        }
        let (config, now_us) = (ctx.config(), ctx.now_us());
        let ahead = config.succession.iter().take_while(|&&site| site != me);
        let rank = ahead.filter(|&&site| !suspected.contains(site)).count() as u64;
        // With no leader at all, an election is under way and gets time to end.
        // The wait varies with the term, or two candidates could fall into step for good.
        let for_election = 2 + self.term % (rank + 2);
        let patience_us =
            config.retry_us * (rank + if leader.is_some() { 0 } else { for_election });
        if now_us >= *self.election_us.get_or_insert(now_us + patience_us) {
            ctx.count("election.started");
            (self.term, self.voted, self.election_us) = (self.term + 1, true, None);
            self.role = Role::Candidate { votes: SiteSet::only(me) };
            let body = Body::RequestVote { tip: self.log.tip() };
            ctx.send_to_others(Message { term: self.term, body });
        }
    }

    pub fn handle_request_vote(&mut self, from: Site, tip: (Term, Index), ctx: &mut Context) {
        if !self.voted && tip >= self.log.tip() {
            (self.voted, self.election_us) = (true, None);
            self.send(from, Body::Vote, ctx);
        } else {
            ctx.count("vote.refused");
        }
    }

    pub fn handle_vote(&mut self, from: Site, ctx: &mut Context) {
        let Role::Candidate { votes } = &mut self.role else { return };
        votes.insert(from);
        if votes.len() >= ctx.config().majority() {
            ctx.count("election.won");
            self.role = Role::Leader { matched: vec![0; ctx.config().replicas] };
            // Entries of earlier terms commit only behind one of this term.
            self.append(None, ctx);
            self.forward_pending(ctx);
        }
    }
}
