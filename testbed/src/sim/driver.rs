//! Drives the controller from a simulation's timers, and has the regions do what it decides.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use smrbench_runtime::ProcessId;
use smrbench_runtime::client::Recording;
use smrbench_runtime::result::history::Piece;
use smrbench_runtime::result::measurement::ResourceSeries;
use smrbench_runtime::result::transport::Transport;
use smrbench_runtime::spec::{Effect, Injection, RunSpec};

use super::faults::Outages;
use super::network::{Layout, NS_A_US};
use super::order::{Moment, Order, Report, Survivor, Timer};
use super::team::Team;
use crate::check::Pruner;
use crate::controller::{Action, Controller, Down};
use crate::{Collected, Progress};

/// How far apart reviews may be under load. Each divides the second at which usage is sampled.
const REVIEW_PERIODS_US: [u64; 4] = [50_000, 25_000, 20_000, 10_000];

pub struct Driver<'a> {
    spec: &'a RunSpec,
    controller: Controller<'a>,
    team: Team<'a>,
    /// Kept for its memory.
    reports: Vec<(usize, Report)>,
    now_us: u64,
    horizon_us: u64,
    /// Threads meet for each review, and nothing sent since the last may have arrived by then.
    review_period_us: u64,
    has_ended: bool,
    /// Never empty: a tick is always set.
    timers: BinaryHeap<Reverse<Moment>>,
    pruner: Pruner,
    /// Each with its region. They are checked while the other threads work.
    unchecked: Vec<(usize, Piece)>,
    /// Those that are no [`Order::Slow`].
    injections: Vec<Injection>,
    /// By site, when clients leave it or have left it, or a time that never comes.
    lost_us: Vec<u64>,
    survivors: Vec<Survivor>,
    recordings: Vec<Recording>,
    resources: Vec<ResourceSeries>,
}

impl<'a> Driver<'a> {
    pub fn new(
        spec: &'a RunSpec,
        controller: Controller<'a>,
        team: Team<'a>,
        layout: Layout,
    ) -> Self {
        let tick_us = spec.timeouts.tick_us;
        let fits = |period_us: &u64| (period_us + tick_us) * NS_A_US <= layout.lookahead_ns;
        Self {
            spec,
            controller,
            team,
            reports: Vec::new(),
            now_us: 0,
            horizon_us: layout.horizon_us(),
            review_period_us: REVIEW_PERIODS_US.into_iter().find(fits).unwrap_or(tick_us),
            has_ended: false,
            timers: BinaryHeap::from([Reverse((0, Timer::Tick))]),
            pruner: Pruner::new(spec),
            unchecked: Vec::new(),
            injections: Vec::new(),
            lost_us: vec![u64::MAX; spec.topology.sites],
            survivors: Vec::new(),
            recordings: Vec::new(),
            resources: Vec::new(),
        }
    }

    pub fn run(mut self, progress: &Progress) -> Collected {
        self.ask(Order::RunUpTo((0, Timer::Controller)));
        if !self.controller.has_stalled() {
            self.controller.handle_ready(0);
        }
        self.obey();
        self.set_controller_timer();
        while !self.has_ended
            && let Some(Reverse((due_us, timer))) = self.timers.pop()
        {
            self.now_us = self.now_us.max(due_us);
            self.team.order(Order::RunUpTo((due_us, timer)));
            self.fire(timer, progress);
        }
        self.collect()
    }

    fn set(&mut self, due_us: u64, timer: Timer) {
        self.timers.push(Reverse((due_us, timer)));
    }

    fn set_controller_timer(&mut self) {
        if let Some(due_us) = self.controller.poll_timeout() {
            self.set(due_us, Timer::Controller);
        }
    }

    /// Has the orders so far carried out, with `last`, and takes the reports.
    fn ask(&mut self, last: Order) {
        let mut reports = std::mem::take(&mut self.reports);
        self.team.order(last);
        self.team.play(&mut reports, || {
            self.unchecked.drain(..).for_each(|(region, piece)| self.pruner.add(region, piece));
        });
        reports.drain(..).for_each(|(region, report)| self.take(region, report));
        self.reports = reports;
    }

    fn take(&mut self, region: usize, report: Report) {
        match report {
            Report::Clients(status) => self.controller.handle_clients(region, &status),
            Report::History(piece) => self.unchecked.push((region, piece)),
            Report::Replica(id, status) => self.controller.handle_replica(id, status),
            Report::Excluded(id) => self.lose(id, Down::Excluded),
            Report::Restarted(id) => {
                self.lost_us[usize::from(id.site)] = u64::MAX;
                self.controller.handle_up(id);
            }
            Report::Requests(made) => self.controller.handle_requests(&made),
            Report::Failed(reason) => self.controller.handle_failure(reason),
            Report::Survivor(survivor) => self.survivors.push(*survivor),
            Report::Finished(recording, resources) => {
                self.recordings.push(*recording);
                self.resources.extend(resources);
            }
        }
    }

    fn obey(&mut self) {
        while let Some(action) = self.controller.poll_action() {
            match action {
                Action::Inject(injection) => self.inject(injection),
                Action::Measure(window_us) if window_us.start == 0 => {}
                Action::Measure(window_us) => self.set(window_us.start, Timer::EndWarmup),
                Action::StartLoad => self.team.order(Order::StartLoad),
                Action::StopLoad => self.team.order(Order::StopLoad),
                Action::EndLoad => {
                    self.ask(Order::ReportRequests);
                    self.controller.handle_load_ended(self.now_us);
                }
                Action::Heal => {
                    self.team.order(Order::Heal);
                    self.injections.retain(|injection| injection.outlasts_healing(self.now_us));
                    self.apply_faults();
                }
                Action::End => self.has_ended = true,
            }
        }
    }

    fn fire(&mut self, timer: Timer, progress: &Progress) {
        match timer {
            Timer::Controller => {
                self.ask(Order::ReportReplicas { is_draining: self.controller.is_draining() });
                self.controller.handle_timeout(self.now_us);
                self.obey();
                self.set_controller_timer();
            }
            Timer::Faults => self.apply_faults(),
            Timer::EndWarmup => self.team.order(Order::EndWarmup),
            Timer::SiteLost(site) if self.lost_us[usize::from(site)] <= self.now_us => {
                self.team.order(Order::LeaveSite(site));
            }
            Timer::Tick => {
                self.set(self.now_us + self.spec.timeouts.tick_us, Timer::Tick);
                self.team.order(Order::Tick);
                self.review(progress);
            }
            _ => {}
        }
    }

    fn inject(&mut self, injection: Injection) {
        if let Effect::Delay { .. } | Effect::SlowCpu { .. } | Effect::SlowDisk { .. } =
            injection.effect
        {
            return self.team.order(Order::Slow(injection));
        }
        self.set(injection.during_us.start, Timer::Faults);
        if injection.during_us.end < u64::MAX {
            self.set(injection.during_us.end, Timer::Faults);
        }
        self.injections.push(injection);
    }

    fn apply_faults(&mut self) {
        let outages = Outages::at(&self.injections, self.now_us);
        let crashed = outages.crashed;
        self.ask(Order::SetOutages(outages));
        for id in self.spec.topology.processes().filter(|id| crashed.contains(id.site)) {
            self.lose(id, Down::Crashed);
        }
    }

    /// A dead machine sends no reset, so clients notice only after a timeout.
    fn lose(&mut self, id: ProcessId, how: Down) {
        self.controller.handle_down(self.now_us, id, how);
        if self.lost_us[usize::from(id.site)] == u64::MAX {
            let lost_us = self.now_us + self.spec.timeouts.suspect_after_us;
            self.lost_us[usize::from(id.site)] = lost_us;
            self.set(lost_us, Timer::SiteLost(id.site));
        }
    }

    fn review(&mut self, progress: &Progress) {
        if self.now_us + self.spec.timeouts.tick_us >= self.horizon_us {
            let hours = self.horizon_us / 3_600_000_000;
            let reason = format!("the simulator's clock ends at {hours} hours on this topology");
            self.controller.handle_failure(reason);
        } else if self.controller.is_loading() {
            if self.now_us % self.review_period_us >= self.spec.timeouts.tick_us {
                return;
            }
            self.ask(Order::ReportClients);
            progress.set(self.controller.answered(), self.now_us);
        } else {
            self.ask(Order::ReportReplicas { is_draining: self.controller.is_draining() });
        }
        self.controller.handle_review(self.now_us);
        self.obey();
    }

    fn collect(mut self) -> Collected {
        self.ask(Order::Finish);
        self.unchecked.into_iter().for_each(|(region, piece)| self.pruner.add(region, piece));
        self.survivors.sort_by_key(|survivor| survivor.stats.id);
        self.resources.sort_by_key(|series| series.shard);
        let (mut replicas, mut key_orders, mut disks) = (Vec::new(), Vec::new(), Vec::new());
        for survivor in self.survivors {
            key_orders.extend(survivor.key_orders.map(|orders| (survivor.stats.id, orders)));
            disks.extend(survivor.disk);
            replicas.push(survivor.stats);
        }
        let (forgotten, history) = self.pruner.finish();
        Collected {
            ending: self.controller.finish(),
            regions: self.recordings,
            forgotten,
            history,
            replicas,
            key_orders,
            clock_error_us: 0,
            resources: self.resources,
            bottleneck: None,
            transport: Transport::default(),
            disks,
        }
    }
}
