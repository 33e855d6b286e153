//! The effect of commands that are ordered but not yet executed, laid over the store.

use rustc_hash::{FxHashMap, FxHashSet};
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;
use smrbench_protocol::host::{Speculate, Speculated, Vote};

use crate::replica::store::Store;
use crate::replica::{Node, UNREPLICATED_WRITES};
use crate::{Config, Key, Payload, ProcessId, Protocol, Quorum, Reply, Request, RequestId, Shard};

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Speculation {
    /// By key, the last write that the store lacks.
    writes: FxHashMap<Key, (RequestId, Payload)>,
    requests: FxHashSet<RequestId>,
}

impl Speculation {
    /// Does what the protocol of `node` has asked for, and adds any vote to its output.
    pub fn take_step<P: Protocol>(&mut self, step: Speculate, store: &Store, node: &mut Node<P>) {
        let &Config { id: ProcessId { shard, site }, f, .. } = node.context().config();
        let output = node.output_mut();
        let apply = |request| self.apply(store, shard, request);
        match &step {
            Speculate::Quietly(command) => command.requests().iter().map(apply).for_each(drop),
            &Speculate::Answering { ref command, digest, fast, slow } => {
                let replies = command.requests().iter().filter_map(apply).collect();
                let result = Some(Box::new(Speculated { fast, slow, replies }));
                let vote = Vote { result, ..Vote::new(command, true, digest) };
                output.votes.push_back((command.region(), vote));
                let holders =
                    |quorum: Quorum| quorum.size() + usize::from(!quorum.among().contains(site));
                if holders(fast).min(holders(slow)) <= f && command.ops().iter().any(|op| op.write)
                {
                    output.counts.add(UNREPLICATED_WRITES, 1);
                }
            }
            Speculate::Discard => *self = Self::default(),
        }
    }

    /// Lays `request` on top, and returns what the store will answer if the order holds. A retry
    /// changes nothing and has no answer here: its first copy's is the store's to give.
    fn apply(&mut self, store: &Store, shard: Shard, request: &Request) -> Option<Reply> {
        if store.has_applied(request) || !self.requests.insert(request.id) {
            return None;
        }
        let ops = || request.ops.iter().filter(|op| op.shard == shard);
        let value = (request.read_bytes > 0).then(|| {
            let overlaid = |key| self.writes.get(&key).map(|(_, payload)| &payload[..]);
            Box::new(store.peek(ops().map(|op| (op.key, overlaid(op.key))), request.read_bytes))
        });
        let mut saw = SmallVec::new();
        for op in ops() {
            let before = if op.write {
                self.writes.insert(op.key, (request.id, request.payload.clone())).map(|last| last.0)
            } else {
                self.writes.get(&op.key).map(|last| last.0)
            };
            saw.push(before.unwrap_or_else(|| store.writer(op.key)));
        }
        Some(Reply { id: request.id, shard, saw, waited_us: 0, value })
    }

    /// The store has applied `request`.
    #[inline]
    pub fn settle(&mut self, request: &Request) {
        if self.requests.is_empty() || !self.requests.remove(&request.id) {
            return;
        }
        for op in request.ops.iter().filter(|op| op.write) {
            if self.writes.get(&op.key).is_some_and(|last| last.0 == request.id) {
                self.writes.remove(&op.key);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_xoshiro::SplitMix64;

    use super::*;
    use crate::Op;
    use crate::replica::store::{Applied, Values};

    #[test]
    fn it_foretells_what_the_store_answers_and_leaves_nothing_behind() {
        let mut rng = SplitMix64::seed_from_u64(1);
        let (mut store, mut speculation) = (Store::new(0, 1, Values::Kept), Speculation::default());
        let mut ordered = std::collections::VecDeque::new();
        for client in 1..=2_000 {
            let (id, first) = (RequestId { client, seq: 1 }, rng.random_range(0..4));
            let ops = (first..first + 2).map(|key| Op::new(key, 0, rng.random(), 1)).collect();
            let request = Request { id, ops, payload: Payload::of(id, 6), read_bytes: 8 };
            let foretold = speculation.apply(&store, 0, &request).unwrap();
            assert_eq!(speculation.apply(&store, 0, &request), None);
            ordered.push_back((request, foretold));
            let left = if client == 2_000 { 0 } else { rng.random_range(0..12) };
            for (request, foretold) in ordered.drain(..ordered.len().saturating_sub(left)) {
                assert_eq!(store.apply(&request), Applied::Fresh(&foretold.saw));
                assert_eq!(store.read(&request), foretold.value);
                speculation.settle(&request);
                assert_eq!(speculation.apply(&store, 0, &request), None);
            }
        }
        assert!(speculation.writes.is_empty() && speculation.requests.is_empty());
    }
}
