//! The tables that the terminal and the report share.

use crate::format::{number, whole};
use crate::results::{Experiment, Point, distinct};
use crate::run::{self, Mark};
use crate::statistics::{Estimate, TAIL_SAMPLES, too_few_samples};
use crate::summary::PERCENTILES;

#[derive(Debug, Default)]
pub struct Table {
    pub title: String,
    pub columns: Vec<Column>,
    /// Whether each row is of a stalled or incorrect run.
    pub failed: Vec<bool>,
    pub footnotes: Vec<String>,
}

#[derive(Debug)]
pub struct Column {
    pub heading: String,
    pub numeric: bool,
    pub cells: Vec<String>,
}

impl Table {
    pub fn rows(&self) -> impl Iterator<Item = impl Iterator<Item = &str>> {
        (0..self.failed.len()).map(|row| self.columns.iter().map(move |column| &*column.cells[row]))
    }
}

/// Builds a table with a row for each point. A column with nothing in it is left out.
struct Builder<'p, 'a> {
    table: Table,
    points: Vec<&'p Point<'a>>,
}

impl<'p, 'a> Builder<'p, 'a> {
    fn new(title: &str, experiment: &Experiment, points: Vec<&'p Point<'a>>) -> Self {
        let failed = points.iter().map(|point| point.failed()).collect();
        let names = distinct(points.iter().flat_map(|point| point.settings()).map(|s| s.0.clone()));
        let mut builder =
            Self { table: Table { title: title.into(), failed, ..Table::default() }, points };
        builder
            .column("protocol", false, |point| Some(experiment.series[point.series].name.clone()));
        for name in names {
            let heading = name.replace("_per_site", "/site");
            builder.column(&heading, true, |point| {
                point.settings().find(|(other, _)| *other == name).map(|(_, value)| value.clone())
            });
        }
        builder
    }

    fn column(&mut self, heading: &str, numeric: bool, cell: impl Fn(&Point) -> Option<String>) {
        let cells: Vec<_> = self.points.iter().map(|point| cell(point)).collect();
        if cells.iter().any(Option::is_some) {
            let missing = if numeric { "-" } else { "" };
            let cells = cells.into_iter().map(|cell| cell.unwrap_or(missing.into())).collect();
            self.table.columns.push(Column { heading: heading.into(), numeric, cells });
        }
    }

    fn finish(mut self) -> Table {
        self.column("check", false, |point| Some(point.check().as_str().into()));
        self.column("notes", false, |point| {
            let shown_elsewhere =
                [Mark::Violated, Mark::Stalled, Mark::Modelled, Mark::NotLinearizable];
            let marks = point.marks.iter().filter(|mark| !shown_elsewhere.contains(mark));
            marks.map(Mark::text).reduce(|all, text| all + ", " + &text)
        });
        let runs = || self.points.iter().flat_map(|point| &point.runs);
        let options =
            distinct(runs().filter_map(|run| run.label.protocol.not_linearizable.as_ref()));
        let unchecked =
            |option| format!("{option} gives up linearizability, so its runs go unchecked.");
        self.table.footnotes.extend(options.into_iter().map(unchecked));
        if let Some(repeats @ 2..) = self.points.iter().map(|point| point.runs.len()).max() {
            self.table
                .footnotes
                .push(format!("± is a 95% confidence interval over {repeats} repeats."));
        }
        self.table
    }
}

fn ops_text(ops: Estimate) -> String {
    let margin = ops.margin.map(|margin| format!(" ±{}", whole(margin))).unwrap_or_default();
    (if ops.value < 100.0 { number(ops.value) } else { whole(ops.value) }) + &margin
}

impl Experiment<'_> {
    fn ops_heading(&self) -> &'static str {
        if self.is_modelled() { "modelled ops/s" } else { "ops/s" }
    }

    /// A row for each point, over all sites.
    pub fn overview(&self) -> Table {
        let mut table =
            Builder::new("All sites together (latency in ms)", self, self.points.iter().collect());
        table.column("offered/s", true, |point| {
            point.mean_of(|run| run::offered_ops(run, None)).map(|ops| whole(ops.value))
        });
        table.column(self.ops_heading(), true, |point| Some(ops_text(point.throughput_ops())));
        table.column("mean", true, |point| Some(point.mean_ms(None)?.to_string()));
        let is_thin = |point: &Point, percent| too_few_samples(point.latency.count(), percent);
        for (name, percent) in PERCENTILES.into_iter().filter(|(name, _)| *name != "p95") {
            table.column(name, true, |point| {
                let mark = if is_thin(point, percent) { "~" } else { "" };
                Some(format!("{mark}{}", point.percentile_ms(percent)?))
            });
        }
        table.column("fast path", true, |point| {
            Some(format!("{:.1}%", run::fast_path_percent(point.runs.iter().copied(), None)?))
        });
        table.column("longest gap", true, |point| {
            let faulted = point.runs.iter().filter(|run| !run.spec.faults.is_empty());
            faulted.map(|run| run::longest_gap_ms(run, None)).reduce(f64::max).map(number)
        });
        if self.points.iter().any(|point| is_thin(point, 99.99)) {
            let note = format!("~ fewer than {TAIL_SAMPLES} commands lie beyond this percentile.");
            table.table.footnotes.push(note);
        }
        table.finish()
    }

    pub(crate) fn by_site(&self) -> Table {
        let mut table =
            Builder::new("Mean latency by site (ms)", self, self.points.iter().collect());
        for name in distinct(self.runs().flat_map(|run| &run.spec.topology.regions)) {
            table.column(name, true, |point| {
                let region =
                    point.first().spec.topology.regions.iter().position(|other| other == name)?;
                Some(point.mean_ms(Some(region))?.to_string())
            });
        }
        table.finish()
    }

    /// Each mean beside what the latency matrix allows.
    pub(crate) fn distances(&self) -> Table {
        let mut table =
            Builder::new("Distance from the best latency (ms)", self, self.points.iter().collect());
        table.column("mean", true, |point| Some(point.mean_ms(None)?.to_string()));
        table.column("without conflicts or queues", true, |point| point.ideal_ms().map(number));
        table.column("floor", true, |point| point.floor_ms().map(number));
        table.column("mean / floor", true, |point| {
            Some(format!(
                "{:.2}×",
                point.mean_ms(None)?.value / point.floor_ms().filter(|&ms| ms > 0.0)?
            ))
        });
        table.column("slowest / fastest site", true, |point| {
            Some(format!("{:.2}×", point.unfairness()?))
        });
        table.finish()
    }

    /// The maximum throughput of each series in each scenario, if the experiment searched for it.
    pub fn maxima(&self) -> Option<Table> {
        if !self.searches_maximum() {
            return None;
        }
        let peaks = self.peaks();
        let mut table =
            Builder::new("Maximum throughput", self, peaks.iter().map(|peak| peak.point).collect());
        table.column(self.ops_heading(), true, |point| {
            let peak = peaks.iter().find(|peak| peak.point.is(point))?;
            Some(format!(
                "{}{}",
                if peak.reached { "" } else { "≥" },
                ops_text(point.throughput_ops())
            ))
        });
        table.column("mean ms", true, |point| Some(point.mean_ms(None)?.to_string()));
        if peaks.iter().any(|peak| !peak.reached) {
            table
                .table
                .footnotes
                .push("≥ still growing at the highest load that gave a steady figure; raise `max_load` or `duration`.".into());
        }
        Some(table.finish())
    }

    /// What went wrong or limited a run, after the names of the runs that it happened to.
    pub fn problems(&self) -> Vec<(String, String)> {
        const NAMED: usize = 3;
        let mut problems: Vec<(Vec<&str>, String)> = Vec::new();
        for run in self.runs() {
            let measurement = &run.measurement;
            let problem = measurement
                .problem
                .iter()
                .map(|text| format!("{}: {text}", measurement.check.as_str()));
            for text in problem
                .chain(measurement.bottleneck.iter().map(|text| format!("bottleneck: {text}")))
            {
                match problems.iter_mut().find(|(_, other)| *other == text) {
                    Some((runs, _)) => runs.push(&run.label.run),
                    None => problems.push((vec![&run.label.run], text)),
                }
            }
        }
        let name = |runs: Vec<&str>| match runs.split_at_checked(NAMED) {
            Some((named, more @ [_, ..])) => {
                format!("{} and {} more", named.join(", "), more.len())
            }
            _ => runs.join(", "),
        };
        problems.into_iter().map(|(runs, text)| (name(runs), text)).collect()
    }
}
