//! A frame is a little-endian word, with the kind in its top two bits and the length in the rest,
//! and then one or more encoded values.

use serde::Serialize;

use super::NetError;
use crate::support::codec::{self, FRAME_HEADER_BYTES};
use crate::support::limits::MAX_FRAME_BYTES;

const LENGTH_BITS: u32 = 30;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// A protocol's messages, commands or replies, by who sends them to whom.
    Data,
    Heartbeat,
    /// How many bytes of whole frames have come. The sender need keep them no longer.
    Ack,
    /// The sender has a backlog: take no new commands for a moment.
    Hold,
}

/// Makes `frame` the frame of `value`.
#[inline]
pub fn encode<T: Serialize>(kind: Kind, value: &T, frame: &mut Vec<u8>) -> Result<(), NetError> {
    frame.clear();
    frame.extend_from_slice(&[0; FRAME_HEADER_BYTES]);
    codec::encode(value, frame)?;
    let length = frame.len() - FRAME_HEADER_BYTES;
    if length > MAX_FRAME_BYTES {
        return Err(NetError::FrameTooLarge(length));
    }
    frame[..FRAME_HEADER_BYTES].copy_from_slice(&header(kind, length));
    Ok(())
}

#[inline]
pub(super) fn header(kind: Kind, length: usize) -> [u8; FRAME_HEADER_BYTES] {
    ((kind as u32) << LENGTH_BITS | length as u32).to_le_bytes()
}

/// The kind, and the length of what follows.
#[inline]
pub fn parse_header(header: [u8; FRAME_HEADER_BYTES]) -> (Kind, usize) {
    const KINDS: [Kind; 4] = [Kind::Data, Kind::Heartbeat, Kind::Ack, Kind::Hold];
    let word = u32::from_le_bytes(header);
    (KINDS[(word >> LENGTH_BITS) as usize], (word & ((1 << LENGTH_BITS) - 1)) as usize)
}

/// The whole frames at the start of `bytes`, without their headers.
#[inline]
pub fn split(mut bytes: &[u8]) -> impl Iterator<Item = (Kind, &[u8])> {
    std::iter::from_fn(move || {
        let (header, rest) = bytes.split_first_chunk()?;
        let (kind, length) = parse_header(*header);
        let (body, rest) = rest.split_at_checked(length)?;
        bytes = rest;
        Some((kind, body))
    })
}
