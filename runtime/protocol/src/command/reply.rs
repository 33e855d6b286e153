//! A shard's answer. On the wire its numbers are one string, and its value follows.

use std::fmt;

use serde::de::{SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use smallvec::SmallVec;

use super::packed::{Packed, Packer, Unpack, Unpacker, pack, part};
use crate::payload::Payload;
use crate::{RequestId, Shard};

/// The most that an id takes, and the shard with the wait.
const ID_BYTES: usize = 10;
const SHARD_AND_WAIT_BYTES: usize = 6;

/// One shard's answer to a request.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reply {
    pub id: RequestId,
    pub shard: Shard,
    /// For each of the request's ops at this shard, the key's last writer before it.
    pub saw: SmallVec<[RequestId; 2]>,
    /// From commit to execution at the replica that answers.
    pub waited_us: u32,
    /// `read_bytes` of each of those keys, as it was before the request.
    pub value: Option<Box<Payload>>,
}

impl Serialize for Reply {
    #[inline]
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self { id, shard, saw, waited_us, value } = self;
        if serializer.is_human_readable() {
            return (id, shard, saw, waited_us, value).serialize(serializer);
        }
        let fill = |packer: &mut Packer| {
            packer.id(*id);
            packer.byte(*shard);
            packer.number(*waited_us);
            saw.iter().for_each(|&writer| packer.id(writer));
        };
        let most_bytes = SHARD_AND_WAIT_BYTES + ID_BYTES * (1 + saw.len());
        pack(most_bytes, fill, |bytes| (Packed(bytes), value).serialize(serializer))
    }
}

impl<'de> Deserialize<'de> for Reply {
    #[inline]
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if deserializer.is_human_readable() {
            let (id, shard, saw, waited_us, value) = Deserialize::deserialize(deserializer)?;
            return Ok(Self { id, shard, saw, waited_us, value });
        }
        deserializer.deserialize_tuple(2, Parts)
    }
}

struct Parts;

impl<'de> Visitor<'de> for Parts {
    type Value = Reply;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a reply")
    }

    #[inline(always)]
    fn visit_seq<A: SeqAccess<'de>>(self, mut parts: A) -> Result<Reply, A::Error> {
        let mut saw = SmallVec::new();
        let unpack = |mut string: Unpacker| {
            let numbers = (string.id()?, string.byte()?, string.number()?);
            while !string.0.is_empty() {
                saw.push(string.id()?);
            }
            Some(numbers)
        };
        let (id, shard, waited_us) = part(parts.next_element_seed(Unpack(unpack)))?;
        Ok(Reply { id, shard, saw, waited_us, value: part(parts.next_element())? })
    }
}
