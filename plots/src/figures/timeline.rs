//! Throughput and latency at each site over time, with the faults marked.

use anyhow::Result;
use smrbench_runtime::result::RunResult;
use smrbench_runtime::result::measurement::TimelineBucket;

use super::data::Data;
use super::page::{Drawing, Figure, Page, Panel, figures, symbols};
use crate::captions::describe;
use crate::draw::{Area, Canvas, GREY, INK, Key, Layout, Look, Plot, Scale, Sheet, WHITE, mix};
use crate::format::{duration, number};
use crate::results::{Experiment, Point, distinct};
use crate::{marks, run, wording};

const MOST_ROWS: usize = 12;
const MOST_FAULTS_NAMED: usize = 8;
/// About how many steps a line has. Short steps hold few answers, and only flicker.
const STEPS: usize = 30;

/// One region over time.
struct Trace<'a> {
    name: &'a str,
    /// Throughput, mean latency and the highest, at the middle of each step, in seconds. A step
    /// without answers has no latency.
    lines: [Vec<(f64, Option<f64>)>; 3],
}

/// How many buckets the load lasted.
fn length(run: &RunResult) -> usize {
    (run::end_us(run) / run.spec.clients.timeline_step_us()).clamp(1, 1_000_000) as usize
}

fn seconds(run: &RunResult, buckets: f64) -> f64 {
    buckets * run.spec.clients.timeline_step_us() as f64 / 1e6
}

/// How many buckets make a step of the figure.
fn step(run: &RunResult) -> usize {
    let length = length(run);
    match run.label.experiment.timeline_step_us {
        Some(us) => ((us / run.spec.clients.timeline_step_us()) as usize).clamp(1, length),
        // A step of more than half a second would hide a gap of one, so long runs take more steps.
        None => (length / STEPS).clamp(1, 5).max(length / 600),
    }
}

fn traces(run: &RunResult) -> Vec<Trace<'_>> {
    let (length, step) = (length(run), step(run));
    let regions = run.spec.topology.regions.iter().zip(&run.measurement.regions);
    let loaded = regions.zip(run::loads(&run.spec.clients.load)).filter(|(_, load)| *load > 0.0);
    let traces = loaded.map(|((name, stats), _)| {
        let mut lines: [Vec<_>; 3] = Default::default();
        for start in (0..length / step).map(|index| index * step) {
            let each = |of: fn(&TimelineBucket) -> u64| {
                stats.timeline.iter().skip(start).take(step).map(move |bucket| of(bucket) as f64)
            };
            let commands: f64 = each(|bucket| bucket.commands).sum();
            let ms = |us: f64| (commands > 0.0).then_some(us / 1e3);
            let values = [
                Some(commands / seconds(run, step as f64)),
                ms(each(|bucket| bucket.sum_us).sum::<f64>() / commands),
                ms(each(|bucket| bucket.max_us).fold(0.0, f64::max)),
            ];
            let time = seconds(run, start as f64 + step as f64 / 2.0);
            lines.iter_mut().zip(values).for_each(|(line, value)| line.push((time, value)));
        }
        Trace { name, lines }
    });
    traces.collect()
}

pub fn draw(experiment: &Experiment) -> Result<Vec<Figure>> {
    let points = experiment.headline_comparisons().into_iter().flatten();
    let caption = "Throughput, mean latency and the slowest command of each site's clients, by the \
                   time of the answer.";
    figures("timeline", caption, pages(experiment, points.collect()).map(|it| draw_rows(it, true)))
}

/// The points that cycle, then those that are unsteady, but for any that [`draw`] has shown. Of
/// each series in each scenario only the lightest such load comes before the others' second.
pub fn draw_unsteady(experiment: &Experiment, has_timeline: bool) -> Result<Vec<Figure>> {
    let shown = if has_timeline { experiment.headline_comparisons() } else { Vec::new() };
    let is_shown = |point: &Point| shown.iter().copied().flatten().any(|other| other.is(point));
    let wavers = |point: &&Point| point.cycles() || point.marks.contains(&marks::Mark::Unsteady);
    let mut points: Vec<_> =
        experiment.points.iter().filter(wavers).filter(|point| !is_shown(point)).collect();
    points.sort_by_cached_key(|point| {
        let curve = experiment.curve(point.series, &point.scenario);
        let lighter = curve.into_iter().take_while(|other| !other.is(point)).filter(wavers);
        (!point.cycles(), lighter.count())
    });
    let caption = "The runs that cycle or are unsteady, over time.";
    figures("unsteady", caption, pages(experiment, points).map(|page| draw_rows(page, false)))
}

/// The repeat that shows why the point is marked, or else the first.
fn telling_run<'a>(point: &Point<'a>) -> &'a RunResult {
    point.runs.iter().copied().find(|run| marks::doubt(run).is_some()).unwrap_or(point.first())
}

fn pages<'p, 'a>(
    experiment: &'p Experiment<'a>,
    points: Vec<&'p Point<'a>>,
) -> impl ExactSizeIterator<Item = Page<'p, 'a>> {
    let row = |point| Panel { title: title(experiment, point), points: vec![point] };
    Page::all(experiment, points.into_iter().map(row).collect(), MOST_ROWS).into_iter()
}

fn data(page: &Page, rows: &[Vec<Trace>]) -> Data {
    let mut data = Data::new(&["time_s", "throughput_ops", "mean_ms", "max_ms"]);
    for (panel, traces) in page.panels.iter().zip(rows) {
        for trace in traces {
            let [throughput, mean, max] = &trace.lines;
            for ((&(time, ops), mean), max) in throughput.iter().zip(mean).zip(max) {
                let cells = [Some(time), ops, mean.1, max.1].map(Data::number);
                data.push(&panel.title, trace.name, cells, panel.points[0]);
            }
        }
    }
    data
}

fn draw_rows(mut page: Page, shares_scales: bool) -> Result<Drawing> {
    let experiment = page.experiment;
    let runs: Vec<&RunResult> = page.points().map(telling_run).collect();
    let mut faults = distinct(runs.iter().flat_map(|run| wording::faults(run)));
    if faults.len() > runs.iter().map(|run| run.spec.faults.len()).max().unwrap_or(0) {
        // They struck other sites under other protocols, which the tables tell.
        let specs = runs.iter().map(|run| &run.spec);
        faults =
            distinct(specs.flat_map(|spec| spec.faults.iter().map(|it| wording::fault(spec, it))));
    }
    if !faults.is_empty() {
        let more = if faults.len() > MOST_FAULTS_NAMED { " and more" } else { "" };
        page.notes.push(format!(
            "Marked: {}{more}.",
            faults[..faults.len().min(MOST_FAULTS_NAMED)].join("; ")
        ));
    }
    let rates = distinct(runs.iter().map(|run| wording::rate_changes(&run.spec)));
    let rates = rates.iter().filter(|rates| !rates.is_empty());
    page.notes.extend(rates.map(|rates| format!("Grey lines part the rates: {rates}.")));
    if runs.iter().any(|run| run::window_us(run).start > 0) {
        page.notes.push("The dotted line ends the warm-up.".into());
    }
    if page.points().any(|point| point.runs.len() > 1) {
        page.notes.push("Each row is one repeat.".into());
    }

    let step_us = |run: &&RunResult| step(run) as u64 * run.spec.clients.timeline_step_us();
    let steps = distinct(runs.iter().map(step_us).map(duration));
    page.notes.push(format!("A step is {}.", steps.join(" or ")));

    let rows: Vec<Vec<Trace>> = runs.iter().map(|run| traces(run)).collect();
    let names = distinct(rows.iter().flatten().map(|trace| trace.name));
    let legend: Vec<_> =
        names.iter().enumerate().map(|(index, &name)| (name, Look::site(index))).collect();
    let rate_label = if experiment.is_modelled() { "modelled ops/s" } else { "throughput (ops/s)" };
    let scales = |row: usize| {
        let covered = if shares_scales { 0..rows.len() } else { row..row + 1 };
        let all = || rows[covered.clone()].iter().flatten();
        let ends_s = runs[covered.clone()].iter().map(|run| seconds(run, length(run) as f64));
        let values = |line: usize| all().flat_map(move |it| &it.lines[line]).filter_map(|it| it.1);
        let latency = |label| Scale::fitting(label, values(1).chain(values(2))).of_latency();
        let heights = [Scale::linear(rate_label, values(0)), latency("mean"), latency("maximum")];
        (Scale::up_to("time (s)", ends_s.fold(0.0, f64::max)), heights)
    };

    let mut sheet = Sheet::new(Layout::new(3, 192.0), Key::Line, &legend);
    for (row, ((panel, run), traces)) in page.panels.iter().zip(&runs).zip(&rows).enumerate() {
        let (x, heights) = scales(row);
        sheet.headings([&*panel.title], 1);
        for (column, y) in heights.iter().enumerate() {
            let area = sheet.panel();
            let canvas = &mut sheet.canvas;
            let plot = Plot::new(canvas, area, "", x.clone(), y.clone());
            mark_faults(canvas, &plot, run);
            for trace in traces {
                let look =
                    Look::site(names.iter().position(|&name| name == trace.name).unwrap_or(0));
                for stretch in trace.lines[column].split(|(_, value)| value.is_none()) {
                    let spots: Vec<_> = stretch
                        .iter()
                        .filter_map(|&(time, value)| Some(plot.at(time, value?)))
                        .collect();
                    match spots[..] {
                        [(x, y)] => look.line(canvas, &[(x - 2.0, y), (x + 2.0, y)]),
                        _ => look.line(canvas, &spots),
                    }
                }
            }
        }
    }
    page.finish(sheet, data(&page, &rows))
}

fn title(experiment: &Experiment, point: &Point) -> String {
    let name = format!("{} {}", experiment.series[point.series].name, symbols(point));
    let run = telling_run(point);
    let cycle = point.marks.iter().find(|mark| matches!(mark, marks::Mark::Cycles { .. }));
    let remark = match cycle {
        Some(cycle) => cycle.text(),
        None if run.spec.faults.is_empty() => String::new(),
        None => format!("longest gap {} ms", number(run::longest_gap_ms(run, None))),
    };
    let parts = [name.trim_end().into(), describe(point.settings()), remark];
    parts.into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join(", ")
}

fn mark_faults(canvas: &mut Canvas, plot: &Plot, run: &RunResult) {
    let x = |us: u64| plot.x(us as f64 / 1e6);
    if let warmup_us @ 1.. = run::window_us(run).start {
        let ends = [plot.area.top, plot.area.bottom].map(|y| (x(warmup_us), y));
        canvas.dashed(&ends, GREY, 1.0, &[1.5, 2.5]);
    }
    for (start_us, _) in run.spec.clients.timed_rate_spans().skip(1) {
        canvas.line(&[plot.area.top, plot.area.bottom].map(|y| (x(start_us), y)), GREY, 0.6);
    }
    for fault in &run.spec.faults {
        let span = Area {
            left: x(fault.at_us),
            right: x(fault.until_us.unwrap_or(fault.at_us)),
            ..plot.area
        };
        canvas.polygon(&span.corners(), mix(GREY, WHITE, 0.82));
        canvas.dashed(&[(span.left, span.top), (span.left, span.bottom)], INK, 1.0, &[4.0, 3.0]);
    }
}
