//! What has been heard from the machines in one run.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::Path;

use anyhow::{Result, bail};
use smrbench_runtime::client::Recording;
use smrbench_runtime::net::{Party, Report, Status, Traffic, monotonic_us};
use smrbench_runtime::replica::store::KeyOrder;
use smrbench_runtime::result::disk::DiskStats;
use smrbench_runtime::result::measurement::ReplicaStats;
use smrbench_runtime::result::transport::{ProgramStart, Transport};

use super::layout::Layout;
use super::links::Links;
use super::logs::Logs;
use super::memory::Memory;
use super::resources::Resources;
use crate::Collected;
use crate::check::Pruner;
use crate::controller::{Controller, Down};
use crate::real::wire::FromMachine;

pub struct State<'a> {
    layout: &'a Layout<'a>,
    parties: BTreeMap<Party, PartyState>,
    /// When a party last reported more than its status.
    advanced_us: u64,
    regions: Vec<Recording>,
    pub pruner: Pruner,
    /// A load generator for each piece of the history that it has yet to hear was taken.
    pub unacknowledged: Vec<Party>,
    logs: Logs,
    resources: Resources,
    links: Links,
    disks: Vec<DiskStats>,
    disk_failures: Vec<String>,
    pub memory: Memory,
    pub controller: Controller<'a>,
    /// When the load starts, by this machine's clock.
    pub epoch_us: u64,
    /// By region, how many clients it has.
    clients: Vec<u32>,
}

pub struct PartyState {
    pub party: Party,
    pub member: usize,
    pub ready: bool,
    pub port: Option<u16>,
    pub connected: bool,
    traffic: Traffic,
    /// A load generator's commands in flight, and whether its clients are done.
    pub outstanding: usize,
    pub finished: bool,
    /// When its last status came.
    pub heard_us: u64,
    /// Whether its last report has come.
    pub reported: bool,
    /// Crashed by the experiment and not yet restarted, or excluded by the others.
    pub gone: bool,
    key_orders: Vec<KeyOrder>,
    stats: Option<ReplicaStats>,
    program: Option<ProgramStart>,
}

impl PartyState {
    fn new(party: Party, member: usize) -> Self {
        Self {
            party,
            member,
            ready: false,
            port: None,
            connected: false,
            traffic: Traffic::default(),
            outstanding: 0,
            finished: false,
            heard_us: 0,
            reported: false,
            gone: false,
            key_orders: Vec::new(),
            stats: None,
            program: None,
        }
    }

    pub fn is_replica(&self) -> bool {
        matches!(self.party, Party::Replica(_))
    }
}

impl<'a> State<'a> {
    /// `machines` gives the machine of each agent.
    pub fn new(
        layout: &'a Layout<'a>,
        machines: &[usize],
        memory: Memory,
        log_dir: &Path,
    ) -> Result<Self> {
        let Layout { spec, members, .. } = layout;
        let parties = members.iter().enumerate().flat_map(|(index, member)| {
            member
                .parties(spec)
                .into_iter()
                .map(move |party| (party, PartyState::new(party, index)))
        });
        Ok(Self {
            layout,
            parties: parties.collect(),
            advanced_us: 0,
            regions: vec![Recording::new(spec.clients.length); spec.topology.regions.len()],
            pruner: Pruner::new(spec),
            unacknowledged: Vec::new(),
            logs: Logs::create(log_dir, members.iter().map(|member| member.label(spec)))?,
            resources: Resources::new(layout, machines),
            links: Links::default(),
            disks: Vec::new(),
            disk_failures: Vec::new(),
            memory,
            controller: Controller::new(spec),
            epoch_us: u64::MAX,
            clients: spec.clients.per_region(),
        })
    }

    pub fn parties(&self) -> impl Iterator<Item = &PartyState> {
        self.parties.values()
    }

    pub fn generators(&self) -> impl Iterator<Item = &PartyState> {
        self.parties().take_while(|party| !party.is_replica())
    }

    pub fn advanced_us(&self) -> u64 {
        self.advanced_us
    }

    /// Since the start of the load.
    pub fn now_us(&self) -> u64 {
        monotonic_us().saturating_sub(self.epoch_us)
    }

    pub fn handle(&mut self, agent: usize, message: FromMachine) -> Result<()> {
        match message {
            FromMachine::Report(party, report) => self.handle_report(party, report),
            FromMachine::Log { member, line } => self.logs.write(member, line),
            FromMachine::Froze(span_us) => self.resources.add_freeze(agent, span_us),
            FromMachine::Usage(usage) => self.resources.add_usage(agent, usage),
            FromMachine::Memory(bytes) => self.memory.note_use(agent, bytes),
            FromMachine::Exited { member, crashed: true, .. } => {
                self.mark_gone(member, Down::Crashed)
            }
            FromMachine::Exited { member, status, .. } => {
                if self
                    .parties()
                    .any(|party| party.member == member && !party.gone && !party.reported)
                {
                    bail!(self.blame(member, &format!("died ({status})")));
                }
            }
            _ => bail!("an agent answered out of turn"),
        }
        Ok(())
    }

    fn handle_report(&mut self, party: Party, report: Report) {
        let Some(state) = self.parties.get_mut(&party) else { return };
        if !matches!(report, Report::Status(..)) {
            self.advanced_us = monotonic_us();
        }
        match report {
            Report::Ready { port } => {
                (state.ready, state.port, state.traffic) = (true, port, Traffic::default());
                if let (Party::Replica(id), true) = (party, std::mem::take(&mut state.gone)) {
                    self.controller.handle_up(id);
                }
            }
            Report::Program(start) => state.program = Some(start),
            Report::Connected => state.connected = true,
            Report::Status(traffic, status) => {
                self.resources.add_traffic(state.member, &state.traffic, &traffic);
                (state.traffic, state.heard_us) = (traffic, monotonic_us());
                let region = party.region();
                match (party, status) {
                    (Party::Replica(id), Status::Replica(status)) => {
                        self.controller.handle_replica(id, status);
                    }
                    (Party::Clients(_), Status::Clients(status)) => {
                        (state.outstanding, state.finished) = (status.outstanding, status.finished);
                        let clients = self.clients[region] as usize;
                        self.memory.note_load(status.at_us, region, clients, status.outstanding);
                        self.controller.handle_clients(region, &status);
                    }
                    _ => {}
                }
            }
            Report::Excluded => {
                let member = state.member;
                self.mark_gone(member, Down::Excluded);
            }
            Report::DiskFailed(cause) => {
                let member = state.member;
                let title = self.layout.members[member].title(self.layout.spec);
                self.disk_failures.push(format!("{title} stopped, since {cause}"));
                self.mark_gone(member, Down::DiskFailed);
            }
            Report::Disk(stats) => self.disks.push(*stats),
            Report::History(piece) => {
                self.pruner.add(party.region(), piece);
                self.unacknowledged.push(party);
            }
            Report::KeyOrders(piece) => state.key_orders.extend(piece),
            Report::Link(samples) => self.links.add(party, samples),
            Report::Region(stats, requests) => {
                state.reported = true;
                self.regions[self.layout.members[state.member].region] = *stats;
                self.controller.handle_requests(&requests);
            }
            Report::Replica(stats) => (state.reported, state.stats) = (true, Some(*stats)),
        }
    }

    fn mark_gone(&mut self, member: usize, how: Down) {
        let now_us = self.now_us();
        for state in self.parties.values_mut().filter(|party| party.member == member) {
            state.gone = true;
            if let Party::Replica(id) = state.party {
                self.controller.handle_down(now_us, id, how);
            }
        }
    }

    /// Says that `member` did `what`, with the end of its log and where the rest is.
    pub fn blame(&self, member: usize, what: &str) -> String {
        let Layout { spec, cluster, members, machine_of, .. } = self.layout;
        let (title, machine) = (members[member].title(spec), &cluster.machines[machine_of[member]]);
        format!("{title}, on {}, {what}\n{}", machine.name, self.logs.excerpt(member))
    }

    pub fn where_logs_are(&self) -> String {
        format!("the logs are in {}", self.logs.folder().display())
    }

    pub fn into_collected(mut self, clock_error_us: u64) -> Collected {
        let where_logs_are = self.where_logs_are();
        let mut ending = self.controller.finish();
        ending.stalled = ending.stalled.map(|cause| format!("{cause}; {where_logs_are}"));
        let window_us = ending.window_finder.window_us();
        let seconds = whole_seconds(&window_us);
        let member_of = |party| self.parties.get(&party).map(|state| state.member);
        let (links, slow_link) = self.links.conclude(self.layout, member_of, seconds.clone());
        let (machines, held) = self.memory.conclude(window_us.end, self.layout.settings_table());
        let (resources, busy) = self.resources.conclude(&seconds);
        self.disks.sort_by_key(|disk| disk.id);
        let in_memory = self.disks.iter().any(|disk| disk.is_in_memory).then(|| {
            "a log lay on tmpfs, where a sync costs nothing; set TMPDIR to a folder on a disk"
                .into()
        });
        let mut marks = self.disk_failures;
        marks.extend(
            [held, busy, slow_link, self.layout.too_slow(), in_memory].into_iter().flatten(),
        );

        let (mut replicas, mut key_orders, mut programs) = (Vec::new(), Vec::new(), Vec::new());
        for party in self.parties.into_values() {
            programs.extend(party.program);
            if let Some(stats) = party.stats {
                key_orders.extend(self.layout.spec.check.then_some((stats.id, party.key_orders)));
                replicas.push(stats);
            }
        }
        let (forgotten, history) = self.pruner.finish();
        Collected {
            regions: self.regions,
            ending,
            forgotten,
            history,
            replicas,
            key_orders,
            clock_error_us,
            resources,
            bottleneck: (!marks.is_empty()).then(|| marks.join("; ")),
            transport: Transport { links, machines, programs },
            disks: self.disks,
        }
    }
}

/// The seconds that lie mostly within `window_us`, and at least one.
fn whole_seconds(window_us: &Range<u64>) -> Range<usize> {
    let [first, end] = [window_us.start, window_us.end]
        .map(|us| (us.saturating_add(500_000) / 1_000_000) as usize);
    first.min(end.saturating_sub(1))..end.max(1)
}
