//! Which positions are accepted, here and at the other replicas.

use std::collections::{BTreeMap, VecDeque};

use serde::{Deserialize, Serialize};
use smrbench_common::Dot;
use smrbench_protocol::Site;

use crate::message::Position;

#[derive(Serialize, Deserialize)]
pub struct Log {
    /// The position of `prefix[0]`. All before it are committed.
    committed: Position,
    /// The accepted positions up to the first gap.
    prefix: VecDeque<Dot>,
    beyond: BTreeMap<Position, Dot>,
    /// By site, the end of the prefix that it has acknowledged.
    acknowledged: Vec<Position>,
}

impl Log {
    /// The leader has accepted whatever any replica has.
    pub fn new(leader: Site, replicas: usize) -> Self {
        let of = |site| if site == usize::from(leader) { Position::MAX } else { 0 };
        let acknowledged = (0..replicas).map(of).collect();
        Self { committed: 0, prefix: VecDeque::new(), beyond: BTreeMap::new(), acknowledged }
    }

    #[inline]
    pub fn end(&self) -> Position {
        self.committed + self.prefix.len() as Position
    }

    pub fn len(&self) -> usize {
        self.prefix.len() + self.beyond.len()
    }

    pub fn uncommitted(&self) -> impl Iterator<Item = Dot> {
        self.prefix.iter().copied()
    }

    #[inline]
    pub fn insert(&mut self, position: Position, id: Dot) {
        if position != self.end() {
            self.beyond.insert(position, id);
            return;
        }
        self.prefix.push_back(id);
        while let Some(next) = self.beyond.remove(&self.end()) {
            self.prefix.push_back(next);
        }
    }

    /// Tells whether that is news.
    pub fn acknowledge(&mut self, site: Site, end: Position) -> bool {
        let known = self.acknowledged.get_mut(usize::from(site)).filter(|known| **known < end);
        known.map(|known| *known = end).is_some()
    }

    /// Takes out the ids that `size` replicas have acknowledged, in order.
    pub fn take_acknowledged(&mut self, size: usize) -> Vec<Dot> {
        let mut ends = self.acknowledged.clone();
        ends.sort_unstable();
        let end = ends[ends.len() - size].clamp(self.committed, self.end());
        let count = end - std::mem::replace(&mut self.committed, end);
        self.prefix.drain(..count as usize).collect()
    }
}
