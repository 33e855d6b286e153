//! Crashes, for good or with a restart.

use rand::Rng;
use smrbench_runtime::replica::Replica;
use smrbench_runtime::{ProcessId, Protocol, Site};

use super::{World, config_of};
use crate::controller::Down;
use crate::verify::plan::SUSPECT_AFTER_US;
use crate::verify::process::{Crash, Life};
use crate::verify::restarts::LAYOUT;
use crate::verify::wire::Event;

impl<P: Protocol> World<'_, P> {
    /// Stops the machine of `id`, or all.
    pub(super) fn crash(&mut self, id: ProcessId, crash: Crash) {
        let restart = match (crash, self.plan.stops_last_us) {
            (Crash::Restarting(restart), _) => restart,
            (Crash::Stopping, Some(away_us)) => {
                self.stop_machine(id, Life::Restarting);
                let down_us = away_us + self.rng.random_range(0..3 * SUSPECT_AFTER_US);
                return self.wire.at(self.now_us + down_us, Event::Restart(id));
            }
            (Crash::ForGood | Crash::Stopping, _) => return self.stop_machine(id, Life::Ended),
        };
        let everyone = self.plan.spec.topology.processes().filter(|_| restart.takes_all);
        for victim in [id].into_iter().chain(everyone) {
            if !self.process(victim).is_down() {
                self.stop_machine(victim, Life::Restarting);
                let down_us = self.rng.random_range(restart.down_us / 2..=restart.down_us);
                self.wire.at(self.now_us + down_us, Event::Restart(victim));
            }
        }
    }

    fn stop_machine(&mut self, id: ProcessId, life: Life) {
        if self.process(id).life == Life::Ended {
            return;
        }
        let how = if self.process(id).replica.stopped() { Down::Excluded } else { Down::Crashed };
        for worker in self.plan.machine(id) {
            match life {
                Life::Restarting => self.controller.handle_restarting(worker),
                _ => self.controller.handle_down(self.now_us, worker, how),
            }
            self.note(|| format!("{worker:?} stops"));
            self.mark(worker, || "stops".into());
            let process = &mut self.processes[worker.index(self.plan.spec.topology.sites)];
            process.life = life;
            if let Some(write) = process.syncing.take() {
                process.disk.tear(&write, &mut self.rng);
                self.holders.holds(worker, process.disk.files()[write.file]);
            }
            if self.plan.prompt {
                let until_us = self.now_us + 2 * SUSPECT_AFTER_US;
                self.processes.iter_mut().for_each(|process| process.suspect(worker, until_us));
            }
        }
        for region in 0..self.clients.len() as u8 {
            let due_us = self.now_us + self.rng.random_range(0..=SUSPECT_AFTER_US);
            self.wire.at(due_us, Event::SiteLost { region, site: id.site });
        }
    }

    pub(super) fn restart_machine(&mut self, id: ProcessId) -> Result<(), String> {
        if self.process(id).life != Life::Restarting {
            return Ok(());
        }
        for worker in self.plan.machine(id) {
            self.note(|| format!("{worker:?} restarts"));
            self.mark(worker, || "restarts".into());
            let (config, now_us) = (config_of(self.plan, worker, &self.setup), self.now_us);
            let (timeouts, process) = (self.plan.spec.timeouts, self.process(worker));
            process.replica = Replica::recover(config, timeouts, process.disk.files(), LAYOUT)
                .map_err(|error| format!("replay: {worker:?} cannot restart: {error}"))?;
            self.check_word_is_kept(worker)?;
            let process = self.process(worker);
            (process.life, process.restarts) = (Life::Up, process.restarts + 1);
            process.replica.keep_audit();
            process.replica.resume(process.clock.reads(now_us), process.restarts);
            self.audit.restarted(worker);
            self.controller.handle_up(worker);
        }
        for region in 0..self.clients.len() as u8 {
            let due_us = self.now_us + self.rng.random_range(0..=SUSPECT_AFTER_US / 4);
            self.wire.at(due_us, Event::SiteBack { region, site: id.site });
        }
        self.plan.machine(id).try_for_each(|worker| self.flush_replica(worker, false))
    }

    pub(super) fn is_up(&self, site: Site) -> bool {
        self.processes.iter().all(|it| it.replica.id().site != site || !it.is_down())
    }
}
