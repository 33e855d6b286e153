//! The questions about other shards' parts that a replica has asked, or has yet to answer.

use rustc_hash::{FxHashMap, FxHashSet};
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;
use smrbench_common::Dot;
use smrbench_common::graph::Part;
use smrbench_protocol::ProcessId;

use crate::message::Ctx;
use crate::message::Message::*;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Inquiries {
    /// This replica's, each with the replica that it went to.
    pub unanswered: FxHashMap<Part, ProcessId>,
    /// Those of others, about parts whose edges are not known yet.
    pub held: FxHashMap<Dot, SmallVec<[ProcessId; 2]>>,
    /// Foreign parts that hold nothing up any more: the newer, then the older. Forgetting one only
    /// costs another inquiry.
    pub passed: [FxHashSet<Part>; 2],
    next_forgetting_us: u64,
}

impl Inquiries {
    pub fn ask(&mut self, part: Part, ctx: &mut Ctx) {
        if usize::from(part.shard) < ctx.config().shards {
            self.unanswered.entry(part).or_insert_with(|| {
                let replica = ctx.nearest_replica(part.shard);
                ctx.send(replica, Inquire { dot: part.dot });
                replica
            });
        }
    }

    /// A live replica answers in the end, so only suspicion calls for asking again.
    pub fn repeat_unanswered(&mut self, ctx: &mut Ctx) {
        let doubtful = self.unanswered.extract_if(|_, asked| ctx.view().suspects(*asked));
        let mut parts: Vec<Part> = doubtful.map(|(part, _)| part).collect();
        parts.sort_unstable();
        for part in parts {
            ctx.count("inquiry.repeated");
            self.ask(part, ctx);
        }
    }

    pub fn has_passed(&self, part: Part) -> bool {
        self.passed.iter().any(|parts| parts.contains(&part))
    }

    /// The more parts are `waiting` in the graph, the more is remembered. A replica that lags would
    /// otherwise walk the same foreign parts again and again, and never catch up.
    pub fn forget_old(&mut self, waiting: usize, ctx: &Ctx) {
        const PASSED_A_WAITING_PART: usize = 4;
        let is_many = self.passed[0].len() >= PASSED_A_WAITING_PART * waiting;
        if waiting == 0 || (is_many && ctx.now_us() >= self.next_forgetting_us) {
            self.next_forgetting_us = ctx.now_us() + ctx.config().retry_us;
            self.passed.swap(0, 1);
            self.passed[0].clear();
        }
    }

    pub fn len(&self) -> usize {
        self.unanswered.len() + self.held.len() + self.passed[0].len() + self.passed[1].len()
    }

    pub fn oldest(&self) -> Option<(Part, ProcessId)> {
        self.unanswered.iter().map(|(&part, &asked)| (part, asked)).min_by_key(|(p, _)| (p.dot, *p))
    }
}
