//! One run on a cluster, from starting its processes to collecting what they measured.

mod layout;
mod logs;
mod resources;
mod state;

use std::net::SocketAddr;
use std::path::Path;

use anyhow::{Result, bail};
use smrbench_runtime::net::{Order, Party, Route, monotonic_us};

use super::cluster::random_token;
use super::fleet::{ClockReading, Fleet};
use super::interrupt::Guard;
use super::wire::{Setup, ToMachine};
use crate::{Collected, Progress};
pub use layout::Layout;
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
    let mut machines = layout.machine_of.clone();
    machines.sort_unstable();
    machines.dedup();
    let mut fleet = Fleet::new();
    let state = State::new(layout, &machines, log_dir)?;
    let run = Run { layout, fleet: &mut fleet, machines, state };
    let collected = guard.unless_signalled(run.conduct(progress)).await;
    fleet.close().await;
    collected
}

impl Run<'_> {
    async fn conduct(mut self, progress: &Progress) -> Result<Collected> {
        self.spawn().await?;
        self.await_all("start", |party| party.ready).await?;
        self.connect()?;
        self.await_all("connect to the others", |party| party.connected).await?;
        let clocks_before = self.read_clocks().await?;
        let epoch_us = self.start(&clocks_before)?;
        let stalled = self.watch_load(epoch_us, progress).await?;

        // The clients first, so that nothing is answered once the faults have been lifted.
        self.order(|party| matches!(party, Party::Clients(_)), &Order::Finish)?;
        self.await_all("report", |party| party.is_replica() || party.reported).await?;
        self.fleet.broadcast(&ToMachine::Settle)?;
        let clocks_after = self.read_clocks().await?;
        let (down, f) = (self.state.sites_down(), self.layout.spec.protocol.f);
        let stalled = match stalled {
            Some(cause) if down > 0 => Some(format!("{cause}, with {down} sites down and f = {f}")),
            None if down > f => Some("more than f sites went down".into()),
            None => self.settle().await?,
            stalled => stalled,
        };
        self.order(|party| matches!(party, Party::Replica(_)), &Order::Finish)?;
        match stalled {
            None => self.await_all("report", |party| party.reported).await?,
            Some(_) => drop(self.first_late(STALLED_PATIENCE_US, |party| party.reported).await?),
        }
        let clock_error_us = self.clock_error_us(&clocks_before, &clocks_after);
        Ok(self.state.into_collected(stalled, clock_error_us))
    }

    fn agent_of(&self, member: usize) -> usize {
        self.machines.partition_point(|&machine| machine < self.layout.machine_of[member])
    }

    async fn spawn(&mut self) -> Result<()> {
        let Layout { spec, cluster, members, machine_of, .. } = self.layout;
        for machine in self.machines.iter().map(|&machine| &cluster.machines[machine]) {
            self.fleet.start(&machine.name, machine.agent()?).await?;
        }
        let (token, json) = (random_token()?, serde_json::to_string(spec)?);
        for (index, member) in members.iter().enumerate() {
            let setup = Setup {
                member: index,
                label: member.label(spec),
                spec: json.clone(),
                parties: member.parties(spec),
                token,
                address: cluster.machines[machine_of[index]].address,
            };
            self.fleet.send(self.agent_of(index), &ToMachine::Spawn(setup))?;
        }
        Ok(())
    }

    fn connect(&self) -> Result<()> {
        let Layout { cluster, machine_of, .. } = self.layout;
        for from in self.state.parties() {
            let route = |to: &PartyState| {
                let address = cluster.machines[machine_of[to.member]].address;
                let port = to.port.filter(|_| from.party < to.party);
                Route {
                    peer: to.party,
                    address: port.map(|port| SocketAddr::new(address, port)),
                    delay_us: self.layout.delay_us(from.member, to.member),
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

    /// Returns when the load starts, by the controller's clock.
    fn start(&self, clocks: &[ClockReading]) -> Result<u64> {
        let farthest_us = clocks.iter().map(|clock| clock.error_us).max().unwrap_or(0);
        let start_us = monotonic_us() + LEAD_US + 4 * farthest_us;
        let blows = self.layout.blows();
        for (agent, clock) in clocks.iter().enumerate() {
            let epoch_us = start_us.saturating_add_signed(clock.offset_us);
            for party in self.state.parties().filter(|party| self.agent_of(party.member) == agent) {
                self.fleet
                    .send(agent, &ToMachine::Order(party.party, Order::Start { epoch_us }))?;
            }
            let loopback = self.layout.cluster.machines[self.machines[agent]].address.is_loopback();
            self.fleet
                .send(agent, &ToMachine::Start { epoch_us, blows: blows.clone(), loopback })?;
        }
        Ok(start_us)
    }

    /// Returns when the clients are done, or with why the run has stalled.
    async fn watch_load(&mut self, epoch_us: u64, progress: &Progress) -> Result<Option<String>> {
        let (mut answered, mut progress_us) = (0, 0);
        loop {
            self.step().await?;
            let now_us = monotonic_us().saturating_sub(epoch_us);
            let busy = || self.state.generators().filter(|party| !party.status.finished);
            let total = self.state.generators().map(|party| party.status.requests).sum();
            progress.set(total, now_us);
            if busy().next().is_none() {
                return Ok(None);
            }
            if let Some(silent) = busy().find(|party| party.status.at_us + PATIENCE_US < now_us) {
                bail!(self.state.blame(silent.member, "has stopped responding"));
            }
            let waiting_us = busy().filter_map(|party| party.status.waiting_since_us).min();
            if std::mem::replace(&mut answered, total) != total || waiting_us.is_none() {
                progress_us = now_us;
            }
            if now_us > self.layout.spec.stall_deadline_us(progress_us) {
                let (waited_s, since_s) =
                    ((now_us - progress_us) / 1_000_000, progress_us as f64 / 1e6);
                return Ok(Some(format!(
                    "no command was answered for {waited_s} s after {since_s:.1} s"
                )));
            }
        }
    }

    /// Lets every live replica execute every request, or returns which one does not.
    async fn settle(&mut self) -> Result<Option<String>> {
        let spec = self.layout.spec;
        self.order(|party| matches!(party, Party::Replica(_)), &Order::Settle)?;
        let (mut executed, mut progress_us) = (0, monotonic_us());
        while let Some(laggard) = self.state.laggard() {
            let total = self.state.parties().map(|party| party.status.requests).sum();
            if std::mem::replace(&mut executed, total) != total {
                progress_us = monotonic_us();
            }
            if monotonic_us() > progress_us + spec.timeouts.stall_after_us {
                return Ok(Some(laggard));
            }
            self.step().await?;
        }
        // Time for garbage collection, so that what is still retained means something. After a
        // death it waits for the exclusion, which is too long.
        if self.state.sites_down() == 0 {
            let longest_us = spec.topology.one_way_us.iter().flatten().max().copied().unwrap_or(0);
            let until_us = monotonic_us() + 4 * longest_us + 300_000;
            while monotonic_us() < until_us
                && self.state.parties().any(|party| !party.status.finished)
            {
                self.step().await?;
            }
        }
        Ok(None)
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
            if monotonic_us() > began_us.max(self.state.advanced_us()) + patience_us {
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
