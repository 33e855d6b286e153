//! What all figures share: panels, the legend, and the notes that explain their marks.

use anyhow::Result;
use smrbench_runtime::spec::Mode;

use super::data::Data;
use crate::captions::describe;
use crate::draw::{Layout, Look, Sheet};
use crate::marks::Mark;
use crate::results::{Experiment, Point, Scenario, basis, distinct};
use crate::run;

/// More would not be legible, and go on to another figure.
pub const MOST_SERIES: usize = 24;
pub const MOST_PANELS: usize = 6;
/// Of one name. It bounds the time that the largest sweeps take to draw.
const MOST_FIGURES: usize = 50;
pub const LATENCY_LABEL: &str = "mean latency";

pub struct Figure {
    /// For its files.
    pub name: String,
    pub caption: String,
    pub drawing: Drawing,
}

pub struct Drawing {
    pub svg: String,
    /// Its width in a paper's columns, if it is drawn for one.
    pub width_columns: Option<u8>,
    pub data: Data,
}

impl Drawing {
    /// How many points each unit of the SVG takes in print.
    pub fn unit_pt(&self) -> f64 {
        self.width_columns.map_or(1.0, |_| Layout::PAPER_UNIT_PT)
    }
}

/// One for each drawing. All have the same name until their files are named.
pub fn figures(
    name: &str,
    caption: &str,
    drawings: impl ExactSizeIterator<Item = Result<Drawing>>,
) -> Result<Vec<Figure>> {
    let count = drawings.len();
    let figure = |(nth, drawing): (usize, Result<Drawing>)| {
        let part = if count > 1 { format!(" Part {} of {count}.", nth + 1) } else { String::new() };
        Ok(Figure { name: name.into(), caption: format!("{caption}{part}"), drawing: drawing? })
    };
    drawings.enumerate().map(figure).collect()
}

/// What is drawn together, under a title.
pub struct Titled<T> {
    pub title: String,
    pub points: Vec<T>,
}

pub type Panel<'p, 'a> = Titled<&'p Point<'a>>;

/// The panels of each figure, with a note if there would be too many figures.
pub fn paginate<T: Clone>(
    panels: &[Titled<T>],
    series: impl Fn(&T) -> usize,
    most_panels: usize,
) -> (Vec<Vec<Titled<T>>>, Option<String>) {
    let last_series = panels.iter().flat_map(|panel| &panel.points).map(&series).max();
    let mut pages: Vec<Vec<Titled<T>>> = Vec::new();
    for batch in 0..=last_series.unwrap_or(0) / MOST_SERIES {
        let parts = panels.iter().map(|panel| {
            let own = panel.points.iter().filter(|point| series(point) / MOST_SERIES == batch);
            Titled { title: panel.title.clone(), points: own.cloned().collect::<Vec<_>>() }
        });
        let mut parts = parts.filter(|panel| !panel.points.is_empty()).peekable();
        while parts.peek().is_some() {
            pages.push(parts.by_ref().take(most_panels).collect());
        }
    }
    let cut = (pages.len() > MOST_FIGURES)
        .then(|| format!("Only the first {MOST_FIGURES} of {} figures are drawn.", pages.len()));
    pages.truncate(MOST_FIGURES);
    (pages, cut)
}

/// A figure in the making, which keeps track of what its notes must explain.
pub struct Page<'p, 'a> {
    pub experiment: &'p Experiment<'a>,
    pub panels: Vec<Panel<'p, 'a>>,
    pub notes: Vec<String>,
    pub has_whiskers: bool,
}

impl<'p, 'a> Page<'p, 'a> {
    /// As many as `panels` need.
    pub fn all(
        experiment: &'p Experiment<'a>,
        panels: Vec<Panel<'p, 'a>>,
        most_panels: usize,
    ) -> Vec<Self> {
        let (pages, cut) = paginate(&panels, |point| point.series, most_panels);
        let notes: Vec<String> = cut.into_iter().collect();
        let page = |panels| Self { experiment, panels, notes: notes.clone(), has_whiskers: false };
        pages.into_iter().map(page).collect()
    }

    /// A panel for each scenario and load that [`Experiment::headline_comparisons`] picks.
    pub fn by_comparison(experiment: &'p Experiment<'a>) -> Vec<Self> {
        let panel = |points: &'p [Point<'a>]| Panel {
            title: describe(points[0].settings()),
            points: points.iter().collect(),
        };
        let panels = experiment.headline_comparisons().into_iter().map(panel);
        Self::all(experiment, panels.collect(), MOST_PANELS)
    }

    /// A panel for each scenario, with all its loads.
    pub fn by_scenario(experiment: &'p Experiment<'a>) -> Vec<Self> {
        let panel = |scenario: &Scenario| Panel {
            title: describe(scenario),
            points: experiment.points.iter().filter(|point| point.scenario == *scenario).collect(),
        };
        Self::all(experiment, experiment.scenarios().into_iter().map(panel).collect(), MOST_PANELS)
    }

    pub fn points(&self) -> impl Iterator<Item = &'p Point<'a>> {
        self.panels.iter().flat_map(|panel| panel.points.iter().copied())
    }

    /// The series that appear, in their order.
    pub fn series(&self) -> Vec<usize> {
        let mut series = distinct(self.points().map(|point| point.series));
        series.sort_unstable();
        series
    }

    pub fn look(&self, series: usize) -> Look {
        let series = &self.experiment.series[series];
        Look::protocol(series.style, series.shade)
    }

    pub fn name(&self, series: usize) -> &'p str {
        &self.experiment.series[series].name
    }

    pub fn finish(&self, sheet: Sheet, data: Data) -> Result<Drawing> {
        let points: Vec<_> = self.points().collect();
        let has_interval = |point: &&Point| point.throughput_ops().margin().is_some();
        let has_whiskers = self.has_whiskers && points.iter().any(has_interval);
        let notes = [notes(&points, Shown { has_curves: false, has_whiskers }), self.notes.clone()];
        Ok(Drawing { svg: sheet.finish(&notes.concat())?, width_columns: None, data })
    }
}

#[derive(Clone, Copy)]
pub struct Shown {
    /// Whether points are joined into curves, which show some marks in a way of their own.
    pub has_curves: bool,
    pub has_whiskers: bool,
}

/// What every figure says: where its numbers come from, and what its symbols mean.
pub fn notes(points: &[&Point], shown: Shown) -> Vec<String> {
    let origin = |point: &&Point| match point.first().spec.mode {
        Mode::Sim if run::is_modelled(&point.first().spec) => "Simulated, with modelled limits.",
        Mode::Sim => "Simulated.",
        Mode::Cluster => "Measured on a cluster.",
        Mode::Cloud => "Measured on EC2.",
    };
    let mut notes: Vec<String> =
        distinct(points.iter().map(origin)).into_iter().map(String::from).collect();
    let explain = |(symbol, meaning): (&str, &str)| match symbol {
        UNSTEADY if shown.has_curves => "Faint points off the line are unsteady.".into(),
        SATURATED if shown.has_curves => format!("{symbol}\u{a0}{meaning} from here on."),
        _ => format!("{symbol}\u{a0}{meaning}."),
    };
    let marks = distinct(points.iter().flat_map(|point| shown_marks(point)));
    notes.extend(marks.into_iter().map(explain));
    if shown.has_whiskers {
        notes.push(format!("Whiskers are 95% confidence intervals {}.", basis(points)));
    }
    notes
}

pub const SATURATED: &str = "‡";
pub const UNSTEADY: &str = "?";

/// Each symbol with its meaning. The other marks are in the series' name or on the axis.
fn shown_marks(point: &Point) -> Vec<(&'static str, &'static str)> {
    let symbol = |mark: &Mark| match mark {
        Mark::Violated => Some(("✗", "violated the check")),
        Mark::Stalled => Some(("!", "stalled")),
        Mark::NothingAnswered => Some(("∅", "nothing was answered")),
        Mark::Fenced => Some(("#", "a replica was fenced")),
        Mark::FaultUnmeasured => Some(("¶", "a fault was not measured")),
        Mark::Frozen => Some(("§", "a machine was frozen")),
        Mark::Bottleneck => Some(("†", "the test bed was the bottleneck")),
        Mark::Saturated(_) => Some((SATURATED, "saturated")),
        Mark::Unsteady | Mark::TooShort => Some((UNSTEADY, "unsteady")),
        // Nothing of an unsteady point is to be relied on anyway.
        Mark::Cycles { .. } | Mark::CutShort if point.is_unsteady() => None,
        Mark::Cycles { .. } => Some(("∿", "the mean of a cycle")),
        Mark::CutShort => Some(("↑", "its tail is a lower bound")),
        Mark::Abandoned => Some(("¤", "abandoned commands are left out")),
        Mark::NotLinearizable { .. } | Mark::Modelled => None,
    };
    distinct(point.marks.iter().filter_map(symbol))
}

/// What is written beside a point.
pub fn symbols(point: &Point) -> String {
    shown_marks(point).into_iter().map(|(symbol, _)| symbol).collect()
}
