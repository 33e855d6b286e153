//! Section 3.1. A ballot's leader is in each of its quorums.

use serde::{Deserialize, Serialize};
use smrbench_protocol::{Config, Quorum, Site, SiteSet};

pub const MEMBERS: &str = "members";
pub const C1: &str = "c1";

pub fn is_c1(config: &Config) -> bool {
    config.flag(C1).unwrap_or(false)
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Quorums {
    pub fast: Quorum,
    pub slow: Quorum,
}

impl Quorums {
    pub fn new(fast: Quorum, config: &Config) -> Self {
        let fast = Quorum::any(fast.size().max(config.majority()), fast.among());
        Self { fast, slow: Quorum::any(config.majority(), config.all_sites()) }
    }

    /// Under C1, any set of more than three quarters. Under C2, one majority: the leader, which is
    /// first in `nearest`, and then the unsuspected, the experiment's members and the nearest.
    pub fn choose_fast(nearest: &[Site], suspected: SiteSet, config: &Config) -> Quorum {
        if is_c1(config) {
            return Quorum::any(config.replicas * 3 / 4 + 1, config.all_sites());
        }
        let (members, mut sites) = (config.sites(MEMBERS).unwrap_or_default(), nearest.to_vec());
        sites[1..].sort_by_key(|&site| (suspected.contains(site), !members.contains(site)));
        Quorum::all(sites.into_iter().take(config.majority()).collect())
    }
}
