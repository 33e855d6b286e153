//! One run on a cluster, from starting its processes to collecting what they measured.

mod layout;
mod links;
mod logs;
mod memory;
mod resources;
mod routes;
mod state;

use std::net::SocketAddr;
use std::path::Path;

use anyhow::{Result, bail};
use smrbench_runtime::net::{Order, Party, Route, STATUS_US, monotonic_us};

use super::cluster::random_token;
use super::fleet::{ClockReading, Fleet};
use super::interrupt::Guard;
use super::wire::{FromMachine, Setup, ToMachine};
use crate::controller::Action;
use crate::{Collected, Progress};
pub use layout::Layout;
use memory::{Memory, Step};
use routes::Routes;
use state::{PartyState, State};

/// For a step that takes a moment when all is well, counted from the last sign of it going on.
const PATIENCE_US: u64 = 60_000_000;
/// How long a stalled run waits for a replica that may be hung.
const STALLED_PATIENCE_US: u64 = 5_000_000;
/// Time for the order to start to reach every thread.
const LEAD_US: u64 = 50_000;

struct Run<'a> {
    layout: &'a Layout<'a>,
    fleet: &'a mut Fleet,
    /// For each agent of the fleet, its machine in the cluster.
    machines: Vec<usize>,
    state: State<'a>,
}

pub async fn run(
    layout: &Layout<'_>,
    log_dir: &Path,
    progress: &Progress,
    guard: &Guard,
) -> Result<Collected> {
    let mut fleet = Fleet::new();
    let run = async { Run::log_in(layout, &mut fleet, log_dir).await?.conduct(progress).await };
    let collected = guard.unless_signalled(run).await;
    fleet.close().await;
    collected
}

impl<'a> Run<'a> {
    async fn log_in(layout: &'a Layout<'a>, fleet: &'a mut Fleet, log_dir: &Path) -> Result<Self> {
        let mut machines = layout.machine_of.clone();
        machines.sort_unstable();
        machines.dedup();
        for machine in machines.iter().map(|&machine| &layout.cluster.machines[machine]) {
            fleet.start(&machine.name, machine.agent()?).await?;
        }
        fleet.broadcast(&ToMachine::Describe)?;
        let described = fleet.gather(|message| match message {
            FromMachine::Described(description) => Some(description),
            _ => None,
        });
        let memory = Memory::new(layout, &machines, described.await?);
        let state = State::new(layout, &machines, memory, log_dir)?;
        Ok(Self { layout, fleet, machines, state })
    }

    async fn conduct(mut self, progress: &Progress) -> Result<Collected> {
        self.spawn()?;
        self.await_all("start", |party| party.ready).await?;
        self.connect()?;
        self.await_all("connect to the others", |party| party.connected).await?;
        let clocks_before = self.read_clocks().await?;
        self.state.pruner.allow_clock_error(self.clock_error_us(&clocks_before, &clocks_before));
        // A fault is aimed by statuses, and then has to reach the machines.
        self.state.controller.handle_ready(STATUS_US + notice_us(&clocks_before));
        let mut clocks_after = Vec::new();
        loop {
            match self.state.controller.poll_action() {
                None => self.review(progress).await?,
                Some(Action::Inject(injection)) => {
                    self.fleet.broadcast(&ToMachine::Inject(injection.clone()))?;
                    self.order(is_replica, &Order::Inject(injection))?;
                }
                Some(Action::Measure(window_us)) => {
                    self.order(is_replica, &Order::Measure(window_us))?;
                }
                Some(Action::StartLoad) => self.state.epoch_us = self.start(&clocks_before)?,
                Some(Action::StopLoad) => self.order(is_generator, &Order::StopLoad)?,
                Some(Action::EndLoad) => self.end_load().await?,
                Some(Action::Heal) => {
                    self.fleet.broadcast(&ToMachine::Heal)?;
                    self.order(is_replica, &Order::Heal)?;
                    clocks_after = self.read_clocks().await?;
                }
                Some(Action::End) => break,
            }
        }
        self.order(is_replica, &Order::Finish)?;
        if self.state.controller.has_stalled() {
            self.first_late(STALLED_PATIENCE_US, |party| party.reported).await?;
        } else {
            self.await_all("report", |party| party.reported).await?;
        }
        let clock_error_us = self.clock_error_us(&clocks_before, &clocks_after);
        Ok(self.state.into_collected(clock_error_us))
    }

    fn agent_of(&self, member: usize) -> usize {
        self.machines.partition_point(|&machine| machine < self.layout.machine_of[member])
    }

    fn spawn(&self) -> Result<()> {
        let Layout { spec, cluster, members, machine_of, .. } = self.layout;
        let (token, json) = (random_token()?, serde_json::to_string(spec)?);
        for (index, member) in members.iter().enumerate() {
            let setup = Setup {
                member: index,
                label: member.label(spec),
                spec: json.clone(),
                parties: member.parties(spec),
                token,
                address: cluster.machines[machine_of[index]].address,
                most_outstanding: self.state.memory.most_outstanding(member.region),
            };
            self.fleet.send(self.agent_of(index), &ToMachine::Spawn(setup))?;
        }
        Ok(())
    }

    fn connect(&self) -> Result<()> {
        let Layout { cluster, machine_of, .. } = self.layout;
        let routes = Routes::new(self.layout);
        for from in self.state.parties() {
            let route = |to: &PartyState| {
                let address = cluster.machines[machine_of[to.member]].address;
                let port = to.port.filter(|_| from.party < to.party);
                Route {
                    address: port.map(|port| SocketAddr::new(address, port)),
                    ..routes.between((from.party, from.member), (to.party, to.member))
                }
            };
            let peers = self
                .state
                .parties()
                .filter(|to| to.member != from.member && (from.is_replica() || to.is_replica()));
            let order = Order::Connect(peers.map(route).collect());
            self.fleet.send(self.agent_of(from.member), &ToMachine::Order(from.party, order))?;
        }
        Ok(())
    }

    /// Returns when the load starts, by this machine's clock.
    fn start(&self, clocks: &[ClockReading]) -> Result<u64> {
        let start_us = monotonic_us() + notice_us(clocks);
        for (agent, clock) in clocks.iter().enumerate() {
            let epoch_us = start_us.saturating_add_signed(clock.offset_us);
            for party in self.state.parties().filter(|party| self.agent_of(party.member) == agent) {
                self.fleet
                    .send(agent, &ToMachine::Order(party.party, Order::Start { epoch_us }))?;
            }
            let loopback = self.layout.cluster.machines[self.machines[agent]].address.is_loopback();
            self.fleet.send(agent, &ToMachine::Start { epoch_us, loopback })?;
        }
        Ok(start_us)
    }

    /// Takes the next message, or a moment without one, and lets the controller decide.
    async fn review(&mut self, progress: &Progress) -> Result<()> {
        self.step().await?;
        let now_us = self.state.now_us();
        if self.state.controller.is_loading() {
            self.tend_generators(now_us)?;
            progress.set(self.state.controller.answered(), now_us);
        }
        let (epoch_us, controller) = (self.state.epoch_us, &mut self.state.controller);
        controller.handle_activity(self.fleet.lagged_us().saturating_sub(epoch_us));
        controller.handle_timeout(now_us);
        controller.handle_review(now_us);
        Ok(())
    }

    /// Keeps them within the memory limit, and fails if one has gone silent.
    fn tend_generators(&mut self, now_us: u64) -> Result<()> {
        match self.state.memory.next_step(now_us) {
            Some(Step::Halve) => self.halve_load()?,
            Some(Step::StopLoad) => self.state.controller.handle_overload(),
            None => {}
        }
        for generator in std::mem::take(&mut self.state.unacknowledged) {
            self.order(|party| party == generator, &Order::MoreHistory)?;
        }
        let excused_us = self.fleet.lagged_us().max(self.state.epoch_us);
        let is_silent = |party: &&PartyState| {
            !party.finished && party.heard_us.max(excused_us) + PATIENCE_US < monotonic_us()
        };
        match self.state.generators().find(is_silent) {
            Some(silent) => bail!(self.state.blame(silent.member, "has stopped responding")),
            None => Ok(()),
        }
    }

    fn halve_load(&self) -> Result<()> {
        self.state.generators().try_for_each(|generator| {
            let order = Order::Limit(generator.outstanding / 2);
            self.order(|party| party == generator.party, &order)
        })
    }

    async fn end_load(&mut self) -> Result<()> {
        self.fleet.be_patient()?;
        self.order(is_generator, &Order::Finish)?;
        self.await_all("report", |party| party.is_replica() || party.reported).await?;
        let now_us = self.state.now_us();
        self.state.controller.handle_load_ended(now_us);
        Ok(())
    }

    fn order(&self, to: impl Fn(Party) -> bool, order: &Order) -> Result<()> {
        self.state.parties().filter(|party| to(party.party)).try_for_each(|party| {
            self.fleet
                .send(self.agent_of(party.member), &ToMachine::Order(party.party, order.clone()))
        })
    }

    async fn step(&mut self) -> Result<()> {
        match self.fleet.next().await {
            Ok(Some((agent, message))) => self.state.handle(agent, message),
            Ok(None) => Ok(()),
            Err(error) => bail!("{error:#}\n  {}", self.state.where_logs_are()),
        }
    }

    async fn read_clocks(&mut self) -> Result<Vec<ClockReading>> {
        self.fleet.read_clocks(|agent, message| self.state.handle(agent, message)).await
    }

    async fn await_all(&mut self, what: &str, done: impl Fn(&PartyState) -> bool) -> Result<()> {
        match self.first_late(PATIENCE_US, done).await? {
            Some(member) => bail!(self.state.blame(member, &format!("did not {what} in time"))),
            None => Ok(()),
        }
    }

    /// Waits until every live party is `done`, or returns the member of one that is not.
    async fn first_late(
        &mut self,
        patience_us: u64,
        done: impl Fn(&PartyState) -> bool,
    ) -> Result<Option<usize>> {
        let began_us = monotonic_us();
        loop {
            let Some(late) = self.state.parties().find(|party| !party.gone && !done(party)) else {
                return Ok(None);
            };
            let advanced_us = self.state.advanced_us().max(self.fleet.lagged_us());
            if monotonic_us() > began_us.max(advanced_us) + patience_us {
                return Ok(Some(late.member));
            }
            self.step().await?;
        }
    }

    fn clock_error_us(&self, before: &[ClockReading], after: &[ClockReading]) -> u64 {
        let has_clients = |agent: &usize| {
            self.state.generators().any(|party| self.agent_of(party.member) == *agent)
        };
        worst_disagreement_us(
            (0..self.machines.len()).filter(has_clients).map(|agent| (before[agent], after[agent])),
        )
    }
}

fn is_replica(party: Party) -> bool {
    matches!(party, Party::Replica(_))
}

fn is_generator(party: Party) -> bool {
    !is_replica(party)
}

/// How long before its time an order must leave.
fn notice_us(clocks: &[ClockReading]) -> u64 {
    LEAD_US + 4 * clocks.iter().map(|clock| clock.error_us).max().unwrap_or(0)
}

/// The most by which two machines that were started by their first readings can disagree, if their
/// clocks drifted evenly to the second.
fn worst_disagreement_us(readings: impl Iterator<Item = (ClockReading, ClockReading)>) -> u64 {
    let error_us = |(before, after): (ClockReading, ClockReading)| {
        before.error_us.max(after.error_us + after.offset_us.abs_diff(before.offset_us))
    };
    let mut errors_us: Vec<u64> = readings.map(error_us).collect();
    errors_us.sort_unstable();
    errors_us.last_chunk().map_or(0, |[second, first]| first + second)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn clock_error_adds_the_two_worst_machines_with_their_drift() {
        let reading = |offset_us, error_us| ClockReading { offset_us, error_us };
        let steady = (reading(5_000, 30), reading(5_000, 20));
        let drifting = (reading(-900, 10), reading(-1_000, 10));
        let exact = (reading(0, 1), reading(0, 1));
        assert_eq!(worst_disagreement_us([steady, exact, drifting].into_iter()), 30 + 110);
        assert_eq!(worst_disagreement_us([drifting].into_iter()), 0);
    }
}
