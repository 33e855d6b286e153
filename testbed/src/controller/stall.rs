use smrbench_runtime::ProcessId;
use smrbench_runtime::spec::RunSpec;

/// What keeps a run from its end.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Stall {
    /// No client had an answer in this span.
    Answers { since_us: u64, until_us: u64 },
    /// A live replica has applied fewer requests than the clients made.
    Execution { id: ProcessId, executed: u64, made: u64 },
    /// A crashed replica that was to restart has not.
    Restart { id: ProcessId },
    /// A live replica holds per-command records.
    Collection,
    /// More than `f` replicas of a shard are down.
    TooManyDown,
    /// See [`super::Controller::handle_failure`].
    Mode(String),
}

impl Stall {
    pub fn describe(&self, spec: &RunSpec, sites_down: usize) -> String {
        let cause = match *self {
            Self::Answers { since_us, until_us } => {
                let waited_s = until_us.saturating_sub(since_us) / 1_000_000;
                let since_s = since_us as f64 / 1e6;
                format!("no command was answered for {waited_s} s after {since_s:.1} s")
            }
            Self::Execution { id, executed, made } => format!(
                "every command was answered, but replica {id:?} in {} applied only {executed} of \
                 {made} requests",
                spec.topology.regions[usize::from(id.site)]
            ),
            Self::Restart { id } => {
                let site = &spec.topology.regions[usize::from(id.site)];
                format!("replica {id:?} in {site} did not restart")
            }
            Self::Collection => "per-command state was never released".into(),
            Self::TooManyDown => return "more than f sites went down".into(),
            Self::Mode(ref reason) => return reason.clone(),
        };
        match sites_down {
            0 => cause,
            1 => format!("{cause}, with 1 site down and f = {}", spec.protocol.f),
            _ => format!("{cause}, with {sites_down} sites down and f = {}", spec.protocol.f),
        }
    }
}
