//! Lines with markers: tail latency (the Tempo paper's Figure 6) and throughput against latency (7).

use anyhow::Result;

use super::{Drawn, LATENCY_LABEL, Page, symbols};
use crate::draw::{Canvas, Font, Key, Layout, Look, Plot, Scale};
use crate::results::{Experiment, Point};
use crate::statistics::{Estimate, TAIL_SAMPLES, too_few_samples};

const TAIL: [f64; 7] = [95.0, 97.5, 99.0, 99.7, 99.9, 99.97, 99.99];

/// One marker.
pub struct Stop {
    pub x: Estimate,
    pub y: Estimate,
    pub symbols: String,
    /// Drawn faintly, since too little data is behind it.
    pub doubtful: bool,
}

pub fn draw_curve(canvas: &mut Canvas, plot: &Plot, look: Look, stops: &[Stop]) {
    let spots: Vec<_> = stops.iter().map(|stop| plot.at(stop.x.value, stop.y.value)).collect();
    let trusted = stops.iter().take_while(|stop| !stop.doubtful).count();
    look.faded().line(canvas, &spots[trusted.saturating_sub(1)..]);
    look.line(canvas, &spots[..trusted]);
    for (stop, &(x, y)) in stops.iter().zip(&spots) {
        canvas.whisker((plot.x(stop.x.low()), y), (plot.x(stop.x.high()), y));
        canvas.whisker((x, plot.y(stop.y.low())), (x, plot.y(stop.y.high())));
        (if stop.doubtful { look.faded() } else { look }).marker(canvas, (x, y));
        canvas.label((x, y), &stop.symbols, Font { color: look.color, size: 10.0, ..Font::BOLD });
    }
}

fn layout(panels: usize) -> Layout {
    if panels == 1 { Layout::new(1, 340.0) } else { Layout::new(2, 300.0) }
}

/// Spreads the tail out, so that each further nine takes the same room.
fn nines(percent: f64) -> f64 {
    -(1.0 - percent / 100.0).log10()
}

pub fn tail_latency(experiment: &Experiment) -> Result<Option<Drawn>> {
    let mut page = Page::by_comparison(experiment);
    let stops = |point: &Point| -> Vec<Stop> {
        let stop = |percent: f64| {
            Some(Stop {
                x: Estimate::exact(nines(percent)),
                y: point.percentile_ms(percent)?,
                symbols: if Some(&percent) == TAIL.last() { symbols(point) } else { String::new() },
                doubtful: too_few_samples(point.latency.count(), percent),
            })
        };
        TAIL.into_iter().filter_map(stop).collect()
    };
    let all: Vec<Stop> = page.points().flat_map(stops).collect();
    if all.iter().any(|stop| stop.doubtful) {
        page.notes
            .push(format!("Faint points have fewer than {TAIL_SAMPLES} commands beyond them."));
    }
    let ticks = [95.0, 99.0, 99.9, 99.99].map(|percent| (nines(percent), percent.to_string()));
    let x = Scale::with_ticks("percentile", nines(95.0) - 0.1, nines(99.99) + 0.1, ticks.into());
    let y =
        Scale::fitting("latency (ms)", all.iter().flat_map(|stop| [stop.y.value, stop.y.high()]));

    let mut sheet = page.sheet(layout(page.panels.len()), Key::MarkedLine);
    for panel in &page.panels {
        let area = sheet.panel();
        let plot = Plot::new(&mut sheet.canvas, area, &panel.title, x.clone(), y.clone());
        for point in panel.points.iter().rev() {
            draw_curve(&mut sheet.canvas, &plot, page.look(point.series), &stops(point));
        }
    }
    Ok(Some((
        "Latency from the 95th to the 99.99th percentile, over all sites.".into(),
        page.finish(sheet)?,
    )))
}

pub fn throughput_latency(experiment: &Experiment) -> Result<Option<Drawn>> {
    let page = Page::by_scenario(experiment);
    let stop = |point: &Point| {
        Some(Stop {
            x: point.throughput_ops(),
            y: point.mean_ms(None)?,
            symbols: symbols(point),
            doubtful: false,
        })
    };
    let all: Vec<Stop> = page.points().filter_map(stop).collect();
    let x = Scale::linear(page.throughput_label(), all.iter().map(|stop| stop.x.high()));
    let y =
        Scale::fitting(LATENCY_LABEL, all.iter().flat_map(|stop| [stop.y.value, stop.y.high()]));

    let mut sheet = page
        .sheet(Layout::new(1, if page.panels.len() == 1 { 340.0 } else { 270.0 }), Key::MarkedLine);
    for panel in &page.panels {
        let area = sheet.panel();
        let plot = Plot::new(&mut sheet.canvas, area, &panel.title, x.clone(), y.clone());
        for series in page.series().into_iter().rev() {
            let points = panel.points.iter().filter(|point| point.series == series);
            draw_curve(
                &mut sheet.canvas,
                &plot,
                page.look(series),
                &points.filter_map(|point| stop(point)).collect::<Vec<_>>(),
            );
        }
    }
    Ok(Some((
        "Mean latency against throughput. Each marker is one load.".into(),
        page.finish(sheet)?,
    )))
}
