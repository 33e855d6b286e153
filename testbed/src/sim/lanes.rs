use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;

use smrbench_runtime::chunked::ChunkedQueue;

/// An event queue made of lanes whose events are already in time order, such as all messages with
/// one delay. Only the lanes' heads are sorted, so the cost of an event does not grow with the
/// number in flight. Events at one time go by lane, then by arrival.
pub struct Lanes<E> {
    lanes: Vec<ChunkedQueue<(u64, E)>>,
    /// One for each lane that has an event: its time above its number.
    heads: BinaryHeap<Reverse<u128>>,
}

#[inline]
fn head(time_ns: u64, lane: usize) -> Reverse<u128> {
    Reverse(u128::from(time_ns) << 64 | lane as u128)
}

impl<E> Lanes<E> {
    pub fn new(count: usize) -> Self {
        Self {
            lanes: (0..count).map(|_| ChunkedQueue::default()).collect(),
            heads: BinaryHeap::new(),
        }
    }

    #[inline]
    pub fn push(&mut self, lane: usize, time_ns: u64, event: E) {
        let events = &mut self.lanes[lane];
        debug_assert!(
            events.get(events.len().wrapping_sub(1)).is_none_or(|&(last_ns, _)| last_ns <= time_ns)
        );
        if events.is_empty() {
            self.heads.push(head(time_ns, lane));
        }
        events.push_back((time_ns, event));
    }

    /// The earliest event and its lane, if it is due by `limit_ns`.
    #[inline]
    pub fn pop(&mut self, limit_ns: u64) -> Option<(u64, usize, E)> {
        let mut first = self.heads.peek_mut()?;
        let (time_ns, lane) = ((first.0 >> 64) as u64, first.0 as u64 as usize);
        if time_ns > limit_ns {
            return None;
        }
        let events = &mut self.lanes[lane];
        match events.get(1) {
            Some(&(next_ns, _)) if next_ns == time_ns => {}
            Some(&(next_ns, _)) => *first = head(next_ns, lane),
            None => drop(PeekMut::pop(first)),
        }
        events.pop_front().map(|(_, event)| (time_ns, lane, event))
    }
}
