//! What a replica keeps for one term, in each role.

use serde::{Deserialize, Serialize};
use smrbench_common::Proposal;
use smrbench_protocol::{Config, SiteSet};

use crate::message::Index;
use crate::progress::Progress;
use crate::transfer::Transfer;

#[derive(Serialize, Deserialize)]
pub enum Role {
    Follower,
    /// It asks about the next term, and is still in this one.
    PreCandidate {
        granted: SiteSet,
        ask_again_us: u64,
    },
    Candidate {
        granted: SiteSet,
    },
    Leader(Box<Leading>),
}

/// It lasts the whole term: a pre-candidate may hear its leader again.
#[derive(Default, Serialize, Deserialize)]
pub struct Following {
    /// The log is known to be this term's leader's up to here.
    pub matched: Index,
    /// Figure 2's leaderCommit. It may be past `matched`.
    pub leader_commit: Index,
    pub owes_answer: bool,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Leading {
    /// By site. The leader's own tells how far it has asked for a sync.
    pub progress: Vec<Progress>,
    /// By site, Figure 2's matchIndex. Without a disk, the leader holds all that any other does.
    pub matched: Vec<Index>,
    /// Whether there are new entries, or new room for old ones.
    pub may_send: bool,
    /// The sites whose clients wait for them to learn the commit index.
    pub awaiting_commit: SiteSet,
    /// Who has answered since the last check of the quorum, and since the last periodic heartbeat.
    pub heard_since_check: SiteSet,
    pub heard_since_beat: SiteSet,
    pub next_check_us: Option<u64>,
    pub next_beat_us: u64,
    pub next_spread_us: u64,
    /// The commit index and `held_by_all` that all were last sent.
    pub spread: (Index, Index),
    pub transfer: Transfer,
    /// Commands that came during a transfer.
    pub queued: Vec<Proposal>,
}

impl Leading {
    /// All logs are empty, so they match.
    pub fn first(config: &Config) -> Self {
        let mut matched = vec![0; config.replicas];
        matched[usize::from(config.id.site)] = if config.has_disk { 0 } else { Index::MAX };
        Self { progress: vec![Progress::default(); config.replicas], matched, ..Self::default() }
    }

    pub fn elected(last: Index, config: &Config) -> Self {
        let mut leading = Self::first(config);
        leading.progress.iter_mut().for_each(|progress| progress.probe_after(last));
        Self { may_send: true, ..leading }
    }
}

impl Role {
    pub fn leading(&self) -> Option<&Leading> {
        if let Self::Leader(leading) = self { Some(leading) } else { None }
    }

    pub fn name(&self) -> &'static str {
        match self {
            Self::Follower => "follower",
            Self::PreCandidate { .. } => "pre-candidate",
            Self::Candidate { .. } => "candidate",
            Self::Leader(_) => "leader",
        }
    }
}
