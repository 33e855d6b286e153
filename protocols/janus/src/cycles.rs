//! The edges that must outlive execution.
//!
//! Suppose a → x → b → a, with x at another shard. A replica that is only told "x has executed"
//! runs a first, while one that is told the edges of x sees a cycle and orders it by name. So a
//! component that spans shards is kept until every replica has executed its members.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
use smrbench_common::Dot;
use smrbench_common::graph::{Component, Deps, Edges, Part};
use smrbench_protocol::{Shard, ShardSet};

use crate::message::Ctx;
use crate::message::Message::*;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Cycles {
    /// The members of each kept component, oldest first.
    members: VecDeque<Vec<Part>>,
    /// Of the members at this shard.
    pub edges: FxHashMap<Dot, Edges>,
    /// The shards of the members.
    shards: ShardSet,
    /// By shard, the ids that all its replicas are known to have executed.
    collected: FxHashMap<Shard, Deps>,
    next_poll_us: u64,
}

impl Cycles {
    pub fn keep(&mut self, component: Component, own_shard: Shard) {
        self.members.push_back(component.iter().map(|(part, _)| *part).collect());
        for (part, edges) in component {
            self.shards.insert(part.shard);
            if part.shard == own_shard {
                self.edges.insert(part.dot, edges);
            }
        }
    }

    pub fn merge(&mut self, donor: Self) {
        self.members.extend(donor.members);
        self.edges.extend(donor.edges);
        self.shards = self.shards | donor.shards;
    }

    pub fn note_collected(&mut self, shard: Shard, collected: &Deps) {
        self.collected.entry(shard).or_default().merge(collected);
    }

    /// Whether its shard has told that it collected `part`, and all earlier ids of its origin.
    pub fn is_collected(&self, part: Part) -> bool {
        self.collected.get(&part.shard).unwrap_or(&Deps::default()).contains(part.dot)
    }

    /// Drops the components that all have executed, and asks about the rest.
    pub fn collect(&mut self, ctx: &mut Ctx) {
        if self.members.is_empty() || ctx.now_us() < self.next_poll_us {
            return;
        }
        self.next_poll_us = ctx.now_us() + ctx.config().collect_us;
        while self.members.front().is_some_and(|all| all.iter().all(|&p| self.is_collected(p)))
            && let Some(members) = self.members.pop_front()
        {
            for part in members.iter().filter(|part| part.shard == ctx.shard()) {
                self.edges.remove(&part.dot);
            }
        }
        if self.members.is_empty() {
            self.shards = ShardSet::EMPTY;
        }
        for shard in (self.shards & ShardSet::first(ctx.config().shards)).iter() {
            ctx.send(ctx.nearest_replica(shard), Poll);
        }
    }
}
