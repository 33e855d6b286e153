//! For each key, the commands not yet executed, and a summary of the rest.

use std::collections::BTreeMap;
use std::iter::once;
use std::ops::Bound::Excluded;

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;
use smrbench_common::Dot;
use smrbench_protocol::support::cache::{Prefetch, prefetch};
use smrbench_protocol::support::key_map::KeyMap;
use smrbench_protocol::{Command, Config, Key, Op};

use crate::accesses::{Accesses, Unstable};
use crate::message::{Pred, Timestamp};
use crate::record::Record;

#[derive(Default, Serialize, Deserialize)]
pub struct KeyIndex {
    by_origin: SmallVec<[Accesses; 1]>,
    /// The highest timestamps executed: a late proposal below them must be rejected.
    executed_write: Timestamp,
    executed_any: Timestamp,
    /// Its entries in [`Index::held`].
    held: u32,
}

impl KeyIndex {
    fn executed(&self, op: &Op) -> Timestamp {
        if op.write { self.executed_any } else { self.executed_write }
    }

    fn conflicting(&self, op: &Op) -> impl Iterator<Item = &Accesses> {
        self.by_origin.iter().filter(|accesses| op.write || accesses.write)
    }

    fn accesses(&mut self, dot: Dot, write: bool) -> &mut Accesses {
        let is_its =
            |accesses: &Accesses| accesses.origin == dot.origin() && accesses.write == write;
        let at = self.by_origin.iter().position(is_its).unwrap_or_else(|| {
            self.by_origin.push(Accesses::new(dot.origin(), write));
            self.by_origin.len() - 1
        });
        &mut self.by_origin[at]
    }
}

impl Prefetch for KeyIndex {
    #[inline]
    fn prefetch_parts(&self) {
        self.by_origin.iter().for_each(|accesses| prefetch(accesses));
    }
}

#[derive(Serialize, Deserialize)]
pub struct Index {
    pub keys: KeyMap<KeyIndex>,
    /// The commands that are accepted, or stable and unable to execute: by key, by whether they
    /// write it, and by their current timestamp.
    held: BTreeMap<(Key, bool, Timestamp), Dot>,
}

impl Index {
    pub fn new(config: &Config) -> Self {
        Self { keys: KeyMap::new(config.id.shard, config.shards), held: BTreeMap::new() }
    }

    fn keys<'a>(&'a self, command: &'a Command) -> impl Iterator<Item = (&'a Op, &'a KeyIndex)> {
        command.ops().iter().filter_map(|op| Some((op, self.keys.get(op.key)?)))
    }

    fn update(&mut self, command: &Command, mut change: impl FnMut(&Op, &mut KeyIndex)) {
        for op in command.ops() {
            change(op, self.keys.entry(op.key, KeyIndex::default));
        }
    }

    pub fn conflicting<'a>(&'a self, command: &'a Command) -> impl Iterator<Item = &'a Accesses> {
        self.keys(command).flat_map(|(op, key)| key.conflicting(op))
    }

    /// Returns the commands that conflict with this new one below `t`. If any may be above it, so
    /// that the wait condition has to look, it also returns those above that are not yet stable.
    pub fn insert(&mut self, dot: Dot, command: &Command, t: Timestamp) -> (Pred, Option<Pred>) {
        let mut below = Pred::default();
        let mut above = Pred::default();
        let mut contested = false;
        self.update(command, |op, key| {
            contested |= key.executed(op) > t || key.held > 0;
            for accesses in key.conflicting(op) {
                if let Some(other) = accesses.last_below(t) {
                    below.insert(other);
                }
                if let Some(other) = accesses.last_above(t) {
                    above.insert(other);
                }
            }
            key.accesses(dot, op.write).insert(dot, t);
        });
        (below, (contested || !above.is_empty()).then_some(above))
    }

    pub fn below(&self, command: &Command, t: Timestamp) -> Pred {
        self.conflicting(command).filter_map(|accesses| accesses.last_below(t)).collect()
    }

    /// Changes the entries of a command that is not yet stable.
    pub fn mark(&mut self, dot: Dot, command: &Command, change: impl Fn(&mut Unstable)) {
        self.update(command, |op, key| {
            key.accesses(dot, op.write).get_mut(dot).map_or((), &change)
        });
    }

    #[inline]
    pub fn make_stable(&mut self, dot: Dot, command: &Command) {
        self.update(command, |op, key| key.accesses(dot, op.write).make_stable(dot));
    }

    /// The waiting commands that `command`, at `t` with `pred`, has passed over. Each comes once.
    pub fn take_overtaken(&mut self, command: &Command, t: Timestamp, pred: &Pred) -> Vec<Dot> {
        let mut found = Vec::new();
        self.update(command, |op, key| {
            for accesses in key.by_origin.iter_mut().filter(|accesses| op.write || accesses.write) {
                accesses.take_overtaken(t, pred, &mut found);
            }
        });
        found
    }

    pub fn hold(&mut self, dot: Dot, record: &mut Record) {
        let (Some(command), Some(t)) = (&record.command, record.value.t) else { return };
        if std::mem::replace(&mut record.held, true) {
            return;
        }
        for op in command.ops() {
            if self.held.insert((op.key, op.write, t), dot).is_none() {
                self.keys.entry(op.key, KeyIndex::default).held += 1;
            }
        }
    }

    /// Call before `record.value.t` changes.
    pub fn release(&mut self, record: &mut Record) {
        let (Some(command), Some(t)) = (&record.command, record.value.t) else { return };
        if !std::mem::take(&mut record.held) {
            return;
        }
        for op in command.ops() {
            if self.held.remove(&(op.key, op.write, t)).is_some() {
                self.keys.entry(op.key, KeyIndex::default).held -= 1;
            }
        }
    }

    /// The held conflicts of `command` strictly between two timestamps, highest first on each key.
    pub fn held_between<'a>(
        &'a self,
        command: &'a Command,
        low: Timestamp,
        high: Timestamp,
    ) -> impl Iterator<Item = Dot> {
        let ops = self.keys(command).filter(move |(_, key)| key.held > 0 && low < high);
        let reads = |op: &Op| op.write.then_some((op.key, false));
        let kinds = ops.flat_map(move |(op, _)| once((op.key, true)).chain(reads(op)));
        kinds.flat_map(move |(key, write)| {
            let range = (Excluded((key, write, low)), Excluded((key, write, high)));
            self.held.range(range).rev().map(|(_, &dot)| dot)
        })
    }

    #[inline]
    pub fn mark_executed(&mut self, command: &Command, t: Timestamp) {
        self.update(command, |op, key| {
            key.executed_any = key.executed_any.max(t);
            if op.write {
                key.executed_write = key.executed_write.max(t);
            }
        });
    }

    /// For a command that has executed at a donor, whose summaries then stand for it.
    pub fn forget(&mut self, dot: Dot, record: &mut Record) {
        self.release(record);
        record.command.iter().for_each(|command| self.make_stable(dot, command));
    }

    pub fn merge_summaries(&mut self, donor: &Self) {
        self.keys.merge(&donor.keys, KeyIndex::default, |key, theirs| {
            key.executed_any = key.executed_any.max(theirs.executed_any);
            key.executed_write = key.executed_write.max(theirs.executed_write);
            for &Accesses { stable, write, .. } in &theirs.by_origin {
                let own = &mut key.accesses(stable, write).stable;
                *own = stable.max(*own);
            }
        });
    }

    /// Such a command lacks this one, or it would have waited for it.
    pub fn executed_above(&self, record: &Record) -> bool {
        let Some(command) = &record.command else { return false };
        self.keys(command).any(|(op, key)| key.executed(op) > record.first_t)
    }
}
