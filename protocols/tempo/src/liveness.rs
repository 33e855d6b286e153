//! The liveness protocol of appendix B. It runs only once some replica has been suspected.

use std::collections::BTreeMap;
use std::rc::Rc;

use smrbench_common::Dot;
use smrbench_protocol::{Key, ProcessId, Shard, SiteSet};

use crate::Tempo;
use crate::commit::{choose_path, send_commits, send_decision};
use crate::message::{Ctx, Message::*, Promises, Span, Timestamp};
use crate::record::{OtherShard, Phase, Round};

impl Tempo {
    /// Helps along each command that hangs on a suspected process or has waited too long.
    pub(crate) fn scan(&mut self, ctx: &mut Ctx) {
        if !self.timer.start_scan(ctx) {
            return;
        }
        let mut starved_keys = Vec::new();
        for dot in self.unscanned() {
            self.widen_proposal(dot, ctx);
            let due = self.is_due(dot, ctx);
            let Some(record) = self.records.get(dot) else { continue };
            match record.phase {
                Phase::Pending if due => self.nudge_pending(dot, ctx),
                Phase::Commit | Phase::Stable if due => {
                    self.nudge_committed(dot, &mut starved_keys, ctx)
                }
                // An exclusion may have ended the wait for another shard.
                Phase::Execute => self.execute_if_stable_everywhere(dot, ctx),
                _ => {}
            }
        }
        if !starved_keys.is_empty() {
            ctx.send_to_others(MPromisesRequest { keys: starved_keys });
        }
        self.gaps.review(&mut self.clocks, ctx);
        if ctx.now_us() >= self.next_catch_up_us {
            self.next_catch_up_us = ctx.now_us() + ctx.config().retry_us;
            self.clocks.trim();
            for dot in self.records.missed() {
                ctx.send_to_others(MCommitRequest { dot });
            }
        }
    }

    fn is_due(&mut self, dot: Dot, ctx: &Ctx) -> bool {
        let Some(record) = self.records.get(dot) else { return false };
        let coordinator = record.asked_by.map_or(dot.origin().site, |(site, _)| site);
        let owner = record.bal.owner(ctx.config().replicas).unwrap_or(coordinator);
        let orphaned = ctx.suspected().contains(owner);
        let recoverable = record.body.is_some() && record.decision.is_none();
        // Back-off is for resending. Taking over happens once, as it changes the ballot's owner.
        self.timer.is_due(dot, Some(record.since_us), orphaned, ctx)
            || (orphaned && recoverable && ctx.leader() == ctx.site())
    }

    /// The commands that a scan must look at. While a replica of another shard is down and not yet
    /// excluded, every executed command waits for its `MStable`: far too many to visit each time.
    fn unscanned(&mut self) -> Vec<Dot> {
        let mut open = Vec::new();
        for (origin, scanned) in self.records.origins().zip(&mut self.scanned) {
            *scanned = self.records.frontier(origin).max(*scanned);
            let above = self.records.unexecuted_above(origin, *scanned);
            open.extend(above.map(|(dot, _)| dot));
            let executed = |dot| {
                self.records.is_executed(dot)
                    || self.records.get(dot).is_some_and(|record| record.phase == Phase::Execute)
            };
            while executed(Dot::new(origin, *scanned + 1)) {
                *scanned += 1;
            }
        }
        open
    }

    /// The additional optimization, for a command whose fast quorum has lost a member.
    fn widen_proposal(&mut self, dot: Dot, ctx: &mut Ctx) {
        let Some(record) = self.records.get_mut(dot) else { return };
        let (Some((_, quorum)), Some(body)) = (record.asked_by, &record.body) else { return };
        let lost = (quorum - record.piggyback.sites()) & ctx.suspected();
        if !record.gathers(ctx.site()) || lost.is_empty() || record.is_widened() {
            return;
        }
        ctx.count("propose.widened");
        // If this were forgotten, an outsider's proposal could decide a fast path, and recovery
        // looks only at the members'.
        ctx.persist("fast-decision");
        let propose = MPropose { dot, body: body.clone(), quorum, t: record.proposal.t };
        ctx.multicast(ctx.config().all_sites() - quorum, propose);
        record.rare().round = Round::Widened;
        choose_path(dot, record, self.quorums, ctx);
    }

    /// Algorithm 6, lines 75-78 and 95-96. Unlike there, only for a command that is overdue.
    fn nudge_pending(&mut self, dot: Dot, ctx: &mut Ctx) {
        let Some(record) = self.records.get_mut(dot) else { return };
        self.timer.note_attempt(dot, ctx.now_us());
        let Some(body) = &record.body else {
            return ctx.send_to_others(MCommitRequest { dot });
        };
        ctx.count("resend.payload");
        for shard in body.shards().iter() {
            let dot = body.dot_at(shard, dot);
            let sites = peers(shard, ctx);
            ctx.multicast_to(shard, sites, MPayload { dot, body: body.clone() });
            let told = |other: &OtherShard| other.shard == shard && other.t > 0;
            let decided_here = shard == ctx.shard() && record.decision.is_some();
            if !decided_here && !record.other_shards.iter().any(told) {
                ctx.multicast_to(shard, sites, MCommitRequest { dot });
            }
        }
        // A round under way here ends in a commit or a refusal; a new ballot would only set it back.
        let under_way = matches!(record.rare().round, Round::Recover(_) | Round::Consensus { .. });
        if ctx.leader() == ctx.site() && !under_way {
            self.recover(dot, ctx);
        }
    }

    /// Others make the promises that this command needs only once they have committed it, and
    /// promises that rode on a crashed coordinator's `MCommit` may never have arrived.
    fn nudge_committed(&mut self, dot: Dot, starved_keys: &mut Vec<Key>, ctx: &mut Ctx) {
        let Some(record) = self.records.get_mut(dot) else { return };
        let (Some(body), Some(decision)) = (&record.body, record.decision) else { return };
        let quorum = self.clocks.quorum;
        let already_starved = starved_keys.len();
        for op in body.command.ops_at(ctx.shard()) {
            let clock = self.clocks.key(op.key);
            let place = clock.first().filter(|first| first.dot == dot);
            if place.is_some_and(|place| !clock.is_stable(place.t, quorum)) {
                starved_keys.push(op.key);
            }
        }
        if record.phase == Phase::Commit && starved_keys.len() == already_starved {
            return;
        }
        ctx.count("resend.commit");
        for shard in body.shards().iter() {
            let payload = MPayload { dot: body.dot_at(shard, dot), body: body.clone() };
            ctx.multicast_to(shard, peers(shard, ctx), payload);
        }
        send_commits(ctx.config().all_sites(), dot, record, decision.get(), ctx);
        self.timer.note_attempt(dot, ctx.now_us());
    }

    /// Algorithm 6, lines 86-89. Unlike there, it answers with whichever of the two it has.
    pub(crate) fn handle_commit_request(&mut self, from: ProcessId, dot: Dot, ctx: &mut Ctx) {
        let Some(record) = self.records.get(dot) else { return };
        if from.shard == ctx.shard()
            && let Some(body) = &record.body
        {
            ctx.send(from, MPayload { dot, body: body.clone() });
        }
        send_decision(from, dot, record, ctx);
    }

    /// Not in the paper.
    pub(crate) fn handle_promises_request(&mut self, from: ProcessId, keys: &[Key], ctx: &mut Ctx) {
        ctx.count("resend.promises");
        ctx.send(from, MPromises(Rc::new(self.promises_on(keys, from.shard))));
    }

    /// Every promise made here on `keys`. One that was attached to a collected command goes as
    /// detached, since every replica has committed that command.
    pub(crate) fn promises_on(&mut self, keys: &[Key], shard: Shard) -> Promises {
        let mut proposed: BTreeMap<Key, Vec<Timestamp>> =
            keys.iter().map(|&key| (key, Vec::new())).collect();
        let mut promises = Promises::default();
        for (dot, record) in self.records.iter() {
            let t = record.proposal.t;
            let Some(body) = record.body.as_ref().filter(|_| t > 0) else { continue };
            for op in body.command.ops_at(shard) {
                let Some(timestamps) = proposed.get_mut(&op.key) else { continue };
                timestamps.push(t);
                // Naming an undecided command could leave the asker waiting for one that died with
                // this process. The promise goes out at the commit, or on the next request.
                if record.decision.is_some() {
                    promises.attached.push((dot, Span::only(op.key, t)));
                }
            }
        }
        for (key, mut timestamps) in proposed {
            timestamps.sort_unstable();
            let mut start = 1;
            for t in timestamps.into_iter().chain([self.clocks.key(key).clock + 1]) {
                if start < t {
                    promises.detached.push(Span { key, start, end: t - 1 });
                }
                start = t + 1;
            }
        }
        promises
    }
}

/// The replicas of `shard` other than this one.
fn peers(shard: u8, ctx: &Ctx) -> SiteSet {
    if shard == ctx.shard() { ctx.config().other_sites() } else { ctx.config().all_sites() }
}

#[cfg(test)]
mod tests {
    use smrbench_protocol::Protocol;
    use smrbench_runtime::script::Script;

    use super::*;

    #[test]
    fn scans_pass_over_commands_that_only_wait_for_an_exclusion() {
        let (origin, down) = (ProcessId::new(0, 0), ProcessId::new(1, 2));
        let mut script = Script::<Tempo>::new(3, 2, 1);
        script.crash(down);
        script.all_suspect(&[down]);
        for _ in 0..10 {
            script.write(origin.site, &[0, 1]);
        }
        script.run_for(500_000);
        assert_eq!((script.executed(origin).len(), script.protocol(origin).retained()), (10, 10));
        assert_eq!(script.protocol(origin).clone().unscanned(), []);
        script.exclude(down);
        script.run_for(500_000);
        assert_eq!(script.protocol(origin).retained(), 0);
    }
}
