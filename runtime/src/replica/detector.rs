//! The heartbeat failure detector.
//!
//! A silent process is first *suspected*, which may be undone. If it stays silent it is *fenced*:
//! only heartbeats go to it, nothing is taken from it, and it stops when it learns so. It is
//! *excluded* from garbage collection once every unfenced process has fenced it. Without that last
//! step, an answer computed from collected state could reach it through a third replica.
//!
//! A bad link is no death: [`Reach`] tells the two apart, and chooses the leader.

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::ranking::{self, Probe, Ranking};
use super::reach::{Reach, Report};
use crate::spec::Timeouts;
use crate::{Config, ProcessId, Site, SiteSet, View};

const HEARTBEATS_A_TIMEOUT: u64 = 10;
/// A replica vouches for those that it has heard within so many heartbeats.
const VOUCHING_HEARTBEATS: u64 = 3;

/// One set of sites for each shard.
type Processes = SmallVec<[SiteSet; 4]>;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Heartbeat {
    ever_suspected: bool,
    fenced: Processes,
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
    /// At most `f` in a shard.
    fenced: Box<[SiteSet]>,
    /// When each of those was fenced.
    fenced_us: Vec<(ProcessId, u64)>,
    /// What each process has said that it fenced. Empty for those that fenced nobody.
    fenced_by: Vec<Processes>,
    /// Suspicions without cause, each with its end.
    misjudged: Vec<(ProcessId, u64)>,
    view: View,
    reach: Reach,
    /// Only with measured quorums.
    ranking: Option<Ranking>,
    checked_us: u64,
    next_heartbeat_us: u64,
    stopped: bool,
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
            fenced: vec![SiteSet::EMPTY; config.shards].into(),
            fenced_us: Vec::new(),
            fenced_by: vec![Processes::new(); processes],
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
            stopped: false,
        }
    }

    /// After a restart. Nobody's silence so far counts against it.
    pub fn resume(
        &mut self,
        now_us: u64,
        config: &Config,
        fenced: &[SiteSet],
        excluded: &[SiteSet],
    ) {
        *self = Self::new(config, self.timeouts);
        self.heard_us.iter_mut().for_each(|heard_us| *heard_us += now_us);
        self.isolated_us.fill(now_us);
        (self.checked_us, self.fenced) = (now_us, fenced.into());
        (self.view.suspected, self.view.excluded) = (fenced.into(), excluded.into());
        self.view.ever_suspected = true;
    }

    pub fn view(&self) -> &View {
        &self.view
    }

    /// All sites by measured round trip, if quorums are measured.
    pub fn nearest(&self) -> Option<&[Site]> {
        self.ranking.as_ref().map(Ranking::nearest)
    }

    /// Whether the others have cut this process off, so that it must stop.
    #[inline]
    pub fn stopped(&self) -> bool {
        self.stopped
    }

    #[inline]
    pub fn fenced(&self, shard: u8) -> SiteSet {
        self.fenced[usize::from(shard)]
    }

    /// By shard.
    pub fn all_fenced(&self) -> &[SiteSet] {
        &self.fenced
    }

    /// The processes that this one has fenced, each with the time.
    pub fn fenced_us(&self) -> &[(ProcessId, u64)] {
        &self.fenced_us
    }

    /// Notes a sign of life, and tells whether messages from that process are still taken.
    #[inline]
    pub fn heard(&mut self, now_us: u64, from: ProcessId) -> bool {
        self.heard_us[from.index(self.replicas)] = now_us;
        !self.stopped && !self.fenced(from.shard).contains(from.site)
    }

    pub fn handle_heartbeat(&mut self, now_us: u64, from: ProcessId, heartbeat: &Heartbeat) {
        if !self.heard(now_us, from) || heartbeat.fenced.len() != self.fenced.len() {
            return;
        }
        self.view.ever_suspected |= heartbeat.ever_suspected;
        if from.shard == self.id.shard {
            self.reach.handle_report(from.site, &heartbeat.reach);
            if let (Some(ranking), Some(probe)) = (&mut self.ranking, &heartbeat.probe) {
                ranking.handle_probe(now_us, from.site, probe);
            }
        }
        if heartbeat.fenced.iter().all(|sites| sites.is_empty()) {
            return;
        }
        if heartbeat.fenced[usize::from(self.id.shard)].contains(self.id.site) {
            self.stopped = true;
            return;
        }
        let told = &mut self.fenced_by[from.index(self.replicas)];
        told.resize(self.fenced.len(), SiteSet::EMPTY);
        for ((told, ours), &theirs) in told.iter_mut().zip(&mut self.fenced).zip(&heartbeat.fenced)
        {
            *told = *told | theirs;
            if (*ours | theirs).len() <= self.f {
                *ours = *ours | (theirs & SiteSet::first(self.replicas));
            }
        }
    }

    /// Updates the view, and returns a heartbeat for every other process when one is due.
    pub fn tick(&mut self, now_us: u64) -> Option<Heartbeat> {
        if now_us < self.next_heartbeat_us || self.stopped {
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
        for process in self.others() {
            if self.witnessed_silence_us(process) > self.timeouts.exclude_after_us
                && !self.is_behind_a_cut(process)
            {
                self.fence(process);
            }
        }
        self.note_the_fenced(now_us);
        self.exclude_those_fenced_by_all();
        let probe = self.ranking.as_mut().map(|ranking| {
            ranking.review(now_us);
            Box::new(ranking.probe(now_us))
        });
        let ever_suspected = self.view.ever_suspected;
        Some(Heartbeat {
            ever_suspected,
            fenced: self.fenced[..].into(),
            probe,
            reach: self.reach.report(),
        })
    }

    /// Cuts `process` off for good if it has been silent for a suspicion timeout in which this one
    /// heard from `r − f` replicas of both their shards, and tells whether it is now cut off.
    pub fn fence(&mut self, process: ProcessId) -> bool {
        let has_room = self.fenced(process.shard).len() < self.f;
        if has_room && self.witnessed_silence_us(process) > self.timeouts.suspect_after_us {
            self.fenced[usize::from(process.shard)].insert(process.site);
        }
        self.fenced(process.shard).contains(process.site)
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

    fn others(&self) -> impl Iterator<Item = ProcessId> + use<> {
        let (replicas, me) = (self.replicas, self.id);
        let all = (0..self.heard_us.len()).map(move |index| ProcessId::from_index(index, replicas));
        all.filter(move |&process| process != me)
    }

    fn silence_us(&self, now_us: u64, process: ProcessId) -> u64 {
        now_us.saturating_sub(self.heard_us[process.index(self.replicas)])
    }

    fn suspect_the_silent(&mut self, now_us: u64) {
        self.view.suspected.copy_from_slice(&self.fenced);
        for process in self.others() {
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
        let shunned = fenced | misjudged.map(|(process, _)| process.site).collect();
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
        for process in self.others() {
            if self.fenced(process.shard).contains(process.site)
                && self.fenced_us.iter().all(|&(other, _)| other != process)
            {
                self.fenced_us.push((process, now_us));
            }
        }
    }

    /// All at once: one fenced process that some replica still talks to could relay to another.
    fn exclude_those_fenced_by_all(&mut self) {
        if self.fenced[..] == self.view.excluded[..] {
            return;
        }
        let agrees = |process: ProcessId| {
            let told = &self.fenced_by[process.index(self.replicas)];
            !told.is_empty()
                && self.fenced.iter().zip(told).all(|(ours, &theirs)| ours.is_subset(theirs))
        };
        if self
            .others()
            .all(|process| self.fenced(process.shard).contains(process.site) || agrees(process))
        {
            self.view.excluded.copy_from_slice(&self.fenced);
        }
    }
}
