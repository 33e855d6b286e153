//! For each key, the commands not yet collected, with their current timestamps.

use smallvec::SmallVec;
use smrbench_common::Dot;
use smrbench_runtime::key_map::KeyMap;
use smrbench_runtime::{Command, Op};

use crate::message::{Pred, Timestamp};

#[derive(Clone, Copy)]
struct Access {
    dot: Dot,
    t: Timestamp,
    write: bool,
}

#[derive(Default)]
struct KeyIndex {
    /// Sorted by id, so that predecessor sets come out sorted.
    accesses: SmallVec<[Access; 2]>,
    /// The highest timestamps collected: a late proposal below them must still be rejected.
    collected_write: Timestamp,
    collected_any: Timestamp,
}

impl KeyIndex {
    fn collected(&self, op: &Op) -> Timestamp {
        if op.write { self.collected_any } else { self.collected_write }
    }

    fn position(&self, dot: Dot) -> Result<usize, usize> {
        self.accesses.binary_search_by_key(&dot, |access| access.dot)
    }

    fn remove(&mut self, dot: Dot) -> Option<Access> {
        self.position(dot).ok().map(|at| self.accesses.remove(at))
    }
}

/// The commands that conflict with one, on either side of its timestamp.
#[derive(Default)]
pub struct Conflicts {
    pub below: Pred,
    pub above: Vec<Dot>,
    pub collected_above: bool,
}

pub struct Index {
    keys: KeyMap<KeyIndex>,
}

impl Index {
    pub fn new() -> Self {
        Self { keys: KeyMap::new(0, 1) }
    }
    /// Puts the command at `t`, and returns its conflicts.
    pub fn place(&mut self, dot: Dot, command: &Command, t: Timestamp) -> Conflicts {
        let mut conflicts = Conflicts::default();
        for op in command.ops() {
            let key = self.keys.entry(op.key, KeyIndex::default);
            match key.position(dot) {
                Ok(at) => key.accesses[at].t = t,
                Err(at) => key.accesses.insert(at, Access { dot, t, write: op.write }),
            }
            conflicts.add(key, op, dot, t);
        }
        conflicts.sorted(command)
    }

    pub fn conflicts(&self, dot: Dot, command: &Command, t: Timestamp) -> Conflicts {
        let mut conflicts = Conflicts::default();
        for (op, key) in command.ops().iter().filter_map(|op| Some((op, self.keys.get(op.key)?))) {
            conflicts.add(key, op, dot, t);
        }
        conflicts.sorted(command)
    }

    pub fn collected_above(&self, command: &Command, t: Timestamp) -> bool {
        command
            .ops()
            .iter()
            .any(|op| self.keys.get(op.key).is_some_and(|key| key.collected(op) > t))
    }

    /// Moves an indexed command to `t`, or takes it out for a no-op.
    pub fn move_to(&mut self, dot: Dot, command: &Command, t: Option<Timestamp>) {
        for op in command.ops() {
            let key = self.keys.entry(op.key, KeyIndex::default);
            match (key.position(dot), t) {
                (Ok(at), Some(t)) => key.accesses[at].t = t,
                _ => drop(key.remove(dot)),
            }
        }
    }

    /// Drops what an executed command's writes cover. All below it have executed here, so whoever has
    /// it as a predecessor waits for them too, and whatever they would block, it blocks.
    /// Returns how many entries it visited.
    pub fn drop_covered(
        &mut self,
        command: &Command,
        t: Timestamp,
        is_executed: impl Fn(Dot) -> bool,
    ) -> u64 {
        let mut visited = 0;
        for op in command.ops().iter().filter(|op| op.write) {
            let accesses = &mut self.keys.entry(op.key, KeyIndex::default).accesses;
            visited += accesses.len() as u64;
            accesses.retain(|access| access.t >= t || !is_executed(access.dot));
        }
        visited
    }

    pub fn collect(&mut self, dot: Dot, command: &Command) {
        for op in command.ops() {
            let key = self.keys.entry(op.key, KeyIndex::default);
            let Some(Access { t, write, .. }) = key.remove(dot) else { continue };
            key.collected_any = key.collected_any.max(t);
            if write {
                key.collected_write = key.collected_write.max(t);
            }
        }
    }
}

impl Conflicts {
    #[inline]
    fn add(&mut self, key: &KeyIndex, op: &Op, dot: Dot, t: Timestamp) {
        self.collected_above |= key.collected(op) > t;
        for other in
            key.accesses.iter().filter(|other| other.dot != dot && (op.write || other.write))
        {
            if other.t < t { self.below.0.push(other.dot) } else { self.above.push(other.dot) }
        }
    }

    #[inline]
    fn sorted(mut self, command: &Command) -> Self {
        if command.ops().len() > 1 {
            self.below.0.sort_unstable();
            self.below.0.dedup();
            self.above.sort_unstable();
            self.above.dedup();
        }
        self
    }
}
