//! Which sites are down, paused or cut off at a given time.

use smrbench_runtime::spec::{Effect, Injection};
use smrbench_runtime::{Site, SiteSet};

use super::packet::Packet;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Delivery {
    Delivered,
    Held,
    Lost,
}

#[derive(Clone, Default)]
pub struct Outages {
    pub crashed: SiteSet,
    pub paused: SiteSet,
    /// The senders and the receivers between which messages wait.
    holds: Vec<(SiteSet, SiteSet)>,
}

impl Outages {
    pub fn at(injections: &[Injection], now_us: u64) -> Self {
        let mut outages = Self::default();
        for injection in injections.iter().filter(|it| it.during_us.contains(&now_us)) {
            match injection.effect {
                Effect::Crash(site) => outages.crashed = outages.crashed.with(site),
                Effect::Pause(site) => outages.paused = outages.paused.with(site),
                Effect::Hold { from, to } => outages.holds.push((from, to)),
                Effect::Delay { .. } | Effect::SlowCpu { .. } | Effect::SlowDisk { .. } => {}
            }
        }
        outages
    }

    #[inline]
    pub fn any(&self) -> bool {
        !(self.crashed | self.paused).is_empty() || !self.holds.is_empty()
    }

    pub fn runs(&self, site: Site) -> bool {
        !(self.crashed | self.paused).contains(site)
    }

    pub fn delivery(&self, packet: Packet) -> Delivery {
        if packet.is_for_clients() {
            return Delivery::Delivered;
        }
        let (from, to) = (packet.sender().site, packet.receiver().site);
        let holds = |hold: &(SiteSet, SiteSet)| hold.0.contains(from) && hold.1.contains(to);
        if self.crashed.contains(to) {
            Delivery::Lost
        } else if self.paused.contains(to)
            || (!packet.is_from_clients() && self.holds.iter().any(holds))
        {
            Delivery::Held
        } else {
            Delivery::Delivered
        }
    }
}
