//! The agent of one machine: starts its members, relays for them, strikes them on time, and
//! leaves neither them nor their data behind.

use std::collections::BTreeMap;
use std::io::stdin;
use std::thread;
use std::time::Duration;

use anyhow::{Result, bail};
use rustix::process::Signal;
use smrbench_runtime::Site;
use smrbench_runtime::net::monotonic_us;
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};

use super::data_folder::DataFolder;
use super::faults::{PlannedFaults, ProcessFault};
use super::monitor::{self, Monitor};
use super::output::Output;
use super::probe;
use super::process::Member;
use crate::real::interrupt::Guard;
use crate::real::wire::{self, FromMachine, PATIENT_US, Setup, ToMachine};

/// When the network fails, `sshd` may not notice for hours.
const ORPHANED_AFTER_US: u64 = 20_000_000;
/// For killed processes to go, so that none still writes to the data folder.
const LAST_WAIT: Duration = Duration::from_secs(2);

enum Event {
    Told(ToMachine),
    ControllerGone,
    OutputEnded { member: usize },
}

struct Agent {
    members: BTreeMap<usize, Member>,
    /// From the first member on.
    data: Option<DataFolder>,
    faults: PlannedFaults,
    /// When the load starts, by the machine's clock.
    epoch_us: Option<u64>,
    patience_us: u64,
    monitor: Option<Monitor>,
    events: UnboundedSender<Event>,
    output: Output,
}

pub fn run() -> Result<()> {
    let (events, mut inbox) = unbounded_channel();
    let told = events.clone();
    thread::spawn(move || {
        while let Ok(message) = wire::read_blocking(&mut stdin()) {
            let _ = told.send(Event::Told(message));
        }
        told.send(Event::ControllerGone).is_ok()
    });
    let guard = Guard::new()?;
    let mut agent = Agent {
        members: BTreeMap::new(),
        data: None,
        faults: PlannedFaults::default(),
        epoch_us: None,
        patience_us: ORPHANED_AFTER_US,
        monitor: None,
        events,
        output: Output::start(),
    };
    crate::real::executor::runtime()?.block_on(async {
        let result = guard.unless_signalled(agent.serve(&mut inbox)).await;
        let _ = tokio::time::timeout(LAST_WAIT, agent.end_members(&mut inbox)).await;
        result
    })
}

impl Agent {
    async fn serve(&mut self, inbox: &mut UnboundedReceiver<Event>) -> Result<()> {
        let mut orphaned_us = monotonic_us() + ORPHANED_AFTER_US;
        loop {
            let now_us = monotonic_us();
            while self.next_fault_us().is_some_and(|due_us| due_us <= now_us)
                && let Some((fault, site)) = self.faults.pop()
            {
                self.strike(fault, site);
            }
            self.restart_those_due().await?;
            if let Some(monitor) =
                self.monitor.as_mut().filter(|monitor| monitor.due_us() <= now_us)
            {
                let pids = self.members.values().flat_map(Member::processes);
                let (memory_bytes, usage) = monitor.sample(&pids.collect::<Vec<_>>());
                self.output.send(&FromMachine::Memory(memory_bytes));
                if let Some(usage) = usage {
                    self.output.send(&FromMachine::Usage(usage));
                }
                let unpaused = self.members.values().filter(|member| !member.is_paused());
                if let Some(span_us) = monitor.freeze(unpaused.filter_map(Member::pid)) {
                    self.output.send(&FromMachine::Froze(span_us));
                }
            }
            let due = [self.next_fault_us(), self.monitor.as_ref().map(Monitor::due_us)];
            let wake_us = due.into_iter().flatten().fold(orphaned_us, u64::min);
            let wait = Duration::from_micros(wake_us.saturating_sub(monotonic_us()));
            match tokio::time::timeout(wait, inbox.recv()).await {
                Err(_) if wake_us == orphaned_us => bail!("the controller has gone silent"),
                Err(_) => {}
                Ok(None | Some(Event::ControllerGone)) => return Ok(()),
                Ok(Some(Event::OutputEnded { member })) => self.bury(member).await?,
                Ok(Some(Event::Told(message))) => {
                    self.obey(message).await?;
                    orphaned_us = monotonic_us() + self.patience_us;
                }
            }
        }
    }

    async fn obey(&mut self, message: ToMachine) -> Result<()> {
        match message {
            ToMachine::Ping(ping_us) => {
                self.output.send(&FromMachine::Pong { ping_us, clock_us: monotonic_us() });
            }
            ToMachine::Listen(address, token) => {
                self.output.send(&FromMachine::Listening(probe::listen(address, token)?));
            }
            ToMachine::Probe(addresses, token) => {
                let output = self.output.clone();
                tokio::spawn(async move {
                    output
                        .send(&FromMachine::RoundTrips(probe::round_trips(addresses, token).await));
                });
            }
            ToMachine::Describe => self.output.send(&FromMachine::Described(monitor::describe())),
            ToMachine::Spawn(setup) => self.spawn(setup).await?,
            ToMachine::Order(party, order) => {
                if let Some(member) = self.members.values_mut().find(|member| member.holds(party)) {
                    member.order(party, order).await?;
                }
            }
            ToMachine::Inject(injection) => self.faults.add(injection),
            ToMachine::Start { epoch_us, loopback } => {
                self.epoch_us = Some(epoch_us);
                self.monitor = Some(Monitor::new(epoch_us, loopback));
            }
            ToMachine::BePatient => self.patience_us = PATIENT_US,
            ToMachine::Heal => {
                self.faults = PlannedFaults::default();
                self.monitor = None;
                self.members.values_mut().for_each(Member::heal);
            }
        }
        Ok(())
    }

    /// By the machine's clock.
    fn next_fault_us(&self) -> Option<u64> {
        Some(self.epoch_us?.saturating_add(self.faults.next_us()?))
    }

    async fn spawn(&mut self, setup: Setup) -> Result<()> {
        let data = match &mut self.data {
            Some(data) => data,
            none => none.insert(DataFolder::create(&std::env::temp_dir())?),
        };
        let index = setup.member;
        self.members.insert(index, Member::new(setup, data)?);
        self.start(index).await
    }

    async fn start(&mut self, index: usize) -> Result<()> {
        let Some(member) = self.members.get_mut(&index) else { return Ok(()) };
        let (reports, log) = member.start().await?;
        let (output, events) = (self.output.clone(), self.events.clone());
        tokio::spawn(async move {
            output.relay(index, reports, log).await;
            events.send(Event::OutputEnded { member: index }).is_ok()
        });
        Ok(())
    }

    fn strike(&mut self, fault: ProcessFault, site: Site) {
        for (&index, member) in &mut self.members {
            if member.is_replica_at(site) && member.suffer(fault) {
                self.output.send(&fault_line(index, fault));
            }
        }
    }

    async fn restart_those_due(&mut self) -> Result<()> {
        while let Some((&index, _)) = self.members.iter().find(|(_, it)| it.is_due_to_restart()) {
            self.output.send(&fault_line(index, ProcessFault::Restart));
            self.start(index).await?;
        }
        Ok(())
    }

    async fn bury(&mut self, index: usize) -> Result<()> {
        if let Some(member) = self.members.get_mut(&index)
            && let Some(news) = member.bury().await?
        {
            self.output.send(&news);
        }
        Ok(())
    }

    /// A member's output ends only when any program that it ran has gone too.
    async fn end_members(&mut self, inbox: &mut UnboundedReceiver<Event>) -> Result<()> {
        self.members.retain(|_, member| member.signal(Signal::KILL));
        while self.members.values().any(|member| member.pid().is_some()) {
            if let Some(Event::OutputEnded { member }) = inbox.recv().await
                && let Some(member) = self.members.get_mut(&member)
            {
                member.bury().await?;
            }
        }
        Ok(())
    }
}

fn fault_line(member: usize, fault: ProcessFault) -> FromMachine {
    FromMachine::Log { member, line: format!("fault of the experiment: {fault:?}\n") }
}
