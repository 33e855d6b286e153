//! A replica with its own clock and disk, and the ways in which it is to crash.

use rand::Rng;
use smrbench_runtime::disk::{DiskError, MemoryDisk, Write};
use smrbench_runtime::replica::store::Values;
use smrbench_runtime::replica::{Letter, Replica, TRANSFER_COUNTERS};
use smrbench_runtime::{Config, ProcessId, Protocol, Site};

use super::plan::{Plan, PlannedRestart, PlannedStop};
use super::restarts::LAYOUT;

#[derive(Clone, Copy)]
pub struct Clock {
    offset_us: u64,
    /// Its microseconds in 1,024 real ones.
    rate: u64,
}

impl Clock {
    /// Within the plan's skew and its bound on drift. A slow leader among fast followers is the
    /// worst for a lease.
    pub fn draw(plan: &Plan, site: Site, rng: &mut impl Rng) -> Self {
        let most = u64::from(plan.drift_bound_ppm()) * 1024 / 1_000_000;
        let rate = match plan.spec.topology.clock_drift_ppm {
            _ if most == 0 => 1024,
            Some(_) if (plan.spec.protocol.leader == Some(site)) != rng.random_ratio(1, 6) => {
                1024 - most
            }
            Some(_) => 1024 + most,
            None => rng.random_range(1024 - most..=1024 + most),
        };
        Self { offset_us: rng.random_range(0..=plan.skew_us), rate }
    }

    #[inline]
    pub fn reads(self, real_us: u64) -> u64 {
        self.offset_us + real_us * self.rate / 1024
    }

    /// The first real time at which it reads `local_us` or more.
    pub fn reaches(self, local_us: u64) -> u64 {
        local_us.saturating_sub(self.offset_us).saturating_mul(1024).div_ceil(self.rate)
    }
}

pub struct Process<P: Protocol> {
    pub replica: Replica<P>,
    pub clock: Clock,
    pub life: Life,
    pub restarts: u32,
    pub disk: MemoryDisk,
    pub syncing: Option<Write>,
    /// Those that it has sent since it last started.
    pub letters: Vec<(ProcessId, Letter)>,
    stop: Option<PlannedStop>,
    /// The next is the last.
    planned_restarts: Vec<PlannedRestart>,
    /// Branches of recovery reached so far, kept only while a stop depends on them.
    branches: u64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Life {
    Up,
    Restarting,
    Ended,
}

/// What a step or a tick has brought about.
pub enum Crash {
    ForGood,
    /// For good, unless the plan brings it back.
    Stopping,
    Restarting(PlannedRestart),
}

impl<P: Protocol> Process<P> {
    pub fn new(plan: &Plan, config: Config, clock: Clock) -> Result<Self, DiskError> {
        let (id, timeouts, mut disk) = (config.id, plan.spec.timeouts, MemoryDisk::default());
        let mut replica = if config.has_disk {
            let (replica, first) = Replica::with_disk(config, timeouts, Values::Kept, LAYOUT)?;
            disk.write(&first);
            replica
        } else {
            Replica::new(config, timeouts, Values::Kept)
        };
        replica.keep_audit();
        Ok(Self {
            replica,
            clock,
            life: Life::Up,
            restarts: 0,
            disk,
            syncing: None,
            letters: Vec::new(),
            stop: plan.stops.iter().find(|(victim, _)| *victim == id).map(|&(_, stop)| stop),
            planned_restarts: plan
                .restarts
                .iter()
                .rev()
                .filter(|it| it.id == id)
                .copied()
                .collect(),
            branches: 0,
        })
    }

    #[inline]
    pub fn is_down(&self) -> bool {
        self.life != Life::Up
    }

    /// Suspects `other` until the real time `until_us`, whatever it sends.
    pub fn suspect(&mut self, other: ProcessId, until_us: u64) {
        self.replica.detector().misjudge(other, self.clock.reads(until_us));
    }

    pub fn crash_at_tick(&mut self, now_us: u64) -> Option<Crash> {
        let is_stopped = self.replica.stopped();
        let transfers = self.steps_of_transfer();
        self.crash_if(|stop| match *stop {
            PlannedStop::At { us } => us <= now_us,
            PlannedStop::Transferring { nth } => u64::from(nth) <= transfers,
            _ => false,
        })
        .or(is_stopped.then_some(Crash::ForGood))
    }

    fn steps_of_transfer(&self) -> u64 {
        let counters = &self.replica.counts().counters;
        let is_next = |next: &PlannedRestart| matches!(next.stop, PlannedStop::Transferring { .. });
        match self.planned_restarts.iter().any(is_next) {
            true => TRANSFER_COUNTERS.iter().filter_map(|&name| counters.get(name)).sum(),
            false => 0,
        }
    }

    /// Call after each step that sent something, with whether it took a client's command.
    pub fn crash_in_step(&mut self, coordinating: bool) -> Option<Crash> {
        let mut stops = self.stop.iter().chain(self.planned_restarts.last().map(|next| &next.stop));
        let recovering = stops.any(|it| matches!(it, PlannedStop::Recovering { .. })) && {
            let branches = self.replica.counts().counters.values().sum();
            std::mem::replace(&mut self.branches, branches) != branches
        };
        let transfers = self.steps_of_transfer();
        self.crash_if(|stop| {
            let steps_left = match stop {
                PlannedStop::Transferring { nth } => return u64::from(*nth) <= transfers,
                PlannedStop::Sending { nth } => nth,
                PlannedStop::Coordinating { nth } if coordinating => nth,
                PlannedStop::Recovering { nth } if recovering => nth,
                _ => return false,
            };
            *steps_left = steps_left.saturating_sub(1);
            *steps_left == 0
        })
    }

    fn crash_if(&mut self, is_due: impl Fn(&mut PlannedStop) -> bool) -> Option<Crash> {
        if self.stop.take_if(|stop| is_due(stop)).is_some() {
            return Some(Crash::Stopping);
        }
        let is_in_transfer = |it: &mut PlannedRestart| {
            matches!(it.stop, PlannedStop::Transferring { .. }) && is_due(&mut it.stop)
        };
        if let Some(restart) = self.planned_restarts.extract_if(.., is_in_transfer).next() {
            return Some(Crash::Restarting(restart));
        }
        self.planned_restarts.pop_if(|next| is_due(&mut next.stop)).map(Crash::Restarting)
    }
}
