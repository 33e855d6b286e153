//! Hands jobs to threads, mostly in their order, as far as the memory allows.

use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};

/// Jobs of this size are the costliest too, and would otherwise all start at once.
const LARGE_BYTES: u64 = 1_000_000_000;

pub struct Queue<T> {
    state: Mutex<State<T>>,
    freed: Condvar,
    limit_bytes: u64,
    /// So many large jobs run side by side, while there are smaller ones to run.
    most_large: usize,
}

struct State<T> {
    /// Each with the bytes that it needs.
    waiting: Vec<(T, u64)>,
    /// The same of those under way.
    running: Vec<u64>,
}

/// Holds a job's memory until it is dropped.
pub struct Turn<'a, T> {
    queue: &'a Queue<T>,
    bytes: u64,
}

impl<T> Queue<T> {
    pub fn new(waiting: Vec<(T, u64)>, limit_bytes: u64, threads: usize) -> Self {
        Self {
            state: Mutex::new(State { waiting, running: Vec::new() }),
            freed: Condvar::new(),
            limit_bytes,
            most_large: threads.div_ceil(2),
        }
    }

    fn state(&self) -> MutexGuard<'_, State<T>> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Of the jobs that fit beside those under way, the large ones go first, and the smallest run
    /// beside them: a backlog may take any job beyond its estimate. One that fits beside none runs
    /// alone.
    pub fn next(&self) -> Option<(T, Turn<'_, T>)> {
        let mut state = self.state();
        while !state.waiting.is_empty() {
            let free =
                state.running.iter().fold(self.limit_bytes, |free, &b| free.saturating_sub(b));
            let fits = |(_, bytes): &(T, u64)| state.running.is_empty() || *bytes <= free;
            let large = state.running.iter().filter(|&&bytes| bytes >= LARGE_BYTES).count();
            let fitting = state.waiting.iter().enumerate().filter(|(_, job)| fits(job));
            let wanted = match large < self.most_large {
                true => fitting.min_by_key(|(_, (_, bytes))| *bytes < LARGE_BYTES),
                false => fitting.min_by_key(|(_, (_, bytes))| *bytes),
            };
            if let Some((at, _)) = wanted {
                let (job, bytes) = state.waiting.remove(at);
                state.running.push(bytes);
                return Some((job, Turn { queue: self, bytes }));
            }
            state = self.freed.wait(state).unwrap_or_else(PoisonError::into_inner);
        }
        None
    }
}

impl<T> Drop for Turn<'_, T> {
    fn drop(&mut self) {
        let mut state = self.queue.state();
        if let Some(at) = state.running.iter().position(|&bytes| bytes == self.bytes) {
            state.running.swap_remove(at);
        }
        self.queue.freed.notify_all();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_job_that_does_not_fit_waits_and_smaller_ones_pass_it() {
        let queue = Queue::new(vec![("large", 7), ("too large", 12), ("small", 3)], 10, 2);
        let (first, second) = (queue.next().unwrap(), queue.next().unwrap());
        assert_eq!((first.0, second.0), ("large", "small"));
        std::thread::scope(|scope| {
            let third = scope
                .spawn(|| queue.next().map(|(job, _turn)| (job, queue.state().running.clone())));
            drop((first, second));
            assert_eq!(third.join().unwrap(), Some(("too large", vec![12])));
        });
        assert!(queue.next().is_none());
    }

    #[test]
    fn large_jobs_take_half_of_the_threads_and_the_smallest_run_beside_them() {
        let sizes = [2, LARGE_BYTES, LARGE_BYTES, LARGE_BYTES, 1];
        let queue = Queue::new((0..).zip(sizes).collect(), u64::MAX, 4);
        let taken: Vec<_> = std::iter::from_fn(|| queue.next()).collect();
        assert_eq!(taken.iter().map(|(job, _)| *job).collect::<Vec<_>>(), [1, 2, 4, 0, 3]);
    }
}
