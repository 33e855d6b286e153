//! A replica's commands, from first mention to collection.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;
use smrbench_protocol::support::cache::Lead;
use smrbench_protocol::{Command, Config, Op, Shard};

use super::message::Message;
use super::record::{Ctx, Extension, Record};
use crate::graph::index::Index;
use crate::graph::{Deps, Graph};
use crate::{Dot, Ledger, Quorums, RecoveryTimer};

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(bound = "")]
pub struct Log<X: Extension> {
    pub(super) shard: Shard,
    pub(super) replicas: usize,
    pub quorums: Quorums,
    pub ledger: Ledger<Record<X>>,
    pub graph: Graph,
    pub timer: RecoveryTimer,
    /// See [`Self::watch_unexecuted`].
    pub progressed: Vec<Dot>,
    pub(super) index: Index,
    /// By origin, committed commands, each with the count up to which it needs ids to be known.
    pub(super) awaiting_payloads: Vec<BinaryHeap<Reverse<(u64, Dot)>>>,
    /// Committed commands whose edges may now be known.
    pub(super) unresolved: VecDeque<Dot>,
    /// Committed commands whose edges depend on the value of the uncommitted one.
    pub(super) awaiting_commit: FxHashMap<Dot, SmallVec<[Dot; 2]>>,
}

impl<X: Extension> Log<X> {
    pub fn new(config: &Config, quorums: Quorums) -> Self {
        Self {
            shard: config.id.shard,
            replicas: config.replicas,
            quorums,
            ledger: Ledger::new(config),
            graph: Graph::default(),
            timer: RecoveryTimer::default(),
            progressed: Vec::new(),
            index: Index::new(config.id.shard, config.shards),
            awaiting_payloads: vec![BinaryHeap::new(); config.replicas * config.shards],
            unresolved: VecDeque::new(),
            awaiting_commit: FxHashMap::default(),
        }
    }

    pub fn get(&self, dot: Dot) -> Option<&Record<X>> {
        self.ledger.get(dot)
    }

    pub fn get_mut(&mut self, dot: Dot) -> Option<&mut Record<X>> {
        self.ledger.get_mut(dot)
    }

    pub fn payload(&self, dot: Dot) -> Option<&X::Payload> {
        self.get(dot)?.payload.as_ref()
    }

    /// The record of `dot`, made at its first mention. `None` once it is collected.
    pub fn entry(&mut self, dot: Dot) -> Option<&mut Record<X>> {
        self.ledger.entry(dot, Record::default)
    }

    #[inline(always)]
    pub fn look_ahead(&self, command: &Command, lead: Lead) {
        self.index.keys.look_ahead(command, lead);
    }

    /// Stores the payload of `dot`, if one is given, without making other commands depend on it.
    #[inline]
    pub fn learn(&mut self, dot: Dot, payload: impl Into<Option<X::Payload>>) {
        let Some(payload) = payload.into() else { return };
        let Some(record) = self.ledger.entry(dot, Record::default) else { return };
        if record.is_known() {
            return;
        }
        record.payload = Some(payload);
        self.index.add(dot, record.ops());
        if record.watched {
            self.progressed.push(dot);
        }
        if record.committed {
            self.index.note(dot, record.ops());
            self.unresolved.push_back(dot);
        }
        self.advance_known(dot);
    }

    /// The paper's `conflicts(c)`, after which `dot` is among the conflicts of later commands.
    /// `None` without its payload.
    #[inline]
    pub fn report(&mut self, dot: Dot) -> Option<Deps> {
        let record = self.ledger.get(dot).filter(|record| record.payload.is_some())?;
        Some(self.index.report(dot, record.ops()))
    }

    /// The same for accesses that no later command is to depend on, or not yet.
    pub fn conflicts(&self, ops: &[Op]) -> Deps {
        self.index.conflicts(ops)
    }

    /// The last unexecuted command under the watermark `mark` that conflicts with `ops`.
    pub fn last_unexecuted(&self, ops: &[Op], mark: Dot) -> Option<Dot> {
        self.index.last_unexecuted(ops, mark)
    }

    pub(super) fn advance_known(&mut self, dot: Dot) {
        let Some(known) = self.ledger.advance_known(dot, Record::is_known) else { return };
        let waiting = &mut self.awaiting_payloads[dot.origin().index(self.replicas)];
        while let Some(&Reverse((needed, dependent))) = waiting.peek()
            && needed <= known
        {
            waiting.pop();
            self.unresolved.push_back(dependent);
        }
    }

    /// The ids that are known to exist and lack their commit or their payload.
    pub(super) fn incomplete(&self) -> Vec<Dot> {
        self.ledger.incomplete(|record| record.committed && record.is_known())
    }

    /// Names the oldest id that holds up execution here.
    pub fn stuck(&self, describe: impl Fn(&Record<X>) -> String) -> Option<String> {
        let Some(dot) = self.incomplete().into_iter().min() else {
            let (dot, record) = self.ledger.unexecuted().min_by_key(|(dot, _)| *dot)?;
            return Some(format!("{dot:?} is committed and waits for {:?}", record.value));
        };
        Some(match self.get(dot) {
            None => format!("{dot:?} has not arrived"),
            Some(record) if record.committed => format!("{dot:?} lacks its payload"),
            Some(record) => format!("{dot:?} is not committed: {}", describe(record)),
        })
    }

    /// The records and vertices held.
    pub fn retained(&self) -> usize {
        self.ledger.held() + self.graph.held()
    }

    /// Call on every tick: see [`Ledger::collect`].
    pub fn collect(&mut self, ctx: &mut Ctx<X>) {
        self.ledger.collect(ctx, |executed| Message::Executed(executed).into());
    }
}
