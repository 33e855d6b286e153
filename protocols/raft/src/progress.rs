//! What a leader may send to one follower.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};
use smrbench_protocol::support::cache::prefetch_after;

use crate::message::Index;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Progress {
    /// The entry before the next to send: Figure 2's nextIndex, less one.
    pub sent: Index,
    /// Until an append matches, they go one at a time, and `sent` stays.
    is_probed: bool,
    /// The last index of each append that awaits its answer.
    in_flight: VecDeque<Index>,
    /// The commit index that it was last sent.
    pub told: Index,
    /// What it had matched at the last periodic heartbeat.
    pub matched_at_beat: Index,
}

impl Progress {
    pub fn probe_after(&mut self, prev: Index) {
        (self.sent, self.is_probed) = (prev, true);
        self.in_flight.clear();
    }

    pub fn is_probed(&self) -> bool {
        self.is_probed
    }

    pub fn awaits_answer(&self) -> bool {
        !self.in_flight.is_empty()
    }

    #[inline]
    pub fn has_room(&self, window: usize) -> bool {
        self.in_flight.len() < if self.is_probed { 1 } else { window }
    }

    #[inline]
    pub fn note_sent(&mut self, last: Index) {
        prefetch_after(self.in_flight.push_back_mut(last));
        if !self.is_probed {
            self.sent = last;
        }
    }

    #[inline]
    pub fn note_matched(&mut self, matched: Index) {
        if self.is_probed && matched >= self.sent {
            self.is_probed = false;
            self.in_flight.clear();
        }
        self.sent = self.sent.max(matched);
        while self.in_flight.pop_front_if(|last| *last <= matched).is_some() {}
        self.in_flight.front().into_iter().for_each(prefetch_after);
    }
}
