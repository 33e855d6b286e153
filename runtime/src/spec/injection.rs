//! Faults as a mode carries them out. The controller of a run makes them from [`super::Fault`]s.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::{Site, SiteSet};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Injection {
    pub effect: Effect,
    /// Up to `u64::MAX` if it never ends.
    pub during_us: Range<u64>,
}

/// Effects on links touch only those between replicas, and one way.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Effect {
    /// The site's replicas take no more steps, and what is sent to them is lost. If the span ends,
    /// they restart then, from their disks.
    Crash(Site),
    /// They take no steps, and what is sent to them waits.
    Pause(Site),
    /// Messages wait for the end.
    Hold { from: SiteSet, to: SiteSet },
    /// Messages take longer.
    Delay { from: SiteSet, to: SiteSet, by_us: u64 },
    /// Each message and command takes the site's replicas longer to handle.
    SlowCpu { site: Site, by_us: u64 },
    /// Each sync at the site takes longer.
    SlowDisk { site: Site, by_us: u64 },
}

impl Injection {
    /// Whether it stays in force when a run's faults heal at `now_us`.
    pub fn outlasts_healing(&self, now_us: u64) -> bool {
        self.during_us.start <= now_us && self.during_us.end == u64::MAX
    }
}

/// What faults add to the time that something takes, each for a span of time.
#[derive(Clone, Debug, Default)]
pub struct Slowdowns(Vec<(Range<u64>, u64)>);

impl Slowdowns {
    pub fn add(&mut self, during_us: Range<u64>, by_us: u64) {
        self.0.push((during_us, by_us));
    }

    /// Slows nothing from `now_us` on.
    pub fn heal(&mut self, now_us: u64) {
        self.0.iter_mut().for_each(|(span, _)| span.end = span.end.min(now_us));
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    #[inline]
    pub fn at_us(&self, now_us: u64) -> u64 {
        self.0.iter().filter(|(span, _)| span.contains(&now_us)).map(|(_, by_us)| by_us).sum()
    }
}
