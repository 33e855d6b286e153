use std::collections::VecDeque;

use serde::{Deserialize, Serialize};
use smrbench_protocol::support::cache::prefetch_after;

use crate::message::{Entries, Entry, Index, Last, Term};

/// A generous size of a key on the wire.
const OP_BYTES: usize = 64;

/// The entries that some replica may still need.
#[derive(Default, Serialize, Deserialize)]
pub struct Log {
    /// The last entry discarded, and its term.
    base: Index,
    base_term: Term,
    entries: VecDeque<Entry>,
}

impl Log {
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn base(&self) -> Index {
        self.base
    }

    #[inline]
    pub fn last_index(&self) -> Index {
        self.base + self.entries.len() as Index
    }

    pub fn last(&self) -> Last {
        let term = self.entries.back().map_or(self.base_term, |entry| entry.term);
        Last { term, index: self.last_index() }
    }

    #[inline]
    pub fn get(&self, index: Index) -> Option<&Entry> {
        self.entries.get(index.wrapping_sub(self.base + 1) as usize)
    }

    /// Asks for the memory of the entries after `index`, which has left the cache as they waited.
    #[inline]
    pub fn prefetch_after(&self, index: Index) {
        if let Some(entry) = self.get(index + 2) {
            prefetch_after(entry);
            entry.proposal.iter().for_each(|proposal| proposal.command.prefetch());
        }
    }

    #[inline]
    pub fn term_at(&self, index: Index) -> Option<Term> {
        if index == self.base { Some(self.base_term) } else { Some(self.get(index)?.term) }
    }

    /// The last entry up to `index` whose term is at most `term`. No later one can match a log
    /// that has `term` at `index`, so whole terms are skipped.
    pub fn last_possible_match(&self, index: Index, term: Term) -> Index {
        let not_newer = self.entries.partition_point(|entry| entry.term <= term);
        (self.base + not_newer as Index).min(index).max(self.base)
    }

    /// The entries after `prev`, up to the one that fills `bytes`.
    #[inline]
    pub fn batch_after(&self, prev: Index, bytes: usize) -> Entries {
        match self.entries.back() {
            Some(last) if prev + 1 == self.last_index() => Entries::One(last.clone()),
            _ => Entries::Several(self.several_after(prev, bytes)),
        }
    }

    fn several_after(&self, prev: Index, bytes: usize) -> Vec<Entry> {
        let waiting = self.entries.range((prev - self.base) as usize..);
        let (mut batch, mut filled) = (Vec::new(), 0);
        batch.reserve(waiting.len().min(bytes / OP_BYTES));
        for entry in waiting {
            batch.push(entry.clone());
            if let Some(proposal) = &entry.proposal {
                let command = &proposal.command;
                filled += command.payload_bytes() + OP_BYTES * command.ops().len();
            }
            if filled >= bytes {
                break;
            }
        }
        batch
    }

    #[inline]
    pub fn push(&mut self, entry: Entry) {
        prefetch_after(self.entries.push_back_mut(entry));
    }

    pub fn cut_after(&mut self, index: Index) {
        self.entries.truncate(index.saturating_sub(self.base) as usize);
    }

    pub fn discard_through(&mut self, index: Index) {
        if let Some(entry) = self.get(index) {
            self.base_term = entry.term;
            self.entries.drain(..(index - self.base) as usize);
            self.base = index;
        }
    }
}
