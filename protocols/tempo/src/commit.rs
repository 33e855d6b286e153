//! The commit protocol: Algorithm 1, with the multi-partition changes of Algorithm 3.

use std::num::NonZero;

use smrbench_common::{Ballot, Body, Dot, Quorums};
use smrbench_protocol::{Command, Path, ProcessId, Shard, Site, SiteSet};

use crate::Tempo;
use crate::bump::send_bumps;
use crate::message::Message::{self, *};
use crate::message::{Ctx, Piggyback, Proposal, Timestamp};
use crate::record::{Phase, Record, Round, mention};

impl Tempo {
    /// Algorithm 1, lines 1-4. Unlike there, the id has a count for each shard, and each
    /// coordinator chooses its own fast quorum, in [`Self::handle_submit`].
    pub(crate) fn submit_to_coordinators(&mut self, command: Command, ctx: &mut Ctx) {
        let me = ctx.id();
        let Some((dot, body)) = Body::new(command, me, &mut self.submitted) else { return };
        for shard in body.shards().without(me.shard).iter() {
            let submit = MSubmit { dot: body.dot_at(shard, dot), body: body.clone() };
            ctx.send(ctx.nearest_replica(shard), submit);
        }
        self.handle_submit(dot, body, ctx);
    }

    /// Algorithm 1, lines 5-8, with the coordinator's own `MPropose`. It sends no `MBump`: its
    /// neighbours are coordinators too, whose promises count no sooner than their commit.
    pub(crate) fn handle_submit(&mut self, dot: Dot, body: Body, ctx: &mut Ctx) {
        let Some(record) = mention(&mut self.records, dot, ctx) else { return };
        if !record.may_propose() {
            return self.handle_payload(dot, body, ctx);
        }
        let others = ctx.config().other_sites();
        let fast = ctx.nearest_quorum(self.quorums.fast);
        if fast.is_none() {
            // Appendix B's additional optimization: any majority of proposals, then the slow path.
            ctx.count("propose.no-fast-quorum");
            record.rare().round = Round::Widened;
        }
        let quorum = fast.unwrap_or_default();
        let proposal = self.clocks.proposal(&body.command, ctx.shard(), 0);
        let t = proposal.t;
        record.piggyback.plain_t = t;
        record.piggyback.push(ctx.site(), &proposal);
        record.proposal = proposal;
        record.asked_by = Some((ctx.site(), quorum));
        self.early_bumps.take(dot);

        ctx.persist("id");
        let asked = fast.unwrap_or(others) & others;
        ctx.multicast(asked, MPropose { dot, body: body.clone(), quorum, t });
        ctx.multicast(others - asked, MPayload { dot, body: body.clone() });
        record.body = Some(body);
    }

    /// Algorithm 1, lines 9-11. A decision that came first was held, and now commits.
    pub(crate) fn handle_payload(&mut self, dot: Dot, body: Body, ctx: &mut Ctx) {
        let Some(record) = mention(&mut self.records, dot, ctx) else { return };
        if record.body.is_none() {
            record.body = Some(body);
            self.early_bumps.take(dot);
            if record.decision.is_some() {
                self.commit_if_decided(dot, ctx);
            }
        }
    }

    /// Algorithm 1, lines 12-16, and Algorithm 3, lines 67-68. The answer carries its promises.
    pub(crate) fn handle_propose(
        &mut self,
        from: ProcessId,
        dot: Dot,
        body: Body,
        quorum: SiteSet,
        t: Timestamp,
        ctx: &mut Ctx,
    ) {
        let Some(record) = mention(&mut self.records, dot, ctx) else { return };
        if !record.may_propose() {
            return self.handle_payload(dot, body, ctx);
        }
        record.proposal = self.clocks.proposal(&body.command, from.shard, t);
        record.asked_by = Some((from.site, quorum));
        ctx.persist("proposal");
        ctx.send(from, MProposeAck { dot, proposal: record.proposal.clone() });
        send_bumps(dot, &body, record.proposal.t, ctx);
        if let Some(t) = self.early_bumps.take(dot) {
            body.command.ops_at(from.shard).for_each(|op| self.clocks.bump(op.key, t));
        }
        record.body = Some(body);
    }

    /// Algorithm 1, lines 17-18.
    pub(crate) fn handle_propose_ack(
        &mut self,
        from: Site,
        dot: Dot,
        proposal: &Proposal,
        ctx: &mut Ctx,
    ) {
        let Some(record) = self.records.get_mut(dot) else { return };
        if record.gathers(ctx.site()) && !record.piggyback.sites().contains(from) {
            record.piggyback.push(from, proposal);
            choose_path(dot, record, self.quorums, ctx);
        }
    }

    /// Algorithm 1, lines 26-30, and Algorithm 6, lines 79-81. Unlike there, the accepted timestamp
    /// is kept apart from the proposal, and a process that knows the decision answers with it.
    pub(crate) fn handle_consensus(
        &mut self,
        from: ProcessId,
        dot: Dot,
        t: Timestamp,
        ballot: Ballot,
        ctx: &mut Ctx,
    ) {
        let Some(record) = mention(&mut self.records, dot, ctx) else { return };
        if record.decision.is_some() {
            return send_decision(from, dot, record, ctx);
        }
        if record.bal > ballot {
            return ctx.send(from, MRecNAck { dot, ballot: record.bal });
        }
        record.join(ballot);
        let rare = record.rare();
        rare.abal = ballot;
        rare.accepted = t;
        ctx.persist("accepted-value");
        ctx.send(from, MConsensusAck { dot, ballot });
        let Some(body) = &record.body else { return };
        for op in body.command.ops_at(from.shard) {
            self.clocks.bump(op.key, t);
        }
    }

    /// Algorithm 1, lines 31-33.
    pub(crate) fn handle_consensus_ack(
        &mut self,
        from: Site,
        dot: Dot,
        ballot: Ballot,
        ctx: &mut Ctx,
    ) {
        let Some(record) = self.records.get_mut(dot) else { return };
        if record.is_open_in(ballot)
            && let Round::Consensus { t, acks } = &mut record.rare().round
            && acks.insert(from)
            && acks.len() >= self.quorums.slow
        {
            let t = *t;
            // A recovery's timestamp comes with no promises: their owners send them.
            if ballot.is_recovery(ctx.config().replicas) {
                record.piggyback = Piggyback::default();
            }
            announce(dot, record, t, ctx);
        }
    }

    /// Algorithm 1, line 22, and Algorithm 3, line 56: one shard's decision.
    pub(crate) fn handle_commit(
        &mut self,
        shard: Shard,
        dot: Dot,
        (t, highest): (Timestamp, Option<NonZero<Timestamp>>),
        piggyback: Piggyback,
        ctx: &mut Ctx,
    ) {
        let Some(record) = mention(&mut self.records, dot, ctx) else { return };
        record.highest = highest.or(record.highest);
        if shard != ctx.shard() {
            record.other_shard(shard).t = t;
        } else {
            ctx.decide(dot.as_u64(), &t);
            if record.decision.is_some() {
                self.handle_second_commit(dot, piggyback, ctx);
            } else {
                record.decision = NonZero::new(t);
                record.piggyback = piggyback;
            }
        }
        self.commit_if_decided(dot, ctx);
    }

    /// Not in the paper. A recovery's `MCommit` may overtake the coordinator's. Only that one has
    /// the promises, and an owner that got it first does not send them itself.
    fn handle_second_commit(&mut self, dot: Dot, piggyback: Piggyback, ctx: &mut Ctx) {
        let Some(record) = self.records.get_mut(dot) else { return };
        if piggyback.sites().is_subset(record.piggyback.sites()) {
            return;
        }
        ctx.count("promises.second-commit");
        record.piggyback = piggyback;
        if record.phase == Phase::Pending {
            return;
        }
        let Some(body) = &record.body else { return };
        for (nth, op) in body.command.ops_at(ctx.shard()).enumerate() {
            self.clocks.take_piggyback(op.key, &record.piggyback, nth);
            self.clocks.review(op.key);
        }
    }
}

/// Algorithm 1, lines 19-21. Unlike there, a widened round takes the slow path with any majority.
pub fn choose_path(dot: Dot, record: &mut Record, quorums: Quorums, ctx: &mut Ctx) {
    let answered = record.piggyback.sites();
    let widened = record.is_widened();
    let enough = match widened {
        true => answered.len() >= ctx.config().majority(),
        false => record.asked_by.is_none_or(|(_, quorum)| quorum.is_subset(answered)),
    };
    if !enough {
        return;
    }
    let (t, count) = record.piggyback.highest();
    if !widened && count >= quorums.backers {
        ctx.took(Path::Fast);
        ctx.persist("fast-decision");
        announce(dot, record, t, ctx);
    } else {
        ctx.took(Path::Slow);
        record.join(Ballot::initial(ctx.site()));
        start_consensus(dot, record, t, ctx);
    }
}

/// The `MConsensus` of Algorithm 1, line 21, and of Algorithm 4, lines 90 and 96.
pub fn start_consensus(dot: Dot, record: &mut Record, t: Timestamp, ctx: &mut Ctx) {
    record.rare().round = Round::Consensus { t, acks: SiteSet::EMPTY };
    ctx.persist("accepted-value");
    ctx.send_to_all(MConsensus { dot, t, ballot: record.bal });
}

/// Unlike in the paper, coordinators at the origin's site tell only each other. Each then tells its
/// own shard the highest timestamp, in [`Tempo::commit_if_decided`].
fn announce(dot: Dot, record: &Record, t: Timestamp, ctx: &mut Ctx) {
    let me = ctx.site();
    let is_down = |shard| ctx.view().suspected(shard).contains(me);
    let shards = record.shards();
    let swaps = dot.origin().site == me && shards.len() > 1 && !shards.iter().any(is_down);
    let sites = if swaps { SiteSet::only(me) } else { ctx.config().all_sites() };
    send_commits(sites, dot, record, t, ctx);
}

/// Tells the replicas at `sites` of every shard that the command accesses, this one first.
pub fn send_commits(sites: SiteSet, dot: Dot, record: &Record, t: Timestamp, ctx: &mut Ctx) {
    ctx.multicast(sites, commit(dot, t, record.piggyback.clone()));
    let Some(body) = &record.body else { return };
    for shard in body.shards().without(ctx.shard()).iter() {
        let there = body.dot_at(shard, dot);
        ctx.multicast_to(shard, sites, commit(there, t, Piggyback::default()));
    }
}

/// Tells one replica this shard's decision, if there is one. Other shards need no promises.
pub fn send_decision(to: ProcessId, dot: Dot, record: &Record, ctx: &mut Ctx) {
    let Some(t) = record.decision else { return };
    if to.shard == ctx.shard() {
        ctx.send(to, commit(dot, t.get(), record.piggyback.clone()));
    } else if let Some(body) = &record.body {
        let there = body.dot_at(to.shard, dot);
        ctx.send(to, commit(there, t.get(), Piggyback::default()));
    }
}

fn commit(dot: Dot, t: Timestamp, piggyback: Piggyback) -> Message {
    MCommit { dot, t, highest: None, piggyback }
}
