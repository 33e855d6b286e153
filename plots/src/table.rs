//! The tables that the terminal and the report share.

use smrbench_runtime::result::RunResult;
use smrbench_runtime::result::access::Access;

use crate::format::{duration, number, trimmed, whole};
use crate::marks::{self, Mark};
use crate::results::{Experiment, Point, basis, distinct};
use crate::run;
use crate::statistics::{Estimate, TAIL_SAMPLES, WIDE};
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
pub(crate) struct Builder<'p, 'a> {
    table: Table,
    points: Vec<&'p Point<'a>>,
}

impl<'p, 'a> Builder<'p, 'a> {
    pub fn new(title: &str, experiment: &Experiment, points: Vec<&'p Point<'a>>) -> Self {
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

    pub fn column(
        &mut self,
        heading: &str,
        numeric: bool,
        cell: impl Fn(&Point) -> Option<String>,
    ) {
        self.push(heading, numeric, self.points.iter().map(|point| cell(point)).collect());
    }

    pub fn push(&mut self, heading: &str, numeric: bool, cells: Vec<Option<String>>) {
        if cells.iter().any(Option::is_some) {
            let missing = if numeric { "-" } else { "" };
            let cells = cells.into_iter().map(|cell| cell.unwrap_or(missing.into())).collect();
            self.table.columns.push(Column { heading: heading.into(), numeric, cells });
        }
    }

    /// A column for each of these percentiles, with the footnotes for their marks.
    fn percentiles(&mut self, access: Option<Access>, percentiles: &[(&str, f64)]) {
        let samples: Vec<_> = self.points.iter().map(|point| point.sample(None, access)).collect();
        let uncertain = format!(
            "~ uncertain by over {}%, or fewer than {TAIL_SAMPLES} commands lie beyond it.",
            trimmed(100.0 * WIDE, 0)
        );
        for &(name, percent) in percentiles {
            let mut cells = Vec::new();
            for sample in &samples {
                let ms = sample.percentile_ms(percent);
                let (mark, note) = match ms {
                    Some(_) if sample.is_lower_bound(percent) => {
                        ("≥", Some("≥ the load stopped before these commands had ended.".into()))
                    }
                    Some(_) if sample.is_uncertain(percent) => ("~", Some(uncertain.clone())),
                    _ => ("", None),
                };
                cells.push(ms.map(|ms| format!("{mark}{ms}")));
                let footnotes = &mut self.table.footnotes;
                footnotes.extend(note.filter(|note| !footnotes.contains(note)));
            }
            self.push(&of_access(access, name), true, cells);
        }
    }

    pub fn finish(mut self) -> Table {
        self.column("check", false, |point| Some(point.check().as_str().into()));
        self.column("notes", false, |point| {
            let is_shown_elsewhere = |mark: &Mark| {
                matches!(
                    mark,
                    Mark::Violated | Mark::Stalled | Mark::Modelled | Mark::NotLinearizable { .. }
                )
            };
            let marks = point.marks.iter().filter(|mark| !is_shown_elsewhere(mark));
            marks.map(Mark::text).reduce(|all, text| all + ", " + &text)
        });
        let runs = self.points.iter().flat_map(|point| &point.runs).filter(|run| !run.spec.check);
        let options = distinct(runs.filter_map(|run| run.label.protocol.not_linearizable.as_ref()));
        let unchecked =
            |option| format!("{option} gives up linearizability, so its runs go unchecked.");
        self.table.footnotes.extend(options.into_iter().map(unchecked));
        if self.table.columns.iter().flat_map(|column| &column.cells).any(|cell| cell.contains('±'))
        {
            self.table
                .footnotes
                .push(format!("± is a 95% confidence interval {}.", basis(&self.points)));
        }
        if self.points.iter().any(|point| point.marks.contains(&Mark::Unsteady)) {
            let note = "unsteady: a longer run might give other figures. The report says why.";
            self.table.footnotes.push(note.into());
        }
        self.table
    }
}

/// `read p99`.
fn of_access(access: Option<Access>, measure: &str) -> String {
    access.map_or(measure.into(), |access| format!("{} {measure}", access.name()))
}

fn ops_text(ops: Estimate) -> String {
    ops.text(if ops.value < 100.0 { number } else { whole })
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
        let shown: Vec<_> = PERCENTILES.into_iter().filter(|(name, _)| *name != "p95").collect();
        table.percentiles(None, &shown);
        table.column("fast path", true, |point| {
            Some(format!("{:.1}%", run::fast_path_percent(point.runs.iter().copied(), None)?))
        });
        table.column("longest gap", true, |point| {
            let faulted = point.runs.iter().filter(|run| !run.spec.faults.is_empty());
            faulted.map(|run| run::longest_gap_ms(run, None)).reduce(f64::max).map(number)
        });
        table.column("leader changes", true, |point| {
            point
                .runs
                .iter()
                .filter_map(|run| run::leader_changes(run))
                .max()
                .map(|it| it.to_string())
        });
        if let Some(slo) = self.label.slo_us.map(duration) {
            table.column(&format!("% within {slo}"), true, |point| {
                let percent = point.mean_of(|run| run::within_slo_percent(run, None))?;
                Some(percent.text(crate::format::percent))
            });
        }
        table.finish()
    }

    /// Where some run has both.
    pub fn reads_and_writes(&self) -> Option<Table> {
        let title = "Reads and writes apart (latency in ms)";
        self.is_mixed().then(|| {
            let mut table = Builder::new(title, self, self.points.iter().collect());
            for access in Access::BOTH.map(Some) {
                table.column(&of_access(access, "mean"), true, |point| {
                    Some(point.sample(None, access).mean_ms()?.to_string())
                });
                table.percentiles(access, &[("p50", 50.0), ("p99", 99.0)]);
            }
            table.finish()
        })
    }

    /// The tables that a paper might print, each with a name for its file.
    pub(crate) fn main_tables(&self) -> Vec<(String, Table)> {
        let mut tables = Vec::new();
        tables.extend(self.maxima().map(|table| ("max-throughput".into(), table)));
        tables.push(("overview".into(), self.overview()));
        tables.extend(self.reads_and_writes().map(|table| ("reads-and-writes".into(), table)));
        tables.push(("latency-by-site".into(), self.by_site(None)));
        for access in Access::BOTH.into_iter().filter(|_| self.is_mixed()) {
            tables.push((format!("{}-latency-by-site", access.name()), self.by_site(Some(access))));
        }
        tables
    }

    /// What each point measured, and why it is unsteady if it is. Runs of format 1 cannot tell.
    pub(crate) fn steadiness(&self) -> Option<Table> {
        let judged =
            self.points.iter().filter(|point| point.first().measurement.steadiness.is_some());
        let mut table = Builder::new("Steadiness", self, judged.collect());
        table.column("measured (s)", true, |point| {
            let window_us = run::window_us(point.first());
            let [start, end] =
                [window_us.start, window_us.end].map(|us| trimmed(us as f64 / 1e6, 2));
            Some(format!("{start} to {end}"))
        });
        table.column("verdict", false, |point| {
            let mut doubts = point.runs.iter().filter_map(|run| marks::doubt(run));
            Some(match (doubts.next(), doubts.count() + 1, point.runs.len()) {
                (None, ..) => "steady".into(),
                (Some(doubt), _, 1) => doubt.into(),
                (Some(doubt), unsteady, all) => format!("{unsteady} of {all} unsteady: {doubt}"),
            })
        });
        (!table.points.is_empty()).then(|| table.finish())
    }

    fn by_site(&self, access: Option<Access>) -> Table {
        let title = format!("Mean {} by site (ms)", of_access(access, "latency"));
        let mut table = Builder::new(&title, self, self.points.iter().collect());
        for name in distinct(self.runs().flat_map(|run| &run.spec.topology.regions)) {
            table.column(name, true, |point| {
                let region =
                    point.first().spec.topology.regions.iter().position(|other| other == name)?;
                Some(point.sample(Some(region), access).mean_ms()?.to_string())
            });
        }
        table.finish()
    }

    /// The mean of writes beside what the latency matrix allows them.
    pub(crate) fn distances(&self) -> Table {
        let mut table =
            Builder::new("Distance from the best latency (ms)", self, self.points.iter().collect());
        table.column("write mean", true, |point| Some(point.writes()?.mean_ms()?.to_string()));
        table.column("without conflicts or queues", true, |point| point.ideal_ms().map(number));
        table.column("floor", true, |point| point.floor_ms().map(number));
        table.column("mean / floor", true, |point| {
            Some(format!(
                "{:.2}×",
                point.writes()?.mean_ms()?.value / point.floor_ms().filter(|&ms| ms > 0.0)?
            ))
        });
        table.column("slowest / fastest site", true, |point| {
            Some(format!("{:.2}×", point.unfairness(None)?))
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
                .push("≥ still growing at the highest load that gave a steady figure. If twice that load was unsteady, the steady maximum lies below it; otherwise raise `max_load`.".into());
        }
        Some(table.finish())
    }

    /// What went wrong or limited a run, after the names of the runs that it happened to.
    pub fn problems(&self) -> Vec<(String, String)> {
        self.by_text(|run| {
            let measurement = &run.measurement;
            let problem = measurement
                .problem
                .iter()
                .map(|text| format!("{}: {text}", measurement.check.as_str()));
            let freeze = measurement.freeze().map(|(machine, span_us)| {
                let [at, length] = [span_us.start, span_us.end.saturating_sub(span_us.start)]
                    .map(|us| number(us as f64 / 1e6));
                format!("{machine} was frozen from outside at {at} s, for {length} s; resuming runs it again")
            });
            let bottleneck = measurement.bottleneck.iter().map(|text| format!("bottleneck: {text}"));
            problem.chain(freeze).chain(bottleneck).collect()
        })
    }

    /// Likewise, what faults did that the figures do not show.
    pub fn remarks(&self) -> Vec<(String, String)> {
        self.by_text(crate::caveats::of_run)
    }

    fn by_text(&self, texts: fn(&RunResult) -> Vec<String>) -> Vec<(String, String)> {
        const NAMED: usize = 3;
        let mut all: Vec<(Vec<&str>, String)> = Vec::new();
        for run in self.runs() {
            for text in texts(run) {
                match all.iter_mut().find(|(_, other)| *other == text) {
                    Some((runs, _)) => runs.push(&run.label.run),
                    None => all.push((vec![&run.label.run], text)),
                }
            }
        }
        let name = |runs: Vec<&str>| match runs.split_at_checked(NAMED) {
            Some((named, more @ [_, ..])) => {
                format!("{} and {} more", named.join(", "), more.len())
            }
            _ => runs.join(", "),
        };
        all.into_iter().map(|(runs, text)| (name(runs), text)).collect()
    }
}
