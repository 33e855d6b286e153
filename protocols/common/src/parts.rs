//! Lists of commands that may be too long for one frame.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use smrbench_protocol::Command;

/// A part closes past this size, well within a frame.
const PART_BYTES: usize = 4 << 20;
const OP_BYTES: usize = 64;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Part<T> {
    pub index: usize,
    pub count: usize,
    pub items: Vec<T>,
}

impl<T> Part<T> {
    /// At least one part. Split a list once only: a second split may cut it elsewhere, and a mix of
    /// the two would omit items.
    pub fn split(
        items: impl IntoIterator<Item = T>,
        command: impl Fn(&T) -> Option<&Command>,
    ) -> impl Iterator<Item = Self> {
        let (mut parts, mut last, mut bytes) = (Vec::new(), Vec::new(), 0);
        for item in items {
            for request in command(&item).into_iter().flat_map(Command::requests) {
                bytes += request.payload.len() + OP_BYTES * request.ops.len();
            }
            last.push(item);
            if bytes > PART_BYTES {
                parts.push(std::mem::take(&mut last));
                bytes = 0;
            }
        }
        parts.push(last);
        let count = parts.len();
        parts.into_iter().enumerate().map(move |(index, items)| Self { index, count, items })
    }
}

/// The parts of one list that have arrived.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Assembly<T>(BTreeMap<usize, Vec<T>>);

impl<T> Default for Assembly<T> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

impl<T> Assembly<T> {
    /// Returns the list once it is whole.
    pub fn add(&mut self, part: Part<T>) -> Option<Vec<T>> {
        self.0.insert(part.index, part.items);
        let whole = self.0.len() == part.count;
        whole.then(|| std::mem::take(&mut self.0).into_values().flatten().collect())
    }
}
