//! What one run measured. Results store it, so a new field needs a serde default.

use std::collections::BTreeMap;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::result::access::{Access, ByAccess};
use crate::result::disk::DiskStats;
use crate::result::histogram::Histogram;
use crate::result::stretch::Stretch;
use crate::result::transport::Transport;
use crate::spec::Aim;
use crate::{ProcessId, Site};

/// The width of a [`TimelineBucket`], unless the run asks for a finer one.
pub const TIMELINE_STEP_US: u64 = 100_000;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Measurement {
    pub check: Check,
    /// For a violation, the cycle of commands; for a stall, what is stuck.
    pub problem: Option<String>,
    /// One for each region of the topology, in its order.
    pub regions: Vec<RegionStats>,
    /// One for each process that lived to the end, or that the simulator could still ask.
    pub replicas: Vec<ReplicaStats>,
    pub resources: Vec<ResourceSeries>,
    /// Set when something other than the protocol limited the run: a load generator, say.
    pub bottleneck: Option<String>,
    /// `None` in format 1, which cannot tell.
    #[serde(default)]
    pub steadiness: Option<Steadiness>,
    /// The site that each crash of the leader struck, in their order.
    #[serde(default)]
    pub crashed_leaders: Vec<Site>,
    /// For each fault that names a role and began. See [`super::RunResult::struck`].
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub aims: Vec<Aim>,
    #[serde(default)]
    pub transport: Transport,
    /// With a disk, one for each of `replicas`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub disks: Vec<DiskStats>,
}

impl Measurement {
    /// The longest time for which some machine was frozen, with its name.
    pub fn freeze(&self) -> Option<(&str, &Range<u64>)> {
        let all =
            self.resources.iter().flat_map(|of| of.frozen_us.iter().map(|span| (&*of.name, span)));
        all.max_by_key(|(_, span)| span.end.saturating_sub(span.start))
    }
}

/// Whether a longer run would give the same figures, with the evidence.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Steadiness {
    /// Why it might not. `None` for a steady run.
    pub doubt: Option<String>,
    /// What was measured, in time since the start of the load.
    pub window_us: Range<u64>,
    /// The period with which throughput rises and falls, if it does.
    pub cycle_us: Option<u64>,
    /// Half the width of the 95% confidence interval, as a share of the figure.
    pub throughput_margin: Option<f64>,
    pub latency_margin: Option<f64>,
    /// Over all commands.
    pub tails: Vec<TailInterval>,
    /// Measured commands that had not ended when the load stopped. Under load they would have
    /// taken longer.
    pub cut_short: u64,
    /// The equal slices of time that were judged, over all regions.
    pub flows: Vec<Flow>,
    /// The intervals of each region's commands, and of reads and writes where a run has both.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub subsets: Vec<SubsetIntervals>,
}

/// The intervals of some of a run's commands. `None` stands for all regions, or both accesses.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SubsetIntervals {
    pub region: Option<usize>,
    pub access: Option<Access>,
    pub latency_margin: Option<f64>,
    pub tails: Vec<TailInterval>,
}

/// The 95% confidence interval of a percentile.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct TailInterval {
    pub percent: f64,
    pub low_us: u64,
    /// `None` where the slower commands came in too few bursts to give a bound.
    pub high_us: Option<u64>,
}

/// What happened in one slice of time, to commands of any age.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Flow {
    pub answers: u64,
    /// The sum of their latencies.
    pub latency_us: u64,
    /// The time that commands spent in flight within the slice, summed.
    pub in_flight_us: u64,
    /// The commands in flight at its end, and the sum of their ages.
    pub waiting: u64,
    pub age_us: u64,
}

impl Flow {
    /// Slices that follow each other, as one.
    pub fn over(slices: &[Self]) -> Self {
        let join = |all: Self, next: &Self| Self {
            waiting: next.waiting,
            age_us: next.age_us,
            ..all.beside(next)
        };
        slices.iter().fold(Self::default(), join)
    }

    /// The same slice in two regions, as one.
    pub fn beside(self, other: &Self) -> Self {
        Self {
            answers: self.answers + other.answers,
            latency_us: self.latency_us + other.latency_us,
            in_flight_us: self.in_flight_us + other.in_flight_us,
            waiting: self.waiting + other.waiting,
            age_us: self.age_us + other.age_us,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Check {
    Ok,
    Off,
    Stalled,
    Violated,
}

impl Check {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Ok => "ok",
            Self::Off => "off",
            Self::Stalled => "stalled",
            Self::Violated => "violated",
        }
    }
}

/// What the clients of one region saw.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct RegionStats {
    /// Of the answered commands that were due to start after the warm-up, however late they ended.
    pub latency: Histogram,
    /// `None` where an earlier release stored it, which cannot tell.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub by_access: Option<ByAccess>,
    /// The part of those latencies, summed, spent between commit and execution.
    pub waited_us: u64,
    /// Answers that came within the measured window.
    pub completed: u64,
    /// The measured window. With a count of commands it is the time that a closed-loop client took
    /// on average, or the time to an open loop's last answer.
    pub window_us: u64,
    /// Commands that were due to start within the window.
    pub offered: u64,
    /// Commands sent and never answered.
    pub unanswered: u64,
    /// Commands sent again to another site.
    pub retried: u64,
    /// The longest time for which commands waited and none was answered.
    pub longest_gap_us: u64,
    /// Answers by their time since the start of the load, warm-up included.
    pub timeline: Vec<TimelineBucket>,
    /// Empty without phases, and in what earlier releases stored.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub stretches: Vec<Stretch>,
    /// Why this region's own figures might not be given again by a longer run.
    #[serde(default)]
    pub doubt: Option<String>,
}

impl RegionStats {
    /// Of one access, or of both. `None` if it had no such command, or cannot tell.
    pub fn latency_of(&self, access: Option<Access>) -> Option<&Histogram> {
        let Some(access) = access else { return Some(&self.latency) };
        match self.by_access.as_ref()? {
            ByAccess::Only(only) => (*only == access).then_some(&self.latency),
            ByAccess::Both { reads, .. } if access == Access::Read => Some(reads),
            ByAccess::Both { writes, .. } => Some(writes),
        }
    }

    pub fn throughput_ops(&self) -> f64 {
        if self.window_us == 0 { 0.0 } else { self.completed as f64 * 1e6 / self.window_us as f64 }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct TimelineBucket {
    pub commands: u64,
    pub sum_us: u64,
    pub max_us: u64,
}

/// Counts over the whole run, but for the two paths, which leave the warm-up out.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ReplicaStats {
    /// Its `shard` is a partition: see [`crate::spec::Topology::shard_of`].
    pub id: ProcessId,
    pub fast_path: u64,
    pub slow_path: u64,
    /// Client requests applied.
    pub executed: u64,
    /// The keys of this shard that those requests accessed.
    #[serde(default)]
    pub keys: u64,
    /// Messages and commands received.
    pub messages: u64,
    /// What the protocol gave to [`crate::Context::work`].
    pub work: u64,
    /// Encoded bytes, counted by the host. The simulator counts them only if a model needs them.
    pub bytes_in: u64,
    pub bytes_out: u64,
    /// The worker's CPU time from the start of the load, measured or modelled, or else 0.
    pub cpu_ns: u64,
    /// Of a real run of a set duration: what falls between its warm-up and its end.
    #[serde(default)]
    pub window: Option<Effort>,
    /// Per-command records left at the end.
    pub retained: u64,
    pub stuck: Option<String>,
    pub counters: BTreeMap<String, u64>,
    /// The processes that it cut off for their long silence, each with the time.
    #[serde(default)]
    pub fenced_us: Vec<(ProcessId, u64)>,
}

/// What a worker did in a span of time, and the CPU time that it took.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Effort {
    pub span_us: u64,
    pub cpu_ns: u64,
    /// With local reads.
    pub executed: u64,
    pub keys: u64,
    pub messages: u64,
    pub work: u64,
    /// In and out.
    pub bytes: u64,
    /// Reads from a link that brought bytes.
    pub reads: u64,
    /// Messages and answers, once for each receiver.
    #[serde(default)]
    pub sent: u64,
    #[serde(default)]
    pub bytes_out: u64,
}

impl Effort {
    pub fn since(self, start: Self) -> Self {
        Self {
            span_us: self.span_us - start.span_us,
            cpu_ns: self.cpu_ns - start.cpu_ns,
            executed: self.executed - start.executed,
            keys: self.keys - start.keys,
            messages: self.messages - start.messages,
            work: self.work - start.work,
            bytes: self.bytes.saturating_sub(start.bytes),
            reads: self.reads - start.reads,
            sent: self.sent - start.sent,
            bytes_out: self.bytes_out.saturating_sub(start.bytes_out),
        }
    }
}

impl ReplicaStats {
    pub fn new(id: ProcessId) -> Self {
        Self {
            id,
            fast_path: 0,
            slow_path: 0,
            executed: 0,
            keys: 0,
            messages: 0,
            work: 0,
            bytes_in: 0,
            bytes_out: 0,
            cpu_ns: 0,
            window: None,
            retained: 0,
            stuck: None,
            counters: BTreeMap::new(),
            fenced_us: Vec::new(),
        }
    }
}

/// What one process or machine used, second by second from the start of the load.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ResourceSeries {
    pub role: Role,
    /// The region's or the host's name.
    pub name: String,
    /// For a replica.
    pub shard: Option<usize>,
    /// The cores that it could use: its workers, or all of a machine's.
    pub cores: usize,
    pub samples: Vec<ResourceSample>,
    /// For a machine: when it, or a process on it, was stopped from outside the experiment.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub frozen_us: Vec<Range<u64>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    Replica,
    LoadGenerator,
    Machine,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ResourceSample {
    /// 100 is one whole core.
    pub cpu_percent: f64,
    pub memory_bytes: u64,
    pub in_bytes: u64,
    pub out_bytes: u64,
}
