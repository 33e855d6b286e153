//! Who is asked to vote, and who tells a site that a slot is chosen.

use serde::{Deserialize, Serialize};
use smrbench_protocol::{Config, OptionSpec, Site};

const THRIFTY: &str = "thrifty";
const LEARNERS: &str = "learners";
const REPEAT_PAYLOAD: &str = "repeat_payload";

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Variant {
    /// Whether `Accept` goes only to the nearest quorum.
    pub thrifty: bool,
    /// Whether each acceptor tells every replica its vote, so that the leader announces nothing.
    pub all_learn: bool,
    /// Whether `Chosen` carries the value to those that have it too.
    pub repeats_payload: bool,
}

impl Variant {
    pub fn options() -> [OptionSpec; 3] {
        let thrifty = "ask only the nearest quorum; if false, ask all and take the first";
        let learners = "who counts the votes; with all, every replica is asked too";
        let repeat =
            "send the payload again with each decision, as the Tempo paper's baseline does";
        [
            OptionSpec::flag(THRIFTY, true, thrifty),
            OptionSpec::choice(LEARNERS, &["leader", "all"], learners),
            OptionSpec::flag(REPEAT_PAYLOAD, false, repeat),
        ]
    }

    pub fn new(config: &Config) -> Self {
        let all_learn = config.choice(LEARNERS) == Some("all");
        Self {
            thrifty: config.flag(THRIFTY) != Some(false) && !all_learn,
            all_learn,
            repeats_payload: config.flag(REPEAT_PAYLOAD) == Some(true) && !all_learn,
        }
    }

    pub fn name(self) -> String {
        let asked = if self.thrifty { "thrifty Multi-Paxos" } else { "Multi-Paxos sent to all" };
        let learning = match self {
            Self { all_learn: true, .. } => ", every site learns from the acceptors",
            Self { repeats_payload: true, .. } => ", payload repeated with the decision",
            _ => "",
        };
        format!("{asked}, phase 2 at f + 1{learning}")
    }
}

/// Where all learn: to the leader, and on through the acceptor whose vote is the (f + 1)-th here.
pub fn direct_latency_us(config: &Config) -> u64 {
    let (me, leader) = (config.id.site, config.succession[0]);
    let hop_us = |from: Site, to: Site| if from == to { 0 } else { config.delay_us(from, to) };
    let through_us = |acceptor| hop_us(leader, acceptor) + hop_us(acceptor, me);
    let mut votes_us: Vec<u64> = config.all_sites().iter().map(through_us).collect();
    votes_us.sort_unstable();
    // Where a detour is quicker, the votes wait for the payload.
    hop_us(me, leader) + votes_us[config.f].max(hop_us(leader, me))
}
