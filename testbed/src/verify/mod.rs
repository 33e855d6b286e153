//! Randomized testing of a protocol. One seed chooses a small deployment, a contended workload and
//! faults, and replays exactly.

mod audit;
mod cuts;
mod depose;
mod draw;
mod faults;
mod fixed;
mod holders;
mod lagging;
mod panics;
mod plan;
mod process;
mod restarts;
mod shrink;
mod sketch;
mod steer;
mod trial;
mod wire;
mod world;

use std::collections::BTreeMap;
use std::fmt;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

pub use fixed::Fixed;
use plan::counted;
use serde::{Deserialize, Serialize};
use sketch::Sketch;
use smrbench_runtime::result::explanation::Diagram;
pub(crate) use trial::RunPlan;
use trial::Setup;
pub(crate) use world::run_plan;

use crate::Registered;

#[derive(Clone, Debug, Default)]
pub struct Options {
    /// Whether to keep the message trace of a failing seed, or of the last seed if none fails.
    pub trace: bool,
    /// The same for its diagram.
    pub draw: bool,
    /// Whether to look for a smaller run that fails the same check, and report that.
    pub shrink: bool,
    /// One of the protocol's seeded bugs to turn on. It has no effect in a release build.
    pub seeded_bug: Option<&'static str>,
    pub fixed: Fixed,
    /// 0 for one a core.
    pub threads: usize,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Failure {
    pub seed: u64,
    pub problem: String,
    /// What the run that has this problem consists of.
    pub run: String,
    /// The same of the seed's own run, if that was larger.
    pub shrunk_from: Option<String>,
}

/// Parts store it, so a new field needs a serde default.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Report {
    pub protocol: String,
    pub seeds_passed: u64,
    /// The lowest seed that failed. Higher ones may not have run.
    pub failure: Option<Failure>,
    /// How often each branch was reached. Declared branches are here even at 0.
    pub branches: BTreeMap<String, u64>,
    #[serde(skip)]
    pub trace: Vec<String>,
    #[serde(skip)]
    pub diagram: Option<Diagram>,
    /// What a replay must be given too.
    #[serde(skip)]
    pub flags: String,
    /// Summed over the threads.
    pub busy: Duration,
}

pub fn run(protocol: &Registered, seeds: Range<u64>, options: &Options) -> Report {
    let cores = || std::thread::available_parallelism().map_or(1, usize::from);
    let threads = Some(options.threads).filter(|&n| n > 0).unwrap_or_else(cores);
    let description = &protocol.description;
    let (next, end) = (AtomicU64::new(seeds.start), AtomicU64::new(seeds.end));
    let work = || {
        let (mut report, started) = (Report::default(), Instant::now());
        let take = |seed: u64| (seed < end.load(Ordering::Relaxed)).then(|| seed + 1);
        while let Ok(seed) = next.fetch_update(Ordering::Relaxed, Ordering::Relaxed, take) {
            match steer::explore(protocol, seed, options) {
                Ok(branches) => report.add(1, branches),
                Err(failed) => {
                    let (problem, run) = (failed.problem, failed.plan.to_string());
                    report.failure = Some(Failure { seed, problem, run, shrunk_from: None });
                    end.fetch_min(seed, Ordering::Relaxed);
                }
            }
        }
        Report { busy: started.elapsed(), ..report }
    };

    let mut total = Report {
        protocol: description.name.into(),
        flags: options.fixed.flags.clone(),
        ..Report::default()
    };
    total.add(0, description.branches.iter().map(|&name| (name.into(), 0)).collect());
    std::thread::scope(|scope| {
        let workers: Vec<_> = (0..threads).map(|_| scope.spawn(work)).collect();
        for worker in workers {
            total.merge(worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        }
    });
    let last_seed = seeds.clone().next_back().filter(|_| options.trace || options.draw);
    if let Some(seed) = total.failure.as_ref().map(|failure| failure.seed).or(last_seed) {
        examine(protocol, seed, options, &mut total);
    }
    total
}

/// Shrinks and traces the seed that `report` shows, as far as `options` ask.
fn examine(protocol: &Registered, seed: u64, options: &Options, report: &mut Report) {
    let mut plan =
        options.fixed.applied_to(&protocol.description, draw::plan(&protocol.description, seed));
    let seeded_bug = options.seeded_bug;
    if let Err(failed) = steer::explore(protocol, seed, options) {
        plan = failed.plan;
    }
    let run = |plan: &_| protocol.verify_plan()(plan, Setup { seeded_bug, ..Setup::default() });
    if let Some(failure) = report.failure.as_mut().filter(|_| options.shrink) {
        plan = shrink::shrink(&protocol.description, plan, &failure.problem, run);
        // A protocol that is not deterministic may not fail again.
        if let Err(problem) = run(&plan).verdict {
            let before = std::mem::replace(&mut failure.run, plan.to_string());
            failure.shrunk_from = Some(before).filter(|before| *before != failure.run);
            failure.problem = problem;
        }
    }
    if options.trace {
        let trace = Some(&mut report.trace);
        protocol.verify_plan()(&plan, Setup { seeded_bug, trace, ..Setup::default() });
    }
    if options.draw {
        let mut sketch = Sketch::new(plan.spec.topology.processes(), plan.spec.topology.sites);
        protocol.verify_plan()(
            &plan,
            Setup { seeded_bug, sketch: Some(&mut sketch), ..Setup::default() },
        );
        let problem = report.failure.as_ref().map(|failure| &*failure.problem);
        report.diagram =
            Some(sketch.finish(format!("{}, seed {seed}", protocol.description.title), problem));
    }
}

impl Report {
    fn add(&mut self, seeds: u64, branches: BTreeMap<String, u64>) {
        self.seeds_passed += seeds;
        for (name, count) in branches {
            *self.branches.entry(name).or_default() += count;
        }
    }

    /// Adds the report of other seeds.
    pub fn merge(&mut self, other: Self) {
        self.add(other.seeds_passed, other.branches);
        self.busy = self.busy.saturating_add(other.busy);
        let failures = self.failure.take().into_iter().chain(other.failure);
        self.failure = failures.min_by_key(|failure| failure.seed);
    }

    pub fn passed(&self) -> bool {
        self.failure.is_none()
    }

    pub fn unreached(&self) -> Vec<&str> {
        self.branches
            .iter()
            .filter(|(_, count)| **count == 0)
            .map(|(name, _)| name.as_str())
            .collect()
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.trace.iter().try_for_each(|line| writeln!(f, "{line}"))?;
        let name = &self.protocol;
        if let Some(Failure { seed, problem, run, shrunk_from }) = &self.failure {
            // A crate with its own protocol has its own binary.
            let program = std::env::args().next().unwrap_or_else(|| "smrbench".into());
            writeln!(f, "{name}: seed {seed} FAILED\n  {problem}\n  in a run with {run}")?;
            shrunk_from.iter().try_for_each(|run| writeln!(f, "  shrunk from one with {run}"))?;
            return write!(
                f,
                "replay it with: {program} verify --protocol {name} --seeds {seed}..{}{} --trace",
                seed + 1,
                self.flags
            );
        }
        let rate = self.seeds_passed as f64 / self.busy.as_secs_f64().max(1e-9);
        write!(
            f,
            "{name}: {} passed, {rate:.0} a second a core",
            counted(self.seeds_passed, "seed")
        )?;
        self.branches.iter().try_for_each(|(branch, count)| {
            write!(
                f,
                "\n  {count:>10}  {branch}{}",
                if *count == 0 { "  (not reached)" } else { "" }
            )
        })
    }
}
