//! Several connections that carry one stream, where one's window could not fill the path.
//!
//! Bytes are written only to a connection that can send them at once, since any that waited would
//! hold up all that follow. The sender stays with one connection for as long as it has room, so a
//! light load uses one alone.

use std::io::{self, IoSlice};
use std::ops::Range;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::task::{Context, Poll, Wake, Waker};

use bytes::BytesMut;
use smallvec::SmallVec;
use tokio::io::{AsyncRead, ReadBuf};
use tokio::net::TcpStream;

use super::segment::{self, FILLER, HEADER_BYTES, Reassembly, SegmentReader};
use super::tcp::{self, TcpState};

/// A set of them is one word.
pub const MAX_CONNECTIONS: usize = u64::BITS as usize;
const SEGMENT_BYTES: usize = 256 << 10;
/// Where the kernel does not tell what room there is, connections take turns with this much.
const BLIND_SEGMENT_BYTES: usize = 16 << 10;
static ZEROS: [u8; SEGMENT_BYTES] = [0; SEGMENT_BYTES];

pub(super) struct Bundle {
    connections: Vec<Connection>,
    /// The connections that were last written to, and last read from in order.
    writing: usize,
    reading: usize,
    /// The offset of the next byte to send.
    sent: u64,
    /// The connections that have a part of a segment left to write.
    unfinished: u64,
    /// The connections that may have bytes to read.
    readable: Arc<AtomicU64>,
    reassembly: Reassembly,
    scratch: Vec<u8>,
}

struct Connection {
    stream: TcpStream,
    waker: Waker,
    reader: SegmentReader,
    unwritten: Vec<u8>,
}

/// Notes which connection woke the task, so that a turn need not ask them all.
struct ConnectionWaker {
    bit: u64,
    readable: Arc<AtomicU64>,
    task: Waker,
}

impl Wake for ConnectionWaker {
    fn wake(self: Arc<Self>) {
        self.readable.fetch_or(self.bit, Relaxed);
        self.task.wake_by_ref();
    }
}

impl Bundle {
    /// Goes on from the offsets `sent` and `received`. `task` is woken when bytes come.
    pub fn new(streams: Vec<TcpStream>, (sent, received): (u64, u64), task: &Waker) -> Self {
        let readable = Arc::new(AtomicU64::new(u64::MAX >> (MAX_CONNECTIONS - streams.len())));
        let connection = |(index, stream): (usize, TcpStream)| {
            let waker =
                ConnectionWaker { bit: 1 << index, readable: readable.clone(), task: task.clone() };
            let waker = Arc::new(waker).into();
            Connection { stream, waker, reader: SegmentReader::default(), unwritten: Vec::new() }
        };
        Self {
            connections: streams.into_iter().enumerate().map(connection).collect(),
            writing: 0,
            reading: 0,
            sent,
            unfinished: 0,
            readable,
            reassembly: Reassembly::starting_at(received),
            scratch: vec![0; SEGMENT_BYTES],
        }
    }

    pub fn sockets(&self) -> impl Iterator<Item = &TcpStream> {
        self.connections.iter().map(|connection| &connection.stream)
    }

    /// If not, the task is woken when it is.
    #[inline]
    pub fn may_be_readable(&self) -> bool {
        self.readable.load(Relaxed) != 0 || self.reassembly.has_next()
    }

    /// Reads about as much as `out` has room for, and tells whether any bytes came. Those that are
    /// next in the stream go to `out`.
    pub fn read(&mut self, out: &mut BytesMut) -> io::Result<bool> {
        let (before, mut read_bytes) = (out.len(), 0);
        self.reassembly.release(out);
        while read_bytes < SEGMENT_BYTES
            && out.len() < out.capacity()
            && let Some(index) = self.next_readable()
        {
            let Connection { stream, waker, reader, .. } = &mut self.connections[index];
            let (cx, filled) = (&mut Context::from_waker(waker), out.len());
            let room = SEGMENT_BYTES.min(out.capacity() - filled);
            let mut read = ReadBuf::new(&mut self.scratch[..room]);
            let polled = Pin::new(&mut *stream).poll_read(cx, &mut read)?;
            if polled.is_pending() || stream.poll_read_ready(cx).is_pending() {
                self.readable.fetch_and(!(1 << index), Relaxed);
            }
            if polled == Poll::Ready(()) && read.filled().is_empty() {
                return Err(io::Error::other("the peer closed it"));
            }
            read_bytes += read.filled().len();
            reader.cut(read.filled(), |offset, piece| self.reassembly.accept(offset, piece, out));
            self.reading = index + usize::from(out.len() == filled);
            self.reassembly.release(out);
        }
        Ok(read_bytes > 0 || out.len() > before)
    }

    fn next_readable(&self) -> Option<usize> {
        let ahead = self.readable.load(Relaxed).rotate_right(self.reading as u32);
        (ahead != 0).then(|| (self.reading + ahead.trailing_zeros() as usize) % MAX_CONNECTIONS)
    }

    /// Whether bytes that it took have yet to reach the kernel. Nothing wakes the task for them.
    #[inline]
    pub fn has_unwritten(&self) -> bool {
        self.unfinished != 0
    }

    /// Takes as much of the stream as can leave now, and returns how much that was.
    pub fn write(&mut self, slices: &[IoSlice<'_>]) -> io::Result<usize> {
        self.finish_segments()?;
        let all: usize = slices.iter().map(|slice| slice.len()).sum();
        // What a full socket leaves of a segment goes on the next connection too.
        let (mut from, mut taken, mut full) = (0, 0, 0);
        while from < all
            && let Some(room) = self.find_room(&mut full)
        {
            let to = all.min(from + room);
            taken = taken.max(to);
            from += self.write_segment(self.sent + from as u64, slices, from..to)?;
        }
        self.sent += taken as u64;
        Ok(taken)
    }

    /// Like [`Self::write`], for bytes that the peer drops.
    pub fn write_filler(&mut self, bytes: usize) -> io::Result<usize> {
        self.finish_segments()?;
        let (mut taken, mut full) = (0, 0);
        while taken < bytes
            && let Some(room) = self.find_room(&mut full)
        {
            let length = room.min(bytes - taken);
            self.write_segment(FILLER, &[IoSlice::new(&ZEROS)], 0..length)?;
            taken += length;
        }
        Ok(taken)
    }

    /// Moves on to a connection with room, unless all have been found `full`.
    fn find_room(&mut self, full: &mut usize) -> Option<usize> {
        while *full < self.connections.len() {
            let connection = &self.connections[self.writing];
            let next = (self.writing + 1) % self.connections.len();
            match TcpState::of(&connection.stream).map(|state| state.room_bytes() as usize) {
                Some(room) if room > HEADER_BYTES && connection.unwritten.is_empty() => {
                    return Some(SEGMENT_BYTES.min(room - HEADER_BYTES));
                }
                None if self.connections[next].unwritten.is_empty() => {
                    self.writing = next;
                    return Some(BLIND_SEGMENT_BYTES);
                }
                _ => (self.writing, *full) = (next, *full + 1),
            }
        }
        None
    }

    /// Returns how much of `range` in `slices` the kernel took. The connection keeps the rest.
    fn write_segment(
        &mut self,
        offset: u64,
        slices: &[IoSlice<'_>],
        range: Range<usize>,
    ) -> io::Result<usize> {
        let (connection, header) =
            (&mut self.connections[self.writing], segment::header(offset, range.len()));
        let (mut parts, mut start) = (SmallVec::<[_; 4]>::from_elem(IoSlice::new(&header), 1), 0);
        for slice in slices {
            let within = |at: usize| at.saturating_sub(start).min(slice.len());
            let part = &slice[within(range.start)..within(range.end)];
            parts.extend((!part.is_empty()).then(|| IoSlice::new(part)));
            start += slice.len();
        }
        let written = tcp::send_now(&connection.stream, &parts)?;
        if written < HEADER_BYTES + range.len() {
            let mut rest = &mut parts[..];
            IoSlice::advance_slices(&mut rest, written);
            rest.iter().for_each(|part| connection.unwritten.extend_from_slice(part));
            self.unfinished |= 1 << self.writing;
        }
        Ok(written.saturating_sub(HEADER_BYTES))
    }

    fn finish_segments(&mut self) -> io::Result<()> {
        let mut left = self.unfinished;
        while left != 0 {
            let index = left.trailing_zeros() as usize;
            left &= left - 1;
            let Connection { stream, unwritten, .. } = &mut self.connections[index];
            let written = tcp::send_now(stream, &[IoSlice::new(unwritten)])?;
            unwritten.drain(..written);
            self.unfinished ^= u64::from(unwritten.is_empty()) << index;
        }
        Ok(())
    }
}
