//! The measured costs that drive the simulator's CPU model.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use smrbench_runtime::spec::CpuModel;
use smrbench_runtime::spec::workload::Workload;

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
    pub request_ns: Option<f64>,
    #[serde(default)]
    pub key_ns: f64,
    /// On top of `key_ns`, where all clients draw from one set of keys. Such a key is seldom in the
    /// cache, and has a history with other sites.
    #[serde(default)]
    pub shared_key_ns: f64,
    pub work_ns: f64,
    #[serde(default)]
    pub idle_share: f64,
    #[serde(default)]
    pub error: f64,
}

impl Costs {
    /// For one core of a machine that is `slowdown` times slower.
    pub fn model(self, workload: &Workload, slowdown: f64) -> CpuModel {
        let shared_key_ns = if has_shared_keys(workload) { self.shared_key_ns } else { 0.0 };
        CpuModel {
            machine: String::new(),
            cores: 1,
            message_ns: self.message_ns * slowdown,
            byte_ns: self.byte_ns * slowdown,
            request_ns: self.request_ns.map(|ns| ns * slowdown),
            key_ns: (self.key_ns + shared_key_ns) * slowdown,
            work_ns: self.work_ns * slowdown,
            idle_share: self.idle_share,
            error: self.error,
        }
    }
}

pub fn has_shared_keys(workload: &Workload) -> bool {
    matches!(workload, Workload::Ycsb(_))
}

impl Calibration {
    pub fn parse(text: &str) -> Result<Self, String> {
        let calibration: Self = toml::from_str(text).map_err(|error| error.to_string())?;
        for (name, costs) in &calibration.protocols {
            let request_ns = costs.request_ns.unwrap_or(0.0);
            let Costs { message_ns, byte_ns, key_ns, shared_key_ns, work_ns, .. } = *costs;
            let all = [message_ns, byte_ns, request_ns, key_ns, shared_key_ns, work_ns];
            if !all.iter().all(|ns| (0.0..=MAX_COST_NS).contains(ns)) {
                return Err(format!("the costs of `{name}` must be from 0 to {MAX_COST_NS} ns"));
            }
            if !(0.0..=1.0).contains(&costs.idle_share) {
                return Err(format!("the `idle_share` of `{name}` must be from 0 to 1"));
            }
            if !(0.0..f64::INFINITY).contains(&costs.error) {
                return Err(format!("the `error` of `{name}` must be a share, such as 0.15"));
            }
        }
        Ok(calibration)
    }
}
