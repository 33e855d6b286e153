//! `result.json`: one finished run, with all that is needed to tabulate and draw it.
//!
//! Later releases must open what this one wrote, so a new field needs a serde default, and any
//! other change needs a new [`FORMAT_VERSION`] and a conversion in [`RunResult::from_json`].

pub mod access;
pub mod chart;
pub mod disk;
pub mod explanation;
pub mod histogram;
pub mod history;
pub mod measurement;
pub mod statistics;
pub mod stretch;
pub mod transport;

use serde::{Deserialize, Serialize};

use crate::result::chart::Chart;
use crate::result::explanation::Explanation;
use crate::result::measurement::Measurement;
use crate::spec::{Aim, Fault, FaultKind, RunSpec, Target};

/// Format 2 has the fields of 1 and more. Its runs are measured by another method, with clients
/// out of step and the load kept on, so the two are never pooled.
pub const FORMAT_VERSION: u32 = 2;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RunResult {
    pub format_version: u32,
    pub label: RunLabel,
    pub producer: Producer,
    /// How long the run took in real time.
    pub wall_seconds: f64,
    pub spec: RunSpec,
    pub measurement: Measurement,
    /// Only where the report asks for it, since it takes a replay.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub explanation: Option<Explanation>,
}

/// Where a run stands among the others of its folder.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RunLabel {
    /// The name of its folder.
    pub run: String,
    /// The name of the file that was run, which may include several experiments.
    pub suite: String,
    pub experiment: ExperimentLabel,
    pub protocol: ProtocolLabel,
    /// The settings that tell it from the other runs.
    pub settings: Vec<Setting>,
    /// Its place in the sweep. The steps of one search for the maximum share it.
    pub index: usize,
    /// How many places the sweep has.
    pub of: usize,
    /// Its step in a search for the maximum throughput, from 0.
    pub step: Option<usize>,
    /// From 0.
    pub repeat: usize,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ExperimentLabel {
    pub name: String,
    pub title: Option<String>,
    pub description: Option<String>,
    /// The built-in figures to draw. All that apply, if there are no `charts` either.
    pub figures: Vec<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub charts: Vec<Chart>,
    /// The width of figures in a paper's columns, unless they say otherwise.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub width_columns: Option<u8>,
    /// The swept setting along which bars are grouped.
    pub group_by: Option<String>,
    /// The latency within which a command counts as served in time.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub slo_us: Option<u64>,
    /// The step in which timelines are drawn, unless their length chooses it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub timeline_step_us: Option<u64>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ProtocolLabel {
    pub title: String,
    pub variant: String,
    /// The replicas that a command without conflicts awaits.
    pub quorum: usize,
    pub free_f: bool,
    /// Whether `f` is the most that each of a sweep's numbers of sites allows.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub f_follows_sites: bool,
    /// The user's name for it in figures and tables.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub label: Option<String>,
    /// Chooses its colour and marker, whatever it is compared with.
    pub style: usize,
    /// The option with which it gave up linearizability, if any.
    pub not_linearizable: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Setting {
    pub name: String,
    pub value: String,
    pub role: SettingRole,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum SettingRole {
    /// Swept for all protocols.
    Sweep,
    /// The swept number of clients or arrival rate.
    Load,
    /// Given beside the protocol's name.
    Protocol,
    /// Differs between protocols, but is no part of this one's name.
    Shared,
}

/// The program and the machine that ran the experiment.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Producer {
    pub version: String,
    /// Tells one build of the program from another.
    pub build: String,
    pub optimized: bool,
    pub os: String,
    pub arch: String,
    pub cpu: String,
    pub cores: usize,
}

#[derive(Debug, thiserror::Error)]
pub enum OpenError {
    #[error("it has format {0}, and this release reads up to {FORMAT_VERSION}; upgrade smrbench")]
    TooNew(u32),
    #[error("it is damaged: {0}")]
    Damaged(String),
}

impl RunResult {
    pub fn from_json(json: &[u8]) -> Result<Self, OpenError> {
        #[derive(Deserialize)]
        struct Versioned {
            format_version: u32,
        }
        let damaged = |error: serde_json::Error| OpenError::Damaged(error.to_string());
        let Versioned { format_version } = serde_json::from_slice(json).map_err(damaged)?;
        if format_version > FORMAT_VERSION {
            return Err(OpenError::TooNew(format_version));
        }
        let result: Self = serde_json::from_slice(json).map_err(damaged)?;
        if !result.is_consistent() {
            return Err(OpenError::Damaged("its topology does not match its numbers".into()));
        }
        Ok(result)
    }

    /// Who had each role when the fault at this place in the spec began, if it names one.
    pub fn aim(&self, fault: usize) -> Option<Aim> {
        if !self.measurement.aims.is_empty() {
            return self.measurement.aims.iter().find(|aim| aim.fault == fault).copied();
        }
        // Earlier releases aimed only crashes, and only at the leader.
        let crashes = self.spec.faults.iter().enumerate();
        let crashes = crashes.filter(|(_, it)| it.kind == FaultKind::crash(Target::Leader));
        let mut struck = crashes.zip(&self.measurement.crashed_leaders);
        let (_, &leader) = struck.find(|((index, _), _)| *index == fault)?;
        Some(Aim { fault, leader, follower: None })
    }

    /// That fault with sites in place of roles, unless it struck none.
    pub fn struck(&self, fault: usize) -> Option<Fault> {
        let planned = self.spec.faults.get(fault)?;
        if planned.needs_aim() { planned.aimed(&self.aim(fault)?) } else { Some(planned.clone()) }
    }

    /// Whether readers can index by site and region without looking.
    fn is_consistent(&self) -> bool {
        use crate::spec::Load;
        use crate::support::limits::{MAX_PARTITIONS, MAX_SITES};
        let topology = &self.spec.topology;
        let regions = topology.regions.len();
        let is_site = |site: &crate::Site| usize::from(*site) < topology.sites;
        let loads = match &self.spec.clients.load {
            Load::Closed { clients } => clients.len(),
            Load::Open { commands_a_second } => commands_a_second.len(),
        };
        let is_row = |row: &Vec<u64>| row.len() == regions && row.iter().all(|&us| us < 1 << 48);
        (1..=regions.min(MAX_SITES)).contains(&topology.sites)
            && [topology.shards, topology.workers].iter().all(|n| (1..=MAX_PARTITIONS).contains(n))
            && [loads, topology.one_way_us.len(), self.measurement.regions.len()] == [regions; 3]
            && topology.one_way_us.iter().all(is_row)
            && self.spec.protocol.leader.iter().all(is_site)
            && self.measurement.replicas.iter().all(|replica| is_site(&replica.id.site))
            && (self.measurement.replicas.iter().flat_map(|replica| &replica.fenced_us))
                .all(|(fenced, _)| is_site(&fenced.site))
            && self.measurement.crashed_leaders.iter().all(is_site)
            && (self.measurement.aims.iter())
                .all(|aim| is_site(&aim.leader) && aim.follower.iter().all(is_site))
            && self.spec.faults.iter().flat_map(Fault::sites).all(|site| is_site(&site))
    }
}
