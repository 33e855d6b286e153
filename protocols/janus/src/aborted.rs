//! The ids that became no-ops and may span shards.
//!
//! A shard that asks for the vote on a collected id is told yes, unless the id is here. So it stays
//! until the other shards have collected their parts. Without the payload those are unknown, but
//! their counts are no higher than what the origin has sent to each shard since.

use rustc_hash::{FxHashMap, FxHashSet};
use serde::{Deserialize, Serialize};
use smrbench_common::Dot;
use smrbench_common::graph::Part;
use smrbench_protocol::ShardSet;

use crate::cycles::Cycles;
use crate::message::Ctx;
use crate::message::Message::*;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Aborted {
    /// Each with its origin's count for every shard, once that has told.
    recent: FxHashMap<Dot, Option<Vec<u64>>>,
    /// Those of excluded origins stay. They are at most what was in flight when each crashed.
    orphaned: FxHashSet<Dot>,
    next_poll_us: u64,
}

impl Aborted {
    pub fn insert(&mut self, dot: Dot, ctx: &mut Ctx) {
        let origin = dot.origin();
        if usize::from(origin.shard) < ctx.config().shards
            && usize::from(origin.site) < ctx.config().replicas
        {
            self.recent.insert(dot, None);
            ctx.send(origin, CountsRequest { dot });
        }
    }

    pub fn merge(&mut self, donor: Self) {
        self.recent.extend(donor.recent);
        self.orphaned.extend(donor.orphaned);
    }

    pub fn contains(&self, dot: Dot) -> bool {
        self.recent.contains_key(&dot) || self.orphaned.contains(&dot)
    }

    /// How many ids are yet to be dropped.
    pub fn len(&self) -> usize {
        self.recent.len()
    }

    pub fn note_counts(&mut self, dot: Dot, counts: Vec<u64>) {
        if let Some(known) = self.recent.get_mut(&dot) {
            known.get_or_insert(counts);
        }
    }

    /// `polled` holds the other shards' answers to `Poll`.
    pub fn collect(&mut self, polled: &Cycles, ctx: &mut Ctx) {
        if self.recent.is_empty() || ctx.now_us() < self.next_poll_us {
            return;
        }
        self.next_poll_us = ctx.now_us() + ctx.config().retry_us / 2;
        let others = ShardSet::first(ctx.config().shards).without(ctx.shard());
        let (mut awaited, mut uncounted) = (ShardSet::EMPTY, Vec::new());
        self.recent.retain(|&dot, counts| {
            let origin = dot.origin();
            if ctx.view().excluded(origin.shard).contains(origin.site) {
                self.orphaned.insert(dot);
                return false;
            }
            let Some(counts) = counts else {
                uncounted.push(dot);
                return true;
            };
            let lags = |&shard: &u8| {
                let count = counts.get(usize::from(shard)).copied().unwrap_or(0);
                !polled.is_collected(Part { shard, dot: Dot::new(origin, count) })
            };
            let lagging: ShardSet = others.iter().filter(lags).collect();
            awaited = awaited | lagging;
            !lagging.is_empty()
        });
        awaited.iter().for_each(|shard| ctx.send(ctx.nearest_replica(shard), Poll));
        // The request or its answer is lost where either end was given up, and has returned.
        uncounted.retain(|dot| ctx.config().has_disk && !ctx.view().suspects(dot.origin()));
        uncounted.sort_unstable();
        uncounted.into_iter().for_each(|dot| ctx.send(dot.origin(), CountsRequest { dot }));
    }
}
