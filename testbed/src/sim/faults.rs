//! Which sites are down, paused or cut off at a given time.

use smrbench_runtime::spec::Fault;
use smrbench_runtime::{Site, SiteSet};

use super::packet::Packet;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Fate {
    Delivered,
    Held,
    Lost,
}

#[derive(Default)]
pub struct Outages {
    pub crashed: SiteSet,
    pub paused: SiteSet,
    /// One side of each partition.
    cuts: Vec<SiteSet>,
}

impl Outages {
    /// The state at `now_us`, of the faults that began by `last_start_us`.
    pub fn at(faults: &[Fault], now_us: u64, last_start_us: u64) -> Self {
        let mut outages = Self::default();
        let begun = faults.iter().filter(|fault| fault.at_us() <= now_us.min(last_start_us));
        for fault in begun.filter(|fault| fault.until_us().is_none_or(|until_us| now_us < until_us))
        {
            match fault {
                Fault::Crash { site, .. } => outages.crashed = outages.crashed.with(*site),
                Fault::Pause { site, .. } => outages.paused = outages.paused.with(*site),
                Fault::Slow { .. } | Fault::CrashLeader { .. } => {}
                Fault::Partition { sites, .. } => {
                    outages.cuts.push(sites.iter().copied().collect())
                }
            }
        }
        outages
    }

    /// Whether a pause or partition is yet to end.
    #[inline]
    pub fn healing(&self) -> bool {
        !self.paused.is_empty() || !self.cuts.is_empty()
    }

    #[inline]
    pub fn any(&self) -> bool {
        !self.crashed.is_empty() || self.healing()
    }

    pub fn runs(&self, site: Site) -> bool {
        !(self.crashed | self.paused).contains(site)
    }

    pub fn fate(&self, packet: Packet) -> Fate {
        if packet.is_for_clients() {
            return Fate::Delivered;
        }
        // A partition cuts only the links between replicas.
        let to = packet.receiver().site;
        let from = if packet.is_from_clients() { to } else { packet.sender().site };
        if self.crashed.contains(to) {
            Fate::Lost
        } else if self.paused.contains(to)
            || self.cuts.iter().any(|side| side.contains(from) != side.contains(to))
        {
            Fate::Held
        } else {
            Fate::Delivered
        }
    }
}
