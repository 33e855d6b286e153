//! The in-memory key-value store, which applies each request exactly once.

use rustc_hash::{FxHashMap, FxHashSet};
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use crate::{Key, Payload, Request, RequestId, Shard};

/// Whether values are stored. The simulator runs every replica in one process and goes without.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Values {
    Kept,
    Dropped,
}

/// The writes that a replica has applied to a key, in a form that replicas can compare.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct KeyOrder {
    pub key: Key,
    pub writes: u32,
    /// A hash of the writers' ids in order.
    pub digest: u32,
}

#[derive(Clone, Default)]
struct Record {
    writer: RequestId,
    writes: u32,
    digest: u32,
    /// A copy: a slice of the frame would keep the whole receive buffer alive.
    value: Box<[u8]>,
}

#[derive(Clone, Default)]
struct Session {
    /// Every request up to this one is applied. Requests that do not conflict may overtake each
    /// other, so `latest` can be ahead; those between are in `Store::ahead`.
    contiguous: u32,
    latest: u32,
    /// The answer to `latest`, the only request for which the client can still be waiting.
    saw: SmallVec<[RequestId; 2]>,
}

/// What became of a request.
#[derive(Debug, PartialEq, Eq)]
pub enum Applied<'a> {
    /// Applied now, with the last writer of each of its keys.
    Fresh(&'a [RequestId]),
    /// Applied before, with the answer that it had then.
    Repeated(&'a [RequestId]),
    /// Applied before and answered, or not for this shard.
    Ignored,
}

#[derive(Clone)]
pub struct Store {
    shard: Shard,
    values: Values,
    records: FxHashMap<Key, Record>,
    sessions: Vec<Session>,
    ahead: FxHashSet<(u32, u32)>,
    overtaken_saw: SmallVec<[RequestId; 2]>,
}

impl Store {
    pub fn new(shard: Shard, values: Values) -> Self {
        Self {
            shard,
            values,
            records: FxHashMap::default(),
            sessions: Vec::new(),
            ahead: FxHashSet::default(),
            overtaken_saw: SmallVec::new(),
        }
    }

    pub fn apply(&mut self, request: &Request) -> Applied<'_> {
        let ops = request.ops.iter().filter(|op| op.shard == self.shard);
        let Some(nth) = ops.clone().next().map(|op| op.nth) else {
            return Applied::Ignored;
        };
        let client = request.id.client;
        if self.sessions.len() <= client as usize {
            self.sessions.resize_with(client as usize + 1, Session::default);
        }
        let session = &mut self.sessions[client as usize];
        if nth == session.latest {
            return Applied::Repeated(&session.saw);
        }
        if nth <= session.contiguous {
            return Applied::Ignored;
        }
        if nth - 1 == session.contiguous {
            session.contiguous = nth;
            while session.contiguous < session.latest
                && self.ahead.remove(&(client, session.contiguous + 1))
            {
                session.contiguous += 1;
            }
        } else if !self.ahead.insert((client, nth)) {
            return Applied::Ignored;
        }
        let saw = if nth > session.latest { &mut session.saw } else { &mut self.overtaken_saw };
        session.latest = session.latest.max(nth);
        saw.clear();
        for op in ops {
            saw.push(if op.write {
                self.records.entry(op.key).or_default().write(request, self.values)
            } else {
                self.records.get(&op.key).map_or(RequestId::NONE, |record| record.writer)
            });
        }
        Applied::Fresh(saw)
    }

    /// `read_bytes` of each key that `request` has here. Records start as zeros.
    pub fn read(&self, request: &Request) -> Payload {
        let size = request.read_bytes as usize;
        if size == 0 {
            return Payload::default();
        }
        let ops = request.ops.iter().filter(|op| op.shard == self.shard);
        let total = size * ops.clone().count();
        if self.values == Values::Dropped {
            return Payload::zeros(total);
        }
        let mut bytes = vec![0; total];
        for (op, out) in ops.zip(bytes.chunks_mut(size)) {
            let value = self.records.get(&op.key).map_or(&[][..], |record| &record.value);
            let len = value.len().min(size);
            out[..len].copy_from_slice(&value[..len]);
        }
        Payload(bytes.into())
    }

    /// Every written key, in rising order.
    pub fn key_orders(&self) -> Vec<KeyOrder> {
        let order = |(&key, record): (&Key, &Record)| KeyOrder {
            key,
            writes: record.writes,
            digest: record.digest,
        };
        let mut orders: Vec<KeyOrder> = self.records.iter().map(order).collect();
        orders.sort_unstable_by_key(|order| order.key);
        orders
    }
}

impl Record {
    #[inline]
    fn write(&mut self, request: &Request, values: Values) -> RequestId {
        const ODD_MIXER: u64 = 0x9e37_79b9_7f4a_7c15;
        let id = u64::from(request.id.client) << 32 | u64::from(request.id.seq);
        let mixed = (id.wrapping_mul(ODD_MIXER) ^ u64::from(self.digest)).wrapping_mul(ODD_MIXER);
        self.digest = (mixed >> 32) as u32;
        self.writes = self.writes.wrapping_add(1);
        if values == Values::Kept {
            let payload = &request.payload.0[..];
            if self.value.len() == payload.len() {
                self.value.copy_from_slice(payload);
            } else {
                self.value = payload.into();
            }
        }
        std::mem::replace(&mut self.writer, request.id)
    }
}
