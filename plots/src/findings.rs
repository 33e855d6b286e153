//! What a reader wants first: which protocol did best, and how far from the best possible.

use smrbench_runtime::result::RunResult;
use smrbench_runtime::result::access::Access;

use crate::captions::describe;
use crate::format::whole;
use crate::marks::Mark;
use crate::results::{Experiment, Peak, Point};
use crate::run;
use crate::sample::Sample;
use crate::statistics::{Estimate, too_few_samples};
use crate::utilization::Resource;

/// Values within this share of the best are tied with it.
const TIE: f64 = 0.005;
/// Intervals that overlap show a tie only if they reach no further than this share.
const TIGHT: f64 = 0.02;

/// The winners among points that can be set side by side.
pub struct Finding {
    pub settings: Vec<String>,
    pub mean: Option<Best>,
    pub tail: Option<Best>,
    pub fairness: Option<Best>,
    pub throughput: Option<Best>,
    /// The best mean of writes over the floor, and the floor in ms.
    pub distance: Option<(f64, f64)>,
    /// The series that could not win for being unsteady.
    pub unsteady: Vec<String>,
}

pub struct Best {
    pub value: String,
    /// The winner, then any that cannot be told from it, each with its caveats.
    pub names: Vec<(String, Vec<String>)>,
}

/// A wrong, unfinished or unsteady run cannot win, nor can one that skips the work of being correct.
fn may_win(point: &Point) -> bool {
    let is_barred =
        |mark: &Mark| matches!(mark, Mark::NotLinearizable { .. } | Mark::NothingAnswered);
    !point.failed() && !point.is_unsteady() && !point.marks.iter().any(is_barred)
}

impl<'a> Point<'a> {
    /// Its writes, unless it had none or cannot tell them from its reads.
    pub fn writes(&self) -> Option<Sample<'a>> {
        let access = (!self.first().spec.workload.only_writes()).then_some(Access::Write);
        Some(self.sample(None, access)).filter(|writes| writes.count() > 0)
    }

    /// The mean over its writes of a latency that depends on their region.
    fn over_writes_ms(&self, latency_us: fn(&RunResult, usize) -> u64) -> Option<f64> {
        let writes = self.writes()?;
        let total_us = |region: usize| {
            let count = self.sample(Some(region), writes.subset.access).count();
            count as f64 * latency_us(self.first(), region) as f64
        };
        let regions = 0..self.first().spec.topology.regions.len();
        Some(regions.map(total_us).sum::<f64>() / writes.count() as f64 / 1e3)
    }

    /// No protocol's writes can beat this: to outlive f crashes, one must reach f + 1 replicas
    /// before its client hears of it. A read need not.
    pub fn floor_ms(&self) -> Option<f64> {
        self.over_writes_ms(|run, region| {
            let topology = &run.spec.topology;
            let mut round_trips: Vec<u64> =
                (0..topology.sites).map(|site| topology.round_trip_us(region, site)).collect();
            round_trips.sort_unstable();
            round_trips[run.spec.protocol.f.min(topology.sites - 1)]
        })
    }

    /// What its own quorums cost a write when nothing conflicts or queues.
    pub fn ideal_ms(&self) -> Option<f64> {
        self.over_writes_ms(run::ideal_latency_us)
    }

    /// The slowest region's mean latency over the fastest's.
    pub fn unfairness(&self, access: Option<Access>) -> Option<f64> {
        let means: Vec<f64> =
            self.region_means_ms(access).iter().map(|(_, mean)| mean.value).collect();
        let (least, most) =
            (means.iter().copied().reduce(f64::min)?, means.iter().copied().reduce(f64::max)?);
        (least > 0.0).then(|| most / least)
    }
}

impl Experiment<'_> {
    pub(crate) fn findings(&self) -> Vec<Finding> {
        let comparisons = self.headline_comparisons();
        let mut findings = Vec::new();
        for (index, points) in comparisons.iter().enumerate() {
            let mut first = self.finding(points, None);
            // A scenario's throughput is over all its loads, and stands with the last.
            let next = comparisons.get(index + 1);
            if next.is_none_or(|next| next[0].scenario != points[0].scenario) {
                first.throughput = self.highest_throughput(&points[0]);
            }
            let unsteady = points.iter().filter(|point| point.is_unsteady());
            first.unsteady = unsteady.map(|point| self.series[point.series].name.clone()).collect();
            findings.push(first);
            if points.iter().any(Point::is_mixed) {
                findings.extend(Access::BOTH.map(|access| self.finding(points, Some(access))));
            }
        }
        findings
    }

    /// The latencies of one access, or of all commands.
    fn finding(&self, points: &[Point], access: Option<Access>) -> Finding {
        let entrants = || points.iter().filter(|point| may_win(point));
        let lowest = |measure: fn(&Sample) -> Option<Estimate>| {
            let entry = |point| Some((point, measure(&Point::sample(point, None, access))?));
            leaders(entrants().filter_map(entry), false)
        };
        let mean = lowest(|sample| sample.mean_ms());
        let tail = lowest(|sample| sample.percentile_ms(99.9));
        let unbeaten = entrants()
            .filter(|point| !entrants().any(|other| beats_everywhere(other, point, access)));
        let fairness = leaders(
            unbeaten.filter_map(|point| Some((point, Estimate::exact(point.unfairness(access)?)))),
            false,
        );
        let tail_text = |point: &Point, ms: Estimate| {
            let sample = point.sample(None, access);
            let bound = if sample.is_lower_bound(99.9) { "≥" } else { "" };
            let thin = too_few_samples(sample.count(), 99.9);
            format!("{bound}{ms} ms{}", if thin { " (few samples)" } else { "" })
        };
        let settings = points[0].settings().map(|setting| describe([setting]));
        Finding {
            settings: settings.chain(access.map(|access| access.plural().into())).collect(),
            distance: mean.first().and_then(|(point, mean)| {
                let are_writes = point.writes()?.count() == point.sample(None, access).count();
                let floor = point.floor_ms().filter(|&floor| floor > 0.0)?;
                (are_writes && access != Some(Access::Read)).then_some((mean.value / floor, floor))
            }),
            mean: self.best(&mean, |_, ms| format!("{ms} ms")),
            tail: self.best(&tail, tail_text),
            fairness: self.best(&fairness, |_, ratio| format!("{:.2}×", ratio.value)),
            throughput: Some(Best { value: String::new(), names: Vec::new() }),
            unsteady: Vec::new(),
        }
    }

    /// Below a limit, throughput only restates the load and the latency. So there is a winner only
    /// if all the others have reached theirs.
    fn highest_throughput(&self, any: &Point) -> Option<Best> {
        let peaks = (0..self.series.len()).filter_map(|series| self.peak(series, &any.scenario));
        let peaks: Vec<_> = peaks.filter(|peak| may_win(peak.point)).collect();
        let fastest =
            leaders(peaks.iter().map(|peak| (peak.point, peak.point.throughput_ops())), true);
        let growing: Vec<_> = peaks.iter().filter(|peak| !peak.reached).collect();
        let is_decided = match (&growing[..], &fastest[..]) {
            ([], _) => true,
            ([only], [(winner, _)]) => only.point.is(winner) && peaks.len() > 1,
            _ => false,
        };
        if !is_decided {
            let who =
                if growing.len() == peaks.len() { "no protocol" } else { "not every protocol" };
            return Some(Best { value: format!("{who} reached its limit"), names: Vec::new() });
        }
        if let Some(best) = self.too_close_for_the_model(&peaks) {
            return Some(best);
        }
        self.best(&fastest, |point, ops| {
            let bound = if growing.is_empty() { "" } else { "≥" };
            let modelled = if point.marks.contains(&Mark::Modelled) { ", modelled" } else { "" };
            format!("{bound}{} ops/s at its best load{modelled}", whole(ops.value))
        })
    }

    /// A lead within the CPU model's own error makes no winner.
    fn too_close_for_the_model(&self, peaks: &[Peak]) -> Option<Best> {
        let ops = |point: &Point| point.throughput_ops().value;
        let mut points: Vec<_> = peaks.iter().map(|peak| peak.point).collect();
        points.sort_by(|a, b| ops(b).total_cmp(&ops(a)));
        let first = *points.first()?;
        let error = |point: &Point| model_error(point).max(model_error(first));
        points.retain(|point| point.is(first) || ops(first) < ops(point) * (1.0 + error(point)));
        let each: Vec<_> = points.iter().map(|point| whole(ops(point))).collect();
        let name = |point: &&Point| (self.series[point.series].name.clone(), Vec::new());
        (points.len() > 1 && points.iter().any(|point| error(point) > 0.0)).then(|| Best {
            value: format!("too close for the CPU model to tell: {} ops/s", each.join(", ")),
            names: points.iter().map(name).collect(),
        })
    }

    fn best(
        &self,
        leaders: &[(&Point, Estimate)],
        text: impl Fn(&Point, Estimate) -> String,
    ) -> Option<Best> {
        let name = |(point, _): &(&Point, Estimate)| {
            let caveats = point.marks.iter().filter(|mark| {
                matches!(mark, Mark::Bottleneck | Mark::Saturated(_) | Mark::Cycles { .. })
            });
            (self.series[point.series].name.clone(), caveats.map(Mark::text).collect())
        };
        let &(winner, value) = leaders.first()?;
        let value = match leaders {
            [_] => text(winner, value),
            _ if leaders.iter().all(|(_, each)| each.is_within(TIGHT)) => {
                format!("a tie at {}", text(winner, value))
            }
            _ => {
                let each: Vec<_> = leaders.iter().map(|&(point, each)| text(point, each)).collect();
                format!("too few repeats to tell: {}", each.join(", "))
            }
        };
        Some(Best { value, names: leaders.iter().map(name).collect() })
    }
}

/// Where a modelled processor is the limit.
fn model_error(point: &Point) -> f64 {
    let is_limit = point.marks.contains(&Mark::Saturated(Some(Resource::Cpu)));
    let cpu = point.runs.first().and_then(|run| run.spec.cpu.as_ref());
    cpu.filter(|_| is_limit).map_or(0.0, |cpu| cpu.error)
}

/// To be slow at every site alike is no fairness.
fn beats_everywhere(point: &Point, other: &Point, access: Option<Access>) -> bool {
    let (own, others) = (point.region_means_ms(access), other.region_means_ms(access));
    let beats = |(name, ms): &(&str, Estimate)| {
        own.iter()
            .any(|(own_name, own_ms)| own_name == name && own_ms.value * (1.0 + TIE) < ms.value)
    };
    !others.is_empty() && others.iter().all(beats)
}

/// The best entry, then those that are within [`TIE`] of it or whose intervals overlap its own.
pub fn leaders<T>(
    entries: impl Iterator<Item = (T, Estimate)>,
    higher_is_better: bool,
) -> Vec<(T, Estimate)> {
    let mut entries: Vec<_> = entries.collect();
    let sign = if higher_is_better { -1.0 } else { 1.0 };
    entries.sort_by(|a, b| (sign * a.1.value).total_cmp(&(sign * b.1.value)));
    let Some(&(_, best)) = entries.first() else { return entries };
    entries.retain(|(_, other)| {
        (other.value - best.value).abs() <= TIE * best.value
            || other.low() <= best.high() && best.low() <= other.high()
    });
    entries
}
