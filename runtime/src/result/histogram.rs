//! Latency distributions.

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

/// Percentiles are within 0.1%.
const SIGNIFICANT_DIGITS: u8 = 3;
/// What a histogram of so many digits keeps of a value.
const SIGNIFICANT_BITS: u32 = 11;

/// An HDR histogram of microseconds, with an exact mean, minimum and maximum.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(into = "Stored", try_from = "Stored")]
pub struct Histogram {
    buckets: hdrhistogram::Histogram<u64>,
    sum_us: u64,
    min_us: u64,
    max_us: u64,
}

#[derive(Serialize, Deserialize)]
struct Stored {
    sum_us: u64,
    min_us: u64,
    max_us: u64,
    /// Pairs of a value in microseconds and its count.
    buckets: Vec<(u64, u64)>,
}

/// A histogram that takes little memory while it holds few values, for keeping many.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct SparseHistogram {
    /// By value, rounded down as a [`Histogram`] would.
    counts: FxHashMap<u64, u64>,
    count: u64,
    sum_us: u64,
    /// The least and the greatest.
    range_us: Option<(u64, u64)>,
}

impl SparseHistogram {
    #[inline]
    pub fn record(&mut self, value_us: u64) {
        *self.counts.entry(rounded(value_us)).or_default() += 1;
        self.include(1, value_us, (value_us, value_us));
    }

    pub fn merge(&mut self, other: &Self) {
        for (&value_us, count) in &other.counts {
            *self.counts.entry(value_us).or_default() += count;
        }
        if let Some(range_us) = other.range_us {
            self.include(other.count, other.sum_us, range_us);
        }
    }

    #[inline]
    fn include(&mut self, count: u64, sum_us: u64, (min_us, max_us): (u64, u64)) {
        let (least_us, most_us) = self.range_us.unwrap_or((min_us, max_us));
        self.range_us = Some((least_us.min(min_us), most_us.max(max_us)));
        self.count += count;
        self.sum_us = self.sum_us.saturating_add(sum_us);
    }

    pub fn count(&self) -> u64 {
        self.count
    }

    pub fn sum_us(&self) -> u64 {
        self.sum_us
    }

    /// How many values reach `threshold_us`, as far as the rounding can tell.
    pub fn reaching(&self, threshold_us: u64) -> u64 {
        let reaches = |&(&value_us, _): &(&u64, &u64)| value_us >= rounded(threshold_us);
        self.counts.iter().filter(reaches).map(|(_, count)| count).sum()
    }
}

#[inline]
fn rounded(value_us: u64) -> u64 {
    let dropped_bits = (u64::BITS - value_us.leading_zeros()).saturating_sub(SIGNIFICANT_BITS);
    value_us >> dropped_bits << dropped_bits
}

impl From<&SparseHistogram> for Histogram {
    fn from(sparse: &SparseHistogram) -> Self {
        let (min_us, max_us) = sparse.range_us.unwrap_or((u64::MAX, 0));
        let mut histogram = Self { sum_us: sparse.sum_us, min_us, max_us, ..Self::default() };
        for (&value_us, &count) in &sparse.counts {
            if histogram.buckets.record_n(value_us, count).is_err() {
                histogram.buckets.saturating_record_n(value_us, count);
            }
        }
        histogram
    }
}

impl Default for Histogram {
    fn default() -> Self {
        let buckets = hdrhistogram::Histogram::new(SIGNIFICANT_DIGITS).expect("a legal precision");
        Self { buckets, sum_us: 0, min_us: u64::MAX, max_us: 0 }
    }
}

impl Histogram {
    #[inline]
    pub fn record(&mut self, value_us: u64) {
        if self.buckets.record(value_us).is_err() {
            self.buckets.saturating_record(value_us);
        }
        self.sum_us = self.sum_us.saturating_add(value_us);
        self.min_us = self.min_us.min(value_us);
        self.max_us = self.max_us.max(value_us);
    }

    pub fn merge(&mut self, other: &Self) {
        self.buckets.add(&other.buckets).expect("the histogram grows to fit");
        self.sum_us = self.sum_us.saturating_add(other.sum_us);
        self.min_us = self.min_us.min(other.min_us);
        self.max_us = self.max_us.max(other.max_us);
    }

    pub fn count(&self) -> u64 {
        self.buckets.len()
    }

    pub fn mean_us(&self) -> Option<f64> {
        (self.count() > 0).then(|| self.sum_us as f64 / self.count() as f64)
    }

    /// Each value that was recorded, in order, with the share of all that do not exceed it.
    pub fn cumulative(&self) -> impl Iterator<Item = (u64, f64)> {
        let bounded = |us: u64| us.max(self.min_us).min(self.max_us);
        let steps = self.buckets.iter_recorded();
        steps.map(move |step| (bounded(step.value_iterated_to()), step.quantile()))
    }

    pub fn max_us(&self) -> Option<u64> {
        (self.count() > 0).then_some(self.max_us)
    }

    /// How many values are at most `limit_us`, as far as the rounding can tell.
    pub fn within(&self, limit_us: u64) -> u64 {
        match self.max_us <= limit_us {
            true => self.count(),
            false if self.min_us > limit_us => 0,
            false => self.buckets.count_between(0, limit_us),
        }
    }

    /// `percent` is such as 99.9.
    pub fn percentile_us(&self, percent: f64) -> Option<u64> {
        (self.count() > 0)
            .then(|| self.buckets.value_at_percentile(percent).max(self.min_us).min(self.max_us))
    }
}

impl From<Histogram> for Stored {
    fn from(histogram: Histogram) -> Self {
        let recorded = histogram.buckets.iter_recorded();
        Self {
            buckets: recorded
                .map(|step| (step.value_iterated_to(), step.count_at_value()))
                .collect(),
            sum_us: histogram.sum_us,
            min_us: histogram.min_us.min(histogram.max_us),
            max_us: histogram.max_us,
        }
    }
}

impl TryFrom<Stored> for Histogram {
    type Error = hdrhistogram::RecordError;

    fn try_from(stored: Stored) -> Result<Self, Self::Error> {
        let mut histogram = Self::default();
        for (value_us, count) in stored.buckets {
            histogram.buckets.record_n(value_us, count)?;
        }
        if histogram.count() > 0 {
            (histogram.sum_us, histogram.min_us, histogram.max_us) =
                (stored.sum_us, stored.min_us, stored.max_us);
        }
        Ok(histogram)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_sparse_histogram_loses_nothing_that_a_dense_one_keeps() {
        let (mut halves, mut direct) =
            ([SparseHistogram::default(), SparseHistogram::default()], Histogram::default());
        for n in 0..5_000u64 {
            halves[n as usize % 2].record(n * n * 7 + 3);
            direct.record(n * n * 7 + 3);
        }
        let [mut sparse, other] = halves;
        sparse.merge(&other);
        assert_eq!(Histogram::from(&sparse), direct);
    }
}
