use std::collections::BTreeMap;

use crate::{OptionValue, ProcessId, Site, SiteSet};

/// What one replica is told at its start.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    pub id: ProcessId,
    /// Replicas of each shard, one at each site.
    pub replicas: usize,
    pub shards: usize,
    /// The sites, and then the regions that only hold clients.
    pub regions: usize,
    /// Crashes to tolerate in each shard.
    pub f: usize,
    /// All sites by round trip from this one, which comes first. With measured quorums it changes
    /// in [`crate::Context::config`], and [`crate::Protocol::view_changed`] is then called.
    pub nearest: Vec<Site>,
    /// All sites in the order in which they lead. The first leads from the start.
    pub succession: Vec<Site>,
    /// All sites by round trip from the first leader, which comes first.
    pub nearest_to_leader: Vec<Site>,
    /// The options that the experiment set. Those it left out are absent.
    pub options: BTreeMap<String, OptionValue>,
    /// Whether the experiment injects faults. An algorithm should not depend on it: declare an
    /// option with [`crate::OptionSpec::set_under_faults`], which the results then show.
    pub faults_expected: bool,
    /// How long to wait for an answer before trying again. It exceeds the longest round trip.
    pub retry_us: u64,
    /// How often to tell the other replicas what may be collected.
    pub collect_us: u64,
    /// How far apart the experiment sets the replicas' clocks, at most.
    pub clock_skew_us: u64,
    /// No replica's clock runs faster or slower than true time by more millionths than this.
    pub clock_drift_ppm: u32,
    /// The silence after which the failure detector suspects a replica.
    pub suspect_after_us: u64,
    /// Whether the replica keeps a log, from which it may restart.
    pub has_disk: bool,
    /// The run's seed, which all replicas share. Derive any random choice from it.
    pub seed: u64,
    /// From each site to each, in rows. Empty for no delays.
    #[doc(hidden)]
    pub delays_us: Vec<u64>,
    /// Whether `nearest` follows the round trips that heartbeats see.
    #[doc(hidden)]
    pub measures_quorums: bool,
    /// No client's write has a shorter payload.
    #[doc(hidden)]
    pub least_payload_bytes: u32,
    /// What the experiment's clock skew adds to the time that the protocol sees.
    #[doc(hidden)]
    pub clock_ahead_us: u64,
    /// By how many millionths the experiment makes that time run fast.
    #[doc(hidden)]
    pub clock_fast_ppm: i32,
    seeded_bug: Option<&'static str>,
}

impl Config {
    /// For tests: sites on a ring, so that the nearest to B are C, then D, and A leads.
    pub fn new(id: ProcessId, replicas: usize, shards: usize, f: usize) -> Self {
        let ring = |from: usize| (0..replicas).map(|i| ((from + i) % replicas) as Site).collect();
        Self {
            id,
            replicas,
            shards,
            regions: replicas,
            f,
            nearest: ring(id.site.into()),
            succession: ring(0),
            nearest_to_leader: ring(0),
            options: BTreeMap::new(),
            faults_expected: false,
            retry_us: 500_000,
            collect_us: 50_000,
            clock_skew_us: 0,
            clock_drift_ppm: 0,
            suspect_after_us: 1_000_000,
            has_disk: false,
            seed: 0,
            delays_us: Vec::new(),
            measures_quorums: false,
            least_payload_bytes: 0,
            clock_ahead_us: 0,
            clock_fast_ppm: 0,
            seeded_bug: None,
        }
    }

    /// Turns on one of [`crate::Description::seeded_bugs`]. Release builds hold none.
    pub fn with_seeded_bug(self, seeded_bug: Option<&'static str>) -> Self {
        Self { seeded_bug, ..self }
    }

    /// Whether the named bug is on. Constant `false` without debug assertions, so that the
    /// compiler drops the faulty code.
    #[inline]
    pub fn seeded_bug(&self, name: &str) -> bool {
        cfg!(debug_assertions) && self.seeded_bug == Some(name)
    }

    #[inline]
    pub fn majority(&self) -> usize {
        self.replicas / 2 + 1
    }

    #[inline]
    pub fn all_sites(&self) -> SiteSet {
        SiteSet::first(self.replicas)
    }

    /// Every site but this replica's.
    #[inline]
    pub fn other_sites(&self) -> SiteSet {
        self.all_sites().without(self.id.site)
    }

    /// The one-way delay that the experiment plans between two sites, without jitter or queues.
    #[inline]
    pub fn delay_us(&self, from: Site, to: Site) -> u64 {
        let place = usize::from(from) * self.replicas + usize::from(to);
        self.delays_us.get(place).copied().unwrap_or(0)
    }

    /// All sites by planned round trip from `site`, which comes first. Ties go round the ring.
    pub fn nearest_to(&self, site: Site) -> Vec<Site> {
        let ring = (0..self.replicas).map(|step| (usize::from(site) + step) % self.replicas);
        let mut sites: Vec<Site> = ring.map(|other| other as Site).collect();
        sites[1..].sort_by_key(|&other| self.delay_us(site, other) + self.delay_us(other, site));
        sites
    }

    /// The word chosen, if the experiment set it.
    pub fn choice(&self, name: &str) -> Option<&str> {
        match self.options.get(name) {
            Some(OptionValue::Choice(word)) => Some(word),
            _ => None,
        }
    }

    /// The flag's value, if the experiment set it.
    pub fn flag(&self, name: &str) -> Option<bool> {
        match self.options.get(name) {
            Some(OptionValue::Flag(flag)) => Some(*flag),
            _ => None,
        }
    }

    /// The sites, if the experiment set them.
    pub fn sites(&self, name: &str) -> Option<SiteSet> {
        match self.options.get(name) {
            Some(OptionValue::Sites { sites }) => Some(*sites),
            _ => None,
        }
    }

    /// The number's value, if the experiment set it.
    pub fn number(&self, name: &str) -> Option<u64> {
        match self.options.get(name) {
            Some(OptionValue::Number(number)) => Some(*number),
            _ => None,
        }
    }
}
