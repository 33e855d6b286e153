//! Where the contents of packets lie while they travel.

use smrbench_runtime::support::cache::prefetch;

const KEPT: &str = "a value stays until its last receiver has it";

/// Names a value.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Ticket(pub u32);

/// A value is stored once for all its receivers, and stays in place until the last has taken it.
pub struct Slab<T> {
    /// Each with how many have yet to take it.
    places: Vec<(Option<T>, u8)>,
    /// The last to become free is the likeliest to be in the cache.
    free: Vec<Ticket>,
}

impl<T> Default for Slab<T> {
    fn default() -> Self {
        Self { places: Vec::new(), free: Vec::new() }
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
        let ticket = self.free.pop().unwrap_or_else(|| self.add_place());
        let place = &mut self.places[ticket.0 as usize];
        place.1 = receivers as u8;
        // A free place holds nothing to drop.
        std::mem::forget(std::mem::replace(&mut place.0, make()));
        ticket
    }

    #[cold]
    fn add_place(&mut self) -> Ticket {
        self.places.push((None, 0));
        Ticket(self.places.len() as u32 - 1)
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
        let (value, receivers) = &mut self.places[ticket.0 as usize];
        *receivers -= 1;
        if *receivers == 0 {
            *value = None;
            self.free.push(ticket);
        }
    }

    #[inline(always)]
    pub fn take(&mut self, ticket: Ticket) -> T {
        let (value, receivers) = &mut self.places[ticket.0 as usize];
        *receivers -= 1;
        if *receivers > 0 {
            return value.as_ref().expect(KEPT).clone();
        }
        self.free.push(ticket);
        value.take().expect(KEPT)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_receiver_gets_the_value_and_one_that_stays_holds_only_its_place() {
        let mut slab = Slab::default();
        let slow = slab.put(0, 1);
        for value in 1..1_000 {
            let ticket = slab.put(value, 3);
            assert_eq!([(); 3].map(|()| slab.take(ticket)), [value; 3]);
        }
        assert_eq!((slab.places.len(), slab.take(slow)), (2, 0));
    }
}
