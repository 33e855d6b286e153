//! What clients saw between one edge of a [`Phase`] and the next. Each phase is a row of these.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::result::histogram::SparseHistogram;
use crate::spec::Phase;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Stretch {
    pub span_us: Range<u64>,
    /// The commands that were due to start in it.
    pub offered: u64,
    /// Of those that were answered, however late.
    pub latency: SparseHistogram,
    /// The answers that came in it, to commands of any age.
    pub answers: u64,
    /// Of those that were due in it, the ones that their clients gave up.
    #[serde(default)]
    pub abandoned: u64,
    /// The wait of the last of them.
    #[serde(default)]
    pub last_abandoned_us: Option<Range<u64>>,
}

impl Stretch {
    /// Empty ones, in order, from the first edge of `phases` to the last.
    pub fn between(phases: &[Phase]) -> Vec<Self> {
        let edges_us = phases.iter().flat_map(|phase| [phase.span_us.start, phase.span_us.end]);
        let mut edges_us: Vec<u64> = edges_us.collect();
        edges_us.sort_unstable();
        edges_us.dedup();
        edges_us
            .windows(2)
            .map(|ends| Self { span_us: ends[0]..ends[1], ..Self::default() })
            .collect()
    }

    #[inline]
    pub fn at(stretches: &mut [Self], time_us: u64) -> Option<&mut Self> {
        let first_unended = stretches.partition_point(|stretch| stretch.span_us.end <= time_us);
        stretches.get_mut(first_unended).filter(|stretch| stretch.span_us.start <= time_us)
    }

    /// Leaves out the time from `end_us` on, in which there was no load.
    pub fn cut_off(mut stretches: Vec<Self>, end_us: u64) -> Vec<Self> {
        stretches.retain(|stretch| stretch.span_us.start < end_us);
        stretches.iter_mut().for_each(|it| it.span_us.end = it.span_us.end.min(end_us));
        stretches
    }
}
