use serde::{Deserialize, Serialize};

/// Those of Flexible Paxos, and the fast one of Atlas and Tempo. Each counts the replica that asks.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Quorums {
    pub fast: usize,
    /// For the fast path, how many of `fast` must report each dependency or the highest proposal.
    pub backers: usize,
    /// Phase 2. Only the quorums of different phases need to intersect.
    pub slow: usize,
    /// Phase 1.
    pub recovery: usize,
    pub majority: usize,
}

impl Quorums {
    pub fn new(r: usize, f: usize) -> Self {
        Self { fast: r / 2 + f, backers: f, slow: f + 1, recovery: r - f, majority: r / 2 + 1 }
    }
}

/// The highest number that `quorum` of `values` have reached.
#[inline]
pub fn reached_by(quorum: usize, values: &[u64]) -> u64 {
    let mut highest = 0;
    for &value in values {
        if value > highest && values.iter().filter(|&&other| other >= value).count() >= quorum {
            highest = value;
        }
    }
    highest
}
