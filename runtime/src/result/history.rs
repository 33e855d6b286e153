//! What clients saw.

use serde::{Deserialize, Serialize};

use crate::{Key, RequestId};

/// The end time of a command that was never answered.
pub const UNANSWERED: u64 = u64::MAX;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Entry {
    pub id: RequestId,
    pub start_us: u64,
    pub end_us: u64,
    pub region: u8,
    op_count: u8,
    first_op: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Observation {
    pub key: Key,
    pub write: bool,
    /// The key's last writer, or [`RequestId::NONE`]. It means nothing in an unanswered command.
    pub saw: RequestId,
}

/// Client commands in no set order, stored flat.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct History {
    entries: Vec<Entry>,
    ops: Vec<Observation>,
    /// The first command whose answer lacked a value that it read, or held another one.
    pub misread: Option<RequestId>,
    /// When each command was due that started later. Only in a history that is written out.
    pub due_us: Vec<(RequestId, u64)>,
}

impl History {
    #[inline]
    pub fn push(
        &mut self,
        id: RequestId,
        region: u8,
        (start_us, end_us): (u64, u64),
        ops: impl IntoIterator<Item = Observation>,
    ) {
        let first_op = self.ops.len();
        self.ops.extend(ops);
        let op_count = (self.ops.len() - first_op) as u8;
        self.entries.push(Entry {
            id,
            start_us,
            end_us,
            region,
            op_count,
            first_op: first_op as u32,
        });
    }

    /// An empty history that takes as much as this one without growing, which would copy it.
    pub(crate) fn with_as_much_room(&self) -> Self {
        let room = |len: usize| len + len / 4;
        Self {
            entries: Vec::with_capacity(room(self.entries.len())),
            ops: Vec::with_capacity(room(self.ops.len())),
            ..Self::default()
        }
    }

    fn append(&mut self, other: Self) {
        let base = self.ops.len() as u32;
        let moved = |entry: Entry| Entry { first_op: entry.first_op.saturating_add(base), ..entry };
        self.entries.extend(other.entries.into_iter().map(moved));
        self.ops.extend(other.ops);
        self.due_us.extend(other.due_us);
        self.misread = self.misread.or(other.misread);
    }

    /// Joins `parts` with one copy, where appending them in turn would make several.
    pub fn concat(parts: Vec<Self>) -> Self {
        let mut all = Self {
            entries: Vec::with_capacity(parts.iter().map(|part| part.entries.len()).sum()),
            ops: Vec::with_capacity(parts.iter().map(|part| part.ops.len()).sum()),
            ..Self::default()
        };
        parts.into_iter().for_each(|part| all.append(part));
        all
    }

    pub fn entries(&self) -> &[Entry] {
        &self.entries
    }

    #[inline]
    pub fn ops(&self, entry: &Entry) -> &[Observation] {
        let first = entry.first_op as usize;
        self.ops.get(first..first + usize::from(entry.op_count)).unwrap_or_default()
    }

    /// Orders the entries by start, then id.
    pub fn sort(&mut self) {
        self.entries.sort_unstable_by_key(|entry| (entry.start_us, entry.id));
    }
}

/// What a region's clients saw next, in the order in which commands ended.
#[derive(Debug, Serialize, Deserialize)]
pub struct Piece {
    pub history: History,
    /// Each of the region's commands that began before this is here or in an earlier piece.
    pub complete_before_us: u64,
}
