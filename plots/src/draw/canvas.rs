//! Shapes and text on a page measured in points, written as SVG by plotters.

use plotters::prelude::{
    Color, DrawingBackend, FontStyle, FontTransform, IntoFont, RGBColor, SVGBackend,
};
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::color::WHITE;
use super::font::{Font, text_width};
use super::geometry::{Area, Spot};
use super::labels::{self, Label};

/// plotters places things on whole units, so the page is drawn this much larger and scaled back.
const ZOOM: f64 = 10.0;
/// plotters divides a font's size by this.
const FONT_FACTOR: f64 = 1.24;
pub const FONT_FAMILY: &str = "DejaVu Sans";

#[derive(Clone, Copy)]
pub enum Align {
    Start,
    Middle,
    End,
}

enum Shape {
    Line(Vec<Spot>, RGBColor, f64),
    Polygon(Vec<Spot>, RGBColor),
    Text(Spot, String, Align, Font),
}

#[derive(Default)]
pub struct Canvas {
    shapes: Vec<Shape>,
    labels: Vec<Label>,
}

impl Canvas {
    pub fn line(&mut self, spots: &[Spot], color: RGBColor, width: f64) {
        self.shapes.push(Shape::Line(spots.into(), color, width));
    }

    /// `pattern` holds the lengths of dashes and gaps in turn. An empty one is a solid line.
    pub fn dashed(&mut self, spots: &[Spot], color: RGBColor, width: f64, pattern: &[f64]) {
        if pattern.is_empty() {
            return self.line(spots, color, width);
        }
        let (mut index, mut left) = (0, pattern[0]);
        for pair in spots.windows(2) {
            let (from, to) = (pair[0], pair[1]);
            let length = (to.0 - from.0).hypot(to.1 - from.1);
            let at = |along: f64| {
                (
                    from.0 + (to.0 - from.0) * along / length,
                    from.1 + (to.1 - from.1) * along / length,
                )
            };
            let mut along = 0.0;
            while along < length && length.is_finite() {
                let step = left.min(length - along).max(0.01);
                if index % 2 == 0 {
                    self.line(&[at(along), at(along + step)], color, width);
                }
                (along, left) = (along + step, left - step);
                if left <= 0.0 {
                    index = (index + 1) % pattern.len();
                    left = pattern[index];
                }
            }
        }
    }

    pub fn polygon(&mut self, spots: &[Spot], color: RGBColor) {
        self.shapes.push(Shape::Polygon(spots.into(), color));
    }

    pub fn outline(&mut self, spots: &[Spot], color: RGBColor, width: f64) {
        // Going on past the start closes the first corner too.
        let closed: Vec<Spot> = spots.iter().chain(spots.iter().take(2)).copied().collect();
        self.line(&closed, color, width);
    }

    /// `at` is halfway up the letters.
    pub fn text(&mut self, at: Spot, text: &str, align: Align, font: Font) {
        // XML has no way to write these.
        let text =
            text.replace(|c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}'), " ");
        if !text.is_empty() {
            self.shapes.push(Shape::Text(at, text, align, font));
        }
    }

    /// `at` is halfway up the first of `lines`.
    pub fn paragraph(&mut self, (x, y): Spot, lines: &[String], align: Align, font: Font) {
        for (nth, line) in lines.iter().enumerate() {
            let offset = nth as f64 * font.leading();
            let at = if font.upright { (x + offset, y) } else { (x, y + offset) };
            self.text(at, line, align, font);
        }
    }

    fn lettered_areas(&self) -> Vec<Area> {
        let area = |shape: &Shape| {
            let Shape::Text((x, y), text, align, font) = shape else { return None };
            let (length, half) = (text_width(text, *font), font.leading() / 2.0);
            let before = length * f64::from(*align as u8) / 2.0;
            let after = length - before;
            Some(match font.upright {
                true => {
                    Area { left: x - half, top: y - after, right: x + half, bottom: y + before }
                }
                false => {
                    Area { left: x - before, top: y - half, right: x + after, bottom: y + half }
                }
            })
        };
        self.shapes.iter().filter_map(area).collect()
    }

    /// Notes a marker, and a text for it, which may be empty. That is placed once all are known.
    pub fn label(&mut self, marker: Spot, text: &str, font: Font) {
        self.labels.push(Label { marker, text: text.into(), font, stays_above: false });
    }

    /// Likewise, straight above the marker.
    pub fn label_above(&mut self, marker: Spot, text: &str, font: Font) {
        self.labels.push(Label { marker, text: text.into(), font, stays_above: true });
    }

    pub fn into_svg(mut self, width: f64, height: f64) -> anyhow::Result<String> {
        let (labels, lettered) = (std::mem::take(&mut self.labels), self.lettered_areas());
        let page = Area { left: 0.0, top: 0.0, right: width, bottom: height };
        for (at, label) in labels::place(&labels, lettered, page) {
            self.text(at, &label.text, Align::Middle, label.font);
        }
        let zoomed = |(x, y): Spot| ((x * ZOOM).round() as i32, (y * ZOOM).round() as i32);
        let size = zoomed((width, height));
        let mut svg = String::new();
        let mut backend = SVGBackend::with_string(&mut svg, (size.0 as u32, size.1 as u32));
        backend.draw_rect((0, 0), size, &WHITE, true)?;
        for shape in self.shapes {
            match shape {
                Shape::Line(spots, color, width) => backend.draw_path(
                    spots.into_iter().map(zoomed),
                    &color.stroke_width((width * ZOOM) as u32),
                ),
                Shape::Polygon(spots, color) => {
                    backend.fill_polygon(spots.into_iter().map(zoomed), &color)
                }
                Shape::Text(at, text, align, font) => {
                    backend.draw_text(&text, &text_style(align, font), zoomed(at))
                }
            }?;
        }
        backend.present()?;
        drop(backend);
        let drawn_size = format!(r#"width="{}" height="{}""#, size.0, size.1);
        Ok(svg.replacen(&drawn_size, &format!(r#"width="{width:.0}" height="{height:.0}""#), 1))
    }
}

fn text_style(align: Align, font: Font) -> plotters::style::TextStyle<'static> {
    // Viewers that lack the first font have the second, which is about as wide.
    const FAMILIES: &str = "DejaVu Sans, Verdana, sans-serif";
    let weight = if font.bold { FontStyle::Bold } else { FontStyle::Normal };
    let turn = if font.upright { FontTransform::Rotate270 } else { FontTransform::None };
    let along = match align {
        Align::Start => HPos::Left,
        Align::Middle => HPos::Center,
        Align::End => HPos::Right,
    };
    let described =
        (FAMILIES, font.size * ZOOM * FONT_FACTOR).into_font().style(weight).transform(turn);
    described.color(&font.color).pos(Pos::new(along, VPos::Center))
}
