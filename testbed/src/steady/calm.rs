//! Which parts of a window are judged. A planned fault changes the figures on purpose, so a window
//! that holds one is judged in the calm between the faults. So is one whose load changes.

use std::ops::Range;

use smrbench_runtime::client::Grid;
use smrbench_runtime::result::measurement::Flow;
use smrbench_runtime::spec::{Fault, Length, Load, RunSpec};

use super::judge::Tolerance;
use super::series::BATCHES;
use super::window_finder::Choice;

/// A shorter part tells nothing either way.
const LEAST_LATENCIES: f64 = 5.0;

pub struct JudgedParts {
    /// Each with the words that place it, ahead of a doubt.
    parts: Vec<(String, Choice)>,
    grid: Grid,
    is_closed_loop: bool,
}

impl JudgedParts {
    /// `flows` are those of all regions together.
    pub fn new(spec: &RunSpec, window: &Choice, grid: Grid, flows: &[Flow]) -> Self {
        let is_closed_loop = matches!(spec.clients.load, Load::Closed { .. });
        let window_us = grid.edge_us(window.slices.start)..grid.edge_us(window.slices.end);
        let edges_us = spec.faults.iter().flat_map(|fault| [Some(fault.at_us), fault.until_us]);
        let changes_us = spec.clients.rate_spans.iter().map(|span| span.end_us);
        let mut edges_us: Vec<u64> =
            edges_us.flatten().chain(changes_us).filter(|us| window_us.contains(us)).collect();
        // A window that the run finds itself follows the faults.
        if edges_us.is_empty() || matches!(spec.clients.length, Length::Steady { .. }) {
            return Self { parts: vec![(String::new(), window.clone())], grid, is_closed_loop };
        }
        edges_us.sort_unstable();
        let settled_us = edges_us.iter().map(|us| us.saturating_add(spec.settling_us()));
        let starts_us = [window_us.start].into_iter().chain(settled_us);
        let spans_us = starts_us.zip(edges_us.iter().copied().chain([window_us.end]));
        let choice = |span_us: &Range<u64>| Choice { slices: grid.within(span_us), period: None };
        let is_long = |span_us: &Range<u64>| {
            let part = choice(span_us).window(flows, grid, is_closed_loop);
            let rate = spec.clients.rate_spans.iter().find(|span| span_us.start < span.end_us);
            part.flows.len() >= BATCHES
                && part.latencies() >= LEAST_LATENCIES
                && rate.is_none_or(|rate| !rate.is_ramp())
        };
        let is_calm = |span_us: &Range<u64>| {
            let ends = |fault: &&Fault| fault.until_us.is_some();
            !spec.faults.iter().filter(ends).any(|fault| fault.span_us().contains(&span_us.start))
        };
        let (calm, struck): (Vec<_>, Vec<_>) =
            spans_us.map(|(start, end)| start..end).filter(is_long).partition(is_calm);
        let part = |span_us: Range<u64>| {
            let [start, end] = [span_us.start, span_us.end].map(|us| us as f64 / 1e6);
            (format!("from {start:.1} s to {end:.1} s, "), choice(&span_us))
        };
        let parts = if calm.is_empty() { struck } else { calm }.into_iter().map(part).collect();
        Self { parts, grid, is_closed_loop }
    }

    pub fn skips_faults(&self) -> bool {
        self.parts.first().is_none_or(|(place, _)| !place.is_empty())
    }

    /// Why a longer run might give other figures than `flows`, which are one region's or all.
    pub fn doubt(&self, flows: &[Flow]) -> Option<String> {
        if self.parts.is_empty() {
            return Some(
                "no time between the faults or changes of load is long enough to judge".into(),
            );
        }
        self.parts.iter().find_map(|(place, part)| {
            let doubt =
                part.window(flows, self.grid, self.is_closed_loop).doubt(Tolerance::MARK)?;
            Some(format!("{place}{doubt}"))
        })
    }
}
