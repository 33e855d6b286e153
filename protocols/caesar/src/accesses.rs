//! The commands of one origin that read one key, or that write it. In the order of their ids they
//! are also in the order of their first timestamps, so each question is about a range.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;
use smrbench_common::Dot;
use smrbench_protocol::ProcessId;

use crate::message::{Pred, Timestamp};

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Unstable {
    dot: Dot,
    first_t: Timestamp,
    pub accepted: bool,
    /// Whether the wait condition may be holding it.
    pub waits: bool,
}

#[derive(Serialize, Deserialize)]
pub struct Accesses {
    pub origin: ProcessId,
    pub write: bool,
    /// The last that has become stable, or count 0.
    pub stable: Dot,
    unstable: SmallVec<[Unstable; 1]>,
}

impl Accesses {
    pub fn new(origin: ProcessId, write: bool) -> Self {
        Self { origin, write, stable: Dot::new(origin, 0), unstable: SmallVec::new() }
    }

    fn count_up_to(&self, seq: u64) -> usize {
        self.unstable.partition_point(|entry| entry.dot.seq() <= seq)
    }

    fn count_below(&self, t: Timestamp) -> usize {
        self.unstable.partition_point(|entry| entry.first_t < t)
    }

    fn position(&self, dot: Dot) -> Option<usize> {
        self.unstable.binary_search_by_key(&dot, |entry| entry.dot).ok()
    }

    pub fn insert(&mut self, dot: Dot, first_t: Timestamp) {
        let entry = Unstable { dot, first_t, accepted: false, waits: false };
        self.unstable.insert(self.count_up_to(dot.seq()), entry);
    }

    pub fn get_mut(&mut self, dot: Dot) -> Option<&mut Unstable> {
        self.position(dot).map(|at| &mut self.unstable[at])
    }

    pub fn make_stable(&mut self, dot: Dot) {
        self.stable = self.stable.max(dot);
        if let Some(at) = self.position(dot) {
            self.unstable.remove(at);
        }
    }

    /// The last command that is stable or began below `t`.
    pub fn last_below(&self, t: Timestamp) -> Option<Dot> {
        let unstable = self.unstable[..self.count_below(t)].last();
        let last = unstable.map_or(self.stable, |entry| entry.dot.max(self.stable));
        (last.seq() > 0).then_some(last)
    }

    pub fn last_above(&self, t: Timestamp) -> Option<Dot> {
        self.unstable.last().filter(|entry| entry.first_t > t).map(|entry| entry.dot)
    }

    /// A member of `pred` that is not yet stable.
    pub fn unstable_in(&self, pred: &Pred) -> Option<Dot> {
        self.middle_first(0..self.count_up_to(pred.mark(self.origin)), |_| true)
    }

    /// A member of `known` above `t` that is neither accepted nor stable.
    pub fn undecided_above(&self, t: Timestamp, known: &Pred) -> Option<Dot> {
        let range = self.count_below(t)..self.count_up_to(known.mark(self.origin));
        self.middle_first(range, |entry| !entry.accepted && entry.first_t > t)
    }

    /// Commands are decided from one end or the other, so watching the middle halves the wait.
    fn middle_first(&self, range: Range<usize>, wanted: impl Fn(&Unstable) -> bool) -> Option<Dot> {
        let entries = self.unstable.get(range)?;
        let (low, high) = entries.split_at(entries.len() / 2);
        high.iter().chain(low).find(|entry| wanted(entry)).map(|entry| entry.dot)
    }

    /// Moves the waiting commands below `t` that `pred` lacks to `found`.
    #[inline]
    pub fn take_overtaken(&mut self, t: Timestamp, pred: &Pred, found: &mut Vec<Dot>) {
        let range = self.count_up_to(pred.mark(self.origin))..self.count_below(t);
        for entry in self.unstable.get_mut(range).into_iter().flatten() {
            if std::mem::take(&mut entry.waits) {
                found.push(entry.dot);
            }
        }
    }
}
