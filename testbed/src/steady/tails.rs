//! Confidence intervals of percentiles.

use smrbench_runtime::result::access::{Access, Latencies};
use smrbench_runtime::result::histogram::{Histogram, SparseHistogram};
use smrbench_runtime::result::measurement::{SubsetIntervals, TailInterval};

use super::series::ratio_margin;

const PERCENTS: [f64; 8] = [50.0, 95.0, 97.5, 99.0, 99.7, 99.9, 99.97, 99.99];
/// Fewer commands than this give no interval worth its cost, which `verify` pays at every seed.
const LEAST_IN_SUBSET: u64 = 100;

/// Each of `batches` is one stretch of time, with the latencies of each region.
pub fn overall(batches: &[Vec<Latencies>]) -> Vec<TailInterval> {
    intervals(&select(batches, None, None))
}

pub fn subsets(batches: &[Vec<Latencies>]) -> Vec<SubsetIntervals> {
    let has = |access| batches.iter().flatten().any(|of| of.of(access).count() > 0);
    let mut accesses = vec![None];
    if Access::BOTH.into_iter().all(has) {
        accesses.extend(Access::BOTH.map(Some));
    }
    let regions = (0..batches.first().map_or(0, Vec::len)).map(Some).chain([None]);
    let subset = |(region, access)| {
        let batches = select(batches, region, access);
        let sums = |batch: &SparseHistogram| (batch.sum_us() as f64, batch.count() as f64);
        (batches.iter().map(SparseHistogram::count).sum::<u64>() >= LEAST_IN_SUBSET).then(|| {
            let latency_margin = ratio_margin(&batches.iter().map(sums).collect::<Vec<_>>());
            SubsetIntervals { region, access, latency_margin, tails: intervals(&batches) }
        })
    };
    let pairs = regions.flat_map(|region| accesses.iter().map(move |&access| (region, access)));
    pairs.filter(|pair| *pair != (None, None)).filter_map(subset).collect()
}

fn select(
    batches: &[Vec<Latencies>],
    region: Option<usize>,
    access: Option<Access>,
) -> Vec<SparseHistogram> {
    let merged = |regions: &Vec<Latencies>| {
        let mut all = SparseHistogram::default();
        for latencies in region.map_or(&regions[..], |region| &regions[region..=region]) {
            let chosen = Access::BOTH.into_iter().filter(|&one| access.is_none_or(|it| it == one));
            chosen.for_each(|one| all.merge(latencies.of(one)));
        }
        all
    };
    batches.iter().map(merged).collect()
}

/// Slow commands come in bursts, so their number overstates the evidence. Batch means give an
/// interval for the share of commands that reach each percentile, and the histogram turns that into one
/// of latencies. Each of `batches` is the commands of one stretch of time.
pub fn intervals(batches: &[SparseHistogram]) -> Vec<TailInterval> {
    let mut all = SparseHistogram::default();
    batches.iter().for_each(|batch| all.merge(batch));
    let latency = Histogram::from(&all);
    let interval = |percent: f64| {
        let value_us = latency.percentile_us(percent)?;
        let pair =
            |batch: &SparseHistogram| (batch.reaching(value_us) as f64, batch.count() as f64);
        let margin =
            (100.0 - percent) * ratio_margin(&batches.iter().map(pair).collect::<Vec<_>>())?;
        Some(TailInterval {
            percent,
            low_us: latency.percentile_us((percent - margin).max(0.0))?,
            high_us: latency.percentile_us(percent + margin).filter(|_| percent + margin < 100.0),
        })
    };
    PERCENTS.into_iter().filter_map(interval).collect()
}
