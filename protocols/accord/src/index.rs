//! What a replica knows about each key. A command enters when its payload arrives, by any message.

use serde::{Deserialize, Serialize};
use smrbench_common::Dot;
use smrbench_common::graph::Deps;
use smrbench_protocol::support::cache::Prefetch;
use smrbench_protocol::support::key_map::KeyMap;
use smrbench_protocol::{Config, Shard};

use crate::pending::{Access, Pending};
use crate::record::{Phase, Record};
use crate::reorder;
use crate::timestamp::Timestamp;
use crate::transaction::Transaction;

/// The highest timestamp of any command, and of any write.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Highest {
    any: Timestamp,
    write: Timestamp,
}

impl Highest {
    #[inline]
    fn raise(&mut self, t: Timestamp, write: bool) {
        self.any = self.any.max(t);
        if write {
            self.write = self.write.max(t);
        }
    }

    fn merge(&mut self, other: Self) {
        (self.any, self.write) = (self.any.max(other.any), self.write.max(other.write));
    }

    #[inline]
    fn conflicting(self, write: bool) -> Timestamp {
        if write { self.any } else { self.write }
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct KeyState {
    /// Of all timestamps ever held: initial, voted, accepted or final.
    highest: Highest,
    pending: Pending,
    /// The executed commands leave only their final timestamps and their watermarks.
    executed: Highest,
    executed_reads: Deps,
    executed_writes: Deps,
}

impl Prefetch for KeyState {
    #[inline]
    fn prefetch_parts(&self) {
        self.executed_reads.prefetch();
        self.executed_writes.prefetch();
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Index {
    pub shard: Shard,
    pub keys: KeyMap<KeyState>,
    /// Whether a command's `t0` bars lower ones as soon as it is here. With a reorder buffer it
    /// does so only once this replica has answered for it.
    bars_on_arrival: bool,
}

impl Index {
    pub fn new(config: &Config) -> Self {
        let keys = KeyMap::new(config.id.shard, config.shards);
        Self { shard: config.id.shard, keys, bars_on_arrival: !reorder::is_on(config) }
    }

    #[inline]
    fn update(&mut self, dot: Dot, of: &Transaction, change: impl Fn(&mut KeyState, Access)) {
        for op in of.command.ops_at(self.shard) {
            let access = Access { dot, t0: of.t0, write: op.write };
            change(self.keys.entry(op.key, KeyState::default), access);
        }
    }

    /// Each key of a command in this shard, with whether it writes it.
    #[inline]
    fn keys(&self, of: &Transaction) -> impl Iterator<Item = (&KeyState, bool)> {
        of.command.ops_at(self.shard).filter_map(|op| Some((self.keys.get(op.key)?, op.write)))
    }

    #[inline]
    pub fn insert(&mut self, dot: Dot, transaction: &Transaction) {
        let bar = if self.bars_on_arrival { transaction.t0 } else { Timestamp::ZERO };
        self.update(dot, transaction, |key, access| {
            key.highest.raise(bar, access.write);
            key.pending.insert(access);
        });
    }

    /// Notes that the command has been voted, accepted or reported at `t`.
    #[inline]
    pub fn raise(&mut self, dot: Dot, transaction: &Transaction, t: Timestamp) {
        if t > transaction.t0 || !self.bars_on_arrival {
            self.update(dot, transaction, |key, access| key.highest.raise(t, access.write));
        }
    }

    #[inline]
    pub fn decide(&mut self, dot: Dot, transaction: &Transaction, t: Timestamp) {
        self.update(dot, transaction, |key, access| {
            key.highest.raise(t, access.write);
            key.pending.decide(access, t);
        });
    }

    #[inline]
    pub fn mark_executed(&mut self, dot: Dot, transaction: &Transaction, t: Timestamp) {
        self.update(dot, transaction, |key, access| {
            key.pending.remove(access, t);
            key.executed.raise(t, access.write);
            if access.write { &mut key.executed_writes } else { &mut key.executed_reads }
                .insert(dot);
        });
    }

    pub fn remove_noop(&mut self, dot: Dot, transaction: &Transaction) {
        self.update(dot, transaction, |key, access| key.pending.remove(access, Timestamp::ZERO));
    }

    /// For a command that has executed at a donor, whose summaries then stand for it.
    pub fn forget(&mut self, dot: Dot, record: &Record) {
        let t = if record.decided { record.value.t } else { Timestamp::ZERO };
        if let Some(of) = record.transaction.as_ref().filter(|_| record.phase < Phase::Executed) {
            self.update(dot, of, |key, access| key.pending.remove(access, t));
        }
    }

    pub fn merge_summaries(&mut self, donor: &Self) {
        self.keys.merge(&donor.keys, KeyState::default, |key, theirs| {
            key.highest.merge(theirs.highest);
            key.executed.merge(theirs.executed);
            key.executed_reads.merge(&theirs.executed_reads);
            key.executed_writes.merge(&theirs.executed_writes);
        });
    }

    /// The highest timestamp that a conflicting command has held. The command's own `t0` may be it.
    #[inline]
    pub fn highest(&self, transaction: &Transaction) -> Timestamp {
        let keys = self.keys(transaction);
        keys.fold(Timestamp::ZERO, |t, (key, write)| t.max(key.highest.conflicting(write)))
    }

    /// The conflicting commands whose `t0` is below `bound`, and those that have executed.
    #[inline]
    pub fn below(&self, transaction: &Transaction, bound: Timestamp) -> Deps {
        let mut deps = Deps::default();
        for (key, write) in self.keys(transaction) {
            deps.merge(&key.executed_writes);
            if write {
                deps.merge(&key.executed_reads);
            }
            key.pending.below(write, bound, &mut deps);
        }
        deps
    }

    /// Whether a conflicting command has executed with a `t` above this one's `t0`.
    pub fn executed_above(&self, transaction: &Transaction) -> bool {
        self.keys(transaction).any(|(key, write)| key.executed.conflicting(write) > transaction.t0)
    }

    /// See [`Pending::decided_before`].
    #[inline]
    pub fn decided_before(&self, transaction: &Transaction, t: Timestamp) -> Option<Dot> {
        self.keys(transaction).find_map(|(key, write)| key.pending.decided_before(write, t))
    }

    /// See [`Pending::undecided_in`].
    #[inline]
    pub fn undecided_in(&self, transaction: &Transaction, deps: &Deps) -> Option<Dot> {
        self.keys(transaction).find_map(|(key, write)| key.pending.undecided_in(write, deps))
    }

    /// The other unexecuted commands that conflict with `dot`, each with its `t0`, once a key.
    pub fn conflicting(
        &self,
        dot: Dot,
        transaction: &Transaction,
    ) -> impl Iterator<Item = (Dot, Timestamp)> {
        let all = self.keys(transaction).flat_map(|(key, write)| key.pending.conflicting(write));
        all.filter(move |(other, _)| *other != dot)
    }
}
