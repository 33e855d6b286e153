//! One link: every frame arrives once and in order, over as many connections as it takes.

use std::io::{self, IoSlice};
use std::net::SocketAddr;
use std::ops::Range;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll};

use bytes::BytesMut;
use tokio::io::{AsyncReadExt, AsyncWrite, DuplexStream};
use tokio::net::TcpStream;

use super::bandwidth::Card;
use super::frame::{self, Kind};
use super::handshake::{self, Connection};
use super::inbox::Inbox;
use super::outbox::Outbox;
use super::{NetError, Party, Route};

/// Often enough that what a sender keeps stays in its cache, and seldom enough to cost nothing.
const ACK_BYTES: u64 = 128 << 10;

pub(super) enum Stream {
    Tcp(TcpStream),
    /// To another worker of the same process.
    Pipe(DuplexStream),
}

pub(super) struct Link {
    pub peer: Party,
    pub inbox: Inbox,
    pub outbox: Outbox,
    /// Times at which what falls due is held, for a partition.
    pub cut_off_us: Vec<Range<u64>>,
    pub heard_us: u64,
    /// When the peer last sent [`Kind::Hold`].
    pub hold_asked_us: Option<u64>,
    address: Option<SocketAddr>,
    delay_us: u64,
    card: Option<Arc<Card>>,
    stream: Option<Stream>,
    dialling: bool,
    broken_us: u64,
    acked: u64,
}

impl Link {
    pub fn new(route: Route, card: Option<Arc<Card>>, stream: Option<Stream>) -> Self {
        Self {
            peer: route.peer,
            inbox: Inbox::default(),
            outbox: Outbox::default(),
            cut_off_us: Vec::new(),
            heard_us: 0,
            hold_asked_us: None,
            address: route.address,
            delay_us: route.delay_us,
            card,
            stream,
            dialling: false,
            broken_us: 0,
            acked: 0,
        }
    }

    pub fn is_in_process(&self) -> bool {
        matches!(self.stream, Some(Stream::Pipe(_)))
    }

    pub fn broken_since_us(&self) -> Option<u64> {
        self.stream.is_none().then_some(self.broken_us)
    }

    /// Where to dial, once for each break.
    #[inline]
    pub fn begin_dialling(&mut self) -> Option<SocketAddr> {
        let due = self.stream.is_none() && !std::mem::replace(&mut self.dialling, true);
        self.address.filter(|_| due)
    }

    /// Goes on over `connection`, unless it is a stale attempt or has broken already.
    pub fn resume(&mut self, now_us: u64, connection: Connection) {
        self.dialling = false;
        if !self.outbox.rewind(connection.peer_received) {
            return;
        }
        if self.address.is_some() || handshake::welcome(&connection.stream, self.inbox.received()) {
            self.stream = Some(Stream::Tcp(connection.stream));
        } else {
            self.disconnect(now_us, "a new one took its place");
        }
    }

    fn disconnect(&mut self, now_us: u64, cause: impl std::fmt::Display) {
        if self.stream.take().is_some() {
            tracing::info!("at {now_us} µs the connection to {:?} ended: {cause}", self.peer);
            self.broken_us = now_us;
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
        match stream.poll_read(self.inbox.room(), cx) {
            Poll::Pending => {}
            Poll::Ready(Ok(0)) => self.disconnect(now_us, "the peer closed it"),
            Poll::Ready(Ok(_)) => return Some(stream.may_be_readable(cx)),
            Poll::Ready(Err(error)) => self.disconnect(now_us, error),
        }
        None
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

    /// Queues a frame that takes its turn at the emulated card.
    #[inline]
    pub fn send(&mut self, now_us: u64, frame: &[u8]) {
        self.outbox.push(frame);
        if let Some(card) = &self.card {
            let through_us = card.outbound.pass(now_us, frame.len());
            self.outbox.schedule(now_us, through_us + self.delay_us);
        }
    }

    /// Writes what is due, and returns when the link next has something due.
    #[inline]
    pub fn flush(&mut self, now_us: u64, cx: &mut Context<'_>) -> Option<u64> {
        self.outbox.schedule(now_us, now_us + self.delay_us);
        let next_us = match self.cut_off_us.iter().find(|span| span.contains(&now_us)) {
            Some(span) => Some(span.end),
            None => {
                self.outbox.release(now_us);
                self.outbox.next_due_us()
            }
        };
        while self.outbox.overdue_bytes() > 0
            && let Some(stream) = &mut self.stream
        {
            match stream.poll_write(&self.outbox.overdue(), cx) {
                Poll::Pending => break,
                Poll::Ready(Ok(0)) => self.disconnect(now_us, "it takes no more"),
                Poll::Ready(Ok(written)) => self.outbox.advance(written),
                Poll::Ready(Err(error)) => self.disconnect(now_us, error),
            }
        }
        next_us.into_iter().chain(self.inbox.next_due_us()).min()
    }
}

impl Stream {
    /// If not, the task is woken when it is.
    #[inline]
    fn may_be_readable(&self, cx: &mut Context<'_>) -> bool {
        match self {
            Self::Tcp(stream) => stream.poll_read_ready(cx).is_ready(),
            Self::Pipe(_) => true,
        }
    }

    /// tokio takes a short read to mean an empty socket, which saves the call that would say so.
    #[inline]
    fn poll_read(
        &mut self,
        buffer: &mut BytesMut,
        cx: &mut Context<'_>,
    ) -> Poll<io::Result<usize>> {
        match self {
            Self::Tcp(stream) => pin!(stream.read_buf(buffer)).poll(cx),
            Self::Pipe(pipe) => pin!(pipe.read_buf(buffer)).poll(cx),
        }
    }

    #[inline]
    fn poll_write(
        &mut self,
        slices: &[IoSlice<'_>; 2],
        cx: &mut Context<'_>,
    ) -> Poll<io::Result<usize>> {
        match (self, slices) {
            (Self::Tcp(stream), [only, none] | [none, only]) if none.is_empty() => {
                Pin::new(stream).poll_write(cx, only)
            }
            (Self::Tcp(stream), _) => Pin::new(stream).poll_write_vectored(cx, slices),
            (Self::Pipe(pipe), _) => Pin::new(pipe).poll_write_vectored(cx, slices),
        }
    }
}
