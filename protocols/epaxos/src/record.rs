//! What EPaxos keeps for each command beyond Paxos, and the sizes of its quorums.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use smrbench_common::consensus::{self, Extension, Record, Stage};
use smrbench_common::graph::Deps;
use smrbench_common::{Ballot, Dot, Quorums};
use smrbench_protocol::{Command, SiteSet};

use crate::message::{Message, Report};
use crate::queueing::Stamp;
use crate::standing::Standing;

pub type Log = consensus::Log<PreAccept>;

pub fn quorums(r: usize, f: usize) -> Quorums {
    Quorums { fast: (3 * r / 4).max(r - f), slow: r - f, ..Quorums::new(r, f) }
}

/// The record's value is a no-op until the command is pre-accepted or accepted.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct PreAccept {
    /// The dependencies that the coordinator proposed: `initDep`.
    pub proposed: Option<Deps>,
    /// At the coordinator, the replicas that have pre-accepted.
    pub answered: SiteSet,
    /// Those of them that added nothing.
    pub matching: SiteSet,
    /// Whether this replica pre-accepted as the coordinator's partner in a pair.
    pub partner: bool,
    /// Whether a `Waiting` for this command has arrived.
    pub waiting: bool,
    pub queued: Option<Box<Queued>>,
}

/// What queueing adds. `PreAccept::proposed` is then this replica's report, or a validated candidate.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Queued {
    pub stamp: Option<Stamp>,
    pub past: Deps,
    /// Whether this replica has sent the coordinator its report.
    pub voted: bool,
    pub standing: Option<Standing>,
    pub was_not_fast: bool,
}

impl PreAccept {
    pub fn queued(&mut self) -> &mut Queued {
        self.queued.get_or_insert_default()
    }

    pub fn stamp(&self) -> Option<Stamp> {
        self.queued.as_ref()?.stamp
    }

    /// What this replica reported as a member of the fast quorum, under queueing.
    pub fn fast_vote(&self) -> Option<Report> {
        let stamp = self.queued.as_ref().filter(|queued| queued.voted)?.stamp?;
        (!stamp.fast.is_empty()).then_some(Report::Queued(stamp, self.proposed.clone()?))
    }
}

/// A value that may have been committed on the fast path.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Candidate {
    pub deps: Deps,
    /// Only under queueing.
    pub stamp: Option<Stamp>,
    /// The recovery quorum: Q.
    pub quorum: SiteSet,
    /// Whether the fast path needed every replica outside Q: |R| = |Q| − e.
    pub barely: bool,
    /// The members of Q that have yet to validate. Once none is left, it waits for `witnesses`.
    pub awaited: SiteSet,
    pub witnesses: BTreeSet<Dot>,
}

impl Extension for PreAccept {
    type Payload = Command;
    type Message = Message;
    type Report = Report;
    type Stage = Candidate;
    const FINISHES_ROUNDS: bool = false;

    fn under_way(record: &Record<Self>) -> bool {
        match record.stage() {
            Some(Stage::Own(candidate)) => !candidate.awaited.is_empty(),
            Some(_) => true,
            None => record.bal == Ballot::ZERO && !record.own.answered.is_empty(),
        }
    }
}

pub fn describe(record: &Record<PreAccept>) -> String {
    match record.stage() {
        Some(Stage::Own(candidate)) if candidate.awaited.is_empty() => {
            format!("its recovery waits for {:?}", candidate.witnesses.first())
        }
        None if PreAccept::under_way(record) => {
            format!("sites {:?} pre-accepted it", record.own.answered)
        }
        _ => record.describe(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quorums_meet_the_bound_that_recovery_needs() {
        for r in 3..=32 {
            for f in 1..=(r - 1) / 2 {
                let Quorums { fast, slow, recovery, .. } = quorums(r, f);
                let e = r - fast;
                assert!(e <= f && r >= 2 * e + f - 1, "r = {r}, f = {f}");
                assert!(fast + recovery > r && slow + recovery > r, "r = {r}, f = {f}");
            }
        }
    }
}
