//! Carries packets through delays and, where they are modelled, link and CPU queues.

use std::ops::Range;

use serde::Serialize;
use serde::de::DeserializeOwned;
use smrbench_runtime::spec::delay::PathDelay;
use smrbench_runtime::spec::{FaultKind, RunSpec, Slowdowns};
use smrbench_runtime::{ProcessId, Site, SiteSet};

use super::fifos::Fifos;
use super::packet::{Contents, Kind, Packet};
use super::queue::Queue;
use crate::explain::Log;

pub const NS_A_US: u64 = 1_000;

/// A replica with its workers, or a region's load generator.
pub struct Machine {
    region: usize,
    pub outbound: Queue,
    pub inbound: Queue,
}

/// The way from a region to another, whose delay varies, with a FIFO of its own.
struct VaryingPath {
    delay: PathDelay,
    fifo: usize,
}

/// FIFOs, in order: one for each distinct delay, shortest first; one for each varying path; with a
/// bandwidth, one from each machine to each region, then one for each machine's inbound link; one
/// for each process's CPU.
pub struct Network<M> {
    fifos: Fifos<Packet>,
    pub contents: Contents<M>,
    /// Only in a replay.
    pub log: Option<Box<Log>>,
    /// Whether any model needs the size of packets.
    pub weighs: bool,
    /// Whether a packet's regions alone decide when it arrives.
    has_plain_routes: bool,
    regions: usize,
    sites: usize,
    /// By pair of regions, the delay and its FIFO.
    routes: Vec<(u64, usize)>,
    /// By pair of regions: for clients, then between replicas. Empty if no delay varies.
    varying: Vec<[VaryingPath; 2]>,
    /// By FIFO of a link, when its latest packet arrives.
    link_arrivals_ns: Vec<u64>,
    /// By partition, the machine that holds it at site 0.
    first_machine: Vec<usize>,
    pub machines: Vec<Machine>,
    pub ns_a_byte: Option<f64>,
    /// By process. Empty without a CPU model or a slow processor.
    cpus: Vec<Queue>,
    /// By site, what faults add to the handling of each input.
    slow_cpus: Vec<Slowdowns>,
    /// By process with a CPU, the inputs that its turn has yet to take.
    left_in_turn: Vec<usize>,
    /// For a message, a byte and a unit of work, with the slowdown of workers that share cores.
    cpu_costs_ns: [f64; 5],
    idle_share: f64,
    first_link_fifo: usize,
    first_inbound_fifo: usize,
    first_cpu_fifo: usize,
}

impl<M: Clone + Serialize + DeserializeOwned> Network<M> {
    pub fn new(spec: &RunSpec, may_be_slowed: bool) -> Self {
        let topology = &spec.topology;
        let (regions, sites) = (topology.regions.len(), topology.sites);
        // Without some delay between sites, a closed loop would never let time pass.
        let delay_ns = |pair: usize| {
            let (from, to) = (pair / regions, pair % regions);
            topology.one_way_us[from][to].max(u64::from(from != to)) * NS_A_US
        };
        let mut delays: Vec<u64> = (0..regions * regions).map(delay_ns).chain([0]).collect();
        delays.sort_unstable();
        delays.dedup();
        let route =
            |pair| (delay_ns(pair), delays.partition_point(|&delay| delay < delay_ns(pair)));

        let machine =
            |region| Machine { region, outbound: Queue::default(), inbound: Queue::default() };
        let replicas = (0..topology.shards).flat_map(|_| 0..sites);
        let machines: Vec<Machine> = (0..regions).chain(replicas).map(machine).collect();
        let first_machine = |partition| regions + topology.shard_of(partition as u8) * sites;
        let has_cpus = spec.cpu.is_some()
            || spec.faults.iter().any(|fault| matches!(fault.kind, FaultKind::SlowCpu { .. }));
        let cpus = vec![Queue::default(); if has_cpus { sites * topology.partitions() } else { 0 }];
        let cpu_costs_ns = spec.cpu.as_ref().map_or([0.0; 5], |cpu| {
            let slowdown = (topology.workers as f64 / cpu.cores.max(1) as f64).max(1.0);
            [cpu.message_ns, cpu.byte_ns, cpu.request_ns(), cpu.key_ns, cpu.work_ns]
                .map(|cost| cost * slowdown)
        });

        let links = topology.bandwidth_mbit.map_or(0, |_| machines.len());
        let path = |pair: usize, of_replicas: bool| VaryingPath {
            delay: PathDelay::new(spec, (pair / regions, pair % regions), delay_ns(pair) / NS_A_US),
            fifo: delays.len() + 2 * pair + usize::from(of_replicas),
        };
        let mut varying: Vec<_> =
            (0..regions * regions).map(|pair| [path(pair, false), path(pair, true)]).collect();
        if !may_be_slowed && varying.iter().flatten().all(|path| path.delay.is_fixed()) {
            varying.clear();
        }
        let first_link_fifo = delays.len() + 2 * varying.len();
        let first_inbound_fifo = first_link_fifo + links * regions;
        let first_cpu_fifo = first_inbound_fifo + links;
        Self {
            fifos: Fifos::new(first_cpu_fifo + cpus.len()),
            contents: Contents::new(),
            log: None,
            weighs: topology.bandwidth_mbit.is_some() || has_cpus,
            has_plain_routes: varying.is_empty() && links == 0 && topology.workers == 1,
            regions,
            sites,
            routes: (0..regions * regions).map(route).collect(),
            varying,
            link_arrivals_ns: vec![0; links * regions],
            first_machine: (0..topology.partitions()).map(first_machine).collect(),
            machines,
            ns_a_byte: topology.bandwidth_mbit.map(|mbit| 8_000.0 / mbit),
            left_in_turn: vec![0; cpus.len()],
            cpus,
            slow_cpus: vec![Slowdowns::default(); sites],
            cpu_costs_ns,
            idle_share: spec.cpu.as_ref().map_or(0.0, |cpu| cpu.idle_share),
            first_link_fifo,
            first_inbound_fifo,
            first_cpu_fifo,
        }
    }

    /// Slows what the replicas at `from` send to those at `to`.
    pub fn slow(&mut self, (from, to): (SiteSet, SiteSet), during_us: Range<u64>, by_us: u64) {
        for (from, to) in from.iter().flat_map(|from| to.iter().map(move |to| (from, to))) {
            let [_, path] = &mut self.varying[usize::from(from) * self.regions + usize::from(to)];
            path.delay.slow(during_us.clone(), by_us);
        }
    }

    pub fn slow_cpu(&mut self, site: Site, during_us: Range<u64>, by_us: u64) {
        self.slow_cpus[usize::from(site)].add(during_us, by_us);
    }

    pub fn heal(&mut self, now_us: u64) {
        self.slow_cpus.iter_mut().for_each(|slowdowns| slowdowns.heal(now_us));
        self.varying.iter_mut().for_each(|[_, path]| path.delay.heal(now_us));
    }

    /// See [`Fifos::horizon_ns`].
    pub fn horizon_us(&self) -> u64 {
        self.fifos.horizon_ns() / NS_A_US
    }

    /// A region's load generator is the machine with the region's number.
    #[inline]
    pub fn machine_of(&self, address: ProcessId, is_clients: bool) -> usize {
        let first = if is_clients { 0 } else { self.first_machine[usize::from(address.shard)] };
        first + usize::from(address.site)
    }

    /// Returns the bytes that it puts on links.
    #[inline(always)]
    pub fn send(&mut self, now_ns: u64, packet: Packet) -> u64 {
        if !self.has_plain_routes || self.log.is_some() {
            return self.send_by_models(now_ns, packet);
        }
        let (from, to) = (packet.sender().site, packet.receiver().site);
        let (delay_ns, fifo) = self.routes[usize::from(from) * self.regions + usize::from(to)];
        self.fifos.push(fifo, now_ns + delay_ns, packet);
        packet.bytes()
    }

    #[inline(never)]
    pub fn send_by_models(&mut self, now_ns: u64, mut packet: Packet) -> u64 {
        let from = self.machine_of(packet.sender(), packet.is_from_clients());
        let to = self.machine_of(packet.receiver(), packet.is_for_clients());
        let (fifo, time_ns, bytes) = self.route(now_ns, from, to, packet.bytes());
        packet = packet.with_bytes(bytes);
        if self.log.is_some() {
            packet = packet.with_event(self.log_packet(packet, from, [now_ns, time_ns]));
        }
        self.fifos.push(fifo, time_ns, packet);
        bytes
    }

    #[cold]
    fn log_packet(&mut self, packet: Packet, from: usize, [now_ns, arrival_ns]: [u64; 2]) -> u32 {
        let is_queued = self.ns_a_byte.is_some() && packet.bytes() > 0;
        let left_ns = if is_queued { self.machines[from].outbound.free_ns() } else { now_ns };
        let times_us = [now_ns, left_ns.max(now_ns), arrival_ns].map(|ns| ns / NS_A_US);
        self.log.as_mut().map_or(0, |log| self.contents.log(log, packet, times_us))
    }

    /// A packet's first FIFO, when it leaves that, and the bytes that it puts on links.
    #[inline(always)]
    fn route(&mut self, now_ns: u64, from: usize, to: usize, bytes: u64) -> (usize, u64, u64) {
        if from == to {
            return (0, now_ns, 0);
        }
        let region = self.machines[to].region;
        let source = &mut self.machines[from];
        let pair = source.region * self.regions + region;
        let of_replicas = from.min(to) >= self.regions;
        let varying = self.varying.get_mut(pair).map(|paths| &mut paths[usize::from(of_replicas)]);
        let Some(ns_a_byte) = self.ns_a_byte.filter(|_| bytes > 0) else {
            let (delay_ns, fifo) = self.routes[pair];
            return match varying.filter(|path| !path.delay.is_fixed()) {
                None => (fifo, now_ns + delay_ns, bytes),
                Some(path) => {
                    (path.fifo, path.delay.arrival_us(now_ns.div_ceil(NS_A_US)) * NS_A_US, bytes)
                }
            };
        };
        let sent_ns = source.outbound.serve(now_ns, bytes as f64 * ns_a_byte);
        let delay_ns = varying
            .map_or(self.routes[pair].0, |path| path.delay.at_us(sent_ns / NS_A_US) * NS_A_US);
        let link = from * self.regions + region;
        self.link_arrivals_ns[link] = self.link_arrivals_ns[link].max(sent_ns + delay_ns);
        (self.first_link_fifo + link, self.link_arrivals_ns[link], bytes)
    }

    /// The next packet to reach its receiver by `limit_ns`, with its time.
    #[inline(always)]
    pub fn poll(&mut self, limit_ns: u64) -> Option<(u64, Packet)> {
        loop {
            let fetch = |upcoming: Packet| self.contents.messages.prefetch(upcoming.ticket());
            let (now_ns, fifo, packet) = self.fifos.pop(limit_ns, fetch)?;
            // Queued behind the load, heartbeats would turn overload into suspicion.
            if !self.weighs || fifo >= self.first_cpu_fifo || packet.kind() == Kind::Heartbeat {
                return Some((now_ns, packet));
            }
            match self.next_queue(now_ns, fifo, packet) {
                Some((next_fifo, done_ns)) => self.fifos.push(next_fifo, done_ns, packet),
                None => return Some((now_ns, packet)),
            }
        }
    }

    /// The link or CPU queue that a packet joins after `fifo`, and when it is through that.
    #[inline(always)]
    fn next_queue(&mut self, now_ns: u64, fifo: usize, packet: Packet) -> Option<(usize, u64)> {
        let on_link = (self.first_link_fifo..self.first_inbound_fifo).contains(&fifo);
        let bytes = packet.bytes() as f64;
        if let Some(ns_a_byte) = self.ns_a_byte.filter(|_| on_link) {
            let machine = self.machine_of(packet.receiver(), packet.is_for_clients());
            let done_ns = self.machines[machine].inbound.serve(now_ns, bytes * ns_a_byte);
            self.log.iter_mut().for_each(|log| log.receive(done_ns / NS_A_US, packet.event()));
            return Some((self.first_inbound_fifo + machine, done_ns));
        }
        let ([message_ns, byte_ns, ..], index) =
            (self.cpu_costs_ns, packet.receiver().index(self.sites));
        let cpu = self.cpus.get_mut(index).filter(|_| !packet.is_for_clients())?;
        // By when its turn comes, so that a backlog drains at full speed once the fault has ended.
        let slowdowns = &self.slow_cpus[usize::from(packet.receiver().site)];
        let slowed_ns = slowdowns.at_us(cpu.free_ns().max(now_ns) / NS_A_US) * NS_A_US;
        let cost_ns = message_ns + bytes * byte_ns + slowed_ns as f64;
        Some((self.first_cpu_fifo + index, cpu.serve(now_ns, cost_ns)))
    }

    /// Call after each input. A turn takes those that were waiting for the CPU when it began.
    #[inline]
    pub fn ends_turn(&mut self, process: usize) -> bool {
        let Some(left) = self.left_in_turn.get_mut(process) else { return true };
        *left = left.wrapping_sub(1).min(self.fifos.waiting(self.first_cpu_fifo + process));
        *left == 0
    }

    /// The CPU time that a process has used. What it spends between inputs delays none of them.
    pub fn cpu_ns(&self, now_ns: u64, process: usize) -> f64 {
        self.cpus.get(process).map_or(0.0, |cpu| {
            let busy_ns = cpu.busy_ns(now_ns);
            busy_ns + self.idle_share * (now_ns as f64 - busy_ns)
        })
    }

    /// Charges what handling an input turned out to cost, from the `counts` of its requests, keys
    /// and units of work. It delays the inputs that follow.
    pub fn charge(&mut self, now_ns: u64, process: usize, bytes_out: u64, counts: [u64; 3]) {
        let [_, byte_ns, request_ns, key_ns, work_ns] = self.cpu_costs_ns;
        if let Some(cpu) = self.cpus.get_mut(process) {
            let [requests, keys, work] = counts.map(|count| count as f64);
            let handling_ns = requests * request_ns + keys * key_ns + work * work_ns;
            cpu.serve(now_ns, bytes_out as f64 * byte_ns + handling_ns);
        }
    }
}
