//! Which replicas of a shard reach each other, as their heartbeats tell, and so which should lead.
//!
//! Silence alone cannot tell a dead replica from a bad link to it. The two ends of a link would each
//! take the other for dead, and both might lead. So heartbeats say whom their sender hears. A silent
//! replica that another has just heard is *vouched for*, and a link is *cut* once it has stayed bad,
//! either way, between two live replicas. Nothing here bears on safety.

use serde::{Deserialize, Serialize};

use crate::{Config, Site, SiteSet};

/// A link that mends is doubted for two suspicion timeouts, and twice as long after each relapse.
const MOST_DOUBLINGS: u32 = 6;

/// What one replica says of its own links.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
struct Links {
    silent: SiteSet,
    /// Cut, or mended only lately.
    doubted: SiteSet,
}

/// The part of a heartbeat that is for the sender's own shard.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Report {
    own: Links,
    just_heard: SiteSet,
    /// Cuts have left it without a majority.
    is_stranded: bool,
    /// Those of the replicas that it hears, where they doubt any. Two that each reach a majority
    /// have a neighbour in common, so they rank each other alike.
    relayed: Vec<(Site, Links)>,
}

#[derive(Clone, Debug, Default)]
struct Peer {
    report: Report,
    bad_since_us: Option<u64>,
    doubted_until_us: u64,
    /// How often it has been cut, with no long calm between.
    cuts: u32,
}

#[derive(Clone, Debug)]
pub struct Reach {
    me: Site,
    succession: Vec<Site>,
    /// News of a crash or of a return reaches all within this time, and until then looks like a cut.
    patience_us: u64,
    suspect_after_us: u64,
    peers: Vec<Peer>,
    own: Links,
    just_heard: SiteSet,
    vouched: SiteSet,
    cut: SiteSet,
}

impl Reach {
    pub fn new(config: &Config, suspect_after_us: u64, heartbeat_us: u64) -> Self {
        Self {
            me: config.id.site,
            succession: config.succession.clone(),
            patience_us: config.retry_us + heartbeat_us,
            suspect_after_us,
            peers: vec![Peer::default(); config.replicas],
            own: Links::default(),
            just_heard: SiteSet::EMPTY,
            vouched: SiteSet::EMPTY,
            cut: SiteSet::EMPTY,
        }
    }

    pub fn handle_report(&mut self, from: Site, report: &Report) {
        self.peers[usize::from(from)].report.clone_from(report);
    }

    /// `just_heard` must look back far less than a suspicion timeout, so that nobody still vouches
    /// for a crashed replica when it is first suspected.
    pub fn review(&mut self, now_us: u64, silent: SiteSet, just_heard: SiteSet) {
        (self.own.silent, self.just_heard) = (silent, just_heard);
        let witnessed = self.reports().fold(SiteSet::EMPTY, |all, (_, it)| all | it.just_heard);
        (self.vouched, self.own.doubted) = (witnessed & silent, SiteSet::EMPTY);
        let was_cut = std::mem::take(&mut self.cut);
        for (site, peer) in (0..).zip(&mut self.peers) {
            let is_bad = match silent.contains(site) {
                true => self.vouched.contains(site),
                false => peer.report.own.silent.contains(self.me),
            };
            peer.bad_since_us = is_bad.then(|| peer.bad_since_us.unwrap_or(now_us));
            let patience_us = if now_us < peer.doubted_until_us { 0 } else { self.patience_us };
            if peer.bad_since_us.is_some_and(|since_us| now_us >= since_us + patience_us) {
                if now_us > peer.doubted_until_us + (self.suspect_after_us << MOST_DOUBLINGS) {
                    peer.cuts = 0;
                }
                peer.cuts += u32::from(!was_cut.contains(site));
                let doubt_us = self.suspect_after_us << peer.cuts.min(MOST_DOUBLINGS);
                peer.doubted_until_us = now_us + doubt_us;
                self.cut.insert(site);
            }
            if now_us < peer.doubted_until_us {
                self.own.doubted.insert(site);
            }
        }
    }

    pub fn report(&self) -> Report {
        let relayed = self.reports().map(|(site, report)| (site, report.own));
        let relayed = relayed.filter(|(_, links)| !links.doubted.is_empty()).collect();
        let reached = self.peers.len() - (self.own.silent | self.cut).len();
        let is_stranded = !self.cut.is_empty() && reached <= self.peers.len() / 2;
        Report { own: self.own, just_heard: self.just_heard, is_stranded, relayed }
    }

    /// The silent replicas that another still hears.
    pub fn vouched(&self) -> SiteSet {
        self.vouched
    }

    /// The live replicas that this one cannot hear, or that cannot hear it.
    pub fn cut(&self) -> SiteSet {
        self.cut
    }

    /// Those that it hears, but that can finish nothing, so that others must take their work over.
    pub fn stranded(&self) -> SiteSet {
        self.reports().filter(|(_, report)| report.is_stranded).map(|(site, _)| site).collect()
    }

    pub fn doubted(&self) -> SiteSet {
        self.own.doubted
    }

    /// The first live site in the succession with no doubted link, or else the one that reaches most.
    /// `None` if that is just the first that is not `suspected`.
    pub fn leader(&self, shunned: SiteSet, suspected: SiteSet) -> Option<Site> {
        let all = SiteSet::first(self.peers.len());
        let live = (all - self.own.silent) | self.vouched;
        let unreached = |site: Site| {
            let doubters = live.iter().filter(|&other| self.links(other).doubted.contains(site));
            let own = self.links(site);
            let doubted = (own.doubted & live) | doubters.collect();
            if doubted.is_empty() { 0 } else { (doubted | own.silent).len() }
        };
        let candidates = self.succession.iter().copied();
        let plain = candidates.clone().find(|&site| !suspected.contains(site));
        let candidates = candidates.filter(|&site| (live - shunned).contains(site));
        candidates.min_by_key(|&site| unreached(site)).filter(|&best| Some(best) != plain)
    }

    /// The latest report of each replica that this one hears.
    fn reports(&self) -> impl Iterator<Item = (Site, &Report)> {
        let heard = SiteSet::first(self.peers.len()).without(self.me) - self.own.silent;
        heard.iter().map(|site| (site, &self.peers[usize::from(site)].report))
    }

    fn links(&self, site: Site) -> Links {
        if site == self.me {
            self.own
        } else if self.own.silent.contains(site) {
            let mut relayed = self.reports().flat_map(|(_, report)| &report.relayed);
            relayed.find(|(of, _)| *of == site).map_or(Links::default(), |(_, links)| *links)
        } else {
            self.peers[usize::from(site)].report.own
        }
    }
}
