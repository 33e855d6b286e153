use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use smrbench_common::Assembly;
use smrbench_protocol::{Site, SiteSet};

use crate::message::{Slot, Vote};

/// A candidate or leader owns the ballot that it has joined.
#[derive(Serialize, Deserialize)]
pub enum Role {
    Follower,
    Candidate(Election),
    Leader { next_slot: Slot },
}

#[derive(Default, Serialize, Deserialize)]
pub struct Election {
    pub arriving: BTreeMap<Site, Assembly<Vote>>,
    pub promised: SiteSet,
    pub highest_votes: BTreeMap<Slot, Vote>,
}
