use std::fmt;

use bytes::Bytes;
use serde::de::{Error, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::codec;

/// The bytes that a command writes or a read returns. Decoding shares the frame's buffer.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Payload(pub Bytes);

impl Payload {
    /// Filler, which costs no allocation up to the largest payload that a workload may have.
    pub fn zeros(len: usize) -> Self {
        static ZEROS: std::sync::LazyLock<Vec<u8>> =
            std::sync::LazyLock::new(|| vec![0; crate::limits::MAX_PAYLOAD_BYTES]);
        Self(match ZEROS.get(..len) {
            Some(zeros) => Bytes::from_static(zeros),
            None => vec![0; len].into(),
        })
    }
}

impl fmt::Debug for Payload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}B", self.0.len())
    }
}

impl Serialize for Payload {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(&self.0)
    }
}

impl<'de> Deserialize<'de> for Payload {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Shared;

        impl Visitor<'_> for Shared {
            type Value = Payload;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("bytes")
            }

            fn visit_bytes<E: Error>(self, bytes: &[u8]) -> Result<Payload, E> {
                Ok(Payload(codec::share(bytes)))
            }
        }

        deserializer.deserialize_bytes(Shared)
    }
}
