//! A command on the wire. Every replica decodes every command, so it is read straight into the
//! place where it will stay.
//!
//! It begins with one string: the site, the region, a count of the requests that follow apart, and
//! the first request. With a count of 0 the string ends with that request's payload and is the whole
//! command, which a replica then passes on as it came. Otherwise the first payload follows, and each
//! other request with its own.

use std::fmt;
use std::rc::Rc;

use serde::de::{Error, SeqAccess, Visitor};
use serde::ser::SerializeTuple;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::packed::{Packed, Packer, SHORT_BYTES, Unpack, Unpacker, pack, part, request_bytes};
use super::{Body, Command, Request, spares};
use crate::payload::{Payload, is_within_process};
use crate::support::limits::{
    MAX_CLIENTS, MAX_KEYS_PER_COMMAND, MAX_PARTITIONS, MAX_PAYLOAD_BYTES,
};

/// The most that the site, the region and the count take.
const ORIGIN_BYTES: usize = 7;

/// How many bytes of a command's string lie before its payload in the frame that brought it, or 0.
/// It is no part of the command's value.
#[derive(Clone, Copy, Default, Eq)]
pub(super) struct HeadInFrame(u8);

impl PartialEq for HeadInFrame {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Serialize for Command {
    #[inline]
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Body { site, region, head_in_frame, requests, .. } = &*self.0;
        if serializer.is_human_readable() {
            return (site, region, &requests[..]).serialize(serializer);
        }
        let first = &requests[0];
        if is_within_process() {
            return self.0.serialize_in_parts(serializer);
        }
        if head_in_frame.0 > 0 {
            return serializer.serialize_bytes(first.payload.with_prefix(head_in_frame.0.into()));
        }
        let whole_bytes = ORIGIN_BYTES + request_bytes(first) + first.payload.len();
        if requests.len() > 1 || whole_bytes > SHORT_BYTES {
            return self.0.serialize_in_parts(serializer);
        }
        let fill = |packer: &mut Packer| {
            self.0.pack_head(0, packer);
            packer.bytes(&first.payload);
        };
        pack(whole_bytes, fill, |bytes| serializer.serialize_bytes(bytes))
    }
}

impl Body {
    #[inline(always)]
    fn pack_head(&self, apart: usize, packer: &mut Packer) {
        packer.byte(self.site);
        packer.byte(self.region);
        packer.number(apart as u32);
        packer.request(&self.requests[0]);
    }

    #[inline(never)]
    fn serialize_in_parts<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut parts = serializer.serialize_tuple(2 * self.requests.len())?;
        for (nth, request) in self.requests.iter().enumerate() {
            let fill = |packer: &mut Packer| match nth {
                0 => self.pack_head(self.requests.len(), packer),
                _ => packer.request(request),
            };
            let most_bytes = ORIGIN_BYTES + request_bytes(request);
            pack(most_bytes, fill, |bytes| parts.serialize_element(&Packed(bytes)))?;
            parts.serialize_element(&request.payload)?;
        }
        parts.end()
    }

    /// Returns the count of requests that follow apart.
    #[inline(always)]
    fn unpack_head(&mut self, mut string: Unpacker) -> Option<u32> {
        let length = string.0.len();
        (self.site, self.region) = (string.byte()?, string.byte()?);
        let (apart, first) = (string.number()?, &mut self.requests[0]);
        string.request(first)?;
        if apart == 0 {
            let (payload, is_in_frame) = Payload::decoded(string.0);
            let head = u8::try_from(length - string.0.len()).ok().filter(|_| is_in_frame);
            (first.payload, self.head_in_frame) = (payload, HeadInFrame(head.unwrap_or(0)));
        }
        (apart == 0 || string.0.is_empty()).then_some(apart)
    }

    #[inline(never)]
    fn take_parts<'de, A: SeqAccess<'de>>(
        &mut self,
        count: u32,
        mut parts: A,
    ) -> Result<(), A::Error> {
        self.requests[0].payload = part(parts.next_element())?;
        for _ in 1..count {
            let mut request = Request::default();
            let unpack = |mut string: Unpacker| string.request(&mut request);
            part(parts.next_element_seed(Unpack(unpack)))?;
            self.requests.push(Request { payload: part(parts.next_element())?, ..request });
        }
        Ok(())
    }
}

impl<'de> Deserialize<'de> for Command {
    #[inline]
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut shared = spares::take();
        let body = Rc::get_mut(&mut shared).expect("a spare has one owner");
        if deserializer.is_human_readable() {
            (body.site, body.region, body.requests) = Deserialize::deserialize(deserializer)?;
        } else {
            deserializer.deserialize_tuple(usize::MAX, &mut *body)?;
        }
        if body.requests.is_empty() || !body.requests.iter().all(is_within_limits) {
            return Err(D::Error::custom("the command is empty, repeats a key or is past a limit"));
        }
        body.index();
        Ok(Self(shared))
    }
}

#[inline]
fn is_within_limits(Request { id, ops, read_bytes, .. }: &Request) -> bool {
    (id.client as usize) < MAX_CLIENTS
        && *read_bytes as usize <= MAX_PAYLOAD_BYTES
        && (1..=MAX_KEYS_PER_COMMAND).contains(&ops.len())
        && ops.iter().all(|op| usize::from(op.shard) < MAX_PARTITIONS)
        && (1..ops.len()).all(|at| ops[..at].iter().all(|op| op.key != ops[at].key))
}

impl<'de> Visitor<'de> for &mut Body {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a command")
    }

    #[inline(always)]
    fn visit_seq<A: SeqAccess<'de>>(self, mut parts: A) -> Result<(), A::Error> {
        let unpack = |string: Unpacker| self.unpack_head(string);
        match part(parts.next_element_seed(Unpack(unpack)))? {
            0 => Ok(()),
            count => self.take_parts(count, parts),
        }
    }
}
