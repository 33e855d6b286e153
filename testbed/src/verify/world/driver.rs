//! Drives the controller from a plan's events, and carries out what it decides.

use std::ops::ControlFlow;

use rand::Rng;
use smrbench_runtime::Protocol;
use smrbench_runtime::client::Clients;
use smrbench_runtime::result::measurement::ReplicaStats;

use super::World;
use crate::controller::{Action, Stall};
use crate::verify::plan::{LONGEST_CHAOS_US, TICK_US};
use crate::verify::wire::Event;

/// Far above what a healthy seed needs between two answers. It stops a storm of messages before
/// memory runs out.
const MAX_EVENTS: u32 = 2_000_000;

/// How long a run has to reach a branch that is sought.
const PATIENCE_US: u64 = 13 * TICK_US;

impl<P: Protocol> World<'_, P> {
    pub(super) fn run(&mut self) -> Result<(), String> {
        for id in self.plan.spec.topology.processes() {
            self.wire.at(self.rng.random_range(0..TICK_US), Event::Tick(id));
        }
        for (nth, suspicion) in self.plan.suspicions.iter().enumerate() {
            self.wire.at(suspicion.during_us.start, Event::Misjudge(nth));
        }
        self.wire.at(TICK_US, Event::Review);
        self.controller.handle_ready(0);
        self.set_controller_timer();
        while self.obey().is_continue()
            && let Some((now_us, event)) = self.wire.pop()
        {
            self.now_us = now_us;
            if matches!(event, Event::Review) && now_us == PATIENCE_US && self.still_seeks() {
                break;
            }
            self.handle(event)?;
            self.holders.check()?;
        }
        if self.controller.has_stalled() { Err(self.stall_report()) } else { Ok(()) }
    }

    #[inline]
    fn obey(&mut self) -> ControlFlow<()> {
        let now_us = self.now_us;
        while let Some(action) = self.controller.poll_action() {
            match action {
                Action::Inject(injection) => {
                    self.note(|| format!("{injection:?}"));
                    self.wire.at(injection.during_us.start, Event::Faults);
                    self.wire.injections.add(injection);
                }
                Action::Measure(_) => {}
                Action::StartLoad => {
                    for region in 0..self.clients.len() {
                        self.clients[region].start(now_us);
                        self.flush_clients(region as u8);
                    }
                }
                Action::StopLoad => self.clients.iter_mut().for_each(|it| it.stop_load(now_us)),
                Action::EndLoad => {
                    for made in self.clients.iter().map(Clients::requests_by_partition) {
                        self.controller.handle_requests(&made);
                    }
                    self.controller.handle_load_ended(now_us);
                }
                // The plan's own chaos goes on, since it may find what the load did not.
                Action::Heal => self.wire.injections.heal(now_us),
                Action::End => return ControlFlow::Break(()),
            }
        }
        ControlFlow::Continue(())
    }

    fn set_controller_timer(&mut self) {
        if let Some(due_us) = self.controller.poll_timeout() {
            self.wire.at(due_us, Event::Controller);
        }
    }

    pub(super) fn wake_controller(&mut self) {
        self.report_replicas();
        self.controller.handle_timeout(self.now_us);
        self.set_controller_timer();
    }

    pub(super) fn review(&mut self) -> Result<(), String> {
        let now_us = self.now_us;
        if self.controller.is_loading() {
            for (region, clients) in self.clients.iter_mut().enumerate() {
                self.controller.handle_clients(region, &clients.status(now_us));
            }
        } else {
            self.report_replicas();
            // A straggler could still bring a collected command back to life.
            if now_us < self.plan.chaos_us.end + 2 * LONGEST_CHAOS_US && self.wire.busy() {
                self.controller.handle_activity(now_us);
            }
        }
        if self.wire.events_so_far() > self.events_at_answer + MAX_EVENTS {
            return Err(self.stall_report());
        }
        self.controller.handle_review(now_us);
        self.wire.at(now_us + TICK_US, Event::Review);
        Ok(())
    }

    fn report_replicas(&mut self) {
        let is_draining = self.controller.is_draining();
        for replica in self.processes.iter().map(|process| &process.replica) {
            self.controller.handle_replica(replica.id(), replica.status(is_draining));
        }
    }

    fn stall_report(&self) -> String {
        let problem = match self.controller.awaited() {
            Some(Stall::Answers { .. }) => "progress: a command of a live client never completed",
            Some(Stall::Execution { .. }) => "progress: a live replica never applied a command",
            Some(Stall::Collection) => "collection: per-command state was never released",
            Some(Stall::TooManyDown) => "progress: more than f replicas of a shard stopped",
            Some(Stall::Restart { .. }) => "progress: a replica never restarted",
            Some(Stall::Mode(_)) | None => "progress: messages are in flight",
        };
        let lines = self.live().map(|replica| {
            let ReplicaStats { id, executed, retained, stuck, .. } = replica.final_stats();
            let stuck = stuck.unwrap_or_default();
            format!("\n  {id:?}: {executed} applied, {retained} retained. {stuck}")
        });
        format!("{problem}{}", lines.collect::<String>())
    }
}
