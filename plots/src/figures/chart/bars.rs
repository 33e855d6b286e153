//! Series as grouped bars.

use super::series::Datum;
use crate::draw::{Align, Area, Canvas, Font, INK, Plot, text_width};
use crate::figures::page::symbols;
use crate::format::{compact, latency};
use crate::statistics::Estimate;

const WIDEST_BAR: f64 = 40.0;
/// The share of a group's room that its bars take.
const FILLED: f64 = 0.84;

/// What a group needs for each bar to bear its figure.
pub fn group_width(series: usize, font: Font) -> f64 {
    series as f64 * (font.leading() + 0.1) / FILLED
}

/// A latency without a unit is in ms, as the axis shows.
pub fn text(datum: &Datum) -> String {
    let figure = datum.y.map_or(String::new(), |y| match y.value {
        1e3.. if datum.measure.is_latency() => latency(y.value),
        value => compact(value),
    });
    format!("{}{figure}{}", if datum.is_at_least { "≥" } else { "" }, symbols(datum.point))
}

/// Each of `groups` has a slot for each of `series`. Bars too thin for a figure keep their marks.
pub fn draw(
    canvas: &mut Canvas,
    plot: &Plot,
    data: &[&Datum],
    (groups, series): (usize, &[usize]),
    font: Font,
) {
    let width = (plot.area.width() / groups as f64 * FILLED / series.len() as f64).min(WIDEST_BAR);
    let upright = font.widest(data.iter().map(|datum| text(datum))) > width - 1.0;
    for datum in data {
        let slot = series.iter().position(|&series| series == datum.series).unwrap_or(0);
        let x = plot.x(datum.x.value) + (slot as f64 - (series.len() - 1) as f64 / 2.0) * width;
        let (height, half) = (datum.y.unwrap_or(Estimate::exact(0.0)), width * 0.44);
        let area = Area { left: x - half, top: plot.y(height.value), right: x + half, ..plot.area };
        if datum.is_uncertain { datum.look.faded() } else { datum.look }.bar(canvas, area);
        let top = plot.y(height.high());
        canvas.capped((x, plot.y(height.low())), (x, top), half.min(2.5), INK);

        let text = text(datum);
        let length = if upright { text_width(&text, font) } else { font.leading() };
        let is_thin = upright && width < font.leading();
        if is_thin && plot.holds(datum.x.value, height.value) {
            let marks =
                format!("{}{}", if datum.is_at_least { "≥" } else { "" }, symbols(datum.point));
            canvas.label_above((x, top), &marks, Font { color: datum.look.color, ..font });
        } else if is_thin || top - length < plot.area.top - 6.0 {
            canvas.label((x, top), &text, font);
        } else if upright {
            canvas.text((x, top - 3.0), &text, Align::Start, Font { upright, ..font });
        } else {
            canvas.text((x, top - 8.0), &text, Align::Middle, font);
        }
    }
}
