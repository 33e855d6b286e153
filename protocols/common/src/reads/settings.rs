//! The options that choose a read path.

use serde::{Deserialize, Serialize};
use smrbench_protocol::{Config, OptionSpec};

const READS: &str = "reads";
const FOLLOWER_READS: &str = "follower_reads";

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum ReadPath {
    Log,
    Index,
    Lease,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Settings {
    pub path: ReadPath,
    /// Whether the store at the client's site serves a read, or the leader's.
    pub follower_reads: bool,
}

impl Settings {
    pub fn options() -> [OptionSpec; 2] {
        let reads = "what makes a read safe: a round of heartbeats, the leader's lease, or the log";
        let follower =
            "serve an index or lease read at the client's replica; if false, at the leader";
        [
            OptionSpec::choice(READS, &["index", "lease", "log"], reads).verified_both_ways(),
            OptionSpec::flag(FOLLOWER_READS, true, follower).verified_both_ways(),
        ]
    }

    pub fn new(config: &Config) -> Self {
        let path = match config.choice(READS) {
            Some("log") => ReadPath::Log,
            Some("lease") => ReadPath::Lease,
            _ => ReadPath::Index,
        };
        Self { path, follower_reads: config.flag(FOLLOWER_READS) != Some(false) }
    }

    pub fn reads_locally(self) -> bool {
        self.path != ReadPath::Log
    }

    /// For the results.
    pub fn name(self, config: &Config) -> String {
        let server = if self.follower_reads { "the client's replica" } else { "the leader" };
        match self.path {
            ReadPath::Log => "reads through the log".into(),
            ReadPath::Index => format!("index reads served by {server}"),
            ReadPath::Lease => format!(
                "lease reads served by {server}, for clocks that drift by at most {} ppm",
                config.clock_drift_ppm
            ),
        }
    }
}
