use std::sync::atomic::{AtomicU64, Ordering};

/// How far a run has come, for another thread to show.
#[derive(Debug, Default)]
pub struct Progress {
    answered: AtomicU64,
    elapsed_us: AtomicU64,
}

impl Progress {
    /// `elapsed_us` counts from the start of the load, in the run's own time.
    pub fn set(&self, answered: u64, elapsed_us: u64) {
        self.answered.store(answered, Ordering::Relaxed);
        self.elapsed_us.store(elapsed_us, Ordering::Relaxed);
    }

    pub fn answered(&self) -> u64 {
        self.answered.load(Ordering::Relaxed)
    }

    pub fn elapsed_us(&self) -> u64 {
        self.elapsed_us.load(Ordering::Relaxed)
    }
}
