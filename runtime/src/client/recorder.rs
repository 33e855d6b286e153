use crate::measurement::{RegionStats, TIMELINE_STEP_US};
use crate::spec::Length;

/// Measures one region. A latency counts by when its command was due, so that slow commands at the
/// end of a run are not left out; throughput counts by when the answer came.
pub(super) struct Recorder {
    length: Length,
    window_us: std::ops::Range<u64>,
    stats: RegionStats,
    answers: u64,
    /// The last answer, or the start of the wait if that is later.
    progress_us: u64,
}

impl Recorder {
    pub fn new(length: Length) -> Self {
        let window_us = length.warmup_us()..length.end_us();
        Self { length, window_us, stats: RegionStats::default(), answers: 0, progress_us: 0 }
    }

    #[inline]
    pub fn offered(&mut self, due_us: u64) {
        self.stats.offered += u64::from(self.window_us.contains(&due_us));
    }

    pub fn began_waiting(&mut self, now_us: u64) {
        self.progress_us = now_us;
    }

    pub fn retried(&mut self) {
        self.stats.retried += 1;
    }

    #[inline]
    pub fn answered(&mut self, due_us: u64, now_us: u64, waited_us: u64) {
        let latency_us = now_us.saturating_sub(due_us);
        if self.window_us.contains(&due_us) {
            self.stats.latency.record(latency_us);
            self.stats.waited_us += waited_us.min(latency_us);
        }
        self.stats.completed += u64::from(self.window_us.contains(&now_us));
        self.answers += 1;
        self.end_gap(now_us);

        let step = (now_us / TIMELINE_STEP_US) as usize;
        if self.stats.timeline.len() <= step {
            self.stats.timeline.resize_with(step + 1, Default::default);
        }
        let bucket = &mut self.stats.timeline[step];
        bucket.commands += 1;
        bucket.sum_us += latency_us;
        bucket.max_us = bucket.max_us.max(latency_us);
    }

    #[inline]
    fn end_gap(&mut self, now_us: u64) {
        let gap_us = now_us.saturating_sub(self.progress_us.max(self.window_us.start));
        self.stats.longest_gap_us = self.stats.longest_gap_us.max(gap_us);
        self.progress_us = now_us;
    }

    pub fn answers(&self) -> u64 {
        self.answers
    }

    pub fn progress_us(&self) -> u64 {
        self.progress_us
    }

    pub fn finish(mut self, now_us: u64, unanswered: usize) -> RegionStats {
        if unanswered > 0 {
            self.end_gap(now_us);
        }
        self.stats.unanswered = unanswered as u64;
        self.stats.window_us = match self.length {
            Length::Commands(_) => self.progress_us,
            Length::Timed { duration_us, .. } => duration_us,
        };
        self.stats
    }
}
