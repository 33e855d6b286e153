//! The two sides of a lease. A follower that hears its leader helps no other for a timeout, so a
//! leader that a majority has heard knows that there is no other for a little less.

use serde::{Deserialize, Serialize};
use smrbench_protocol::Config;

const MILLION: u128 = 1_000_000;
const HEARTBEATS_A_TIMEOUT: u64 = 10;
/// Each of the two clocks is read in whole microseconds.
const ROUNDING_US: u64 = 2;

/// The suspicion timeout, unless that is too short for a round trip.
pub fn timeout_us(config: &Config) -> u64 {
    config.suspect_after_us.max(config.retry_us)
}

pub fn heartbeat_us(config: &Config) -> u64 {
    timeout_us(config) / HEARTBEATS_A_TIMEOUT
}

/// What the slowest clock counts while the fastest counts a timeout.
fn lease_us(config: &Config) -> u64 {
    let drift = if config.seeded_bug("lease-ignores-drift") { 0 } else { config.clock_drift_ppm };
    let (slow, fast) = (MILLION.saturating_sub(drift.into()), MILLION + u128::from(drift));
    ((u128::from(timeout_us(config)) * slow / fast) as u64).saturating_sub(ROUNDING_US)
}

/// A follower's word that it neither votes nor stands. It outlasts suspicions and changes of term.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Vow {
    until_us: u64,
}

impl Vow {
    /// For a message from the leader that has arrived by `now_us`.
    #[inline]
    pub fn new(now_us: u64, config: &Config) -> Self {
        Self { until_us: now_us + timeout_us(config) }
    }

    pub fn holds(self, now_us: u64) -> bool {
        now_us < self.until_us
    }
}

/// The leader's side.
#[derive(Serialize, Deserialize)]
pub(super) struct Lease {
    pub length_us: u64,
    until_us: u64,
}

impl Lease {
    pub fn new(config: &Config) -> Self {
        Self { length_us: lease_us(config), until_us: 0 }
    }

    /// A majority has answered heartbeats that left at `sent_us` or later.
    pub fn extend(&mut self, sent_us: u64) {
        self.until_us = sent_us + self.length_us;
    }

    pub fn end(&mut self) {
        self.until_us = 0;
    }

    #[inline]
    pub fn holds(&self, now_us: u64) -> bool {
        now_us < self.until_us
    }
}

#[cfg(test)]
mod tests {
    use smrbench_protocol::ProcessId;

    use super::*;

    #[test]
    fn drift_shortens_a_lease_on_both_clocks() {
        let mut config = Config::new(ProcessId::new(0, 0), 3, 1, 1);
        config.clock_drift_ppm = 50_000;
        assert_eq!(lease_us(&config) / 1_000, 904);
    }
}
