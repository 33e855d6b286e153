//! A stretch of a stream of bytes, in which large payloads stay where they lie.

use std::collections::VecDeque;
use std::ops::Range;

use serde::Serialize;
use smrbench_protocol::host::LARGE_PAYLOAD_BYTES;

use crate::Payload;
use crate::support::codec::{self, CodecError, Omitted};

/// Room that is never given back, so that a steady load does not allocate.
const KEPT_BYTES: usize = 8 << 20;

/// Offsets count from the start of the stream. *Places* count only the bytes that were copied.
#[derive(Default)]
pub(super) struct Tape {
    copied: Vec<u8>,
    /// The place of `copied[0]`.
    first_place: u64,
    splices: VecDeque<Splice>,
    /// Of all splices so far.
    spliced_bytes: u64,
    omitted: Omitted,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Position {
    pub offset: u64,
    place: u64,
}

struct Splice {
    start: Position,
    payload: Payload,
}

impl Tape {
    #[inline(always)]
    pub fn end(&self) -> Position {
        let place = self.first_place + self.copied.len() as u64;
        Position { offset: place + self.spliced_bytes, place }
    }

    #[inline(always)]
    fn index(&self, place: u64) -> usize {
        (place - self.first_place) as usize
    }

    #[inline(always)]
    pub fn extend(&mut self, bytes: &[u8]) {
        self.copied.extend_from_slice(bytes);
    }

    pub fn append(&mut self, bytes: &Payload) {
        if bytes.len() < LARGE_PAYLOAD_BYTES {
            return self.extend(bytes);
        }
        self.omitted.push((self.copied.len(), bytes.clone()));
        self.splice_omitted();
    }

    #[inline(always)]
    pub fn encode<T: Serialize>(&mut self, value: &T) -> Result<(), CodecError> {
        codec::encode_omitting(value, &mut self.copied, &mut self.omitted)?;
        if !self.omitted.is_empty() {
            self.splice_omitted();
        }
        Ok(())
    }

    #[inline(never)]
    fn splice_omitted(&mut self) {
        for (index, payload) in self.omitted.drain(..) {
            let place = self.first_place + index as u64;
            let start = Position { offset: place + self.spliced_bytes, place };
            self.spliced_bytes += payload.len() as u64;
            self.splices.push_back(Splice { start, payload });
        }
    }

    /// Appends all that `other` has from `start` on.
    #[inline]
    pub fn repeat(&mut self, other: &Self, start: Position) {
        if other.end().offset - start.offset > other.end().place - start.place {
            let later = other.splices.iter().rev().take_while(|it| it.start.offset >= start.offset);
            let index = |it: &Splice| self.copied.len() + (it.start.place - start.place) as usize;
            self.omitted.extend(later.map(|it| (index(it), it.payload.clone())));
            self.omitted.reverse();
            self.splice_omitted();
        }
        self.extend(&other.copied[other.index(start.place)..]);
    }

    /// Only for bytes that were copied.
    #[inline]
    pub fn overwrite(&mut self, at: Position, bytes: &[u8]) {
        let index = self.index(at.place);
        self.copied[index..][..bytes.len()].copy_from_slice(bytes);
    }

    /// How many splices end by `offset`, and the place of the first copied byte from there on.
    #[inline]
    fn locate(&self, offset: u64) -> (usize, u64) {
        let has_ended = |it: &Splice| it.start.offset + it.payload.len() as u64 <= offset;
        let passed = self.splices.partition_point(has_ended);
        let next = self.splices.get(passed).map_or(self.end(), |splice| splice.start);
        (passed, next.place - next.offset.saturating_sub(offset))
    }

    #[inline]
    pub fn slices(&self, Range { mut start, end }: Range<u64>) -> impl Iterator<Item = &[u8]> {
        let (mut next, mut place) = self.locate(start);
        std::iter::from_fn(move || {
            let left = end.checked_sub(start).filter(|&left| left > 0)? as usize;
            let slice = match self.splices.get(next) {
                Some(splice) if splice.start.offset <= start => {
                    next += 1;
                    &splice.payload[(start - splice.start.offset) as usize..]
                }
                splice => {
                    let until = splice.map_or(self.end(), |splice| splice.start).place;
                    let from = std::mem::replace(&mut place, until);
                    &self.copied[self.index(from)..self.index(until)]
                }
            };
            start += slice.len() as u64;
            Some(&slice[..slice.len().min(left)])
        })
    }

    /// Frees what lies before `offset`. Bytes are moved only once as many have gone as stay.
    pub fn forget_before(&mut self, offset: u64) {
        let (passed, place) = self.locate(offset);
        self.splices.drain(..passed);
        if 2 * self.index(place) >= self.copied.len() {
            self.copied.drain(..self.index(place));
            self.first_place = place;
            self.shrink();
        }
    }

    /// `offset` is not within a payload.
    pub fn truncate(&mut self, offset: u64) {
        let (passed, place) = self.locate(offset);
        self.splices.truncate(passed);
        self.copied.truncate(self.index(place));
        self.spliced_bytes = offset - place;
        self.shrink();
    }

    pub fn trim(&mut self) {
        self.copied.shrink_to_fit();
        self.splices.shrink_to_fit();
    }

    fn shrink(&mut self) {
        if self.copied.capacity() > KEPT_BYTES.max(self.copied.len() * 16) {
            self.copied.shrink_to(KEPT_BYTES.max(self.copied.len() * 4));
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::RequestId;

    fn read(tape: &Tape, range: Range<u64>) -> Vec<u8> {
        tape.slices(range).collect::<Vec<_>>().concat()
    }

    proptest! {
        #[test]
        fn any_stretch_reads_as_a_plain_encoding_and_large_payloads_are_not_copied(
            sizes in prop::collection::vec((0..3_000usize, 0..3_000usize), 1..8),
            cuts: [prop::sample::Index; 3],
        ) {
            let (mut tape, mut copy, mut plain) = (Tape::default(), Tape::default(), Vec::new());
            let mut ends = vec![0];
            for (seq, (first, second)) in (1..).zip(sizes) {
                let payload = |len| Payload::of(RequestId { client: 1, seq }, len);
                let (value, start) = ((seq, payload(first), payload(second)), tape.end());
                tape.encode(&value).unwrap();
                copy.repeat(&tape, start);
                codec::encode(&value, &mut plain).unwrap();
                ends.push(plain.len());
                let small: usize = [first, second].iter().filter(|&&len| len < 1_024).sum();
                prop_assert!((tape.end().place - start.place) as usize <= small + 7);
            }
            let mut range = [cuts[0], cuts[1]].map(|cut| cut.index(plain.len() + 1));
            range.sort_unstable();
            let ([from, to], kept) = (range, *cuts[2].get(&ends));
            tape.forget_before(from as u64);
            prop_assert_eq!(read(&tape, from as u64..to as u64), &plain[from..to]);
            copy.truncate(kept as u64);
            copy.extend(&[7]);
            prop_assert_eq!(read(&copy, 0..copy.end().offset), [&plain[..kept], &[7]].concat());
        }
    }
}
