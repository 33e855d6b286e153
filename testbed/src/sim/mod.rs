//! The discrete-event simulator. One spec gives one outcome, bit for bit.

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
use smrbench_runtime::{ProcessId, Protocol, SiteSet};

use crate::check::Pruner;
use crate::controller::Controller;
use crate::explain::Visitor;
use crate::{Outcome, Progress};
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
    replicas: Vec<Replica<P>>,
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
    /// Sites that clients have left or are about to leave.
    lost: SiteSet,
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
fn weigh<M: Clone + Serialize>(network: &Network<M>, value: &impl Serialize) -> u64 {
    if network.weighs { codec::frame_size(value).unwrap_or(0) as u64 } else { 0 }
}

impl<'a, P: Protocol> Simulation<'a, P> {
    fn new(spec: &'a RunSpec, progress: &'a Progress) -> Self {
        let replica = |id| Replica::new(spec.config(id), spec.timeouts, Values::Dropped);
        let replicas: Vec<Replica<P>> = spec.topology.processes().map(replica).collect();
        let regions = spec.topology.regions.len();
        let controller = Controller::new(spec);
        let support = Support::of::<P>(spec);
        Self {
            spec,
            progress,
            now_ns: 0,
            has_ended: false,
            clients: (0..regions).map(|region| Clients::new(spec, region, support)).collect(),
            client_timers_us: vec![u64::MAX; regions],
            network: Network::new(spec, controller.may_delay_links()),
            controller,
            timers: BinaryHeap::new(),
            pruner: Pruner::new(spec),
            outages: Outages::default(),
            injections: Vec::new(),
            lost: SiteSet::EMPTY,
            held: Vec::new(),
            traffic: vec![Traffic::default(); replicas.len()],
            charged_work: vec![[0; 3]; replicas.len()],
            usage: Usage::new(spec),
            replicas,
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
                self.clients[region].handle_answer(now_us, from.site, answer, |_, ended| {
                    if let (Some(visit), Some(log), Some(ended)) = (&mut *visit, &mut *log, ended) {
                        replay::show(visit, self.spec, log, ended);
                    }
                });
                return self.flush_clients(region);
            }
        }
        if !self.network.weighs || self.network.ends_turn(index) {
            self.replicas[index].end_turn();
        }
        if self.network.weighs || self.network.log.is_some() || self.replicas[index].has_output() {
            self.flush_replica(to, packet.bytes());
        }
    }

    /// Sends what `from` has produced in handling an input of `bytes_in`.
    #[inline]
    fn flush_replica(&mut self, from: ProcessId, bytes_in: u64) {
        let index = from.index(self.spec.topology.sites);
        let (replica, network) = (&mut self.replicas[index], &mut self.network);
        let (now_ns, mut bytes_out) = (self.now_ns, 0);
        if let Some(log) = &mut network.log {
            log.take_notes(replica.notes());
        }
        for outgoing in replica.drain_outgoing() {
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
        for (region, answer) in replica.drain_answers() {
            let (bytes, path) = (weigh(network, &answer), (from, packet::clients(region)));
            self.clients[usize::from(region)].prefetch(answer.request());
            let ticket = network.contents.answers.put(answer, 1);
            bytes_out += network.send(now_ns, Packet::new(Kind::Answer, path, ticket, bytes));
        }
        if let Some(due_us) = replica.take_new_wake_us() {
            self.timers.push(Reverse((due_us.max(now_ns / NS_A_US), Timer::Wake { index })));
        }
        if network.weighs {
            self.traffic[index].bytes_in += bytes_in;
            self.traffic[index].bytes_out += bytes_out;
            let stats = replica.counts();
            let work = [stats.executed + stats.local_reads, stats.keys, stats.work];
            let charged = std::mem::replace(&mut self.charged_work[index], work);
            network.charge(now_ns, index, bytes_out, std::array::from_fn(|i| work[i] - charged[i]));
        }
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
