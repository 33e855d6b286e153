//! Which protocol served its clients best through each fault, and by how much.

use smrbench_runtime::result::RunResult;
use smrbench_runtime::spec::{Incident, Phase};

use super::Served;
use super::table::{MOST_FAULTS, seconds_text};
use crate::captions::describe;
use crate::findings::leaders;
use crate::format::{number, percent};
use crate::marks::Mark;
use crate::results::{Experiment, Point};
use crate::statistics::Estimate;
use crate::wording;

pub struct FaultFinding {
    /// The fault, then the swept settings.
    pub place: Vec<String>,
    pub late: Option<Ranking>,
    pub outage: Option<Ranking>,
    pub tail: Option<Ranking>,
}

pub struct Ranking {
    /// The best, then any that cannot be told from it.
    pub best: Vec<String>,
    /// What they reached.
    pub value: String,
    /// The next and the last of the others, each with what it reached.
    pub behind: Vec<String>,
}

impl Experiment<'_> {
    pub(crate) fn fault_findings(&self) -> Vec<FaultFinding> {
        let of_comparison =
            |points| (1..=MOST_FAULTS).filter_map(move |it| self.fault_finding(points, it));
        self.headline_comparisons().into_iter().flat_map(of_comparison).collect()
    }

    fn fault_finding(&self, points: &[Point], fault: usize) -> Option<FaultFinding> {
        let struck = points.iter().find(|point| point.outage_s(fault).is_some())?;
        let mut place = vec![wording::incident(&struck.first().spec, &struck.incident(fault)?)];
        place.extend(struck.settings().map(|setting| describe([setting])));
        let [before, during, _] = Incident::PHASES;
        // What a fault leaves behind, such as a backlog or a longer way, is part of its cost.
        let is_since = |phase: &Phase| phase.fault == Some(fault) && phase.name != before;
        let is_during = |phase: &Phase| phase.fault == Some(fault) && phase.name == during;
        let late_percent = |run: &RunResult| {
            Some(100.0 - Served::over(run, is_since)?.within_percent(self.label.slo_us)?)
        };
        let p99_ms = |point: &Point| {
            let each = point
                .runs
                .iter()
                .filter_map(|run| Served::over(run, is_during)?.percentile_ms(99.0));
            Some(Estimate::new(
                point.served(is_during)?.percentile_ms(99.0)?,
                &each.collect::<Vec<_>>(),
            ))
        };
        let outage_s = |point: &Point| {
            let step_s = point.first().spec.clients.timeline_step_us() as f64 / 1e6;
            let seconds = point.outage_s(fault)?;
            // One run tells it only to a step of its timeline.
            let ends = (seconds.value - step_s / 2.0, seconds.value + step_s / 2.0);
            Some(seconds.or_between((seconds.value > 0.0).then_some(ends)))
        };
        Some(FaultFinding {
            place,
            late: self.rank(
                points,
                |point| point.mean_of(late_percent),
                |it| it.text(percent) + "%",
            ),
            outage: self.rank(points, outage_s, |it| seconds_text(it) + " s"),
            tail: self.rank(points, p99_ms, |it| it.text(number) + " ms"),
        })
    }

    /// The lowest is best. An unsteady run takes part, since a fault's cost is no steady figure.
    fn rank(
        &self,
        points: &[Point],
        value: impl Fn(&Point) -> Option<Estimate>,
        text: impl Fn(Estimate) -> String,
    ) -> Option<Ranking> {
        let may_win = |point: &&Point| {
            !point.failed()
                && !point
                    .marks
                    .iter()
                    .any(|mark| matches!(mark, Mark::NotLinearizable { .. } | Mark::Frozen))
        };
        let entrants = points.iter().filter(may_win);
        let mut all: Vec<_> = entrants.filter_map(|point| Some((point, value(point)?))).collect();
        all.sort_by(|a, b| a.1.value.total_cmp(&b.1.value));
        // One that is far behind is no tie for being erratic, if another is clearly between.
        let tied = leaders(all.iter().copied(), false);
        let tied = all.iter().zip(&tied).take_while(|(a, b)| a.0.is(b.0)).count();
        let (best, others) = all.split_at(tied);
        let (first, last) = (best.first()?.1, best.last()?.1);
        let name = |point: &Point| {
            let caveats = point.marks.iter().filter(|mark| {
                matches!(
                    mark,
                    Mark::Bottleneck | Mark::Saturated(_) | Mark::Unsteady | Mark::Fenced
                )
            });
            let name = self.series[point.series].name.clone();
            caveats.fold(name, |name, mark| format!("{name} ({})", mark.text()))
        };
        let behind = |place: &str, (point, value): &(&Point, Estimate)| {
            format!("{place}: {}, {}", name(point), text(*value))
        };
        let next = others.first().map(|entry| behind("next", entry));
        let worst = others.last().filter(|_| others.len() > 1).map(|entry| behind("last", entry));
        let [least, most] = [first, last].map(|it| text(Estimate::exact(it.value)));
        Some(Ranking {
            best: match best.len() {
                3.. if best.len() == points.len() => vec!["all alike".into()],
                _ => best.iter().map(|(point, _)| name(point)).collect(),
            },
            value: match best {
                [_] => text(first),
                _ if least == most => format!("a tie at {least}"),
                _ => format!("too close to tell: {least} to {most}"),
            },
            behind: next.into_iter().chain(worst).collect(),
        })
    }
}
