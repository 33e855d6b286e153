//! The spans of a run that are measured apart.

use std::ops::Range;

use super::RunSpec;

/// So many suspicion timeouts let every protocol notice a change and settle after it.
const SETTLING_TIMEOUTS: u64 = 5;

/// A named span of the measured time. Phases may overlap.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Phase {
    /// The number of the [`Incident`] that it lies before, in or after, from 1. A phase of the
    /// load has none.
    pub fault: Option<usize>,
    pub name: String,
    pub span_us: Range<u64>,
}

/// The faults that begin and end together, which results count as one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Incident {
    /// Their places in [`RunSpec::faults`].
    pub faults: Vec<usize>,
    /// A crash for good counts as lasting while the others get over it.
    pub during_us: Range<u64>,
}

impl Incident {
    pub const PHASES: [&str; 3] = ["before", "during", "after"];
}

impl RunSpec {
    /// All that clients record apart, cut to the time that may be measured. None is empty.
    pub fn phases(&self) -> Vec<Phase> {
        let (start_us, end_us) = (self.clients.length.warmup_us(), self.clients.length.end_us());
        let cut = |phase: Phase| {
            let span_us = phase.span_us.start.max(start_us)..phase.span_us.end.min(end_us);
            (!span_us.is_empty()).then_some(Phase { span_us, ..phase })
        };
        let of_load = self.clients.timed_rate_spans().map(|(start_us, span)| Phase {
            fault: None,
            name: span.name.clone(),
            span_us: start_us..span.end_us,
        });
        self.fault_phases().into_iter().chain(of_load).filter_map(cut).collect()
    }

    /// Before and after a fault reach to where another begins or ends.
    fn fault_phases(&self) -> Vec<Phase> {
        let (incidents, mut phases) = (self.incidents(), Vec::new());
        for (number, incident) in (1..).zip(&incidents) {
            let Range { start, end } = incident.during_us;
            let others = incidents.iter().filter(|other| other.faults[0] != incident.faults[0]);
            let edges_us = others.flat_map(|other| [other.during_us.start, other.during_us.end]);
            let from_us = edges_us.clone().filter(|&us| us <= start).max().unwrap_or(0);
            let to_us = edges_us.filter(|&us| us >= end).min().unwrap_or(u64::MAX);
            let spans_us =
                Incident::PHASES.into_iter().zip([from_us..start, start..end, end..to_us]);
            phases.extend(spans_us.map(|(name, span_us)| Phase {
                fault: Some(number),
                name: name.into(),
                span_us,
            }));
        }
        phases
    }

    /// In the order of [`Self::faults`].
    pub fn incidents(&self) -> Vec<Incident> {
        let mut incidents: Vec<Incident> = Vec::new();
        for (place, fault) in self.faults.iter().enumerate() {
            let is_alike =
                |it: &&mut Incident| self.faults[it.faults[0]].span_us() == fault.span_us();
            match incidents.iter_mut().find(is_alike) {
                Some(incident) => incident.faults.push(place),
                None => {
                    let end_us = fault.until_us.unwrap_or_else(|| self.got_over_us(fault.at_us));
                    incidents
                        .push(Incident { faults: vec![place], during_us: fault.at_us..end_us });
                }
            }
        }
        incidents
    }

    /// At most halfway to what comes next, so that there is a phase after the crash.
    fn got_over_us(&self, crash_us: u64) -> u64 {
        let later_us = self.faults.iter().map(|fault| fault.at_us).filter(|&us| us > crash_us);
        let next_us = later_us.fold(self.clients.length.end_us(), u64::min);
        crash_us + self.settling_us().min(next_us.saturating_sub(crash_us) / 2)
    }

    /// How long after a fault begins or ends the run is not expected to be steady.
    pub fn settling_us(&self) -> u64 {
        self.timeouts.suspect_after_us.saturating_mul(SETTLING_TIMEOUTS)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::spec::{Fault, FaultKind, Length};

    /// With times in units of a suspicion timeout, measured from 10 to 100.
    fn phases(faults: Vec<Fault>) -> Vec<String> {
        let mut spec = RunSpec { faults, ..RunSpec::new("any", 1) };
        spec.timeouts.suspect_after_us = 1;
        spec.clients.length = Length::Timed { warmup_us: 10, duration_us: 90 };
        let text = |it: Phase| format!("{} {} {:?}", it.name, it.fault.unwrap(), it.span_us);
        spec.phases().into_iter().map(text).collect()
    }

    #[test]
    fn the_calm_between_two_faults_is_after_one_and_before_the_other() {
        let together = [1, 2].map(|site| FaultKind::crash(site).at(50));
        let faults = [&[FaultKind::pause(0).during(20..30)][..], &together].concat();
        let first = ["before 1 10..20", "during 1 20..30", "after 1 30..50"];
        let second = ["before 2 30..50", "during 2 50..55", "after 2 55..100"];
        assert_eq!(phases(faults), [first, second].concat());
    }

    #[test]
    fn phases_stay_within_the_window_and_a_late_crash_still_has_one_after_it() {
        let faults = vec![FaultKind::pause(0).during(2..15), FaultKind::crash(0).at(96)];
        let first = ["during 1 10..15", "after 1 15..96"];
        let second = ["before 2 15..96", "during 2 96..98", "after 2 98..100"];
        assert_eq!(phases(faults), [&first[..], &second].concat());
        assert_eq!(phases(vec![FaultKind::pause(0).during(5..200)]), ["during 1 10..100"]);
    }
}
