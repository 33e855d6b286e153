//! The in-memory key-value store, which applies each request exactly once.

use rustc_hash::FxHashSet;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::values::{StoredValues, padded};
use crate::support::cache::prefetch_line;
use crate::support::key_map::KeyMap;
use crate::{Command, Key, Op, Payload, Reply, Request, RequestId, Shard};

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

#[derive(Clone, Default, Serialize, Deserialize)]
struct Record {
    writer: RequestId,
    writes: u32,
    digest: u32,
}

#[derive(Clone, Default, Serialize, Deserialize)]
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
    /// It leaves no trace, and is for [`Store::peek_reply`].
    LocalRead,
    /// Applied before and answered, or not for this shard.
    Ignored,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Store {
    shard: Shard,
    records: KeyMap<Record>,
    values: Option<StoredValues>,
    sessions: Vec<Session>,
    ahead: FxHashSet<(u32, u32)>,
    overtaken_saw: SmallVec<[RequestId; 2]>,
}

impl Store {
    pub fn new(shard: Shard, shards: usize, values: Values) -> Self {
        Self {
            shard,
            records: KeyMap::new(shard, shards),
            values: (values == Values::Kept).then(|| StoredValues::new(shard, shards)),
            sessions: Vec::new(),
            ahead: FxHashSet::default(),
            overtaken_saw: SmallVec::new(),
        }
    }

    /// Asks for what the requests will touch, so that their waits for memory overlap.
    #[inline(always)]
    pub fn fetch(&self, executed: &[(Command, u64)]) {
        for (command, _) in executed {
            let client = command.request_id().client;
            prefetch_line(self.sessions.as_ptr().wrapping_add(client as usize));
            for op in command.ops_at(self.shard) {
                self.records.prefetch(op.key);
                self.values.iter().for_each(|values| values.prefetch_place(op.key));
            }
        }
        let Some(values) = &self.values else { return };
        let clients = executed.iter().map(|(command, _)| command.request_id().client);
        if values.has_been_read() {
            clients.clone().for_each(|client| values.prefetch_last_read(client));
        }
        for (command, _) in executed {
            command.ops_at(self.shard).for_each(|op| values.prefetch_value(op.key));
        }
        if values.has_been_read() {
            clients.for_each(|client| values.prefetch_last_found(client));
        }
    }

    #[inline(always)]
    pub fn apply(&mut self, request: &Request) -> Applied<'_> {
        // Compiled apart for one op, which needs no loops.
        match &request.ops[..] {
            [op] => self.apply_ops(request, std::slice::from_ref(op)),
            ops => self.apply_several(request, ops),
        }
    }

    #[inline(never)]
    fn apply_several(&mut self, request: &Request, ops: &[Op]) -> Applied<'_> {
        self.apply_ops(request, ops)
    }

    #[inline(always)]
    fn apply_ops(&mut self, request: &Request, ops: &[Op]) -> Applied<'_> {
        let (shard, client) = (self.shard, request.id.client);
        let ops = ops.iter().filter(|op| op.shard == shard);
        let Some(&Op { nth, .. }) = ops.clone().next() else { return Applied::Ignored };
        if self.sessions.len() <= client as usize {
            self.sessions.resize_with(client as usize + 1, Session::default);
        }
        let session = &mut self.sessions[client as usize];
        if session.contiguous == session.latest && session.latest.checked_add(1) == Some(nth) {
            session.contiguous = nth;
        } else if nth == 0 {
            return Applied::LocalRead;
        } else if nth == session.latest {
            return Applied::Repeated(&session.saw);
        } else if !session.admit_out_of_turn(client, nth, &mut self.ahead) {
            return Applied::Ignored;
        }
        if let Some(values) = &mut self.values
            && request.read_bytes > 0
            && nth > session.latest
        {
            values.read(client, ops.clone());
        }
        let saw = if nth > session.latest { &mut session.saw } else { &mut self.overtaken_saw };
        session.latest = session.latest.max(nth);
        if saw.len() != ops.clone().count() {
            saw.resize(ops.clone().count(), RequestId::NONE);
        }
        let saw = &mut saw[..];
        for (at, op) in ops.enumerate() {
            saw[at] = if op.write {
                if let Some(values) = &mut self.values {
                    values.write(op.key, &request.payload);
                }
                self.records.entry(op.key, Record::default).write(request.id)
            } else {
                self.records.get(op.key).map_or(RequestId::NONE, |record| record.writer)
            };
        }
        Applied::Fresh(saw)
    }

    /// `read_bytes` of each key that `request` has here, as they were when it was first applied.
    /// Records start as zeros. `None` if its client has gone on to another request.
    #[inline]
    pub fn read(&self, request: &Request) -> Option<Box<Payload>> {
        let size = Some(request.read_bytes as usize).filter(|&size| size > 0)?;
        let (client, mut ops) =
            (request.id.client, request.ops.iter().filter(|op| op.shard == self.shard));
        let latest = self.sessions.get(client as usize)?.latest;
        ops.next().filter(|op| op.nth == latest)?;
        Some(Box::new(match &self.values {
            Some(values) => values.answer(client, size).into(),
            None => Payload::zeros(size * (1 + ops.count())),
        }))
    }

    /// The answer to a local read, from the store as it is.
    pub fn peek_reply(&self, request: &Request, waited_us: u32) -> Reply {
        let keys = request.ops.iter().map(|op| op.key);
        let value = (request.read_bytes > 0)
            .then(|| Box::new(self.peek(keys.clone().map(|key| (key, None)), request.read_bytes)));
        let saw = keys.map(|key| self.writer(key)).collect();
        Reply { id: request.id, shard: self.shard, saw, waited_us, value }
    }

    /// Whether it has applied every request that `other` has.
    pub(super) fn covers(&self, other: &Self) -> bool {
        let contiguous =
            |client: u32| self.sessions.get(client as usize).map_or(0, |it| it.contiguous);
        let has = |&(client, nth): &(u32, u32)| {
            nth <= contiguous(client) || self.ahead.contains(&(client, nth))
        };
        (0..).zip(&other.sessions).all(|(client, theirs)| theirs.contiguous <= contiguous(client))
            && other.ahead.iter().all(has)
    }

    /// For a seeded bug.
    pub(super) fn forget_clients(&mut self) {
        self.sessions.clear();
    }

    pub(crate) fn has_applied(&self, request: &Request) -> bool {
        let client = request.id.client;
        let op = request.ops.iter().find(|op| op.shard == self.shard);
        op.zip(self.sessions.get(client as usize)).is_some_and(|(op, session)| {
            op.nth <= session.contiguous
                || (op.nth <= session.latest && self.ahead.contains(&(client, op.nth)))
        })
    }

    pub(crate) fn writer(&self, key: Key) -> RequestId {
        self.records.get(key).map_or(RequestId::NONE, |record| record.writer)
    }

    /// What a read of `keys` would return now. A key may bring a value that is newer than the store's.
    pub(crate) fn peek<'a>(
        &'a self,
        keys: impl Iterator<Item = (Key, Option<&'a [u8]>)> + Clone,
        read_bytes: u32,
    ) -> Payload {
        let size = read_bytes as usize;
        let Some(values) = &self.values else { return Payload::zeros(size * keys.count()) };
        let found = keys.map(|(key, newer)| newer.unwrap_or_else(|| values.get(key)));
        padded(found, size).into()
    }

    /// Every written key, in rising order.
    pub fn key_orders(&self) -> Vec<KeyOrder> {
        let order = |(key, record): (Key, &Record)| KeyOrder {
            key,
            writes: record.writes,
            digest: record.digest,
        };
        let mut orders: Vec<KeyOrder> = self
            .records
            .iter()
            .filter(|(_, record)| record.writer != RequestId::NONE)
            .map(order)
            .collect();
        orders.sort_unstable_by_key(|order| order.key);
        orders
    }
}

impl Session {
    /// Notes that request `nth` is applied, and tells whether that is news.
    #[inline(never)]
    fn admit_out_of_turn(
        &mut self,
        client: u32,
        nth: u32,
        ahead: &mut FxHashSet<(u32, u32)>,
    ) -> bool {
        if nth.checked_sub(1) != Some(self.contiguous) {
            return nth > self.contiguous && ahead.insert((client, nth));
        }
        self.contiguous = nth;
        while self.contiguous < self.latest && ahead.remove(&(client, self.contiguous + 1)) {
            self.contiguous += 1;
        }
        true
    }
}

impl Record {
    /// Returns the writer before.
    #[inline]
    fn write(&mut self, writer: RequestId) -> RequestId {
        const ODD_MIXER: u64 = 0x9e37_79b9_7f4a_7c15;
        let id = u64::from(writer.client) << 32 | u64::from(writer.seq);
        let mixed = (id.wrapping_mul(ODD_MIXER) ^ u64::from(self.digest)).wrapping_mul(ODD_MIXER);
        self.digest = (mixed >> 32) as u32;
        self.writes = self.writes.wrapping_add(1);
        std::mem::replace(&mut self.writer, writer)
    }
}
