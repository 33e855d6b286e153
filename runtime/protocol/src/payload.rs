use std::cell::{Cell, RefCell};
use std::fmt;
use std::ops::Deref;
use std::rc::Rc;
use std::sync::LazyLock;
use std::thread::LocalKey;

use bytes::Bytes;
use rand_xoshiro::SplitMix64;
use rand_xoshiro::rand_core::{RngCore, SeedableRng};
use serde::de::{Error, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::RequestId;
use crate::support::limits::MAX_PAYLOAD_BYTES;

/// How many different values there are of each length. They overlap, and so stay in the cache.
const OFFSETS: usize = 1 << 13;

/// Where the zeros start in [`PATTERN`].
const ZEROS: usize = OFFSETS + MAX_PAYLOAD_BYTES;

/// Every value is a piece of these bytes, so making one costs no allocation. None before [`ZEROS`]
/// is zero, which tells them from the padding of a read.
static PATTERN: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let mut bytes = vec![0; ZEROS + MAX_PAYLOAD_BYTES];
    SplitMix64::seed_from_u64(0).fill_bytes(&mut bytes[..ZEROS]);
    bytes[..ZEROS].iter_mut().for_each(|byte| *byte = (*byte).max(1));
    bytes
});

/// From this size on, a payload costs more to copy than to write from where it lies.
pub const LARGE_PAYLOAD_BYTES: usize = 1 << 10;

thread_local! {
    /// The large payload being encoded, which serde shows its writer only as bytes.
    static ENCODED: Cell<Option<Payload>> = const { Cell::new(None) };
    static IS_WITHIN_PROCESS: RefCell<bool> = const { RefCell::new(false) };
    static IS_TRUSTED: Cell<bool> = const { Cell::new(false) };
    /// The buffer being decoded. Serde has no other way to hand it to a payload.
    static SOURCE: RefCell<Option<Rc<Bytes>>> = const { RefCell::new(None) };
}

/// Runs `work`, in which payloads decoded from any part of `buffer` point into it.
pub fn sharing<R>(buffer: &Bytes, work: impl FnOnce() -> R) -> R {
    with_setting(&SOURCE, Some(Rc::new(buffer.clone())), work)
}

/// Runs `work`, whose encodings go to or come from another thread. They name a client's value
/// and do not copy it.
pub fn within_process<R>(work: impl FnOnce() -> R) -> R {
    with_setting(&IS_WITHIN_PROCESS, true, work)
}

/// Puts the earlier value back after a panic too, since the thread goes on to other runs.
#[inline(always)]
fn with_setting<T, R>(
    setting: &'static LocalKey<RefCell<T>>,
    value: T,
    work: impl FnOnce() -> R,
) -> R {
    struct Earlier<T: 'static>(&'static LocalKey<RefCell<T>>, T);
    impl<T> Drop for Earlier<T> {
        fn drop(&mut self) {
            self.0.with_borrow_mut(|value| std::mem::swap(value, &mut self.1));
        }
    }
    let _earlier = Earlier(setting, setting.replace(value));
    work()
}

#[inline(always)]
pub(crate) fn is_within_process() -> bool {
    IS_WITHIN_PROCESS.with_borrow(|&is_within| is_within)
}

/// While a large payload is being encoded, that payload, if these are its bytes.
#[inline(never)]
pub fn owner_of(bytes: &[u8]) -> Option<Payload> {
    ENCODED.take().filter(|payload| std::ptr::eq(&**payload, bytes))
}

/// From now on this thread takes every payload for what its client sent, as nothing checks the run.
pub fn trust_payloads() {
    IS_TRUSTED.set(true);
}

/// The buffer of [`sharing`], and where `bytes` start in it. `None` if they lie elsewhere.
#[inline(always)]
fn share(bytes: &[u8]) -> Option<(Rc<Bytes>, u32)> {
    SOURCE.with_borrow(|source| {
        let source = source.as_ref()?;
        let start = bytes.as_ptr().addr().wrapping_sub(source.as_ptr().addr());
        let is_inside = start <= source.len().checked_sub(bytes.len())?;
        is_inside.then_some((source.clone(), start.try_into().ok()?))
    })
}

/// Whether a read that returned `bytes` has the value of `writer`, of which there are at least
/// `least_bytes`. Zeros follow a value that is shorter than the read.
pub fn is_read_from(bytes: &[u8], writer: RequestId, least_bytes: usize) -> bool {
    if writer == RequestId::NONE {
        return is_zeros(bytes);
    }
    let (value, padding) = bytes.split_at(bytes.partition_point(|&byte| byte != 0));
    value.len() >= least_bytes.min(bytes.len())
        && *value == *Payload::of(writer, value.len())
        && is_zeros(padding)
}

fn is_zeros(bytes: &[u8]) -> bool {
    bytes.iter().fold(0, |any, byte| any | byte) == 0
}

/// The bytes that a command writes or a read returns. Decoding shares the frame's buffer, with no
/// atomic step: one would make the processor wait for every write before it.
#[derive(Clone, Default)]
pub struct Payload {
    /// `None` for [`PATTERN`].
    buffer: Option<Rc<Bytes>>,
    start: u32,
    len: u32,
}

impl Payload {
    /// The first `len` bytes that request `writer` writes. Empty past the largest payload.
    #[inline]
    pub fn of(writer: RequestId, len: usize) -> Self {
        let id = u64::from(writer.client) << 32 | u64::from(writer.seq);
        let start = (id.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - OFFSETS.ilog2())) as u32;
        Self { buffer: None, start, len: if len <= MAX_PAYLOAD_BYTES { len as u32 } else { 0 } }
    }

    /// Filler, which costs no allocation up to the largest payload that a workload may have.
    pub fn zeros(len: usize) -> Self {
        if len > MAX_PAYLOAD_BYTES {
            return vec![0; len].into();
        }
        Self { buffer: None, start: ZEROS as u32, len: len as u32 }
    }

    /// Points into the buffer that is being decoded, if `bytes` lie there, and tells whether it does.
    #[inline(always)]
    pub(crate) fn decoded(bytes: &[u8]) -> (Self, bool) {
        if bytes.is_empty() {
            return (Self::default(), false);
        }
        match share(bytes) {
            Some((buffer, start)) => {
                (Self { buffer: Some(buffer), start, len: bytes.len() as u32 }, true)
            }
            None => (bytes.to_vec().into(), false),
        }
    }

    /// With the `prefix` bytes that lie before it in its buffer.
    #[inline]
    pub(crate) fn with_prefix(&self, prefix: usize) -> &[u8] {
        let all = self.buffer.as_ref().map_or_else(|| &PATTERN[..], |buffer| &buffer[..]);
        &all[self.start as usize - prefix..][..prefix + self.len as usize]
    }

    #[inline]
    pub(crate) fn size(&self) -> u32 {
        self.len
    }

    /// As [`Self::is_of`], unless this thread [trusts payloads](trust_payloads).
    #[inline]
    pub(crate) fn passes_for(&self, writer: RequestId) -> bool {
        IS_TRUSTED.get() || self.is_of(writer)
    }

    /// Whether this is [`Self::of`] `writer`.
    #[inline]
    pub fn is_of(&self, writer: RequestId) -> bool {
        *self == Self::of(writer, self.len as usize)
    }

    /// Whether it may keep a buffer alive. One that never left its process does not.
    pub(crate) fn is_shared(&self) -> bool {
        self.buffer.is_some()
    }
}

impl Deref for Payload {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        self.with_prefix(0)
    }
}

impl From<Vec<u8>> for Payload {
    /// No frame holds 4 GB.
    fn from(bytes: Vec<u8>) -> Self {
        Self { start: 0, len: bytes.len() as u32, buffer: Some(Rc::new(bytes.into())) }
    }
}

impl PartialEq for Payload {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        let in_pattern = self.buffer.is_none() && other.buffer.is_none();
        (in_pattern && (self.start, self.len) == (other.start, other.len)) || **self == **other
    }
}

impl Eq for Payload {}

impl fmt::Debug for Payload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}B", self.len)
    }
}

/// A payload [`within_process`].
#[derive(Serialize, Deserialize)]
enum Passed {
    InPattern { start: u32, len: u32 },
    Copy(Bytes),
}

impl Serialize for Payload {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if is_within_process() {
            let Self { ref buffer, start, len } = *self;
            let copy = |buffer: &Rc<Bytes>| Passed::Copy(buffer.slice_ref(self));
            return buffer
                .as_ref()
                .map_or(Passed::InPattern { start, len }, copy)
                .serialize(serializer);
        }
        if (self.len as usize) < LARGE_PAYLOAD_BYTES {
            return serializer.serialize_bytes(self);
        }
        ENCODED.set(Some(self.clone()));
        let encoded = serializer.serialize_bytes(self);
        ENCODED.set(None);
        encoded
    }
}

impl<'de> Deserialize<'de> for Payload {
    #[inline]
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Shared;

        impl Visitor<'_> for Shared {
            type Value = Payload;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("bytes")
            }

            #[inline]
            fn visit_bytes<E: Error>(self, bytes: &[u8]) -> Result<Payload, E> {
                Ok(Payload::decoded(bytes).0)
            }
        }

        if !is_within_process() {
            return deserializer.deserialize_bytes(Shared);
        }
        Ok(match Passed::deserialize(deserializer)? {
            Passed::InPattern { start, len } => Self { buffer: None, start, len },
            Passed::Copy(bytes) => Vec::from(bytes).into(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ONE: RequestId = RequestId { client: 1, seq: 1 };
    const OTHER: RequestId = RequestId { client: 1, seq: 2 };

    #[test]
    fn a_copy_of_a_value_is_its_writers_until_any_byte_changes() {
        let copy = |bytes: &[u8]| Payload::from(bytes.to_vec());
        let value = Payload::of(ONE, 100).to_vec();
        assert!(copy(&value).is_of(ONE) && !copy(&value).is_of(OTHER));
        for at in 0..value.len() {
            let mut changed = value.clone();
            changed[at] ^= 1;
            assert!(!copy(&changed).is_of(ONE) && !is_read_from(&changed, ONE, 100));
        }
        assert_eq!(Payload::of(OTHER, MAX_PAYLOAD_BYTES).len(), MAX_PAYLOAD_BYTES);
    }

    #[test]
    fn a_panic_leaves_the_thread_decoding_as_before() {
        let frame = Bytes::from_static(b"frame");
        let fail = || {
            assert!(share(&frame).is_some() && is_within_process());
            std::panic::resume_unwind(Box::new(()))
        };
        let panic = std::panic::catch_unwind(|| sharing(&frame, || within_process::<()>(fail)));
        assert!(panic.unwrap_err().is::<()>());
        assert!(share(&frame).is_none() && !is_within_process());
    }

    #[test]
    fn a_read_has_the_whole_value_and_then_zeros() {
        let padded = [&Payload::of(ONE, 10)[..], &[0; 5]].concat();
        assert!(is_read_from(&padded, ONE, 10) && is_read_from(&padded[..4], ONE, 10));
        assert!(!is_read_from(&padded, ONE, 11) && !is_read_from(&padded, OTHER, 10));
        assert!(is_read_from(&[0; 15], RequestId::NONE, 10) && !is_read_from(&[0; 15], ONE, 10));
        assert!(!is_read_from(&padded, RequestId::NONE, 10));
    }
}
