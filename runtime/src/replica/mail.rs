//! Links that lose nothing though either end restarts.
//!
//! With a disk, the messages of one turn to one peer travel as a numbered letter. The sender keeps
//! each until the receiver has synced it and sent a receipt, and sends again all that it keeps when
//! either has restarted. What it keeps is in its checkpoints, and replay makes the rest again. So to
//! a protocol a restart of another replica looks like a pause, after which some messages come twice.

use std::collections::{BTreeSet, VecDeque};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use smrbench_protocol::host::{LARGE_PAYLOAD_BYTES, Payload};

use super::membership::Standing;
use crate::support::codec;

/// A letter ends with the message that fills this, so that it fits a frame.
pub(super) const LETTER_BYTES: usize = 256 << 10;

/// Rises when a process restarts, and when it has taken another's state.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct Incarnation(u64);

impl Incarnation {
    pub fn after_restarts(restarts: u32) -> Self {
        Self(u64::from(restarts) << u16::BITS)
    }

    pub fn with_standing(self, standing: Standing) -> Self {
        Self(self.0 >> u16::BITS << u16::BITS | u64::from(standing.0))
    }
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Envelope {
    /// The sender's. A restarted one gives the numbers of its lost steps to other letters.
    pub(super) incarnation: Incarnation,
    pub(super) kind: Kind,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) enum Kind {
    /// The sender keeps `kept_before` letters before this one, so a receiver need remember nothing.
    Messages {
        number: u64,
        kept_before: u64,
    },
    /// The first `count` letters are synced, of those that the receiver sent in `incarnation`.
    Receipt {
        incarnation: Incarnation,
        count: u64,
    },
    /// This and the next are not kept: a returning replica asks again.
    AskForState(Standing),
    State(Piece),
}

/// One of `count` pieces of a donor's state, for the replica that is returning in `standing`.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Piece {
    pub standing: Standing,
    /// Of the whole.
    pub checksum: u64,
    pub place: u32,
    pub count: u32,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Letter {
    pub envelope: Envelope,
    /// Encoded messages, a piece of state, or nothing.
    pub body: Payload,
}

impl Envelope {
    pub fn is_receipt(&self) -> bool {
        matches!(self.kind, Kind::Receipt { .. })
    }
}

impl Letter {
    /// For showing it. A replica decodes them one at a time.
    pub fn messages<M: DeserializeOwned>(&self) -> impl Iterator<Item = M> {
        let has_messages = matches!(self.envelope.kind, Kind::Messages { .. });
        let mut rest = if has_messages { &self.body[..] } else { &[] };
        std::iter::from_fn(move || {
            (!rest.is_empty()).then(|| codec::decode_first(&mut rest).ok())?
        })
    }
}

/// The messages for one peer that are in no letter yet.
#[derive(Default)]
pub(super) struct Draft {
    full: Vec<Payload>,
    open: Vec<u8>,
}

impl Draft {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.open.is_empty()
    }

    /// Where to append the next message.
    #[inline]
    pub fn room(&mut self) -> &mut Vec<u8> {
        if self.open.len() >= LETTER_BYTES {
            self.close_letter();
        }
        &mut self.open
    }

    /// What has been appended to [`Self::room`] since it had this length.
    #[inline]
    pub fn since(&self, length: usize) -> &[u8] {
        &self.open[length..]
    }

    fn close_letter(&mut self) {
        let length = self.open.len();
        let body = match length >= LARGE_PAYLOAD_BYTES && 2 * length >= self.open.capacity() {
            true => std::mem::replace(&mut self.open, Vec::with_capacity(length + length / 2)),
            false => self.open.clone(),
        };
        self.full.push(body.into());
        self.open.clear();
    }

    pub fn trim(&mut self) {
        self.open.shrink_to_fit();
    }

    pub fn take_letters(&mut self) -> impl Iterator<Item = Payload> {
        self.close_letter();
        self.full.drain(..)
    }
}

/// The letters to one peer that have no receipt. They are numbered from 0.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Sent {
    receipted: u64,
    /// Each with whether it has left.
    kept: VecDeque<(Payload, bool)>,
}

impl Sent {
    /// Returns its number.
    #[inline]
    pub fn keep(&mut self, body: Payload) -> u64 {
        self.kept.push_back((body, false));
        self.count() - 1
    }

    /// With those that are no longer kept.
    pub fn count(&self) -> u64 {
        self.receipted + self.kept.len() as u64
    }

    /// `None` if it is no longer kept.
    #[inline]
    pub fn send(&mut self, incarnation: Incarnation, number: u64) -> Option<Letter> {
        let kept_before = number.checked_sub(self.receipted)?;
        let (body, has_left) = self.kept.get_mut(kept_before as usize)?;
        *has_left = true;
        let envelope = Envelope { incarnation, kind: Kind::Messages { number, kept_before } };
        Some(Letter { envelope, body: body.clone() })
    }

    /// The numbers of those that are kept, each with whether it has left.
    pub fn numbers(&self) -> impl Iterator<Item = (u64, bool)> {
        (self.receipted..).zip(self.kept.iter().map(|&(_, has_left)| has_left))
    }

    pub fn trim(&mut self) {
        self.kept.shrink_to_fit();
    }

    pub fn hold_all(&mut self) {
        self.kept.iter_mut().for_each(|(_, has_left)| *has_left = false);
    }

    pub fn drop_first(&mut self, count: u64) {
        let more = count.saturating_sub(self.receipted).min(self.kept.len() as u64);
        self.kept.drain(..more as usize);
        self.receipted += more;
    }
}

/// The letters that have come from one peer since either last started.
#[derive(Default)]
pub(super) struct Received {
    /// The peer's.
    pub incarnation: Incarnation,
    /// All below this number have come.
    contiguous: u64,
    ahead: BTreeSet<u64>,
    receipted: u64,
}

impl Received {
    pub fn of(incarnation: Incarnation) -> Self {
        Self { incarnation, ..Self::default() }
    }

    /// Tells whether the letter is new.
    #[inline]
    pub fn admit(&mut self, number: u64, kept_before: u64) -> bool {
        let receipted = number.saturating_sub(kept_before);
        if receipted > self.contiguous {
            (self.contiguous, self.receipted) = (receipted, receipted);
            self.ahead = self.ahead.split_off(&receipted);
        }
        let is_next = number == self.contiguous && self.ahead.is_empty();
        let is_new = is_next || (number >= self.contiguous && self.ahead.insert(number));
        self.contiguous = self.contiguous.saturating_add(is_next.into());
        while self.ahead.first() == Some(&self.contiguous) {
            self.ahead.pop_first();
            self.contiguous = self.contiguous.saturating_add(1);
        }
        is_new
    }

    pub fn receipt(&self) -> Kind {
        Kind::Receipt { incarnation: self.incarnation, count: self.receipted }
    }

    /// The receipt to send once all that has come is synced, if it would be news.
    pub fn next_receipt(&mut self) -> Option<Kind> {
        (std::mem::replace(&mut self.receipted, self.contiguous) < self.contiguous)
            .then(|| self.receipt())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_letter_is_new_once_and_a_receipt_covers_no_gap() {
        let mut received = Received::default();
        let count = |received: &mut Received| match received.next_receipt() {
            Some(Kind::Receipt { count, .. }) => Some(count),
            _ => None,
        };
        // An earlier process of the receiver had synced the first five.
        let news = [7, 5, 7, 8, 5].map(|number| received.admit(number, number - 5));
        assert_eq!(news, [true, true, false, true, false]);
        assert_eq!((count(&mut received), count(&mut received)), (Some(6), None));
        assert!(received.admit(6, 1) && !received.admit(8, 2));
        assert_eq!(count(&mut received), Some(9));
    }
}
