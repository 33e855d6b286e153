//! From commit to execution: the second half of Algorithm 2, and `MStable` from Algorithm 3.

use std::num::NonZero;

use smallvec::smallvec;
use smrbench_common::Dot;
use smrbench_common::consensus::Proposal as _;
use smrbench_protocol::{ProcessId, ShardSet};

use crate::Tempo;
use crate::clock::Clocks;
use crate::message::{Ctx, Message::*, Timestamp};
use crate::queue::Place;
use crate::record::{OtherShard, Phase, Record, mention};

impl Tempo {
    /// Algorithm 3, lines 57-59, once the payload and every shard's timestamp are here.
    pub(crate) fn commit_if_decided(&mut self, dot: Dot, ctx: &mut Ctx) {
        self.records.look_ahead(dot, &self.clocks.keys);
        let Some(record) = self.records.get_mut(dot) else { return };
        if record.phase != Phase::Pending {
            return;
        }
        let Some(t) = record.final_timestamp() else { return };
        record.phase = Phase::Commit;
        record.since_us = ctx.now_us();
        if record.shards() != ShardSet::only(ctx.shard()) {
            tell_highest(dot, record, t, ctx);
        }
        self.clocks.count_and_bump(dot, record, t, ctx.shard());
        self.gaps.watch(record, &mut self.clocks, ctx);
        enqueue(dot, record, t, &mut self.clocks, ctx);
        // They are now in `C` of Algorithm 2, line 47.
        if let Some(rare) = &mut record.rare {
            for (site, span) in std::mem::take(&mut rare.early_promises) {
                self.clocks.add_promises(site, span);
            }
        }
        if record.phase == Phase::Execute {
            self.records.mark_executed(dot);
        }
    }

    /// Algorithm 2, lines 49-52, and Algorithm 3, lines 60-64. Unlike there, it runs after each
    /// message, and only for the keys that have changed.
    pub(crate) fn execute_stable(&mut self, ctx: &mut Ctx) {
        while let Some(key) = self.clocks.to_check.pop() {
            let Some(dot) = self.clocks.newly_stable(key) else { continue };
            let Some(record) = self.records.get_mut(dot) else { continue };
            record.blocked_keys -= 1;
            if record.blocked_keys > 0 {
                continue;
            }
            let Some(body) = &record.body else { continue };
            record.phase = Phase::Stable;
            // It goes at once where a client waits, or where waits for ticks could add up.
            for shard in body.shards().without(ctx.shard()).iter() {
                ctx.waits(&body.command, "MStable from another shard");
                let to = ProcessId::new(shard, ctx.site());
                let there = body.dot_at(shard, dot);
                if record.contended || body.command.site() == to.site {
                    ctx.send(to, MStable { dots: smallvec![there] });
                }
                self.unsent_stable[usize::from(shard)].push(there);
            }
            self.execute_if_stable_everywhere(dot, ctx);
        }
    }

    /// Algorithm 3, line 64, for all replicas of the other shards. Unlike there, once a tick.
    pub(crate) fn send_owed_stables(&mut self, ctx: &mut Ctx) {
        let all = ctx.config().all_sites();
        for (shard, dots) in (0..).zip(&mut self.unsent_stable) {
            if !dots.is_empty() {
                let stable = MStable { dots: dots.drain(..).collect() };
                ctx.send_synced_to("executions", shard, all, stable);
            }
        }
    }

    /// The receipt in Algorithm 3, line 65.
    pub(crate) fn handle_stable(&mut self, from: ProcessId, dots: &[Dot], ctx: &mut Ctx) {
        let awaited = ctx.config().all_sites() - ctx.view().excluded(from.shard);
        for &dot in dots {
            // The tick's list mostly repeats what has executed.
            if dots.len() == 1 {
                self.records.look_ahead(dot, &self.clocks.keys);
            }
            let Some(record) = mention(&mut self.records, dot, ctx) else { continue };
            let phase = record.phase;
            let stable_at = &mut record.other_shard(from.shard).stable_at;
            stable_at.insert(from.site);
            if phase == Phase::Stable || (phase == Phase::Execute && awaited.is_subset(*stable_at))
            {
                self.execute_if_stable_everywhere(dot, ctx);
            }
        }
    }

    /// Algorithm 3, lines 65-66. Unlike there, `MStable` from any replica of a shard will do.
    pub(crate) fn execute_if_stable_everywhere(&mut self, dot: Dot, ctx: &mut Ctx) {
        let Some(record) = self.records.get_mut(dot) else { return };
        let others = &record.other_shards;
        let stable_everywhere = others.iter().all(|other| !other.stable_at.is_empty());
        // A replica of another shard may ask for this shard's timestamp until it has sent MStable.
        let all = ctx.config().all_sites();
        let done = |other: &OtherShard| other.stable_at | ctx.view().excluded(other.shard);
        let unneeded = others.iter().all(|other| all.is_subset(done(other)));

        if record.phase == Phase::Stable
            && stable_everywhere
            && let Some(body) = &record.body
        {
            record.phase = Phase::Execute;
            ctx.execute(body.command.clone(), record.since_us);
            for op in body.command.ops_at(ctx.shard()) {
                self.clocks.dequeue(op.key);
            }
        }
        if record.phase == Phase::Execute && unneeded {
            self.records.mark_executed(dot);
        }
    }
}

/// Puts a committed command in the queue of each of its keys. Within one shard, stable and with
/// nothing ahead, it executes at once: a shortcut through Algorithm 2, lines 51-53.
fn enqueue(dot: Dot, record: &mut Record, t: Timestamp, clocks: &mut Clocks, ctx: &mut Ctx) {
    let Some(body) = &record.body else { return };
    let (ops, quorum) = (body.command.ops_at(ctx.shard()), clocks.quorum);
    let mut must_wait = body.shards() != ShardSet::only(ctx.shard());
    for op in ops.clone() {
        let clock = clocks.key(op.key);
        record.contended |= clock.first().is_some();
        must_wait = must_wait || record.contended || !clock.is_stable(t, quorum);
    }
    for op in ops {
        if must_wait {
            ctx.waits(&body.command, format_args!("stability of key {}", op.key));
            clocks.enqueue(op.key, Place { t, name: body.name(dot), dot });
            record.blocked_keys += 1;
        }
        clocks.review(op.key);
    }
    if must_wait {
        ctx.work(1);
    } else {
        record.phase = Phase::Execute;
        ctx.execute(body.command.clone(), record.since_us);
    }
}

/// For a command of several shards, the replica at its origin's site passes on what it has gathered.
fn tell_highest(dot: Dot, record: &mut Record, t: Timestamp, ctx: &mut Ctx) {
    let Some(ours) = record.decision else { return };
    for shard in record.shards().without(ctx.shard()).iter() {
        record.other_shard(shard);
    }
    if dot.origin().site == ctx.site() && record.highest.is_none() {
        let highest = NonZero::new(t);
        let piggyback = record.piggyback.clone();
        ctx.send_to_others(MCommit { dot, t: ours.get(), highest, piggyback });
    }
}
