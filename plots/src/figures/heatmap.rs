//! How busy the replicas are at each load, as below Figure 7 of the Tempo paper.

use anyhow::Result;
use plotters::style::RGBColor;

use super::data::Data;
use super::page::{Drawing, Figure, Page, Panel, figures, symbols};
use crate::draw::{Align, Area, Canvas, Font, INK, Key, Layout, Sheet, WHITE, mix, text_width};
use crate::format::{compact, trimmed};
use crate::results::{Experiment, Point, distinct};
use crate::run::is_open_loop;
use crate::utilization::{Resource, capacity, typical};

const CELL_HEIGHT: f64 = 20.0;
const NARROWEST_CELL: f64 = 33.0;
const MOST_LOADS: usize = 100;
const GAP: f64 = 14.0;
const PALE: RGBColor = RGBColor(0xf3, 0xf0, 0xf7);
const DEEP: RGBColor = RGBColor(0x3f, 0x00, 0x7d);

/// One resource's block of cells.
struct Block {
    resource: Resource,
    /// Otherwise a link has no bound, and is shown in Mbit/s.
    in_percent: bool,
    /// The value that gets the deepest colour.
    full: f64,
}

impl Block {
    /// `None` if the resource was not measured.
    fn new(page: &Page, resource: Resource) -> Option<Self> {
        let measured = || page.points().filter(|point| typical(point.first(), resource).is_some());
        let in_percent = measured().all(|point| capacity(point.first(), resource).is_some());
        let block = Self { resource, in_percent, full: 100.0 };
        let most = measured().filter_map(|point| block.value(point)).reduce(f64::max)?;
        Some(if in_percent { block } else { Self { full: most, ..block } })
    }

    fn value(&self, point: &Point) -> Option<f64> {
        let all = |run: &_| {
            if self.in_percent { Some(capacity(run, self.resource)? / 100.0) } else { Some(1.0) }
        };
        Some(point.mean_of(|run| Some(typical(run, self.resource)? / all(run)?))?.value)
    }

    fn heading(&self) -> String {
        format!("{} ({})", self.resource.name(), if self.in_percent { "%" } else { "Mbit/s" })
    }

    fn draw_cell(&self, canvas: &mut Canvas, area: Area, point: &Point) {
        let Some(value) = self.value(point) else { return };
        let depth = value / self.full;
        canvas.polygon(&area.corners(), mix(PALE, DEEP, depth));
        let figure = if self.in_percent { format!("{value:.0}") } else { compact(value) };
        let font = Font { color: if depth > 0.5 { WHITE } else { INK }, ..Font::SMALL };
        canvas.text(area.middle(), &(figure + &symbols(point)), Align::Middle, font);
    }
}

pub fn draw(experiment: &Experiment) -> Result<Vec<Figure>> {
    let mut pages = Page::by_scenario(experiment);
    pages.retain(|page| !blocks(page).is_empty());
    let caption = "Use of the replicas' processors and links at each load.";
    figures("utilization", caption, pages.into_iter().map(draw_page))
}

fn blocks(page: &Page) -> Vec<Block> {
    Resource::ALL.into_iter().filter_map(|resource| Block::new(page, resource)).collect()
}

fn data(page: &Page, blocks: &[Block]) -> Data {
    let mut data = Data::new(&["load", "resource", "value"]);
    for (panel, block) in page.panels.iter().flat_map(|it| blocks.iter().map(move |b| (it, b))) {
        for point in &panel.points {
            let load = Data::number(Some(point.load_amount()));
            let cells = [load, block.heading(), Data::number(block.value(point))];
            data.push(&panel.title, page.name(point.series), cells, point);
        }
    }
    data
}

fn draw_page(mut page: Page) -> Result<Drawing> {
    let blocks = blocks(&page);
    let mut loads = distinct(page.points().map(Point::load_amount));
    loads.sort_by(f64::total_cmp);
    if loads.len() > MOST_LOADS {
        page.notes
            .push(format!("Only the highest {MOST_LOADS} of {} loads are drawn.", loads.len()));
        loads.drain(..loads.len() - MOST_LOADS);
    }
    page.notes.push("At the leader if there is one, or else the mean over the replicas. CPU is of the cores that a replica's workers can use.".into());

    let series = page.series();
    let names_width = series
        .iter()
        .map(|&series| text_width(page.name(series), Font::TICK).min(600.0))
        .fold(0.0, f64::max)
        + 6.0;
    let block_width = (NARROWEST_CELL * loads.len() as f64).max(150.0) + GAP;
    let width = (names_width + block_width * blocks.len() as f64 + 24.0).max(Layout::WIDTH).ceil();
    let panel_height = 64.0 + CELL_HEIGHT * series.len() as f64;
    let mut sheet = Sheet::new(Layout { width, ..Layout::new(1, panel_height) }, Key::Bar, &[]);

    for panel in &page.panels {
        sheet.headings([&*panel.title], 1);
        let area = sheet.panel();
        let canvas = &mut sheet.canvas;
        let top = area.top + 22.0;
        for (row, &series) in series.iter().enumerate() {
            let at = (area.left + names_width, top + CELL_HEIGHT * (row as f64 + 0.5));
            canvas.text(
                at,
                &Font::TICK.fit(page.name(series), names_width),
                Align::End,
                Font::TICK,
            );
        }
        let room = (area.width() - names_width - 8.0) / blocks.len() as f64;
        for (index, block) in blocks.iter().enumerate() {
            let left = area.left + names_width + 8.0 + room * index as f64;
            let cells = Area {
                left,
                top,
                right: left + room - GAP,
                bottom: top + CELL_HEIGHT * series.len() as f64,
            };
            draw_block(canvas, cells, block, panel, &series, &loads);
        }
    }
    page.finish(sheet, data(&page, &blocks))
}

fn draw_block(
    canvas: &mut Canvas,
    cells: Area,
    block: &Block,
    panel: &Panel,
    series: &[usize],
    loads: &[f64],
) {
    let cell_width = cells.width() / loads.len() as f64;
    let middle = cells.middle().0;
    let unit = if is_open_loop(&panel.points[0].first().spec) {
        "commands/s a site"
    } else {
        "clients a site"
    };
    canvas.text((middle, cells.top - 11.0), &block.heading(), Align::Middle, Font::PLAIN);
    canvas.text((middle, cells.bottom + 25.0), unit, Align::Middle, Font::TICK);
    for (column, &load) in loads.iter().enumerate() {
        let left = cells.left + cell_width * column as f64;
        canvas.text(
            (left + cell_width / 2.0, cells.bottom + 9.0),
            &if load < 1e5 { trimmed(load, 1) } else { compact(load) },
            Align::Middle,
            Font::SMALL,
        );
        for point in panel.points.iter().filter(|point| point.load_amount() == load) {
            let top = cells.top
                + CELL_HEIGHT
                    * series.iter().position(|&series| series == point.series).unwrap_or(0) as f64;
            block.draw_cell(
                canvas,
                Area { left, top, right: left + cell_width - 1.0, bottom: top + CELL_HEIGHT - 1.0 },
                point,
            );
        }
    }
}
