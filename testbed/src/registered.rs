use smrbench_runtime::client::Support;
use smrbench_runtime::net::{self, Program};
use smrbench_runtime::script::{self, Played};
use smrbench_runtime::spec::RunSpec;
use smrbench_runtime::{Config, Description, ProcessId, Protocol, Quorum};

use crate::explain::Visitor;
use crate::sim::Manner;
use crate::verify::{RunPlan, run_plan};
use crate::{Outcome, Progress, real, sim};

/// A protocol with its type erased, ready for every mode, or a real program for the real ones.
#[derive(Clone)]
pub struct Registered {
    pub description: Description,
    pub parties: real::Parties,
    kind: Kind,
}

#[derive(Clone)]
enum Kind {
    Protocol(Erased),
    Program(Program),
}

#[derive(Clone)]
struct Erased {
    quorum: fn(usize, usize) -> usize,
    fast_quorum: fn(&Config) -> Quorum,
    latency_us: fn(&Config) -> Option<u64>,
    variant: fn(&Config) -> String,
    simulate: fn(&RunSpec, &Progress, Manner) -> Outcome,
    play: fn(&str) -> Result<Played, String>,
    verify_plan: RunPlan,
}

impl Registered {
    pub fn of<P: Protocol>() -> Self {
        let mut description = P::describe();
        description.clients_take_part = P::CLIENTS_TAKE_PART;
        let parties = real::Parties {
            support: Support::of::<P>,
            serve_replica: |assignment, id| net::serve_replica(assignment, id, &net::host::<P>()),
        };
        let erased = Erased {
            quorum: P::quorum,
            fast_quorum: P::fast_quorum,
            latency_us: P::latency_us,
            variant: P::variant,
            simulate: sim::run_with::<P>,
            play: script::play::<P>,
            verify_plan: run_plan::<P>,
        };
        Self { description, parties, kind: Kind::Protocol(erased) }
    }

    pub fn of_program(program: Program) -> Self {
        let parties =
            real::Parties { support: |_| Support::PROGRAM, serve_replica: program.serve_replica };
        Self { description: program.description.clone(), parties, kind: Kind::Program(program) }
    }

    /// One that has it cannot be simulated, played or verified.
    pub fn program(&self) -> Option<&Program> {
        match &self.kind {
            Kind::Protocol(_) => None,
            Kind::Program(program) => Some(program),
        }
    }

    fn erased(&self) -> &Erased {
        match &self.kind {
            Kind::Protocol(erased) => erased,
            Kind::Program(_) => unreachable!("a real program is refused where its name is read"),
        }
    }

    pub(crate) fn verify_plan(&self) -> RunPlan {
        self.erased().verify_plan
    }

    /// See [`Protocol::quorum`].
    pub fn quorum(&self, replicas: usize, f: usize) -> usize {
        self.program().map_or_else(|| (self.erased().quorum)(replicas, f), |_| replicas / 2 + 1)
    }

    /// See [`Protocol::fast_quorum`].
    pub fn fast_quorum(&self, spec: &RunSpec) -> Option<Quorum> {
        let leader = spec.protocol.leader.filter(|_| self.description.clients_take_part)?;
        Some((self.erased().fast_quorum)(&spec.config(ProcessId::new(0, leader))))
    }

    /// By site, [`Protocol::latency_us`]. Empty if the protocol gives none.
    pub fn latencies_us(&self, spec: &RunSpec) -> Vec<u64> {
        let Kind::Protocol(erased) = &self.kind else { return Vec::new() };
        let at = |id| (erased.latency_us)(&spec.config(id));
        let first_shard = spec.topology.processes().take(spec.topology.sites);
        first_shard.map(at).collect::<Option<_>>().unwrap_or_default()
    }

    /// See [`Protocol::variant`].
    pub fn variant(&self, spec: &RunSpec) -> String {
        match &self.kind {
            Kind::Protocol(erased) => (erased.variant)(&spec.config(ProcessId::new(0, 0))),
            Kind::Program(program) => (program.variant)(spec),
        }
    }

    /// Plays the text of a scenario.
    pub fn play(&self, scenario: &str) -> Result<Played, String> {
        (self.erased().play)(scenario)
    }

    pub fn simulate(&self, spec: &RunSpec, progress: &Progress) -> Outcome {
        self.simulate_on(1, spec, progress)
    }

    /// The outcome is the same on any number of `threads`. It takes at most one for each site.
    pub fn simulate_on(&self, threads: usize, spec: &RunSpec, progress: &Progress) -> Outcome {
        (self.erased().simulate)(spec, progress, Manner::Threads(threads))
    }

    /// Simulates as [`Self::simulate`] does, and shows `visit` each command as it is answered.
    pub fn replay(&self, spec: &RunSpec, progress: &Progress, visit: Visitor) -> Outcome {
        (self.erased().simulate)(spec, progress, Manner::Replay(visit))
    }
}
