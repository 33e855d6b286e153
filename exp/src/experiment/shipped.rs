//! The experiments that are built into the program.

pub struct Shipped {
    pub name: &'static str,
    pub text: &'static str,
}

macro_rules! shipped {
    ($($name:literal),*) => {
        &[$(Shipped { name: $name, text: include_str!(concat!("../../experiments/", $name, ".toml")) }),*]
    };
}

pub const EXPERIMENTS: &[Shipped] = shipped![
    "quickstart",
    "fairness",
    "tail-latency",
    "increasing-load",
    "batching",
    "partial-replication",
    "paper",
    "paper-maxima",
    "paper-causes",
    "at-their-best",
    "all-protocols",
    "reads",
    "epaxos-revisited",
    "swiftpaxos-paper",
    "site-failure",
    "durability",
    "rolling-restart",
    "outages",
    "etcd",
    "loopback-throughput"
];

/// What `init` prints when it is given no name: the common keys, with what each does.
pub const TEMPLATE: &str = include_str!("../../experiments/template.toml");
pub const CALIBRATION: &str = include_str!("../../experiments/calibration.toml");

pub fn find(name: &str) -> Option<&'static Shipped> {
    EXPERIMENTS.iter().find(|shipped| shipped.name == name)
}

impl Shipped {
    /// The comment on its first line.
    pub fn summary(&self) -> &'static str {
        self.text.lines().next().unwrap_or_default().trim_start_matches("# ")
    }
}
