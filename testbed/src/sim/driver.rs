//! Drives the controller from a simulation's timers, and carries out what it decides.

use std::cmp::Reverse;

use smrbench_runtime::client::Clients;
use smrbench_runtime::replica::Replica;
use smrbench_runtime::result::measurement::ReplicaStats;
use smrbench_runtime::result::transport::Transport;
use smrbench_runtime::spec::{Effect, Injection};
use smrbench_runtime::{ProcessId, Protocol, Site};

use super::Simulation;
use super::faults::Outages;
use super::packet::{Kind, Packet};
use crate::Collected;
use crate::controller::{Action, Down};
use crate::explain::Party;

/// How often the check takes what the clients saw: while that is still in the cache.
const PIECE_OPEN_US: u64 = 50_000;

/// At one instant they fire in this order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Timer {
    Controller,
    Faults,
    SiteLost { site: Site },
    EndWarmup,
    Clients { region: usize },
    Synced { index: usize },
    Wake { index: usize },
    Tick,
    Write { index: usize },
}

impl<P: Protocol> Simulation<'_, P> {
    fn set(&mut self, due_us: u64, timer: Timer) {
        self.timers.push(Reverse((due_us, timer)));
    }

    pub(super) fn start(&mut self) {
        self.set(0, Timer::Tick);
        if !self.controller.has_stalled() {
            self.controller.handle_ready(0);
        }
        self.obey();
        self.set_controller_timer();
    }

    fn set_controller_timer(&mut self) {
        if let Some(due_us) = self.controller.poll_timeout() {
            self.set(due_us, Timer::Controller);
        }
    }

    fn obey(&mut self) {
        let now_us = self.now_us();
        while let Some(action) = self.controller.poll_action() {
            match action {
                Action::Inject(injection) => self.inject(injection),
                Action::Measure(window_us) if window_us.start == 0 => {}
                Action::Measure(window_us) => self.set(window_us.start, Timer::EndWarmup),
                Action::StartLoad => self.wake_clients(|clients| clients.start(now_us)),
                Action::StopLoad => self.clients.iter_mut().for_each(|it| it.stop_load(now_us)),
                Action::EndLoad => {
                    let requests = Clients::requests_by_partition(&self.clients);
                    self.controller.handle_load_ended(now_us, requests);
                }
                Action::Heal => {
                    self.network.heal(now_us);
                    let slowdowns = self.disks.iter_mut().flat_map(|disks| &mut disks.slowdowns);
                    slowdowns.for_each(|slowdowns| slowdowns.heal(now_us));
                    self.injections.retain(|injection| injection.outlasts_healing(now_us));
                    self.apply_faults();
                }
                Action::End => self.has_ended = true,
            }
        }
    }

    pub(super) fn fire(&mut self, timer: Timer) {
        let now_us = self.now_us();
        match timer {
            Timer::Controller => {
                self.report_replicas();
                self.controller.handle_timeout(now_us);
                self.obey();
                self.set_controller_timer();
            }
            Timer::Faults => self.apply_faults(),
            Timer::EndWarmup => self.replicas.iter_mut().for_each(Replica::end_warmup),
            Timer::Write { index } => self.begin_sync(index),
            Timer::Synced { index } => self.end_sync(index),
            Timer::SiteLost { site } if self.lost_us[usize::from(site)] > now_us => {}
            Timer::SiteLost { site } => {
                self.network.log.iter_mut().for_each(|log| log.fail_over(now_us));
                self.wake_clients(|clients| clients.handle_site_lost(now_us, site));
            }
            Timer::Clients { region } if self.client_timers_us[region] <= now_us => {
                self.client_timers_us[region] = u64::MAX;
                self.log_timer(Party::Clients { region: region as u8 });
                self.clients[region].handle_timer(now_us);
                self.flush_clients(region);
            }
            Timer::Clients { .. } => {}
            Timer::Wake { index } => {
                let id = self.replicas[index].id();
                if self.outages.runs(id.site) && now_us >= self.replicas[index].wake_us() {
                    self.log_timer(Party::Replica(id));
                    self.replicas[index].wake(now_us);
                    self.flush_replica(id, 0);
                }
            }
            Timer::Tick => {
                self.set(now_us + self.spec.timeouts.tick_us, Timer::Tick);
                self.tick_replicas();
                self.review();
                self.network.log.iter_mut().for_each(|log| log.forget(now_us));
            }
        }
    }

    fn wake_clients(&mut self, wake: impl Fn(&mut Clients)) {
        for region in 0..self.clients.len() {
            self.log_timer(Party::Clients { region: region as u8 });
            wake(&mut self.clients[region]);
            self.flush_clients(region);
        }
    }

    fn inject(&mut self, injection: Injection) {
        let during_us = injection.during_us.clone();
        if let Effect::Delay { from, to, by_us } = injection.effect {
            return self.network.slow((from, to), during_us, by_us);
        }
        if let Effect::SlowCpu { site, by_us } = injection.effect {
            return self.network.slow_cpu(site, during_us, by_us);
        }
        if let (Effect::SlowDisk { site, by_us }, Some(disks)) = (injection.effect, &mut self.disks)
        {
            return disks.slowdowns[usize::from(site)].add(during_us, by_us);
        }
        self.injections.push(injection);
        self.set(during_us.start, Timer::Faults);
        if during_us.end < u64::MAX {
            self.set(during_us.end, Timer::Faults);
        }
    }

    fn apply_faults(&mut self) {
        let now_us = self.now_us();
        let before = std::mem::replace(&mut self.outages, Outages::at(&self.injections, now_us));
        let (crashed, back) = (self.outages.crashed, before.crashed - self.outages.crashed);
        for (index, id) in self.spec.topology.processes().enumerate() {
            if crashed.contains(id.site) {
                self.disks.iter_mut().for_each(|disks| disks.crash(now_us, index));
                self.lose(id, Down::Crashed);
            } else if back.contains(id.site) {
                self.restart(id);
            }
        }
        for site in back.iter() {
            self.lost_us[usize::from(site)] = u64::MAX;
            self.network.log.iter_mut().for_each(|log| log.fail_over(now_us));
            self.wake_clients(|clients| clients.handle_site_back(now_us, site));
        }
        for packet in std::mem::take(&mut self.held) {
            self.deliver(packet);
        }
    }

    /// A dead machine sends no reset, so clients notice only after a timeout.
    fn lose(&mut self, id: ProcessId, how: Down) {
        let (now_us, site) = (self.now_us(), id.site);
        self.controller.handle_down(now_us, id, how);
        if self.lost_us[usize::from(site)] == u64::MAX {
            let lost_us = now_us + self.spec.timeouts.suspect_after_us;
            self.lost_us[usize::from(site)] = lost_us;
            self.set(lost_us, Timer::SiteLost { site });
        }
    }

    fn tick_replicas(&mut self) {
        let (now_us, topology) = (self.now_us(), &self.spec.topology);
        for (index, from) in topology.processes().enumerate() {
            if self.replicas[index].stopped() {
                self.lose(from, Down::Excluded);
            } else if self.outages.runs(from.site) {
                self.end_sync(index);
                self.log_timer(Party::Replica(from));
                let heartbeat = self.replicas[index].tick(now_us);
                self.flush_replica(from, 0);
                let Some(heartbeat) = heartbeat else { continue };
                for to in topology.processes().filter(|&to| to != from) {
                    let ticket = self.network.contents.heartbeats.put(heartbeat.clone(), 1);
                    self.network
                        .send(self.now_ns, Packet::new(Kind::Heartbeat, (from, to), ticket, 0));
                }
            }
        }
    }

    fn review(&mut self) {
        let (now_us, horizon_us) = (self.now_us(), self.network.horizon_us());
        if now_us + self.spec.timeouts.tick_us >= horizon_us {
            let hours = horizon_us / 3_600_000_000;
            let reason = format!("the simulator's clock ends at {hours} hours on this topology");
            self.controller.handle_failure(reason);
        } else if self.controller.is_loading() {
            self.report_clients();
        } else {
            self.report_replicas();
        }
        self.controller.handle_review(now_us);
        self.obey();
    }

    fn report_clients(&mut self) {
        let now_us = self.now_us();
        if self.network.weighs && self.usage.is_due(self.now_ns) {
            self.usage.sample(self.now_ns, self.spec, &self.network, &self.traffic);
        }
        for (region, clients) in self.clients.iter_mut().enumerate() {
            self.controller.handle_clients(region, &clients.status(now_us));
            while let Some(piece) = clients.take_history(now_us, PIECE_OPEN_US) {
                self.pruner.add(region, piece);
            }
        }
        self.progress.set(self.controller.answered(), now_us);
    }

    fn report_replicas(&mut self) {
        let (now_us, is_draining) = (self.now_us(), self.controller.is_draining());
        for replica in &self.replicas {
            match replica.stopped() {
                true => self.controller.handle_down(now_us, replica.id(), Down::Excluded),
                false => self.controller.handle_replica(replica.id(), replica.status(is_draining)),
            }
        }
    }

    pub(super) fn collect(mut self) -> Collected {
        let (mut replicas, mut key_orders, mut regions) = (Vec::new(), Vec::new(), Vec::new());
        let mut disks = Vec::new();
        for (index, replica) in self.replicas.iter().enumerate() {
            if replica.stopped() || self.outages.crashed.contains(replica.id().site) {
                continue;
            }
            replicas.push(ReplicaStats {
                bytes_in: self.traffic[index].bytes_in,
                bytes_out: self.traffic[index].bytes_out,
                cpu_ns: self.network.cpu_ns(self.now_ns, index) as u64,
                ..replica.final_stats()
            });
            disks.extend(self.disks.as_ref().map(|disks| disks.stats(index)));
            if self.spec.check {
                key_orders.push((replica.id(), replica.key_orders()));
            }
        }
        let now_us = self.now_us();
        drop((self.replicas, self.network));
        for (region, clients) in self.clients.into_iter().enumerate() {
            let (recording, pieces) = clients.finish(now_us);
            regions.push(recording);
            pieces.into_iter().for_each(|piece| self.pruner.add(region, piece));
        }
        let (forgotten, history) = self.pruner.finish();
        Collected {
            ending: self.controller.finish(),
            regions,
            forgotten,
            history,
            replicas,
            key_orders,
            clock_error_us: 0,
            resources: self.usage.into_series(),
            bottleneck: None,
            transport: Transport::default(),
            disks,
        }
    }
}
