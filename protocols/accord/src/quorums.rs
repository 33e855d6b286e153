//! The sizes of quorums, and the answers that count toward one.

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;
use smrbench_common::graph::Deps;
use smrbench_protocol::{ProcessId, Shard, ShardSet, SiteSet};

/// In each accessed shard, with the coordinator.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Quorums {
    /// How many votes the fast path can do without.
    pub e: usize,
    pub fast: usize,
    /// For `Accept`, `Commit` and `Recover`.
    pub slow: usize,
}

impl Quorums {
    /// With the most e that has r ≥ 2e + f − 1, up to f.
    pub fn new(replicas: usize, f: usize) -> Self {
        Self::sparing((replicas - f).div_ceil(2), replicas, f)
    }

    /// Where no coordinator votes first, recovery needs r ≥ 2e + f + 1.
    pub fn unprivileged(replicas: usize, f: usize) -> Self {
        Self::sparing((replicas - f - 1) / 2, replicas, f)
    }

    fn sparing(most: usize, replicas: usize, f: usize) -> Self {
        let e = f.min(most);
        Self { e, fast: replicas - e, slow: replicas - f }
    }
}

/// One shard's answers in one round.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Answers {
    pub sites: SiteSet,
    /// The union of their sets.
    pub deps: Deps,
}

/// The answers of each shard that was asked.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ShardAnswers {
    shards: ShardSet,
    answers: SmallVec<[Answers; 2]>,
}

impl ShardAnswers {
    #[inline]
    pub fn new(shards: ShardSet) -> Self {
        Self { shards, answers: shards.iter().map(|_| Answers::default()).collect() }
    }

    #[inline]
    pub fn add(&mut self, from: ProcessId, deps: &Deps) {
        if self.shards.contains(from.shard) {
            let answers = &mut self.answers[self.shards.rank(from.shard)];
            answers.sites.insert(from.site);
            answers.deps.merge(deps);
        }
    }

    #[inline]
    pub fn sites(&self, shard: Shard) -> SiteSet {
        let answers =
            self.answers.get(self.shards.rank(shard)).filter(|_| self.shards.contains(shard));
        answers.map_or(SiteSet::EMPTY, |answers| answers.sites)
    }

    /// Whether `size` replicas of every shard have answered.
    #[inline]
    pub fn has(&self, size: usize) -> bool {
        self.answers.iter().all(|answers| answers.sites.len() >= size)
    }

    /// Each shard's union, in order of shard.
    #[inline]
    pub fn sets(&self) -> impl ExactSizeIterator<Item = &Deps> {
        self.answers.iter().map(|answers| &answers.deps)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_fast_quorum_is_the_smallest_that_recovery_allows() {
        let of = |r: usize| Quorums::new(r, (r - 1) / 2);
        assert_eq!([3, 4, 5, 7, 9].map(|r| of(r).fast), [2, 3, 3, 5, 6]);
        assert_eq!([3, 4, 5, 7].map(|r| Quorums::unprivileged(r, (r - 1) / 2).fast), [3, 3, 4, 6]);
        for r in 3..=32 {
            let (f, e) = ((r - 1) / 2, of(r).e);
            assert!(r + 1 >= 2 * e + f && (e == f || r + 1 < 2 * (e + 1) + f), "{r}");
        }
    }
}
