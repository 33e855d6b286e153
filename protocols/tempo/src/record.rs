//! What a process keeps for one command. On the fast path little of it is on the heap.

use std::collections::BTreeMap;
use std::num::NonZero;

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;
use smrbench_common::consensus::Proposal as _;
use smrbench_common::{Ballot, Body, Dot, Holder, Ledger};
use smrbench_protocol::{Command, Shard, ShardSet, Site, SiteSet};

use crate::message::{Ctx, Piggyback, Proposal, Report, Span, Timestamp};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Phase {
    /// The paper's START without a `body`, PAYLOAD with it, and PROPOSE once `asked_by` is set.
    /// After `MRec`, it is RECOVER-P if `asked_by` is set and RECOVER-R if not.
    #[default]
    Pending,
    Commit,
    /// Stable and first in the queue at all of its keys here.
    Stable,
    Execute,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Record {
    pub phase: Phase,
    pub body: Option<Body>,
    /// This process's own, made at most once. Kept apart from what it accepts in consensus.
    pub proposal: Proposal,
    /// The initial coordinator and its fast quorum, if `proposal` answered `MPropose`.
    pub asked_by: Option<(Site, SiteSet)>,
    pub bal: Ballot,
    /// This shard's timestamp, which is final even while the command waits for other shards.
    pub decision: Option<NonZero<Timestamp>>,
    /// The promises that came with the decision. Before it, at the coordinator, those gathered.
    pub piggyback: Piggyback,
    /// Once committed, at how many keys it is not yet stable and first in the queue.
    pub blocked_keys: u32,
    pub other_shards: SmallVec<[OtherShard; 1]>,
    /// The highest of the shards' timestamps, if a replica of this shard has told it.
    pub highest: Option<NonZero<Timestamp>>,
    /// Whether it found another command in the queue of one of its keys.
    pub contended: bool,
    /// When it was first mentioned here, then when it committed.
    pub since_us: u64,
    pub rare: Option<Box<Rare>>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Rare {
    pub abal: Ballot,
    pub accepted: Timestamp,
    /// What this process leads in the ballot `Record::bal`.
    pub round: Round,
    /// Promises attached to this command that arrived before its commit.
    pub early_promises: Vec<(Site, Span)>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct OtherShard {
    pub shard: Shard,
    /// 0 until known.
    pub t: Timestamp,
    /// Its replicas that have sent `MStable`.
    pub stable_at: SiteSet,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub enum Round {
    #[default]
    None,
    /// The coordinator has given up the fast path, and a majority of proposals will do.
    Widened,
    Recover(BTreeMap<Site, Report>),
    Consensus {
        t: Timestamp,
        acks: SiteSet,
    },
}

/// The record of `dot`, made at its first mention. `None` once it is collected.
pub fn mention<'a>(all: &'a mut Ledger<Record>, dot: Dot, ctx: &Ctx) -> Option<&'a mut Record> {
    all.entry(dot, || Record { since_us: ctx.now_us(), ..Record::default() })
}

impl Holder for Record {
    fn command(&self) -> Option<&Command> {
        self.body.as_ref().map(Body::command)
    }

    fn unshare(&mut self) {
        self.body.iter_mut().for_each(Body::unshare);
    }
}

impl Record {
    pub fn rare(&mut self) -> &mut Rare {
        self.rare.get_or_insert_default()
    }

    /// Whether this process may still answer `MPropose`. Unlike in the paper it may in PAYLOAD too,
    /// as a coordinator whose fast quorum has lost a member asks the others.
    pub fn may_propose(&self) -> bool {
        self.proposal.t == 0 && self.is_open_in(Ballot::ZERO)
    }

    /// Whether `me` is the initial coordinator and still gathers proposals.
    pub fn gathers(&self, me: Site) -> bool {
        let coordinates = self.asked_by.is_some_and(|(site, _)| site == me);
        coordinates && self.is_open_in(Ballot::ZERO)
    }

    /// Whether this process is in `ballot`, and its shard has yet to decide.
    pub fn is_open_in(&self, ballot: Ballot) -> bool {
        self.bal == ballot && self.decision.is_none()
    }

    /// Empty without the payload.
    pub fn shards(&self) -> ShardSet {
        self.body.as_ref().map_or(ShardSet::EMPTY, Body::shards)
    }

    pub fn is_widened(&self) -> bool {
        self.rare.as_ref().is_some_and(|rare| matches!(rare.round, Round::Widened))
    }

    /// Joins `ballot` if it is higher, and drops the round that this process led.
    pub fn join(&mut self, ballot: Ballot) {
        if ballot > self.bal {
            self.bal = ballot;
            self.rare().round = Round::None;
        }
    }

    pub fn other_shard(&mut self, shard: Shard) -> &mut OtherShard {
        let others = &mut self.other_shards;
        let at = others.partition_point(|other| other.shard < shard);
        if others.get(at).is_none_or(|other| other.shard != shard) {
            others.insert(at, OtherShard { shard, t: 0, stable_at: SiteSet::EMPTY });
        }
        &mut others[at]
    }

    /// The highest of the shards' timestamps, once all are known.
    pub fn final_timestamp(&self) -> Option<Timestamp> {
        let ours = self.decision?.get();
        let shards = self.body.as_ref()?.shards();
        if let Some(highest) = self.highest {
            return Some(highest.get());
        }
        let known = || self.other_shards.iter().map(|other| other.t).filter(|&t| t > 0);
        (known().count() + 1 == shards.len()).then(|| known().fold(ours, Timestamp::max))
    }
}
