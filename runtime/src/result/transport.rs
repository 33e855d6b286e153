//! What the real network and machines did in a run. Results store it, so a new field needs a serde
//! default.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// Empty for a simulation.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Transport {
    pub links: Vec<LinkStats>,
    pub machines: Vec<MachineStats>,
    /// For a real program in the place of a protocol, one for each site.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub programs: Vec<ProgramStart>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct ProgramStart {
    pub site: crate::Site,
    /// As the program words it.
    pub version: String,
    pub arguments: Vec<String>,
}

/// One direction of a link, over the measured window.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct LinkStats {
    pub from: String,
    pub to: String,
    pub connections: usize,
    pub congestion_control: Option<String>,
    /// As TCP measured it, so without any emulated delay.
    pub round_trip_us: u64,
    /// What its connections together could have on the way, on average.
    pub window_bytes: u64,
    pub bytes_a_second: u64,
    pub packets: u64,
    pub retransmissions: u64,
    /// For how long bytes were due and could not leave.
    pub blocked_us: u64,
    /// The mean wait of a byte, at the times when the receiver kept up.
    pub wait_us: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct MachineStats {
    pub name: String,
    /// For the run's processes on it together.
    pub memory_limit_bytes: u64,
    pub peak_memory_bytes: u64,
    /// The kernel's settings for TCP, by the names that `sysctl` uses.
    pub kernel: BTreeMap<String, String>,
}
