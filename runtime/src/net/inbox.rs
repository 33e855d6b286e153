//! The receiving half of a link: cuts a stream of bytes into chunks of whole frames.

use std::collections::VecDeque;

use bytes::{Bytes, BytesMut};

use super::NetError;
use super::bandwidth::Queue;
use super::clock::GRAIN_US;
use super::frame::{self, Kind};
use crate::support::codec::{self, FRAME_HEADER_BYTES};
use crate::support::limits::MAX_FRAME_BYTES;

/// Payloads point into a buffer, so a new one is taken when one fills and is still in use. They
/// double in size between these bounds, so that the many idle links of a large run cost little.
const FIRST_BUFFER_BYTES: usize = 8 << 10;
const BUFFER_BYTES: usize = 256 << 10;
/// Past this, what waits for the emulated card stays in the socket.
const MAX_WAITING_BYTES: usize = 32 << 20;

#[derive(Default)]
pub(super) struct Inbox {
    /// Between reads, at most the start of one frame.
    buffer: BytesMut,
    buffer_bytes: usize,
    /// Bytes of whole frames so far.
    framed: u64,
    /// Chunks, each with the time at which it is through the emulated card.
    waiting: VecDeque<(u64, Bytes)>,
    waiting_bytes: usize,
}

/// What the frames meant for the link itself said.
#[derive(Debug, Default, PartialEq, Eq)]
pub(super) struct Signals {
    pub acked: Option<u64>,
    pub hold: bool,
}

impl Inbox {
    pub fn framed(&self) -> u64 {
        self.framed
    }

    pub fn received(&self) -> u64 {
        self.framed + self.buffer.len() as u64
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.waiting_bytes > MAX_WAITING_BYTES
    }

    /// Where to read to. Call [`Self::cut`] afterwards.
    #[inline]
    pub fn room(&mut self) -> &mut BytesMut {
        if self.buffer.capacity() - self.buffer.len() <= self.buffer_bytes / 16 {
            self.renew_buffer();
        }
        &mut self.buffer
    }

    fn renew_buffer(&mut self) {
        self.buffer_bytes = (self.buffer_bytes * 2).clamp(FIRST_BUFFER_BYTES, BUFFER_BYTES);
        if !self.buffer.try_reclaim(self.buffer_bytes * 3 / 4) {
            let needed = self.begun_frame_bytes() + self.buffer_bytes / 4;
            let mut fresh = BytesMut::with_capacity(self.buffer_bytes.max(needed));
            fresh.extend_from_slice(&self.buffer);
            self.buffer = fresh;
        }
    }

    /// For a link that has fallen silent.
    pub fn trim(&mut self) {
        (self.buffer, self.buffer_bytes) = (self.buffer[..].into(), 0);
        self.waiting.shrink_to_fit();
    }

    fn begun_frame_bytes(&self) -> usize {
        self.buffer.first_chunk().map_or(0, |header| frame::parse_header(*header).1)
    }

    pub fn has_uncut_frame(&self) -> bool {
        frame::split(&self.buffer).next().is_some()
    }

    /// Queues the whole frames that have been read.
    pub fn cut(&mut self, now_us: u64, card: Option<&Queue>) -> Result<Signals, NetError> {
        let mut signals = Signals::default();
        let mut whole = 0;
        for (kind, body) in frame::split(&self.buffer) {
            whole += FRAME_HEADER_BYTES + body.len();
            match kind {
                Kind::Data | Kind::Heartbeat => {}
                Kind::Ack => signals.acked = Some(codec::decode(body)?),
                Kind::Hold => signals.hold = true,
            }
        }
        if whole > 0 {
            self.framed += whole as u64;
            self.waiting_bytes += whole;
            let chunk = self.buffer.split_to(whole).freeze();
            match card {
                None => self.waiting.push_back((now_us, chunk)),
                Some(card) => self.pace(now_us, &chunk, card),
            }
        }
        match self.begun_frame_bytes() {
            length if length > MAX_FRAME_BYTES => Err(NetError::FrameTooLarge(length)),
            _ => Ok(signals),
        }
    }

    /// Frame by frame, or the first of a burst would wait for the last.
    fn pace(&mut self, now_us: u64, chunk: &Bytes, card: &Queue) {
        let (mut from, mut to, mut due_us) = (0, 0, now_us);
        for (_, body) in frame::split(chunk) {
            let bytes = FRAME_HEADER_BYTES + body.len();
            // Rounded down: a frame that the card passes at once should cost no timer.
            let through_us = card.pass(now_us, bytes) / GRAIN_US * GRAIN_US;
            if through_us > due_us && to > from {
                self.waiting.push_back((due_us, chunk.slice(from..to)));
                from = to;
            }
            (to, due_us) = (to + bytes, due_us.max(through_us));
        }
        self.waiting.push_back((due_us, chunk.slice(from..to)));
    }

    #[inline]
    pub fn next_due_us(&self) -> Option<u64> {
        self.waiting.front().map(|&(due_us, _)| due_us)
    }

    #[inline]
    pub fn take(&mut self, now_us: u64) -> Option<Bytes> {
        let (_, chunk) = self.waiting.pop_front_if(|(due_us, _)| *due_us <= now_us)?;
        self.waiting_bytes -= chunk.len();
        Some(chunk)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::super::bandwidth::NetworkCard;
    use super::*;

    fn frame_of(kind: Kind, value: &impl serde::Serialize) -> Vec<u8> {
        let mut frame = Vec::new();
        frame::encode(kind, value, &mut frame).unwrap();
        frame
    }

    proptest! {
        #[test]
        fn frames_come_out_whole_however_the_stream_is_cut(
            values: Vec<Vec<u8>>,
            read_bytes in 1..300usize,
        ) {
            let stream: Vec<u8> = values.iter().flat_map(|value| frame_of(Kind::Data, value)).collect();
            let (mut inbox, mut got) = (Inbox::default(), Vec::<Vec<u8>>::new());
            for read in stream.chunks(read_bytes) {
                inbox.room().extend_from_slice(read);
                inbox.cut(0, None).unwrap();
                if read[0] % 2 == 0 {
                    inbox.trim();
                }
                while let Some(chunk) = inbox.take(0) {
                    got.extend(frame::split(&chunk).map(|(_, body)| codec::decode(body).unwrap()));
                }
            }
            prop_assert_eq!(got, values);
        }
    }

    #[test]
    fn a_frame_past_the_limit_is_refused_by_its_header() {
        let mut inbox = Inbox::default();
        inbox.room().extend_from_slice(&(MAX_FRAME_BYTES as u32 + 1).to_le_bytes());
        assert!(matches!(inbox.cut(0, None), Err(NetError::FrameTooLarge(_))));
    }

    #[test]
    fn a_burst_passes_the_card_one_frame_at_a_time() {
        let frame = frame_of(Kind::Data, &vec![0u8; 95]);
        let (mut inbox, card) = (Inbox::default(), NetworkCard::new(0.8));
        inbox.room().extend_from_slice(&frame.repeat(3));
        inbox.cut(0, Some(&card.inbound)).unwrap();
        for due_us in [1_000, 2_000, 3_000] {
            assert_eq!(inbox.take(due_us - 1), None);
            assert_eq!(inbox.take(due_us).unwrap(), frame);
        }
    }

    #[test]
    fn the_links_own_frames_are_noted() {
        let mut inbox = Inbox::default();
        inbox
            .room()
            .extend_from_slice(&[frame_of(Kind::Ack, &7u64), frame_of(Kind::Hold, &())].concat());
        assert_eq!(inbox.cut(0, None).unwrap(), Signals { acked: Some(7), hold: true });
    }
}
