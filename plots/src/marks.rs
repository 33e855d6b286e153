//! The reasons to read a run's numbers with care.

use smrbench_runtime::result::RunResult;
use smrbench_runtime::result::measurement::{Check, Steadiness};
use smrbench_runtime::spec::{Length, Load};

use crate::caveats;
use crate::format::{duration, trimmed};
use crate::run::{ideal_latency_us, is_modelled, is_open_loop, latency, window_us};
use crate::utilization::{self, Resource};

/// An open loop is saturated when it is served less than this share of what it offers.
const SERVED_SHARE: f64 = 0.95;
/// A resource is saturated from this use on.
const BUSY_PERCENT: f64 = 90.0;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Mark {
    Violated,
    Stalled,
    NotLinearizable {
        checked: bool,
    },
    NothingAnswered,
    /// The others cut a live replica off for good.
    Fenced,
    /// A fault fell in the warm-up, or after the load.
    FaultUnmeasured,
    /// A machine was stopped from outside. Such a run is unsteady too.
    Frozen,
    /// Something other than the protocol limited the run.
    Bottleneck,
    Saturated(Option<Resource>),
    /// A longer run might give another throughput or mean latency.
    Unsteady,
    /// What stands for that in a run of format 1, which has no test of steadiness.
    TooShort,
    Cycles {
        period_us: u64,
    },
    /// The load stopped before the slowest commands had ended.
    CutShort,
    /// A real program left commands without an answer, and no latency counts them.
    Abandoned,
    Modelled,
}

impl Mark {
    pub fn text(&self) -> String {
        match self {
            Self::Violated => "violated".into(),
            Self::Stalled => "stalled".into(),
            Self::NotLinearizable { checked: true } => "not linearizable".into(),
            Self::NotLinearizable { checked: false } => "not linearizable and unchecked".into(),
            Self::NothingAnswered => "nothing was answered".into(),
            Self::Fenced => "a replica was fenced".into(),
            Self::FaultUnmeasured => "a fault was not measured".into(),
            Self::Frozen => "a machine was frozen".into(),
            Self::Bottleneck => "test bed was the bottleneck".into(),
            Self::Saturated(None) => "saturated".into(),
            Self::Saturated(Some(resource)) => format!("saturated ({})", resource.name()),
            Self::Unsteady => "unsteady".into(),
            Self::TooShort => "too short for a steady throughput".into(),
            Self::Cycles { period_us: us @ ..1_000_000 } => {
                format!("cycles every {}", duration(*us))
            }
            Self::Cycles { period_us } => {
                format!("cycles every {} s", trimmed(*period_us as f64 / 1e6, 1))
            }
            Self::CutShort => "the tail is a lower bound".into(),
            Self::Abandoned => "abandoned commands are left out".into(),
            Self::Modelled => "modelled".into(),
        }
    }

    pub fn is_unsteady(&self) -> bool {
        matches!(self, Self::Unsteady | Self::TooShort)
    }
}

pub fn marks(run: &RunResult) -> Vec<Mark> {
    let (measurement, busiest) = (&run.measurement, saturated_resource(run));
    let steadiness = measurement.steadiness.as_ref();
    let ran_through = measurement.check != Check::Stalled;
    // Where the test bed held the load back, falling behind says nothing of the protocol.
    let is_excused = measurement.bottleneck.is_some() && steadiness.is_some();
    // The runs of earlier releases keep the marks that they had. Remarks tell the rest.
    let has_phases = crate::phases::has_stretches(run);
    let period_us = steadiness.and_then(|steadiness| steadiness.cycle_us);
    let has_unanswered = measurement.regions.iter().any(|region| region.unanswered > 0);
    let candidates = [
        (Mark::Violated, measurement.check == Check::Violated),
        (Mark::Stalled, !ran_through),
        (
            Mark::NotLinearizable { checked: run.spec.check },
            run.label.protocol.not_linearizable.is_some(),
        ),
        (Mark::NothingAnswered, has_phases && ran_through && caveats::answered_nothing(run)),
        (Mark::Fenced, caveats::has_lost_a_live_site(run)),
        (Mark::FaultUnmeasured, has_phases && caveats::misses_a_fault(run)),
        (Mark::Frozen, measurement.freeze().is_some()),
        (Mark::Bottleneck, measurement.bottleneck.is_some()),
        (Mark::Saturated(busiest), busiest.is_some() || falls_behind(run) && !is_excused),
        (Mark::Unsteady, ran_through && doubt(run).is_some()),
        (Mark::TooShort, steadiness.is_none() && is_too_short(run)),
        (Mark::Cycles { period_us: period_us.unwrap_or(0) }, period_us.is_some()),
        (Mark::CutShort, ran_through && steadiness.is_some_and(|s| s.cut_short > 0)),
        (Mark::Abandoned, ran_through && run.spec.protocol.binary.is_some() && has_unanswered),
        (Mark::Modelled, is_modelled(&run.spec)),
    ];
    candidates.into_iter().filter_map(|(mark, applies)| applies.then_some(mark)).collect()
}

/// Why a longer run might give other figures. A run of format 1 cannot tell.
pub fn doubt(run: &RunResult) -> Option<&str> {
    let Steadiness { doubt, .. } = run.measurement.steadiness.as_ref()?;
    match doubt {
        _ if run.measurement.check == Check::Stalled => Some("it stalled"),
        _ if run.measurement.freeze().is_some() => Some("its figures include the freeze"),
        Some(doubt) => Some(doubt),
        None => inherits_capacity(run).then_some("the sites ended at different times"),
    }
}

pub fn is_unsteady(run: &RunResult) -> bool {
    marks(run).iter().any(Mark::is_unsteady)
}

fn saturated_resource(run: &RunResult) -> Option<Resource> {
    utilization::busiest(run)
        .filter(|&(_, percent)| percent >= BUSY_PERCENT)
        .map(|(resource, _)| resource)
}

/// With a count of commands, regions that end late inherit the capacity of those that ended early.
fn inherits_capacity(run: &RunResult) -> bool {
    let windows = run.measurement.regions.iter().map(|stats| stats.window_us).filter(|&us| us > 0);
    matches!(run.spec.clients.length, Length::Commands(_))
        && !is_open_loop(&run.spec)
        && saturated_resource(run).is_some()
        && windows.clone().min() < windows.max().map(|us| us / 10 * 9)
}

/// In format 1 closed-loop clients are answered in waves, so a window must hold several, even of
/// the slow commands that clients pile up behind.
fn is_too_short(run: &RunResult) -> bool {
    match run.spec.clients.length {
        _ if is_open_loop(&run.spec) || run.measurement.check >= Check::Stalled => false,
        Length::Timed { duration_us, .. } => {
            let (latency, duration_us) = (latency([run], None), duration_us as f64);
            let spans_under =
                |times: f64, us: Option<f64>| us.is_none_or(|us| duration_us < times * us);
            spans_under(3.0, latency.mean_us())
                || spans_under(2.0, latency.percentile_us(95.0).map(|us| us as f64))
        }
        Length::Commands(_) | Length::Steady { .. } => inherits_capacity(run),
    }
}

/// Whether some region of an open loop is served clearly less than it offers.
fn falls_behind(run: &RunResult) -> bool {
    let Load::Open { commands_a_second } = &run.spec.clients.load else { return false };
    run.measurement.regions.iter().zip(commands_a_second).enumerate().any(|(region, pair)| {
        let (stats, rate) = (pair.0, pair.1 * run.spec.clients.peak_factor());
        // Even an idle system answers about a latency late, and chance moves every count.
        let lag_us = 2 * ideal_latency_us(run, region);
        match run.spec.clients.length {
            Length::Commands(count) => {
                let count = f64::from(count);
                let arrivals_us = (count + 4.0 * count.sqrt()) / rate * 1e6;
                stats.window_us as f64 > arrivals_us / SERVED_SHARE + lag_us as f64
            }
            Length::Timed { .. } | Length::Steady { .. } => {
                let warmup_us = window_us(run).start;
                let in_flight = |us: u64| rate * us as f64 / 1e6;
                let excused =
                    in_flight(lag_us.saturating_sub(warmup_us)) + 4.0 * in_flight(lag_us).sqrt();
                let abandoned = stats.stretches.iter().map(|it| it.abandoned as f64).sum();
                let lost_to_faults: f64 = if run.spec.faults.is_empty() { 0.0 } else { abandoned };
                stats.completed as f64 + lost_to_faults + excused + 1.0
                    < stats.offered as f64 * SERVED_SHARE
            }
        }
    })
}
