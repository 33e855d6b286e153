//! Mean latency, split into the time to commit and the wait to execute.

use anyhow::Result;
use smrbench_runtime::result::RunResult;

use super::data::Data;
use super::page::{Drawing, Figure, LATENCY_LABEL, Page, figures, symbols};
use crate::draw::{Align, Area, Font, GREY, INK, Key, Layout, Plot, Scale, Sheet, WHITE, mix};
use crate::format::number;
use crate::results::{Experiment, Point};

const ROW_HEIGHT: f64 = 22.0;

/// The mean wait between commit and execution.
fn waited_ms(point: &Point) -> f64 {
    let waited_us = |run: &&RunResult| {
        run.measurement.regions.iter().map(|stats| stats.waited_us as f64).sum::<f64>()
    };
    point.runs.iter().map(waited_us).sum::<f64>()
        / point.sample(None, None).count().max(1) as f64
        / 1e3
}

pub fn draw(experiment: &Experiment) -> Result<Vec<Figure>> {
    let caption = "Mean latency, split into commit and waiting to execute.";
    figures("latency-split", caption, Page::by_comparison(experiment).into_iter().map(draw_page))
}

fn draw_page(mut page: Page) -> Result<Drawing> {
    page.has_whiskers = true;
    let mut data = Data::new(&["commit_ms", "waiting_ms"]);
    page.notes.push(
        "Coloured: commit, with the way to and from the client. Grey: waiting to execute.".into(),
    );
    let rows = page.panels.iter().map(|panel| panel.points.len()).max().unwrap_or(0);
    let mut sheet = Sheet::new(Layout::new(1, 76.0 + ROW_HEIGHT * rows as f64), Key::Bar, &[]);
    // The room to the right of the longest bar is for its figures.
    let x = Scale::linear(
        LATENCY_LABEL,
        page.points().filter_map(|point| Some(point.mean_ms(None)?.high() * 1.2)),
    )
    .of_latency();

    for panel in &page.panels {
        let area = sheet.panel();
        let canvas = &mut sheet.canvas;
        let names = panel.points.iter().rev().map(|point| {
            format!("{} {}", page.name(point.series), symbols(point)).trim_end().into()
        });
        let plot = Plot::new(canvas, area, &panel.title, x.clone(), Scale::categories("", names));
        for (row, point) in panel.points.iter().rev().enumerate() {
            let Some(mean) = point.mean_ms(None) else { continue };
            let (waited, y) = (waited_ms(point), plot.y(row as f64));
            let span = |from, to| Area {
                left: plot.x(from),
                top: y - 7.5,
                right: plot.x(to),
                bottom: y + 7.5,
            };
            let committed = mean.value - waited;
            canvas.polygon(&span(committed, mean.value).corners(), mix(GREY, WHITE, 0.45));
            page.look(point.series).bar(canvas, span(0.0, committed));
            canvas.whisker((plot.x(mean.low()), y), (plot.x(mean.high()), y), INK);
            let cells = [committed, waited].map(|ms| Data::number(Some(ms)));
            data.push(&panel.title, page.name(point.series), cells, point);
            let text = format!("{} + {} ms", number(committed), number(waited));
            canvas.text((plot.x(mean.high()) + 6.0, y), &text, Align::Start, Font::TICK);
        }
    }
    page.finish(sheet, data)
}
