//! A queue for what streams through a run: records and events.

use std::collections::VecDeque;

const CHUNK: usize = 128;

/// Grows and shrinks a chunk at a time. One large ring would hold its peak for ever, copy itself to
/// grow, and write to memory that left the cache a lap ago; a freed chunk is reused while warm.
#[derive(Clone, Debug)]
pub struct ChunkedQueue<T> {
    /// Empty only if the queue is.
    front: VecDeque<T>,
    /// All but the last are full, and none is empty.
    rest: VecDeque<Vec<T>>,
}

impl<T> Default for ChunkedQueue<T> {
    fn default() -> Self {
        Self { front: VecDeque::new(), rest: VecDeque::new() }
    }
}

impl<T> ChunkedQueue<T> {
    #[inline]
    pub fn len(&self) -> usize {
        self.front.len()
            + self.rest.back().map_or(0, |last| (self.rest.len() - 1) * CHUNK + last.len())
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.front.is_empty()
    }

    #[inline]
    pub fn get(&self, index: usize) -> Option<&T> {
        match index.checked_sub(self.front.len()) {
            None => self.front.get(index),
            Some(index) => self.rest.get(index / CHUNK)?.get(index % CHUNK),
        }
    }

    #[inline]
    pub fn get_mut(&mut self, index: usize) -> Option<&mut T> {
        match index.checked_sub(self.front.len()) {
            None => self.front.get_mut(index),
            Some(index) => self.rest.get_mut(index / CHUNK)?.get_mut(index % CHUNK),
        }
    }

    #[inline]
    pub fn push_back(&mut self, value: T) {
        match self.rest.back_mut() {
            Some(last) if last.len() < CHUNK => last.push(value),
            None if self.front.len() < CHUNK => self.front.push_back(value),
            _ => self.push_chunk(value),
        }
    }

    #[cold]
    fn push_chunk(&mut self, value: T) {
        let mut chunk = Vec::with_capacity(CHUNK);
        chunk.push(value);
        self.rest.push_back(chunk);
    }

    #[inline]
    pub fn pop_front(&mut self) -> Option<T> {
        let value = self.front.pop_front();
        if self.front.is_empty()
            && let Some(next) = self.rest.pop_front()
        {
            self.front = next.into();
        }
        value
    }

    pub fn iter_from(&self, index: usize) -> impl Iterator<Item = &T> {
        (index..).map_while(|index| self.get(index))
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn it_behaves_as_a_deque() {
        let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
        let (mut ours, mut model) = (ChunkedQueue::default(), VecDeque::new());
        for round in 0..200 {
            for value in 0..rng.random_range(0..3 * CHUNK) {
                ours.push_back((round, value));
                model.push_back((round, value));
            }
            for _ in 0..rng.random_range(0..4 * CHUNK) {
                assert_eq!(ours.pop_front(), model.pop_front());
            }
            assert_eq!((ours.len(), ours.is_empty()), (model.len(), model.is_empty()));
            assert!(ours.iter_from(0).eq(&model));
            let index = rng.random_range(0..=model.len());
            assert_eq!(ours.get_mut(index), model.get_mut(index));
        }
    }
}
