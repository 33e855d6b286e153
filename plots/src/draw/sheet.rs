//! A figure's page: a legend, a grid of panels, and notes below.

use super::canvas::{Align, Canvas};
use super::color::GREY;
use super::font::Font;
use super::geometry::Area;
use super::look::Look;

const MARGIN: f64 = 8.0;
const SAMPLE_WIDTH: f64 = 26.0;
/// Between a legend's sample and its name, and twice that before the next sample.
const GAP: f64 = 5.0;

/// What a legend shows beside a name.
#[derive(Clone, Copy)]
pub enum Key {
    Bar,
    Line,
    MarkedLine,
}

#[derive(Clone, Copy)]
pub struct Layout {
    pub width: f64,
    pub columns: usize,
    pub panel_height: f64,
    /// With these it is printed at [`Layout::PAPER_UNIT_PT`].
    pub paper_columns: Option<u8>,
}

pub struct Sheet {
    pub canvas: Canvas,
    pub layout: Layout,
    /// Where the last row ends.
    bottom: f64,
    panels: usize,
}

impl Layout {
    pub const WIDTH: f64 = 760.0;
    /// It makes the letters of a tick 7 pt high.
    pub const PAPER_UNIT_PT: f64 = 0.64;

    pub fn new(columns: usize, panel_height: f64) -> Self {
        Self { width: Self::WIDTH, columns, panel_height, paper_columns: None }
    }

    /// As wide as one column of a paper, which is 240 pt, or else as two, which are 504 pt.
    pub fn for_paper(self, paper_columns: u8) -> Self {
        let width_pt = if paper_columns == 1 { 240.0 } else { 504.0 };
        Self {
            width: (width_pt / Self::PAPER_UNIT_PT).floor(),
            paper_columns: Some(paper_columns),
            ..self
        }
    }

    pub fn is_for_paper(&self) -> bool {
        self.paper_columns.is_some()
    }

    /// Within the margins.
    pub fn room(&self) -> f64 {
        self.width - 2.0 * MARGIN
    }

    /// `font`, or a larger one if it would be too small in print.
    pub fn legible(&self, font: Font) -> Font {
        if self.is_for_paper() {
            Font { size: font.size.max(Font::TICK.size), ..font }
        } else {
            font
        }
    }
}

impl Sheet {
    pub fn new(layout: Layout, key: Key, legend: &[(&str, Look)]) -> Self {
        let mut canvas = Canvas::default();
        let (font, spacing) =
            if layout.is_for_paper() { (Font::TICK, 1.0) } else { (Font::PLAIN, 4.0) };
        let (room, beside_name) = (layout.room() + 2.0 * GAP, SAMPLE_WIDTH + 3.0 * GAP);
        let names: Vec<_> =
            legend.iter().map(|(name, _)| font.wrap(name, room - beside_name)).collect();
        let widths: Vec<f64> = names.iter().map(|name| beside_name + font.widest(name)).collect();
        // As few rows as fit, filled column by column so that a protocol's series stand together.
        let column_widths = |rows: usize| {
            widths
                .chunks(rows)
                .map(|column| column.iter().copied().fold(0.0, f64::max))
                .collect::<Vec<_>>()
        };
        let rows = (1..legend.len())
            .find(|&rows| column_widths(rows).iter().sum::<f64>() <= room)
            .unwrap_or(legend.len().max(1));
        let columns = column_widths(rows);
        let start = (layout.width - columns.iter().sum::<f64>()) / 2.0 + GAP;
        let (mut top, mut bottom) = (MARGIN, MARGIN);
        for (index, (name, (_, look))) in names.iter().zip(legend).enumerate() {
            if index % rows == 0 {
                top = MARGIN;
            }
            let (x, y) = (start + columns[..index / rows].iter().sum::<f64>(), top + 7.0);
            let right = x + SAMPLE_WIDTH;
            match key {
                Key::Bar => look
                    .bar(&mut canvas, Area { left: x + 6.0, top: y - 5.0, right, bottom: y + 5.0 }),
                Key::Line | Key::MarkedLine => look.line(&mut canvas, &[(x, y), (right, y)]),
            }
            if matches!(key, Key::MarkedLine) {
                look.marker(&mut canvas, (x + SAMPLE_WIDTH / 2.0, y));
            }
            canvas.paragraph((right + GAP, y), name, Align::Start, font);
            top += font.leading() * name.len().max(1) as f64 + spacing;
            bottom = bottom.max(top);
        }
        Self { canvas, layout, bottom: bottom + 2.0, panels: 0 }
    }

    /// The next panel, row by row.
    pub fn panel(&mut self) -> Area {
        let Layout { columns, panel_height, .. } = self.layout;
        let column = self.panels % columns;
        self.panels += 1;
        let bottom = self.row(if column == 0 { panel_height } else { 0.0 }).bottom;
        self.band(bottom - panel_height, bottom).column(column, columns)
    }

    /// The whole width below all that came before.
    pub fn row(&mut self, height: f64) -> Area {
        self.bottom += height;
        self.band(self.bottom - height, self.bottom)
    }

    /// A row of titles, each over one of `columns`.
    pub fn headings<'t>(&mut self, titles: impl IntoIterator<Item = &'t str>, columns: usize) {
        let width = self.layout.room() / columns as f64 - 12.0;
        let titles: Vec<_> = titles.into_iter().map(|it| Font::BOLD.wrap(it, width)).collect();
        let lines = titles.iter().map(Vec::len).max().unwrap_or(0);
        let area = self.row(4.0 + lines as f64 * Font::BOLD.leading());
        for (nth, title) in titles.iter().enumerate() {
            let at = (area.column(nth, columns).middle().0, area.top + 11.0);
            self.canvas.paragraph(at, title, Align::Middle, Font::BOLD);
        }
    }

    fn band(&self, top: f64, bottom: f64) -> Area {
        Area { left: MARGIN, top, right: self.layout.width - MARGIN, bottom }
    }

    pub fn finish(mut self, notes: &[String]) -> anyhow::Result<String> {
        let font = self.layout.legible(Font { size: 10.0, color: GREY, ..Font::PLAIN });
        let lines = font.wrap(&notes.join(" "), self.layout.room() - MARGIN);
        let area = self.row(font.leading() * lines.len() as f64);
        self.canvas.paragraph(
            (area.left + MARGIN / 2.0, area.top + 7.0),
            &lines,
            Align::Start,
            font,
        );
        self.canvas.into_svg(self.layout.width, (area.bottom + MARGIN).ceil())
    }
}
