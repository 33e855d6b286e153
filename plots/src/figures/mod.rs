//! The figures. Each draws whatever experiment it is given, or declines if it has nothing to show.

mod causes;
pub mod chart;
pub mod data;
mod heatmap;
mod page;
pub mod space_time;
mod split;
mod timeline;

use anyhow::Result;
use smrbench_runtime::result::RunResult;
use smrbench_runtime::result::chart::Chart;

use crate::results::{Experiment, distinct};
pub use causes::NAME as TAIL_CAUSES;
pub use page::Figure;

/// What an experiment's `report.figures` may name. Without it, all are drawn that apply.
pub const FIGURES: &[&str] = &[
    "timeline",
    "latency-by-site",
    "latency-cdf",
    "latency-cdf-by-site",
    "tail-latency",
    "throughput-latency",
    "utilization",
    "max-throughput",
    "latency-split",
    "sweep",
    TAIL_CAUSES,
];

/// Those that the experiment asks for.
pub fn draw(experiment: &Experiment) -> Result<Vec<Figure>> {
    let (asked, charts) = (&experiment.label.figures, &experiment.label.charts);
    let changes = |run: &RunResult| run.spec.faults.len() + run.spec.clients.rate_spans.len() > 0;
    let usual = FIGURES.iter().copied().filter(|&name| match name {
        "timeline" => experiment.runs().any(changes),
        "max-throughput" => experiment.searches_maximum(),
        "latency-cdf-by-site" => experiment.headline_comparisons().len() == 1,
        _ => true,
    });
    let names: Vec<&str> = match asked.is_empty() && charts.is_empty() {
        true => usual.collect(),
        false => distinct(asked.iter().map(String::as_str)),
    };
    let mut figures = draw_these(experiment, &names, charts)?;
    // A cycle, or no steady state at all, is a finding, whatever figures were asked for.
    figures.extend(timeline::draw_unsteady(experiment, names.contains(&"timeline"))?);
    Ok(figures)
}

pub fn draw_these(
    experiment: &Experiment,
    names: &[&str],
    charts: &[Chart],
) -> Result<Vec<Figure>> {
    let mut figures = Vec::new();
    for &name in names {
        figures.extend(match name {
            "timeline" => timeline::draw(experiment),
            "utilization" => heatmap::draw(experiment),
            "latency-split" => split::draw(experiment),
            TAIL_CAUSES => causes::draw(experiment),
            _ => chart::draw(experiment, &Chart { name: Some(name.into()), ..Chart::default() }),
        }?);
    }
    for chart in charts {
        figures.extend(chart::draw(experiment, chart)?);
    }
    Ok(figures)
}
