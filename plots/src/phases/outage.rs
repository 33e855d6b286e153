//! What a fault did to a site's service, from that site's timeline. A silence or a latency is too
//! long if it is over twice the site's longest before any fault, plus the longest round trip. That
//! allows for a lasting detour to another site or leader. A step's mean is too long as well if it
//! misses the SLO, where that lies clearly above the calm.

use std::ops::Range;

use smrbench_runtime::result::RunResult;
use smrbench_runtime::result::measurement::TimelineBucket;
use smrbench_runtime::result::stretch::Stretch;
use smrbench_runtime::spec::Mode;

use crate::run::{self, Scope};

/// A real machine stalls for some milliseconds with no fault at all.
const LEAST_REAL_SLACK_US: u64 = 50_000;

/// From a fault's start to the next fault, or to the end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Outage {
    /// The time for which commands waited and none was answered.
    pub out_us: u64,
    /// Until latency was high for the last time. `None` if it still was at the end.
    pub recovery_us: Option<u64>,
}

/// For each incident that began, at the site where it was worst.
pub fn outages(run: &RunResult, scope: Scope) -> Vec<Option<Outage>> {
    let (incidents, loads) = (run.spec.incidents(), run::loads(&run.spec.clients.load));
    let is_wanted = |region: &usize| loads[*region] > 0.0 && scope.is_none_or(|it| it == *region);
    let regions = (0..loads.len()).filter(is_wanted).filter(|_| !incidents.is_empty());
    let sites: Vec<Service> = regions.map(|region| Service::of(run, region)).collect();
    let outage = |during_us: &Range<u64>| {
        let starts_us = incidents.iter().map(|other| other.during_us.start);
        let next_us = starts_us.filter(|&us| us >= during_us.end).fold(run::end_us(run), u64::min);
        let span_us = Some(during_us.start..next_us).filter(|span_us| !span_us.is_empty())?;
        sites.iter().map(|service| service.within(&span_us)).reduce(Outage::worst)
    };
    incidents.iter().map(|incident| outage(&incident.during_us)).collect()
}

/// Of all the faults of a run, unless service did not come back after one.
pub fn longest_recovery_us(run: &RunResult, scope: Scope) -> Option<u64> {
    outages(run, scope).into_iter().flatten().reduce(Outage::worst)?.recovery_us
}

impl Outage {
    fn worst(self, other: Self) -> Self {
        Self {
            out_us: self.out_us.max(other.out_us),
            recovery_us: self.recovery_us.zip(other.recovery_us).map(|(a, b)| a.max(b)),
        }
    }
}

/// A step of a timeline that has answers. They all count as having come at its end.
struct Step {
    end_us: u64,
    mean_us: u64,
    max_us: u64,
    /// For how long commands had waited with no answer.
    silence_us: u64,
}

fn steps(timeline: &[TimelineBucket], step_us: u64) -> Vec<Step> {
    let ends_us = (1..).map(|steps| steps * step_us);
    let answering = timeline.iter().zip(ends_us).filter(|(bucket, _)| bucket.commands > 0);
    let mut last_us = 0;
    let step = |(bucket, end_us): (&TimelineBucket, u64)| Step {
        end_us,
        mean_us: bucket.sum_us / bucket.commands,
        max_us: bucket.max_us,
        silence_us: bucket.max_us.min(end_us - std::mem::replace(&mut last_us, end_us)),
    };
    answering.map(step).collect()
}

/// When one site's service was worse than before any fault.
struct Service {
    /// They do not overlap.
    silences_us: Vec<Range<u64>>,
    /// The wait of the slowest command of each step whose latency was high, and each silence.
    delays_us: Vec<Range<u64>>,
    /// A command that has waited no longer than this is not yet delayed.
    limit_us: u64,
}

impl Service {
    fn of(run: &RunResult, region: usize) -> Self {
        let (stats, step_us) =
            (&run.measurement.regions[region], run.spec.clients.timeline_step_us());
        let (steps, slack_us) = (steps(&stats.timeline, step_us), slack_us(run));
        let ideal_us = run::ideal_latency_us(run, region);
        let highest_us = |value: fn(&Step) -> u64, least_us: u64| {
            calm(run, &steps).iter().map(value).max().unwrap_or(ideal_us).max(least_us)
        };
        let limit_us = |calm_us: u64| calm_us.saturating_mul(2).saturating_add(slack_us);
        let silence_limit_us = limit_us(highest_us(|it| it.silence_us, 0));
        let calm_mean_us = highest_us(|it| it.mean_us, ideal_us);
        let slo_us = run.label.experiment.slo_us.unwrap_or(u64::MAX);
        let mean_limit_us =
            limit_us(calm_mean_us).min(slo_us.max(calm_mean_us.saturating_add(calm_mean_us / 2)));
        let limit_us = limit_us(highest_us(|it| it.max_us, ideal_us));

        let last = |step: &Step, us: u64| step.end_us.saturating_sub(us)..step.end_us;
        let is_silent = |step: &&Step| step.silence_us > silence_limit_us.max(step_us);
        let mut silences_us: Vec<_> =
            steps.iter().filter(is_silent).map(|step| last(step, step.silence_us)).collect();
        let last_answer_us = steps.last().map_or(0, |step| step.end_us);
        silences_us.extend((stats.unanswered > 0).then_some(last_answer_us..u64::MAX));

        // One slow command is only the tail, unless it was out as a fault began or ended.
        let edges_us = run.spec.faults.iter().flat_map(|fault| [Some(fault.at_us), fault.until_us]);
        let is_caught = |step: &Step| {
            let waited_us = last(step, step.max_us.saturating_add(step_us));
            edges_us.clone().flatten().any(|us| waited_us.contains(&us))
        };
        let is_high =
            |it: &&Step| it.mean_us > mean_limit_us || it.max_us > limit_us && is_caught(it);
        let delays_us = steps.iter().filter(is_high).map(|step| last(step, step.max_us));
        // A command that was never answered is in no step.
        let abandoned_us = stats.stretches.iter().filter_map(|it| it.last_abandoned_us.clone());
        let is_unserved =
            |it: &&Stretch| it.offered > it.latency.count().saturating_add(it.abandoned);
        let unserved_us =
            stats.stretches.iter().find(is_unserved).map(|it| it.span_us.end..u64::MAX);
        let delays_us = delays_us.chain(abandoned_us).chain(unserved_us);
        Self { delays_us: delays_us.chain(silences_us.clone()).collect(), silences_us, limit_us }
    }

    /// What was only in flight at the end of `span_us` is delayed by the next fault.
    fn within(&self, span_us: &Range<u64>) -> Outage {
        let is_before_end = |us: u64| us.saturating_add(self.limit_us) < span_us.end;
        let is_own = |own: &&Range<u64>| is_before_end(own.start) && own.end > span_us.start;
        let overlap_us =
            |us: &Range<u64>| us.end.min(span_us.end).saturating_sub(us.start.max(span_us.start));
        Outage {
            out_us: self.silences_us.iter().filter(is_own).map(overlap_us).sum(),
            recovery_us: match self.delays_us.iter().filter(is_own).map(|us| us.end).max() {
                None => Some(0),
                Some(back_us) => is_before_end(back_us).then(|| back_us - span_us.start),
            },
        }
    }
}

/// Those before the first fault, without the warm-up if that leaves any.
fn calm<'a>(run: &RunResult, steps: &'a [Step]) -> &'a [Step] {
    let ended_by = |us: u64| steps.partition_point(|step| step.end_us <= us);
    let first_us = run.spec.faults.iter().map(|fault| fault.at_us).min().unwrap_or(0);
    let calm = &steps[..ended_by(first_us)];
    let measured = calm.get(ended_by(run.spec.clients.length.warmup_us())..);
    measured.filter(|steps| !steps.is_empty()).unwrap_or(calm)
}

fn slack_us(run: &RunResult) -> u64 {
    let topology = &run.spec.topology;
    let regions = || 0..topology.regions.len();
    let round_trips_us =
        regions().flat_map(|a| regions().map(move |b| topology.round_trip_us(a, b)));
    round_trips_us.fold(if run.spec.mode == Mode::Sim { 0 } else { LEAST_REAL_SLACK_US }, u64::max)
}
