use std::num::NonZero;
use std::rc::Rc;

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;
use smrbench_common::{Ballot, Body, Dot, Executed};
use smrbench_protocol::{Context, Key, Site, SiteSet};

pub type Ctx = Context<Message>;

/// Timestamps count from 1; 0 stands for none.
pub type Timestamp = u64;

/// A `dot` is always the command's id at the receiver's shard.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Message {
    MSubmit {
        dot: Dot,
        body: Body,
    },
    MPayload {
        dot: Dot,
        body: Body,
    },
    /// An empty `quorum` means that the coordinator has ruled out the fast path.
    MPropose {
        dot: Dot,
        body: Body,
        quorum: SiteSet,
        t: Timestamp,
    },
    MProposeAck {
        dot: Dot,
        proposal: Proposal,
    },
    /// Without `dot` it applies at once, which lets a scenario set the clocks.
    MBump {
        keys: SmallVec<[Key; 2]>,
        t: Timestamp,
        #[serde(default)]
        dot: Option<Dot>,
    },
    MConsensus {
        dot: Dot,
        t: Timestamp,
        ballot: Ballot,
    },
    MConsensusAck {
        dot: Dot,
        ballot: Ballot,
    },
    /// The decision of the sender's shard, and perhaps the highest of all shards'.
    MCommit {
        dot: Dot,
        t: Timestamp,
        highest: Option<NonZero<Timestamp>>,
        piggyback: Piggyback,
    },
    MPromises(Rc<Promises>),
    MStable {
        dots: SmallVec<[Dot; 2]>,
    },
    /// It carries the payload, so it cannot overtake it.
    MRec {
        dot: Dot,
        body: Body,
        ballot: Ballot,
    },
    MRecAck {
        dot: Dot,
        ballot: Ballot,
        report: Box<Report>,
    },
    MRecNAck {
        dot: Dot,
        ballot: Ballot,
    },
    MCommitRequest {
        dot: Dot,
    },
    /// Asks for all promises on `keys` again.
    MPromisesRequest {
        keys: Vec<Key>,
    },
    MExecuted(Box<Executed>),
    /// The sender was given up, and has taken another replica's state.
    MReturned,
    /// Asks for `MStable` again. Each id comes with the one at the sender's shard.
    MStableRequest {
        dots: Vec<(Dot, Dot)>,
    },
}

/// One process's proposal, with the promises that it made on the way there.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Proposal {
    pub t: Timestamp,
    /// For each of the command's keys in this shard, the first timestamp promised. `None` if that is
    /// `t` for all, as it is without contention.
    pub starts: Option<Box<SmallVec<[Timestamp; 2]>>>,
}

impl Proposal {
    pub fn start(&self, nth_key: usize) -> Timestamp {
        let Some(starts) = &self.starts else { return self.t };
        starts.get(nth_key).copied().unwrap_or(self.t)
    }
}

type Proposals = SmallVec<[(Site, Proposal); 3]>;

/// The proposals from which a timestamp was decided. They count as promises once it commits.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Piggyback {
    /// Those that promised `plain_t` and nothing else.
    pub plain: SiteSet,
    pub plain_t: Timestamp,
    pub others: Option<Rc<Proposals>>,
}

impl Piggyback {
    pub fn push(&mut self, site: Site, proposal: &Proposal) {
        if proposal.t == self.plain_t && proposal.starts.is_none() {
            self.plain.insert(site);
        } else {
            let others = Rc::make_mut(self.others.get_or_insert_default());
            others.push((site, proposal.clone()));
        }
    }

    pub fn others(&self) -> &[(Site, Proposal)] {
        self.others.as_ref().map_or(&[], |others| others)
    }

    pub fn sites(&self) -> SiteSet {
        self.others().iter().fold(self.plain, |sites, (site, _)| sites.with(*site))
    }

    /// The highest proposal, and how many made it. None is below `plain_t`, the coordinator's.
    pub fn highest(&self) -> (Timestamp, usize) {
        let others = || self.others().iter().map(|(_, proposal)| proposal.t);
        let t = others().fold(self.plain_t, Timestamp::max);
        let plain = if t == self.plain_t { self.plain.len() } else { 0 };
        (t, plain + others().filter(|&other| other == t).count())
    }
}

/// The timestamps `start..=end` of one key.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Span {
    pub key: Key,
    pub start: Timestamp,
    pub end: Timestamp,
}

impl Span {
    pub fn only(key: Key, t: Timestamp) -> Self {
        Self { key, start: t, end: t }
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Promises {
    pub detached: Vec<Span>,
    pub attached: Vec<(Dot, Span)>,
}

/// What a process tells a recovery.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Report {
    pub proposal: Timestamp,
    /// The coordinator and its fast quorum, if the proposal answered `MPropose`: the paper's
    /// RECOVER-P. Otherwise RECOVER-R.
    pub asked_by: Option<(Site, SiteSet)>,
    pub abal: Ballot,
    pub accepted: Timestamp,
}
