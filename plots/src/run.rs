//! What can be told from one run.

use std::ops::Range;

use smrbench_runtime::replica::LEADER_CHANGES;
use smrbench_runtime::result::RunResult;
use smrbench_runtime::result::access::Access;
use smrbench_runtime::result::histogram::Histogram;
use smrbench_runtime::result::measurement::{
    RegionStats, Steadiness, TailInterval, TimelineBucket,
};
use smrbench_runtime::spec::{Length, Load, Mode, RunSpec};

use crate::statistics::{Estimate, WIDE};

/// Throughput has stopped growing when twice the load adds less than this share.
const SATURATED_GROWTH: f64 = 0.05;

/// One region's index, or `None` for all regions together.
pub type Scope = Option<usize>;

/// Some of a run's commands. Without an `access`, reads and writes alike.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Subset {
    pub region: Scope,
    pub access: Option<Access>,
}

impl Subset {
    pub const ALL: Self = Self { region: None, access: None };
}

pub fn regions(run: &RunResult, scope: Scope) -> &[RegionStats] {
    let all = &run.measurement.regions[..];
    scope.map_or(all, |region| all.get(region..=region).unwrap_or_default())
}

pub fn latency<'a>(runs: impl IntoIterator<Item = &'a RunResult>, scope: Scope) -> Histogram {
    latency_of(runs, scope, None)
}

/// Of one access, or of both. It is empty where the runs cannot tell.
pub fn latency_of<'a>(
    runs: impl IntoIterator<Item = &'a RunResult>,
    scope: Scope,
    access: Option<Access>,
) -> Histogram {
    let mut merged = Histogram::default();
    let regions = runs.into_iter().flat_map(|run| regions(run, scope));
    regions.filter_map(|stats| stats.latency_of(access)).for_each(|own| merged.merge(own));
    merged
}

/// Whether the run is known to have measured such a command.
pub fn has(run: &RunResult, access: Access) -> bool {
    let mut own = regions(run, None).iter().filter_map(|stats| stats.latency_of(Some(access)));
    own.any(|latency| latency.count() > 0)
}

pub fn has_both_accesses(run: &RunResult) -> bool {
    Access::BOTH.into_iter().all(|access| has(run, access))
}

pub fn throughput_ops(run: &RunResult, scope: Scope) -> f64 {
    regions(run, scope).iter().map(RegionStats::throughput_ops).sum()
}

/// The clients or the arrival rate of each region.
pub fn loads(load: &Load) -> Vec<f64> {
    match load {
        Load::Closed { clients } => clients.iter().map(|&count| count.into()).collect(),
        Load::Open { commands_a_second } => commands_a_second.clone(),
    }
}

/// A region's load, or the mean over the regions that have any.
pub fn load(spec: &RunSpec, scope: Scope) -> f64 {
    let loads = loads(&spec.clients.load);
    let loaded = loads.iter().filter(|&&load| load > 0.0).count().max(1);
    scope.map_or(loads.iter().sum::<f64>() / loaded as f64, |region| loads[region])
}

/// From a lighter load to a heavier one, each given with its throughput.
pub fn has_stopped_growing((load, ops): (f64, f64), (next_load, next_ops): (f64, f64)) -> bool {
    next_ops < ops * (1.0 + SATURATED_GROWTH).powf((next_load / load).log2())
}

pub fn is_open_loop(spec: &RunSpec) -> bool {
    matches!(spec.clients.load, Load::Open { .. })
}

/// The arrivals a second of an open loop.
pub fn offered_ops(run: &RunResult, scope: Scope) -> Option<f64> {
    is_open_loop(&run.spec).then(|| match run.spec.clients.length {
        Length::Commands(_) => {
            let rates = loads(&run.spec.clients.load);
            scope.map_or(rates.iter().sum(), |region| rates[region])
        }
        Length::Timed { .. } | Length::Steady { .. } => {
            let offered: f64 = regions(run, scope).iter().map(|stats| stats.offered as f64).sum();
            offered * 1e6 / run.measurement.regions[0].window_us.max(1) as f64
        }
    })
}

/// Of the commands that the replicas at a site, or all replicas, coordinated.
pub fn fast_path_percent<'a>(
    runs: impl IntoIterator<Item = &'a RunResult>,
    scope: Scope,
) -> Option<f64> {
    let (mut fast, mut slow) = (0.0, 0.0);
    for replica in runs.into_iter().flat_map(|run| &run.measurement.replicas) {
        if scope.is_none_or(|site| site == usize::from(replica.id.site)) {
            fast += replica.fast_path as f64;
            slow += replica.slow_path as f64;
        }
    }
    (fast + slow > 0.0).then(|| 100.0 * fast / (fast + slow))
}

pub fn longest_gap_ms(run: &RunResult, scope: Scope) -> f64 {
    regions(run, scope).iter().map(|stats| stats.longest_gap_us).max().unwrap_or(0) as f64 / 1e3
}

/// The latency of this protocol for `region` without conflicts, faults or queues.
pub fn ideal_latency_us(run: &RunResult, region: usize) -> u64 {
    run.spec.ideal_latency_with_us(region, run.label.protocol.quorum)
}

/// Whether the simulator's models, and no real machine, set the limits of throughput.
pub fn is_modelled(spec: &RunSpec) -> bool {
    spec.mode == Mode::Sim && (spec.cpu.is_some() || spec.topology.bandwidth_mbit.is_some())
}

/// The measured time since the start of the load, which with a count of commands may have no end.
pub fn window_us(run: &RunResult) -> Range<u64> {
    let (length, found) = (run.spec.clients.length, run.measurement.steadiness.as_ref());
    found.map_or(length.warmup_us()..length.end_us(), |found| found.window_us.clone())
}

/// From the start of the load to the last answer.
pub fn answering_us(run: &RunResult) -> u64 {
    let steps = run.measurement.regions.iter().map(|stats| stats.timeline.len()).max();
    steps.unwrap_or(0) as u64 * run.spec.clients.timeline_step_us()
}

/// The end of [`window_us`], or the last answer where that has none.
pub fn end_us(run: &RunResult) -> u64 {
    match window_us(run).end {
        u64::MAX => answering_us(run),
        end_us => end_us,
    }
}

/// The most that a replica which lived to the end has seen, in a run with faults that counted them.
pub fn leader_changes(run: &RunResult) -> Option<u64> {
    let counts = run.measurement.replicas.iter().filter_map(|it| it.counters.get(LEADER_CHANGES));
    let has_counted = !run.spec.faults.is_empty() && crate::phases::has_stretches(run);
    counts.copied().max().or(has_counted.then_some(0))
}

/// Of the commands that were due in the window.
pub fn within_slo_percent(run: &RunResult, scope: Scope) -> Option<f64> {
    let slo_us = run.label.experiment.slo_us?;
    let offered =
        regions(run, scope).iter().map(|stats| stats.offered).fold(0, u64::saturating_add);
    crate::phases::within_percent(&latency([run], scope), offered, Some(slo_us))
}

/// What holds the intervals that the run found within itself. One that cycles has none: its periods
/// are alike, but another seed may settle on another period.
pub fn intervals(run: &RunResult) -> Option<&Steadiness> {
    run.measurement.steadiness.as_ref().filter(|found| found.cycle_us.is_none())
}

/// With a count of commands: the mean throughput from when every region has had an answer until
/// the first has had its last. The Tempo paper measures so, steady or not.
pub fn all_active_ops(run: &RunResult, scope: Scope) -> Option<f64> {
    let Length::Commands(_) = run.spec.clients.length else { return None };
    let answered = |stats: &RegionStats| {
        let is_busy = |bucket: &TimelineBucket| bucket.commands > 0;
        stats.timeline.iter().position(is_busy).zip(stats.timeline.iter().rposition(is_busy))
    };
    let spans = || regions(run, None).iter().filter_map(answered);
    // The first and the last step are busy only in part.
    let steps = spans().map(|(first, _)| first + 1).max()?..spans().map(|(_, last)| last).min()?;
    let buckets = regions(run, scope).iter().filter_map(|stats| stats.timeline.get(steps.clone()));
    let commands: u64 = buckets.flatten().map(|bucket| bucket.commands).sum();
    let span_us = steps.len() as u64 * run.spec.clients.timeline_step_us();
    (span_us > 0).then(|| commands as f64 * 1e6 / span_us as f64)
}

/// The margin of the mean of these commands, and the intervals of their percentiles.
pub fn latency_intervals(
    run: &RunResult,
    subset: Subset,
) -> Option<(Option<f64>, &[TailInterval])> {
    let found = intervals(run)?;
    let subset = Subset { access: subset.access.filter(|_| has_both_accesses(run)), ..subset };
    if subset == Subset::ALL {
        return Some((found.latency_margin, &found.tails));
    }
    let mut subsets = found.subsets.iter();
    let own = subsets.find(|own| (own.region, own.access) == (subset.region, subset.access))?;
    Some((own.latency_margin, &own.tails))
}

/// The ends of the interval that the run found for a percentile, in ms.
pub fn tail_interval_ms(
    run: &RunResult,
    subset: Subset,
    percent: f64,
) -> Option<(f64, Option<f64>)> {
    let (_, tails) = latency_intervals(run, subset)?;
    let tail = tails.iter().find(|tail| tail.percent == percent)?;
    Some((tail.low_us as f64 / 1e3, tail.high_us.map(|us| us as f64 / 1e3)))
}

/// Whether a longer run might put that percentile, which is `ms`, clearly elsewhere.
pub fn is_tail_uncertain(run: &RunResult, subset: Subset, percent: f64, ms: f64) -> bool {
    let cycles = run.measurement.steadiness.is_some() && intervals(run).is_none();
    (cycles && percent >= 99.0)
        || tail_interval_ms(run, subset, percent).is_some_and(|(low, high)| {
            high.is_none_or(|high| {
                !Estimate::exact(ms).or_between(Some((low, high))).is_within(WIDE)
            })
        })
}
