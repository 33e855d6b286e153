//! Any measure against any axis, as lines or bars. Most built-in figures are such charts.
//!
//! A [`Recipe`] says what to show, in the words of `terms`. `series` sorts the commands into panels
//! and series, `scales` makes the axes, and this module lays them out for `lines` or `bars` to fill.

mod bars;
mod lines;
mod recipe;
mod scales;
mod series;
mod terms;

use anyhow::Result;
use smrbench_runtime::result::chart::Chart;

use super::data::Data;
use super::page::{Drawing, Figure, MOST_PANELS, Shown, Titled, figures, notes, paginate};
use crate::captions::axis;
use crate::draw::{Font, Key, Layout, Plot, Scale, Sheet};
use crate::format::trimmed;
use crate::results::{Experiment, Point, distinct};
use recipe::{MAX_THROUGHPUT, Recipe, SWEEP};
pub use recipe::{Refusal, check};
use scales::Scales;
use series::{Datum, Sorted};
use terms::{Across, Measure};

/// How far bars may widen a figure that is not for a paper.
const WIDEST: f64 = 3_000.0;
/// More would not fit the height of a page.
const MOST_PAPER_ROWS: usize = 3;

pub fn draw(experiment: &Experiment, chart: &Chart) -> Result<Vec<Figure>> {
    let mut all = Vec::new();
    // One that does not make sense here is a later release's.
    for recipe in swept(experiment, chart).iter().filter_map(|x| Recipe::new(chart, x).ok()) {
        let sorted = series::sort(&recipe, experiment);
        let Some(any) = sorted.panels.iter().flat_map(|panel| &panel.points).next() else {
            continue;
        };
        let x_column = match &recipe.across {
            Across::Dimension(dimension) => dimension.column(&any.point.first().spec).into(),
            Across::Measure(measure) => measure.column(),
            Across::Percentile => "percentile".into(),
            Across::Latency => Measure::Latency.column(),
        };
        let width_columns = recipe.width_columns.or(experiment.label.width_columns);
        let painter = Painter::new(&recipe, &sorted, experiment.is_modelled(), width_columns);
        let (pages, cut) = paginate(&sorted.panels, |datum| datum.series, painter.most_panels());
        let drawings = pages.iter().map(|panels| painter.page(panels, &x_column, cut.clone()));
        let caption = recipe.caption.map_or_else(|| caption(&recipe, &x_column), String::from);
        all.extend(figures(&recipe.name, &caption, drawings)?);
    }
    Ok(all)
}

/// The x axes that the experiment gives a built-in figure that has none: a figure each.
fn swept(experiment: &Experiment, chart: &Chart) -> Vec<String> {
    let settings = distinct(experiment.points.iter().flat_map(Point::settings));
    let names = distinct(settings.iter().map(|(name, _)| name.clone())).into_iter();
    match chart.name.as_deref() {
        Some(SWEEP) if chart.x.is_none() => {
            names.filter(|name| settings.iter().filter(|it| it.0 == *name).count() > 1).collect()
        }
        Some(MAX_THROUGHPUT) => {
            let swept = || experiment.scenarios().into_iter().flatten().map(|(name, _)| name);
            let chosen = swept().find(|&name| Some(name) == experiment.label.group_by.as_ref());
            vec![chosen.or(swept().next()).map_or("protocol".into(), String::clone)]
        }
        _ => vec![String::new()],
    }
}

fn caption(recipe: &Recipe, x_column: &str) -> String {
    let measures: Vec<String> = recipe.measures.iter().map(|measure| measure.words()).collect();
    let mut text = match &recipe.across {
        Across::Dimension(_) => format!("{} by {}.", measures.join(", "), axis(x_column)),
        Across::Measure(measure) => format!("{} against {}.", measures.join(", "), measure.words()),
        Across::Percentile => "latency by percentile.".into(),
        Across::Latency => "the share of commands that end within each latency.".into(),
    };
    if !matches!(recipe.measures[0], Measure::Percentile(percent) if percent != 50.0) {
        text[..1].make_ascii_uppercase();
    }
    text
}

/// A *frame* shows one measure of one panel.
struct Painter<'s, 'p, 'a> {
    recipe: &'s Recipe,
    sorted: &'s Sorted<'p, 'a>,
    /// Its columns are frames, and its height is theirs without their margins.
    layout: Layout,
    x: Scale,
    /// For each measure.
    y: Vec<Scale>,
}

impl<'s, 'p, 'a> Painter<'s, 'p, 'a> {
    fn new(
        recipe: &'s Recipe,
        sorted: &'s Sorted<'p, 'a>,
        is_modelled: bool,
        width_columns: Option<u8>,
    ) -> Self {
        let layout = layout(recipe, sorted, width_columns);
        let font = layout.legible(Font::SMALL);
        let data = sorted.panels.iter().flat_map(|panel| &panel.points);
        let bears_figures = bars_width(sorted, font) <= layout.room() / layout.columns as f64;
        let filled = match sorted.has_bars && bears_figures {
            true => {
                (1.06 - font.widest(data.map(bars::text)) / layout.panel_height).clamp(0.5, 1.0)
            }
            false => 1.0,
        };
        let scales = Scales { recipe, sorted, is_modelled };
        let y = recipe.measures.iter().map(|&measure| scales.y(measure, filled)).collect();
        Self { recipe, sorted, layout, x: scales.x(), y }
    }

    fn most_panels(&self) -> usize {
        let (measures, columns) = (self.y.len(), self.layout.columns);
        match self.layout.is_for_paper() {
            true if measures > 1 => (MOST_PAPER_ROWS / measures.div_ceil(columns)).max(1),
            true => MOST_PANELS.min(MOST_PAPER_ROWS * columns),
            false => MOST_PANELS,
        }
    }

    fn page(
        &self,
        panels: &[Titled<Datum>],
        x_column: &str,
        cut: Option<String>,
    ) -> Result<Drawing> {
        let mut series = distinct(panels.iter().flat_map(|it| &it.points).map(|it| it.series));
        series.sort_unstable();
        let legend = series.iter().map(|&series| &self.sorted.legend[series]);
        let legend: Vec<_> = legend
            .filter(|(name, _)| !name.is_empty())
            .map(|(name, look)| (&**name, *look))
            .collect();
        let key = if self.sorted.has_bars { Key::Bar } else { Key::MarkedLine };
        let mut sheet = Sheet::new(self.layout, key, &legend);

        // Several measures stand side by side, under one title.
        let side_by_side = if self.y.len() > 1 { 1 } else { self.layout.columns };
        for row in panels.chunks(side_by_side) {
            sheet.headings(row.iter().map(|panel| &*panel.title), side_by_side);
            let frames =
                row.iter().flat_map(|panel| (0..self.y.len()).map(move |nth| (panel, nth)));
            for frames in frames.collect::<Vec<_>>().chunks(self.layout.columns) {
                self.frames(&mut sheet, frames, &series);
            }
        }
        let notes = [self.notes(panels), cut.into_iter().collect()].concat();
        let (svg, width_columns) = (sheet.finish(&notes)?, self.layout.paper_columns);
        Ok(Drawing { svg, width_columns, data: self.data(panels, x_column) })
    }

    /// One row of them.
    fn frames(&self, sheet: &mut Sheet, frames: &[(&Titled<Datum>, usize)], series: &[usize]) {
        let Layout { columns, panel_height, .. } = self.layout;
        let margins = |y| Plot::margins_height(self.layout.room() / columns as f64, &self.x, y);
        let row = sheet.row(panel_height + self.y.iter().map(margins).fold(0.0, f64::max));
        let canvas = &mut sheet.canvas;
        for (column, &(panel, nth)) in frames.iter().enumerate() {
            let (area, y) = (row.column(column, columns), self.y[nth].clone());
            let plot = Plot::new(canvas, area, "", self.x.clone(), y);
            let data = || panel.points.iter().filter(|it| it.measure == self.recipe.measures[nth]);
            if let Some(groups) = self.sorted.categories.as_ref().filter(|_| self.sorted.has_bars) {
                let (data, font) = (data().collect::<Vec<_>>(), self.layout.legible(Font::SMALL));
                bars::draw(canvas, &plot, &data, (groups.len(), series), font);
                continue;
            }
            let font = self.layout.legible(Font { size: 10.0, ..Font::BOLD });
            for &series in series.iter().rev() {
                let own = data().filter(|datum| datum.series == series).collect();
                lines::draw(canvas, &plot, &self.recipe.across, own, font);
            }
        }
    }

    fn notes(&self, panels: &[Titled<Datum>]) -> Vec<String> {
        let data = || panels.iter().flat_map(|panel| &panel.points);
        let has_markers = !self.sorted.has_bars && self.recipe.across != Across::Latency;
        // Each value with its scale. Percentiles and categories are always on theirs.
        let placed = || {
            data().filter_map(|datum| Some((datum, datum.y?))).flat_map(|(datum, y)| {
                let nth = self.recipe.measures.iter().position(|it| *it == datum.measure);
                let is_number =
                    self.sorted.categories.is_none() && self.recipe.across != Across::Percentile;
                let x = is_number.then_some((&self.x, datum.x.value));
                x.into_iter().chain([(&self.y[nth.unwrap_or(0)], y.value)])
            })
        };
        let has_interval = |it: &Datum| it.x.margin().or(it.y.and_then(|y| y.margin())).is_some();
        let shown = Shown { has_curves: has_markers, has_whiskers: data().any(has_interval) };
        let own = [
            (
                data().any(|it| it.is_uncertain && !(has_markers && it.point.is_unsteady())),
                match has_markers {
                    true => {
                        "Faint points on a line are uncertain by over 10%, or rest on few commands."
                    }
                    false => "Faint ones are uncertain by over 10%, or rest on few commands.",
                },
            ),
            (
                data().any(|datum| datum.is_at_least),
                "≥\u{a0}still growing at the highest load that gave a steady figure.",
            ),
            (
                placed().any(|(scale, value)| !scale.holds(value)),
                "Some values lie beyond the axes.",
            ),
            (
                placed().any(|(scale, value)| scale.is_logarithmic() && value == 0.0),
                "0 is drawn at the start of a log scale.",
            ),
        ];
        let own = own.into_iter().filter(|(applies, _)| *applies).map(|(_, note)| note.into());
        let mut points: Vec<&Point> = data().map(|datum| datum.point).collect();
        points.dedup_by(|a, b| a.is(b));
        notes(&points, shown).into_iter().chain(own).collect()
    }

    fn data(&self, panels: &[Titled<Datum>], x_column: &str) -> Data {
        let is_time = self.sorted.has_times;
        let x_column = if is_time { format!("{x_column}_ms") } else { x_column.into() };
        let mut data = Data::new(&[&x_column, "measure", "value", "low", "high", "caveat"]);
        for (panel, datum) in panels.iter().flat_map(|it| it.points.iter().map(move |d| (it, d))) {
            let x = match &self.sorted.categories {
                Some(names) => names[datum.x.value as usize].clone(),
                None => trimmed(datum.x.value, 6),
            };
            let bounded = datum.y.filter(|y| y.margin().is_some());
            let numbers =
                [datum.y.map(|y| y.value), bounded.map(|y| y.low()), bounded.map(|y| y.high())];
            let caveat = match (datum.is_at_least, datum.is_uncertain) {
                (true, _) => "at least",
                (false, true) => "uncertain",
                (false, false) => "",
            };
            let cells = [x, datum.measure.column()].into_iter().chain(numbers.map(Data::number));
            let series = &self.sorted.legend[datum.series].0;
            data.push(&panel.title, series, cells.chain([caveat.into()]), datum.point);
        }
        data
    }
}

/// With a figure over each bar, and room for the y axis.
fn bars_width(sorted: &Sorted, font: Font) -> f64 {
    let names = sorted.categories.as_deref().unwrap_or_default();
    bars::group_width(sorted.legend.len().min(super::page::MOST_SERIES), font) * names.len() as f64
        + 90.0
}

fn layout(recipe: &Recipe, sorted: &Sorted, width_columns: Option<u8>) -> Layout {
    let (panels, measures) = (sorted.panels.len(), recipe.measures.len());
    let is_alone = panels * measures == 1;
    let mut layout = Layout::new(1, if is_alone { 270.0 } else { 200.0 });
    let groups = sorted.categories.as_ref().map_or(0, Vec::len);
    match width_columns {
        Some(columns) => layout = Layout { panel_height: 160.0, ..layout.for_paper(columns) },
        None => {
            let bars = if sorted.has_bars { bars_width(sorted, Font::SMALL) + 20.0 } else { 0.0 };
            layout.width =
                bars.max(16.0 * groups as f64 + 110.0).clamp(Layout::WIDTH, WIDEST).ceil();
        }
    }
    let least_width = match sorted.has_bars {
        true if layout.is_for_paper() => {
            (4.0 * (groups * sorted.legend.len()) as f64 + 80.0).max(350.0)
        }
        true => bars_width(sorted, Font::SMALL).max(350.0),
        false => (16.0 * groups as f64 + 90.0).max(240.0),
    };
    let wanted = match (measures, panels) {
        (2.., _) => measures,
        (_, 3 | 5..) if layout.is_for_paper() => 3,
        _ => panels.min(2),
    };
    layout.columns = wanted.min((layout.room() / least_width) as usize).max(1);
    layout
}
