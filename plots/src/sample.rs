//! The latencies of some of a point's commands, and how far figures of them can be trusted.

use std::cell::OnceCell;

use smrbench_runtime::result::RunResult;
use smrbench_runtime::result::access::Access;
use smrbench_runtime::result::histogram::Histogram;

use crate::run::{self, Scope, Subset};
use crate::statistics::{Estimate, WIDE, too_few_samples};

pub struct Sample<'a> {
    /// One for each repeat, and never empty.
    runs: Vec<&'a RunResult>,
    pub subset: Subset,
    /// Each repeat's latencies, and all merged. A mean needs neither.
    histograms: OnceCell<(Vec<Histogram>, Histogram)>,
}

impl<'a> Sample<'a> {
    pub fn new(runs: &[&'a RunResult], region: Scope, access: Option<Access>) -> Self {
        Self { runs: runs.into(), subset: Subset { region, access }, histograms: OnceCell::new() }
    }

    fn histograms(&self) -> &(Vec<Histogram>, Histogram) {
        let Subset { region, access } = self.subset;
        self.histograms.get_or_init(|| {
            let each = self.runs.iter().map(|&run| run::latency_of([run], region, access));
            (each.collect(), run::latency_of(self.runs.iter().copied(), region, access))
        })
    }

    pub fn latency(&self) -> &Histogram {
        &self.histograms().1
    }

    fn parts(&self, run: &'a RunResult) -> impl Iterator<Item = &'a Histogram> {
        let Subset { region, access } = self.subset;
        run::regions(run, region).iter().filter_map(move |stats| stats.latency_of(access))
    }

    pub fn count(&self) -> u64 {
        self.runs.iter().flat_map(|run| self.parts(run)).map(Histogram::count).sum()
    }

    pub fn mean_ms(&self) -> Option<Estimate> {
        let totals = |run: &&'a RunResult| {
            self.parts(run).fold((0.0, 0.0), |(sum_ms, count), latency| {
                let commands = latency.count() as f64;
                (sum_ms + latency.mean_us().unwrap_or(0.0) / 1e3 * commands, count + commands)
            })
        };
        let repeats: Vec<_> = self.runs.iter().map(totals).filter(|t| t.1 > 0.0).collect();
        let (sum_ms, count) = repeats.iter().fold((0.0, 0.0), |a, b| (a.0 + b.0, a.1 + b.1));
        let means: Vec<f64> = repeats.iter().map(|(sum_ms, count)| sum_ms / count).collect();
        let own = run::latency_intervals(self.runs[0], self.subset).and_then(|(margin, _)| margin);
        (count > 0.0).then(|| Estimate::new(sum_ms / count, &means).or_within(own))
    }

    /// From the merged histogram: only the margin looks at each repeat's percentile.
    pub fn percentile_ms(&self, percent: f64) -> Option<Estimate> {
        let (each, merged) = self.histograms();
        let ms = |latency: &Histogram| latency.percentile_us(percent).map(|us| us as f64 / 1e3);
        let max_ms = merged.max_us()? as f64 / 1e3;
        let own = run::tail_interval_ms(self.runs[0], self.subset, percent);
        let repeats: Vec<f64> = each.iter().filter_map(ms).collect();
        let estimate = Estimate::new(ms(merged)?, &repeats);
        Some(estimate.or_between(own.map(|(low, high)| (low, high.unwrap_or(max_ms)))))
    }

    /// The answers a second. Those of one access are its share of the measured commands.
    pub fn throughput_ops(&self) -> Estimate {
        let Subset { region, access } = self.subset;
        let ops = |run: &&RunResult| -> f64 {
            let each = run::regions(run, region).iter().map(|stats| {
                let own = stats.latency_of(access).map_or(0, Histogram::count);
                let share = access.map(|_| own as f64 / stats.latency.count().max(1) as f64);
                stats.throughput_ops() * share.unwrap_or(1.0)
            });
            each.sum()
        };
        let values: Vec<f64> = self.runs.iter().map(ops).collect();
        let own = run::intervals(self.runs[0]).filter(|_| self.subset == Subset::ALL);
        Estimate::new(values.iter().sum::<f64>() / values.len() as f64, &values)
            .or_within(own.and_then(|own| own.throughput_margin))
    }

    pub fn fast_path_percent(&self) -> Option<f64> {
        run::fast_path_percent(self.runs.iter().copied(), self.subset.region)
    }

    /// Whether a longer run might put this percentile clearly elsewhere. A single run has
    /// intervals for some only, so the next of those above stands in for any other.
    pub fn is_uncertain(&self, percent: f64) -> bool {
        let is_wide = match self.runs[..] {
            [only] => {
                let tails = run::latency_intervals(only, self.subset).unwrap_or_default().1;
                let mut known = tails.iter().map(|tail| tail.percent);
                let percent = known.find(|&known| known >= percent).unwrap_or(percent);
                let ms = self.percentile_ms(percent);
                ms.is_some_and(|ms| run::is_tail_uncertain(only, self.subset, percent, ms.value))
            }
            _ => self.percentile_ms(percent).is_some_and(|ms| !ms.is_within(WIDE)),
        };
        is_wide || too_few_samples(self.count(), percent)
    }

    /// Whether the commands that the end of the load cut short could reach this percentile.
    pub fn is_lower_bound(&self, percent: f64) -> bool {
        let steadiness = self.runs.iter().filter_map(|run| run.measurement.steadiness.as_ref());
        let cut_short: u64 = steadiness.map(|steadiness| steadiness.cut_short).sum();
        cut_short as f64 > self.count() as f64 * (100.0 - percent) / 100.0 * WIDE
    }

    /// Whether it is of one region, whose own figures a longer run might not give again.
    pub fn is_region_unsteady(&self) -> bool {
        let mut own = self.runs.iter().flat_map(|run| run::regions(run, self.subset.region));
        self.subset.region.is_some() && own.any(|stats| stats.doubt.is_some())
    }
}
