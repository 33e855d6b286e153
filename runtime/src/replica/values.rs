//! The bytes that a store holds for its keys.

use std::rc::Rc;

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use crate::support::blob::Blob;
use crate::support::cache::{prefetch, prefetch_line};
use crate::support::key_map::KeyMap;
use crate::{Key, Op, Shard};

type Value = Option<Blob>;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct StoredValues {
    /// Copies: a slice of a frame would keep its whole receive buffer alive.
    by_key: KeyMap<Value>,
    /// By client, what its last read found. A retry may ask for it at any replica.
    last_read: Vec<SmallVec<[Value; 2]>>,
}

impl StoredValues {
    pub fn new(shard: Shard, shards: usize) -> Self {
        Self { by_key: KeyMap::new(shard, shards), last_read: Vec::new() }
    }

    #[inline]
    pub fn write(&mut self, key: Key, payload: &[u8]) {
        let value = self.by_key.entry(key, Value::default);
        match value.as_mut().and_then(|value| Rc::get_mut(&mut value.0)) {
            Some(bytes) if bytes.len() == payload.len() => bytes.copy_from_slice(payload),
            _ => *value = Some(Blob(payload.into())),
        }
    }

    #[inline]
    pub fn has_been_read(&self) -> bool {
        !self.last_read.is_empty()
    }

    #[inline]
    pub fn prefetch_place(&self, key: Key) {
        self.by_key.prefetch(key);
    }

    #[inline]
    pub fn prefetch_last_read(&self, client: u32) {
        prefetch(self.last_read.as_ptr().wrapping_add(client as usize));
    }

    /// Those that the next read of `client` lets go.
    #[inline]
    pub fn prefetch_last_found(&self, client: u32) {
        let found = self.last_read.get(client as usize).into_iter().flatten().flatten();
        found.for_each(|value| prefetch_line(counts_of(value)));
    }

    #[inline]
    pub fn prefetch_value(&self, key: Key) {
        let value = self.by_key.get(key).into_iter().flatten();
        value.for_each(|value| prefetch(counts_of(value).cast::<[u8; 128]>()));
    }

    #[inline]
    pub fn get(&self, key: Key) -> &[u8] {
        self.by_key.get(key).and_then(Option::as_deref).unwrap_or_default()
    }

    #[inline]
    pub fn read<'a>(&mut self, client: u32, ops: impl Iterator<Item = &'a Op>) {
        if self.last_read.len() <= client as usize {
            self.last_read.resize_with(client as usize + 1, SmallVec::new);
        }
        let found = &mut self.last_read[client as usize];
        found.clear();
        found.extend(ops.map(|op| self.by_key.get(op.key).cloned().flatten()));
    }

    /// `size` bytes of each value that the last read of `client` found, padded with zeros.
    pub fn answer(&self, client: u32, size: usize) -> Vec<u8> {
        let found = self.last_read.get(client as usize).map_or(&[][..], |found| found);
        padded(found.iter().map(|value| value.as_deref().unwrap_or_default()), size)
    }
}

/// The counts of references to a value lie just before its bytes.
#[inline]
fn counts_of(value: &[u8]) -> *const u8 {
    value.as_ptr().wrapping_sub(2 * size_of::<usize>())
}

/// `size` bytes of each value, padded with zeros.
#[inline]
pub(crate) fn padded<'a>(values: impl Iterator<Item = &'a [u8]> + Clone, size: usize) -> Vec<u8> {
    let mut bytes = vec![0; size * values.clone().count()];
    for (value, out) in values.zip(bytes.chunks_mut(size)) {
        let len = value.len().min(size);
        out[..len].copy_from_slice(&value[..len]);
    }
    bytes
}
