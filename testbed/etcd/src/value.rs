//! A stored value is its writer's id, and then the bytes that smrbench's own replicas would store.

use bytes::{BufMut, Bytes};
use smrbench_runtime::{Payload, Reply, Request, RequestId};

pub const ID_BYTES: usize = 8;

pub fn of(request: &Request) -> Bytes {
    let mut value = Vec::with_capacity(ID_BYTES + request.payload.len());
    value.put_u32(request.id.client);
    value.put_u32(request.id.seq);
    value.put_slice(&request.payload);
    value.into()
}

/// One too short to name its writer names a command that no client made, for the check to find.
fn split(value: &[u8]) -> (RequestId, &[u8]) {
    match value.split_first_chunk::<ID_BYTES>() {
        Some((id, payload)) => {
            let id = u64::from_be_bytes(*id);
            (RequestId { client: (id >> 32) as u32, seq: id as u32 }, payload)
        }
        None => (RequestId { client: u32::MAX, seq: u32::MAX }, &[]),
    }
}

pub fn is_intact(value: &[u8]) -> bool {
    let (writer, payload) = split(value);
    value.len() >= ID_BYTES && *payload == *Payload::of(writer, payload.len())
}

/// `before` has the value that each of the request's keys had.
pub fn reply(request: &Request, before: &[Option<Bytes>]) -> Reply {
    let seen =
        || before.iter().map(|value| value.as_deref().map_or((RequestId::NONE, &[][..]), split));
    let size = request.read_bytes as usize;
    let value = (size > 0).then(|| {
        let mut read = Vec::with_capacity(size * before.len());
        for (_, payload) in seen() {
            read.put_slice(&payload[..size.min(payload.len())]);
            read.put_bytes(0, size.saturating_sub(payload.len()));
        }
        Box::new(read.into())
    });
    let saw = seen().map(|(writer, _)| writer).collect();
    Reply { id: request.id, shard: 0, saw, waited_us: 0, value }
}

#[cfg(test)]
mod tests {
    use super::*;

    const WRITER: RequestId = RequestId { client: 7, seq: 300 };

    fn written(bytes: usize) -> Bytes {
        of(&Request { id: WRITER, payload: Payload::of(WRITER, bytes), ..Request::default() })
    }

    #[test]
    fn a_read_names_each_writer_and_has_its_bytes_cut_or_padded() {
        let read = Request { read_bytes: 4, ..Request::default() };
        let reply = reply(&read, &[Some(written(6)), None, Some(written(0))]);
        assert_eq!(reply.saw[..], [WRITER, RequestId::NONE, WRITER]);
        assert_eq!(**reply.value.unwrap(), [&Payload::of(WRITER, 4)[..], &[0; 8]].concat());
    }

    #[test]
    fn a_changed_or_cut_value_is_not_taken_for_a_write() {
        let mut value = written(20).to_vec();
        assert!(is_intact(&value) && !is_intact(&value[..5]));
        assert_ne!(split(&value[..5]).0, RequestId::NONE);
        value[ID_BYTES + 3] ^= 1;
        assert!(!is_intact(&value));
    }
}
