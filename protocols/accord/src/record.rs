//! What a replica holds for one command.

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;
use smrbench_common::graph::Deps;
use smrbench_common::{Dot, Holder};
use smrbench_protocol::{Command, ProcessId, Shard, ShardSet, SiteSet};

use crate::ballot::Ballot;
use crate::quorums::ShardAnswers;
use crate::timestamp::Timestamp;
use crate::transaction::Transaction;
use crate::value::{Sets, Value};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Phase {
    Initial,
    PreAccepted,
    FastAccepted,
    Accepted,
    Committed,
    Stable,
    Ready,
    Executed,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Record {
    /// It stays under an accepted no-op, which a later ballot may undo.
    pub transaction: Option<Transaction>,
    pub phase: Phase,
    /// Whether the index has its final `t`. That stays so when a higher ballot accepts it again.
    pub decided: bool,
    pub bal: Ballot,
    pub abal: Ballot,
    /// While pre-accepted, this replica's vote and the *coordinator's* dependencies.
    pub value: Value,
    /// Never merged into `dep`: recovery reads absence from `dep` as proof.
    pub extra: Option<Box<Sets>>,
    pub stable_us: u64,
    /// What this replica gathers as the driver, always at `bal`.
    pub round: Option<Box<Round>>,
    /// The replicas of other shards at which it is ready.
    pub ready: SmallVec<[(Shard, SiteSet); 2]>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Round {
    PreAccept {
        for_t0: ShardAnswers,
        against: ShardAnswers,
        highest: Timestamp,
    },
    FastAccept {
        value: Value,
        answered: ShardAnswers,
    },
    Accept {
        value: Value,
        answered: ShardAnswers,
    },
    Commit {
        value: Value,
        answered: ShardAnswers,
    },
    BareRecover {
        lacking: SiteSet,
    },
    /// With the value to propose, once the rules have left only the wait.
    Recover {
        reports: Vec<(ProcessId, Report)>,
        waiting: Option<Waiting>,
    },
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Waiting {
    pub value: Value,
    /// The shards that have not yet found their wait set stable.
    pub shards: ShardSet,
}

/// What `RecoverOk` tells.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Report {
    pub phase: Phase,
    pub abal: Ballot,
    /// Before `FastAccepted`, its set is the sender's shard's, with all that began below `t0`.
    pub value: Value,
    pub evidence: Evidence,
}

/// What a replica's other commands say about one that may have been fast.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Evidence {
    pub superseded: bool,
    /// The rivals' coordinators in this shard.
    pub rival_coordinators: SiteSet,
    /// The rivals that this replica coordinates.
    pub own_rivals: Vec<Dot>,
}

/// The commands of one shard that a recovery waits for.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct WaitSet {
    pub deps: Deps,
    pub rivals: Vec<Dot>,
}

/// An `Await` that is not yet answered.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Wait {
    pub dot: Dot,
    pub ballot: Ballot,
    /// The recovering replica, and the command's id in its shard.
    pub asker: (ProcessId, Dot),
    pub set: WaitSet,
    /// The member that was last found not to be stable.
    pub member: Option<Dot>,
}

impl Holder for Record {
    #[inline]
    fn command(&self) -> Option<&Command> {
        self.transaction.as_ref().map(|transaction| &transaction.command)
    }

    fn unshare(&mut self) {
        self.transaction.iter_mut().for_each(|transaction| transaction.command.unshare());
    }
}

impl Record {
    #[inline]
    pub fn new() -> Self {
        Self {
            transaction: None,
            phase: Phase::Initial,
            decided: false,
            bal: Ballot::ZERO,
            abal: Ballot::ZERO,
            value: Value::noop(),
            extra: None,
            stable_us: 0,
            round: None,
            ready: SmallVec::new(),
        }
    }

    /// Whether it is known which keys the id can ever touch.
    #[inline]
    pub fn is_known(&self) -> bool {
        self.transaction.is_some() || self.phase == Phase::Executed
    }

    /// Whether there is nothing left to learn about it.
    #[inline]
    pub fn is_complete(&self) -> bool {
        self.phase >= Phase::Stable && self.is_known()
    }

    pub fn driver(&self, dot: Dot) -> ProcessId {
        self.bal.owner().unwrap_or(dot.origin())
    }

    /// Raises `bal`, which ends any round that this replica drove.
    #[inline]
    pub fn join(&mut self, ballot: Ballot) {
        if ballot > self.bal {
            (self.bal, self.round) = (ballot, None);
        }
    }

    #[inline]
    pub fn enter(&mut self, round: Round) {
        match &mut self.round {
            Some(last) => **last = round,
            None => self.round = Some(Box::new(round)),
        }
    }

    /// The round that this replica drives at `ballot`.
    #[inline]
    pub fn round_at(&mut self, ballot: Ballot) -> Option<&mut Round> {
        self.round.as_deref_mut().filter(|_| self.bal == ballot)
    }

    /// The payload, for a message at `bal`. At ballot 0 it has gone ahead in `PreAccept`.
    #[inline]
    pub fn attached(&self) -> Option<Box<Transaction>> {
        self.transaction.as_ref().filter(|_| self.bal != Ballot::ZERO).cloned().map(Box::new)
    }

    /// The shards that a round asks: the accessed ones, or without the payload only `own`.
    #[inline]
    pub fn shards(&self, own: Shard) -> ShardSet {
        self.transaction.as_ref().map_or(ShardSet::only(own), Transaction::shards)
    }

    /// The part of `dep` that is about `shard`.
    #[inline]
    pub fn dep_at(&self, shard: Shard) -> Option<&Deps> {
        self.value.dep.get(self.shards(shard).rank(shard))
    }

    /// The part of `extra` that is about `shard`.
    #[inline]
    pub fn extra_at(&self, shard: Shard) -> Option<&Deps> {
        self.extra.as_ref()?.get(self.shards(shard).rank(shard))
    }

    #[inline]
    pub fn ready_at(&self, shard: Shard) -> SiteSet {
        let entry = self.ready.iter().find(|(other, _)| *other == shard);
        entry.map_or(SiteSet::EMPTY, |&(_, sites)| sites)
    }
}
