//! What clients saw in each phase of a run, and what each fault cost them.

mod csv;
mod findings;
mod load;
mod outage;
mod table;

use std::ops::Range;

use smrbench_runtime::result::RunResult;
use smrbench_runtime::result::histogram::Histogram;
use smrbench_runtime::result::stretch::Stretch;
use smrbench_runtime::spec::Phase;

use crate::run::{self, Scope};
pub use csv::phases_csv;
pub use findings::Ranking;
pub use outage::{longest_recovery_us, outages};

/// The commands of one phase, in one run or over its repeats.
#[derive(Clone, Default)]
pub struct Served {
    /// Summed over the repeats.
    length_us: u64,
    /// Those that were answered.
    pub commands: u64,
    sum_us: f64,
    /// The answers that came in the phase, whenever their commands were due.
    answers: u64,
    /// With how many were due. `None` where only a timeline was stored.
    latency: Option<(Histogram, u64)>,
}

impl Served {
    /// With the part of the phase that the run reached, unless there is none.
    pub fn of(run: &RunResult, scope: Scope, phase: &Phase) -> Option<(Range<u64>, Self)> {
        match has_stretches(run) {
            true => Self::by_start(run, scope, &phase.span_us),
            false => Self::by_answer(run, scope, &phase.span_us),
        }
    }

    fn by_start(run: &RunResult, scope: Scope, span_us: &Range<u64>) -> Option<(Range<u64>, Self)> {
        let within = |scope| {
            let all = run::regions(run, scope).iter().flat_map(|stats| &stats.stretches);
            all.filter(|it: &&Stretch| span_us.contains(&it.span_us.start))
        };
        let end_us = within(None).map(|stretch| stretch.span_us.end).max()?;
        let (mut latency, mut offered, mut answers) = (Histogram::default(), 0, 0);
        for stretch in within(scope) {
            latency.merge(&Histogram::from(&stretch.latency));
            offered = stretch.offered.saturating_add(offered);
            answers = stretch.answers.saturating_add(answers);
        }
        let served = Self {
            length_us: end_us.saturating_sub(span_us.start),
            commands: latency.count(),
            sum_us: latency.mean_us().unwrap_or(0.0) * latency.count() as f64,
            answers,
            latency: Some((latency, offered)),
        };
        Some((span_us.start..end_us, served))
    }

    /// From the steps of the timeline that lie mostly in the phase.
    fn by_answer(
        run: &RunResult,
        scope: Scope,
        span_us: &Range<u64>,
    ) -> Option<(Range<u64>, Self)> {
        let step_us = run.spec.clients.timeline_step_us();
        let nearest_step = |us: u64| us.min(run::end_us(run)).saturating_add(step_us / 2) / step_us;
        let (first, end) = (nearest_step(span_us.start), nearest_step(span_us.end));
        let steps = end.checked_sub(first).filter(|&steps| steps > 0)?;
        let mut served = Self { length_us: steps * step_us, ..Self::default() };
        for stats in run::regions(run, scope) {
            for step in stats.timeline.iter().skip(first as usize).take(steps as usize) {
                served.commands = served.commands.saturating_add(step.commands);
                served.sum_us += step.sum_us as f64;
            }
        }
        Some((first * step_us..end * step_us, Self { answers: served.commands, ..served }))
    }

    /// Over all regions, of the phases of `run` that are `chosen`. They must not overlap.
    pub fn over(run: &RunResult, chosen: impl Fn(&Phase) -> bool) -> Option<Self> {
        let phases = run.spec.phases().into_iter().filter(chosen);
        phases.filter_map(|phase| Some(Self::of(run, None, &phase)?.1)).reduce(Self::merge)
    }

    pub fn merge(self, other: Self) -> Self {
        let merge = |((mut all, offered), (more, more_offered)): ((Histogram, u64), (_, u64))| {
            all.merge(&more);
            (all, offered.saturating_add(more_offered))
        };
        Self {
            length_us: self.length_us.saturating_add(other.length_us),
            commands: self.commands.saturating_add(other.commands),
            sum_us: self.sum_us + other.sum_us,
            answers: self.answers.saturating_add(other.answers),
            latency: self.latency.zip(other.latency).map(merge),
        }
    }

    /// Whether its commands are those that were due in the phase, and not those answered in it.
    pub fn is_by_start(&self) -> bool {
        self.latency.is_some()
    }

    pub fn throughput_ops(&self) -> f64 {
        self.commands as f64 * 1e6 / self.length_us.max(1) as f64
    }

    /// An open loop's commands are due whether or not they are served, so this tells more of it.
    pub fn answers_ops(&self) -> f64 {
        self.answers as f64 * 1e6 / self.length_us.max(1) as f64
    }

    pub fn offered_ops(&self) -> Option<f64> {
        self.latency.as_ref().map(|(_, due)| *due as f64 * 1e6 / self.length_us.max(1) as f64)
    }

    pub fn mean_ms(&self) -> Option<f64> {
        (self.commands > 0).then(|| self.sum_us / self.commands as f64 / 1e3)
    }

    pub fn percentile_ms(&self, percent: f64) -> Option<f64> {
        Some(self.latency.as_ref()?.0.percentile_us(percent)? as f64 / 1e3)
    }

    pub fn unanswered(&self) -> Option<u64> {
        self.latency.as_ref().map(|(_, offered)| offered.saturating_sub(self.commands))
    }

    pub fn within_percent(&self, slo_us: Option<u64>) -> Option<f64> {
        let (latency, offered) = self.latency.as_ref()?;
        within_percent(latency, *offered, slo_us)
    }
}

/// Of the `offered` commands, so that one that is never answered misses the SLO.
pub fn within_percent(latency: &Histogram, offered: u64, slo_us: Option<u64>) -> Option<f64> {
    let (within, due) = (latency.within(slo_us?), offered.max(latency.count()));
    (due > 0).then(|| 100.0 * within as f64 / due as f64)
}

/// Earlier releases recorded no phases, and counted no changes of leader.
pub fn has_stretches(run: &RunResult) -> bool {
    run.measurement.regions.iter().any(|stats| !stats.stretches.is_empty())
}
