//! Per-command records, and their garbage collection.

mod collection;
mod page;
#[cfg(test)]
mod tests;
mod transfer;
mod window;

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};
use smrbench_protocol::support::cache::{Lead, Prefetch};
use smrbench_protocol::support::key_map::KeyMap;
use smrbench_protocol::{Command, Config, ProcessId, SiteSet};

use crate::Dot;
pub use collection::Executed;
pub use page::Holder;
use page::locate;
use window::Window;

/// How many of one origin's ids a replica chases at a time. A far-off id in a message must not
/// make it list all that lie before.
const MOST_CHASED: usize = 1 << 15;

/// One record for each command of a shard, from first mention until every replica has executed it.
/// Each origin must number the commands that it sends to this shard 1, 2, 3, with no gaps.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Ledger<T> {
    replicas: usize,
    /// By origin.
    windows: Vec<Window<T>>,
    held: usize,
    /// The other sites that the last collection waited for.
    members: SiteSet,
    /// The pages that are collected in part, each with when to compact it, its origin and number.
    thinned: VecDeque<(u64, usize, u64)>,
    next_report_us: u64,
    /// After a transfer of state: whether to report though nothing is new, and have the others do so.
    owes_report: bool,
    asks_for_reports: bool,
}

impl<T: Holder> Ledger<T> {
    pub fn new(config: &Config) -> Self {
        Self::with_origins(config.replicas * config.shards, config)
    }

    /// For origins that are not all replicas. They are numbered by [`ProcessId::index`].
    pub fn with_origins(origins: usize, config: &Config) -> Self {
        let replicas = config.replicas;
        let origins = (0..origins).map(|index| ProcessId::from_index(index, replicas));
        Self {
            replicas,
            windows: origins.map(|origin| Window::new(origin, replicas)).collect(),
            held: 0,
            members: config.other_sites(),
            thinned: VecDeque::new(),
            next_report_us: 0,
            owes_report: false,
            asks_for_reports: false,
        }
    }

    fn window(&self, origin: ProcessId) -> Option<&Window<T>> {
        self.windows.get(origin.index(self.replicas))
    }

    fn busy_windows(&self) -> impl Iterator<Item = &Window<T>> {
        self.windows.iter().filter(|window| !window.is_idle())
    }

    #[inline]
    pub fn get(&self, dot: Dot) -> Option<&T> {
        let (number, place) = locate(dot.seq());
        self.window(dot.origin())?.page(number)?.get(place)
    }

    /// An origin's commands tend to commit in order. At the commit of `dot`, this asks for the
    /// memory that the next few will need: see [`smrbench_protocol::support::cache`].
    #[inline(always)]
    pub fn look_ahead<K: Prefetch>(&self, dot: Dot, keys: &KeyMap<K>) {
        let ahead = |by| self.get(Dot::new(dot.origin(), dot.seq() + by))?.command();
        let far = 1 + u64::from(keys.is_large());
        ahead(far + 1).into_iter().for_each(Command::prefetch);
        ahead(far).into_iter().for_each(|command| keys.look_ahead(command, Lead::Far));
        if keys.is_large() {
            ahead(1).into_iter().for_each(|command| keys.look_ahead(command, Lead::Near));
        }
    }

    #[inline]
    pub fn get_mut(&mut self, dot: Dot) -> Option<&mut T> {
        let (number, place) = locate(dot.seq());
        self.windows.get_mut(dot.origin().index(self.replicas))?.page_mut(number)?.get_mut(place)
    }

    /// The record of `dot`, made by `create` at its first mention. `None` once it is collected:
    /// messages about it are then stale.
    pub fn entry(&mut self, dot: Dot, create: impl FnOnce() -> T) -> Option<&mut T> {
        let slot = self.windows.get_mut(dot.origin().index(self.replicas))?.mention(dot.seq())?;
        if slot.is_none() {
            self.held += 1;
            // It holds nothing to drop, so the record can be made where it stays.
            std::mem::forget(slot.replace(create()));
        }
        slot.as_mut()
    }

    /// Whether every replica that is not excluded has executed `dot`, and its record is gone.
    pub fn is_collected(&self, dot: Dot) -> bool {
        self.window(dot.origin()).is_some_and(|window| window.is_collected(dot.seq()))
    }

    /// Whether this replica has executed `dot`, collected or not.
    pub fn is_executed(&self, dot: Dot) -> bool {
        let Some(window) = self.window(dot.origin()) else { return false };
        let (number, place) = locate(dot.seq());
        dot.seq() <= window.frontier
            || window.page(number).is_some_and(|page| page.executed >> place & 1 == 1)
    }

    /// This replica has executed every command of `origin` up to this count.
    pub fn frontier(&self, origin: ProcessId) -> u64 {
        self.window(origin).map_or(0, |window| window.frontier)
    }

    /// Every command of `origin` up to this count is collected.
    pub fn collected(&self, origin: ProcessId) -> u64 {
        self.window(origin).map_or(0, Window::collected)
    }

    #[inline]
    pub fn mark_executed(&mut self, dot: Dot) {
        if let Some(window) = self.windows.get_mut(dot.origin().index(self.replicas)) {
            window.mark_executed(dot.seq());
        }
    }

    /// Call when `dot` has become *known*: its payload is here, or it is a no-op. Returns the count
    /// up to which all ids of its origin are, if that has risen.
    #[inline]
    pub fn advance_known(&mut self, dot: Dot, is_known: impl Fn(&T) -> bool) -> Option<u64> {
        let index = dot.origin().index(self.replicas);
        let window = self.windows.get_mut(index).filter(|window| window.known + 1 == dot.seq())?;
        window.known += 1;
        while window.is_known(window.known + 1, &is_known) {
            window.known += 1;
        }
        Some(window.known)
    }

    /// An unknown id under the watermark `mark`, which may yet turn out to be a conflicting command.
    /// The watermark itself comes first, as it is likely to arrive last.
    #[inline]
    pub fn unknown_up_to(&self, mark: Dot, is_known: impl Fn(&T) -> bool) -> Option<Dot> {
        let window = self.window(mark.origin()).filter(|window| window.known < mark.seq())?;
        let first = Dot::new(mark.origin(), window.known + 1);
        Some(if window.is_known(mark.seq(), is_known) { first } else { mark })
    }

    /// Records held, executed or not.
    pub fn held(&self) -> usize {
        self.held
    }

    pub fn origins(&self) -> impl Iterator<Item = ProcessId> {
        self.windows.iter().map(|window| window.origin)
    }

    /// The records of `origin` with a count above `floor`, in rising order.
    pub fn above(&self, origin: ProcessId, floor: u64) -> impl Iterator<Item = (Dot, &T)> {
        self.window(origin).into_iter().flat_map(move |window| window.records(floor, true))
    }

    /// Those of [`Self::above`] that are not yet executed here.
    pub fn unexecuted_above(
        &self,
        origin: ProcessId,
        floor: u64,
    ) -> impl Iterator<Item = (Dot, &T)> {
        let busy = self.window(origin).filter(|window| !window.is_idle());
        busy.into_iter().flat_map(move |window| window.records(floor, false))
    }

    /// The records not yet executed here, by origin, then count.
    pub fn unexecuted(&self) -> impl Iterator<Item = (Dot, &T)> {
        self.busy_windows().flat_map(|window| window.records(0, false))
    }

    /// Every record held, by origin, then count.
    pub fn iter(&self) -> impl Iterator<Item = (Dot, &T)> {
        self.windows.iter().flat_map(|window| window.records(0, true))
    }

    /// Ids that another replica has executed and this one never heard of, as their sender died.
    pub fn missed(&self) -> impl Iterator<Item = Dot> {
        self.busy_windows().flat_map(|window| window.unmentioned(0).take(MOST_CHASED))
    }

    /// The unexecuted ids that are known to exist and are not `complete` here, by origin, then
    /// count. Origins count without gaps, so these include the ones that were never mentioned.
    pub fn incomplete(&self, complete: impl Fn(&T) -> bool) -> Vec<Dot> {
        let mut dots = Vec::new();
        for window in self.busy_windows() {
            let start = dots.len();
            let open = window.records(0, false).filter(|(_, record)| !complete(record));
            dots.extend(open.map(|(dot, _)| dot));
            let room = MOST_CHASED.saturating_sub(dots.len() - start);
            dots.extend(window.unmentioned(window.highest).take(room));
            dots[start..].sort_unstable();
        }
        dots
    }
}
