//! Latency distributions.

use serde::{Deserialize, Serialize};

/// Percentiles are within 0.1%.
const SIGNIFICANT_DIGITS: u8 = 3;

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

    pub fn max_us(&self) -> Option<u64> {
        (self.count() > 0).then_some(self.max_us)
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
