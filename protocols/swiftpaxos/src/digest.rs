//! Dependency paths as hashes. A collision would break safety, hence 128 bits.

use std::fmt;

use serde::{Deserialize, Serialize};
use smrbench_common::{Ballot, Dot};
use xxhash_rust::xxh3::xxh3_128;

/// In halves, so that messages need no wider alignment.
#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Digest([u64; 2]);

impl Digest {
    /// The digest of `id`, given for each of its keys what it conflicts with there. It covers the
    /// ballot too, so that a client never adds up the votes of two.
    #[inline]
    pub fn of(id: Dot, ballot: Ballot, keys: impl Iterator<Item = Summary>) -> Self {
        keys.fold(
            Self([id.as_u64(), ballot.number().into()]),
            |digest, Summary { write, reads }| {
                let mut bytes = [0; 48];
                for (chunk, part) in bytes.chunks_exact_mut(16).zip([digest, write, reads]) {
                    chunk.copy_from_slice(&u128::from(part).to_le_bytes());
                }
                xxh3_128(&bytes).into()
            },
        )
    }
}

impl From<u128> for Digest {
    #[inline]
    fn from(bits: u128) -> Self {
        Self([bits as u64, (bits >> 64) as u64])
    }
}

impl From<Digest> for u128 {
    #[inline]
    fn from(Digest([low, high]): Digest) -> Self {
        Self::from(high) << 64 | Self::from(low)
    }
}

impl fmt::Debug for Digest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "#{:04x}", self.0[0] as u16)
    }
}

/// A sequence of commands on one key.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Summary {
    /// The digest of the last write.
    write: Digest,
    /// The sum of the digests of the reads since, which commute.
    reads: Digest,
}

impl Summary {
    #[inline]
    pub fn fold(&mut self, digest: Digest, write: bool) {
        if write {
            *self = Self { write: digest, reads: Digest::default() };
        } else {
            self.reads = u128::from(self.reads).wrapping_add(digest.into()).into();
        }
    }

    /// The part that a command conflicts with.
    #[inline]
    pub fn seen_by(self, write: bool) -> Self {
        if write { self } else { Self { reads: Digest::default(), ..self } }
    }
}
