//! The replicas and clients of one region, with the events that reach them.

mod orders;
mod sending;
mod standstill;

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use smrbench_runtime::client::{Clients, Support};
use smrbench_runtime::replica::Replica;
use smrbench_runtime::replica::store::Values;
use smrbench_runtime::spec::RunSpec;
use smrbench_runtime::voting::Answer;
use smrbench_runtime::{ProcessId, Protocol, Shard, Site};

use super::disks::Disks;
use super::faults::{Delivery, Outages};
use super::network::{Layout, NS_A_US, Network};
use super::order::{Moment, Report, Timer};
use super::packet::{Contents, Inbox, Kind, Packet};
use super::replay::Replay;
use super::usage::{Traffic, Usage};
use crate::explain::Party;
pub use sending::weigh;
use standstill::{STANDSTILL, Standstill};

/// What the regions of one thread share.
pub struct Surroundings<'a, M> {
    /// By region. That of one on another thread gathers what is to cross.
    pub inboxes: Vec<Inbox>,
    pub contents: Contents<M>,
    pub reports: Vec<(usize, Report)>,
    pub replay: Option<Box<Replay<'a>>>,
}

impl<'a, M: Clone> Surroundings<'a, M> {
    pub fn new(regions: usize, layout: Layout, replay: Option<Replay<'a>>) -> Self {
        let inboxes = (0..regions).map(|_| Inbox::new(layout.fifos)).collect();
        Self {
            inboxes,
            contents: Contents::new(),
            reports: Vec::new(),
            replay: replay.map(Box::new),
        }
    }
}

pub type Around<'a, P> = Surroundings<'a, <P as Protocol>::Message>;

pub struct Region<'a, P: Protocol> {
    pub(super) spec: &'a RunSpec,
    pub(super) site: Site,
    pub(super) now_ns: u64,
    /// By partition. Empty where there are only clients.
    pub(super) replicas: Vec<Replica<P>>,
    pub(super) disks: Option<Disks>,
    clients: Clients,
    /// The earliest timer that is set for the clients.
    client_timer_us: u64,
    standstill: Standstill,
    pub(super) network: Network,
    timers: BinaryHeap<Reverse<Moment>>,
    /// The packets up to this time come before the next timer.
    packets_until_ns: u64,
    /// Whether an input that yields no output still concerns a model, a disk or the replay.
    flushes_always: bool,
    /// Those in force.
    pub(super) outages: Outages,
    /// Packets that a pause or a partition keeps back, in order.
    held: Vec<Packet>,
    /// By partition.
    traffic: Vec<Traffic>,
    /// By partition, the work that its CPU has been charged for.
    pub(super) charged_work: Vec<[u64; 3]>,
    usage: Usage,
}

/// The requests, keys and units of work that the CPU model charges for.
#[inline]
pub fn work_of<P: Protocol>(replica: &Replica<P>) -> [u64; 3] {
    let counts = replica.counts();
    [counts.executed + counts.local_reads, counts.keys, counts.work]
}

impl<'a, P: Protocol> Region<'a, P> {
    pub fn new(spec: &'a RunSpec, layout: Layout, number: usize, around: &mut Around<P>) -> Self {
        let (site, network) = (number as Site, Network::new(spec, layout, number));
        let ids: Vec<_> = spec.topology.processes().filter(|id| id.site == site).collect();
        let on_disks = spec.disk.and_then(|disk| {
            let failed = |error| (number, Report::Failed(format!("no replica can start: {error}")));
            Disks::new::<P>(spec, disk, &ids).map_err(|it| around.reports.push(failed(it))).ok()
        });
        let (disks, replicas) = on_disks.unzip();
        let replica = |&id| Replica::new(spec.config(id), spec.timeouts, Values::Dropped);
        let mut replicas: Vec<_> = replicas.unwrap_or_else(|| ids.iter().map(replica).collect());
        if around.replay.is_some() {
            replicas.iter_mut().for_each(|replica| *replica.notes() = Default::default());
        }
        Self {
            spec,
            site,
            now_ns: 0,
            clients: Clients::new(spec, number, Support::of::<P>(spec)),
            client_timer_us: u64::MAX,
            standstill: Standstill::new(spec, number),
            timers: BinaryHeap::new(),
            packets_until_ns: 0,
            flushes_always: network.weighs || disks.is_some() || around.replay.is_some(),
            outages: Outages::default(),
            held: Vec::new(),
            traffic: vec![Traffic::default(); ids.len()],
            charged_work: vec![[0; 3]; ids.len()],
            usage: Usage::new(spec, number),
            network,
            replicas,
            disks,
        }
    }

    #[inline]
    pub fn now_us(&self) -> u64 {
        self.now_ns / NS_A_US
    }

    #[inline]
    pub(super) fn id(&self, partition: Shard) -> ProcessId {
        ProcessId::new(partition, self.site)
    }

    pub(super) fn report(&self, report: Report, around: &mut Around<P>) {
        around.reports.push((self.site.into(), report));
    }

    pub(super) fn set(&mut self, due_us: u64, timer: Timer) {
        self.timers.push(Reverse((due_us, timer)));
        self.packets_until_ns = self.packets_until_ns.min(due_us.saturating_mul(NS_A_US));
    }

    #[inline]
    fn next_timer_ns(&self) -> u64 {
        self.timers.peek().map_or(u64::MAX, |next| next.0.0.saturating_mul(NS_A_US))
    }

    /// No event here is due before this.
    #[inline]
    pub fn next_ns(&self, around: &Around<P>) -> u64 {
        around.inboxes[usize::from(self.site)].next_ns().min(self.next_timer_ns())
    }

    /// Takes the events that are due by `last_ns` and come before `limit`.
    #[inline(never)]
    pub fn run(&mut self, last_ns: u64, limit: Moment, around: &mut Around<P>) {
        loop {
            self.packets_until_ns = last_ns.min(self.next_timer_ns());
            while let Some((now_ns, fifo, packet)) = around.inboxes[usize::from(self.site)]
                .pop(self.packets_until_ns, |next| around.contents.messages.prefetch(next.ticket()))
            {
                self.now_ns = now_ns;
                self.arrive(fifo, packet, around);
            }
            let due = self.timers.peek().filter(|next| next.0 < limit);
            let Some(&Reverse((due_us, timer))) = due.filter(|_| self.next_timer_ns() <= last_ns)
            else {
                return;
            };
            self.timers.pop();
            self.now_ns = self.now_ns.max(due_us * NS_A_US);
            self.fire(timer, around);
        }
    }

    #[inline(always)]
    fn arrive(&mut self, mut fifo: usize, packet: Packet, around: &mut Around<P>) {
        while self.network.weighs
            && let Some((next, done_ns)) = self.network.next_queue(self.now_ns, fifo, packet)
        {
            if let Some(replay) = &mut around.replay
                && next < self.network.layout.first_cpu
            {
                replay.log.receive(done_ns / NS_A_US, packet.event());
            }
            let inbox = &mut around.inboxes[usize::from(self.site)];
            if done_ns >= inbox.next_ns().min(self.packets_until_ns) {
                return inbox.push(next, done_ns, packet);
            }
            // It would be the very next event.
            (fifo, self.now_ns) = (next, done_ns);
        }
        self.deliver(packet, around);
    }

    /// Holds or drops `packet` if a fault is in its way, and tells whether it gets through.
    #[inline(never)]
    fn admit(&mut self, packet: Packet, around: &mut Around<P>) -> bool {
        let delivery = self.outages.delivery(packet);
        if let Some(replay) = around.replay.as_mut().filter(|_| packet.kind() != Kind::Heartbeat) {
            replay.note_delivery(self.now_us(), packet.event(), delivery);
        }
        match delivery {
            Delivery::Delivered => {}
            Delivery::Held => self.held.push(packet),
            Delivery::Lost => around.contents.discard(packet),
        }
        delivery == Delivery::Delivered
    }

    #[inline(always)]
    fn deliver(&mut self, packet: Packet, around: &mut Around<P>) {
        if (self.outages.any() || around.replay.is_some()) && !self.admit(packet, around) {
            return;
        }
        let (from, to, ticket) = (packet.sender(), packet.receiver(), packet.ticket());
        let (now_us, index, contents) =
            (self.now_us(), usize::from(to.shard), &mut around.contents);
        match packet.kind() {
            Kind::Message => self.replicas[index].handle_made(
                now_us,
                from,
                #[inline(always)]
                || contents.messages.take(ticket),
            ),
            Kind::Letter => self.deliver_letter(packet, around),
            Kind::Submission => {
                self.replicas[index].handle_submission(now_us, contents.submissions.take(ticket))
            }
            Kind::Heartbeat => {
                let heartbeat = contents.heartbeats.take(ticket);
                return self.replicas[index].handle_heartbeat(now_us, from, &heartbeat);
            }
            Kind::Answer => {
                return self.deliver_answer(from.site, contents.answers.take(ticket), around);
            }
        }
        let (replica, inbox) = (&mut self.replicas[index], &around.inboxes[usize::from(self.site)]);
        if !self.network.weighs || self.network.ends_turn(index, |fifo| inbox.waiting(fifo)) {
            replica.end_turn();
        }
        if self.flushes_always || replica.has_output() {
            self.flush_replica(to, packet.bytes(), around);
        }
    }

    #[inline(always)]
    fn deliver_answer(&mut self, from: Site, answer: Answer, around: &mut Around<P>) {
        let now_us = self.now_us();
        if let (Some(replay), Answer::Away | Answer::Back) = (&mut around.replay, &answer) {
            replay.log.redirect(now_us);
        }
        let mut took_no_time = false;
        self.clients.handle_answer(now_us, from, answer, |_, ended| {
            took_no_time |= ended.is_some_and(|ended| ended.due_us == now_us);
            if let (Some(replay), Some(ended)) = (&mut around.replay, ended) {
                replay.show(self.spec, ended);
            }
        });
        if took_no_time && self.standstill.is_reached(now_us) {
            self.clients.stop_load(now_us);
            self.report(Report::Failed(STANDSTILL.into()), around);
        }
        self.flush_clients(around);
    }

    fn fire(&mut self, timer: Timer, around: &mut Around<P>) {
        let now_us = self.now_us();
        match timer {
            Timer::Write(partition) => self.begin_sync(partition, around),
            Timer::Synced(partition) => self.end_sync(partition, around),
            Timer::Clients if self.client_timer_us <= now_us => {
                self.client_timer_us = u64::MAX;
                self.wake_clients(around, |clients| clients.handle_timer(now_us));
            }
            Timer::Wake(partition) => {
                let index = usize::from(partition);
                if self.outages.runs(self.site) && now_us >= self.replicas[index].wake_us() {
                    self.log_timer(Party::Replica(self.id(partition)), around);
                    self.replicas[index].wake(now_us);
                    self.flush_replica(self.id(partition), 0, around);
                }
            }
            _ => {}
        }
    }

    fn wake_clients(&mut self, around: &mut Around<P>, wake: impl FnOnce(&mut Clients)) {
        self.log_timer(Party::Clients { region: self.site }, around);
        wake(&mut self.clients);
        self.flush_clients(around);
    }

    #[inline]
    pub(super) fn log_timer(&self, at: Party, around: &mut Around<P>) {
        around.replay.iter_mut().for_each(|replay| replay.log.fire_timer(self.now_us(), at));
    }
}
