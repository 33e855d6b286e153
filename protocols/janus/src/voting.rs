//! The commit across shards, and its recovery.
//!
//! Votes are chosen by consensus and never change, so every replica that gathers them reaches the
//! same outcome. Whoever learns its shard's vote gathers the others, and commits in its own shard.

use smrbench_atlas::Message as Atlas;
use smrbench_common::consensus::{Event, Message::Accept, Record};
use smrbench_common::graph::{Edges, Part, Value};
use smrbench_common::{Body, Dot};
use smrbench_protocol::{Command, ProcessId, Shard, ShardSet, SiteSet};

use crate::Janus;
use crate::message::Message::*;
use crate::message::{Ctx, Message, ShardVotes, Vote};

/// Keeps a shard's votes apart from its commits in `Context::decide`.
const VOTE_INSTANCE: u64 = 1 << 63;

impl Janus {
    /// The replicas at this site coordinate the command, each in its shard.
    pub(crate) fn start(&mut self, command: Command, ctx: &mut Ctx) {
        let me = ctx.id();
        let Some((dot, body)) = Body::new(command, me, &mut self.submitted) else {
            return;
        };
        for part in body.parts(other_shards(ctx), dot) {
            let forward = Forward { dot: part.dot, body: body.clone() };
            let coordinator = ProcessId::new(part.shard, me.site);
            ctx.send(coordinator, forward);
            if ctx.view().suspects(coordinator) {
                // Without the payload, whoever takes over could only choose a no-op.
                request_vote(part, &body, ctx);
            }
        }
        self.coordinate(dot, body, ctx);
    }

    pub(crate) fn coordinate(&mut self, dot: Dot, body: Body, ctx: &mut Ctx) {
        let event = self.shard.submit(dot, body, ctx);
        self.follow(event, ctx);
    }

    /// A replica that knows its shard's vote answers every request with it. A plain `RecAck` from
    /// the coordinator would deny that it took the fast path.
    pub(crate) fn handle_atlas(&mut self, from: ProcessId, message: Atlas<Body>, ctx: &mut Ctx) {
        let asked = match message {
            Atlas::Collect { dot, quorum, .. } if quorum.contains(ctx.site()) => Some(dot),
            Atlas::Rec { dot, .. } | Atlas::Consensus(Accept { dot, .. }) => Some(dot),
            _ => None,
        };
        if let Some(dot) = asked
            && let Some(record) = self.shard.log.get(dot)
            && record.deferred
            && !record.committed
            && let (Some(deps), Some(body)) = (record.value.deps(), record.payload.as_ref())
        {
            ctx.count("vote.answered");
            let (deps, body) = (deps.clone(), body.clone());
            return ctx.send(from, Decided { dot, deps, body });
        }
        let event = self.shard.handle(from.site, message, ctx);
        self.follow(event, ctx);
    }

    pub(crate) fn follow(&mut self, event: Option<Event>, ctx: &mut Ctx) {
        match event {
            Some(Event::Chosen(dot, value)) => self.handle_chosen(dot, value, ctx),
            Some(Event::Aborted(dot)) => self.handle_aborted(dot, ctx),
            Some(Event::Accepted(_) | Event::Committed(_)) | None => {}
        }
    }

    fn commit(&mut self, dot: Dot, value: Value, entangled: ShardSet, ctx: &mut Ctx) {
        let event = self.shard.log.broadcast_commit(dot, value, entangled, ctx);
        self.follow(event, ctx);
    }

    /// This shard's value is chosen. That commits it, unless other shards have a say.
    pub(crate) fn handle_chosen(&mut self, dot: Dot, value: Value, ctx: &mut Ctx) {
        let Some(record) = self.shard.log.get_mut(dot) else { return };
        if value.is_noop() || record.payload.as_ref().is_some_and(is_local) {
            return self.commit(dot, value, ShardSet::EMPTY, ctx);
        }
        ctx.decide(dot.as_u64() | VOTE_INSTANCE, &value);
        if record.deferred || record.committed {
            return;
        }
        record.value = value;
        record.defer();
        let clear = self.shard.log.dependencies_executed(dot);
        let vote = if clear { Vote::Clear } else { Vote::Entangled };
        self.announce(dot, vote, ctx);
        self.handle_vote(ctx.shard(), dot, vote, ctx);
    }

    /// Tells the other shards' coordinators, or all their replicas if one may have taken over.
    /// One that is left out asks.
    fn announce(&self, dot: Dot, vote: Vote, ctx: &mut Ctx) {
        let Some(body) = self.shard.log.payload(dot) else { return };
        let site = dot.origin().site;
        for part in body.parts(other_shards(ctx), dot) {
            let taken_over = site != ctx.site() || !ctx.view().suspected(part.shard).is_empty();
            let sites = if taken_over { ctx.config().all_sites() } else { SiteSet::only(site) };
            ctx.multicast_to(part.shard, sites, Message::Vote { dot: part.dot, vote });
        }
    }

    pub(crate) fn handle_vote(&mut self, shard: Shard, dot: Dot, vote: Vote, ctx: &mut Ctx) {
        let Some(record) = self.shard.log.entry(dot) else { return };
        if record.committed {
            return;
        }
        if vote == Vote::Noop {
            ctx.count("vote.aborted-by-other-shard");
            return self.commit(dot, Value::Noop, ShardSet::EMPTY, ctx);
        }
        let known = self.known_votes.entry(dot).or_default();
        if known.in_favour.insert(shard) && vote == Vote::Entangled {
            known.entangled.insert(shard);
        }
        let ShardVotes { in_favour, entangled } = *known;
        let unanimous = |body: &Body| body.shards().is_subset(in_favour);
        if record.deferred && record.payload.as_ref().is_some_and(unanimous) {
            let value = record.value.clone();
            self.known_votes.remove(&dot);
            self.commit(dot, value, entangled, ctx);
        }
    }

    fn handle_aborted(&mut self, dot: Dot, ctx: &mut Ctx) {
        self.known_votes.remove(&dot);
        let local = self.shard.log.payload(dot).is_some_and(is_local);
        if !local && ctx.config().shards > 1 {
            self.aborted.insert(dot, ctx);
            self.announce(dot, Vote::Noop, ctx);
        }
        self.answer_held(dot, &Edges::new(), ctx);
        if let Some(command) = self.shard.log.to_resubmit(dot, ctx) {
            self.start(command, ctx);
        }
    }

    /// After a transfer of state. A lost `Forward` may be of a command that became a no-op here
    /// meanwhile, and is kept until its other shards have collected it. Once mentioned, they recover it.
    pub(crate) fn mention_last_ids(&self, ctx: &mut Ctx) {
        for shard in other_shards(ctx).iter() {
            if let count @ 1.. = self.submitted[usize::from(shard)] {
                let inquire = Inquire { dot: Dot::new(ctx.id(), count) };
                ctx.multicast_to(shard, ctx.config().all_sites(), inquire);
            }
        }
    }

    /// Asks for the votes that are overdue, or that a suspected replica was to bring.
    pub(crate) fn request_missing_votes(&mut self, ctx: &mut Ctx) {
        if !self.vote_timer.start_scan(ctx) {
            return;
        }
        let me = ctx.id();
        let gathering =
            self.known_votes.iter().filter(|(_, known)| known.in_favour.contains(me.shard));
        let mut gathering: Vec<_> = gathering.map(|(&dot, known)| (dot, known.in_favour)).collect();
        gathering.sort_unstable_by_key(|(dot, _)| *dot);
        for (dot, in_favour) in gathering {
            let record = self.shard.log.get(dot).filter(|record| !record.committed);
            let Some(Record { payload: Some(body), .. }) = record else { continue };
            let origin = dot.origin();
            let missing = (body.shards() & other_shards(ctx)) - in_favour;
            let down = |shard| ctx.view().suspected(shard).contains(origin.site);
            let orphaned = origin.site != me.site || down(origin.shard) || missing.iter().any(down);
            if self.vote_timer.is_due(dot, None, orphaned, ctx) {
                self.vote_timer.note_attempt(dot, ctx.now_us());
                ctx.count("vote.requested");
                body.parts(missing, dot).for_each(|part| request_vote(part, body, ctx));
            }
        }
    }

    /// A replica that does not know the vote keeps the payload, and so recovers it in time.
    pub(crate) fn handle_vote_request(
        &mut self,
        from: ProcessId,
        dot: Dot,
        body: Body,
        ctx: &mut Ctx,
    ) {
        let theirs = body.dot_at(from.shard, dot);
        self.shard.log.learn(dot, body.clone());
        let vote = match self.shard.log.get(dot) {
            _ if self.aborted.contains(dot) => Vote::Noop,
            Some(record) if record.committed || record.deferred => Vote::Entangled,
            // It stands in for a `Forward` that died with the origin.
            Some(_) if dot.origin().site == ctx.site() => {
                return self.coordinate(dot, body, ctx);
            }
            None if self.shard.log.ledger.is_collected(dot) => {
                ctx.count("vote.from-collected");
                Vote::Entangled
            }
            _ => return,
        };
        ctx.send(from, Message::Vote { dot: theirs, vote });
    }
}

fn is_local(body: &Body) -> bool {
    body.shards().len() == 1
}

fn other_shards(ctx: &Ctx) -> ShardSet {
    ShardSet::first(ctx.config().shards).without(ctx.shard())
}

fn request_vote(part: Part, body: &Body, ctx: &mut Ctx) {
    let request = VoteRequest { dot: part.dot, body: body.clone() };
    ctx.multicast_to(part.shard, ctx.config().all_sites(), request);
}
