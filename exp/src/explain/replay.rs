//! Runs a stored simulation again, and follows commands through it.

use std::collections::HashMap;

use anyhow::Result;
use smrbench_plots::format::{number, trimmed};
use smrbench_plots::wording;
use smrbench_runtime::RequestId;
use smrbench_runtime::result::access::Access;
use smrbench_runtime::result::explanation::{CriticalPath, Diagram, Explanation, Split};
use smrbench_runtime::result::histogram::Histogram;
use smrbench_runtime::result::measurement::{Measurement, RegionStats};
use smrbench_runtime::result::{FORMAT_VERSION, RunResult};
use smrbench_runtime::spec::{Length, Mode, RunSpec};
use smrbench_testbed::explain::{Answered, Visitor};
use smrbench_testbed::{Progress, Registered};

use crate::error::BadInput;
use crate::experiment::{bounds, protocol, size};
use crate::run::memory::Limit;

/// About so many commands of the median and of the tail are followed for a [`Split`].
const SAMPLES: u64 = 20_000;

pub struct Followed {
    pub path: CriticalPath,
    pub diagram: Diagram,
    pub access: Access,
}

pub struct Replay<'a> {
    stored: &'a RunResult,
    protocol: &'a Registered,
    spec: RunSpec,
    /// What it must give again.
    expected: Measurement,
    /// The commands among which percentiles are taken, if not all, and their latencies.
    only: Option<Access>,
    latency: Histogram,
}

/// The command so far whose latency is nearest to a percentile's.
struct Nearest {
    percent: f64,
    wanted_us: u64,
    best: Option<(u64, Followed)>,
}

impl<'a> Replay<'a> {
    /// A real run is first simulated, and that simulation is replayed.
    pub fn of(
        stored: &'a RunResult,
        protocols: &'a [Registered],
        memory: &Limit,
    ) -> Result<Self, BadInput> {
        let run = &stored.label.run;
        let name = std::slice::from_ref(&stored.spec.protocol.name);
        let protocol = protocol::select(name, protocols)
            .map_err(|cause| BadInput(format!("{run} needs the program that made it: {cause}")))?
            [0];
        if stored.format_version < FORMAT_VERSION {
            return Err(BadInput(format!(
                "{run} cannot be replayed: an earlier release made it, whose clients ran in \
                 another way. Run the experiment again, and explain that"
            )));
        }
        // Neither changes what happens.
        let mut spec =
            RunSpec { mode: Mode::Sim, check: false, history: false, ..stored.spec.clone() };
        // Earlier releases did not store them.
        spec.imply_options(&protocol.description);
        let quorum = bounds::check(&spec, protocol)
            .map_err(|cause| BadInput(format!("{run} cannot be simulated: {cause}")))?;
        memory.admit(run, &size::memory(&spec, quorum))?;
        let expected = match stored.spec.mode {
            Mode::Sim => stored.measurement.clone(),
            _ => protocol.simulate(&spec, &Progress::default()).measurement,
        };
        let latency = latency_of(&expected, None);
        Ok(Self { stored, protocol, spec, expected, only: None, latency })
    }

    /// Takes percentiles among reads alone, or writes alone.
    pub fn only(mut self, access: Access) -> Result<Self, BadInput> {
        if self.expected.regions.iter().any(|region| region.by_access.is_none()) {
            self.expected = self.run(&mut |_| {})?;
        }
        Ok(Self { only: Some(access), latency: latency_of(&self.expected, Some(access)), ..self })
    }

    fn run(&self, visit: Visitor) -> Result<Measurement, BadInput> {
        let again = self.protocol.replay(&self.spec, &Progress::default(), visit).measurement;
        // What every release has stored.
        let is_same = |(a, b): (&RegionStats, &RegionStats)| {
            a.latency == b.latency && a.timeline == b.timeline && a.waited_us == b.waited_us
        };
        if again.regions.iter().zip(&self.expected.regions).all(is_same) {
            return Ok(again);
        }
        Err(BadInput(format!(
            "the replay of {} does not give the stored result again, so the protocol or smrbench \
             has changed since, or the protocol is not deterministic. Run the experiment with \
             --fresh, or explain it with the build that made it",
            self.stored.label.run
        )))
    }

    pub fn follow(&self, ids: &[RequestId]) -> Result<Vec<Followed>, BadInput> {
        let mut found: HashMap<RequestId, Option<Followed>> =
            ids.iter().map(|&id| (id, None)).collect();
        self.run(&mut |answered| {
            if let Some(place) = found.get_mut(&answered.answer.id) {
                *place = Some(self.followed(answered, None));
            }
        })?;
        let missing = |id| {
            BadInput(format!(
                "{} has no answered command {id}; with `history = true`, history.jsonl lists them",
                self.stored.label.run
            ))
        };
        ids.iter().filter_map(|id| Some(found.remove(id)?.ok_or_else(|| missing(id)))).collect()
    }

    pub fn follow_percentile(&self, percent: f64) -> Result<Followed, BadInput> {
        let mut nearest = self.nearest(percent);
        self.run(&mut |answered| self.consider(answered, &mut nearest))?;
        self.found(nearest)
    }

    /// What a report shows of the run.
    pub fn explanation(&self) -> Result<Explanation, BadInput> {
        let mut nearest = self.nearest(99.9);
        // A percentile is the top of its bucket, which is a thousandth wide.
        let at_us = |percent| self.latency.percentile_us(percent).unwrap_or(0);
        let mut groups = [(45.0, 55.0), (99.0, 100.0)].map(|(low, high)| {
            let members = (self.latency.count() as f64 * (high - low) / 100.0) as u64;
            (
                at_us(low) - at_us(low) / 1_000..=at_us(high),
                members / SAMPLES + 1,
                0,
                Split::default(),
            )
        });
        self.run(&mut |answered| {
            self.consider(answered, &mut nearest);
            let Some(latency_us) = self.measured_us(answered) else { return };
            for (_, every, seen, split) in groups.iter_mut().filter(|g| g.0.contains(&latency_us)) {
                if *seen % *every == 0 {
                    split.add(&answered.critical_path().steps);
                }
                *seen += 1;
            }
        })?;
        let (Followed { path, diagram, .. }, [median, slowest]) =
            (self.found(nearest)?, groups.map(|g| g.3));
        Ok(Explanation { median, slowest, example: path, diagram })
    }

    /// Its latency, if that counts in the run's figures.
    fn measured_us(&self, Answered { answer, .. }: &Answered) -> Option<u64> {
        let window = self.expected.steadiness.as_ref().map(|steadiness| &steadiness.window_us);
        let counts = matches!(self.spec.clients.length, Length::Commands(_))
            || window.is_none_or(|window_us| window_us.contains(&answer.due_us));
        (counts && self.only.is_none_or(|only| only == answer.access))
            .then(|| answer.end_us - answer.due_us)
    }

    fn nearest(&self, percent: f64) -> Nearest {
        Nearest { percent, wanted_us: self.latency.percentile_us(percent).unwrap_or(0), best: None }
    }

    fn consider(&self, answered: &Answered, nearest: &mut Nearest) {
        let Some(latency_us) = self.measured_us(answered) else { return };
        let off_us = latency_us.abs_diff(nearest.wanted_us);
        if off_us < nearest.best.as_ref().map_or(nearest.wanted_us / 100 + 2, |best| best.0) {
            nearest.best = Some((off_us, self.followed(answered, Some(nearest.percent))));
        }
    }

    fn found(&self, nearest: Nearest) -> Result<Followed, BadInput> {
        let noun = self.only.map_or("command", Access::name);
        let none = || BadInput(format!("{} measured no {noun}", self.stored.label.run));
        nearest.best.map(|(_, followed)| followed).ok_or_else(none)
    }

    fn followed(&self, answered: &Answered, percent: Option<f64>) -> Followed {
        let (path, answer) = (answered.critical_path(), answered.answer);
        let origin = if self.stored.spec.mode == Mode::Sim { "" } else { "SIMULATED " };
        let among = self.only.map_or(String::new(), |only| format!(" of {}", only.plural()));
        let place = percent.map(|percent| format!(", at p{}{among}", trimmed(percent, 4)));
        let place = place.unwrap_or_default();
        let read = if answer.access == Access::Read { ", a read," } else { "" };
        let pooled = match answer.start_us - answer.due_us {
            0 => String::new(),
            us => format!(", after {} ms for a free client", number(us as f64 / 1e3)),
        };
        let title = format!(
            "{origin}{}: command {}{read} took {} ms{pooled}{place}",
            wording::protocol(&self.stored.label.protocol, &self.spec),
            path.command,
            number((path.end_us - path.start_us) as f64 / 1e3),
        );
        let note = "Simulated. Orange: the critical path. Black: the command's other messages. \
                    Grey: those that ended a wait.";
        let diagram = Diagram { title, note: note.into(), ..answered.diagram() };
        Followed { path, diagram, access: answer.access }
    }
}

fn latency_of(measurement: &Measurement, access: Option<Access>) -> Histogram {
    let mut latency = Histogram::default();
    let regions = measurement.regions.iter().filter_map(|region| region.latency_of(access));
    regions.for_each(|own| latency.merge(own));
    latency
}
