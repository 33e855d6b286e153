//! Numbers packed into one string of bytes, which spares serde a call for each. A number has seven
//! bits a byte, the lowest first.

use std::fmt;

use serde::de::{DeserializeSeed, Error, Visitor};
use serde::{Deserializer, Serialize, Serializer};

use super::{Op, Request};
use crate::RequestId;

/// The longest string whose length takes one byte on the wire.
pub const SHORT_BYTES: usize = 250;
const MORE: u8 = 0x80;

pub struct Packer<'a> {
    out: &'a mut [u8],
    end: usize,
}

/// Shows `take` what `fill` packs, which is at most `most_bytes`.
#[inline(always)]
pub fn pack<R>(
    most_bytes: usize,
    fill: impl FnOnce(&mut Packer),
    take: impl FnOnce(&[u8]) -> R,
) -> R {
    let (mut short, mut long) = ([0; SHORT_BYTES], Vec::new());
    let out = if most_bytes <= SHORT_BYTES {
        &mut short[..]
    } else {
        long.resize(most_bytes, 0);
        &mut long[..]
    };
    let mut packer = Packer { out, end: 0 };
    fill(&mut packer);
    take(&packer.out[..packer.end])
}

/// The most that [`Packer::request`] takes.
#[inline(always)]
pub fn request_bytes(request: &Request) -> usize {
    20 + 17 * request.ops.len()
}

impl Packer<'_> {
    #[inline(always)]
    pub fn byte(&mut self, byte: u8) {
        self.out[self.end] = byte;
        self.end += 1;
    }

    #[inline(always)]
    pub fn bytes(&mut self, bytes: &[u8]) {
        self.out[self.end..][..bytes.len()].copy_from_slice(bytes);
        self.end += bytes.len();
    }

    #[inline(always)]
    pub fn number(&mut self, number: impl Into<u64>) {
        let mut number = number.into();
        while number >= MORE.into() {
            self.byte(number as u8 | MORE);
            number >>= 7;
        }
        self.byte(number as u8);
    }

    #[inline(always)]
    pub fn id(&mut self, id: RequestId) {
        self.number(id.client);
        self.number(id.seq);
    }

    /// Without its payload.
    #[inline(always)]
    pub fn request(&mut self, request: &Request) {
        self.id(request.id);
        self.number(request.read_bytes);
        self.number(request.ops.len() as u32);
        for op in &request.ops {
            self.number(op.key);
            self.number(op.nth);
            self.byte(op.shard);
            self.byte(op.write.into());
        }
    }
}

/// What is left of a string. Each method gives `None` if that is damaged.
pub struct Unpacker<'a>(pub &'a [u8]);

impl Unpacker<'_> {
    #[inline(always)]
    pub fn byte(&mut self) -> Option<u8> {
        self.0.split_off_first().copied()
    }

    #[inline(always)]
    pub fn number<N: TryFrom<u64>>(&mut self) -> Option<N> {
        let (mut number, mut shift) = (0, 0);
        loop {
            let byte = self.byte()?;
            number |= u64::from(byte & !MORE).checked_shl(shift)?;
            if byte < MORE {
                return number.try_into().ok();
            }
            shift += 7;
        }
    }

    #[inline(always)]
    pub fn id(&mut self) -> Option<RequestId> {
        Some(RequestId { client: self.number()?, seq: self.number()? })
    }

    /// Fills a blank `request`.
    #[inline(always)]
    pub fn request(&mut self, request: &mut Request) -> Option<()> {
        (request.id, request.read_bytes) = (self.id()?, self.number()?);
        for _ in 0..self.number::<u32>()? {
            let (key, nth, shard) = (self.number()?, self.number()?, self.byte()?);
            let write = self.byte().filter(|&write| write <= 1)? == 1;
            request.ops.push(Op { key, shard, write, nth });
        }
        Some(())
    }
}

/// Reads one string with a function, where the string lies.
pub struct Unpack<F>(pub F);

impl<'de, T, F: FnOnce(Unpacker) -> Option<T>> DeserializeSeed<'de> for Unpack<F> {
    type Value = T;

    #[inline(always)]
    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<T, D::Error> {
        deserializer.deserialize_bytes(self)
    }
}

impl<T, F: FnOnce(Unpacker) -> Option<T>> Visitor<'_> for Unpack<F> {
    type Value = T;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("packed numbers")
    }

    #[inline(always)]
    fn visit_bytes<E: Error>(self, bytes: &[u8]) -> Result<T, E> {
        self.0(Unpacker(bytes)).ok_or_else(|| E::custom("packed numbers are damaged"))
    }

    #[inline(always)]
    fn visit_borrowed_bytes<E: Error>(self, bytes: &[u8]) -> Result<T, E> {
        self.visit_bytes(bytes)
    }
}

/// A string, as a part of a tuple.
pub struct Packed<'a>(pub &'a [u8]);

impl Serialize for Packed<'_> {
    #[inline(always)]
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(self.0)
    }
}

/// The next part of a tuple, which must be there.
#[inline(always)]
pub fn part<T, E: Error>(next: Result<Option<T>, E>) -> Result<T, E> {
    next?.ok_or_else(|| E::custom("a part is missing"))
}
