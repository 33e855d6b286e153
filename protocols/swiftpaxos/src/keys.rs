//! What a replica knows about each key in one ballot.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;
use smrbench_common::{Ballot, Dot};
use smrbench_protocol::support::cache::{Prefetch, prefetch};
use smrbench_protocol::support::key_map::KeyMap;
use smrbench_protocol::{Command, Config, Key};

use crate::digest::{Digest, Summary};

/// A voter numbers the commands as they arrive.
pub type Arrival = u64;

/// How many digests each vote may compute again on average, and how many may be saved up. Under
/// heavy contention each vote would otherwise redo all that are pending, and the voter fall behind
/// without end. A vote on a stale digest only misses the fast path.
const REBASED_A_VOTE: i64 = 32;
const MOST_SAVED: i64 = 100_000;
/// What one key of a command with several counts as. Each is a search in memory that is cold.
const ENTANGLED_WEIGHT: usize = 32;

/// A pending command's access to one key.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Pending {
    id: Dot,
    arrival: Arrival,
    /// The *working* digest: the command's, if the accepted commands and then the pending ones were
    /// the leader's order. It starts as the vote.
    digest: Digest,
    write: bool,
    has_other_keys: bool,
}

#[derive(Default, Serialize, Deserialize)]
pub struct KeyState {
    /// It outlives collection, or digests would depend on when each replica collects.
    accepted: Summary,
    /// At a voter.
    pending: VecDeque<Pending>,
    pending_writes: u32,
    /// Whether it is in `Keys::stale`.
    is_stale: bool,
    /// Where commands are ordered: the last write if there is one, and the reads since.
    last_write: Option<Dot>,
    reads: SmallVec<[Dot; 2]>,
}

impl KeyState {
    /// The accepted commands and then the pending ones, of which the last write hides all before.
    #[inline]
    fn with_pending(&self, write: bool) -> Summary {
        let mut summary = self.accepted;
        if write || self.pending_writes > 0 {
            let from = self.pending.iter().rposition(|next| next.write).unwrap_or(0);
            self.pending.range(from..).for_each(|next| summary.fold(next.digest, next.write));
        }
        summary.seen_by(write)
    }

    /// [`Keys::rebase`], where no pending command has another key.
    fn rebase_alone(&mut self, ballot: Ballot) -> usize {
        let mut summary = self.accepted;
        for pending in &mut self.pending {
            let seen = std::iter::once(summary.seen_by(pending.write));
            pending.digest = Digest::of(pending.id, ballot, seen);
            summary.fold(pending.digest, pending.write);
        }
        self.pending.len()
    }
}

impl Prefetch for KeyState {
    #[inline]
    fn prefetch_parts(&self) {
        self.pending.back().into_iter().for_each(|pending| prefetch(pending));
    }
}

#[derive(Serialize, Deserialize)]
pub struct Keys {
    pub states: KeyMap<KeyState>,
    /// Keys whose working digests build on one that the leader has overruled.
    stale: Vec<Key>,
    /// Digests that rebases may yet compute.
    allowance: i64,
}

impl Keys {
    pub fn new(config: &Config) -> Self {
        Self {
            states: KeyMap::new(config.id.shard, config.shards),
            stale: Vec::new(),
            allowance: MOST_SAVED,
        }
    }

    /// For each key of `command`, what it would follow here.
    #[inline]
    pub fn summaries(&self, command: &Command) -> impl Iterator<Item = Summary> {
        command.ops().iter().map(|op| {
            self.states.get(op.key).map_or_else(Summary::default, |key| key.with_pending(op.write))
        })
    }

    #[inline]
    pub fn add_pending(&mut self, id: Dot, command: &Command, arrival: Arrival, digest: Digest) {
        self.allowance = MOST_SAVED.min(self.allowance + REBASED_A_VOTE);
        let has_other_keys = command.ops().len() > 1;
        for op in command.ops() {
            let key = self.states.entry(op.key, KeyState::default);
            key.pending.push_back(Pending { id, arrival, digest, write: op.write, has_other_keys });
            key.pending_writes += u32::from(op.write);
        }
    }

    /// Folds in the leader's digest, in place of the vote that this replica may have cast.
    #[inline]
    pub fn accept(&mut self, command: &Command, arrival: Option<Arrival>, digest: Digest) {
        for op in command.ops() {
            let key = self.states.entry(op.key, KeyState::default);
            key.accepted.fold(digest, op.write);
            let Some(arrival) = arrival else { continue };
            key.pending_writes -= u32::from(op.write);
            let own = key.pending.remove(key.pending.partition_point(|it| it.arrival < arrival));
            if key.pending.is_empty() {
                key.pending = VecDeque::new();
            } else if own.is_some_and(|own| own.digest != digest) && !key.is_stale {
                key.is_stale = true;
                self.stale.push(op.key);
            }
        }
    }

    /// Whether a vote for `command` could build on a working digest that is out of date, and there is
    /// time to mend that.
    #[inline]
    pub fn needs_rebase(&self, command: &Command) -> bool {
        let is_busy = |key| self.states.get(key).is_some_and(|key| !key.pending.is_empty());
        !self.stale.is_empty()
            && self.allowance > 0
            && command.ops().iter().any(|op| is_busy(op.key))
    }

    /// Computes the working digests again from the accepted commands, and tells how many. Without
    /// this each vote would build on a wrong one, for as long as its key stays busy.
    pub fn rebase<'a>(
        &mut self,
        ballot: Ballot,
        command_of: impl Fn(Dot) -> Option<&'a Command>,
    ) -> usize {
        // For each key, the summary so far and how many pending commands are in it.
        let mut folded: FxHashMap<Key, (Summary, usize)> = FxHashMap::default();
        let (mut entangled, mut count) = (Vec::new(), 0);
        while let Some(stale) = self.stale.pop() {
            let key = self.states.entry(stale, KeyState::default);
            key.is_stale = false;
            if !key.pending.iter().any(|pending| pending.has_other_keys) {
                count += key.rebase_alone(ballot);
            } else if folded.insert(stale, (key.accepted, 0)).is_none() {
                // A changed digest reaches the other keys of its command.
                for pending in &key.pending {
                    let Some(command) = command_of(pending.id) else { continue };
                    entangled.push((pending.arrival, pending.id, command));
                    let keys = command.ops().iter().map(|op| op.key);
                    self.stale.extend(keys.filter(|key| !folded.contains_key(key)));
                }
            }
        }
        self.allowance -= (count + ENTANGLED_WEIGHT * entangled.len()) as i64;
        entangled.sort_unstable_by_key(|&(arrival, ..)| arrival);
        entangled.dedup_by_key(|&mut (arrival, ..)| arrival);
        for &(_, id, command) in &entangled {
            let ops = command.ops();
            let seen = ops.iter().filter_map(|op| Some(folded.get(&op.key)?.0.seen_by(op.write)));
            let digest = Digest::of(id, ballot, seen);
            for op in ops {
                let Some((summary, next)) = folded.get_mut(&op.key) else { continue };
                summary.fold(digest, op.write);
                let pending = &mut self.states.entry(op.key, KeyState::default).pending;
                pending.get_mut(*next).into_iter().for_each(|pending| pending.digest = digest);
                *next += 1;
            }
        }
        count + entangled.len()
    }

    /// Puts `id` last on its keys, and returns its dependencies among the ids that are `kept`.
    #[inline]
    pub fn append(
        &mut self,
        id: Dot,
        command: &Command,
        kept: impl Fn(&Dot) -> bool,
    ) -> SmallVec<[Dot; 2]> {
        let mut deps = SmallVec::new();
        for op in command.ops() {
            let key = self.states.entry(op.key, KeyState::default);
            deps.extend(key.last_write.filter(&kept));
            if op.write {
                deps.extend(std::mem::take(&mut key.reads).into_iter().filter(&kept));
                key.last_write = Some(id);
            } else {
                // Before the list grows, so that a key that is only read stays small.
                if key.reads.len() == key.reads.capacity() {
                    key.reads.retain(|read| kept(read));
                    key.reads.reserve(key.reads.len());
                }
                key.reads.push(id);
            }
        }
        if command.ops().len() > 1 {
            deps.sort_unstable();
            deps.dedup();
        }
        deps
    }
}
