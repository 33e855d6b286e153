//! A series as a line.

use super::series::Datum;
use super::terms::Across;
use crate::draw::{Canvas, Font, Plot};
use crate::figures::page::{SATURATED, UNSTEADY, symbols};

/// Markers with whiskers. Unsteady ones are faint, and not joined to the others.
pub fn draw(canvas: &mut Canvas, plot: &Plot, across: &Across, mut data: Vec<&Datum>, font: Font) {
    match across {
        Across::Latency => return steps(canvas, plot, &data, font),
        Across::Dimension(_) => data.sort_by(|a, b| a.x.value.total_cmp(&b.x.value)),
        Across::Measure(_) | Across::Percentile => {}
    }
    let place = |x: f64| if *across == Across::Percentile { super::scales::nines(x) } else { x };
    let stops: Vec<_> = data.iter().filter_map(|&datum| Some((datum, datum.y?))).collect();
    let shade = |datum: &Datum, is_faint| if is_faint { datum.look.faded() } else { datum.look };
    for joined in stops.split(|(datum, _)| datum.point.is_unsteady()) {
        for [a, b] in joined.array_windows() {
            let look = shade(a.0, a.0.is_uncertain || b.0.is_uncertain);
            let ends = [a, b].map(|(datum, y)| (place(datum.x.value), y.value));
            plot.stretches(&ends).iter().for_each(|spots| look.line(canvas, spots));
        }
    }
    let mut was_saturated = false;
    for (datum, height) in stops {
        if !plot.holds(place(datum.x.value), height.value) {
            continue;
        }
        let (x, y) = plot.at(place(datum.x.value), height.value);
        let is_unsteady = datum.point.is_unsteady();
        if !is_unsteady {
            let color = shade(datum, datum.is_uncertain).color;
            let [left, right] = [datum.x.low(), datum.x.high()].map(|end| plot.x(place(end)));
            canvas.whisker((left, y), (right, y), color);
            canvas.whisker((x, plot.y(height.low())), (x, plot.y(height.high())), color);
        }
        shade(datum, datum.is_uncertain || is_unsteady).marker(canvas, (x, y));
        let mut text = if datum.bears_marks { symbols(datum.point) } else { String::new() };
        text = text.replace(UNSTEADY, "");
        if std::mem::replace(&mut was_saturated, text.contains(SATURATED)) {
            text = text.replace(SATURATED, "");
        }
        text.insert_str(0, if datum.is_at_least { "≥" } else { "" });
        canvas.label((x, y), &text, Font { color: datum.look.color, ..font });
    }
}

/// A cumulative distribution. Its one marker is at a height that differs from series to series.
fn steps(canvas: &mut Canvas, plot: &Plot, data: &[&Datum], font: Font) {
    const GOLDEN_RATIO: f64 = 0.618;
    let Some(first) = data.first() else { return };
    let is_faint = first.is_uncertain || first.point.is_unsteady();
    let look = if is_faint { first.look.faded() } else { first.look };
    let mut corners: Vec<(f64, f64)> = Vec::new();
    for (ms, percent) in data.iter().filter_map(|datum| Some((datum.x.value, datum.y?.value))) {
        corners.extend([(ms, corners.last().map_or(0.0, |last| last.1)), (ms, percent)]);
    }
    plot.stretches(&corners).iter().for_each(|spots| look.line(canvas, spots));

    let height = 8.0 + 84.0 * ((first.series + 1) as f64 * GOLDEN_RATIO).fract();
    let on_line = corners.iter().find(|(_, percent)| *percent >= height).map(|it| (it.0, height));
    let shown = on_line.into_iter().chain(corners).find(|&(x, y)| plot.holds(x, y));
    if let Some((x, y)) = shown {
        look.marker(canvas, plot.at(x, y));
        canvas.label(
            plot.at(x, y),
            &symbols(first.point),
            Font { color: first.look.color, ..font },
        );
    }
}
