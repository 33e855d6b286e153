//! A table for each fault, with what each protocol's clients saw before, during and after it.

use smrbench_runtime::result::RunResult;
use smrbench_runtime::spec::{Incident, Phase};

use super::outage::Outage;
use super::{Served, has_stretches, outages};
use crate::format::{duration, number, percent, trimmed, whole};
use crate::results::{Experiment, Point, distinct};
use crate::statistics::Estimate;
use crate::table::{Builder, Table};
use crate::{run, wording};

/// `phases.csv` has them all.
pub const MOST_FAULTS: usize = 12;

const OUTAGE_NOTE: &str = "Outage is the time for which a site's commands waited and none was \
    answered. Recovery is the time from the fault's start until latency stays near what it was. \
    Both are of the worst site.";
const CLOSED_LOOP_NOTE: &str = "A closed loop's clients send nothing while they wait, so few \
    commands meet an outage. To count what users would meet, set `rate_per_site`.";
const BY_ANSWER_NOTE: &str = "An earlier release stored only a timeline, so there a command counts \
    in the phase of its answer, and has no percentile.";

impl Point<'_> {
    /// Over all repeats and regions.
    pub(crate) fn served(&self, chosen: impl Fn(&Phase) -> bool) -> Option<Served> {
        self.runs.iter().filter_map(|run| Served::over(run, &chosen)).reduce(Served::merge)
    }

    /// `fault` counts from 1.
    pub(super) fn outage_s(&self, fault: usize) -> Option<Estimate> {
        self.mean_of(|run| Some(outage(run, fault)?.out_us as f64 / 1e6))
    }

    /// Unless service did not come back in some repeat.
    pub(super) fn recovery_s(&self, fault: usize) -> Option<Estimate> {
        let is_back =
            |run: &&RunResult| outage(run, fault).is_none_or(|it| it.recovery_us.is_some());
        let mean = self.mean_of(|run| Some(outage(run, fault)?.recovery_us? as f64 / 1e6));
        mean.filter(|_| self.runs.iter().all(is_back))
    }

    /// As the first repeat plans it. The others are shifted.
    pub(super) fn incident(&self, fault: usize) -> Option<Incident> {
        self.first().spec.incidents().into_iter().nth(fault - 1)
    }
}

fn outage(run: &RunResult, fault: usize) -> Option<Outage> {
    *outages(run, None).get(fault - 1)?
}

pub fn seconds_text(seconds: Estimate) -> String {
    seconds.text(|value| trimmed(value, if value < 1.0 { 3 } else { 2 }))
}

impl Experiment<'_> {
    pub fn phase_tables(&self) -> Vec<Table> {
        self.load_phases().into_iter().chain(self.fault_tables()).collect()
    }

    fn fault_tables(&self) -> Vec<Table> {
        let faults = self.runs().map(|run| run.spec.incidents().len()).max().unwrap_or(0);
        let mut tables: Vec<Table> =
            (1..=faults.min(MOST_FAULTS)).filter_map(|fault| self.phase_table(fault)).collect();
        let Some(last) = tables.last_mut() else { return tables };
        let faulted = || self.runs().filter(|run| !run.spec.faults.is_empty());
        let notes = [
            (OUTAGE_NOTE, true),
            (CLOSED_LOOP_NOTE, faulted().any(|run| !run::is_open_loop(&run.spec))),
            (BY_ANSWER_NOTE, faulted().any(|run| !has_stretches(run))),
            ("phases.csv has the later faults.", faults > MOST_FAULTS),
        ];
        let notes = notes.into_iter().filter(|(_, applies)| *applies).map(|(note, _)| note.into());
        // Those on marks and intervals are the same as under the table of all sites.
        last.footnotes = notes.collect();
        tables
    }

    fn phase_table(&self, fault: usize) -> Option<Table> {
        let points: Vec<&Point> =
            self.points.iter().filter(|it| it.outage_s(fault).is_some()).collect();
        let text =
            |point: &&Point| Some(wording::incident(&point.first().spec, &point.incident(fault)?));
        let what = match &distinct(points.iter().filter_map(text))[..] {
            [] => return None,
            [only] => format!(": {only}"),
            _ => String::new(),
        };
        let phases_of = |point: &Point| {
            Incident::PHASES
                .map(|name| point.served(|it| it.fault == Some(fault) && it.name == name))
        };
        let served: Vec<_> = points.iter().map(|point| phases_of(point)).collect();
        let title = format!("Fault {fault}{what} (before / during / after; latency in ms)");
        let mut table = Builder::new(&title, self, points);
        table.column("struck", false, |point| {
            let incident = point.incident(fault)?;
            let faults = &point.first().spec.faults;
            let each = point.runs.iter().map(|run| wording::struck(run, &incident).join(" + "));
            let is_aimed = incident.faults.iter().any(|&place| faults[place].needs_aim());
            is_aimed.then(|| distinct(each).join(" or "))
        });
        let mut triples = |heading: &str, cell: &dyn Fn(&Served) -> Option<String>| {
            let rows = served.iter().map(|row| row.each_ref().map(|it| cell(it.as_ref()?)));
            table.push(heading, true, aligned(rows));
        };
        let short = |value: f64| if value < 100.0 { number(value) } else { whole(value) };
        match self.runs().any(|run| run::is_open_loop(&run.spec)) {
            true => triples("answers/s", &|it| Some(short(it.answers_ops()))),
            false => triples("ops/s", &|it| Some(short(it.throughput_ops()))),
        }
        triples("mean", &|it| it.mean_ms().map(short));
        triples("p99", &|it| it.percentile_ms(99.0).map(short));
        if let slo_us @ Some(us) = self.label.slo_us {
            let heading = format!("% within {}", duration(us));
            triples(&heading, &|it| it.within_percent(slo_us).map(percent));
        }
        table.column("outage (s)", true, |point| point.outage_s(fault).map(seconds_text));
        table.column("recovery (s)", true, |point| {
            Some(point.recovery_s(fault).map_or("not back".into(), seconds_text))
        });
        Some(Table { footnotes: Vec::new(), ..table.finish() })
    }
}

/// Joins each row's cells so that they stand under each other. `None` for a row with none.
fn aligned(rows: impl Iterator<Item = [Option<String>; 3]>) -> Vec<Option<String>> {
    let rows: Vec<_> = rows.collect();
    let width = |at: usize| rows.iter().filter_map(|row| Some(row[at].as_ref()?.len())).max();
    let widths = [0, 1, 2].map(|at| width(at).unwrap_or(1));
    let join = |row: &[Option<String>; 3]| {
        let cell = |at: usize| format!("{:>1$}", row[at].as_deref().unwrap_or("-"), widths[at]);
        row.iter().any(Option::is_some).then(|| [0, 1, 2].map(cell).join(" / "))
    };
    rows.iter().map(join).collect()
}
