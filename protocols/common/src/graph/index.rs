//! What a replica knows about each key.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use smrbench_protocol::support::cache::Prefetch;
use smrbench_protocol::support::key_map::KeyMap;
use smrbench_protocol::{Key, Op, ProcessId, Shard};

use super::Deps;
use crate::dot::{ByOrigin, Dot};

/// The commands on one key whose payload is known here, and that have not executed.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub enum Unexecuted {
    #[default]
    None,
    One(Dot, bool),
    /// The reads, and the writes.
    Many(Box<[BTreeSet<ByOrigin>; 2]>),
}

impl Unexecuted {
    #[inline]
    fn insert(&mut self, dot: Dot, write: bool) {
        match self {
            Self::None => *self = Self::One(dot, write),
            Self::One(other, writes) => *self = Self::two([(*other, *writes), (dot, write)]),
            Self::Many(kinds) => drop(kinds[usize::from(write)].insert(ByOrigin::new(dot))),
        }
    }

    fn two(commands: [(Dot, bool); 2]) -> Self {
        let mut kinds = Box::<[BTreeSet<ByOrigin>; 2]>::default();
        for (dot, write) in commands {
            kinds[usize::from(write)].insert(ByOrigin::new(dot));
        }
        Self::Many(kinds)
    }

    #[inline]
    fn remove(&mut self, dot: Dot, write: bool) {
        let emptied = match self {
            Self::None => false,
            Self::One(only, _) => *only == dot,
            Self::Many(kinds) => {
                kinds[usize::from(write)].remove(&ByOrigin::new(dot))
                    && kinds.iter().all(BTreeSet::is_empty)
            }
        };
        if emptied {
            *self = Self::None;
        }
    }

    /// The last write, or read, of `origin` with a count above `floor` and up to `top`.
    #[inline]
    pub fn last(&self, origin: ProcessId, write: bool, floor: u64, top: u64) -> Option<Dot> {
        if floor >= top {
            return None;
        }
        let [low, high] = [floor + 1, top].map(|seq| ByOrigin::new(Dot::new(origin, seq)));
        let last = match self {
            Self::None => None,
            Self::One(dot, writes) => (*writes == write).then(|| ByOrigin::new(*dot)),
            Self::Many(kinds) => kinds[usize::from(write)].range(..=high).next_back().copied(),
        };
        last.filter(|last| (low..=high).contains(last)).map(|last| Dot::new(origin, last.seq()))
    }
}

/// The watermarks outlive their commands. Replicas collect at different times, so forgetting them
/// would make reports differ, and commands take the slow path, where nothing conflicts.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct KeyState {
    reads: Deps,
    writes: Deps,
    unexecuted: Unexecuted,
}

impl KeyState {
    #[inline]
    fn add_conflicts(&self, write: bool, deps: &mut Deps) {
        deps.merge(&self.writes);
        if write {
            deps.merge(&self.reads);
        }
    }

    fn marks(&mut self, write: bool) -> &mut Deps {
        if write { &mut self.writes } else { &mut self.reads }
    }
}

impl Prefetch for KeyState {
    #[inline]
    fn prefetch_parts(&self) {
        self.reads.prefetch();
        self.writes.prefetch();
    }
}

/// Its methods take all of a command's `ops`, and pass over those at other shards.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Index {
    shard: Shard,
    pub keys: KeyMap<KeyState>,
}

impl Index {
    pub fn new(shard: Shard, shards: usize) -> Self {
        Self { shard, keys: KeyMap::new(shard, shards) }
    }

    #[inline(always)]
    fn update(&mut self, ops: &[Op], mut change: impl FnMut(&mut KeyState, bool)) {
        for op in ops.iter().filter(|op| op.shard == self.shard) {
            change(self.keys.entry(op.key, KeyState::default), op.write);
        }
    }

    /// `None` if the key has none but `dot`.
    #[inline]
    pub fn others_unexecuted(&self, key: Key, dot: Dot) -> Option<&Unexecuted> {
        let unexecuted = &self.keys.get(key)?.unexecuted;
        (!matches!(unexecuted, Unexecuted::One(only, _) if *only == dot)).then_some(unexecuted)
    }

    /// Adds a command as unexecuted. It must precede any other use of the command.
    #[inline]
    pub fn add(&mut self, dot: Dot, ops: &[Op]) {
        self.update(ops, |key, write| {
            key.marks(write).prefetch();
            key.unexecuted.insert(dot, write);
        });
    }

    #[inline]
    pub fn remove_unexecuted(&mut self, dot: Dot, ops: &[Op]) {
        self.update(ops, |key, write| key.unexecuted.remove(dot, write));
    }

    /// Makes later conflicting commands depend on this one.
    #[inline]
    pub fn note(&mut self, dot: Dot, ops: &[Op]) {
        self.update(ops, |key, write| key.marks(write).insert(dot));
    }

    /// Puts a no-op among the watermarks of the keys that it was to access. If that is news, the
    /// other replicas must be told.
    ///
    /// Those that reported the command have it there already, and cannot take it out: recovery
    /// counts on their reporting it. Unless all have it, reports on those keys differ for good,
    /// and no command on them takes the fast path again.
    pub fn note_noop(&mut self, dot: Dot, ops: &[Op]) -> bool {
        let mut risen = false;
        self.update(ops, |key, write| risen |= !key.marks(write).contains(dot));
        self.note(dot, ops);
        risen
    }

    /// Notes all that `donor` has, or reports would differ on every key until its next write.
    pub fn merge_watermarks(&mut self, donor: &Self) {
        self.keys.merge(&donor.keys, KeyState::default, |key, theirs| {
            key.reads.merge(&theirs.reads);
            key.writes.merge(&theirs.writes);
        });
    }

    /// The noted commands that conflict with `ops`.
    pub fn conflicts(&self, ops: &[Op]) -> Deps {
        let mut deps = Deps::default();
        self.states(ops).for_each(|(key, write)| key.add_conflicts(write, &mut deps));
        deps
    }

    /// The last unexecuted command under the watermark `mark` that conflicts with `ops`.
    pub fn last_unexecuted(&self, ops: &[Op], mark: Dot) -> Option<Dot> {
        let last = |key: &KeyState, write| key.unexecuted.last(mark.origin(), write, 0, mark.seq());
        let on_key = |(key, write)| last(key, true).max(last(key, false).filter(|_| write));
        self.states(ops).filter_map(on_key).max()
    }

    fn states(&self, ops: &[Op]) -> impl Iterator<Item = (&KeyState, bool)> {
        let ops = ops.iter().filter(|op| op.shard == self.shard);
        ops.filter_map(|op| Some((self.keys.get(op.key)?, op.write)))
    }

    /// The noted commands that conflict with this one, which is then noted too.
    #[inline]
    pub fn report(&mut self, dot: Dot, ops: &[Op]) -> Deps {
        let mut deps = Deps::default();
        self.update(ops, |key, write| {
            key.add_conflicts(write, &mut deps);
            key.marks(write).insert(dot);
        });
        deps
    }
}
