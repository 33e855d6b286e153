//! From values to places along an axis.

use plotters::coord::ranged1d::Ranged;
use plotters::coord::types::RangedCoordf64;

use crate::format::{compact, latency, trimmed};

#[derive(Clone)]
pub struct Scale {
    pub(super) label: String,
    low: f64,
    high: f64,
    logarithmic: bool,
    pub(super) ticks: Vec<(f64, String)>,
    /// Its ticks are then names, each over a slot of its own.
    pub(super) has_categories: bool,
    /// Whether values under its start are drawn there, and not left out.
    pins: bool,
}

/// In full, unless the axis runs to large numbers.
fn ticks(values: impl IntoIterator<Item = f64>) -> Vec<(f64, String)> {
    let values: Vec<f64> = values.into_iter().collect();
    let is_large = values.iter().any(|&value| value >= 1e4);
    let text =
        |value: f64| if is_large && value >= 1e3 { compact(value) } else { trimmed(value, 6) };
    values.iter().map(|&value| (value, text(value))).collect()
}

/// The least and the greatest of those above 0.
fn extent(values: impl IntoIterator<Item = f64>) -> (f64, f64) {
    let values = values.into_iter().filter(|value| value.is_finite() && *value > 0.0);
    let extents = values.map(|value| value.clamp(1e-4, 1e15)).map(|value| (value, value));
    extents.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))).unwrap_or((1.0, 1.0))
}

impl Scale {
    /// From 0, with some room above the largest value.
    pub fn linear(label: &str, values: impl IntoIterator<Item = f64>) -> Self {
        Self::up_to(label, extent(values).1 * 1.1)
    }

    pub fn up_to(label: &str, high: f64) -> Self {
        Self::between(label, 0.0, high, false)
    }

    /// Logarithmic if the values span a wide range.
    pub fn fitting(label: &str, values: impl IntoIterator<Item = f64>) -> Self {
        Self::covering(label, values, None)
    }

    /// Likewise, unless `logarithmic` says which.
    pub fn covering(
        label: &str,
        values: impl IntoIterator<Item = f64>,
        logarithmic: Option<bool>,
    ) -> Self {
        let (least, most) = extent(values);
        match logarithmic.unwrap_or(most >= 6.0 * least) {
            true => Self::between(label, least / 1.25, most * 1.3, true),
            false => Self::linear(label, [most]),
        }
    }

    pub fn between(label: &str, low: f64, high: f64, logarithmic: bool) -> Self {
        let even = || RangedCoordf64::from(low..high).key_points(8usize);
        if !logarithmic {
            return Self::with_ticks(label, low, high, ticks(even()));
        }
        let digits: &[f64] = if high / low > 2_000.0 { &[1.0] } else { &[1.0, 2.0, 5.0] };
        let decades = low.log10().floor() as i32..=high.log10().ceil() as i32;
        let marks =
            decades.flat_map(|decade| digits.iter().map(move |digit| digit * 10f64.powi(decade)));
        let marks: Vec<f64> = marks.filter(|value| (low..=high).contains(value)).collect();
        let ticks = ticks(if marks.len() < 2 { even() } else { marks });
        Self { logarithmic, ..Self::with_ticks(&format!("{label}, log scale"), low, high, ticks) }
    }

    /// For values in ms: each tick carries its unit.
    pub fn of_latency(mut self) -> Self {
        self.ticks.iter_mut().for_each(|(ms, text)| *text = latency(*ms));
        self
    }

    /// Category `i` is centred on the value `i`.
    pub fn categories(label: &str, names: impl IntoIterator<Item = String>) -> Self {
        let ticks: Vec<_> =
            names.into_iter().enumerate().map(|(index, name)| (index as f64, name)).collect();
        let high = ticks.len() as f64 - 0.5;
        Self { has_categories: true, ..Self::with_ticks(label, -0.5, high, ticks) }
    }

    /// With a tick at each of `values`, which are in order. Unless `logarithmic` says, it is so if
    /// they span a wide range.
    pub fn at_values(label: &str, values: &[f64], logarithmic: Option<bool>) -> Self {
        let (first, last) =
            (values.first().copied().unwrap_or(0.0), values.last().copied().unwrap_or(1.0));
        let ticks = ticks(values.iter().copied());
        if logarithmic.unwrap_or(first > 0.0 && last >= 8.0 * first) {
            let (least, most) = extent(values.iter().copied());
            // A value of 0 stands at the edge, clear of the next.
            let margin = (most / least).powf(0.06).max(if first > 0.0 { 1.01 } else { 2.0 });
            let scale = Self::between(label, least / margin, most * margin, true);
            return Self { ticks, ..scale };
        }
        let margin = ((last - first) * 0.06).max(1e-9);
        Self::with_ticks(label, first - margin, last + margin, ticks)
    }

    pub fn with_ticks(label: &str, low: f64, high: f64, ticks: Vec<(f64, String)>) -> Self {
        let label = label.into();
        Self { label, low, high, logarithmic: false, ticks, has_categories: false, pins: false }
    }

    pub fn pinning(self) -> Self {
        Self { pins: true, ..self }
    }

    pub fn is_logarithmic(&self) -> bool {
        self.logarithmic
    }

    /// Where `value` lies, from 0 to 1 if it is on the scale. A logarithmic one has 0 at its foot.
    pub(super) fn share(&self, value: f64) -> f64 {
        let warp = |value: f64| if self.logarithmic { value.ln() } else { value };
        let share = (warp(value) - warp(self.low)) / (warp(self.high) - warp(self.low));
        if !share.is_finite() || self.pins && share < 0.0 { 0.0 } else { share }
    }

    pub fn holds(&self, value: f64) -> bool {
        (-1e-9..=1.0 + 1e-9).contains(&self.share(value))
    }
}
