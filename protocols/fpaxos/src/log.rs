use std::collections::VecDeque;

use serde::{Deserialize, Serialize};
use smrbench_common::Ballot;
use smrbench_protocol::SiteSet;
use smrbench_protocol::support::cache::prefetch_after;

use crate::message::{Slot, Value};

/// A message about a slot this far past the log's end is dropped, or it could exhaust memory. Only
/// a fault leaves a replica so far behind, and then it fetches what it lacks.
pub const REACH: u64 = 1 << 18;

#[derive(Default, Serialize, Deserialize)]
pub struct Entry {
    /// The ballot of this replica's vote, or zero for none.
    pub abal: Ballot,
    pub value: Value,
    /// Once set, `value` never changes.
    pub chosen_us: Option<u64>,
    /// Where votes are counted: the highest ballot heard of, and who has voted in it.
    pub counted: Ballot,
    pub voters: SiteSet,
}

impl Entry {
    /// Counts votes, unless a higher ballot's are being counted.
    pub fn count(&mut self, ballot: Ballot, voters: SiteSet) {
        if ballot > self.counted {
            (self.counted, self.voters) = (ballot, voters);
        } else if ballot == self.counted {
            self.voters = self.voters | voters;
        }
    }

    /// Whether `value` has just become known as chosen. A ballot above a chosen one repeats its value.
    pub fn is_newly_chosen(&self, quorum: usize) -> bool {
        self.chosen_us.is_none() && self.voters.len() >= quorum && self.abal >= self.counted
    }
}

/// The slots from the first that some replica may not have executed.
#[derive(Default, Serialize, Deserialize)]
pub struct Log {
    base: Slot,
    /// The first slot not executed.
    pub executed: Slot,
    entries: VecDeque<Entry>,
}

impl Log {
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn end(&self) -> Slot {
        self.base + self.entries.len() as Slot
    }

    /// `None` once the slot is collected, or while it is out of reach.
    #[inline(always)]
    pub fn entry(&mut self, slot: Slot) -> Option<&mut Entry> {
        let offset = slot.checked_sub(self.base)? as usize;
        if offset == self.entries.len() {
            self.entries.push_back(Entry::default());
        } else if offset > self.entries.len() {
            self.extend_through(slot);
        }
        self.entries.get_mut(offset).inspect(|entry| prefetch_after(&**entry))
    }

    #[cold]
    fn extend_through(&mut self, slot: Slot) {
        if self.reaches(slot) {
            self.entries.resize_with((slot - self.base) as usize + 1, Entry::default);
        }
    }

    pub fn reaches(&self, slot: Slot) -> bool {
        slot < self.end() + REACH
    }

    pub fn starting_at(&self, slot: Slot) -> impl Iterator<Item = (Slot, &Entry)> {
        let first = slot.clamp(self.base, self.end());
        (first..).zip(self.entries.range((first - self.base) as usize..))
    }

    /// Steps past the next slot, if it is chosen.
    pub fn next_to_execute(&mut self) -> Option<(&Value, u64)> {
        let entry = self.entries.get((self.executed - self.base) as usize)?;
        let chosen_us = entry.chosen_us?;
        self.executed += 1;
        // That command left the cache while its slot was being chosen.
        let soon = self.entries.get((self.executed - self.base) as usize);
        soon.and_then(|soon| soon.value.as_ref()).inspect(|soon| soon.command.prefetch());
        Some((&entry.value, chosen_us))
    }

    /// Counts the slots that `donor` has discarded as executed and discarded.
    pub fn skip_discarded(&mut self, donor: &Self) {
        let base = self.base.max(donor.base);
        self.entries.drain(..(base.min(self.end()) - self.base) as usize);
        (self.base, self.executed) = (base, self.executed.max(base));
    }

    pub fn discard_below(&mut self, slot: Slot) {
        let slot = slot.clamp(self.base, self.executed);
        self.entries.drain(..(slot - self.base) as usize);
        self.base = slot;
    }
}
