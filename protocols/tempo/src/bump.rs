//! `MBump`: Algorithm 3, lines 67-71.

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
use smrbench_common::{Body, Dot};
use smrbench_protocol::Key;

use crate::Tempo;
use crate::message::{Ctx, Message::*, Timestamp};

/// The highest `MBump` of each command whose payload has not come. They are kept out of the
/// records, since the payload may have died with its senders.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct EarlyBumps {
    pub by_dot: FxHashMap<Dot, Timestamp>,
    next_clearing_us: u64,
}

impl EarlyBumps {
    #[inline]
    pub fn take(&mut self, dot: Dot) -> Option<Timestamp> {
        if self.by_dot.is_empty() { None } else { self.by_dot.remove(&dot) }
    }

    /// A lost bump only delays promises until the commit. None is lost before a suspicion.
    pub fn forget_orphans(&mut self, ctx: &Ctx) {
        if ctx.view().ever_suspected() && ctx.now_us() >= self.next_clearing_us {
            self.next_clearing_us = ctx.now_us() + ctx.config().retry_us;
            self.by_dot.clear();
        }
    }
}

/// Lines 67-68: the nearby replicas of the other shards may promise up to `t` before the commit.
pub fn send_bumps(dot: Dot, body: &Body, t: Timestamp, ctx: &mut Ctx) {
    for shard in body.shards().without(ctx.shard()).iter() {
        let keys = body.command.ops_at(shard).map(|op| op.key).collect();
        let bump = MBump { keys, t, dot: Some(body.dot_at(shard, dot)) };
        ctx.send(ctx.nearest_replica(shard), bump);
    }
}

impl Tempo {
    /// Lines 69-71. It waits for this process's own proposal, which would otherwise exceed `t`:
    /// the command would conflict with itself.
    pub(crate) fn handle_bump(&mut self, dot: Option<Dot>, keys: &[Key], t: Timestamp) {
        if let Some(dot) = dot {
            match self.records.get(dot).filter(|record| record.body.is_some()) {
                Some(record) if record.proposal.t > 0 => {}
                Some(_) => return,
                None if self.records.is_collected(dot) => return,
                None => {
                    let held = self.early_bumps.by_dot.entry(dot).or_default();
                    return *held = t.max(*held);
                }
            }
        }
        keys.iter().for_each(|&key| self.clocks.bump(key, t));
    }
}
