//! The committed commands that wait to execute at one key.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};
use smrbench_common::Dot;

use crate::message::Timestamp;

/// A committed command's place in a queue: by timestamp, then name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Place {
    pub t: Timestamp,
    pub name: Dot,
    pub dot: Dot,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Queue {
    /// Most queues hold no more, and need no memory of their own.
    first: Option<Place>,
    /// Whether `first` has been found stable. Nothing can then get ahead of it.
    is_first_fixed: bool,
    behind: VecDeque<Place>,
}

impl Queue {
    pub fn first(&self) -> Option<Place> {
        self.first
    }

    pub fn insert(&mut self, place: Place) {
        match &mut self.first {
            None => self.first = Some(place),
            Some(first) if place < *first && !self.is_first_fixed => {
                self.behind.push_front(std::mem::replace(first, place));
            }
            _ if self.behind.back().is_none_or(|last| *last < place) => {
                self.behind.push_back(place);
            }
            _ => self.behind.insert(self.behind.partition_point(|other| *other < place), place),
        }
    }

    /// Tells whether that is news.
    pub fn fix_first(&mut self) -> bool {
        !std::mem::replace(&mut self.is_first_fixed, true)
    }

    pub fn remove_first(&mut self) {
        (self.first, self.is_first_fixed) = (self.behind.pop_front(), false);
    }

    pub fn retain(&mut self, waits: impl Fn(Dot) -> bool) {
        self.behind.retain(|place| waits(place.dot));
        if self.first.is_some_and(|first| !waits(first.dot)) {
            self.remove_first();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn commands_leave_by_timestamp_but_none_overtakes_a_fixed_first() {
        let order = |fixes_first: bool| {
            let mut queue = Queue::default();
            for t in [5, 9, 3, 7, 1] {
                queue.insert(Place { t, name: Dot::default(), dot: Dot::default() });
                assert!(!fixes_first || queue.fix_first() == (t == 5));
            }
            let left = std::iter::from_fn(|| queue.first().inspect(|_| queue.remove_first()));
            left.map(|place| place.t).collect::<Vec<_>>()
        };
        assert_eq!([order(false), order(true)], [[1, 3, 5, 7, 9], [5, 1, 3, 7, 9]]);
    }
}
