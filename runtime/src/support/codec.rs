//! The wire encoding. No other module names postcard.

use std::cell::RefCell;
use std::rc::Rc;

use bytes::Bytes;
use postcard::ser_flavors::{Flavor, Size};
use serde::Serialize;
use serde::de::DeserializeOwned;

/// What a link adds to each encoded message.
pub const FRAME_HEADER_BYTES: usize = 4;

#[derive(Debug, thiserror::Error)]
pub enum CodecError {
    #[error("cannot encode a message: {0}")]
    Encode(postcard::Error),
    #[error("cannot decode a message: {0}")]
    Decode(postcard::Error),
    #[error("cannot decode a message: bytes follow its end")]
    TrailingBytes,
}

thread_local! {
    /// The buffer being decoded. Serde has no other way to hand it to a payload.
    static SOURCE: RefCell<Option<Rc<Bytes>>> = const { RefCell::new(None) };
}

struct Append<'a>(&'a mut Vec<u8>);

impl Flavor for Append<'_> {
    type Output = ();

    #[inline]
    fn try_push(&mut self, byte: u8) -> postcard::Result<()> {
        self.0.push(byte);
        Ok(())
    }

    #[inline(always)]
    fn try_extend(&mut self, bytes: &[u8]) -> postcard::Result<()> {
        // Most are short numbers, for which a call to copy them costs more than the copy.
        match *bytes {
            [a] => self.0.push(a),
            [a, b] => self.0.extend_from_slice(&[a, b]),
            [a, b, c] => self.0.extend_from_slice(&[a, b, c]),
            _ => self.0.extend_from_slice(bytes),
        }
        Ok(())
    }

    fn finalize(self) -> postcard::Result<()> {
        Ok(())
    }
}

/// Appends `value` to `out`.
#[inline]
pub fn encode<T: Serialize>(value: &T, out: &mut Vec<u8>) -> Result<(), CodecError> {
    postcard::serialize_with_flavor(value, Append(out)).map_err(CodecError::Encode)
}

/// The bytes that `value` takes on a link, header included.
pub fn frame_size<T: Serialize>(value: &T) -> Result<usize, CodecError> {
    let bytes = postcard::serialize_with_flavor(value, Size::default());
    Ok(FRAME_HEADER_BYTES + bytes.map_err(CodecError::Encode)?)
}

/// Decodes exactly one value. Inside [`sharing`], payloads are not copied. A list that claims more
/// items than there are bytes left is given no room for them.
#[inline]
pub fn decode<T: DeserializeOwned>(frame: &[u8]) -> Result<T, CodecError> {
    decode_into(frame, |value| value)
}

/// As [`decode`], and hands the value to `take` with no move between. So `take` runs before bytes
/// that follow the value are found.
#[inline(always)]
pub fn decode_into<T: DeserializeOwned, R>(
    frame: &[u8],
    take: impl FnOnce(T) -> R,
) -> Result<R, CodecError> {
    let mut deserializer = postcard::Deserializer::from_bytes(frame);
    let result = take(T::deserialize(&mut deserializer).map_err(CodecError::Decode)?);
    match deserializer.finalize() {
        Ok([]) => Ok(result),
        _ => Err(CodecError::TrailingBytes),
    }
}

/// Runs `work`, in which payloads decoded from any part of `buffer` point into it.
pub fn sharing<R>(buffer: &Bytes, work: impl FnOnce() -> R) -> R {
    let outer = SOURCE.replace(Some(Rc::new(buffer.clone())));
    let result = work();
    SOURCE.set(outer);
    result
}

/// The buffer of [`sharing`], and where `bytes` start in it. `None` if they lie elsewhere.
#[inline(always)]
pub(crate) fn share(bytes: &[u8]) -> Option<(Rc<Bytes>, u32)> {
    SOURCE.with_borrow(|source| {
        let source = source.as_ref()?;
        let start = bytes.as_ptr().addr().wrapping_sub(source.as_ptr().addr());
        let is_inside = start <= source.len().checked_sub(bytes.len())?;
        is_inside.then_some((source.clone(), start.try_into().ok()?))
    })
}
