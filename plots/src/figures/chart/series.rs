//! Sorts an experiment's commands into a chart's panels and series, and measures them.

use std::collections::BTreeMap;

use smrbench_runtime::result::access::Access;

use super::recipe::{Recipe, is_same};
use super::scales::amounts;
use super::terms::{ALL, Across, Dimension, Measure};
use crate::draw::Look;
use crate::figures::page::Titled;
use crate::results::{Experiment, Point, distinct};
use crate::run::{self, Subset};
use crate::sample::Sample;
use crate::statistics::Estimate;

const TAIL: [f64; 7] = [95.0, 97.5, 99.0, 99.7, 99.9, 99.97, 99.99];

/// Some commands of one point.
#[derive(Clone, Copy)]
struct Cell<'p, 'a> {
    point: &'p Point<'a>,
    subset: Subset,
}

/// One marker, bar or corner of a line.
#[derive(Clone)]
pub struct Datum<'p, 'a> {
    pub point: &'p Point<'a>,
    pub series: usize,
    /// A bar has its protocol's even where there is one series.
    pub look: Look,
    pub measure: Measure,
    /// A category's is its index, and a percentile's is in percent.
    pub x: Estimate,
    /// `None` where no command was answered.
    pub y: Option<Estimate>,
    pub is_at_least: bool,
    pub is_uncertain: bool,
    /// Whether its point's marks are written beside it. A line of one point has them once.
    pub bears_marks: bool,
}

pub struct Sorted<'p, 'a> {
    pub panels: Vec<Titled<Datum<'p, 'a>>>,
    /// By series.
    pub legend: Vec<(String, Look)>,
    /// The values along the x axis, unless they are numbers.
    pub categories: Option<Vec<String>>,
    /// Whether they are numbers, and times in ms.
    pub has_times: bool,
    pub has_bars: bool,
}

struct Sorter<'r, 'p, 'a> {
    recipe: &'r Recipe,
    experiment: &'p Experiment<'a>,
}

pub fn sort<'p, 'a>(recipe: &Recipe, experiment: &'p Experiment<'a>) -> Sorted<'p, 'a> {
    let sorter = Sorter { recipe, experiment };
    let cells = sorter.cells();
    let x_text = |cell: &Cell| match &recipe.across {
        Across::Dimension(dimension) => sorter.value(dimension, cell).unwrap_or("default".into()),
        _ => String::new(),
    };
    let mut texts = distinct(cells.iter().map(x_text));
    texts.sort_by_key(|text| text == ALL);
    let numbers = match &recipe.across {
        Across::Dimension(Dimension::Load | Dimension::Setting(_)) => amounts(&texts),
        _ => None,
    };
    let is_dimension = matches!(recipe.across, Across::Dimension(_));
    let prefers_bars =
        numbers.is_none() || recipe.shows_peaks() && recipe.x_axis == Default::default();
    let has_bars = is_dimension && recipe.bars.unwrap_or(prefers_bars);
    let numbers = numbers.filter(|_| !has_bars);

    let (legend, series) = sorter.series(&cells);
    let peaks = if recipe.shows_peaks() { experiment.peaks() } else { Vec::new() };
    let (dimensions, ranks) = sorter.panel_ranks(&cells);
    let mut panels: BTreeMap<Vec<usize>, Titled<Datum>> = BTreeMap::new();
    for ((cell, series), rank) in cells.iter().zip(series).zip(ranks) {
        let index = texts.iter().position(|text| *text == x_text(cell)).unwrap_or(0);
        let x = numbers.as_ref().map_or(index as f64, |(numbers, _)| numbers[index]);
        let own = &experiment.series[cell.point.series];
        let datum = Datum {
            point: cell.point,
            series,
            look: match recipe.series.is_empty() {
                true => Look::protocol(own.style, own.shade),
                false => legend[series].1,
            },
            measure: recipe.measures[0],
            x: Estimate::exact(x),
            y: None,
            is_at_least: peaks.iter().any(|peak| peak.point.is(cell.point) && !peak.reached),
            is_uncertain: false,
            bears_marks: true,
        };
        let new = || Titled { title: sorter.describe(&dimensions, cell), points: Vec::new() };
        panels.entry(rank).or_insert_with(new).points.extend(sorter.measure(cell, datum));
    }
    Sorted {
        panels: panels.into_values().collect(),
        legend,
        has_times: numbers.as_ref().is_some_and(|(_, are_times)| *are_times),
        categories: (is_dimension && numbers.is_none()).then_some(texts),
        has_bars,
    }
}

impl<'p, 'a> Sorter<'_, 'p, 'a> {
    fn cells(&self) -> Vec<Cell<'p, 'a>> {
        let Self { recipe, experiment } = *self;
        let points: Vec<&Point> = if recipe.shows_peaks() {
            experiment.peaks().iter().map(|peak| peak.point).collect()
        } else if recipe.is_headline {
            experiment.headline_comparisons().into_iter().flatten().collect()
        } else {
            experiment.points.iter().collect()
        };
        let parts_accesses = recipe.parts_accesses && points.iter().any(|point| point.is_mixed());
        let mut cells = Vec::new();
        for point in points {
            let all = |dimension| recipe.held(dimension).is_some() || recipe.across.is(dimension);
            let regions = (0..point.first().spec.topology.regions.len()).map(Some);
            let regions: Vec<_> = match &Dimension::Site {
                site if all(site) => regions.chain([None]).collect(),
                site if recipe.shows(site) => regions.collect(),
                _ => vec![None],
            };
            let tells = Access::BOTH.into_iter().any(|access| run::has(point.first(), access));
            let accesses = match &Dimension::Access {
                access if all(access) => &[Some(Access::Read), Some(Access::Write), None][..],
                access if tells && (parts_accesses || recipe.shows(access)) => {
                    &[Some(Access::Read), Some(Access::Write)]
                }
                _ => &[None],
            };
            for (&region, &access) in
                regions.iter().flat_map(|r| accesses.iter().map(move |a| (r, a)))
            {
                let cell = Cell { point, subset: Subset { region, access } };
                // A run without answers keeps its place, for its mark.
                let is_empty = point.sample(region, access).count() == 0;
                if self.is_wanted(&cell)
                    && (!is_empty || point.failed() || cell.subset == Subset::ALL)
                {
                    cells.push(cell);
                }
            }
        }
        cells
    }

    fn is_wanted(&self, cell: &Cell) -> bool {
        let run = cell.point.first();
        self.recipe.only.iter().all(|(dimension, wanted)| {
            let values = match dimension {
                Dimension::Protocol => dimension.values(&run.label, &run.spec),
                _ => self.value(dimension, cell).into_iter().collect(),
            };
            values.iter().any(|value| wanted.iter().any(|it| is_same(it, value)))
        })
    }

    fn value(&self, dimension: &Dimension, Cell { point, subset }: &Cell) -> Option<String> {
        let run = point.first();
        Some(match dimension {
            Dimension::Protocol => self.experiment.series[point.series]
                .in_parts
                .without(|setting| self.recipe.shows(&Dimension::Setting(setting.into()))),
            Dimension::Site => {
                subset.region.map_or(ALL, |at| &run.spec.topology.regions[at]).into()
            }
            Dimension::Access => subset.access.map_or(ALL, Access::plural).into(),
            Dimension::Load | Dimension::Setting(_) => {
                dimension.values(&run.label, &run.spec).pop()?
            }
        })
    }

    fn describe(&self, dimensions: &[Dimension], cell: &Cell) -> String {
        let spec = &cell.point.first().spec;
        let phrase = |it: &Dimension| it.phrase(self.value(it, cell).as_deref(), spec);
        dimensions.iter().map(phrase).collect::<Vec<_>>().join(", ")
    }

    /// What has no other place and could differ, and for each cell the rank of its values in that.
    fn panel_ranks(&self, cells: &[Cell]) -> (Vec<Dimension>, Vec<Vec<usize>>) {
        let (recipe, any) = (self.recipe, |test: fn(&Cell) -> bool| cells.iter().any(test));
        let joins_loads = recipe.shows_peaks() || matches!(recipe.across, Across::Measure(_));
        let swept = distinct(cells.iter().flat_map(|cell| &cell.point.scenario).map(|it| &it.0));
        let mut others = vec![Dimension::Protocol];
        others.extend(swept.into_iter().map(|name| Dimension::Setting(name.clone())));
        others
            .extend((!joins_loads && any(|it| it.point.load.is_some())).then_some(Dimension::Load));
        others.extend(any(|it| it.subset.region.is_some()).then_some(Dimension::Site));
        others.extend(any(|it| it.subset.access.is_some()).then_some(Dimension::Access));
        others.retain(|dimension| !recipe.shows(dimension));
        // The parts of one run stand together, whatever order was asked for.
        let mut dimensions = [&recipe.panels[..], &others].concat();
        dimensions.sort_by_key(|it| (*it == Dimension::Access, *it == Dimension::Site));
        let mut ranks = vec![Vec::new(); cells.len()];
        for dimension in &dimensions {
            let mut seen = BTreeMap::new();
            for (cell, ranks) in cells.iter().zip(&mut ranks) {
                let next = match dimension {
                    Dimension::Access => cell.subset.access.map_or(2, |access| access as usize),
                    _ => seen.len(),
                };
                ranks.push(*seen.entry(self.value(dimension, cell)).or_insert(next));
            }
        }
        (dimensions, ranks)
    }

    /// The legend, and each cell's place in it.
    fn series(&self, cells: &[Cell]) -> (Vec<(String, Look)>, Vec<usize>) {
        let dimensions = &self.recipe.series;
        let by_protocol = dimensions.contains(&Dimension::Protocol);
        let mut named: Vec<_> =
            cells.iter().map(|it| (self.describe(dimensions, it), it)).collect();
        let names: Vec<String> = named.iter().map(|(name, _)| name.clone()).collect();
        if by_protocol {
            named.sort_by_key(|(_, cell)| cell.point.series);
        }
        let (mut legend, mut styles) = (Vec::<(String, Look)>::new(), Vec::new());
        for (name, cell) in named {
            if legend.iter().all(|(other, _)| *other != name) {
                let own = &self.experiment.series[cell.point.series];
                let kin = styles.iter().filter(|&&style| style == own.style).count();
                let look = match by_protocol {
                    true => {
                        Look::protocol(own.style, if name == own.name { own.shade } else { kin })
                    }
                    false => Look::other(legend.len()),
                };
                styles.push(own.style);
                legend.push((name, look));
            }
        }
        let place = |name: &String| legend.iter().position(|(other, _)| other == name).unwrap_or(0);
        let places = names.iter().map(place).collect();
        (legend, places)
    }

    /// `datum` lacks only what is measured.
    fn measure(&self, cell: &Cell<'p, 'a>, datum: Datum<'p, 'a>) -> Vec<Datum<'p, 'a>> {
        let sample = cell.point.sample(cell.subset.region, cell.subset.access);
        let measured = |measure: Measure| Datum {
            y: measure.of(&sample),
            is_uncertain: measure.is_uncertain(&sample),
            ..datum.clone()
        };
        let each =
            self.recipe.measures.iter().map(|&measure| Datum { measure, ..measured(measure) });
        match self.recipe.across {
            Across::Dimension(_) => each.collect(),
            Across::Measure(across) => {
                let whole = cell.point.sample(None, None);
                let (x, is_uncertain) = (across.of(&whole), across.is_uncertain(&whole));
                let placed = |it: Datum<'p, 'a>| Datum {
                    x: x.unwrap_or(it.x),
                    y: x.and(it.y),
                    is_uncertain: is_uncertain || it.is_uncertain,
                    ..it
                };
                each.map(placed).collect()
            }
            Across::Percentile => Vec::from(TAIL.map(|percent| Datum {
                x: Estimate::exact(percent),
                bears_marks: Some(&percent) == TAIL.last(),
                ..measured(Measure::Percentile(percent))
            })),
            Across::Latency => distribution(&sample, measured(Measure::Share)),
        }
    }
}

/// The corners of a cumulative distribution, but for those too close to the last to be seen.
fn distribution<'p, 'a>(sample: &Sample, datum: Datum<'p, 'a>) -> Vec<Datum<'p, 'a>> {
    const FINEST_PERCENT: f64 = 0.5;
    const FINEST_RATIO: f64 = 1.01;
    let mut corners: Vec<(f64, f64)> = Vec::new();
    for (us, share) in sample.latency().cumulative() {
        let (ms, percent) = (us as f64 / 1e3, 100.0 * share);
        let is_apart = |&(last_ms, last_percent): &(f64, f64)| {
            percent - last_percent >= FINEST_PERCENT || ms > last_ms * FINEST_RATIO
        };
        if share >= 1.0 || corners.last().is_none_or(is_apart) {
            corners.push((ms, percent));
        }
    }
    let corner = |(ms, percent)| Datum {
        x: Estimate::exact(ms),
        y: Some(Estimate::exact(percent)),
        ..datum.clone()
    };
    if corners.is_empty() { vec![datum] } else { corners.into_iter().map(corner).collect() }
}
