//! From a user's choices, laid over those of a built-in figure, to all that a chart needs.

use smrbench_runtime::result::RunLabel;
use smrbench_runtime::result::chart::{Axis, Chart};
use smrbench_runtime::spec::RunSpec;

use super::terms::{Across, Dimension, Measure};
use crate::format::slug;
use crate::results::distinct;

pub struct BuiltIn {
    pub name: &'static str,
    /// Empty where the experiment's sweep gives it.
    x: &'static str,
    y: &'static [&'static str],
    panels: &'static [&'static str],
    caption: &'static str,
}

pub const SWEEP: &str = "sweep";
pub const MAX_THROUGHPUT: &str = "max-throughput";

pub const BUILT_IN: [BuiltIn; 7] = [
    BuiltIn {
        name: "latency-by-site",
        x: "site",
        y: &["mean"],
        panels: &[],
        caption: "Mean latency at each site.",
    },
    BuiltIn {
        name: "latency-cdf",
        x: "latency",
        y: &[],
        panels: &[],
        caption: "The share of commands that end within each latency.",
    },
    BuiltIn {
        name: "latency-cdf-by-site",
        x: "latency",
        y: &[],
        panels: &["site"],
        caption: "The share of each site's commands that end within each latency.",
    },
    BuiltIn {
        name: "tail-latency",
        x: "percentile",
        y: &[],
        panels: &[],
        caption: "Latency from the 95th to the 99.99th percentile.",
    },
    BuiltIn {
        name: "throughput-latency",
        x: "throughput",
        y: &["mean"],
        panels: &[],
        caption: "Mean latency against throughput. Each marker is one load.",
    },
    BuiltIn {
        name: MAX_THROUGHPUT,
        x: "",
        y: &["max_throughput"],
        panels: &[],
        caption: "Maximum throughput over the loads that were run.",
    },
    BuiltIn { name: SWEEP, x: "", y: &["mean", "p99", "throughput"], panels: &[], caption: "" },
];

pub struct Recipe {
    pub name: String,
    /// Unless its axes are to word it.
    pub caption: Option<&'static str>,
    pub across: Across,
    pub measures: Vec<Measure>,
    pub series: Vec<Dimension>,
    /// Whatever else varies comes after these.
    pub panels: Vec<Dimension>,
    pub only: Vec<(Dimension, Vec<String>)>,
    /// Whether it shows only the lightest of many loads.
    pub is_headline: bool,
    /// Whether it sets reads and writes apart without being asked.
    pub parts_accesses: bool,
    pub x_axis: Axis,
    pub y_axis: Axis,
    pub bars: Option<bool>,
    pub width_columns: Option<u8>,
}

/// Why a chart cannot be drawn.
#[derive(Debug)]
pub struct Refusal {
    /// The key of the choice that is at fault.
    pub key: String,
    pub cause: String,
    /// What was given there, and what would do in its place.
    pub choices: Option<(String, Vec<String>)>,
}

fn refusal(key: &str, cause: impl Into<String>) -> Refusal {
    Refusal { key: key.into(), cause: cause.into(), choices: None }
}

fn unknown(key: &str, kind: &str, given: &str, choices: Vec<String>) -> Refusal {
    Refusal { choices: Some((given.into(), choices)), ..refusal(key, kind) }
}

fn owned(names: &[&str]) -> Vec<String> {
    names.iter().map(|&name| name.into()).collect()
}

impl Recipe {
    /// `swept` is the x axis of a built-in figure that has none of its own.
    pub fn new(chart: &Chart, swept: &str) -> Result<Self, Refusal> {
        let built_in = BUILT_IN.iter().find(|it| Some(it.name) == chart.name.as_deref());
        let usual_x = built_in.map(|it| if it.x.is_empty() { swept } else { it.x });
        let x = chart.x.as_deref().or(usual_x).ok_or_else(|| {
            let names = BUILT_IN.map(|it| it.name).join(", ");
            let fix =
                format!("add one such as x = \"site\", or start from the `name` of one of {names}");
            refusal("name", format!("this figure has no `x`; {fix}"))
        })?;
        let across = Across::parse(x);
        let or_usual = |own: &[String], usual: fn(&BuiltIn) -> &'static [&'static str]| match own {
            [] => owned(built_in.map_or(&[], usual)),
            _ => own.to_vec(),
        };
        let measures = match (across.own_measure(), &or_usual(&chart.y, |it| it.y)[..]) {
            (Some(_), _) if !chart.y.is_empty() => {
                return Err(refusal("y", format!("x = \"{x}\" brings its own y axis; remove `y`")));
            }
            (Some(measure), _) => vec![measure],
            (None, []) => vec![Measure::Mean],
            (None, names) => {
                distinct(names.iter().map(|name| measure(name)).collect::<Result<Vec<_>, _>>()?)
            }
        };
        let dimensions = |names: &[String]| distinct(names.iter().map(|it| Dimension::parse(it)));
        let (mut series, panels) =
            (dimensions(&chart.series), dimensions(&or_usual(&chart.panels, |it| it.panels)));
        if series.is_empty()
            && !across.is(&Dimension::Protocol)
            && !panels.contains(&Dimension::Protocol)
        {
            series.push(Dimension::Protocol);
        }
        let only = chart.only.iter().map(|(name, values)| (Dimension::parse(name), values.clone()));
        let words = measures.iter().map(|measure| measure.name()).chain(["by".into(), x.into()]);
        let words = words.chain(chart.only.iter().flat_map(|(_, values)| values.clone()));
        let name = match &chart.name {
            Some(name) if name == SWEEP => format!("{SWEEP}-{x}"),
            Some(name) => name.clone(),
            None => words.collect::<Vec<_>>().join("-"),
        };
        let keeps_axes = chart.x.is_none() && chart.y.is_empty();
        let mut recipe = Self {
            name: slug(&name),
            caption: built_in.map(|it| it.caption).filter(|text| keeps_axes && !text.is_empty()),
            across,
            measures,
            series,
            panels,
            only: only.collect(),
            is_headline: false,
            parts_accesses: built_in.is_some_and(|it| !it.x.is_empty()),
            x_axis: chart.x_axis,
            y_axis: chart.y_axis,
            bars: chart.bars.or(built_in.and_then(|it| (it.name == SWEEP).then_some(false))),
            width_columns: chart.width_columns,
        };
        recipe.is_headline = recipe.parts_accesses
            && !matches!(recipe.across, Across::Measure(_))
            && !recipe.shows(&Dimension::Load)
            && recipe.held(&Dimension::Load).is_none();
        recipe.check_together()?;
        Ok(recipe)
    }

    /// Whether it was chosen for the x axis, the series or the panels.
    pub fn shows(&self, dimension: &Dimension) -> bool {
        self.across.is(dimension)
            || self.series.contains(dimension)
            || self.panels.contains(dimension)
    }

    pub fn held(&self, dimension: &Dimension) -> Option<&[String]> {
        self.only.iter().find(|(own, _)| own == dimension).map(|(_, values)| &values[..])
    }

    pub fn shows_peaks(&self) -> bool {
        self.measures.contains(&Measure::MaxThroughput)
            || self.across == Across::Measure(Measure::MaxThroughput)
    }

    fn check_together(&self) -> Result<(), Refusal> {
        let twice = "this is on the x axis or in the series already; choose one place for it";
        let (across, access) = (&self.across, &Dimension::Access);
        let is_dimension = matches!(across, Across::Dimension(_));
        let has_names = matches!(
            across,
            Across::Dimension(Dimension::Protocol | Dimension::Site | Dimension::Access)
        );
        let faults = [
            ("series", self.series.iter().any(|it| across.is(it)), twice),
            (
                "panels",
                self.panels.iter().any(|it| across.is(it) || self.series.contains(it)),
                twice,
            ),
            (
                "style",
                self.bars == Some(true) && !is_dimension,
                "bars need a site, a protocol or a setting on the x axis; remove `style`",
            ),
            (
                if self.x_axis.range.is_some() { "x_range" } else { "x_scale" },
                self.x_axis != Axis::default()
                    && (has_names || self.bars == Some(true) || *across == Across::Percentile),
                "this x axis has no scale or range to choose; remove it",
            ),
            ("x_range", !self.x_axis.is_sound(), RANGE),
            ("y_range", !self.y_axis.is_sound(), RANGE),
            (
                "y_range",
                self.y_axis.range.is_some()
                    && distinct(self.measures.iter().map(|it| it.is_latency())).len() > 1,
                "one range cannot serve measures of different units; make two figures",
            ),
            (
                "y",
                self.measures.contains(&Measure::FastPath)
                    && (self.shows(access) || self.held(access).is_some()),
                "the fast path is not counted for reads and writes apart; remove `access`",
            ),
        ];
        let fault = faults.into_iter().find(|(_, applies, _)| *applies);
        fault.map_or(Ok(()), |(key, _, cause)| Err(refusal(key, cause)))
    }
}

const RANGE: &str = "a range must rise, and start at 0 or more, or above 0 on a log scale";

fn measure(name: &str) -> Result<Measure, Refusal> {
    Measure::parse(name).ok_or_else(|| {
        let choices = [&Measure::CHOICES[..], &["or any other percentile"]].concat();
        unknown("y", "measure", name, owned(&choices))
    })
}

/// Whether `chart` can be drawn from these runs, which need not have begun.
pub fn check(chart: &Chart, runs: &[(&RunLabel, &RunSpec)]) -> Result<(), Refusal> {
    let values = |dimension: &Dimension| {
        distinct(runs.iter().flat_map(|(label, spec)| dimension.values(label, spec)))
    };
    let settings = runs.iter().flat_map(|(label, _)| &label.settings).map(|it| &*it.name);
    let dimensions =
        distinct(["site", "access", "protocol", "load", "f"].into_iter().chain(settings));
    let check_known = |key: &str, kind: &str, name: &str, more: &[&str]| {
        let dimension = Dimension::parse(name);
        match runs.iter().any(|(label, spec)| !dimension.values(label, spec).is_empty()) {
            true => Ok(()),
            false => Err(unknown(key, kind, name, owned(&[&dimensions, more].concat()))),
        }
    };
    if let Some(x) = chart.x.as_ref().filter(|x| matches!(Across::parse(x), Across::Dimension(_))) {
        let more = [&["percentile", "latency"][..], &Measure::CHOICES].concat();
        check_known("x", "axis or swept setting", x, &more)?;
    }
    for (key, names) in [("series", &chart.series), ("panels", &chart.panels)] {
        names.iter().try_for_each(|name| check_known(key, "swept setting", name, &[]))?;
    }
    for (name, held) in &chart.only {
        let dimension = Dimension::parse(name);
        let key =
            if matches!(dimension, Dimension::Site | Dimension::Access) { name } else { "only" };
        check_known(key, "swept setting", name, &[])?;
        let known = values(&dimension);
        if let Some(value) = held.iter().find(|it| !known.iter().any(|other| is_same(it, other))) {
            return Err(unknown(key, name, value, known));
        }
    }
    let recipe = Recipe::new(chart, "load")?;
    if let (Some(_), Across::Dimension(dimension)) = (&chart.x, &recipe.across)
        && recipe.x_axis != Axis::default()
        && super::scales::amounts(&values(dimension)).is_none()
    {
        return Err(refusal(
            "x",
            "its values are no numbers, so it has no scale or range to choose",
        ));
    }
    Ok(())
}

pub fn is_same(given: &str, value: &str) -> bool {
    given.to_lowercase() == value.to_lowercase()
}
