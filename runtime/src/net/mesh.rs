//! All the links of one party, and its clock.

use std::net::IpAddr;
use std::pin::pin;
use std::task::{Context, Poll};

use bytes::Bytes;
use serde::Serialize;
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};

use super::clock::{Alarm, GRAIN_US, monotonic_us};
use super::frame::{self, Kind};
use super::handshake::{self, Connected, Hello};
use super::link::Link;
use super::slow_cpu::SlowCpu;
use super::stream::Stream;
use super::{LinkSamples, NetError, Party, Route, Token, Wiring, bind, tcp, warming};
use crate::replica::Letter;
use crate::spec::delay::PathDelay;
use crate::spec::{Effect, Injection, RunSpec};
use crate::{ProcessId, Shard, SiteSet};

/// Enough that a frame's own cost is nothing, and so little that its output stays in the cache.
const SHARED_FRAME_BYTES: usize = 2 << 10;

pub struct Mesh {
    me: Party,
    token: Token,
    restarts: u32,
    pub(super) links: Vec<Link>,
    /// For each [`Self::slot`], an index into `links`, or one past them.
    link_at: Vec<usize>,
    sites: usize,
    regions: usize,
    connections: UnboundedReceiver<Connected>,
    connected: UnboundedSender<Connected>,
    alarm: Alarm,
    epoch_us: u64,
    now_us: u64,
    /// Whether a link may have more to read than this turn took.
    unfinished: bool,
    cpu: SlowCpu,
    /// An emulated card paces frames, and weighs each value as the simulator does.
    has_bandwidth: bool,
    scratch: Vec<u8>,
    /// How many have brought bytes.
    pub(super) reads: u64,
    /// Values, once for each receiver.
    pub(super) sent: u64,
}

impl Mesh {
    pub(super) fn new(
        me: Party,
        token: Token,
        restarts: u32,
        spec: &RunSpec,
    ) -> Result<Self, NetError> {
        let (connected, connections) = unbounded_channel();
        let (sites, regions) = (spec.topology.sites, spec.topology.regions.len());
        Ok(Self {
            me,
            token,
            restarts,
            links: Vec::new(),
            link_at: vec![usize::MAX; regions + sites * spec.topology.partitions()],
            sites,
            regions,
            connections,
            connected,
            alarm: Alarm::new().map_err(|error| NetError::Io("make a timer", error))?,
            epoch_us: u64::MAX,
            now_us: 0,
            unfinished: false,
            cpu: SlowCpu::default(),
            has_bandwidth: spec.topology.bandwidth_mbit.is_some(),
            scratch: Vec::new(),
            reads: 0,
            sent: 0,
        })
    }

    /// Takes connections on `port` of `address`, or with 0 on a free one, and returns the port.
    pub(super) fn listen(&self, address: IpAddr, port: u16) -> Result<u16, NetError> {
        let listener = bind(address, port).map_err(|error| NetError::Io("listen", error))?;
        let port = listener.local_addr().map_err(|error| NetError::Io("listen", error))?.port();
        if !address.is_loopback() {
            tcp::avoid_bbr(&listener);
        }
        tokio::spawn(handshake::listen(listener, self.token, self.connected.clone()));
        Ok(port)
    }

    pub(super) fn add_links(&mut self, routes: &[Route], wiring: Wiring, spec: &RunSpec) {
        for (sibling, pipe) in wiring.pipes {
            let (route, pipe) = (Route::direct(sibling), Some(Stream::Pipe(pipe)));
            self.links.push(Link::new(route, PathDelay::fixed(0), None, pipe));
        }
        for &route in routes {
            let path = (self.me.region(), route.peer.region());
            let delay = PathDelay::new(spec, path, route.delay_us);
            self.links.push(Link::new(route, delay, wiring.card.clone(), None));
        }
        for index in 0..self.links.len() {
            let slot = self.slot(self.links[index].peer);
            if let Some(link_at) = self.link_at.get_mut(slot) {
                *link_at = index;
            }
        }
    }

    #[inline]
    fn slot(&self, party: Party) -> usize {
        match party {
            Party::Clients(region) => region.into(),
            Party::Replica(id) => self.regions + id.index(self.sites),
        }
    }

    #[inline]
    fn link_index(&self, peer: Party) -> Option<usize> {
        self.link_at.get(self.slot(peer)).copied().filter(|&index| index < self.links.len())
    }

    /// Connects and warms the links, and tells whether all are ready. It is to be called until the
    /// load starts.
    pub(super) fn prepare(&mut self, cx: &mut Context<'_>) -> Result<bool, NetError> {
        self.take_connections(cx);
        let (clock_us, mut ready, mut wake_us) = (monotonic_us(), true, self.epoch_us);
        for index in 0..self.links.len() {
            if self.links[index].is_bundle() {
                let card = self.links[index].card.take();
                self.read(index, cx)?;
                self.links[index].card = card;
                wake_us = wake_us.min(clock_us + warming::STEP_US);
            }
            ready &= self.links[index].warm(clock_us);
        }
        self.dial();
        if std::mem::take(&mut self.unfinished) {
            let _ = pin!(tokio::task::yield_now()).poll(cx);
        }
        if wake_us < u64::MAX {
            self.alarm.wake_by(wake_us, cx).map_err(|error| NetError::Io("set a timer", error))?;
        }
        Ok(ready)
    }

    /// A turn before the load, while the clock stands still: `turn` takes all that has come, and
    /// what it sends leaves at once.
    pub fn without_delays(
        &mut self,
        cx: &mut Context<'_>,
        turn: impl FnOnce(&mut Self, &mut Context<'_>) -> Result<(), NetError>,
    ) -> Result<(), NetError> {
        let cards: Vec<_> = self.links.iter_mut().map(|link| link.card.take()).collect();
        turn(self, cx)?;
        for (link, card) in self.links.iter_mut().zip(cards) {
            link.flush_at_once(cx);
            link.card = card;
        }
        if std::mem::take(&mut self.unfinished) {
            let _ = pin!(tokio::task::yield_now()).poll(cx);
        }
        Ok(())
    }

    /// Ready at `epoch_us`, from which [`Self::now_us`] then counts.
    pub(super) fn poll_start(
        &mut self,
        epoch_us: u64,
        cx: &mut Context<'_>,
    ) -> Poll<Result<(), NetError>> {
        self.epoch_us = epoch_us;
        if monotonic_us() >= epoch_us {
            return Poll::Ready(Ok(()));
        }
        self.prepare(cx)?;
        Poll::Pending
    }

    fn take_connections(&mut self, cx: &mut Context<'_>) {
        while let Poll::Ready(Some(connection)) = self.connections.poll_recv(cx) {
            let link = self.link_index(connection.peer).map(|index| &mut self.links[index]);
            if let Some(link) = link.filter(|link| link.peer == connection.peer) {
                link.resume(self.now_us, self.restarts, connection, cx.waker());
            }
        }
    }

    fn dial(&mut self) {
        for link in &mut self.links {
            if let Some(Route { address: Some(address), connections, .. }) = link.begin_dialling() {
                let standing = link.standing(self.restarts);
                let hello = Hello { token: self.token, from: self.me, standing, connections };
                tokio::spawn(handshake::dial(hello, link.peer, address, self.connected.clone()));
            }
        }
    }

    pub(super) fn begin_turn(&mut self, cx: &mut Context<'_>) {
        self.read_clock();
        self.take_connections(cx);
    }

    /// Writes all that is due, and has the task woken for the next thing to do or by `timer_us`.
    pub(super) fn end_turn(&mut self, timer_us: u64, cx: &mut Context<'_>) -> Result<(), NetError> {
        let due = self.links.iter_mut().filter_map(|link| link.flush(self.now_us, cx));
        let wake_us = due.fold(timer_us, u64::min);
        self.dial();
        if std::mem::take(&mut self.unfinished) || wake_us <= self.now_us {
            // Unlike a plain wake-up, this first lets tokio look at the other sockets.
            let _ = pin!(tokio::task::yield_now()).poll(cx);
            return Ok(());
        }
        self.wake_by(wake_us.next_multiple_of(GRAIN_US), cx)
    }

    fn wake_by(&mut self, at_us: u64, cx: &mut Context<'_>) -> Result<(), NetError> {
        let woken = self.alarm.wake_by(self.epoch_us.saturating_add(at_us), cx);
        woken.map_err(|error| NetError::Io("set a timer", error))
    }

    #[inline]
    fn read_clock(&mut self) {
        self.now_us = monotonic_us().saturating_sub(self.epoch_us);
    }

    /// Since the start of the load, and no earlier than the last read.
    #[inline]
    pub fn now_us(&self) -> u64 {
        self.now_us
    }

    pub fn link_count(&self) -> usize {
        self.links.len()
    }

    pub fn peer(&self, link: usize) -> Party {
        self.links[link].peer
    }

    pub fn broken_since_us(&self, link: usize) -> Option<u64> {
        self.links[link].broken_since_us()
    }

    /// Whether another process has taken the peer's place since the last call. What was on its way
    /// to or from the earlier one is lost.
    pub fn take_restart(&mut self, link: usize) -> bool {
        std::mem::take(&mut self.links[link].has_new_peer)
    }

    /// Reads once from `link`, and tells whether any bytes came.
    #[inline]
    pub fn read(&mut self, link: usize, cx: &mut Context<'_>) -> Result<bool, NetError> {
        let Some(more) = self.links[link].read(self.now_us, cx) else { return Ok(false) };
        self.unfinished |= more;
        self.reads += 1;
        // After the read, so that no answer is timed before it came.
        self.read_clock();
        self.links[link].digest(self.now_us, &mut self.scratch)?;
        Ok(true)
    }

    /// Whole frames from `link`, for [`frame::split`].
    #[inline]
    pub fn take(&mut self, link: usize) -> Option<Bytes> {
        self.links[link].inbox.take(self.now_us)
    }

    /// The values of one turn share frames: see [`crate::support::codec::decode_each`].
    #[inline]
    pub fn send<T: Serialize>(&mut self, to: Party, value: &T) -> Result<(), NetError> {
        let Some(index) = self.link_index(to) else { return Ok(()) };
        self.sent += 1;
        self.links[index].outbox.begin_value().encode(value)?;
        let frame_bytes = self.frame_bytes::<T>();
        self.links[index].end_value(self.now_us, frame_bytes)
    }

    pub(super) fn send_letter(&mut self, to: ProcessId, letter: &Letter) -> Result<(), NetError> {
        let Some(index) = self.link_index(Party::Replica(to)) else { return Ok(()) };
        let tape = self.links[index].outbox.begin_value();
        tape.encode(&letter.envelope)?;
        tape.append(&letter.body);
        self.sent += 1;
        self.links[index].end_value(self.now_us, 0)
    }

    /// Encodes `value` once for all of `sites`.
    #[inline]
    pub fn multicast<T: Serialize>(
        &mut self,
        shard: Shard,
        sites: SiteSet,
        value: &T,
    ) -> Result<(), NetError> {
        let (mut first, frame_bytes) = (None, self.frame_bytes::<T>());
        for site in sites.iter() {
            let to = Party::Replica(ProcessId::new(shard, site));
            let Some(index) = self.link_index(to) else { continue };
            match first.map(|first| self.links.get_disjoint_mut([first, index])) {
                Some(Ok([first, link])) => link.outbox.repeat_value(&first.outbox),
                _ => self.links[*first.insert(index)].outbox.begin_value().encode(value)?,
            }
            self.links[index].end_value(self.now_us, frame_bytes)?;
            self.sent += 1;
        }
        Ok(())
    }

    /// A frame ends with the value that fills this. One that may encode to nothing needs its own.
    #[inline(always)]
    fn frame_bytes<T>(&self) -> usize {
        if size_of::<T>() == 0 || self.has_bandwidth { 0 } else { SHARED_FRAME_BYTES }
    }

    /// Sends to the replicas that `wanted` picks, without a turn at the emulated card: a signal
    /// must not wait behind what the other links carry.
    pub(super) fn signal<T: Serialize>(
        &mut self,
        kind: Kind,
        value: &T,
        mut wanted: impl FnMut(ProcessId, &Link) -> bool,
    ) -> Result<(), NetError> {
        frame::encode(kind, value, &mut self.scratch)?;
        for link in &mut self.links {
            if matches!(link.peer, Party::Replica(id) if wanted(id, link)) {
                link.outbox.push(&self.scratch);
            }
        }
        Ok(())
    }

    /// Has this replica's processor, and the links that it sends on, take their part in a fault.
    pub(super) fn inject(&mut self, Injection { effect, during_us }: &Injection) {
        let Party::Replica(me) = self.me else { return };
        if let Effect::SlowCpu { site, by_us } = *effect
            && site == me.site
        {
            self.cpu.slowdowns.add(during_us.clone(), by_us);
        }
        for link in &mut self.links {
            let Party::Replica(peer) = link.peer else { continue };
            match *effect {
                Effect::Hold { from, to } if from.contains(me.site) && to.contains(peer.site) => {
                    link.hold(during_us.clone());
                }
                Effect::Delay { from, to, by_us }
                    if from.contains(me.site) && to.contains(peer.site) =>
                {
                    link.slow(during_us.clone(), by_us);
                }
                _ => {}
            }
        }
    }

    /// Call after `count` messages or commands, which a slow processor delays.
    #[inline]
    pub(super) fn end_inputs(&mut self, count: u64) {
        if !self.cpu.slowdowns.is_empty() {
            self.cpu.take_inputs(self.now_us, count);
            self.read_clock();
        }
    }

    pub(super) fn heal(&mut self) {
        self.cpu.slowdowns.heal(self.now_us);
        self.links.iter_mut().for_each(|link| link.heal(self.now_us));
    }

    pub(super) fn sample_links(&mut self) {
        self.links.iter_mut().for_each(|link| link.sample(self.now_us));
    }

    pub(super) fn link_samples(&self) -> impl Iterator<Item = &LinkSamples> {
        self.links.iter().filter(|link| !link.is_in_process()).map(|link| &link.sampler.samples)
    }

    /// Bytes in and out so far, without those between workers of one process.
    pub fn traffic(&self) -> (u64, u64) {
        let links = self.links.iter().filter(|link| !link.is_in_process());
        links.fold((0, 0), |(bytes_in, bytes_out), link| {
            (bytes_in + link.traffic().0, bytes_out + link.traffic().1)
        })
    }
}
