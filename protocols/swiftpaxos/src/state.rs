//! What a replica holds for a command, for a ballot, and between two ballots.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;
use smrbench_common::{Assembly, Ballot, Dot, Holder};
use smrbench_protocol::{Command, Config, ProcessId, Quorum, Site, SiteSet};

use crate::bugs;
use crate::digest::Digest;
use crate::keys::{Arrival, Keys};
use crate::log::Log;
use crate::merge::Report;
use crate::message::{Entry, Message, Position, Proposal};
use crate::quorums::Quorums;

/// A command whose payload is here. It executes in the step that commits it, so the ledger's mark
/// of execution stands for the paper's phase `commit`.
#[derive(Serialize, Deserialize)]
pub struct Record {
    pub command: Command,
    pub phase: Phase,
}

/// In the current [`Term`].
#[derive(Serialize, Deserialize)]
pub enum Phase {
    /// Pending without a vote, or executed before this ballot and not in its `Sync`.
    Received,
    Voted(Arrival),
    Accepted(Proposal),
}

impl Record {
    #[inline]
    pub fn accepted(&self) -> Option<&Proposal> {
        if let Phase::Accepted(proposal) = &self.phase { Some(proposal) } else { None }
    }
}

/// The followers' answers to one command, which may overtake its proposal.
#[derive(Default, Serialize, Deserialize)]
pub struct Acks {
    pub fast: SmallVec<[(Site, Digest); 2]>,
    pub slow: SiteSet,
}

/// The last ballot whose `Sync` was installed. The next one starts it afresh.
#[derive(Serialize, Deserialize)]
pub struct Term {
    pub cbal: Ballot,
    pub leader: Site,
    pub quorums: Quorums,
    pub keys: Keys,
    pub log: Log,
    pub arrivals: Arrival,
    /// For the unexecuted commands whose home this is.
    pub acks: FxHashMap<Dot, Acks>,
    pub awaiting_payload: FxHashMap<Dot, Proposal>,
    /// Proposals, by a dependency that is not yet accepted.
    pub awaiting_deps: FxHashMap<Dot, SmallVec<[(Dot, Proposal); 1]>>,
    /// Whether this replica leads, and has had a command from clients away from the replicas.
    pub speculating: bool,
}

impl Term {
    pub fn new(cbal: Ballot, fast: Quorum, config: &Config) -> Self {
        let leader = cbal.owner(config.replicas).unwrap_or_default();
        Self {
            cbal,
            leader,
            quorums: bugs::shrink(Quorums::new(fast, config), config),
            keys: Keys::new(config),
            log: Log::new(leader, config.replicas),
            arrivals: 0,
            acks: FxHashMap::default(),
            awaiting_payload: FxHashMap::default(),
            awaiting_deps: FxHashMap::default(),
            speculating: false,
        }
    }

    pub fn retained(&self) -> usize {
        self.log.len() + self.acks.len() + self.awaiting_payload.len() + self.awaiting_deps.len()
    }
}

/// What a replica gathers between joining a ballot and its `Sync`.
#[derive(Default, Serialize, Deserialize)]
pub struct Recovery {
    pub answered: bool,
    /// The ballot's messages that have overtaken its `Sync`.
    pub early: Vec<(ProcessId, Message)>,
    pub sync: Assembly<Entry>,
    /// At the ballot's leader, until it has sent `Sync`.
    pub election: Option<Election>,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Election {
    pub arriving: BTreeMap<Site, Assembly<(Option<Position>, Entry)>>,
    pub reports: BTreeMap<Site, Report>,
}

impl Holder for Record {
    #[inline]
    fn command(&self) -> Option<&Command> {
        Some(&self.command)
    }

    fn unshare(&mut self) {
        self.command.unshare();
    }
}
