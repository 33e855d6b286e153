use std::collections::VecDeque;

use smrbench_runtime::support::cache::prefetch_line;

/// The head of an empty FIFO.
const NEVER: u64 = u64::MAX;
const RIVALS: usize = 8;
/// How many events ahead a FIFO's memory is asked for.
const AHEAD: usize = 10;

/// An event queue made of FIFOs whose events are already in time order, such as all messages on
/// one path. Only the FIFOs' heads are sorted, so the cost of an event does not grow with the
/// number in flight. Events at one time go by FIFO, then by arrival.
pub struct Fifos<E> {
    fifos: Vec<VecDeque<(u64, E)>>,
    /// A head is its time, shifted by this, and its FIFO's number.
    number_bits: u32,
    /// A tournament of the heads: place `n` holds the least of round `n + 1`, and `least` that of
    /// round 0. Unlike a heap, it is updated with no branch that depends on the times.
    rounds: Vec<[u64; RIVALS]>,
    least: u64,
    first_leaf: usize,
}

#[inline(always)]
fn fetch_after<T>(item: &T) {
    prefetch_line(std::ptr::from_ref(item).wrapping_add(AHEAD));
}

fn number_bits(count: usize) -> u32 {
    (count + 1).next_power_of_two().ilog2()
}

/// With `count` FIFOs, events from this time on would come out of order. With a thousand it is half
/// a year.
pub fn horizon_ns(count: usize) -> u64 {
    NEVER >> number_bits(count)
}

impl<E: Copy> Fifos<E> {
    pub fn new(count: usize) -> Self {
        let (mut first_leaf, mut leaves) = (0, RIVALS);
        while leaves < count {
            (first_leaf, leaves) = (first_leaf + leaves, leaves * RIVALS);
        }
        Self {
            fifos: vec![VecDeque::new(); count],
            number_bits: number_bits(count),
            rounds: vec![[NEVER; RIVALS]; (first_leaf + leaves) / RIVALS],
            least: NEVER,
            first_leaf,
        }
    }

    /// When the earliest event is due, or the horizon.
    #[inline]
    pub fn next_ns(&self) -> u64 {
        self.least >> self.number_bits
    }

    #[inline(always)]
    fn head(&self, time_ns: u64, fifo: usize) -> u64 {
        time_ns.min(NEVER >> self.number_bits) << self.number_bits | fifo as u64
    }

    #[inline(always)]
    fn set_head(&mut self, fifo: usize, mut least: u64) {
        let mut place = self.first_leaf + fifo;
        while let Some(round) = self.rounds.get_mut(place / RIVALS) {
            round[place % RIVALS] = least;
            let [a, b, c, d, e, f, g, h] = *round;
            least = a.min(b).min(c.min(d)).min(e.min(f).min(g.min(h)));
            place = (place / RIVALS).wrapping_sub(1);
        }
        self.least = least;
    }

    #[inline(always)]
    pub fn push(&mut self, fifo: usize, time_ns: u64, event: E) {
        let events = &mut self.fifos[fifo];
        debug_assert!(events.back().is_none_or(|&(last_ns, _)| last_ns <= time_ns));
        fetch_after(events.push_back_mut((time_ns, event)));
        if events.len() == 1 {
            self.set_head(fifo, self.head(time_ns, fifo));
        }
    }

    #[inline]
    pub fn waiting(&self, fifo: usize) -> usize {
        self.fifos[fifo].len()
    }

    /// Removes the earliest event, if it is due by `limit_ns`, and gives its time and FIFO.
    /// `upcoming` is shown the event that follows it there.
    #[inline(always)]
    pub fn pop(&mut self, limit_ns: u64, upcoming: impl FnOnce(E)) -> Option<(u64, usize, E)> {
        let fifo = (self.least & !(NEVER << self.number_bits)) as usize;
        let events = self.fifos.get_mut(fifo)?;
        let (time_ns, event) = events.pop_front_if(|(time_ns, _)| *time_ns <= limit_ns)?;
        let next = if let Some(&(next_ns, next)) = events.front().inspect(|it| fetch_after(*it)) {
            upcoming(next);
            self.head(next_ns, fifo)
        } else {
            // It starts over in memory that is in the cache.
            events.clear();
            NEVER
        };
        self.set_head(fifo, next);
        Some((time_ns, fifo, event))
    }

    /// Hands `take` each event, with its FIFO and time, one FIFO after another.
    pub fn clear_with<X>(
        &mut self,
        mut take: impl FnMut(usize, u64, E) -> Result<(), X>,
    ) -> Result<(), X> {
        self.rounds.fill([NEVER; RIVALS]);
        self.least = NEVER;
        for (fifo, events) in self.fifos.iter_mut().enumerate() {
            events.drain(..).try_for_each(|(time_ns, event)| take(fifo, time_ns, event))?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    #[test]
    fn events_come_by_time_then_fifo_then_arrival_and_none_before_it_is_due() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
        for count in [1, 3, 8, 9, 16, 64, 65, 300] {
            let (mut fifos, mut last_ns) = (Fifos::new(count), vec![0; count]);
            let mut expected = Vec::new();
            for nth in 0..2_000 {
                let fifo = rng.random_range(0..count);
                last_ns[fifo] += rng.random_range(0..3);
                fifos.push(fifo, last_ns[fifo], nth);
                expected.push((last_ns[fifo], fifo, nth));
            }
            fifos.push(0, u64::MAX, 0);
            expected.sort_unstable();
            let due = expected.partition_point(|&(time_ns, ..)| time_ns <= 5);
            for (limit_ns, expected) in [(5, &expected[..due]), (1 << 40, &expected[due..])] {
                let popped: Vec<_> = std::iter::from_fn(|| fifos.pop(limit_ns, drop)).collect();
                assert_eq!(popped, expected);
            }
        }
    }
}
