//! A region's history as it is made, in pieces that each fit a frame.

use std::collections::VecDeque;

use crate::RequestId;
use crate::result::history::{History, Observation, Piece, UNANSWERED};

const ENTRIES_A_PIECE: usize = 1 << 14;
/// Commands in flight are counted by when they began, in spans of this length.
const SPAN_US: u64 = 1 << 13;

#[derive(Default)]
pub(super) struct Pieces {
    closed: VecDeque<Piece>,
    open: History,
    opened_us: u64,
    /// By span, from `first_span` on. The first count is never 0.
    in_flight: VecDeque<u32>,
    first_span: u64,
}

impl Pieces {
    #[inline]
    pub fn begin(&mut self, now_us: u64) {
        if self.in_flight.is_empty() {
            self.first_span = now_us / SPAN_US;
        }
        let span = self.span(now_us);
        if self.in_flight.len() <= span {
            self.in_flight.resize(span + 1, 0);
        }
        self.in_flight[span] += 1;
    }

    #[inline]
    fn span(&self, start_us: u64) -> usize {
        (start_us / SPAN_US).saturating_sub(self.first_span) as usize
    }

    /// An unanswered command stays in flight for ever.
    #[inline]
    pub fn end(
        &mut self,
        id: RequestId,
        region: u8,
        (start_us, end_us): (u64, u64),
        ops: impl Iterator<Item = Observation>,
    ) {
        self.open.push(id, region, (start_us, end_us), ops);
        if end_us != UNANSWERED {
            let span = self.span(start_us);
            self.in_flight[span] -= 1;
            while self.in_flight.pop_front_if(|count| *count == 0).is_some() {
                self.first_span += 1;
            }
        }
        if self.open.entries().len() == ENTRIES_A_PIECE {
            self.close(end_us);
        }
    }

    pub fn note_due(&mut self, id: RequestId, due_us: u64) {
        self.open.due_us.push((id, due_us));
    }

    pub fn note_misread(&mut self, id: RequestId) {
        self.open.misread.get_or_insert(id);
    }

    fn close(&mut self, now_us: u64) {
        let complete_before_us =
            if self.in_flight.is_empty() { now_us } else { self.first_span * SPAN_US };
        let next = self.open.with_as_much_room();
        let history = std::mem::replace(&mut self.open, next);
        self.closed.push_back(Piece { history, complete_before_us });
        self.opened_us = now_us;
    }

    /// The oldest piece that is full, or that has been open for `open_us`.
    #[inline]
    pub fn take(&mut self, now_us: u64, open_us: u64) -> Option<Piece> {
        if self.closed.is_empty() && now_us.saturating_sub(self.opened_us) >= open_us {
            self.close(now_us);
        }
        self.closed.pop_front()
    }

    pub fn finish(mut self, now_us: u64) -> Vec<Piece> {
        self.close(now_us);
        self.closed.into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_piece_vouches_only_for_what_began_before_every_command_in_flight() {
        let (mut pieces, id) = (Pieces::default(), RequestId { client: 0, seq: 1 });
        let vouched =
            |pieces: &mut Pieces, now_us| pieces.take(now_us, 1).unwrap().complete_before_us;
        [3 * SPAN_US + 5, 7 * SPAN_US].into_iter().for_each(|start_us| pieces.begin(start_us));
        pieces.end(id, 0, (7 * SPAN_US, 8 * SPAN_US), std::iter::empty());
        assert_eq!(vouched(&mut pieces, 9 * SPAN_US), 3 * SPAN_US);
        pieces.end(id, 0, (3 * SPAN_US + 5, 10 * SPAN_US), std::iter::empty());
        assert_eq!(vouched(&mut pieces, 11 * SPAN_US), 11 * SPAN_US);
        pieces.begin(12 * SPAN_US);
        pieces.end(id, 0, (12 * SPAN_US, UNANSWERED), std::iter::empty());
        assert_eq!(vouched(&mut pieces, 99 * SPAN_US), 12 * SPAN_US);
    }
}
