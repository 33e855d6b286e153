//! The bounds on what a leader sends ahead, and how its successor is found.

use serde::{Deserialize, Serialize};
use smrbench_protocol::{Config, OptionSpec};

const WINDOW: &str = "window";
const APPEND_KIB: &str = "append_kib";
const ELECTION: &str = "election";
const RANDOM: &str = "random";

/// etcd's 512 would hold a leader to 3,631 appends a second where a round trip takes 141 ms.
const USUAL_WINDOW: u64 = 65_536;
const USUAL_APPEND_KIB: u64 = 1 << 10;
/// With a batch on top, it fits a frame.
const MOST_APPEND_KIB: u64 = 16 << 10;

pub fn election_option() -> OptionSpec {
    let help = "who stands first: the next in the succession, or anyone, as in etcd";
    OptionSpec::choice(ELECTION, &["ranked", RANDOM], help)
}

pub fn elects_at_random(config: &Config) -> bool {
    config.choice(ELECTION) == Some(RANDOM)
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Limits {
    pub window: usize,
    pub append_bytes: usize,
}

impl Limits {
    pub fn options() -> [OptionSpec; 2] {
        let window = "the most appends in flight to one follower; etcd has 512";
        let append = "the size at which an append closes; with 0, each holds one entry";
        [
            OptionSpec::number(WINDOW, USUAL_WINDOW, window).verified_between(1, 4),
            OptionSpec::number(APPEND_KIB, USUAL_APPEND_KIB, append).verified_between(0, 1),
        ]
    }

    pub fn new(config: &Config) -> Self {
        let append_kib = config.number(APPEND_KIB).unwrap_or(USUAL_APPEND_KIB);
        Self {
            window: config.number(WINDOW).unwrap_or(USUAL_WINDOW).max(1) as usize,
            append_bytes: (append_kib.min(MOST_APPEND_KIB) << 10) as usize,
        }
    }
}
