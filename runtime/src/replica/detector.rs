//! The heartbeat failure detector.
//!
//! A silent process is first *suspected*, which may be undone. If it stays silent it is *fenced*:
//! see [`Membership`].
//!
//! A bad link is no death: [`Reach`] tells the two apart, and chooses the leader.

use serde::{Deserialize, Serialize};

use super::membership::{Membership, Standing, Standings};
use super::ranking::{self, Probe, Ranking};
use super::reach::{Reach, Report};
use crate::spec::Timeouts;
use crate::{Config, ProcessId, Site, SiteSet, View};

const HEARTBEATS_A_TIMEOUT: u64 = 10;
/// A replica vouches for those that it has heard within so many heartbeats.
const VOUCHING_HEARTBEATS: u64 = 3;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Heartbeat {
    ever_suspected: bool,
    standings: Standings,
    probe: Option<Box<Probe>>,
    reach: Report,
}

#[derive(Clone, Debug)]
pub struct Detector {
    id: ProcessId,
    replicas: usize,
    f: usize,
    timeouts: Timeouts,
    heard_us: Vec<u64>,
    /// By shard, when this process last heard from fewer than `r − f` of it.
    isolated_us: Vec<u64>,
    membership: Membership,
    /// When each process was first fenced.
    fenced_us: Vec<(ProcessId, u64)>,
    /// Suspicions without cause, each with its end.
    misjudged: Vec<(ProcessId, u64)>,
    view: View,
    reach: Reach,
    /// Only with measured quorums.
    ranking: Option<Ranking>,
    checked_us: u64,
    next_heartbeat_us: u64,
}

impl Detector {
    pub fn new(config: &Config, timeouts: Timeouts) -> Self {
        let processes = config.replicas * config.shards;
        Self {
            id: config.id,
            replicas: config.replicas,
            f: config.f,
            timeouts,
            // The first heartbeat needs time to arrive.
            heard_us: vec![config.retry_us / 2; processes],
            isolated_us: vec![0; config.shards],
            membership: Membership::new(config),
            fenced_us: Vec::new(),
            misjudged: Vec::new(),
            view: View::new(config.shards),
            reach: Reach::new(
                config,
                timeouts.suspect_after_us,
                timeouts.suspect_after_us / HEARTBEATS_A_TIMEOUT,
            ),
            ranking: Ranking::new(config),
            checked_us: 0,
            next_heartbeat_us: 0,
        }
    }

    /// Has this process return when it learns that it is fenced, where it would stop.
    pub fn allow_returns(&mut self) {
        self.membership.may_return = true;
    }

    /// After a restart, before any other input. Nobody's silence so far counts against it.
    pub(super) fn resume(&mut self, now_us: u64, standings: &Standings, excluded: &[SiteSet]) {
        self.heard_us.iter_mut().for_each(|heard_us| *heard_us += now_us);
        self.isolated_us.fill(now_us);
        self.checked_us = now_us;
        self.membership.resume(standings, excluded);
        self.suspect_the_absent();
        self.view.excluded.copy_from_slice(&self.membership.excluded);
        self.view.ever_suspected = true;
    }

    pub fn view(&self) -> &View {
        &self.view
    }

    /// All sites by measured round trip, if quorums are measured.
    pub fn nearest(&self) -> Option<&[Site]> {
        self.ranking.as_ref().map(Ranking::nearest)
    }

    pub fn suspect_after_us(&self) -> u64 {
        self.timeouts.suspect_after_us
    }

    /// Whether this process takes input. If not, it has stopped or is returning.
    #[inline]
    pub fn is_member(&self) -> bool {
        self.membership.is_member
    }

    /// Whether the others have cut this process off for good.
    #[inline]
    pub fn stopped(&self) -> bool {
        !self.membership.is_member && !self.membership.may_return
    }

    #[inline]
    pub fn fenced(&self, shard: u8) -> SiteSet {
        self.membership.fenced[usize::from(shard)]
    }

    pub(super) fn standings(&self) -> &Standings {
        self.membership.standings()
    }

    pub(super) fn standing(&self, process: ProcessId) -> Standing {
        self.membership.standing(process)
    }

    pub(super) fn own_standing(&self) -> Standing {
        self.standing(self.id)
    }

    /// The unsuspected replicas whose state this returning one may take.
    pub fn donors(&self) -> SiteSet {
        self.membership.donors() - self.view.suspected(self.id.shard)
    }

    /// This returning process has taken a donor's state.
    pub fn end_return(&mut self) {
        self.membership.end_return();
        self.view.excluded.copy_from_slice(&self.membership.excluded);
    }

    /// The processes that this one has fenced, each with the time.
    pub fn fenced_us(&self) -> &[(ProcessId, u64)] {
        &self.fenced_us
    }

    /// Notes a sign of life, and tells whether messages from that process are still taken.
    #[inline]
    pub fn heard(&mut self, now_us: u64, from: ProcessId) -> bool {
        self.heard_us[from.index(self.replicas)] = now_us;
        self.membership.is_member && !self.membership.is_fenced(from)
    }

    pub fn handle_heartbeat(&mut self, now_us: u64, from: ProcessId, heartbeat: &Heartbeat) {
        self.heard(now_us, from);
        self.membership.readmit(from, &heartbeat.standings);
        if self.stopped() || self.membership.is_fenced(from) {
            return;
        }
        self.view.ever_suspected |= heartbeat.ever_suspected;
        if from.shard == self.id.shard {
            self.reach.handle_report(from.site, &heartbeat.reach);
            if let (Some(ranking), Some(probe)) = (&mut self.ranking, &heartbeat.probe) {
                ranking.handle_probe(now_us, from.site, probe);
            }
        }
        self.membership.adopt(from, &heartbeat.standings);
    }

    /// Updates the view, and returns a heartbeat for every other process when one is due.
    pub fn tick(&mut self, now_us: u64) -> Option<Heartbeat> {
        if now_us < self.next_heartbeat_us || self.stopped() {
            return None;
        }
        let interval_us = self.timeouts.suspect_after_us / HEARTBEATS_A_TIMEOUT;
        let longest_us = if self.ranking.is_some() { ranking::INTERVAL_US } else { interval_us };
        self.next_heartbeat_us = now_us + interval_us.min(longest_us);
        // While this process was itself paused, the others' silence meant nothing.
        let absent_us = (now_us - self.checked_us).saturating_sub(2 * interval_us);
        self.checked_us = now_us;
        for heard_us in self.heard_us.iter_mut().filter(|heard_us| **heard_us < now_us) {
            *heard_us = now_us.min(*heard_us + absent_us);
        }
        self.suspect_the_silent(now_us);
        self.review_links(now_us, VOUCHING_HEARTBEATS * interval_us);
        for process in self.membership.others() {
            if self.witnessed_silence_us(process) > self.timeouts.exclude_after_us
                && !self.is_behind_a_cut(process)
            {
                self.fence(process);
            }
        }
        self.note_the_fenced(now_us);
        self.membership.exclude_those_fenced_by_all();
        self.view.excluded.copy_from_slice(&self.membership.excluded);
        let probe = self.ranking.as_mut().map(|ranking| {
            ranking.review(now_us);
            Box::new(ranking.probe(now_us))
        });
        let ever_suspected = self.view.ever_suspected;
        Some(Heartbeat {
            ever_suspected,
            standings: self.standings().clone(),
            probe,
            reach: self.reach.report(),
        })
    }

    /// Cuts `process` off if it has been silent for a suspicion timeout in which this one heard
    /// from `r − f` replicas of both their shards.
    pub fn fence(&mut self, process: ProcessId) {
        if self.witnessed_silence_us(process) > self.timeouts.suspect_after_us {
            self.membership.fence(process);
        }
    }

    /// Silence counts only while this process is not the one that is cut off. Otherwise, as a
    /// partition heals, it would fence whichever healthy peers it happened to hear last.
    fn witnessed_silence_us(&self, process: ProcessId) -> u64 {
        let isolated_us = |shard: u8| self.isolated_us[usize::from(shard)];
        let since_us = isolated_us(self.id.shard).max(isolated_us(process.shard));
        self.silence_us(self.checked_us, process).min(self.checked_us - since_us)
    }

    /// Suspects `process` until `until_us` whatever it sends, for `verify`.
    pub fn misjudge(&mut self, process: ProcessId, until_us: u64) {
        self.misjudged.push((process, until_us));
    }

    fn silence_us(&self, now_us: u64, process: ProcessId) -> u64 {
        now_us.saturating_sub(self.heard_us[process.index(self.replicas)])
    }

    fn suspect_the_absent(&mut self) {
        for (shard, suspected) in (0..).zip(&mut self.view.suspected) {
            *suspected = self.membership.absent(shard);
        }
    }

    fn suspect_the_silent(&mut self, now_us: u64) {
        self.suspect_the_absent();
        for process in self.membership.others() {
            if self.silence_us(now_us, process) > self.timeouts.suspect_after_us {
                self.view.suspected[usize::from(process.shard)].insert(process.site);
            }
        }
        for (isolated_us, silent) in self.isolated_us.iter_mut().zip(&self.view.suspected) {
            if silent.len() > self.f {
                *isolated_us = now_us;
            }
        }
        self.misjudged.retain(|&(_, until_us)| now_us < until_us);
        for (process, _) in &self.misjudged {
            self.view.suspected[usize::from(process.shard)].insert(process.site);
        }
        self.view.ever_suspected |= self.view.suspected.iter().any(|sites| !sites.is_empty());
    }

    fn review_links(&mut self, now_us: u64, lately_us: u64) {
        let (shard, fenced) = (self.id.shard, self.fenced(self.id.shard));
        let silent_for = |us: u64| -> SiteSet {
            let peers = SiteSet::first(self.replicas).without(self.id.site).iter();
            peers
                .filter(|&site| self.silence_us(now_us, ProcessId::new(shard, site)) > us)
                .collect()
        };
        let silent = silent_for(self.timeouts.suspect_after_us) | fenced;
        let just_heard = SiteSet::first(self.replicas) - silent_for(lately_us) - fenced;
        self.reach.review(now_us, silent, just_heard);

        let misjudged = self.misjudged.iter().filter(|(process, _)| process.shard == shard);
        let misjudged: SiteSet = misjudged.map(|(process, _)| process.site).collect();
        let shunned = self.membership.absent(shard) | misjudged;
        // Links join sites, so the same one is cut to the other shards' replicas there.
        for suspected in &mut self.view.suspected {
            *suspected = *suspected | self.reach.cut() | self.reach.stranded();
        }
        self.view.ever_suspected |= !self.view.suspected(shard).is_empty();
        let suspected = self.view.suspected(shard);
        self.view.leader = self.reach.leader(shunned, suspected);
    }

    /// Fencing spreads, so the two ends of a cut would have each other stopped. That a site's replica
    /// of this shard lives says little of another shard's, which its neighbours there will fence.
    fn is_behind_a_cut(&self, process: ProcessId) -> bool {
        (self.reach.vouched() | self.reach.doubted()).contains(process.site)
    }

    fn note_the_fenced(&mut self, now_us: u64) {
        for process in self.membership.others() {
            if self.membership.is_fenced(process)
                && self.fenced_us.iter().all(|&(other, _)| other != process)
            {
                self.fenced_us.push((process, now_us));
            }
        }
    }
}
