//! The measured costs that drive the simulator's CPU model.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// One second: anything dearer is a slip of the unit.
const MAX_COST_NS: f64 = 1e9;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Calibration {
    pub machine: String,
    #[serde(default)]
    pub protocols: BTreeMap<String, Costs>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Costs {
    pub message_ns: f64,
    pub byte_ns: f64,
    pub work_ns: f64,
    #[serde(default)]
    pub idle_share: f64,
}

impl Calibration {
    pub fn parse(text: &str) -> Result<Self, String> {
        let calibration: Self = toml::from_str(text).map_err(|error| error.to_string())?;
        for (name, costs) in &calibration.protocols {
            let all = [costs.message_ns, costs.byte_ns, costs.work_ns];
            if !all.iter().all(|ns| (0.0..=MAX_COST_NS).contains(ns)) {
                return Err(format!("the costs of `{name}` must be from 0 to {MAX_COST_NS} ns"));
            }
            if !(0.0..=1.0).contains(&costs.idle_share) {
                return Err(format!("the `idle_share` of `{name}` must be from 0 to 1"));
            }
        }
        Ok(calibration)
    }
}
