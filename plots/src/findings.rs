//! What a reader wants first: which protocol did best, and how far from the best possible.

use smrbench_runtime::result::RunResult;

use crate::format::whole;
use crate::results::{Experiment, Point, describe};
use crate::run::{self, Mark};
use crate::statistics::{Estimate, too_few_samples};

/// Values within this share of the best are tied with it.
const TIE: f64 = 0.005;

/// The winners among points that can be set side by side.
pub struct Finding {
    pub settings: Vec<String>,
    pub mean: Option<Best>,
    pub tail: Option<Best>,
    pub fairness: Option<Best>,
    pub throughput: Option<Best>,
    /// The best mean over the floor, and the floor in ms.
    pub distance: Option<(f64, f64)>,
}

pub struct Best {
    pub value: String,
    /// The winner, then any tied with it, each with its caveats.
    pub names: Vec<(String, Vec<String>)>,
}

/// A wrong or unfinished run cannot win, nor can one that skips the work of being correct.
fn may_win(point: &Point) -> bool {
    !point.failed() && !point.marks.contains(&Mark::NotLinearizable)
}

/// The mean over a point's commands of a latency that depends on their region.
fn weighted_ms(point: &Point, latency_us: fn(&RunResult, usize) -> u64) -> Option<f64> {
    let total_us = |run: &&RunResult| {
        let regions = run.measurement.regions.iter().enumerate();
        regions
            .map(|(region, stats)| stats.latency.count() as f64 * latency_us(run, region) as f64)
            .sum::<f64>()
    };
    let commands = point.latency.count();
    (commands > 0).then(|| point.runs.iter().map(total_us).sum::<f64>() / commands as f64 / 1e3)
}

impl Point<'_> {
    /// No protocol can beat this: to outlive f crashes, a command must reach f + 1 replicas before
    /// its client hears of it.
    pub fn floor_ms(&self) -> Option<f64> {
        weighted_ms(self, |run, region| {
            let topology = &run.spec.topology;
            let mut round_trips: Vec<u64> =
                (0..topology.sites).map(|site| topology.round_trip_us(region, site)).collect();
            round_trips.sort_unstable();
            round_trips[run.spec.protocol.f.min(topology.sites - 1)]
        })
    }

    /// What its own quorums cost when nothing conflicts or queues.
    pub fn ideal_ms(&self) -> Option<f64> {
        weighted_ms(self, run::ideal_latency_us)
    }

    /// The slowest region's mean latency over the fastest's.
    pub fn unfairness(&self) -> Option<f64> {
        let means: Vec<f64> = self.region_means_ms().iter().map(|(_, mean)| mean.value).collect();
        let (least, most) =
            (means.iter().copied().reduce(f64::min)?, means.iter().copied().reduce(f64::max)?);
        (least > 0.0).then(|| most / least)
    }
}

impl Experiment<'_> {
    pub(crate) fn findings(&self) -> Vec<Finding> {
        let comparisons = self.headline_comparisons();
        let shows_every_load = comparisons.len() == self.comparisons().count();
        comparisons.into_iter().map(|points| self.finding(points, shows_every_load)).collect()
    }

    fn finding(&self, points: &[Point], shows_every_load: bool) -> Finding {
        let entrants = || points.iter().filter(|point| may_win(point));
        let mean =
            leaders(entrants().filter_map(|point| Some((point, point.mean_ms(None)?))), false);
        let tail = leaders(
            entrants().filter_map(|point| Some((point, point.percentile_ms(99.9)?))),
            false,
        );
        let fairness = leaders(
            entrants().filter_map(|point| Some((point, Estimate::exact(point.unfairness()?)))),
            false,
        );

        let peaks: Vec<_> = (0..self.series.len())
            .filter_map(|series| self.peak(series, &points[0].scenario))
            .collect();
        let fastest: Vec<&Point> = if shows_every_load {
            entrants().collect()
        } else {
            peaks.iter().map(|peak| peak.point).filter(|point| may_win(point)).collect()
        };
        let throughput =
            leaders(fastest.into_iter().map(|point| (point, point.throughput_ops())), true);
        let throughput_text = |point: &Point, ops: Estimate| {
            let growing =
                !shows_every_load && peaks.iter().any(|peak| peak.point.is(point) && !peak.reached);
            let modelled = if point.marks.contains(&Mark::Modelled) { ", modelled" } else { "" };
            let scope = if shows_every_load { "" } else { " at its best load" };
            format!("{}{} ops/s{scope}{modelled}", if growing { "≥" } else { "" }, whole(ops.value))
        };
        let thin = |point: &Point| {
            if too_few_samples(point.latency.count(), 99.9) { " (few samples)" } else { "" }
        };

        Finding {
            settings: points[0].settings().map(|setting| describe([setting])).collect(),
            distance: mean.first().and_then(|(point, mean)| {
                let floor = point.floor_ms().filter(|&floor| floor > 0.0)?;
                Some((mean.value / floor, floor))
            }),
            mean: self.best(&mean, |_, ms| format!("{ms} ms")),
            tail: self.best(&tail, |point, ms| format!("{ms} ms{}", thin(point))),
            fairness: self.best(&fairness, |_, ratio| format!("{:.2}×", ratio.value)),
            throughput: self.best(&throughput, throughput_text),
        }
    }

    fn best(
        &self,
        leaders: &[(&Point, Estimate)],
        text: impl Fn(&Point, Estimate) -> String,
    ) -> Option<Best> {
        let name = |(point, _): &(&Point, Estimate)| {
            let caveats = point.marks.iter().filter(|mark| {
                matches!(mark, Mark::Bottleneck | Mark::Saturated(_) | Mark::Unsteady)
            });
            (self.series[point.series].name.clone(), caveats.map(Mark::text).collect())
        };
        let &(winner, value) = leaders.first()?;
        Some(Best { value: text(winner, value), names: leaders.iter().map(name).collect() })
    }
}

/// The best entry, then those that are within [`TIE`] of it or whose intervals overlap its own.
fn leaders<T>(
    entries: impl Iterator<Item = (T, Estimate)>,
    higher_is_better: bool,
) -> Vec<(T, Estimate)> {
    let mut entries: Vec<_> = entries.collect();
    let sign = if higher_is_better { -1.0 } else { 1.0 };
    entries.sort_by(|a, b| (sign * a.1.value).total_cmp(&(sign * b.1.value)));
    let Some(&(_, best)) = entries.first() else { return entries };
    entries.retain(|(_, other)| {
        let margins = best.margin.unwrap_or(0.0) + other.margin.unwrap_or(0.0);
        (other.value - best.value).abs() <= margins.max(TIE * best.value)
    });
    entries
}
