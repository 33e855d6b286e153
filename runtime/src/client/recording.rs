//! What a region's clients saw, in slices of time, so that the window can be chosen and judged
//! after the run.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::result::access::Latencies;
use crate::result::measurement::{Flow, TIMELINE_STEP_US, TimelineBucket};
use crate::result::stretch::Stretch;
use crate::spec::Length;

const TIMED_SLICES: u64 = 120;
/// At most, as a slice is then no shorter than a step of the timeline.
const STEADY_SLICES: u64 = 600;
const COUNTED_SLICES: u64 = 256;
const FIRST_COUNTED_SLICE_US: u64 = 10;

/// Cuts a span of time into equal slices.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Grid {
    start_us: u64,
    span_us: u64,
    slices: u64,
}

impl Grid {
    /// All that might be measured. A count of commands takes an unknown time, so its grid widens.
    pub fn new(length: Length) -> Self {
        let from_zero = |slices, slice_us| Self { start_us: 0, span_us: slices * slice_us, slices };
        match length {
            Length::Commands(_) => from_zero(COUNTED_SLICES, FIRST_COUNTED_SLICE_US),
            Length::Timed { warmup_us, duration_us } => {
                Self { start_us: warmup_us, span_us: duration_us.max(1), slices: TIMED_SLICES }
            }
            Length::Steady { .. } => {
                let end_us = length.end_us();
                let slice_us = end_us.div_ceil(STEADY_SLICES).next_multiple_of(TIMELINE_STEP_US);
                from_zero(end_us.div_ceil(slice_us), slice_us)
            }
        }
    }

    pub fn slices(self) -> usize {
        self.slices as usize
    }

    /// When a slice starts, and the one before it ends.
    pub fn edge_us(self, slice: usize) -> u64 {
        self.start_us + (slice as u64 * self.span_us).div_ceil(self.slices)
    }

    pub fn slice_us(self) -> f64 {
        self.span_us as f64 / self.slices as f64
    }

    #[inline]
    pub fn slice_at(self, time_us: u64) -> Option<usize> {
        let offset_us = time_us.checked_sub(self.start_us).filter(|&us| us < self.span_us)?;
        Some((offset_us * self.slices / self.span_us) as usize)
    }

    /// The slices that lie whole within `span_us`.
    pub fn within(self, span_us: &Range<u64>) -> Range<usize> {
        let edges_before = |us: u64| (0..=self.slices()).filter(|&i| self.edge_us(i) < us).count();
        let first = edges_before(span_us.start).min(self.slices());
        first..edges_before(span_us.end.saturating_add(1)).saturating_sub(1).max(first)
    }
}

/// The commands that were due to start in one slice.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Cohort {
    pub offered: u64,
    /// Of those that were answered, however late.
    pub latency: Latencies,
    pub waited_us: u64,
    /// Those that were answered only after the load had stopped.
    pub released: u64,
    /// Those of an open loop that had to wait for an idle client.
    pub queued: u64,
    pub abandoned: u64,
}

impl Cohort {
    /// Those that are neither answered nor abandoned.
    pub fn pending(&self) -> u64 {
        self.offered - self.latency.count() - self.abandoned
    }

    pub fn merge(&mut self, other: &Self) {
        self.offered += other.offered;
        self.latency.merge(&other.latency);
        self.waited_us += other.waited_us;
        self.released += other.released;
        self.queued += other.queued;
        self.abandoned += other.abandoned;
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Recording {
    pub grid: Grid,
    /// One for each slice of the grid, as is `cohorts`.
    pub flows: Vec<Flow>,
    pub cohorts: Vec<Cohort>,
    /// With a count of commands, when the load began to dwindle.
    pub dwindles_us: Option<u64>,
    /// With a count of commands, the times at which the clients were done, summed.
    pub done_sum_us: u64,
    pub load_stops_us: u64,
    /// The last answer, or the start of the wait if that is later.
    pub progress_us: u64,
    pub unanswered: u64,
    pub retried: u64,
    pub longest_gap_us: u64,
    pub timeline: Vec<TimelineBucket>,
    pub stretches: Vec<Stretch>,
}

impl Recording {
    pub fn new(length: Length) -> Self {
        let grid = Grid::new(length);
        Self {
            grid,
            flows: vec![Flow::default(); grid.slices()],
            cohorts: vec![Cohort::default(); grid.slices()],
            dwindles_us: None,
            done_sum_us: 0,
            load_stops_us: length.load_limit_us(),
            progress_us: 0,
            unanswered: 0,
            retried: 0,
            longest_gap_us: 0,
            timeline: Vec::new(),
            stretches: Vec::new(),
        }
    }

    /// Doubles the grid's span, by joining its slices in pairs.
    pub fn widen(&mut self) {
        let join = |pair: &[Cohort]| {
            let mut joined = pair[0].clone();
            joined.merge(&pair[1]);
            joined
        };
        self.grid.span_us *= 2;
        self.flows = self.flows.chunks_exact(2).map(Flow::over).collect();
        self.cohorts = self.cohorts.chunks_exact(2).map(join).collect();
        self.flows.resize_with(self.grid.slices(), Flow::default);
        self.cohorts.resize_with(self.grid.slices(), Cohort::default);
    }
}

/// What a region tells the one who decides when the load stops.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct NewSlices {
    /// The slices that have ended since it last told.
    pub flows: Vec<Flow>,
    /// How many slices, from the first, have ended and have had all their commands answered.
    pub answered_slices: usize,
}
