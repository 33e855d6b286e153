//! What a user has chosen for a figure. Results store it, so a new field needs a serde default.
//! The names in it are read by the crate that draws.

use serde::{Deserialize, Serialize};

/// Whatever is left out takes its default, or else the value of the built-in figure that it names.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Chart {
    pub name: Option<String>,
    pub x: Option<String>,
    pub y: Vec<String>,
    pub series: Vec<String>,
    pub panels: Vec<String>,
    /// The values to which a site, an access, a protocol or a setting is held.
    pub only: Vec<(String, Vec<String>)>,
    pub x_axis: Axis,
    pub y_axis: Axis,
    /// Or else lines.
    pub bars: Option<bool>,
    pub width_columns: Option<u8>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Axis {
    pub logarithmic: Option<bool>,
    /// Times are in ms.
    pub range: Option<(f64, f64)>,
}

impl Axis {
    /// Whether its range can be drawn.
    pub fn is_sound(&self) -> bool {
        self.range.is_none_or(|(low, high)| {
            let least = if self.logarithmic == Some(true) { 1e-6 } else { 0.0 };
            low >= least && high <= 1e15 && high - low >= 1e-6 * high.max(1.0)
        })
    }
}
