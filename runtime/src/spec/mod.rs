//! Every effective setting of one run. Results store it, so a new field needs a serde default.

pub mod delay;
mod fault;
mod injection;
mod phase;
mod rate;
pub mod sizes;
mod skew;
pub mod workload;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::result::measurement::TIMELINE_STEP_US;
use crate::spec::workload::Workload;
use crate::voting::latency::Paths;
use crate::{Config, Description, OptionValue, ProcessId, Quorum, Shard, Site};
pub use fault::{Aim, Fault, FaultKind, Target};
pub use injection::{Effect, Injection, Slowdowns};
pub use phase::{Incident, Phase};
pub(crate) use rate::RateClock;
pub use rate::RateSpan;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RunSpec {
    pub mode: Mode,
    pub seed: u64,
    /// Whether to check the history.
    pub check: bool,
    /// Whether to hand the history back for writing out.
    pub history: bool,
    pub protocol: ProtocolSpec,
    pub topology: Topology,
    pub workload: Workload,
    pub clients: Clients,
    pub faults: Vec<Fault>,
    pub timeouts: Timeouts,
    /// The simulator's CPU model. Without it, computing takes no time.
    pub cpu: Option<CpuModel>,
    /// Without it, replicas keep everything in memory.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub disk: Option<Disk>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Disk {
    /// How long a simulated sync takes, and the least that a real one does.
    pub sync_us: u64,
    /// For each machine. `None` for no limit but that of a real disk.
    pub bandwidth_mbit: Option<f64>,
}

impl Disk {
    /// What writing `bytes` adds to a sync.
    pub fn transfer_ns(&self, bytes: usize) -> f64 {
        self.bandwidth_mbit.map_or(0.0, |mbit| bytes as f64 * 8_000.0 / mbit)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Mode {
    Sim,
    Cluster,
    Cloud,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ProtocolSpec {
    pub name: String,
    pub f: usize,
    /// For a protocol with a leader, where it starts.
    pub leader: Option<Site>,
    pub options: BTreeMap<String, OptionValue>,
    /// The values that follow from the run's faults, for options that `options` leaves out.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub implied: BTreeMap<String, OptionValue>,
    /// The replicas that a command without conflicts awaits. `None` is taken for a majority.
    #[serde(default)]
    pub quorum: Option<usize>,
    /// Where clients take part, the first leader's [`crate::Protocol::fast_quorum`].
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub fast_quorum: Option<Quorum>,
    /// By site, [`crate::Protocol::latency_us`]. Empty where the quorum tells it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub latencies_us: Vec<u64>,
    /// For a real program in the place of a protocol: its path, or its name on the `PATH`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub binary: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Topology {
    /// The sites, then the regions that only hold clients.
    pub regions: Vec<String>,
    /// How many of `regions` are sites.
    pub sites: usize,
    /// From each region to each. The diagonal is between two machines in one region.
    pub one_way_us: Vec<Vec<u64>>,
    /// For each pair of regions, the standard deviation of a round trip. Empty for no jitter.
    #[serde(default)]
    pub jitter_us: Vec<Vec<u64>>,
    /// How far the fastest machine's clock is ahead of the slowest's.
    #[serde(default)]
    pub clock_skew_us: u64,
    /// The most that a clock runs fast or slow, if the experiment says. Simulated clocks then do.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub clock_drift_ppm: Option<u32>,
    /// Whether replicas rank their peers by the round trips that they see, or by `one_way_us`.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub measures_quorums: bool,
    pub shards: usize,
    pub workers: usize,
    /// For each machine, each way. A machine is one replica with its workers.
    pub bandwidth_mbit: Option<f64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Clients {
    pub load: Load,
    pub length: Length,
    pub batch: Option<Batch>,
    /// The clients that carry an open loop's arrivals in each region, if not the usual number.
    #[serde(default)]
    pub pool: Option<u32>,
    /// How an open loop's rate changes, up to the end of the measured time. Empty if it does not.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub rate_spans: Vec<RateSpan>,
    /// How long a command waits before it is sent again, to the next nearest site.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub give_up_after_us: Option<u64>,
    /// Only if it is finer than usual. See [`Self::timeline_step_us`].
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub fine_step_us: Option<u64>,
}

/// One entry for each region.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Load {
    Closed { clients: Vec<u32> },
    Open { commands_a_second: Vec<f64> },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Length {
    /// For each closed-loop client, or for each region in an open loop.
    Commands(u32),
    Timed {
        warmup_us: u64,
        duration_us: u64,
    },
    /// The run finds its own window, which starts no earlier than `warmup_us`, ends no more than
    /// `max_us` after that, and lasts `min_us` at least.
    Steady {
        warmup_us: u64,
        min_us: u64,
        max_us: u64,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Batch {
    pub delay_us: u64,
    pub max: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Timeouts {
    /// Silence after which a replica is suspected, and after which clients leave a dead one.
    pub suspect_after_us: u64,
    pub exclude_after_us: u64,
    /// A run has stalled when commands wait this long with no answer anywhere and no fault left
    /// to end.
    pub stall_after_us: u64,
    /// How often a protocol's `tick` is called.
    #[serde(default = "usual_tick_us")]
    pub tick_us: u64,
}

fn usual_tick_us() -> u64 {
    5_000
}

impl Default for Timeouts {
    fn default() -> Self {
        Self {
            suspect_after_us: 1_000_000,
            exclude_after_us: 30_000_000,
            stall_after_us: 20_000_000,
            tick_us: usual_tick_us(),
        }
    }
}

/// What a replica's CPU spends on one protocol.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct CpuModel {
    /// The machine on which the costs were measured.
    pub machine: String,
    /// A machine's cores. Each worker uses at most one.
    pub cores: usize,
    /// For each message or command received.
    pub message_ns: f64,
    /// For each byte received or sent.
    pub byte_ns: f64,
    /// For each message or answer sent, to each receiver.
    #[serde(default)]
    pub send_ns: f64,
    /// For each byte sent, on top of `byte_ns`.
    #[serde(default)]
    pub sent_byte_ns: f64,
    /// For each request applied. Without it, a request is a unit of work.
    #[serde(default)]
    pub request_ns: Option<f64>,
    /// For each key of such a request.
    #[serde(default)]
    pub key_ns: f64,
    /// For each unit given to [`crate::Context::work`].
    pub work_ns: f64,
    /// Of the time that those costs leave free, the share that goes to waking and system calls.
    #[serde(default)]
    pub idle_share: f64,
    /// The share by which the model missed, on average, loads that it was not fitted to.
    #[serde(default)]
    pub error: f64,
}

impl CpuModel {
    pub fn request_ns(&self) -> f64 {
        self.request_ns.unwrap_or(self.work_ns)
    }

    /// Of a message and a byte received, the same sent, a request, a key and a unit of work.
    pub fn costs_ns(&self) -> [f64; 7] {
        let Self { message_ns, byte_ns, send_ns, sent_byte_ns, key_ns, work_ns, .. } = *self;
        [message_ns, byte_ns, send_ns, byte_ns + sent_byte_ns, self.request_ns(), key_ns, work_ns]
    }
}

impl Topology {
    /// The five EC2 regions of appendix A of the Tempo paper.
    pub fn paper() -> Self {
        const ROUND_TRIP_MS: [[u64; 5]; 5] = [
            [0, 141, 186, 72, 183],
            [141, 0, 181, 78, 190],
            [186, 181, 0, 221, 338],
            [72, 78, 221, 0, 123],
            [183, 190, 338, 123, 0],
        ];
        let regions = ["eu-west-1", "us-west-1", "ap-southeast-1", "ca-central-1", "sa-east-1"];
        Self {
            regions: regions.map(String::from).into(),
            sites: regions.len(),
            one_way_us: ROUND_TRIP_MS.map(|row| row.map(|ms| ms * 500).into()).into(),
            jitter_us: Vec::new(),
            clock_skew_us: 0,
            clock_drift_ppm: None,
            measures_quorums: false,
            shards: 1,
            workers: 1,
            bandwidth_mbit: None,
        }
    }

    /// Sites named `site-0` and up, with `one_way_us` between any two.
    pub fn uniform(sites: usize, one_way_us: u64) -> Self {
        let row = |from| (0..sites).map(|to| if from == to { 0 } else { one_way_us }).collect();
        Self {
            regions: (0..sites).map(|site| format!("site-{site}")).collect(),
            sites,
            one_way_us: (0..sites).map(row).collect(),
            ..Self::paper()
        }
    }

    /// The shards that a protocol sees: one for each worker of each shard.
    pub fn partitions(&self) -> usize {
        self.shards * self.workers
    }

    /// The shard whose machines hold `partition`. A key's partition is `key % partitions`, so its
    /// shard is `key % shards` with any number of workers.
    pub fn shard_of(&self, partition: Shard) -> usize {
        usize::from(partition) % self.shards
    }

    pub fn processes(&self) -> impl Iterator<Item = ProcessId> + use<> {
        let sites = self.sites;
        (0..sites * self.partitions()).map(move |index| ProcessId::from_index(index, sites))
    }

    pub fn round_trip_us(&self, a: usize, b: usize) -> u64 {
        self.one_way_us[a][b] + self.one_way_us[b][a]
    }

    pub fn jitter_between_us(&self, from: usize, to: usize) -> u64 {
        self.jitter_us.get(from).and_then(|row| row.get(to)).copied().unwrap_or(0)
    }

    /// All sites by round trip from `region`, its own first. Ties go round the ring, which spreads
    /// the load where delays are equal.
    pub fn nearest_sites(&self, region: usize) -> Vec<Site> {
        let mut sites: Vec<usize> = (0..self.sites).map(|i| (region + i) % self.sites).collect();
        sites.sort_by_key(|&site| (site != region, self.round_trip_us(region, site)));
        sites.into_iter().map(|site| site as Site).collect()
    }

    /// The latency that clients in `region` see without conflicts or queues, where the replica
    /// nearest to them, or else `leader`, awaits the `quorum` nearest replicas.
    pub fn ideal_latency_us(&self, region: usize, quorum: usize, leader: Option<Site>) -> u64 {
        let site = usize::from(self.nearest_sites(region)[0]);
        let coordinator = leader.map_or(site, usize::from);
        let farthest =
            usize::from(self.nearest_sites(coordinator)[quorum.clamp(1, self.sites) - 1]);
        let hop = |a, b| if a == b { 0 } else { self.round_trip_us(a, b) };
        self.round_trip_us(region, site) + hop(site, coordinator) + hop(coordinator, farthest)
    }
}

impl Clients {
    /// The width of a step of the recorded timeline.
    pub fn timeline_step_us(&self) -> u64 {
        self.fine_step_us.map_or(TIMELINE_STEP_US, |us| us.clamp(1, TIMELINE_STEP_US))
    }

    /// Logical clients in each region. An open loop draws on a pool that covers several seconds
    /// of arrivals; past that, arrivals queue and the wait counts as latency.
    pub fn per_region(&self) -> Vec<u32> {
        const POOL_SECONDS: f64 = 5.0;
        match &self.load {
            Load::Closed { clients } => clients.clone(),
            Load::Open { commands_a_second } => {
                let most = (crate::support::limits::MAX_CLIENTS / commands_a_second.len().max(1))
                    .min(65_536);
                let usual = |rate: f64| (rate * POOL_SECONDS).clamp(64.0, most as f64) as u32;
                let pool = |&rate: &f64| self.pool.unwrap_or(usual(rate * self.peak_factor()));
                commands_a_second
                    .iter()
                    .map(|rate| if *rate > 0.0 { pool(rate) } else { 0 })
                    .collect()
            }
        }
    }
}

impl Length {
    pub fn warmup_us(self) -> u64 {
        match self {
            Self::Commands(_) => 0,
            Self::Timed { warmup_us, .. } | Self::Steady { warmup_us, .. } => warmup_us,
        }
    }

    /// When the measured window ends, at the latest.
    pub fn end_us(self) -> u64 {
        match self {
            Self::Commands(_) => u64::MAX,
            Self::Timed { warmup_us, duration_us } => warmup_us + duration_us,
            Self::Steady { warmup_us, max_us, .. } => warmup_us + max_us,
        }
    }

    /// When the load stops, at the latest.
    pub fn load_limit_us(self) -> u64 {
        load_limit_us(&(self.warmup_us()..self.end_us()))
    }
}

/// The load stays on after a window until its commands have ended, for at most as long again.
pub fn load_limit_us(window_us: &std::ops::Range<u64>) -> u64 {
    const LEAST_US: u64 = 5_000_000;
    window_us.end.saturating_add((window_us.end - window_us.start).max(LEAST_US))
}

impl RunSpec {
    /// A short checked simulation on the paper's sites, to change from there.
    pub fn new(protocol: &str, f: usize) -> Self {
        Self {
            mode: Mode::Sim,
            seed: 1,
            check: true,
            history: false,
            protocol: ProtocolSpec {
                name: protocol.into(),
                f,
                leader: None,
                options: BTreeMap::new(),
                implied: BTreeMap::new(),
                quorum: None,
                fast_quorum: None,
                latencies_us: Vec::new(),
                binary: None,
            },
            topology: Topology::paper(),
            workload: Workload::micro(2.0, 100),
            clients: Clients {
                load: Load::Closed { clients: vec![8; 5] },
                length: Length::Commands(20),
                batch: None,
                pool: None,
                rate_spans: Vec::new(),
                give_up_after_us: None,
                fine_step_us: None,
            },
            faults: Vec::new(),
            timeouts: Timeouts::default(),
            cpu: None,
            disk: None,
        }
    }

    /// What clients in `region` would see without conflicts, faults or queues.
    pub fn ideal_latency_us(&self, region: usize) -> u64 {
        self.ideal_latency_with_us(
            region,
            self.protocol.quorum.unwrap_or(self.topology.sites / 2 + 1),
        )
    }

    /// The same for a protocol that awaits `quorum` replicas, which old results keep elsewhere.
    pub fn ideal_latency_with_us(&self, region: usize, quorum: usize) -> u64 {
        let (topology, leader) = (&self.topology, self.protocol.leader);
        let home = topology.nearest_sites(region)[0];
        if let Some(latency_us) = self.protocol.latencies_us.get(usize::from(home)) {
            return topology.round_trip_us(region, home.into()) + latency_us;
        }
        let Some((leader, fast)) = leader.zip(self.protocol.fast_quorum) else {
            return topology.ideal_latency_us(region, quorum, leader);
        };
        let one_way_us = |from: usize, to: usize| topology.one_way_us[from][to];
        Paths { sites: topology.sites, leader, fast, one_way_us }.latency_us(region, home)
    }

    /// Chooses the options that the protocol asks for where there are faults. A disk is there for
    /// them too.
    pub fn imply_options(&mut self, description: &Description) {
        if !self.faults.is_empty() || self.disk.is_some() {
            self.protocol.implied = description.options_under_faults();
        }
    }

    /// What process `id` is told at its start.
    pub fn config(&self, id: ProcessId) -> Config {
        let topology = &self.topology;
        let sites = || 0..topology.sites;
        let round_trips = |from| sites().map(move |to| topology.round_trip_us(from, to));
        let mut succession: Vec<Site> = sites().map(|site| site as Site).collect();
        succession.sort_by_cached_key(|&site| {
            (Some(site) != self.protocol.leader, round_trips(site.into()).sum::<u64>())
        });
        let longest_us = sites().flat_map(round_trips).max().unwrap_or(0);
        let retry_us = (longest_us * 3 / 2).max(self.timeouts.suspect_after_us / 2);
        let mut config = Config::new(id, topology.sites, topology.partitions(), self.protocol.f);
        config.regions = topology.regions.len();
        config.options = self.protocol.implied.clone();
        config.options.extend(self.protocol.options.clone());
        config.faults_expected = !self.faults.is_empty();
        config.has_disk = self.disk.is_some();
        config.retry_us = retry_us;
        config.clock_skew_us = topology.clock_skew_us;
        let rows = topology.one_way_us[..topology.sites].iter();
        config.delays_us = rows.flat_map(|row| &row[..topology.sites]).copied().collect();
        config.nearest = config.nearest_to(id.site);
        config.nearest_to_leader = config.nearest_to(succession[0]);
        config.succession = succession;
        config.measures_quorums = topology.measures_quorums;
        config.least_payload_bytes = self.workload.least_bytes();
        config.clock_drift_ppm = topology.clock_drift_ppm.unwrap_or(skew::USUAL_DRIFT_PPM);
        (config.suspect_after_us, config.seed) = (self.timeouts.suspect_after_us, self.seed);
        let machine = topology.shard_of(id.shard) * topology.sites + usize::from(id.site);
        let machines = topology.shards * topology.sites;
        config.clock_ahead_us =
            skew::ahead_us(topology.clock_skew_us, self.seed, machine, machines);
        // Real clocks drift already, and more would break the bound.
        if let Some(drift_ppm) = topology.clock_drift_ppm.filter(|_| self.mode == Mode::Sim) {
            config.clock_fast_ppm = skew::fast_ppm(drift_ppm, self.seed, machine, machines);
        }
        // Records wait a round trip to be collected anyway; telling more often gains little.
        config.collect_us = (longest_us / 8).clamp(1_000, 50_000);
        config
    }
}
