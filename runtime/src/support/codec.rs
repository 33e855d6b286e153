//! The wire encoding. No other module names bincode.

use std::marker::PhantomData;

use bincode::config::{Configuration, Limit, LittleEndian, Varint};
use bincode::enc::write::{SizeWriter, Writer};
use bincode::error::{DecodeError, EncodeError};
use serde::de::{DeserializeOwned, DeserializeSeed};
use serde::{Deserializer, Serialize};
use smrbench_protocol::host::{LARGE_PAYLOAD_BYTES, Payload, owner_of};
pub use smrbench_protocol::host::{sharing, within_process};

use super::limits::MAX_FRAME_BYTES;

/// What a link adds to each encoded message.
pub const FRAME_HEADER_BYTES: usize = 4;

/// The most that one frame may decode to. A number counts as the 8 bytes that it takes in memory,
/// though it may take 1 in the frame.
const MAX_DECODED_BYTES: usize = 8 * MAX_FRAME_BYTES;

const FORMAT: Configuration<LittleEndian, Varint, Limit<MAX_DECODED_BYTES>> =
    bincode::config::standard().with_limit();

/// The causes are boxed, so that every message's result stays small.
#[derive(Debug, thiserror::Error)]
pub enum CodecError {
    #[error("cannot encode a message: {0}")]
    Encode(Box<EncodeError>),
    #[error("cannot decode a message: {0}")]
    Decode(Box<DecodeError>),
    #[error("cannot decode a message: bytes follow its end")]
    TrailingBytes,
}

/// Large payloads that an encoding has left out, each with the place in the output where it belongs.
pub type Omitted = Vec<(usize, Payload)>;

struct Append<'a> {
    out: &'a mut Vec<u8>,
    omitted: Option<&'a mut Omitted>,
}

impl Append<'_> {
    #[inline(never)]
    fn write_large(&mut self, bytes: &[u8]) {
        match self.omitted.as_mut().zip(owner_of(bytes)) {
            Some((omitted, payload)) => omitted.push((self.out.len(), payload)),
            None => self.out.extend_from_slice(bytes),
        }
    }
}

impl Writer for Append<'_> {
    #[inline(always)]
    fn write(&mut self, bytes: &[u8]) -> Result<(), EncodeError> {
        match bytes.len() {
            LARGE_PAYLOAD_BYTES.. => self.write_large(bytes),
            _ => self.out.extend_from_slice(bytes),
        }
        Ok(())
    }
}

#[inline]
fn write<T: Serialize>(value: &T, writer: impl Writer) -> Result<(), CodecError> {
    bincode::serde::encode_into_writer(value, writer, FORMAT)
        .map_err(|error| CodecError::Encode(error.into()))
}

/// Appends `value` to `out`.
#[inline]
pub fn encode<T: Serialize>(value: &T, out: &mut Vec<u8>) -> Result<(), CodecError> {
    write(value, Append { out, omitted: None })
}

/// As [`encode`], and copies no large payload.
#[inline]
pub fn encode_omitting<T: Serialize>(
    value: &T,
    out: &mut Vec<u8>,
    omitted: &mut Omitted,
) -> Result<(), CodecError> {
    write(value, Append { out, omitted: Some(omitted) })
}

/// The bytes that `value` takes on a link, header included.
pub fn frame_size<T: Serialize>(value: &T) -> Result<usize, CodecError> {
    let mut size = SizeWriter::default();
    write(value, &mut size)?;
    Ok(FRAME_HEADER_BYTES + size.bytes_written)
}

/// Decodes exactly one value. Inside [`sharing`], payloads are not copied.
#[inline]
pub fn decode<T: DeserializeOwned>(frame: &[u8]) -> Result<T, CodecError> {
    match bincode::serde::borrow_decode_from_slice(frame, FORMAT) {
        Ok((value, used)) if used == frame.len() => Ok(value),
        Ok(_) => Err(CodecError::TrailingBytes),
        Err(error) => Err(CodecError::Decode(error.into())),
    }
}

/// Decodes the value at the start of `bytes`, and moves past it.
#[inline]
pub fn decode_first<T: DeserializeOwned>(bytes: &mut &[u8]) -> Result<T, CodecError> {
    decode_first_into(bytes, |value| value)
}

/// As [`decode_first`], and hands the value to `take` where it lies, which spares a move.
#[inline(always)]
pub fn decode_first_into<T: DeserializeOwned, R>(
    bytes: &mut &[u8],
    take: impl FnOnce(T) -> R,
) -> Result<R, CodecError> {
    match bincode::serde::seed_decode_from_slice(Take(take, PhantomData), bytes, FORMAT) {
        Ok((result, used)) => {
            *bytes = &bytes[used..];
            Ok(result)
        }
        Err(error) => Err(CodecError::Decode(error.into())),
    }
}

struct Take<F, T>(F, PhantomData<T>);

impl<'de, T: DeserializeOwned, R, F: FnOnce(T) -> R> DeserializeSeed<'de> for Take<F, T> {
    type Value = R;

    #[inline(always)]
    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<R, D::Error> {
        T::deserialize(deserializer).map(self.0)
    }
}

/// Hands `take` each of the values that fill `bytes`, of which there is at least one.
#[inline(always)]
pub fn decode_each<T: DeserializeOwned, E: From<CodecError>>(
    mut bytes: &[u8],
    mut take: impl FnMut(T) -> Result<(), E>,
) -> Result<(), E> {
    loop {
        let before = bytes.len();
        decode_first_into(&mut bytes, &mut take)??;
        match bytes.len() {
            0 => return Ok(()),
            left if left == before => return Err(CodecError::TrailingBytes.into()),
            _ => {}
        }
    }
}

/// Decodes a value of any size. Only for bytes that a checksum has shown to be our own.
pub fn decode_checkpoint<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, CodecError> {
    let decoded = bincode::serde::borrow_decode_from_slice(bytes, FORMAT.with_no_limit());
    decoded.map(|(value, _)| value).map_err(|error| CodecError::Decode(error.into()))
}
