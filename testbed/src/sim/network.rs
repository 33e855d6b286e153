//! One region's part of the network: the delays from it and, where they are modelled, the queues of
//! its links and processors.

use std::ops::Range;

use smrbench_runtime::spec::delay::PathDelay;
use smrbench_runtime::spec::{FaultKind, RunSpec, Slowdowns};
use smrbench_runtime::{Shard, SiteSet};

use super::fifos;
use super::packet::{Kind, Packet};
use super::queue::Queue;

pub const NS_A_US: u64 = 1_000;

/// The FIFOs of each region's inbox, in order: one for what takes no time; one from each region,
/// the nearest first; two more from each where delays vary; with a bandwidth, one from each machine,
/// then one for each inbound link here; and one for each processor here.
#[derive(Clone, Copy)]
pub struct Layout {
    first_varying: usize,
    first_link: usize,
    first_inbound: usize,
    pub first_cpu: usize,
    pub fifos: usize,
    /// Nothing takes less from one region to another.
    pub lookahead_ns: u64,
}

impl Layout {
    pub fn new(spec: &RunSpec, may_be_slowed: bool) -> Self {
        let (topology, regions) = (&spec.topology, spec.topology.regions.len());
        let pairs = (0..regions).flat_map(|from| (0..regions).map(move |to| (from, to)));
        let varies = may_be_slowed || pairs.clone().any(|pair| !path_delay(spec, pair).is_fixed());
        let apart = pairs.filter(|(from, to)| from != to);
        let least_us = apart.map(|pair| path_delay(spec, pair).least_us()).min();
        let links = topology.bandwidth_mbit.map_or(0, |_| 1 + topology.shards);
        let has_cpus = spec.cpu.is_some()
            || spec.faults.iter().any(|fault| matches!(fault.kind, FaultKind::SlowCpu { .. }));

        let first_varying = 1 + regions;
        let first_link = first_varying + if varies { 2 * regions } else { 0 };
        let first_inbound = first_link + links * regions;
        let first_cpu = first_inbound + links;
        Self {
            first_varying,
            first_link,
            first_inbound,
            first_cpu,
            fifos: first_cpu + if has_cpus { topology.partitions() } else { 0 },
            lookahead_ns: least_us.unwrap_or(spec.timeouts.tick_us).max(1) * NS_A_US,
        }
    }

    /// See [`fifos::horizon_ns`].
    pub fn horizon_us(&self) -> u64 {
        fifos::horizon_ns(self.fifos) / NS_A_US
    }
}

/// Without some delay between sites, a closed loop would never let time pass.
fn delay_us(spec: &RunSpec, (from, to): (usize, usize)) -> u64 {
    spec.topology.one_way_us[from][to].max(u64::from(from != to))
}

fn path_delay(spec: &RunSpec, pair: (usize, usize)) -> PathDelay {
    PathDelay::new(spec, pair, delay_us(spec, pair))
}

/// A replica with its workers, or the region's load generator.
#[derive(Clone, Default)]
pub struct Machine {
    pub outbound: Queue,
    pub inbound: Queue,
}

/// The first FIFO of a packet, and its times.
pub struct Route {
    pub fifo: usize,
    pub left_ns: u64,
    pub arrival_ns: u64,
    /// None are on links within a machine.
    pub bytes: u64,
}

pub struct Network {
    pub layout: Layout,
    region: usize,
    /// Whether any model needs the size of packets.
    pub weighs: bool,
    /// Whether a packet's regions alone decide when it arrives.
    pub has_plain_routes: bool,
    /// By region, the delay to it and the FIFO there.
    pub plain_routes: Vec<(u64, usize)>,
    /// By region: for clients, then between replicas. Empty if no delay varies.
    varying: Vec<[PathDelay; 2]>,
    /// By machine here and region, when the latest packet arrives.
    link_arrivals_ns: Vec<u64>,
    /// By partition.
    machine_of: Vec<usize>,
    /// The load generator, then one for each shard.
    pub machines: Vec<Machine>,
    pub ns_a_byte: Option<f64>,
    /// By partition. Empty without a CPU model or a slow processor.
    cpus: Vec<Queue>,
    /// What faults add to the handling of each input.
    pub slow_cpus: Slowdowns,
    /// By processor, the inputs that its turn has yet to take.
    left_in_turn: Vec<usize>,
    /// Those of the model, with the slowdown of workers that share cores.
    cpu_costs_ns: [f64; 7],
    /// What replicas have sent since the last [`Self::charge`].
    uncharged_sends: u32,
    idle_share: f64,
}

impl Network {
    pub fn new(spec: &RunSpec, layout: Layout, region: usize) -> Self {
        let (topology, regions) = (&spec.topology, spec.topology.regions.len());
        let plain_route = |to: usize| {
            let rank = |from| (delay_us(spec, (from, to)), from);
            let nearer = (0..regions).filter(|&from| rank(from) < rank(region)).count();
            let delay_ns = delay_us(spec, (region, to)) * NS_A_US;
            (delay_ns, if delay_ns == 0 { 0 } else { 1 + nearer })
        };
        let varied = (layout.first_link - layout.first_varying) / 2;
        let paths = |to| [(); 2].map(|()| path_delay(spec, (region, to)));
        let cpus = layout.fifos - layout.first_cpu;
        let cpu_costs_ns = spec.cpu.as_ref().map_or([0.0; 7], |cpu| {
            let slowdown = (topology.workers as f64 / cpu.cores.max(1) as f64).max(1.0);
            cpu.costs_ns().map(|cost| cost * slowdown)
        });
        let machine_of = |partition| 1 + topology.shard_of(partition as Shard);
        Self {
            layout,
            region,
            weighs: layout.fifos > layout.first_link,
            has_plain_routes: layout.first_cpu == layout.first_varying && topology.workers == 1,
            plain_routes: (0..regions).map(plain_route).collect(),
            varying: (0..varied).map(paths).collect(),
            link_arrivals_ns: vec![0; layout.first_inbound - layout.first_link],
            machine_of: (0..topology.partitions()).map(machine_of).collect(),
            machines: vec![Machine::default(); 1 + topology.shards],
            ns_a_byte: topology.bandwidth_mbit.map(|mbit| 8_000.0 / mbit),
            cpus: vec![Queue::default(); cpus],
            slow_cpus: Slowdowns::default(),
            left_in_turn: vec![0; cpus],
            cpu_costs_ns,
            uncharged_sends: 0,
            idle_share: spec.cpu.as_ref().map_or(0.0, |cpu| cpu.idle_share),
        }
    }

    /// Slows what the replicas here send to those at `to`.
    pub fn slow(&mut self, to: SiteSet, during_us: &Range<u64>, by_us: u64) {
        to.iter().for_each(|to| self.varying[usize::from(to)][1].slow(during_us.clone(), by_us));
    }

    pub fn heal(&mut self, now_us: u64) {
        self.slow_cpus.heal(now_us);
        self.varying.iter_mut().for_each(|[_, path]| path.heal(now_us));
    }

    #[inline(always)]
    fn machine(&self, partition: Shard, is_clients: bool) -> usize {
        if is_clients { 0 } else { self.machine_of[usize::from(partition)] }
    }

    #[inline(always)]
    pub fn route(&mut self, now_ns: u64, packet: Packet) -> Route {
        let source = self.machine(packet.sender().shard, packet.is_from_clients());
        let target = self.machine(packet.receiver().shard, packet.is_for_clients());
        let (region, bytes) = (usize::from(packet.receiver().site), packet.bytes());
        let is_charged = source > 0 && packet.kind() != Kind::Heartbeat;
        self.uncharged_sends = self.uncharged_sends.wrapping_add(is_charged.into());
        if (region, target) == (self.region, source) {
            return Route { fifo: 0, left_ns: now_ns, arrival_ns: now_ns, bytes: 0 };
        }
        let of_replicas = usize::from(source.min(target) > 0);
        let varying = self.varying.get_mut(region).map(|paths| &mut paths[of_replicas]);
        let (delay_ns, fifo) = self.plain_routes[region];
        // Jitter may leave nothing of a short delay.
        let soonest_ns = now_ns + delay_ns.min(NS_A_US);
        let Some(ns_a_byte) = self.ns_a_byte.filter(|_| bytes > 0) else {
            let (fifo, arrival_ns) = match varying.filter(|path| !path.is_fixed()) {
                None => (fifo, now_ns + delay_ns),
                Some(path) => (
                    self.layout.first_varying + 2 * self.region + of_replicas,
                    soonest_ns.max(path.arrival_us(now_ns.div_ceil(NS_A_US)) * NS_A_US),
                ),
            };
            return Route { fifo, left_ns: now_ns, arrival_ns, bytes };
        };
        let left_ns = self.machines[source].outbound.serve(now_ns, bytes as f64 * ns_a_byte);
        let delay_ns = varying.map_or(delay_ns, |path| path.at_us(left_ns / NS_A_US) * NS_A_US);
        let first_of_machine = source * self.plain_routes.len();
        let arrival_ns = &mut self.link_arrivals_ns[first_of_machine + region];
        *arrival_ns = soonest_ns.max(left_ns + delay_ns).max(*arrival_ns);
        let fifo = self.layout.first_link + first_of_machine + self.region;
        Route { fifo, left_ns, arrival_ns: *arrival_ns, bytes }
    }

    /// The link or CPU queue that a packet joins after `fifo`, and when it is through that.
    #[inline(always)]
    pub fn next_queue(&mut self, now_ns: u64, fifo: usize, packet: Packet) -> Option<(usize, u64)> {
        let Layout { first_link, first_inbound, first_cpu, .. } = self.layout;
        // Queued behind the load, heartbeats would turn overload into suspicion.
        if fifo >= first_cpu || packet.kind() == Kind::Heartbeat {
            return None;
        }
        let (bytes, is_for_clients) = (packet.bytes() as f64, packet.is_for_clients());
        if let Some(ns) = self.ns_a_byte.filter(|_| (first_link..first_inbound).contains(&fifo)) {
            let machine = self.machine(packet.receiver().shard, is_for_clients);
            let done_ns = self.machines[machine].inbound.serve(now_ns, bytes * ns);
            return Some((first_inbound + machine, done_ns));
        }
        let ([message_ns, byte_ns, ..], index) =
            (self.cpu_costs_ns, usize::from(packet.receiver().shard));
        let cpu = self.cpus.get_mut(index).filter(|_| !is_for_clients)?;
        // By when its turn comes, so that a backlog drains at full speed once the fault has ended.
        let slowed_ns = self.slow_cpus.at_us(cpu.free_ns().max(now_ns) / NS_A_US) * NS_A_US;
        let cost_ns = message_ns + bytes * byte_ns + slowed_ns as f64;
        Some((first_cpu + index, cpu.serve(now_ns, cost_ns)))
    }

    /// Call after each input. A turn takes those that were waiting for the CPU when it began.
    #[inline]
    pub fn ends_turn(&mut self, partition: usize, waiting_in: impl Fn(usize) -> usize) -> bool {
        let Some(left) = self.left_in_turn.get_mut(partition) else { return true };
        *left = left.wrapping_sub(1).min(waiting_in(self.layout.first_cpu + partition));
        *left == 0
    }

    /// The CPU time that a process has used. What it spends between inputs delays none of them.
    pub fn cpu_ns(&self, now_ns: u64, partition: usize) -> f64 {
        self.cpus.get(partition).map_or(0.0, |cpu| {
            let busy_ns = cpu.busy_ns(now_ns);
            busy_ns + self.idle_share * (now_ns as f64 - busy_ns)
        })
    }

    /// Charges what handling an input turned out to cost, from the `counts` of its requests, keys
    /// and units of work. It delays the inputs that follow.
    #[inline]
    pub fn charge(&mut self, now_ns: u64, partition: usize, bytes_out: u64, counts: [u64; 3]) {
        let [_, _, send_ns, byte_ns, request_ns, key_ns, work_ns] = self.cpu_costs_ns;
        let sends = f64::from(std::mem::take(&mut self.uncharged_sends));
        if let Some(cpu) = self.cpus.get_mut(partition) {
            let [requests, keys, work] = counts.map(|count| count as i64 as f64);
            let handling_ns = requests * request_ns + keys * key_ns + work * work_ns;
            cpu.serve(now_ns, sends * send_ns + bytes_out as i64 as f64 * byte_ns + handling_ns);
        }
    }
}
