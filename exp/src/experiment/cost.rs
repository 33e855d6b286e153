//! What each job of a plan is likely to take. It follows from the settings alone, so that parts on
//! different machines agree on it.

use smrbench_plots::{TAIL_CAUSES, loads};
use smrbench_runtime::result::SettingRole;
use smrbench_runtime::spec::workload::{Workload, Ycsb};
use smrbench_runtime::spec::{Length, Mode, RunSpec};

use super::{Job, Plan, PlannedRun, size};

/// On the machine of `docs/performance.md`. Estimates set time limits, so these are chosen high.
const SECONDS_A_COMMAND_A_SITE: f64 = 1.5e-6;
/// Of that, what a command takes under a leader, or in a batch.
const CHEAP_SHARE: f64 = 0.4;
/// The factor under a model of links or processors, whose queues hold far more than the cache.
const MODELLED_STRETCH: f64 = 2.0;
/// How much of [`size::capacity_ops`], which counts one message a command, a protocol reaches.
const CAPACITY_SHARE: f64 = 0.8;
/// A run that finds its own window takes about so many times the least that it may.
const STEADY_STRETCH: f64 = 1.5;
/// Writes to shared keys bring rare long waits, and it then takes up to this share of the most.
const CONTENDED_SHARE: f64 = 0.6;
/// A replay, beside the run itself.
const REPLAY_SHARE: f64 = 1.5;
/// Starting, warming and ending real processes.
const REAL_RUN_OVERHEAD_SECONDS: f64 = 10.0;

#[derive(Clone, Copy, Debug)]
pub struct Cost {
    pub seconds: f64,
    /// At its peak, if it goes on for as long as it may.
    pub bytes: f64,
    /// Whether its first run is replayed for the report.
    pub is_explained: bool,
}

pub fn of_jobs(plan: &Plan) -> Vec<Cost> {
    let cost = |job: &Job| {
        let is_explained = is_explained(&job[0], plan);
        let steps = likely_steps(job);
        let replay = if is_explained { REPLAY_SHARE * seconds(&job[0]) } else { 0.0 };
        Cost {
            seconds: steps.iter().map(seconds).sum::<f64>() + replay,
            bytes: steps.iter().map(bytes).fold(0.0, f64::max),
            is_explained,
        }
    };
    plan.jobs.iter().map(cost).collect()
}

/// Whole numbers, which add up alike everywhere.
pub fn milliseconds(costs: &[Cost]) -> Vec<u64> {
    costs.iter().map(|cost| (cost.seconds * 1e3) as u64).collect()
}

/// The threads of a simulation may meet at every tick, so each needs enough work between two.
pub fn useful_threads(run: &PlannedRun) -> usize {
    const COMMANDS_A_THREAD: f64 = 40.0;
    let commands_a_tick = commands_a_second(run) * run.spec.timeouts.tick_us as f64 / 1e6;
    ((commands_a_tick / COMMANDS_A_THREAD) as usize).max(1)
}

/// The first repeat of each series' heaviest load, where the report asks for causes.
fn is_explained(run: &PlannedRun, plan: &Plan) -> bool {
    fn series(PlannedRun { label, spec, .. }: &PlannedRun) -> impl PartialEq {
        let settings = label.settings.iter().filter(|setting| setting.role != SettingRole::Load);
        (&label.experiment.name, &spec.protocol, settings.collect::<Vec<_>>())
    }
    let load = |run: &PlannedRun| loads(&run.spec.clients.load).iter().sum::<f64>();
    let is_heavier = |job: &Job| load(&job[0]) > load(run) && series(&job[0]) == series(run);
    plan.mode == Mode::Sim
        && run.label.repeat == 0
        && run.label.experiment.figures.iter().any(|figure| figure == TAIL_CAUSES)
        && !plan.jobs.iter().any(is_heavier)
}

fn demand_ops(run: &PlannedRun) -> f64 {
    size::demand_ops(&run.spec, run.label.protocol.quorum)
}

fn capacity_ops(spec: &RunSpec) -> f64 {
    CAPACITY_SHARE * size::capacity_ops(spec) / spec.workload.keys_per_command() as f64
}

/// A search ends one step after the first that reaches the limit. Real machines' is unknown.
fn likely_steps(job: &Job) -> &[PlannedRun] {
    const USUAL_STEPS: usize = 5;
    let full = job.iter().position(|run| demand_ops(run) >= capacity_ops(&run.spec));
    &job[..full.map_or(USUAL_STEPS, |step| step + 2).min(job.len())]
}

fn commands_a_second(run: &PlannedRun) -> f64 {
    demand_ops(run).min(capacity_ops(&run.spec))
}

/// How long the load lasts in the run's own time: likely, and at most.
fn load_seconds(run: &PlannedRun) -> [f64; 2] {
    match run.spec.clients.length {
        Length::Commands(_) => {
            let commands = size::commands(&run.spec, run.label.protocol.quorum).unwrap_or(0.0);
            [commands / commands_a_second(run).max(1e-9); 2]
        }
        timed @ Length::Timed { .. } => [timed.end_us() as f64 / 1e6; 2],
        Length::Steady { warmup_us, min_us, max_us } => {
            let share = if writes_shared_keys(&run.spec.workload) { CONTENDED_SHARE } else { 0.0 };
            let [least_us, most_us] = [min_us as f64, max_us as f64];
            let likely_us = (STEADY_STRETCH * least_us).max(share * most_us).min(most_us);
            [likely_us, most_us].map(|us| (warmup_us as f64 + us) / 1e6)
        }
    }
}

fn writes_shared_keys(workload: &Workload) -> bool {
    matches!(workload, Workload::Ycsb(Ycsb { mix, .. }) if mix.update + mix.read_modify_write > 0.0)
}

fn seconds(run: &PlannedRun) -> f64 {
    let (spec, [lasts_s, _]) = (&run.spec, load_seconds(run));
    if spec.mode != Mode::Sim {
        return lasts_s + REAL_RUN_OVERHEAD_SECONDS;
    }
    let is_cheap = spec.protocol.leader.is_some() || spec.clients.batch.is_some();
    let shards = spec.workload.keys_per_command().min(spec.topology.partitions());
    let stretch = if capacity_ops(spec).is_finite() { MODELLED_STRETCH } else { 1.0 };
    let each_s = SECONDS_A_COMMAND_A_SITE * stretch * (spec.topology.sites * shards) as f64;
    commands_a_second(run) * lasts_s * each_s * if is_cheap { CHEAP_SHARE } else { 1.0 }
}

fn bytes(run: &PlannedRun) -> f64 {
    let (spec, [_, most_s]) = (&run.spec, load_seconds(run));
    size::held_bytes(spec) + size::grown_bytes(spec, commands_a_second(run) * most_s)
}
