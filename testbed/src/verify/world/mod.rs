//! Runs one plan.

mod crashes;
mod disks;
mod driver;

use std::collections::BTreeMap;

use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use smrbench_runtime::client::{Clients, Support};
use smrbench_runtime::replica::{Application, Replica};
use smrbench_runtime::result::history::History;
use smrbench_runtime::support::{codec, variant};
use smrbench_runtime::voting::Answer;
use smrbench_runtime::{Config, ProcessId, Protocol};

use super::audit::Audit;
use super::holders::Holders;
use super::panics;
use super::plan::{Plan, TICK_US, only};
use super::process::{Clock, Crash, Life, Process};
use super::trial::{Setup, Trial};
use super::wire::{Event, Wire};
use crate::check;
use crate::controller::Controller;

pub fn run_plan<P: Protocol>(plan: &Plan, mut setup: Setup<'_>) -> Trial {
    let mut wire = Wire::new(plan);
    let verdict = panics::catch(|| {
        let setup = Setup {
            trace: setup.trace.as_deref_mut(),
            sketch: setup.sketch.as_deref_mut(),
            ..setup
        };
        let mut world = World::<P>::new(plan, setup, &mut wire)?;
        world.note(|| plan.to_string());
        world.run()?;
        if world.still_seeks() { Ok(BTreeMap::new()) } else { world.conclude() }
    });
    Trial { verdict, events: wire.events_so_far().into() }
}

fn config_of(plan: &Plan, id: ProcessId, setup: &Setup<'_>) -> Config {
    let mut config = plan.spec.config(id).with_seeded_bug(setup.seeded_bug);
    config.faults_expected = plan.faults_expected;
    config.clock_drift_ppm = plan.drift_bound_ppm();
    config
}

struct World<'a, P: Protocol> {
    plan: &'a Plan,
    rng: Xoshiro256PlusPlus,
    now_us: u64,
    processes: Vec<Process<P>>,
    clients: Vec<Clients>,
    /// By region, the timer that was last set for its clients.
    client_timers_us: Vec<Option<u64>>,
    controller: Controller<'a>,
    /// How many events there had been when a client last had its answer.
    events_at_answer: u32,
    wire: &'a mut Wire<P::Message>,
    audit: Audit,
    holders: Holders,
    setup: Setup<'a>,
}

impl<'a, P: Protocol> World<'a, P> {
    fn new(
        plan: &'a Plan,
        setup: Setup<'a>,
        wire: &'a mut Wire<P::Message>,
    ) -> Result<Self, String> {
        let (spec, topology) = (&plan.spec, &plan.spec.topology);
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(plan.schedule);
        let machines = 0..topology.sites * topology.shards;
        let clocks: Vec<Clock> =
            machines.map(|nth| Clock::draw(plan, (nth % topology.sites) as u8, &mut rng)).collect();
        let process = |id: ProcessId| {
            let clock = clocks[id.index(topology.sites) % clocks.len()];
            Process::new(plan, config_of(plan, id, &setup), clock)
                .map_err(|error| format!("log: {id:?} cannot start: {error}"))
        };
        // Clients spread their starts over the latency that they expect. Here they should collide.
        let mut eager = spec.clone();
        (eager.protocol.quorum, eager.protocol.leader) = (Some(1), None);
        let support = Support::of::<P>(spec);
        let clients = |region| {
            let at_leader = spec.protocol.leader == Some(region as u8);
            let own = plan.leaders_workload.as_ref().filter(|_| at_leader);
            eager.workload = own.unwrap_or(&spec.workload).clone();
            Clients::new(&eager, region, support)
        };
        Ok(Self {
            processes: topology.processes().map(process).collect::<Result<_, _>>()?,
            clients: (0..topology.regions.len()).map(clients).collect(),
            client_timers_us: vec![None; topology.regions.len()],
            controller: Controller::strict(spec),
            events_at_answer: 0,
            plan,
            rng,
            now_us: 0,
            wire,
            audit: Audit::default(),
            holders: Holders::new(spec.protocol.f, spec.disk.is_some()),
            setup,
        })
    }

    fn note(&mut self, line: impl FnOnce() -> String) {
        if let Some(trace) = &mut self.setup.trace {
            trace.push(format!("{:9.3} ms  {}", self.now_us as f64 / 1000.0, line()));
        }
    }

    fn mark(&mut self, at: ProcessId, label: impl FnOnce() -> String) {
        if let Some(sketch) = &mut self.setup.sketch {
            sketch.mark(self.now_us, at, label());
        }
    }

    fn process(&mut self, id: ProcessId) -> &mut Process<P> {
        &mut self.processes[id.index(self.plan.spec.topology.sites)]
    }

    /// The replica, and the time on its clock.
    fn replica(&mut self, id: ProcessId) -> (&mut Replica<P>, u64) {
        let now_us = self.now_us;
        let process = self.process(id);
        (&mut process.replica, process.clock.reads(now_us))
    }

    fn still_seeks(&self) -> bool {
        let reached = |&name: &&str| {
            self.processes.iter().any(|p| p.replica.counts().counters.contains_key(name))
        };
        !self.setup.sought.is_empty() && !self.setup.sought.iter().any(reached)
    }

    fn live(&self) -> impl Iterator<Item = &Replica<P>> {
        self.processes.iter().filter(|process| !process.is_down()).map(|process| &process.replica)
    }

    fn handle(&mut self, event: Event<P::Message>) -> Result<(), String> {
        let now_us = self.now_us;
        if let Some(site) = event.site()
            && let Some(until_us) = self.wire.injections.paused_until_us(now_us, site)
        {
            self.wire.at(until_us, event);
            return Ok(());
        }
        match event {
            Event::Message { from, to, sent_us, message } => {
                self.deliver(from, to, sent_us, message)?
            }
            Event::Submission { to, submission } => {
                if !self.process(to).is_down() {
                    let command = &submission.command;
                    self.note(|| match submission.serial() {
                        None => format!("client → {to:?}  {command:?}"),
                        Some(serial) => format!("client → {to:?}  {command:?} as {serial:?}"),
                    });
                    self.mark(to, || format!("gets {}", command.request_id()));
                    self.holders.submitted(to, command);
                    let (replica, local_us) = self.replica(to);
                    replica.handle_submission(local_us, submission);
                    self.flush_replica(to, true)?;
                }
            }
            Event::Answer { from, region, answer } => self.answer(from, region, answer)?,
            Event::Letter { from, to, sent_us, restarts, letter } => {
                self.deliver_letter((from, to), sent_us, restarts, letter)?
            }
            Event::Synced(id, restarts) => self.end_sync(id, restarts)?,
            Event::Restart(id) => self.restart_machine(id)?,
            Event::SiteBack { region, site } if self.is_up(site) => {
                self.clients[usize::from(region)].handle_site_back(now_us, site);
                self.flush_clients(region);
            }
            Event::SiteBack { .. } => {}
            Event::SiteLost { site, .. } if self.is_up(site) => {}
            Event::SiteLost { region, site } => {
                self.clients[usize::from(region)].handle_site_lost(now_us, site);
                self.flush_clients(region);
            }
            Event::ClientTimer { region } => {
                self.client_timers_us[usize::from(region)] = None;
                self.clients[usize::from(region)].handle_timer(now_us);
                self.flush_clients(region);
            }
            Event::Misjudge(nth) => {
                let wrong = &self.plan.suspicions[nth];
                for of in self.plan.spec.topology.processes().filter(|&of| wrong.of & only(of) != 0)
                {
                    self.process(wrong.by).suspect(of, wrong.during_us.end);
                }
            }
            Event::Tick(id) => self.tick(id)?,
            Event::Wake(id) if !self.process(id).is_down() => {
                let (replica, local_us) = self.replica(id);
                replica.wake(local_us);
                self.flush_replica(id, false)?;
            }
            Event::Wake(_) => {}
            Event::Faults => {
                let crashed = self.wire.injections.crashed(now_us);
                for id in self.plan.spec.topology.processes().filter(|id| crashed.contains(id.site))
                {
                    self.crash(id, Crash::ForGood);
                }
            }
            Event::Controller => self.wake_controller(),
            Event::Review => self.review()?,
        }
        Ok(())
    }

    fn answer(&mut self, from: ProcessId, region: u8, answer: Answer) -> Result<(), String> {
        let is_vote = answer.vote_home().is_some();
        if is_vote {
            if self.is_lost(from) {
                return Ok(());
            }
            self.note(|| format!("{from:?} → client  {answer:?}"));
        }
        let (mut replies, clients) = (Vec::new(), &mut self.clients[usize::from(region)]);
        clients.handle_answer(self.now_us, from.site, answer, |reply, ended| {
            replies.push((reply.clone(), ended.is_some()));
        });
        for (reply, has_ended) in replies {
            if is_vote {
                self.audit.speculated(&reply)?;
            }
            if has_ended {
                self.note(|| format!("the client has its answer to {}", reply.id));
                self.holders.acknowledged(reply.id);
                self.events_at_answer = self.wire.events_so_far();
            }
        }
        self.flush_clients(region);
        Ok(())
    }

    /// Draws whether something that `from` sent has died with it.
    fn is_lost(&mut self, from: ProcessId) -> bool {
        self.process(from).is_down() && self.rng.random_bool(self.plan.loss_share)
    }

    fn deliver(
        &mut self,
        from: ProcessId,
        to: ProcessId,
        sent_us: u64,
        mut message: P::Message,
    ) -> Result<(), String> {
        if self.process(to).is_down() || self.is_lost(from) {
            return Ok(());
        }
        if self.plan.encoded {
            let mut frame = Vec::new();
            let decoded = codec::encode(&message, &mut frame).and_then(|()| codec::decode(&frame));
            message = decoded.map_err(|error| format!("encoding: {error}: {message:?}"))?;
        }
        self.show_message((from, to), sent_us, &message);
        self.holders.received(to, &message);
        let (replica, local_us) = self.replica(to);
        replica.handle(local_us, from, message);
        self.flush_replica(to, false)
    }

    fn show_message(
        &mut self,
        (from, to): (ProcessId, ProcessId),
        sent_us: u64,
        message: &P::Message,
    ) {
        self.note(|| format!("{from:?} → {to:?}  {message:?}"));
        if let Some(sketch) = &mut self.setup.sketch {
            sketch.message((from, to), [sent_us, self.now_us], variant::name(message));
        }
    }

    fn tick(&mut self, id: ProcessId) -> Result<(), String> {
        let (now_us, tracing) = (self.now_us, self.setup.trace.is_some());
        let process = self.process(id);
        if let Some(crash) = (!process.is_down()).then(|| process.crash_at_tick(now_us)).flatten() {
            self.crash(id, crash);
        }
        if self.process(id).life != Life::Ended {
            self.wire.at(now_us + TICK_US, Event::Tick(id));
        }
        if self.process(id).is_down() {
            return Ok(());
        }
        let (replica, local_us) = self.replica(id);
        let before = tracing.then(|| replica.view().clone());
        let heartbeat = replica.tick(local_us);
        if let Some(view) =
            before.filter(|before| before != replica.view()).map(|_| replica.view().clone())
        {
            self.note(|| format!("{id:?} now has {view:?}"));
        }
        // Heartbeats arrive at once or never, which is a legal schedule and a cheap one.
        if let Some(heartbeat) = heartbeat {
            for process in self.processes.iter_mut().filter(|process| !process.is_down()) {
                let to = process.replica.id();
                if to != id && self.wire.held_until_us(now_us, id, to).is_none() {
                    process.replica.handle_heartbeat(process.clock.reads(now_us), id, &heartbeat);
                }
            }
        }
        self.misrank(id);
        self.flush_replica(id, false)
    }

    /// Heartbeats take no time here, so measured quorums change by chance in their place.
    fn misrank(&mut self, id: ProcessId) {
        let topology = &self.plan.spec.topology;
        if topology.measures_quorums
            && self.plan.chaos_us.contains(&self.now_us)
            && self.rng.random_ratio(1, 3)
        {
            let mut nearest = topology.nearest_sites(id.site.into());
            nearest[1..].shuffle(&mut self.rng);
            self.note(|| format!("{id:?} now ranks the sites {nearest:?}"));
            let (replica, local_us) = self.replica(id);
            replica.misrank(local_us, &nearest);
        }
    }

    fn flush_replica(&mut self, from: ProcessId, coordinating: bool) -> Result<(), String> {
        let now_us = self.now_us;
        if self.process(from).is_down() {
            return Ok(());
        }
        if !self.plan.has_long_turns() || now_us.is_multiple_of(2) {
            self.process(from).replica.end_turn();
        }
        let sent = match self.plan.spec.disk {
            Some(disk) => self.release(from, disk.sync_us)?,
            None => self.send_output(from)?,
        };
        let process = &mut self.processes[from.index(self.plan.spec.topology.sites)];
        if let Some(local_us) = process.replica.take_new_wake_us() {
            self.wire.at(process.clock.reaches(local_us).max(now_us), Event::Wake(from));
        }
        if sent
            && now_us >= self.plan.chaos_us.start
            && let Some(crash) = process.crash_in_step(coordinating)
        {
            self.crash(from, crash);
        }
        Ok(())
    }

    /// Without a disk. Tells whether there was a message or a vote.
    fn send_output(&mut self, from: ProcessId) -> Result<bool, String> {
        let (index, mut sent) = (from.index(self.plan.spec.topology.sites), false);
        for outgoing in self.processes[index].replica.drain_outgoing() {
            sent = true;
            for to in outgoing.sites.iter().map(|site| ProcessId::new(outgoing.shard, site)) {
                self.wire.send(
                    self.plan,
                    &mut self.rng,
                    self.now_us,
                    (from, to),
                    &outgoing.message,
                );
            }
        }
        while let Some((region, answer)) = self.processes[index].replica.poll_answer() {
            sent |= answer.vote_home().is_some();
            self.send_answer(from, region, answer);
        }
        let replica = &mut self.processes[index].replica;
        replica.drain_decisions().try_for_each(|decision| self.audit.decided(from, decision))?;
        let applications: Vec<_> = replica.drain_applications().collect();
        applications.into_iter().try_for_each(|applied| self.audit_application(from, applied))?;
        Ok(sent)
    }

    fn send_answer(&mut self, from: ProcessId, region: u8, answer: Answer) {
        let event = || Event::Answer { from, region, answer: answer.clone() };
        // A vote is part of the protocol, so it fares as a message to the client's site would.
        if let Some(home) = answer.vote_home() {
            let link = (from, ProcessId::new(from.shard, home));
            self.wire.carry(self.plan, &mut self.rng, self.now_us, link, event);
        } else {
            self.wire.at(self.now_us + self.rng.random_range(1..200), event());
        }
    }

    fn audit_application(&mut self, by: ProcessId, application: Application) -> Result<(), String> {
        let (id, saw) = &application;
        if let Some(trace) = &mut self.setup.trace {
            trace.push(format!("{:14}{by:?} applies {id}, which sees {saw:?}", ""));
        }
        self.mark(by, || format!("applies {id}"));
        self.audit.applied(by, application)
    }

    fn flush_clients(&mut self, region: u8) {
        let clients = &mut self.clients[usize::from(region)];
        for (sites, submission) in clients.drain_submissions() {
            let sent_us = self.now_us + self.rng.random_range(1..=self.plan.think_us);
            let home = ProcessId::new(submission.command.home_shard(), submission.command.site());
            if submission.serial().is_none() {
                self.wire.at(sent_us, Event::Submission { to: home, submission });
                continue;
            }
            // The clients' links fare as those of the replica nearest to them.
            for to in sites.iter().map(|site| ProcessId::new(home.shard, site)) {
                let event = || Event::Submission { to, submission: submission.clone() };
                self.wire.carry(self.plan, &mut self.rng, sent_us, (home, to), event);
            }
        }
        let set_us = &mut self.client_timers_us[usize::from(region)];
        if let Some(due_us) = clients.next_timer_us()
            && set_us.replace(due_us) != Some(due_us)
        {
            self.wire.at(due_us.max(self.now_us), Event::ClientTimer { region });
        }
    }

    fn conclude(self) -> Result<BTreeMap<String, u64>, String> {
        let key_orders: Vec<_> =
            self.live().map(|replica| (replica.id(), replica.key_orders())).collect();
        let stats: Vec<_> = self.processes.iter().map(|p| p.replica.final_stats()).collect();
        let pieces = self.clients.into_iter().flat_map(|clients| clients.finish(self.now_us).1);
        let history = History::concat(pieces.map(|piece| piece.history).collect());
        check::history(&history, 0)
            .and_then(|()| check::replicas(&Default::default(), &history, &key_orders, true))
            .map_err(|violation| format!("history: {violation}"))?;
        check::values(&history, &stats).map_err(|violation| format!("values: {violation}"))?;
        check::unreplicated(self.plan.spec.protocol.f, &stats)
            .map_err(|violation| format!("durability: {violation}"))?;
        let restarts: u64 = self.processes.iter().map(|process| u64::from(process.restarts)).sum();
        let mut branches =
            BTreeMap::from_iter((restarts > 0).then(|| ("restarts".into(), restarts)));
        for (name, count) in stats.into_iter().flat_map(|stats| stats.counters) {
            *branches.entry(name).or_default() += count;
        }
        Ok(branches)
    }
}
