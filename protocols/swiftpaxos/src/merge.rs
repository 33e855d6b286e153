//! What a new leader makes of a majority's answers: one list, in which every command that may have
//! been decided follows exactly its ancestors among those that it conflicts with.
//!
//! Figure 5 merges dependency graphs and breaks their cycles. A list needs neither step. After a
//! slow decision, the command and its ancestors are accepted at some replica that has answered.
//! After a fast one, each voter has accepted it, or holds it pending behind its other ancestors.

use std::collections::{BTreeMap, VecDeque};

use rustc_hash::{FxHashMap, FxHashSet};
use serde::{Deserialize, Serialize};
use smrbench_common::{Ballot, Dot};
use smrbench_protocol::{Config, Quorum, Site};

use crate::keys::Keys;
use crate::message::{Context, Entry, Position};

/// One replica's whole `NewLeaderAck`.
#[derive(Serialize, Deserialize)]
pub struct Report {
    pub cbal: Ballot,
    pub fast: Quorum,
    pub entries: Vec<(Option<Position>, Entry)>,
}

pub fn merge(reports: BTreeMap<Site, Report>, ctx: &mut Context) -> Vec<Entry> {
    let Some((cbal, fast)) = reports.values().map(|r| (r.cbal, r.fast)).max_by_key(|r| r.0) else {
        return Vec::new();
    };
    let absent_voters = (fast.among() - reports.keys().copied().collect()).len();
    let (mut accepted, mut votes) = (BTreeMap::new(), Vec::new());
    for report in reports.into_values() {
        if report.cbal < cbal {
            ctx.count("recovery.stale-answer");
            continue;
        }
        let mut pending = Vec::new();
        for (position, entry) in report.entries {
            match position {
                Some(position) => _ = accepted.insert(position, entry),
                None => pending.push(entry),
            }
        }
        votes.push(pending);
    }
    let mut list: Vec<Entry> = accepted.into_values().collect();
    let accepted = list.len();
    let listed: FxHashSet<Dot> = list.iter().map(|entry| entry.id).collect();
    votes.iter_mut().for_each(|pending| pending.retain(|entry| !listed.contains(&entry.id)));
    let is_c2 = fast.among().len() == fast.size();
    if is_c2 {
        // Every fast decision has the vote of each member, so any one member's list holds them all.
        list.extend(votes.into_iter().max_by_key(Vec::len).unwrap_or_default());
    } else {
        append_agreed(&mut list, &votes, fast.size().saturating_sub(absent_voters), ctx.config());
    }
    if accepted > 0 {
        ctx.count("recovery.accepted");
    }
    if list.len() > accepted {
        ctx.count(if is_c2 { "recovery.pending-c2" } else { "recovery.pending-c1" });
    }
    list
}

/// Appends each command that `needed` voters hold with no unlisted conflicting one ahead of it. A
/// fast decision leaves that many, and any two sets of that many share a voter.
fn append_agreed(list: &mut Vec<Entry>, votes: &[Vec<Entry>], needed: usize, config: &Config) {
    // Each by voter and id: how many commands are directly ahead of it, and which directly behind.
    let mut ahead = FxHashMap::<(usize, Dot), usize>::default();
    let mut behind = FxHashMap::<(usize, Dot), Vec<&Entry>>::default();
    let mut free = VecDeque::new();
    for (voter, pending) in votes.iter().enumerate() {
        let mut keys = Keys::new(config);
        for entry in pending {
            let deps = keys.append(entry.id, &entry.command, |_| true);
            deps.iter().for_each(|&dep| behind.entry((voter, dep)).or_default().push(entry));
            ahead.insert((voter, entry.id), deps.len());
            free.extend(deps.is_empty().then_some((voter, entry)));
        }
    }
    let mut free_at = FxHashMap::<Dot, Vec<usize>>::default();
    while let Some((voter, entry)) = free.pop_front() {
        let voters = free_at.entry(entry.id).or_default();
        voters.push(voter);
        list.extend((voters.len() == needed).then(|| entry.clone()));
        for &voter in voters.iter().filter(|_| voters.len() >= needed) {
            for next in behind.remove(&(voter, entry.id)).unwrap_or_default() {
                let left =
                    ahead.entry((voter, next.id)).and_modify(|left| *left = left.saturating_sub(1));
                free.extend((*left.or_default() == 0).then_some((voter, next)));
            }
        }
    }
}
