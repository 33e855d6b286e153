//! The discrete-event simulator. One spec gives one outcome, bit for bit.

mod disks;
mod driver;
mod faults;
mod fifos;
mod network;
mod packet;
mod queue;
mod replay;
mod slab;
mod usage;

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use serde::Serialize;
use smrbench_runtime::client::{Clients, Support};
use smrbench_runtime::replica::Replica;
use smrbench_runtime::replica::store::Values;
use smrbench_runtime::spec::{Injection, RunSpec};
use smrbench_runtime::support::codec;
use smrbench_runtime::voting::Answer;
use smrbench_runtime::{ProcessId, Protocol};

use crate::check::Pruner;
use crate::controller::Controller;
use crate::explain::Visitor;
use crate::{Outcome, Progress};
use disks::Disks;
use driver::Timer;
use faults::{Delivery, Outages};
use network::{NS_A_US, Network};
use packet::{Kind, Packet};
use usage::{Traffic, Usage};

/// Runs `spec` on the calling thread.
pub fn run<P: Protocol>(spec: &RunSpec, progress: &Progress) -> Outcome {
    run_with::<P>(spec, progress, None)
}

/// With a visitor it is a replay, which logs what caused what.
pub(crate) fn run_with<P: Protocol>(
    spec: &RunSpec,
    progress: &Progress,
    visit: Option<Visitor>,
) -> Outcome {
    let mut simulation = Simulation::<P>::new(spec, progress);
    if let Some(visit) = visit {
        simulation.begin_replay(visit);
    }
    simulation.start();
    while !simulation.has_ended {
        simulation.advance();
    }
    simulation.collect().conclude(spec)
}

struct Simulation<'a, P: Protocol> {
    spec: &'a RunSpec,
    progress: &'a Progress,
    now_ns: u64,
    controller: Controller<'a>,
    has_ended: bool,
    /// Whether an input that yields no output still concerns a model, a disk or the replay.
    flushes_always: bool,
    replicas: Vec<Replica<P>>,
    disks: Option<Disks>,
    clients: Vec<Clients>,
    /// By region, the earliest timer that is set for its clients.
    client_timers_us: Vec<u64>,
    network: Network<P::Message>,
    /// Never empty: a tick is always set.
    timers: BinaryHeap<Reverse<(u64, Timer)>>,
    pruner: Pruner,
    /// All but the delays and slow processors, which the network keeps.
    injections: Vec<Injection>,
    /// Those in force.
    outages: Outages,
    /// By site, when clients leave it or have left it, or a time that never comes.
    lost_us: Vec<u64>,
    /// Packets that a pause or a partition keeps back, in order.
    held: Vec<Packet>,
    traffic: Vec<Traffic>,
    /// By process, the work that its CPU has been charged for.
    charged_work: Vec<[u64; 3]>,
    usage: Usage,
    /// Only in a replay.
    visit: Option<Visitor<'a>>,
}

/// The size of `value` on a link, or 0 if nothing models it.
#[inline]
fn weigh<M>(network: &Network<M>, value: &impl Serialize) -> u64 {
    if network.weighs { codec::frame_size(value).unwrap_or(0) as u64 } else { 0 }
}

/// The requests, keys and units of work that the CPU model charges for.
#[inline]
fn work_of<P: Protocol>(replica: &Replica<P>) -> [u64; 3] {
    let counts = replica.counts();
    [counts.executed + counts.local_reads, counts.keys, counts.work]
}

impl<'a, P: Protocol> Simulation<'a, P> {
    fn new(spec: &'a RunSpec, progress: &'a Progress) -> Self {
        let mut controller = Controller::new(spec);
        let on_disks = spec.disk.and_then(|disk| {
            let fail = |error| controller.handle_failure(format!("no replica can start: {error}"));
            Disks::new::<P>(spec, disk).map_err(fail).ok()
        });
        let (disks, replicas) = on_disks.unzip();
        let replica = |id| Replica::new(spec.config(id), spec.timeouts, Values::Dropped);
        let replicas = replicas.unwrap_or_else(|| spec.topology.processes().map(replica).collect());
        let regions = spec.topology.regions.len();
        let (support, network) =
            (Support::of::<P>(spec), Network::new(spec, controller.may_delay_links()));
        Self {
            spec,
            progress,
            now_ns: 0,
            has_ended: false,
            clients: (0..regions).map(|region| Clients::new(spec, region, support)).collect(),
            client_timers_us: vec![u64::MAX; regions],
            flushes_always: network.weighs || disks.is_some(),
            network,
            controller,
            timers: BinaryHeap::new(),
            pruner: Pruner::new(spec),
            outages: Outages::default(),
            injections: Vec::new(),
            lost_us: vec![u64::MAX; spec.topology.sites],
            held: Vec::new(),
            traffic: vec![Traffic::default(); replicas.len()],
            charged_work: vec![[0; 3]; replicas.len()],
            usage: Usage::new(spec),
            replicas,
            disks,
            visit: None,
        }
    }

    #[inline]
    fn now_us(&self) -> u64 {
        self.now_ns / NS_A_US
    }

    /// Takes the packets up to the next timer, and then that. At one instant, packets come first.
    fn advance(&mut self) {
        while let Some(&Reverse((due_us, timer))) = self.timers.peek() {
            let Some((now_ns, packet)) = self.network.poll(due_us * NS_A_US) else {
                self.timers.pop();
                self.now_ns = self.now_ns.max(due_us * NS_A_US);
                return self.fire(timer);
            };
            self.now_ns = now_ns;
            self.deliver(packet);
        }
    }

    /// Holds or drops `packet` if a fault is in its way, and tells whether it gets through.
    #[inline(never)]
    fn admit(&mut self, packet: Packet) -> bool {
        let delivery = self.outages.delivery(packet);
        if self.network.log.is_some() && packet.kind() != Kind::Heartbeat {
            self.log_delivery(packet.event(), delivery);
        }
        match delivery {
            Delivery::Delivered => {}
            Delivery::Held => self.held.push(packet),
            Delivery::Lost => self.network.contents.discard(packet),
        }
        delivery == Delivery::Delivered
    }

    #[inline(always)]
    fn deliver(&mut self, packet: Packet) {
        if (self.outages.any() || self.network.log.is_some()) && !self.admit(packet) {
            return;
        }
        let (from, to, ticket) = (packet.sender(), packet.receiver(), packet.ticket());
        let (now_us, index) = (self.now_us(), to.index(self.spec.topology.sites));
        let contents = &mut self.network.contents;
        match packet.kind() {
            Kind::Message => {
                self.replicas[index].handle_made(now_us, from, || contents.messages.take(ticket))
            }
            Kind::Letter => self.deliver_letter(packet),
            Kind::Submission => {
                self.replicas[index].handle_submission(now_us, contents.submissions.take(ticket))
            }
            Kind::Heartbeat => {
                let heartbeat = contents.heartbeats.take(ticket);
                return self.replicas[index].handle_heartbeat(now_us, from, &heartbeat);
            }
            Kind::Answer => {
                let (region, answer) = (usize::from(to.site), contents.answers.take(ticket));
                let (visit, log) = (&mut self.visit, &mut self.network.log);
                if let (Some(log), Answer::Away | Answer::Back) = (&mut *log, &answer) {
                    log.redirect(now_us);
                }
                self.clients[region].handle_answer(now_us, from.site, answer, |_, ended| {
                    if let (Some(visit), Some(log), Some(ended)) = (&mut *visit, &mut *log, ended) {
                        replay::show(visit, self.spec, log, ended);
                    }
                });
                return self.flush_clients(region);
            }
        }
        let replica = &mut self.replicas[index];
        if !self.network.weighs || self.network.ends_turn(index) {
            replica.end_turn();
        }
        if self.flushes_always || replica.has_output() {
            self.flush_replica(to, packet.bytes());
        }
    }

    /// Sends what `from` has produced in handling an input of `bytes_in`.
    #[inline]
    fn flush_replica(&mut self, from: ProcessId, bytes_in: u64) {
        let index = from.index(self.spec.topology.sites);
        if let Some(log) = &mut self.network.log {
            log.take_notes(self.replicas[index].notes());
        }
        let bytes_out =
            if self.disks.is_some() { self.release(from) } else { self.send_output(from) };
        let (now_ns, replica) = (self.now_ns, &mut self.replicas[index]);
        if let Some(due_us) = replica.take_new_wake_us() {
            self.timers.push(Reverse((due_us.max(now_ns / NS_A_US), Timer::Wake { index })));
        }
        if self.network.weighs {
            self.traffic[index].bytes_in += bytes_in;
            self.traffic[index].bytes_out += bytes_out;
            let work = work_of(replica);
            let charged = std::mem::replace(&mut self.charged_work[index], work);
            let more = std::array::from_fn(|i| work[i] - charged[i]);
            self.network.charge(now_ns, index, bytes_out, more);
        }
    }

    /// Without a disk. Returns the bytes put on links.
    #[inline(always)]
    fn send_output(&mut self, from: ProcessId) -> u64 {
        let index = from.index(self.spec.topology.sites);
        let (network, now_ns, mut bytes_out) = (&mut self.network, self.now_ns, 0);
        for outgoing in self.replicas[index].drain_outgoing() {
            if outgoing.sites.is_empty() {
                continue;
            }
            let bytes = weigh(network, &outgoing.message);
            let ticket = network.contents.messages.put(outgoing.message, outgoing.sites.len());
            for to in outgoing.sites.iter().map(|site| ProcessId::new(outgoing.shard, site)) {
                bytes_out +=
                    network.send(now_ns, Packet::new(Kind::Message, (from, to), ticket, bytes));
            }
        }
        while let Some((region, answer)) = self.replicas[index].poll_answer() {
            bytes_out += self.send_answer(from, region, answer);
        }
        bytes_out
    }

    #[inline(always)]
    fn send_answer(&mut self, from: ProcessId, region: u8, answer: Answer) -> u64 {
        let (bytes, path) = (weigh(&self.network, &answer), (from, packet::clients(region)));
        self.clients[usize::from(region)].prefetch(answer.request());
        let ticket = self.network.contents.answers.put(answer, 1);
        self.network.send(self.now_ns, Packet::new(Kind::Answer, path, ticket, bytes))
    }

    #[inline]
    fn flush_clients(&mut self, region: usize) {
        let (clients, network) = (&mut self.clients[region], &mut self.network);
        let from = packet::clients(region as u8);
        for (sites, submission) in clients.drain_submissions() {
            let (shard, bytes) = (submission.command.home_shard(), weigh(network, &submission));
            let ticket = network.contents.submissions.put(submission, sites.len());
            for to in sites.iter().map(|site| ProcessId::new(shard, site)) {
                network.send(self.now_ns, Packet::new(Kind::Submission, (from, to), ticket, bytes));
            }
        }
        if let Some(due_us) =
            clients.next_timer_us().filter(|&due_us| due_us < self.client_timers_us[region])
        {
            self.client_timers_us[region] = due_us;
            self.timers.push(Reverse((due_us, Timer::Clients { region })));
        }
    }
}
