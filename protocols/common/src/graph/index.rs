//! What a replica knows about each key.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;
use smrbench_runtime::{Command, Key, ProcessId, Shard};

use super::Deps;
use crate::Dot;

/// One command's access to a key. Those of one kind and origin are adjacent, in order of count.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Access(u128);

impl Access {
    #[inline]
    fn new(dot: Dot, write: bool) -> Self {
        let ProcessId { shard, site } = dot.origin();
        let kind = u128::from(write) << 16 | u128::from(shard) << 8 | u128::from(site);
        Self(kind << 64 | u128::from(dot.seq()))
    }
}

/// The commands on one key whose payload is known here, and that have not executed.
#[derive(Clone, Debug, Default)]
pub(super) enum Unexecuted {
    #[default]
    None,
    One(Dot, bool),
    Many(Box<Accesses>),
}

#[derive(Clone, Debug)]
pub(super) struct Accesses(BTreeSet<Access>);

impl Unexecuted {
    #[inline]
    fn insert(&mut self, dot: Dot, write: bool) {
        match self {
            Self::None => *self = Self::One(dot, write),
            Self::One(other, writes) => {
                let both = [Access::new(*other, *writes), Access::new(dot, write)];
                *self = Self::Many(Box::new(Accesses(both.into())));
            }
            Self::Many(accesses) => drop(accesses.0.insert(Access::new(dot, write))),
        }
    }

    #[inline]
    fn remove(&mut self, dot: Dot, write: bool) {
        let emptied = match self {
            Self::None => false,
            Self::One(only, _) => *only == dot,
            Self::Many(accesses) => {
                accesses.0.remove(&Access::new(dot, write)) && accesses.0.is_empty()
            }
        };
        if emptied {
            *self = Self::None;
        }
    }

    #[inline]
    pub(super) fn is_only(&self, dot: Dot) -> bool {
        matches!(self, Self::One(only, _) if *only == dot)
    }

    /// The last write, or read, of `origin` with a count above `floor` and up to `top`.
    pub(super) fn last(&self, origin: ProcessId, write: bool, floor: u64, top: u64) -> Option<Dot> {
        if floor >= top {
            return None;
        }
        let access = |seq| Access::new(Dot::new(origin, seq), write);
        let range = access(floor + 1)..=access(top);
        match self {
            Self::None => None,
            Self::One(dot, writes) => range.contains(&Access::new(*dot, *writes)).then_some(*dot),
            Self::Many(accesses) => {
                accesses.0.range(range).next_back().map(|last| Dot::new(origin, last.0 as u64))
            }
        }
    }
}

/// The watermarks outlive their commands. Replicas collect at different times, so forgetting them
/// would make reports differ, and commands take the slow path, where nothing conflicts.
#[derive(Clone, Debug, Default)]
struct KeyState {
    reads: Deps,
    writes: Deps,
    unexecuted: Unexecuted,
}

impl KeyState {
    #[inline]
    fn conflicts(&self, write: bool, deps: &mut Deps) {
        deps.merge(&self.writes);
        if write {
            deps.merge(&self.reads);
        }
    }

    #[inline]
    fn note(&mut self, dot: Dot, write: bool) {
        if write { self.writes.insert(dot) } else { self.reads.insert(dot) }
    }
}

#[derive(Clone, Debug)]
pub(super) struct Index {
    shard: Shard,
    keys: FxHashMap<Key, KeyState>,
}

impl Index {
    pub(super) fn new(shard: Shard) -> Self {
        Self { shard, keys: FxHashMap::default() }
    }

    #[inline]
    fn update(&mut self, command: &Command, mut change: impl FnMut(&mut KeyState, bool)) {
        for op in command.ops_at(self.shard) {
            change(self.keys.entry(op.key).or_default(), op.write);
        }
    }

    #[inline]
    pub(super) fn add_unexecuted(&mut self, dot: Dot, command: &Command) {
        self.update(command, |key, write| key.unexecuted.insert(dot, write));
    }

    #[inline]
    pub(super) fn remove_unexecuted(&mut self, dot: Dot, command: &Command) {
        self.update(command, |key, write| key.unexecuted.remove(dot, write));
    }

    #[inline]
    pub(super) fn unexecuted(&self, key: Key) -> &Unexecuted {
        self.keys.get(&key).map_or(&Unexecuted::None, |key| &key.unexecuted)
    }

    /// Makes later conflicting commands depend on this one.
    #[inline]
    pub(super) fn note(&mut self, dot: Dot, command: &Command) {
        self.update(command, |key, write| key.note(dot, write));
    }

    /// The noted commands that conflict with `command`.
    pub(super) fn conflicts(&self, command: &Command) -> Deps {
        let mut deps = Deps::default();
        for op in command.ops_at(self.shard) {
            self.keys.get(&op.key).inspect(|key| key.conflicts(op.write, &mut deps));
        }
        deps
    }

    /// [`Self::conflicts`], then [`Self::note`], in one pass over the keys.
    #[inline]
    pub(super) fn report(&mut self, dot: Dot, command: &Command) -> Deps {
        let mut deps = Deps::default();
        self.update(command, |key, write| {
            key.conflicts(write, &mut deps);
            key.note(dot, write);
        });
        deps
    }
}
