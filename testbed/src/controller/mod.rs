//! The life of a run, with no I/O and no clock. The simulator, real runs and `verify` each tell a
//! [`Controller`] what they see (`handle_*`), and carry out what it decides ([`Action`]).
//!
//! | Phase | Ends when |
//! |---|---|
//! | Preparing | Every party is ready. Faults are then injected, and the load starts. |
//! | Load | Every client is done, or none has had an answer for too long |
//! | Draining | Every live replica has applied everything and released it, or makes no progress |
//!
//! Times count from the start of the load.

mod clients;
mod faults;
mod replicas;
mod stall;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::ops::Range;

use smrbench_runtime::client::ClientStatus;
use smrbench_runtime::replica::ReplicaStatus;
use smrbench_runtime::spec::{Aim, Injection, Length, RunSpec};
use smrbench_runtime::{ProcessId, SiteSet};

use crate::steady::WindowFinder;
use clients::Regions;
use faults::Schedule;
pub use replicas::Down;
use replicas::Replicas;
pub use stall::Stall;

/// How long a run waits for records to be collected, once every replica has applied everything.
const COLLECTION_US: u64 = 3_000_000;

/// What a mode must do. One with times of its own comes as soon as it is known, so that a slow
/// control connection cannot make it late.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Action {
    Inject(Injection),
    /// Replicas count in this span. It has no end if the run finds its own.
    Measure(Range<u64>),
    StartLoad,
    /// Clients start no more commands.
    StopLoad,
    /// Clients take no more answers. Then call [`Controller::handle_load_ended`].
    EndLoad,
    /// Injections that have an end reach it now, so crashes with one restart. Those that have not
    /// begun never do.
    Heal,
    /// The last action. [`Controller::finish`] tells how the run went.
    End,
}

/// How a run ended.
#[derive(Debug)]
pub struct Ending {
    /// Why the run was cut short, if it was. Otherwise the replicas have had time to catch up, and
    /// must all have applied the same writes.
    pub stalled: Option<String>,
    /// It knows the measured window.
    pub window_finder: WindowFinder,
    /// The sites whose replicas the others cut off for good.
    pub excluded: SiteSet,
    pub aims: Vec<Aim>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    Preparing,
    Load {
        is_stopping: bool,
    },
    /// Between [`Action::EndLoad`] and its answer.
    EndingLoad,
    Draining {
        executed: u64,
        quiet_since_us: u64,
        /// When records last became fewer. Copies of retried commands apply nothing as they drain.
        released_us: u64,
    },
    Ended,
}

pub struct Controller<'a> {
    spec: &'a RunSpec,
    is_strict: bool,
    phase: Phase,
    actions: VecDeque<Action>,
    schedule: Schedule<'a>,
    regions: Regions,
    replicas: Replicas,
    window_finder: WindowFinder,
    stall: Option<Stall>,
    load_ended_us: u64,
}

impl<'a> Controller<'a> {
    pub fn new(spec: &'a RunSpec) -> Self {
        Self {
            spec,
            is_strict: false,
            phase: Phase::Preparing,
            actions: VecDeque::new(),
            schedule: Schedule::new(spec),
            regions: Regions::new(spec),
            replicas: Replicas::new(spec),
            window_finder: WindowFinder::new(spec),
            stall: None,
            load_ended_us: u64::MAX,
        }
    }

    /// For `verify`: a run stalls unless every live replica applies and releases every command.
    pub fn strict(spec: &'a RunSpec) -> Self {
        Self { is_strict: true, ..Self::new(spec) }
    }

    /// Every party can start. The mode needs `notice_us` to carry out an injection on time.
    pub fn handle_ready(&mut self, notice_us: u64) {
        self.actions.extend(self.schedule.start(notice_us).map(Action::Inject));
        match self.spec.clients.length {
            Length::Commands(_) => {}
            timed @ Length::Timed { warmup_us, .. } => {
                self.actions.push_back(Action::Measure(warmup_us..timed.end_us()));
            }
            Length::Steady { warmup_us, .. } => {
                self.actions.push_back(Action::Measure(warmup_us..u64::MAX));
            }
        }
        self.enter(Phase::Load { is_stopping: false }, Action::StartLoad);
    }

    pub fn handle_clients(&mut self, region: usize, status: &ClientStatus) {
        self.window_finder.observe(region, &status.slices);
        self.regions.update(region, status);
    }

    /// Statuses count only for [`Self::handle_timeout`], and while [`Self::is_draining`].
    pub fn handle_replica(&mut self, id: ProcessId, status: ReplicaStatus) {
        self.replicas.update(id, status);
    }

    /// It may be told more than once. A replica whose crash has an end is not given up: the run
    /// waits for [`Self::handle_up`], and then for it to catch up.
    pub fn handle_down(&mut self, now_us: u64, id: ProcessId, how: Down) {
        let restarting = self.schedule.restarting(now_us.min(self.load_ended_us));
        match how == Down::Crashed && restarting.contains(id.site) {
            true => self.replicas.note_restarting(id),
            false => self.replicas.note_down(now_us, id, how),
        }
    }

    /// For a crash that the mode itself plans, and will end.
    pub fn handle_restarting(&mut self, id: ProcessId) {
        self.replicas.note_restarting(id);
    }

    /// A replica that was down runs again, and its statuses count from now on.
    pub fn handle_up(&mut self, id: ProcessId) {
        self.replicas.note_up(id);
    }

    /// Aims the faults whose target depends on the state of the run.
    pub fn handle_timeout(&mut self, now_us: u64) {
        while self.poll_timeout().is_some_and(|due_us| due_us <= now_us) {
            self.actions.extend(self.schedule.aim_next(&self.replicas).map(Action::Inject));
        }
    }

    /// Decides whether the run goes on. Call it often, after the latest statuses.
    pub fn handle_review(&mut self, now_us: u64) {
        match self.phase {
            Phase::Load { .. } => self.review_load(now_us),
            Phase::Draining { .. } => self.review_drain(now_us),
            Phase::Preparing | Phase::EndingLoad | Phase::Ended => {}
        }
    }

    /// Stops the load before its time, as when memory runs out.
    pub fn handle_overload(&mut self) {
        self.stop_load();
    }

    /// How many the clients of one region made of each partition. Call once for each region.
    pub fn handle_requests(&mut self, made: &[u64]) {
        self.replicas.expect_more(made);
    }

    /// Call after [`Self::handle_requests`].
    pub fn handle_load_ended(&mut self, now_us: u64) {
        self.load_ended_us = now_us;
        // No mode can report the crash of one that was down already, waiting to restart.
        let lost = self.schedule.lost(now_us) - self.replicas.sites_up();
        for id in self.spec.topology.processes().filter(|id| lost.contains(id.site)) {
            self.replicas.note_down(now_us, id, Down::Crashed);
        }
        let draining = Phase::Draining { executed: 0, quiet_since_us: now_us, released_us: now_us };
        self.enter(draining, Action::Heal);
        if self.has_stalled() {
            self.end(None);
        }
    }

    /// At `at_us` something was under way that no status shows yet, so the replicas were not quiet.
    pub fn handle_activity(&mut self, at_us: u64) {
        if let Phase::Draining { quiet_since_us, .. } = &mut self.phase {
            *quiet_since_us = at_us.max(*quiet_since_us);
        }
    }

    /// The mode cannot go on, for a reason of its own.
    pub fn handle_failure(&mut self, reason: String) {
        self.end(Some(Stall::Mode(reason)));
    }

    pub fn poll_action(&mut self) -> Option<Action> {
        self.actions.pop_front()
    }

    /// When [`Self::handle_timeout`] is next due.
    pub fn poll_timeout(&self) -> Option<u64> {
        self.schedule.next_aim_us().filter(|_| self.is_loading())
    }

    pub fn is_loading(&self) -> bool {
        matches!(self.phase, Phase::Load { .. })
    }

    pub fn is_draining(&self) -> bool {
        matches!(self.phase, Phase::Draining { .. })
    }

    pub fn has_stalled(&self) -> bool {
        self.stall.is_some()
    }

    /// Whether an injection may ever add to a link's delay.
    pub fn may_delay_links(&self) -> bool {
        self.schedule.may_delay_links()
    }

    /// Commands answered so far, warm-up included.
    pub fn answered(&self) -> u64 {
        self.regions.answered()
    }

    /// Why the run has stalled, or else what it still waits for.
    pub fn awaited(&self) -> Option<Stall> {
        let awaited = || self.regions.awaited().or_else(|| self.replicas.awaited());
        self.stall.clone().or_else(awaited)
    }

    pub fn finish(self) -> Ending {
        let down = self.replicas.sites_down();
        Ending {
            stalled: self.stall.map(|stall| stall.describe(self.spec, down.len())),
            window_finder: self.window_finder,
            excluded: self.replicas.sites_excluded(),
            // The load may have ended between the aim and the fault.
            aims: self.schedule.aims(self.load_ended_us),
        }
    }

    fn enter(&mut self, phase: Phase, action: Action) {
        self.phase = phase;
        self.actions.push_back(action);
    }

    fn stop_load(&mut self) {
        if self.phase == (Phase::Load { is_stopping: false }) {
            self.enter(Phase::Load { is_stopping: true }, Action::StopLoad);
        }
    }

    fn end(&mut self, stall: Option<Stall>) {
        if self.phase != Phase::Ended {
            self.stall = self.stall.take().or(stall);
            self.enter(Phase::Ended, Action::End);
        }
    }

    fn review_load(&mut self, now_us: u64) {
        if self.window_finder.load_may_stop(now_us) {
            self.stop_load();
        }
        match self.regions.awaited() {
            None => {}
            Some(stall @ Stall::Answers { since_us, until_us })
                if until_us > self.schedule.stall_deadline_us(since_us) =>
            {
                self.stall = Some(stall);
            }
            Some(_) => return,
        }
        self.enter(Phase::EndingLoad, Action::EndLoad);
    }

    fn review_drain(&mut self, now_us: u64) {
        let Phase::Draining { executed, quiet_since_us, released_us } = &mut self.phase else {
            return;
        };
        if std::mem::replace(executed, self.replicas.executed()) != *executed {
            *quiet_since_us = now_us.max(*quiet_since_us);
        }
        if self.replicas.note_fewer_records() {
            *released_us = now_us;
        }
        let stuck_us = now_us.saturating_sub(*quiet_since_us.max(released_us));
        let (since_us, timeouts) = (*quiet_since_us, self.spec.timeouts);
        let quiet_us = now_us.saturating_sub(since_us);
        if self.replicas.most_down_in_a_shard() > self.spec.protocol.f {
            return self.end(Some(Stall::TooManyDown));
        }
        match self.replicas.awaited() {
            _ if quiet_us == 0 => {}
            None => self.end(None),
            Some(Stall::Collection) if !self.is_strict => {
                // Records are kept for a crashed replica until it is excluded.
                let excluded_us =
                    self.replicas.last_crash_us().map(|us| us + timeouts.exclude_after_us);
                if quiet_us > COLLECTION_US || excluded_us > Some(since_us + COLLECTION_US) {
                    self.end(None);
                }
            }
            Some(stall) if stuck_us > timeouts.stall_after_us => {
                // If all lack the same commands, those are lost, which is for the checker to say.
                // A real program counts none until it has settled, so there nothing is known.
                let is_known = self.spec.protocol.binary.is_none() || self.replicas.executed() > 0;
                let is_loss =
                    !self.is_strict && self.spec.check && is_known && self.replicas.are_level();
                self.end((!is_loss).then_some(stall));
            }
            Some(_) => {}
        }
    }
}
