//! One link: every frame arrives once and in order, however often its connections break, for as
//! long as the same two processes are at its ends.

use std::ops::Range;
use std::sync::Arc;
use std::task::{Context, Waker};

use super::bandwidth::NetworkCard;
use super::frame::{self, Kind};
use super::handshake::{self, Connected, Standing};
use super::inbox::Inbox;
use super::outbox::Outbox;
use super::sampler::LinkSampler;
use super::stream::Stream;
use super::warming::Warming;
use super::{NetError, Party, Route};
use crate::spec::delay::PathDelay;
use crate::support::codec::FRAME_HEADER_BYTES;
use crate::support::limits::MAX_FRAME_BYTES;

/// Often enough that what a sender keeps stays in its cache, and seldom enough to cost nothing.
const ACK_BYTES: u64 = 128 << 10;
/// Nothing tells when a window opens, so a full bundle is asked this often in a round trip.
const LOOKS_A_ROUND_TRIP: u64 = 100;
const SHORTEST_LOOK_US: u64 = 200;

pub(super) struct Link {
    pub peer: Party,
    pub inbox: Inbox,
    pub outbox: Outbox,
    pub sampler: LinkSampler,
    pub heard_us: u64,
    /// When the peer last sent [`Kind::Hold`].
    pub hold_asked_us: Option<u64>,
    pub has_new_peer: bool,
    /// `None` until the first connection.
    peer_restarts: Option<u32>,
    /// Bytes from and to the peer's earlier processes.
    earlier_traffic: (u64, u64),
    route: Route,
    delay: PathDelay,
    /// Times at which a fault holds what falls due.
    held_us: Vec<Range<u64>>,
    pub card: Option<Arc<NetworkCard>>,
    stream: Option<Stream>,
    warming: Option<Warming>,
    dialling: bool,
    broken_us: u64,
    /// Before this, a bundle is taken to be still full.
    look_us: u64,
    acked: u64,
}

impl Link {
    pub fn new(
        route: Route,
        delay: PathDelay,
        card: Option<Arc<NetworkCard>>,
        stream: Option<Stream>,
    ) -> Self {
        Self {
            peer: route.peer,
            inbox: Inbox::default(),
            outbox: Outbox::default(),
            sampler: LinkSampler::new(route.peer),
            held_us: Vec::new(),
            heard_us: 0,
            hold_asked_us: None,
            has_new_peer: false,
            peer_restarts: None,
            earlier_traffic: (0, 0),
            route,
            delay,
            card,
            stream,
            warming: None,
            dialling: false,
            broken_us: 0,
            look_us: 0,
            acked: 0,
        }
    }

    pub fn is_in_process(&self) -> bool {
        matches!(self.stream, Some(Stream::Pipe(_)))
    }

    pub fn broken_since_us(&self) -> Option<u64> {
        self.stream.is_none().then_some(self.broken_us)
    }

    /// What to dial, once for each break.
    #[inline]
    pub fn begin_dialling(&mut self) -> Option<Route> {
        let due = self.stream.is_none() && !std::mem::replace(&mut self.dialling, true);
        due.then_some(self.route)
    }

    /// Goes on over `connected`, unless it is a stale attempt or has broken already.
    pub fn resume(&mut self, now_us: u64, restarts: u32, connected: Connected, task: &Waker) {
        let Connected { streams, standing: theirs, .. } = connected;
        self.dialling = false;
        if Some(theirs.restarts) < self.peer_restarts {
            return;
        }
        if self.peer_restarts.replace(theirs.restarts).is_some_and(|known| known < theirs.restarts)
        {
            self.meet_new_peer();
        }
        let peer_received = if theirs.peer_restarts == restarts { theirs.received } else { 0 };
        if !self.outbox.rewind(peer_received) {
            return;
        }
        let received = self.inbox.received();
        if self.route.address.is_some() || handshake::welcome(&streams, self.standing(restarts)) {
            self.sampler.note_connections(&streams);
            self.stream = Some(Stream::over(streams, (peer_received, received), task));
        } else {
            self.disconnect(now_us, "a new one took its place");
        }
    }

    fn meet_new_peer(&mut self) {
        (self.earlier_traffic, self.has_new_peer) = (self.traffic(), true);
        (self.inbox, self.outbox) = Default::default();
        (self.stream, self.acked) = (None, 0);
    }

    pub fn standing(&self, restarts: u32) -> Standing {
        let peer_restarts = self.peer_restarts.unwrap_or(0);
        Standing { restarts, peer_restarts, received: self.inbox.received() }
    }

    /// Bytes in and out so far.
    pub fn traffic(&self) -> (u64, u64) {
        let (earlier_in, earlier_out) = self.earlier_traffic;
        (earlier_in + self.inbox.received(), earlier_out + self.outbox.sent())
    }

    fn disconnect(&mut self, now_us: u64, cause: impl std::fmt::Display) {
        if self.stream.take().is_some() {
            tracing::info!("at {now_us} µs the connection to {:?} ended: {cause}", self.peer);
            self.broken_us = now_us;
        }
    }

    pub fn hold(&mut self, during_us: Range<u64>) {
        self.held_us.push(during_us);
    }

    pub fn slow(&mut self, during_us: Range<u64>, by_us: u64) {
        self.delay.slow(during_us, by_us);
    }

    pub fn heal(&mut self, now_us: u64) {
        self.held_us.clear();
        self.delay.heal(now_us);
    }

    pub fn is_bundle(&self) -> bool {
        matches!(self.stream, Some(Stream::Bundle(_)))
    }

    /// Writes the filler that is due by the machine's clock, and tells whether the link is warm.
    pub fn warm(&mut self, clock_us: u64) -> bool {
        let Route { warm_bytes_a_second, round_trip_us, .. } = self.route;
        match &mut self.stream {
            Some(Stream::Bundle(bundle)) if warm_bytes_a_second > 0 => {
                let fresh = || Warming::new(clock_us, warm_bytes_a_second, round_trip_us);
                let warming = self.warming.get_or_insert_with(fresh);
                let written = warming.write(clock_us, bundle).map(|()| warming.is_done(clock_us));
                written.map_err(|error| self.disconnect(0, error)).unwrap_or(false)
            }
            stream => stream.is_some(),
        }
    }

    pub fn sample(&mut self, now_us: u64) {
        if let Some(stream) = self.stream.as_ref().filter(|_| !self.is_in_process()) {
            let (sent, overdue) = (self.traffic().1, self.outbox.overdue_bytes());
            self.sampler.sample(now_us, &stream.sockets(), sent, overdue);
        }
    }

    /// Reads once. `None` if nothing came; otherwise whether more may be waiting, in which case
    /// nothing will wake the task.
    #[inline]
    pub fn read(&mut self, now_us: u64, cx: &mut Context<'_>) -> Option<bool> {
        let stream = self.stream.as_mut().filter(|_| !self.inbox.is_full())?;
        if !stream.may_be_readable(cx) {
            return None;
        }
        match stream.read(self.inbox.room(), cx) {
            Ok(came) => came.then(|| stream.may_be_readable(cx)),
            Err(error) => {
                self.disconnect(now_us, error);
                // A bundle may have brought bytes before it broke.
                self.inbox.has_uncut_frame().then_some(false)
            }
        }
    }

    /// Takes in what [`Self::read`] brought.
    pub fn digest(&mut self, now_us: u64, scratch: &mut Vec<u8>) -> Result<(), NetError> {
        self.heard_us = now_us;
        let signals = self.inbox.cut(now_us, self.card.as_ref().map(|card| &card.inbound))?;
        if let Some(offset) = signals.acked {
            self.outbox.acknowledge(offset)?;
        }
        if signals.hold {
            self.hold_asked_us = Some(now_us);
        }
        if self.inbox.framed() - self.acked >= ACK_BYTES {
            self.acked = self.inbox.framed();
            frame::encode(Kind::Ack, &self.acked, scratch)?;
            self.outbox.push(scratch);
        }
        Ok(())
    }

    /// Call after [`Outbox::begin_value`]. A frame that now has `frame_bytes` ends.
    #[inline(always)]
    pub fn end_value(&mut self, now_us: u64, frame_bytes: usize) -> Result<(), NetError> {
        if self.outbox.open_frame_bytes() < frame_bytes { Ok(()) } else { self.end_frame(now_us) }
    }

    #[inline(never)]
    fn end_frame(&mut self, now_us: u64) -> Result<(), NetError> {
        let bytes = self.outbox.open_frame_bytes();
        if bytes > FRAME_HEADER_BYTES + MAX_FRAME_BYTES {
            return Err(NetError::FrameTooLarge(bytes - FRAME_HEADER_BYTES));
        }
        self.outbox.close_frame();
        if let Some(card) = &self.card {
            let through_us = card.outbound.pass(now_us, bytes);
            self.outbox.schedule(now_us, through_us + self.delay.at_us(through_us));
        }
        Ok(())
    }

    /// Writes what is due, and returns when the link next has something due.
    #[inline]
    pub fn flush(&mut self, now_us: u64, cx: &mut Context<'_>) -> Option<u64> {
        if self.outbox.has_unscheduled() {
            self.outbox.schedule(now_us, now_us + self.delay.at_us(now_us));
        }
        let next_us = match self.held_us.iter().find(|span| span.contains(&now_us)) {
            Some(span) => Some(span.end),
            None => {
                self.outbox.release(now_us);
                self.outbox.next_due_us()
            }
        };
        let look_us = self.write(now_us, cx).unwrap_or_else(|error| {
            self.disconnect(now_us, error);
            None
        });
        next_us.into_iter().chain(look_us).chain(self.inbox.next_due_us()).min()
    }

    /// Before the load, no delay is added.
    pub fn flush_at_once(&mut self, cx: &mut Context<'_>) {
        self.outbox.schedule(0, 0);
        self.outbox.release(0);
        if let Err(error) = self.write(0, cx) {
            self.disconnect(0, error);
        }
        self.look_us = 0;
    }

    /// Returns when to try again, if nothing else will say.
    #[inline]
    fn write(&mut self, now_us: u64, cx: &mut Context<'_>) -> std::io::Result<Option<u64>> {
        let outbox = &mut self.outbox;
        match &mut self.stream {
            Some(Stream::Bundle(_)) if now_us < self.look_us => return Ok(Some(self.look_us)),
            Some(Stream::Bundle(bundle)) => {
                loop {
                    let slices = outbox.overdue();
                    let offered = slices.iter().map(|slice| slice.len()).sum();
                    let taken = bundle.write(&slices);
                    drop(slices);
                    // When one connection fails, others may already have carried any of these bytes.
                    outbox.advance(taken.as_ref().map_or(offered, |&bytes| bytes));
                    if taken? < offered || outbox.overdue_bytes() == 0 {
                        break;
                    }
                }
                let pause_us = SHORTEST_LOOK_US.max(self.route.round_trip_us / LOOKS_A_ROUND_TRIP);
                if outbox.overdue_bytes() > 0 {
                    self.look_us = now_us + pause_us;
                }
                let unfinished = outbox.overdue_bytes() > 0 || bundle.has_unwritten();
                return Ok(unfinished.then_some(now_us + pause_us));
            }
            Some(stream) => {
                while outbox.overdue_bytes() > 0 {
                    let written @ 1.. = stream.write(&outbox.overdue(), cx)? else { break };
                    outbox.advance(written);
                }
            }
            None => {}
        }
        Ok(None)
    }
}
