//! The frame that two scales make.

use plotters::style::RGBColor;

use super::canvas::{Align, Canvas};
use super::color::GREY;
use super::font::Font;
use super::geometry::{Area, Spot};
use super::scale::Scale;

const GRID: RGBColor = RGBColor(0xe1, 0xe4, 0xe8);
const UPRIGHT: Font = Font { upright: true, ..Font::PLAIN };
/// The longest line of the label of the y axis.
const Y_LABEL_LENGTH: f64 = 170.0;
/// Names along the x axis that would need more lines stand upright.
const MOST_TICK_LINES: usize = 4;
const RIGHT_MARGIN: f64 = 12.0;

/// A frame in which values can be placed.
pub struct Plot {
    pub area: Area,
    x: Scale,
    y: Scale,
}

/// The texts around a frame, broken into lines, and the room that they take.
struct Margins {
    title: Vec<String>,
    y_label: Vec<String>,
    x_label: Vec<String>,
    x_ticks: Vec<Vec<String>>,
    x_tick_font: Font,
    left: f64,
    top: f64,
    bottom: f64,
}

impl Margins {
    fn new(width: f64, title: &str, x: &Scale, y: &Scale) -> Self {
        let height = |lines: &[String]| lines.len() as f64 * Font::PLAIN.leading();
        let y_label = UPRIGHT.wrap(&y.label, Y_LABEL_LENGTH);
        let tick_width = Font::TICK.widest(y.ticks.iter().map(|(_, text)| text));
        let left = height(&y_label) + tick_width.clamp(20.0, (width * 0.6).max(20.0)) + 12.0;
        let frame_width = width - left - RIGHT_MARGIN;

        let names = || x.ticks.iter().map(|(_, name)| name);
        let slot = frame_width / if x.has_categories { x.ticks.len() as f64 } else { 1.0 } - 3.0;
        let lies_flat = |name: &String| {
            Font::TICK.widest_word(name) <= slot
                && Font::TICK.wrap(name, slot).len() <= MOST_TICK_LINES
        };
        let upright = !names().all(lies_flat);
        let fits_upright = |length: &f64| {
            let lines = names().map(|name| Font::TICK.wrap(name, *length).len()).max();
            lines.unwrap_or(0) as f64 * Font::TICK.leading() <= slot
        };
        let length = match upright {
            true => [100.0, 200.0].into_iter().find(fits_upright).unwrap_or(f64::INFINITY),
            false => slot,
        };
        let x_ticks: Vec<_> = names().map(|name| Font::TICK.wrap(name, length)).collect();
        let tick_height = match upright {
            true => Font::TICK.widest(x_ticks.iter().flatten()),
            false => x_ticks.iter().map(Vec::len).max().unwrap_or(1) as f64 * Font::TICK.leading(),
        };

        let title = Font::BOLD.wrap(title, width - left);
        let x_label = Font::PLAIN.wrap(&x.label, frame_width + 2.0 * RIGHT_MARGIN);
        let (top, bottom) = (height(&title) + 10.0, tick_height + height(&x_label) + 15.0);
        let x_tick_font = Font { upright, ..Font::TICK };
        Self { title, y_label, x_label, x_ticks, x_tick_font, left, top, bottom }
    }
}

impl Plot {
    /// Draws the axes, their labels and a title within `panel`.
    pub fn new(canvas: &mut Canvas, panel: Area, title: &str, x: Scale, y: Scale) -> Self {
        let margins = Margins::new(panel.width(), title, &x, &y);
        let area = Area {
            left: panel.left + margins.left,
            top: panel.top + margins.top,
            right: panel.right - RIGHT_MARGIN,
            bottom: panel.bottom - margins.bottom,
        };
        let plot = Self { area, x, y };
        canvas.paragraph((area.left, panel.top + 11.0), &margins.title, Align::Start, Font::BOLD);
        plot.draw_y(canvas, panel, &margins);
        plot.draw_x(canvas, panel, &margins);
        canvas.line(
            &[(area.left, area.top), (area.left, area.bottom), (area.right, area.bottom)],
            GREY,
            1.0,
        );
        plot
    }

    /// How much taller than its frame a panel without a title is.
    pub fn margins_height(width: f64, x: &Scale, y: &Scale) -> f64 {
        let margins = Margins::new(width, "", x, y);
        margins.top + margins.bottom
    }

    fn draw_y(&self, canvas: &mut Canvas, panel: Area, margins: &Margins) {
        let Self { area, y, .. } = self;
        let mut last = f64::INFINITY;
        for (value, text) in &y.ticks {
            let at = self.y(*value);
            if !y.has_categories {
                canvas.line(&[(area.left, at), (area.right, at)], GRID, 0.8);
            }
            if last - at >= Font::TICK.leading() {
                let text = Font::TICK.fit(text, margins.left - 6.0);
                canvas.text((area.left - 6.0, at), &text, Align::End, Font::TICK);
                last = at;
            }
        }
        let at = (panel.left + 8.0, area.middle().1);
        canvas.paragraph(at, &margins.y_label, Align::Middle, UPRIGHT);
    }

    fn draw_x(&self, canvas: &mut Canvas, panel: Area, margins: &Margins) {
        let (Self { area, x, .. }, font) = (self, margins.x_tick_font);
        let mut free_from = f64::NEG_INFINITY;
        for ((value, _), lines) in x.ticks.iter().zip(&margins.x_ticks) {
            let at = self.x(*value);
            if !x.has_categories {
                canvas.line(&[(at, area.top), (at, area.bottom)], GRID, 0.8);
            }
            let width =
                if font.upright { lines.len() as f64 * font.leading() } else { font.widest(lines) };
            let gap = if x.has_categories { 0.0 } else { 5.0 };
            let middle = at.min(panel.right - width / 2.0);
            if middle - width / 2.0 < free_from {
                continue;
            }
            free_from = middle + width / 2.0 + gap;
            canvas.line(&[(at, area.bottom), (at, area.bottom + 4.0)], GREY, 1.0);
            if font.upright {
                let first = middle - (width - font.leading()) / 2.0;
                canvas.paragraph((first, area.bottom + 7.0), lines, Align::End, font);
            } else {
                canvas.paragraph((middle, area.bottom + 13.5), lines, Align::Middle, font);
            }
        }
        let first = panel.bottom + 1.5 - margins.x_label.len() as f64 * Font::PLAIN.leading();
        canvas.paragraph((area.middle().0, first), &margins.x_label, Align::Middle, Font::PLAIN);
    }

    /// Never beyond the frame.
    pub fn x(&self, value: f64) -> f64 {
        self.area.left + self.x.share(value).clamp(0.0, 1.0) * self.area.width()
    }

    pub fn y(&self, value: f64) -> f64 {
        self.area.bottom - self.y.share(value).clamp(0.0, 1.0) * self.area.height()
    }

    pub fn at(&self, x: f64, y: f64) -> Spot {
        (self.x(x), self.y(y))
    }

    pub fn holds(&self, x: f64, y: f64) -> bool {
        self.x.holds(x) && self.y.holds(y)
    }

    /// The stretches of a line through these values that lie within the frame.
    pub fn stretches(&self, values: &[(f64, f64)]) -> Vec<Vec<Spot>> {
        let Self { area, x, y } = self;
        let spot = |value: &(f64, f64)| {
            let (across, up) = (x.share(value.0), y.share(value.1));
            (area.left + across * area.width(), area.bottom - up * area.height())
        };
        let mut stretches: Vec<Vec<Spot>> = Vec::new();
        for [from, to] in values.array_windows().filter_map(|[a, b]| area.clip(spot(a), spot(b))) {
            match stretches.last_mut() {
                Some(stretch) if stretch.last() == Some(&from) => stretch.push(to),
                _ => stretches.push(vec![from, to]),
            }
        }
        stretches
    }
}

impl Canvas {
    /// A level or upright line with a cap at each end. One too short to see is left out.
    pub fn whisker(&mut self, from: Spot, to: Spot, color: RGBColor) {
        self.capped(from, to, 2.5, color);
    }

    /// The same, with caps that reach `half` to each side.
    pub fn capped(&mut self, from: Spot, to: Spot, half: f64, color: RGBColor) {
        let length = (to.0 - from.0).hypot(to.1 - from.1);
        if length >= 1.0 {
            let (dx, dy) = (half * (to.1 - from.1) / length, half * (to.0 - from.0) / length);
            self.line(&[from, to], color, 0.8);
            [from, to]
                .iter()
                .for_each(|(x, y)| self.line(&[(x - dx, y - dy), (x + dx, y + dy)], color, 0.8));
        }
    }
}
