//! Where the time of the median and of the slowest commands goes, and one slow command of each series.

use std::collections::BTreeSet;

use anyhow::Result;
use smrbench_runtime::result::explanation::{Explanation, Split, StepKind};

use super::data::Data;
use super::page::{Drawing, Figure, LATENCY_LABEL, MOST_PANELS, Page, Panel, figures, symbols};
use super::space_time;
use crate::captions::describe;
use crate::draw::{Align, Area, Font, Key, Layout, Look, Plot, Scale, Sheet};
use crate::format::{number, slug};
use crate::marks::{Mark, marks};
use crate::results::{Experiment, Point, distinct};

pub const NAME: &str = "tail-causes";
const ROW_HEIGHT: f64 = 22.0;
const MOST_DIAGRAMS: usize = 12;

fn explanation<'a>(point: &Point<'a>) -> Option<&'a Explanation> {
    point.runs.iter().find_map(|run| run.explanation.as_ref())
}

fn mean_ms(split: &Split, total_us: u64) -> f64 {
    total_us as f64 / split.commands.max(1) as f64 / 1e3
}

fn whole_ms(split: &Split) -> f64 {
    split.total_us.values().map(|&us| mean_ms(split, us)).sum()
}

fn look(kind: StepKind) -> Look {
    Look::protocol(kind as usize, 0)
}

pub fn draw(experiment: &Experiment) -> Result<Vec<Figure>> {
    let explained: Vec<&Point> =
        experiment.points.iter().filter(|point| explanation(point).is_some()).collect();
    if explained.is_empty() {
        return Ok(Vec::new());
    }
    let titles = distinct(explained.iter().map(|point| describe(point.settings())));
    let panel = |title: String| {
        let points = explained.iter().copied().filter(|point| describe(point.settings()) == title);
        Panel { points: points.collect(), title }
    };
    let pages = Page::all(experiment, titles.into_iter().map(panel).collect(), MOST_PANELS / 2);
    let caption = "Where the time goes, for the median commands and for the slowest 1%.";
    let mut figures = figures(NAME, caption, pages.into_iter().map(bars))?;
    for (point, explanation) in
        explained.iter().filter_map(|point| Some((point, explanation(point)?))).take(MOST_DIAGRAMS)
    {
        let (series, run) = (&experiment.series[point.series].name, &point.first().label.run);
        let own_name = run.strip_prefix(&experiment.label.name).unwrap_or(run);
        let mut diagram = explanation.diagram.clone();
        let marks: Vec<String> = marks(point.first()).iter().map(Mark::text).collect();
        if !marks.is_empty() {
            diagram.note = format!("This run: {}. {}", marks.join(", "), diagram.note);
        }
        let mut data = Data::new(&["step", "start_ms", "end_ms"]);
        for step in &explanation.example.steps {
            let [start, end] =
                [step.start_us, step.end_us].map(|us| Data::number(Some(us as f64 / 1e3)));
            data.push(run, series, [step.kind.words().into(), start, end], point);
        }
        figures.push(Figure {
            name: format!("path-{}", slug(own_name)),
            caption: format!("{series}: the critical path of the command at p99.9."),
            drawing: Drawing { svg: space_time::draw(&diagram)?, width_columns: None, data },
        });
    }
    Ok(figures)
}

fn bars(mut page: Page) -> Result<Drawing> {
    page.notes
        .push("Each bar is the mean critical path of those commands, in the first repeat.".into());
    let mut data = Data::new(&["step", "mean_ms"]);
    type Group = (&'static str, fn(&Explanation) -> &Split);
    let groups: [Group; 2] = [("Median", |of| &of.median), ("Slowest 1%", |of| &of.slowest)];
    let splits = page.points().filter_map(explanation).flat_map(|of| [&of.median, &of.slowest]);
    let kinds: BTreeSet<StepKind> =
        splits.flat_map(|split| split.total_us.keys().copied()).collect();
    let legend: Vec<_> = kinds.into_iter().map(|kind| (kind.words(), look(kind))).collect();
    let rows = page.panels.iter().map(|panel| panel.points.len()).max().unwrap_or(0);
    let mut sheet = Sheet::new(Layout::new(1, 76.0 + ROW_HEIGHT * rows as f64), Key::Bar, &legend);
    for (panel, (group, split_of)) in page.panels.iter().flat_map(|p| groups.map(|g| (p, g))) {
        let points = || panel.points.iter().rev().copied();
        let splits = || points().filter_map(explanation).map(split_of);
        let name = |point: &Point| {
            format!("{} {}", page.name(point.series), symbols(point)).trim_end().into()
        };
        // The room to the right of the longest bar is for its figure.
        let x = Scale::linear(LATENCY_LABEL, splits().map(|split| whole_ms(split) * 1.05));
        let title = format!("{group}, {}", panel.title);
        let (area, y) = (sheet.panel(), Scale::categories("", points().map(name)));
        let canvas = &mut sheet.canvas;
        let title = title.trim_end_matches([',', ' ']);
        let plot = Plot::new(canvas, area, title, x.of_latency(), y);
        for (row, (split, point)) in splits().zip(points()).enumerate() {
            let (mut from_ms, y) = (0.0, plot.y(row as f64));
            for (&kind, &total_us) in &split.total_us {
                let (left, to_ms) = (plot.x(from_ms), from_ms + mean_ms(split, total_us));
                look(kind).bar(
                    canvas,
                    Area { left, top: y - 7.5, right: plot.x(to_ms), bottom: y + 7.5 },
                );
                let cells = [kind.words().into(), Data::number(Some(to_ms - from_ms))];
                data.push(title, page.name(point.series), cells, point);
                from_ms = to_ms;
            }
            let text = format!("{} ms", number(from_ms));
            canvas.text((plot.x(from_ms) + 6.0, y), &text, Align::Start, Font::TICK);
        }
    }
    page.finish(sheet, data)
}
