//! Where the contents of packets lie while they travel.

use smrbench_runtime::support::cache::{prefetch, prefetch_after};

const PAGE: u32 = 64;
const KEPT: &str = "a value stays until its last receiver has it";

/// Names a value.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Ticket(pub u32);

/// A value is stored once for all its receivers, and stays in place until the last has taken it.
/// Values lie in the order in which they were sent, a page at a time, so that each receiver reads
/// on through memory.
pub struct Slab<T> {
    /// Each with how many have yet to take it.
    places: Vec<(Option<T>, u8)>,
    /// By page, how many of its places have yet to be used and freed.
    unfreed: Vec<u32>,
    /// The first places of the free pages. The last is the likeliest to be in the cache.
    free: Vec<u32>,
    /// At the start of a page if a free one must be found.
    next: u32,
}

impl<T> Default for Slab<T> {
    fn default() -> Self {
        Self { places: Vec::new(), unfreed: Vec::new(), free: Vec::new(), next: 0 }
    }
}

impl<T: Clone> Slab<T> {
    /// `receivers` is from 1 to 255.
    #[inline(always)]
    pub fn put(&mut self, value: T, receivers: usize) -> Ticket {
        self.put_made(receivers, || Some(value))
    }

    /// The value is made once it has its place, which spares a copy.
    #[inline(always)]
    pub fn put_made(&mut self, receivers: usize, make: impl FnOnce() -> Option<T>) -> Ticket {
        let ticket = if self.next.is_multiple_of(PAGE) { self.open_page() } else { self.next };
        self.next = ticket + 1;
        let place = &mut self.places[ticket as usize];
        prefetch_after(place);
        place.1 = receivers as u8;
        // A free place holds nothing to drop.
        std::mem::forget(std::mem::replace(&mut place.0, make()));
        Ticket(ticket)
    }

    #[inline(never)]
    fn open_page(&mut self) -> u32 {
        let first = self.free.pop().unwrap_or_else(|| {
            self.unfreed.push(0);
            self.places.resize_with(self.places.len() + PAGE as usize, || (None, 0));
            self.places.len() as u32 - PAGE
        });
        self.unfreed[(first / PAGE) as usize] = PAGE;
        first
    }

    /// Counts a receiver as served, and tells whether it was the last.
    #[inline(always)]
    fn serve(&mut self, Ticket(ticket): Ticket) -> (&mut Option<T>, bool) {
        let (value, receivers) = &mut self.places[ticket as usize];
        *receivers -= 1;
        if *receivers == 0 {
            let unfreed = &mut self.unfreed[(ticket / PAGE) as usize];
            *unfreed -= 1;
            if *unfreed == 0 {
                self.free.push(ticket / PAGE * PAGE);
            }
        }
        (value, *receivers == 0)
    }

    /// A ticket of another slab does no harm.
    #[inline(always)]
    pub fn prefetch(&self, Ticket(ticket): Ticket) {
        prefetch(self.places.as_ptr().wrapping_add(ticket as usize));
    }

    pub fn peek(&self, Ticket(ticket): Ticket) -> &T {
        self.places[ticket as usize].0.as_ref().expect(KEPT)
    }

    /// Adds a receiver.
    #[inline]
    pub fn share(&mut self, ticket: Ticket) -> Ticket {
        self.places[ticket.0 as usize].1 += 1;
        ticket
    }

    /// As [`Self::take`], for a receiver that does not want the value.
    #[inline]
    pub fn release(&mut self, ticket: Ticket) {
        if let (value, true) = self.serve(ticket) {
            *value = None;
        }
    }

    #[inline(always)]
    pub fn take(&mut self, ticket: Ticket) -> T {
        match self.serve(ticket) {
            (value, true) => value.take().expect(KEPT),
            (value, false) => value.as_ref().expect(KEPT).clone(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_receiver_gets_the_value_and_one_that_stays_holds_only_its_page() {
        let mut slab = Slab::default();
        let slow = slab.put(0, 1);
        for value in 1..1_000 {
            let ticket = slab.put(value, 3);
            assert_eq!([(); 3].map(|()| slab.take(ticket)), [value; 3]);
        }
        assert_eq!((slab.places.len(), slab.take(slow)), (2 * PAGE as usize, 0));
    }
}
