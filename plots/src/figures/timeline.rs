//! Throughput and latency at each site over time, with the faults marked.

use anyhow::Result;
use smrbench_runtime::measurement::{TIMELINE_STEP_US, TimelineBucket};
use smrbench_runtime::result::RunResult;

use super::{Drawn, Page, Panel, symbols};
use crate::draw::{
    Align, Area, Canvas, Font, GREY, INK, Key, Layout, Look, Plot, Scale, Sheet, WHITE, mix,
};
use crate::format::number;
use crate::results::{Experiment, Point, describe, distinct};
use crate::{run, wording};

const MOST_ROWS: usize = 12;
const MOST_FAULTS_NAMED: usize = 8;
/// About how many steps a line has. Closed-loop clients answer in waves, so short steps only flicker.
const STEPS: usize = 30;

/// One region over time.
struct Trace<'a> {
    name: &'a str,
    /// At the middle of each step, in seconds. A step without answers has no latency.
    throughput: Vec<(f64, Option<f64>)>,
    latency_ms: Vec<(f64, Option<f64>)>,
}

/// How many buckets the load lasted.
fn length(run: &RunResult) -> usize {
    let answered =
        run.measurement.regions.iter().map(|stats| stats.timeline.len()).max().unwrap_or(0);
    match run.spec.clients.length.end_us() {
        u64::MAX => answered.max(1),
        end_us => (end_us / TIMELINE_STEP_US).clamp(1, 1_000_000) as usize,
    }
}

fn seconds(buckets: f64) -> f64 {
    buckets * TIMELINE_STEP_US as f64 / 1e6
}

fn traces(run: &RunResult) -> Vec<Trace<'_>> {
    let length = length(run);
    // A step of more than half a second would hide a gap of one, so long runs take more steps.
    let step = (length / STEPS).clamp(1, 5).max(length / 600);
    let regions = run
        .spec
        .topology
        .regions
        .iter()
        .zip(&run.measurement.regions)
        .zip(run::loads(&run.spec.clients.load));
    let traces = regions.filter(|(_, load)| *load > 0.0).map(|((name, stats), _)| {
        let (mut throughput, mut latency_ms) = (Vec::new(), Vec::new());
        for start in (0..length / step).map(|index| index * step) {
            let sum = |of: fn(&TimelineBucket) -> u64| {
                stats
                    .timeline
                    .iter()
                    .skip(start)
                    .take(step)
                    .map(|bucket| of(bucket) as f64)
                    .sum::<f64>()
            };
            let (commands, time) =
                (sum(|bucket| bucket.commands), seconds(start as f64 + step as f64 / 2.0));
            throughput.push((time, Some(commands / seconds(step as f64))));
            latency_ms.push((
                time,
                (commands > 0.0).then(|| sum(|bucket| bucket.sum_us) / commands / 1e3),
            ));
        }
        Trace { name, throughput, latency_ms }
    });
    traces.collect()
}

pub fn draw(experiment: &Experiment) -> Result<Option<Drawn>> {
    let row = |point| Panel { title: title(experiment, point), points: vec![point] };
    let rows = experiment.headline_comparisons().into_iter().flatten().map(row);
    let mut page = Page::new(experiment, rows.collect(), MOST_ROWS);
    let runs: Vec<&RunResult> = page.points().map(Point::first).collect();
    let faults = distinct(
        runs.iter()
            .flat_map(|run| run.spec.faults.iter().map(|fault| wording::fault(&run.spec, fault))),
    );
    if !faults.is_empty() {
        let more = if faults.len() > MOST_FAULTS_NAMED { " and more" } else { "" };
        page.notes.push(format!(
            "Marked: {}{more}.",
            faults[..faults.len().min(MOST_FAULTS_NAMED)].join("; ")
        ));
    }
    if page.points().any(|point| point.runs.len() > 1) {
        page.notes.push("This is the first repeat.".into());
    }

    let rows: Vec<Vec<Trace>> = runs.iter().map(|run| traces(run)).collect();
    let all = || rows.iter().flatten();
    let names = distinct(all().map(|trace| trace.name));
    let legend: Vec<_> =
        names.iter().enumerate().map(|(index, &name)| (name, Look::site(index))).collect();
    let x = Scale::up_to(
        "time (s)",
        seconds(runs.iter().map(|run| length(run)).max().unwrap_or(1) as f64),
    );
    let rate_label = if experiment.is_modelled() { "modelled ops/s" } else { "throughput (ops/s)" };
    let scales = [
        Scale::linear(
            rate_label,
            all().flat_map(|trace| &trace.throughput).filter_map(|(_, ops)| *ops),
        ),
        Scale::fitting(
            "latency (ms)",
            all().flat_map(|trace| &trace.latency_ms).filter_map(|(_, ms)| *ms),
        ),
    ];

    let mut sheet = Sheet::new(Layout::new(2, 210.0), Key::Line, &legend);
    for ((panel, run), traces) in page.panels.iter().zip(&runs).zip(&rows) {
        for (column, y) in scales.iter().enumerate() {
            let mut area = sheet.panel();
            let canvas = &mut sheet.canvas;
            if column == 0 {
                canvas.text(
                    (area.left + 8.0, area.top + 12.0),
                    &Font::BOLD.fit(&panel.title, Layout::WIDTH - 30.0),
                    Align::Start,
                    Font::BOLD,
                );
            }
            area.top += 18.0;
            let plot = Plot::new(canvas, area, "", x.clone(), y.clone());
            mark_faults(canvas, &plot, run);
            for trace in traces {
                let look =
                    Look::site(names.iter().position(|&name| name == trace.name).unwrap_or(0));
                let steps = if column == 0 { &trace.throughput } else { &trace.latency_ms };
                for stretch in steps.split(|(_, value)| value.is_none()) {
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
    Ok(Some((
        "Throughput and mean latency of each site's clients, by the time of the answer.".into(),
        page.finish(sheet)?,
    )))
}

fn title(experiment: &Experiment, point: &Point) -> String {
    let name = format!("{} {}", experiment.series[point.series].name, symbols(point));
    let gap = format!("longest gap {} ms", number(run::longest_gap_ms(point.first(), None)));
    let parts = [name.trim_end().into(), describe(point.settings()), gap];
    parts.into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join(", ")
}

fn mark_faults(canvas: &mut Canvas, plot: &Plot, run: &RunResult) {
    let x = |us: u64| plot.x(us as f64 / 1e6);
    for fault in &run.spec.faults {
        let span = Area {
            left: x(fault.at_us()),
            right: x(fault.until_us().unwrap_or(fault.at_us())),
            ..plot.area
        };
        canvas.polygon(&span.corners(), mix(GREY, WHITE, 0.82));
        canvas.dashed(&[(span.left, span.top), (span.left, span.bottom)], INK, 1.0, &[4.0, 3.0]);
    }
}
