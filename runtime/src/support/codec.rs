//! The wire encoding. No other module names bincode.

use bincode::config::{Configuration, Limit, LittleEndian, Varint};
use bincode::enc::write::{SizeWriter, Writer};
use bincode::error::{DecodeError, EncodeError};
use serde::Serialize;
use serde::de::DeserializeOwned;
pub use smrbench_protocol::host::sharing;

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

struct Append<'a>(&'a mut Vec<u8>);

impl Writer for Append<'_> {
    #[inline(always)]
    fn write(&mut self, bytes: &[u8]) -> Result<(), EncodeError> {
        self.0.extend_from_slice(bytes);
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
    write(value, Append(out))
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
    match bincode::serde::borrow_decode_from_slice(bytes, FORMAT) {
        Ok((value, used)) => {
            *bytes = &bytes[used..];
            Ok(take(value))
        }
        Err(error) => Err(CodecError::Decode(error.into())),
    }
}

/// Decodes a value of any size. Only for bytes that a checksum has shown to be our own.
pub fn decode_checkpoint<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, CodecError> {
    let decoded = bincode::serde::borrow_decode_from_slice(bytes, FORMAT.with_no_limit());
    decoded.map(|(value, _)| value).map_err(|error| CodecError::Decode(error.into()))
}
