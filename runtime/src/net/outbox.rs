//! The sending half of a link: one stream of bytes that outlives its connections.

use std::collections::VecDeque;
use std::io::IoSlice;

use arrayvec::ArrayVec;

use super::NetError;
use super::clock::GRAIN_US;
use super::frame::{self, Kind};
use super::tape::{Position, Tape};
use crate::support::codec::FRAME_HEADER_BYTES;

/// The most that one write takes.
const MOST_SLICES: usize = 256;

/// Offsets count from the start of the stream: `acked <= sent <= furthest <= due <= scheduled <=
/// end()`. All but `sent` and `furthest` lie between two frames.
#[derive(Default)]
pub(super) struct Outbox {
    /// From `acked` on.
    tape: Tape,
    /// Where the frame begins that takes further values, and where the last value does.
    open_frame: Option<Position>,
    last_value: Position,
    acked: u64,
    sent: u64,
    /// The most that any connection has taken.
    furthest: u64,
    due: u64,
    scheduled: u64,
    /// When `due` moves on, and to where. Both rise.
    schedule: VecDeque<(u64, u64)>,
}

impl Outbox {
    #[inline]
    pub fn end(&self) -> u64 {
        self.tape.end().offset
    }

    pub fn push(&mut self, frame: &[u8]) {
        self.close_frame();
        self.tape.extend(frame);
    }

    /// Where to append a value to the open frame of [`Kind::Data`].
    #[inline(always)]
    pub fn begin_value(&mut self) -> &mut Tape {
        if self.open_frame.is_none() {
            self.open_frame = Some(self.tape.end());
            self.tape.extend(&[0; FRAME_HEADER_BYTES]);
        }
        self.last_value = self.tape.end();
        &mut self.tape
    }

    /// Appends the value that `other` has just taken.
    #[inline]
    pub fn repeat_value(&mut self, other: &Self) {
        self.begin_value().repeat(&other.tape, other.last_value);
    }

    /// With its header.
    #[inline(always)]
    pub fn open_frame_bytes(&self) -> usize {
        self.open_frame.map_or(0, |start| (self.end() - start.offset) as usize)
    }

    #[inline]
    pub fn close_frame(&mut self) {
        let length = self.open_frame_bytes().saturating_sub(FRAME_HEADER_BYTES);
        if let Some(start) = self.open_frame.take() {
            self.tape.overwrite(start, &frame::header(Kind::Data, length));
        }
    }

    #[inline]
    pub fn has_unscheduled(&self) -> bool {
        self.scheduled < self.end()
    }

    /// Makes the frames pushed since the last call due at `due_us`, or after those before them.
    #[inline]
    pub fn schedule(&mut self, now_us: u64, due_us: u64) {
        self.close_frame();
        let end = self.end();
        if std::mem::replace(&mut self.scheduled, end) == end {
            return;
        }
        let due_us = if due_us <= now_us { now_us } else { due_us.next_multiple_of(GRAIN_US) };
        match self.schedule.back_mut() {
            Some((last_us, offset)) if *last_us >= due_us => *offset = end,
            _ => self.schedule.push_back((due_us, end)),
        }
    }

    #[inline]
    pub fn release(&mut self, now_us: u64) {
        while let Some((_, offset)) = self.schedule.pop_front_if(|(due_us, _)| *due_us <= now_us) {
            self.due = offset;
        }
    }

    #[inline]
    pub fn next_due_us(&self) -> Option<u64> {
        self.schedule.front().map(|&(due_us, _)| due_us)
    }

    /// Bytes that are due and that the connection has not taken.
    #[inline]
    pub fn overdue_bytes(&self) -> u64 {
        self.due - self.sent
    }

    pub fn sent(&self) -> u64 {
        self.sent
    }

    pub fn unsent_bytes(&self) -> u64 {
        self.end() - self.sent
    }

    /// The first of them.
    #[inline]
    pub fn overdue(&self) -> ArrayVec<IoSlice<'_>, MOST_SLICES> {
        self.tape.slices(self.sent..self.due).take(MOST_SLICES).map(IoSlice::new).collect()
    }

    #[inline]
    pub fn advance(&mut self, written: usize) {
        self.sent += written as u64;
        self.furthest = self.furthest.max(self.sent);
    }

    pub fn acknowledge(&mut self, offset: u64) -> Result<(), NetError> {
        if !(self.acked..=self.sent).contains(&offset) {
            return Err(NetError::Unexpected("an acknowledgement of bytes never sent"));
        }
        self.tape.forget_before(offset);
        self.acked = offset;
        Ok(())
    }

    /// Goes back to what the peer says it has received, if that can be so.
    pub fn rewind(&mut self, offset: u64) -> bool {
        let possible = (self.acked..=self.furthest).contains(&offset);
        if possible {
            self.sent = offset;
        }
        possible
    }

    pub fn trim(&mut self) {
        self.tape.trim();
        self.schedule.shrink_to_fit();
    }

    /// Forgets the frames of which no byte has been sent.
    pub fn discard_unsent(&mut self) {
        let mut kept = self.acked;
        while kept < self.furthest
            && let Some(header) = self.tape.slices(kept..self.end()).next()
            && let Some(&header) = header.first_chunk()
        {
            kept += (FRAME_HEADER_BYTES + frame::parse_header(header).1) as u64;
        }
        self.tape.truncate(kept);
        self.schedule.clear();
        (self.due, self.scheduled, self.open_frame) = (kept, kept, None);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Pushes a frame of 5 bytes.
    fn push(outbox: &mut Outbox, value: u8, due_us: u64) {
        outbox.push(&[1, 0, 0, 0, value]);
        outbox.schedule(0, due_us);
    }

    fn overdue(outbox: &Outbox) -> Vec<u8> {
        outbox.overdue().iter().flat_map(|slice| slice.to_vec()).collect()
    }

    #[test]
    fn a_frame_is_due_at_its_time_and_never_before_an_earlier_one() {
        let mut outbox = Outbox::default();
        push(&mut outbox, 1, 1_000);
        push(&mut outbox, 2, 2_000);
        push(&mut outbox, 3, 500);
        for (now_us, bytes) in [(999, 0), (1_000, 5), (1_999, 5), (2_000, 15)] {
            outbox.release(now_us);
            assert_eq!(outbox.overdue_bytes(), bytes);
        }
    }

    #[test]
    fn values_share_a_frame_until_another_comes_or_the_turn_ends() {
        let (mut outbox, mut other) = (Outbox::default(), Outbox::default());
        for value in 1..=3u8 {
            outbox.begin_value().encode(&value).unwrap();
            other.repeat_value(&outbox);
            if value == 2 {
                push(&mut outbox, 9, 0);
            }
        }
        for outbox in [&mut outbox, &mut other] {
            outbox.schedule(0, 0);
            outbox.release(0);
        }
        assert_eq!(overdue(&outbox), [2, 0, 0, 0, 1, 2, 1, 0, 0, 0, 9, 1, 0, 0, 0, 3]);
        assert_eq!(overdue(&other), [3, 0, 0, 0, 1, 2, 3]);
    }

    #[test]
    fn discarding_keeps_the_rest_of_a_half_sent_frame() {
        let mut outbox = Outbox::default();
        (1..=3).for_each(|value| push(&mut outbox, value, 0));
        outbox.release(0);
        outbox.advance(7);
        outbox.discard_unsent();
        push(&mut outbox, 4, 0);
        outbox.release(0);
        assert_eq!(overdue(&outbox), [0, 0, 2, 1, 0, 0, 0, 4]);
    }

    #[test]
    fn only_bytes_sent_and_still_held_can_be_named() {
        let mut outbox = Outbox::default();
        (1..=3).for_each(|value| push(&mut outbox, value, 0));
        outbox.release(0);
        outbox.advance(12);
        assert!(outbox.acknowledge(15).is_err());
        outbox.acknowledge(5).unwrap();
        assert!(!outbox.rewind(4) && !outbox.rewind(13) && outbox.rewind(9));
        assert_eq!(overdue(&outbox), [2, 1, 0, 0, 0, 3]);
    }
}
