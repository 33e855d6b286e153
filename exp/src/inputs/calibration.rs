//! The measured costs that drive the simulator's CPU model.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use smrbench_runtime::spec::workload::{Mix, Workload};
use smrbench_runtime::spec::{CpuModel, RunSpec};

use super::plain;
use crate::error::excerpt;
use crate::experiment::size::in_flight;

/// One second: anything dearer is a slip of the unit.
const MAX_COST_NS: f64 = 1e9;
/// What a replica keeps for a key, beside its value.
const KEY_STATE_BYTES: f64 = 200.0;
/// The working set at which half of the accesses miss the cache.
const CACHE_BYTES: f64 = 16e6;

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
    #[serde(default)]
    pub send_ns: f64,
    /// On top of `byte_ns`.
    #[serde(default)]
    pub sent_byte_ns: f64,
    pub request_ns: Option<f64>,
    #[serde(default)]
    pub key_ns: f64,
    /// On top of `key_ns`, where all clients draw from one set of keys. Such a key has a history
    /// with other sites.
    #[serde(default)]
    pub shared_key_ns: f64,
    /// On top of `key_ns`, for a key that is not in the cache.
    #[serde(default)]
    pub cold_key_ns: f64,
    /// For each byte written to each key.
    #[serde(default)]
    pub stored_byte_ns: f64,
    /// For each byte of a shared key's value, which is read or replaced far from the cache.
    #[serde(default)]
    pub shared_byte_ns: f64,
    pub work_ns: f64,
    #[serde(default)]
    pub idle_share: f64,
    #[serde(default)]
    pub error: f64,
}

impl Costs {
    /// For one core of a machine that is `slowdown` times slower.
    pub fn model(self, spec: &RunSpec, slowdown: f64) -> CpuModel {
        let KeyUse { shared, cold, stored_bytes, value_bytes } = KeyUse::of(spec);
        let key_ns = self.key_ns
            + shared * (self.shared_key_ns + value_bytes * self.shared_byte_ns)
            + cold * self.cold_key_ns
            + stored_bytes * self.stored_byte_ns;
        CpuModel {
            machine: String::new(),
            cores: 1,
            message_ns: self.message_ns * slowdown,
            byte_ns: self.byte_ns * slowdown,
            send_ns: self.send_ns * slowdown,
            sent_byte_ns: self.sent_byte_ns * slowdown,
            request_ns: self.request_ns.map(|ns| ns * slowdown),
            key_ns: key_ns * slowdown,
            work_ns: self.work_ns * slowdown,
            idle_share: self.idle_share,
            error: self.error,
        }
    }
}

/// What a workload makes a key cost beyond `key_ns`, as means over its accesses.
#[derive(Clone, Copy)]
pub struct KeyUse {
    /// 1 if all clients draw from one set of keys, and otherwise 0.
    pub shared: f64,
    /// The share that miss the cache.
    pub cold: f64,
    pub stored_bytes: f64,
    pub value_bytes: f64,
}

impl KeyUse {
    pub fn of(spec: &RunSpec) -> Self {
        let (shared, keys, value_bytes, stored_bytes) = match &spec.workload {
            &Workload::Micro { write_percent, payload_bytes, keys_per_command, .. } => {
                let (keys, bytes) =
                    (in_flight(spec) * keys_per_command as f64, payload_bytes.into());
                (0.0, keys, bytes, write_percent / 100.0 * bytes)
            }
            Workload::Ycsb(ycsb) => {
                let Mix { read, update, insert, read_modify_write } = ycsb.mix;
                let updates = update + read_modify_write;
                let bytes =
                    updates * f64::from(ycsb.payload_bytes) + insert * f64::from(ycsb.record_bytes);
                let stored_bytes = bytes / (read + updates + insert);
                (1.0, ycsb.keys as f64, ycsb.payload_bytes.into(), stored_bytes)
            }
        };
        let key_bytes = KEY_STATE_BYTES + if stored_bytes > 0.0 { value_bytes } else { 0.0 };
        let working_bytes = keys * key_bytes / spec.topology.shards as f64;
        let cold = working_bytes / (working_bytes + CACHE_BYTES);
        Self { shared, cold, stored_bytes, value_bytes }
    }
}

impl Calibration {
    pub fn parse(text: &str) -> Result<Self, String> {
        let calibration: Self = toml::from_str(text).map_err(|error| {
            let before = &text[..text.floor_char_boundary(error.span().map_or(0, |at| at.start))];
            let line = before.matches('\n').count();
            let shown = excerpt(text.lines().nth(line).unwrap_or("").trim());
            let fault = match text.parse::<toml::Table>() {
                Ok(_) => plain::reworded(error.message()),
                Err(_) => format!("this is not valid TOML: {}", error.message()),
            };
            format!("line {0}: {fault}\n  {0} | {shown}", line + 1)
        })?;
        for (name, costs) in &calibration.protocols {
            let request_ns = costs.request_ns.unwrap_or(0.0);
            let Costs { message_ns, byte_ns, key_ns, work_ns, .. } = *costs;
            let all = [
                message_ns,
                byte_ns,
                request_ns,
                key_ns,
                work_ns,
                costs.shared_key_ns,
                costs.cold_key_ns,
                costs.stored_byte_ns,
                costs.shared_byte_ns,
                costs.send_ns,
                costs.sent_byte_ns,
            ];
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_costs_more_where_clients_share_it_in_a_large_working_set_and_for_its_bytes() {
        let text =
            "machine = 'm'\n[protocols.p]\nmessage_ns = 1\nbyte_ns = 1\nwork_ns = 1\nkey_ns = 100";
        let key_ns = |more: &str, workload| {
            let costs = Calibration::parse(&format!("{text}\n{more}")).unwrap().protocols["p"];
            costs.model(&RunSpec { workload, ..RunSpec::new("p", 1) }, 2.0).key_ns
        };
        let (micro, ycsb) = (|| Workload::micro(2.0, 80), || Workload::ycsb(9, 2, 0.5, 25.0, 80));
        let more = "shared_key_ns = 700\nstored_byte_ns = 0.5";
        assert_eq!([key_ns(more, micro()), key_ns(more, ycsb())], [280.0, 1_620.0]);
        let more = "shared_byte_ns = 0.25";
        assert_eq!([key_ns(more, micro()), key_ns(more, ycsb())], [200.0, 240.0]);
        assert_eq!([key_ns("", micro()), key_ns("", ycsb())], [200.0; 2]);
        let cold = |keys| key_ns("cold_key_ns = 400", Workload::ycsb(keys, 1, 0.0, 50.0, 800));
        assert_eq!([cold(16_000), cold(48_000)], [600.0, 800.0]);
    }
}
