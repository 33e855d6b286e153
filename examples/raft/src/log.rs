use std::collections::VecDeque;

use serde::{Deserialize, Serialize};
use smrbench::Command;

pub type Term = u64;
/// Counts from 1.
pub type Index = u64;

#[derive(Clone, Debug, Hash, Serialize, Deserialize)]
pub struct Entry {
    pub term: Term,
    /// `None` for the no-op with which a leader opens its term.
    pub command: Option<Command>,
}

/// The entries after `base`. Those up to it are committed and held by every replica.
#[derive(Default)]
pub struct Log {
    base: Index,
    base_term: Term,
    entries: VecDeque<Entry>,
}

impl Log {
    pub fn base(&self) -> Index {
        self.base
    }

    pub fn last(&self) -> Index {
        self.base + self.entries.len() as Index
    }

    pub fn get(&self, index: Index) -> Option<&Entry> {
        self.entries.get(index.checked_sub(self.base + 1)? as usize)
    }

    pub fn term(&self, index: Index) -> Option<Term> {
        if index == self.base {
            Some(self.base_term)
        } else {
            self.get(index).map(|entry| entry.term)
        }
    }

    /// Ordered so that the greater is the more up to date.
    pub fn tip(&self) -> (Term, Index) {
        (self.entries.back().map_or(self.base_term, |entry| entry.term), self.last())
    }

    /// Stores `entry` at `index`, which is at most one past the end, and drops a conflicting suffix.
    pub fn put(&mut self, index: Index, entry: Entry) {
        if index > self.base && self.term(index) != Some(entry.term) {
            self.entries.truncate((index - self.base - 1) as usize);
            self.entries.push_back(entry);
        }
    }

    pub fn discard_through(&mut self, index: Index) {
        while self.base < index
            && let Some(entry) = self.entries.pop_front()
        {
            (self.base, self.base_term) = (self.base + 1, entry.term);
        }
    }
}
