//! How busy the replicas' processors and links were.

use smrbench_runtime::result::RunResult;
use smrbench_runtime::result::measurement::{ResourceSample, Role};
use smrbench_runtime::spec::Mode;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Resource {
    Cpu,
    NetworkIn,
    NetworkOut,
}

impl Resource {
    pub const ALL: [Self; 3] = [Self::Cpu, Self::NetworkIn, Self::NetworkOut];

    pub fn name(self) -> &'static str {
        match self {
            Self::Cpu => "CPU",
            Self::NetworkIn => "network in",
            Self::NetworkOut => "network out",
        }
    }
}

/// One replica with its workers, while the run was measured.
struct Use {
    site: usize,
    /// Of the cores that its workers can use.
    cpu_percent: f64,
    in_mbit: f64,
    out_mbit: f64,
}

impl Use {
    /// A percentage for the CPU, and Mbit/s for a link.
    fn of(&self, resource: Resource) -> f64 {
        match resource {
            Resource::Cpu => self.cpu_percent,
            Resource::NetworkIn => self.in_mbit,
            Resource::NetworkOut => self.out_mbit,
        }
    }
}

/// The amount of `resource` that is all of it, if there is a bound.
pub fn capacity(run: &RunResult, resource: Resource) -> Option<f64> {
    match resource {
        Resource::Cpu => (run.spec.mode != Mode::Sim || run.spec.cpu.is_some()).then_some(100.0),
        Resource::NetworkIn | Resource::NetworkOut => run.spec.topology.bandwidth_mbit,
    }
}

/// As in the Tempo paper: at the leader if there is one, or else the mean over the replicas. In
/// percent for the CPU and Mbit/s for a link.
pub fn typical(run: &RunResult, resource: Resource) -> Option<f64> {
    let leader = run.spec.protocol.leader.map(usize::from);
    let mut uses = uses(run);
    uses.retain(|used| leader.is_none_or(|leader| used.site == leader));
    let total: f64 = uses.iter().map(|used| used.of(resource)).sum();
    (total > 0.0).then(|| total / uses.len() as f64)
}

/// The most used resource of any replica, with its use in percent.
pub fn busiest(run: &RunResult) -> Option<(Resource, f64)> {
    let uses = uses(run);
    let percents = Resource::ALL.into_iter().filter_map(|resource| {
        let most = uses.iter().map(|used| used.of(resource)).reduce(f64::max)?;
        Some((resource, 100.0 * most / capacity(run, resource)?))
    });
    percents.max_by(|a, b| a.1.total_cmp(&b.1))
}

fn uses(run: &RunResult) -> Vec<Use> {
    let sampled = from_samples(run);
    if sampled.is_empty() { from_totals(run) } else { sampled }
}

/// From the whole seconds that lie within the measured window.
fn from_samples(run: &RunResult) -> Vec<Use> {
    let window_us = crate::run::window_us(run);
    let first = window_us.start.div_ceil(1_000_000) as usize;
    let end = (window_us.end.min(crate::run::answering_us(run)) / 1_000_000) as usize;
    let replicas = run.measurement.resources.iter().filter(|series| series.role == Role::Replica);
    let uses = replicas.filter_map(|series| {
        let samples = series.samples.get(first..end.min(series.samples.len()))?;
        let mean = |of: fn(&ResourceSample) -> f64| {
            (!samples.is_empty())
                .then(|| samples.iter().map(of).sum::<f64>() / samples.len() as f64)
        };
        Some(Use {
            site: run.spec.topology.regions.iter().position(|name| *name == series.name)?,
            cpu_percent: mean(|sample| sample.cpu_percent)? / series.cores.max(1) as f64,
            in_mbit: mean(|sample| sample.in_bytes as f64)? * 8e-6,
            out_mbit: mean(|sample| sample.out_bytes as f64)? * 8e-6,
        })
    });
    uses.collect()
}

/// From the cost of a command over the whole run, at the measured throughput.
fn from_totals(run: &RunResult) -> Vec<Use> {
    let (topology, measurement) = (&run.spec.topology, &run.measurement);
    let buckets = measurement.regions.iter().flat_map(|stats| &stats.timeline);
    let answers: f64 = buckets.map(|bucket| bucket.commands as f64).sum();
    let runs_a_second = crate::run::throughput_ops(run, None) / answers.max(1.0);
    let cores = run.spec.cpu.as_ref().map_or(usize::MAX, |cpu| cpu.cores).min(topology.workers);
    let idle =
        |index| Use { site: index % topology.sites, cpu_percent: 0.0, in_mbit: 0.0, out_mbit: 0.0 };
    let mut uses: Vec<Use> = (0..topology.sites * topology.shards).map(idle).collect();
    for worker in &measurement.replicas {
        let shard = topology.shard_of(worker.id.shard);
        let used = &mut uses[shard * topology.sites + usize::from(worker.id.site)];
        used.cpu_percent += worker.cpu_ns as f64 * runs_a_second / 1e7 / cores.max(1) as f64;
        used.in_mbit += worker.bytes_in as f64 * runs_a_second * 8e-6;
        used.out_mbit += worker.bytes_out as f64 * runs_a_second * 8e-6;
    }
    uses
}
