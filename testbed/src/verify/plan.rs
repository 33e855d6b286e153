//! A deployment, a workload and faults. A plan replays exactly.

use std::fmt;
use std::ops::Range;

use smrbench_runtime::ProcessId;
use smrbench_runtime::spec::workload::Workload;
use smrbench_runtime::spec::{Length, RunSpec};

/// Short times keep a seed cheap. Only their ratios matter.
pub const TICK_US: u64 = 10_000;
pub const SUSPECT_AFTER_US: u64 = 100_000;
/// Longer than any link is held on the fastest clock, so that only a crashed or exiled process is excluded.
pub const EXCLUDE_AFTER_US: u64 = 520_000;
pub const LONGEST_CHAOS_US: u64 = 400_000;
/// Long enough for every read and write to have a value of its own.
pub const PAYLOAD_BYTES: usize = 8;

/// A set of processes, of up to 16 sites and 4 partitions.
pub type Processes = u64;

pub fn only(id: ProcessId) -> Processes {
    1 << (16 * id.shard + id.site)
}

/// How a machine ends, with all its workers. Steps count from the start of the chaos.
#[derive(Clone, Copy, Debug)]
pub enum PlannedStop {
    /// Crashes at this time.
    At { us: u64 },
    /// Crashes in its `nth` step that sends something, with only part of that sent.
    Sending { nth: u32 },
    /// The same, counting only steps that take a client's command.
    Coordinating { nth: u32 },
    /// The same, counting only steps that reach a branch of recovery.
    Recovering { nth: u32 },
    /// Crashes after its `nth` step that asks for state, gives it or takes it, or at the next send.
    Transferring { nth: u32 },
    /// Is cut off for about as long as exclusion takes, then returns.
    Exiled { from_us: u64, until_us: u64 },
}

/// A crash that ends. Its steps count from the last restart that the same process caused.
#[derive(Clone, Copy, Debug)]
pub struct PlannedRestart {
    pub id: ProcessId,
    pub stop: PlannedStop,
    pub down_us: u64,
    /// Whether every machine loses its power with this one.
    pub takes_all: bool,
}

/// Holds back what some processes send to some others.
#[derive(Clone, Debug)]
pub struct HeldLinks {
    pub from: Processes,
    pub to: Processes,
    pub during_us: Range<u64>,
}

#[derive(Clone, Debug)]
pub struct FalseSuspicion {
    pub by: ProcessId,
    pub of: Processes,
    pub during_us: Range<u64>,
}

#[derive(Clone)]
pub struct Plan {
    pub spec: RunSpec,
    /// Seeds all that is left to chance, such as each message's delay.
    pub schedule: u64,
    /// False as in an experiment without faults. Then no machine stops.
    pub faults_expected: bool,
    /// When there are late messages, duplicates, held links and false suspicions.
    pub chaos_us: Range<u64>,
    pub late_share: f64,
    /// Of the messages sent before `opening_us`, this share is held until recovery has had its time.
    pub held_share: f64,
    pub opening_us: u64,
    pub duplicate_share: f64,
    /// How much of what a crashed process had in flight is lost.
    pub loss_share: f64,
    /// The longest that a client's command takes to reach its replica.
    pub think_us: u64,
    /// The most by which a machine's clock is ahead. Unless it is 0, clocks also drift.
    pub skew_us: u64,
    /// Whether a crash is suspected at once, so that recovery races with what is still in flight.
    pub prompt: bool,
    /// Whether messages pass through the wire encoding.
    pub encoded: bool,
    /// What the clients at the first leader do instead of the others' workload.
    pub leaders_workload: Option<Workload>,
    pub stops: Vec<(ProcessId, PlannedStop)>,
    /// With this, a machine that has stopped returns after at least so long, and must take state.
    pub stops_last_us: Option<u64>,
    pub restarts: Vec<PlannedRestart>,
    pub held_links: Vec<HeldLinks>,
    pub suspicions: Vec<FalseSuspicion>,
}

impl Plan {
    /// Whether its first commands race with their own recovery.
    pub fn is_race(&self) -> bool {
        self.opening_us > 0
    }

    /// Where the topology gives the bound, every clock runs at one end of it.
    pub fn drift_bound_ppm(&self) -> u32 {
        self.spec.topology.clock_drift_ppm.unwrap_or(if self.skew_us > 0 { 50_000 } else { 0 })
    }

    /// Whether a replica's turn may go on to its next input or tick.
    pub fn has_long_turns(&self) -> bool {
        self.spec.seed.is_multiple_of(3)
    }

    /// The workers that share a machine with `id`, itself included.
    pub fn machine(&self, id: ProcessId) -> impl Iterator<Item = ProcessId> + use<> {
        let topology = &self.spec.topology;
        let partitions =
            (topology.shard_of(id.shard)..topology.partitions()).step_by(topology.shards);
        partitions.map(move |partition| ProcessId::new(partition as u8, id.site))
    }

    /// The held links, with those that cut off the exiled.
    pub fn all_held_links(&self) -> Vec<HeldLinks> {
        let mut held_links = self.held_links.clone();
        for &(id, stop) in &self.stops {
            if let PlannedStop::Exiled { from_us, until_us } = stop {
                let exile: Processes = self.machine(id).map(only).sum();
                held_links.push(HeldLinks {
                    from: exile,
                    to: !exile,
                    during_us: from_us..until_us,
                });
                held_links.push(HeldLinks {
                    from: !exile,
                    to: exile,
                    during_us: from_us..until_us,
                });
            }
        }
        held_links
    }

    pub fn commands(&self) -> u32 {
        let Length::Commands(each) = self.spec.clients.length else { return 0 };
        each * self.spec.clients.per_region().iter().sum::<u32>()
    }
}

pub fn counted(count: impl Into<u64>, noun: &str) -> String {
    let count = count.into();
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

impl fmt::Display for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let RunSpec { topology, protocol, clients, .. } = &self.spec;
        let commands = counted(self.commands(), "command");
        write!(f, "{} replicas, f = {}, {commands}", topology.sites, protocol.f)?;
        protocol.options.iter().try_for_each(|(name, value)| write!(f, ", {name} = {value}"))?;
        for (count, noun, usual) in [
            (topology.shards, "shard", 1),
            (topology.workers, "worker", 1),
            (self.held_links.len(), "held link", 0),
            (self.suspicions.len(), "false suspicion", 0),
        ] {
            if count != usual {
                write!(f, ", {}", counted(count as u64, noun))?;
            }
        }
        let traits = [
            (topology.regions.len() > topology.sites, "clients away from the sites"),
            (clients.batch.is_some(), "batches"),
            (self.late_share + self.held_share > 0.0, "late messages"),
            (self.duplicate_share > 0.0, "duplicates"),
            (self.skew_us > 0, "skewed clocks"),
            (topology.clock_drift_ppm.is_some(), "clocks at the bounds of drift"),
            (self.leaders_workload.is_some(), "only reads at the first leader"),
            (self.spec.disk.is_some(), "disks"),
            (self.stops_last_us.is_some(), "returns after exclusion"),
            (self.encoded, "encoded messages"),
            (!self.faults_expected, "no faults expected"),
        ];
        traits
            .iter()
            .filter(|(holds, _)| *holds)
            .try_for_each(|(_, name)| write!(f, ", {name}"))?;
        self.spec.faults.iter().try_for_each(|fault| write!(f, ", {fault:?}"))?;
        self.stops.iter().try_for_each(|(id, stop)| write!(f, ", {id:?} {stop}"))?;
        self.restarts.iter().try_for_each(|PlannedRestart { id, stop, down_us, takes_all }| {
            let others = if *takes_all { " with all others" } else { "" };
            write!(f, ", {id:?} {stop}{others} for {} ms", down_us / 1000)
        })
    }
}

impl fmt::Display for PlannedStop {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::At { us } => write!(f, "crashing at {} ms", us / 1000),
            Self::Sending { nth } => write!(f, "crashing in send {nth}"),
            Self::Coordinating { nth } => write!(f, "crashing on command {nth}"),
            Self::Recovering { nth } => write!(f, "crashing in step {nth} of recovery"),
            Self::Transferring { nth } => write!(f, "crashing in step {nth} of a transfer"),
            Self::Exiled { from_us, .. } => write!(f, "cut off at {} ms", from_us / 1000),
        }
    }
}
