//! The records of 64 successive ids of one origin. A set of those ids is one word.

use serde::{Deserialize, Serialize};
use smrbench_protocol::Command;
use smrbench_protocol::support::cache::prefetch;

/// What a ledger asks of its records.
pub trait Holder {
    fn command(&self) -> Option<&Command>;

    /// Called on one that has long outlived its neighbours: see [`Command::unshare`].
    fn unshare(&mut self);
}

pub(super) const IDS_A_PAGE: u64 = 64;

/// The page of count `seq`, and its place there. Count 0 names no command, and has a page apart.
#[inline]
pub(super) fn locate(seq: u64) -> (u64, u32) {
    let index = seq.wrapping_sub(1);
    (index / IDS_A_PAGE, (index % IDS_A_PAGE) as u32)
}

/// The ids of page `number` with a count up to `frontier`.
#[inline]
pub(super) fn up_to(frontier: u64, number: u64) -> u64 {
    match frontier.saturating_sub(number * IDS_A_PAGE) {
        IDS_A_PAGE.. => u64::MAX,
        count => (1 << count) - 1,
    }
}

/// The places in `ids`, in rising order.
#[inline]
pub(super) fn places(mut ids: u64) -> impl Iterator<Item = u32> {
    std::iter::from_fn(move || {
        let place = (ids != 0).then(|| ids.trailing_zeros())?;
        ids &= ids - 1;
        Some(place)
    })
}

pub(super) type Page<T> = Slots<Option<T>>;

/// Generic in the slot, which has a default even where a record has none.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Slots<S> {
    /// One for each id that is not in `removed`, up to the last that was mentioned.
    pub slots: Vec<S>,
    /// A subset of `collected`.
    removed: u64,
    /// A subset of `executed`.
    pub collected: u64,
    pub executed: u64,
    /// The records that [`Self::compact`] has already seen.
    lingered: u64,
    /// By site, what it has executed beyond its frontier. Empty until one tells.
    pub executed_by: Box<[u64]>,
    /// Whether it is in each of its window's lists.
    pub unreported: bool,
    pub changed: bool,
    pub thinned: bool,
}

impl<T: Holder> Page<T> {
    fn index(&self, place: u32) -> Option<usize> {
        if self.removed == 0 {
            // Each step of a protocol tends to take an origin's ids in order.
            prefetch(self.slots.as_ptr().wrapping_add(place as usize + 1));
            return Some(place as usize);
        }
        let below = (self.removed & ((1 << place) - 1)).count_ones();
        (self.removed >> place & 1 == 0).then(|| (place - below) as usize)
    }

    pub fn get(&self, place: u32) -> Option<&T> {
        self.slots.get(self.index(place)?)?.as_ref()
    }

    pub fn get_mut(&mut self, place: u32) -> Option<&mut T> {
        self.index(place).and_then(|index| self.slots.get_mut(index)?.as_mut())
    }

    /// Whether every id is executed, up to the last that was mentioned.
    pub fn is_executed(&self) -> bool {
        let mentioned = self.slots.len() as u32 + self.removed.count_ones();
        self.executed.trailing_ones() >= mentioned
    }

    /// `None` once the id is collected.
    #[inline]
    pub fn slot(&mut self, place: u32) -> Option<&mut Option<T>> {
        let index = self.index(place).filter(|_| self.collected >> place & 1 == 0)?;
        if self.slots.len() <= index {
            self.slots.resize_with(index + 1, || None);
        }
        self.slots.get_mut(index)
    }

    /// Drops the records of `ids`, which are executed and not yet collected.
    pub fn collect(&mut self, ids: u64) {
        // A few at a time, since the processor drops the requests that it has no room for.
        const AHEAD: usize = 6;
        let mut upcoming = places(ids);
        let mut fetch_next = |page: &Self| {
            let command = upcoming.next().and_then(|place| page.get(place)?.command());
            command.into_iter().for_each(Command::prefetch);
        };
        (0..AHEAD).for_each(|_| fetch_next(self));
        for place in places(ids) {
            fetch_next(self);
            if let Some(slot) = self.index(place).and_then(|index| self.slots.get_mut(index)) {
                *slot = None;
            }
        }
        self.collected |= ids;
        if self.collected == u64::MAX {
            (self.slots, self.executed_by) = Default::default();
        }
    }

    /// Frees the slots of collected ids, and unshares each record that is left, once.
    pub fn compact(&mut self) {
        let slots = places(!self.removed).zip(std::mem::take(&mut self.slots));
        for (place, mut slot) in slots.filter(|(place, _)| self.collected >> place & 1 == 0) {
            if let Some(record) = slot.as_mut().filter(|_| self.lingered >> place & 1 == 0) {
                record.unshare();
                self.lingered |= 1 << place;
            }
            self.slots.push(slot);
        }
        self.slots.shrink_to_fit();
        self.removed = self.collected;
    }
}
