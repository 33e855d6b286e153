//! Values whose sizes follow a distribution.

use rand::Rng;
use rand::distr::weighted::WeightedIndex;
use rand_distr::{Distribution, Zipf};
use serde::{Deserialize, Serialize};

use super::workload::YCSB_EXPONENT;
use crate::support::limits::MAX_PAYLOAD_BYTES;

/// A value is one or more fields, and each field's size is drawn anew.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Sizes {
    /// Of a field, rounded, and at least 1. The workload's own sizes are multiples of it.
    pub mean_bytes: u32,
    pub distribution: SizeDistribution,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", tag = "kind")]
pub enum SizeDistribution {
    Uniform {
        least_bytes: u32,
        most_bytes: u32,
    },
    /// As in YCSB: the least is the likeliest.
    Zipfian {
        least_bytes: u32,
        most_bytes: u32,
    },
    /// Sizes, each with a weight above 0.
    Weighted {
        weights: Vec<(u32, f64)>,
    },
}

impl SizeDistribution {
    /// The least and the greatest size.
    pub fn range_bytes(&self) -> (u32, u32) {
        match *self {
            Self::Uniform { least_bytes, most_bytes }
            | Self::Zipfian { least_bytes, most_bytes } => {
                (least_bytes.min(most_bytes), most_bytes)
            }
            Self::Weighted { ref weights } => {
                let sizes = || weights.iter().map(|(bytes, _)| *bytes);
                (sizes().min().unwrap_or(0), sizes().max().unwrap_or(0))
            }
        }
    }
}

impl Sizes {
    pub fn new(distribution: SizeDistribution) -> Self {
        let (least, most) = distribution.range_bytes();
        let mean = |weights: &mut dyn Iterator<Item = (u32, f64)>| {
            let add = |(sum, all), (bytes, weight)| (sum + f64::from(bytes) * weight, all + weight);
            let (sum, all) = weights.fold((0.0, 0.0), add);
            sum / all
        };
        let by_rank = |bytes| (bytes, f64::from(bytes - least + 1).powf(-YCSB_EXPONENT));
        let mean = match &distribution {
            SizeDistribution::Uniform { .. } => (f64::from(least) + f64::from(most)) / 2.0,
            SizeDistribution::Zipfian { .. } => mean(&mut (least..=most).map(by_rank)),
            SizeDistribution::Weighted { weights } => mean(&mut weights.iter().copied()),
        };
        Self { mean_bytes: (mean.round() as u32).max(1), distribution }
    }
}

pub(super) struct SizeSampler {
    mean_bytes: u32,
    range_bytes: (u32, u32),
    ranks: Option<Zipf<f64>>,
    weighted: Option<(WeightedIndex<f64>, Vec<u32>)>,
}

impl SizeSampler {
    pub fn new(sizes: &Sizes) -> Self {
        let range_bytes @ (least, most) = sizes.distribution.range_bytes();
        let mut sampler =
            Self { mean_bytes: sizes.mean_bytes.max(1), range_bytes, ranks: None, weighted: None };
        match &sizes.distribution {
            SizeDistribution::Uniform { .. } => {}
            SizeDistribution::Zipfian { .. } => {
                sampler.ranks = Zipf::new(f64::from(most - least) + 1.0, YCSB_EXPONENT).ok()
            }
            SizeDistribution::Weighted { weights } => {
                let (bytes, weights): (Vec<u32>, Vec<f64>) = weights.iter().copied().unzip();
                sampler.weighted = WeightedIndex::new(weights).ok().map(|index| (index, bytes));
            }
        }
        sampler
    }

    /// The size of a value that has `mean_bytes` on average.
    pub fn draw(&self, mean_bytes: u32, rng: &mut impl Rng) -> u32 {
        let (least, most) = self.range_bytes;
        let field = |_| match (&self.ranks, &self.weighted) {
            (Some(ranks), _) => least.saturating_add(ranks.sample(rng) as u32 - 1).min(most),
            (_, Some((index, bytes))) => bytes[index.sample(rng)],
            (None, None) => rng.random_range(least..=most),
        };
        let bytes = (0..mean_bytes / self.mean_bytes).map(field).fold(0, u32::saturating_add);
        bytes.min(MAX_PAYLOAD_BYTES as u32)
    }
}
