//! Takes the jobs of a plan through the simulator or the machines, storing each run as it ends.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Instant;

use anyhow::{Error, Result, anyhow};
use smrbench_plots::format::{number, whole};
use smrbench_runtime::result::{FORMAT_VERSION, Producer, RunResult};
use smrbench_runtime::spec::{Mode, RunSpec};
use smrbench_testbed::real::Interrupted;
use smrbench_testbed::{Outcome, Progress, Registered, say};

use super::memory::Limit;
use super::progress::Display;
use super::queue::Queue;
use crate::experiment::cost::{self, Cost};
use crate::experiment::{Job, Plan, PlannedRun};
use crate::explain::replay::Replay;
use crate::machines;
use crate::results::folder::Folder;
use crate::results::sweep::{Finished, is_over};

/// So many failures in a row mean that the machines, and not one run, are at fault.
const MOST_FAILURES_IN_A_ROW: usize = 3;

pub struct Runner<'a> {
    plan: &'a Plan,
    protocols: &'a [Registered],
    folder: &'a Folder,
    producer: Producer,
    /// The jobs that have work left, the costliest first.
    jobs: Vec<(&'a Job, Cost)>,
    /// Set by Ctrl-C, or when results cannot be stored.
    stopped: AtomicBool,
}

type Execute<'e> = dyn FnMut(&PlannedRun, &Progress) -> Result<Outcome> + 'e;

impl<'a> Runner<'a> {
    pub fn new(
        plan: &'a Plan,
        share: &[usize],
        protocols: &'a [Registered],
        folder: &'a Folder,
        producer: Producer,
    ) -> Self {
        let has_work = |(job, cost): &(&Job, Cost)| {
            let done = folder.done(job);
            !is_over(job.len(), &done) || (cost.is_explained && !done[0].explained)
        };
        let costs = cost::of_jobs(plan);
        let jobs = share.iter().map(|&index| (&plan.jobs[index], costs[index]));
        let jobs = jobs.filter(has_work).collect();
        Self { plan, protocols, folder, producer, jobs, stopped: AtomicBool::new(false) }
    }

    /// With every step that a search might still take.
    pub fn pending(&self) -> impl Iterator<Item = &'a PlannedRun> {
        self.jobs.iter().flat_map(|&(job, _)| &job[self.folder.done(job).len()..])
    }

    pub fn simulate(&self, threads: usize, memory_bytes: u64) -> Vec<Error> {
        let sized = self.jobs.iter().map(|&(job, cost)| ((job, cost), cost.bytes as u64));
        let (display, queue) =
            (Display::new(self.jobs.len()), Queue::new(sized.collect(), memory_bytes, threads));
        let count = threads.min(self.jobs.len());
        let working = AtomicUsize::new(count);
        let work = || {
            // The runs share the cores for which no job is left.
            let mut simulate = |run: &PlannedRun, progress: &Progress| {
                self.simulate_one(run, progress, threads / working.load(Ordering::Relaxed))
            };
            let errors: Vec<Error> = std::iter::from_fn(|| queue.next())
                .filter_map(|(job, _turn)| self.run_job(job, &display, &mut simulate).err())
                .collect();
            working.fetch_sub(1, Ordering::Relaxed);
            errors
        };
        display.show_during(|| {
            std::thread::scope(|scope| {
                let workers: Vec<_> = (0..count).map(|_| scope.spawn(work)).collect();
                let joined = workers.into_iter().map(|worker| worker.join());
                joined
                    .flat_map(|errors| {
                        errors.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
                    })
                    .collect()
            })
        })
    }

    /// A protocol under development may panic, and the others' runs are still wanted.
    fn simulate_one(&self, run: &PlannedRun, progress: &Progress, cores: usize) -> Result<Outcome> {
        let threads = cores.min(cost::useful_threads(run));
        let simulate = || self.protocols[run.protocol].simulate_on(threads, &run.spec, progress);
        catch_unwind(AssertUnwindSafe(simulate)).map_err(|_| anyhow!("it panicked, as shown above"))
    }

    /// One run at a time, so that none disturbs another.
    pub fn run_on_machines(&self, pending: &[RunSpec]) -> Result<Vec<Error>> {
        if !self.producer.optimized {
            say!("note: this is a debug build; use --release for figures that count");
        }
        let mut machines = machines::open(self.plan, pending, self.folder.path())?;
        let mut execute = |run: &PlannedRun, progress: &Progress| {
            if run.spec.mode == Mode::Sim {
                return self.simulate_one(run, progress, 1);
            }
            let log_dir = self.folder.run_path(&run.label.run);
            std::fs::create_dir_all(&log_dir)?;
            machines.run(&run.spec, &log_dir, progress)
        };
        let (display, mut errors, mut in_a_row) = (Display::new(self.jobs.len()), Vec::new(), 0);
        display.show_during(|| {
            let mut jobs = self.jobs.clone();
            jobs.sort_by_key(|(job, _)| job[0].label.index);
            for job in jobs {
                let error = self.run_job(job, &display, &mut execute).err();
                in_a_row = if error.is_some() { in_a_row + 1 } else { 0 };
                errors.extend(error);
                if in_a_row == MOST_FAILURES_IN_A_ROW {
                    break;
                }
            }
        });
        errors.extend(machines.close().err());
        Ok(errors)
    }

    fn run_job(
        &self,
        (job, cost): (&Job, Cost),
        display: &Display,
        execute: &mut Execute,
    ) -> Result<()> {
        let mut done = self.folder.done(job);
        if cost.is_explained && done.first().is_some_and(|first| !first.explained) {
            self.folder.amend(&job[0], |result| self.explain(result))?;
            display.end(&job[0], is_over(job.len(), &done), "replayed");
        }
        while !is_over(job.len(), &done) && !self.stopped.load(Ordering::Relaxed) {
            let (run, is_explained) = (&job[done.len()], cost.is_explained && done.is_empty());
            let result =
                self.run_one(run, is_explained, &display.start(run), execute).map_err(|error| {
                    display.end(run, true, "failed");
                    error.context(format!("run {}", run.label.run))
                })?;
            let finished = Finished::of(&result);
            done.push(finished);
            let (ops, seconds) = (whole(finished.throughput_ops), number(result.wall_seconds));
            let modelled = if smrbench_plots::is_modelled(&run.spec) { " (modelled)" } else { "" };
            let outcome = format!(
                "{ops} ops/s{modelled}, check {}, took {seconds} s",
                finished.check.as_str()
            );
            display.end(run, is_over(job.len(), &done), &outcome);
        }
        Ok(())
    }

    fn run_one(
        &self,
        run: &PlannedRun,
        is_explained: bool,
        progress: &Progress,
        execute: &mut Execute,
    ) -> Result<RunResult> {
        let stop = || self.stopped.store(true, Ordering::Relaxed);
        let started = Instant::now();
        let Outcome { measurement, history } = execute(run, progress).inspect_err(|error| {
            if error.is::<Interrupted>() {
                stop();
            }
        })?;
        let mut result = RunResult {
            format_version: FORMAT_VERSION,
            label: run.label.clone(),
            producer: self.producer.clone(),
            wall_seconds: started.elapsed().as_secs_f64(),
            spec: run.spec.clone(),
            measurement,
            explanation: None,
        };
        if is_explained {
            self.explain(&mut result);
        }
        self.folder.store(&result, history).inspect_err(|_| stop())?;
        Ok(result)
    }

    /// The run's figures are wanted even if this fails.
    fn explain(&self, result: &mut RunResult) {
        let explanation = Replay::of(result, self.protocols, &Limit::NONE)
            .and_then(|replay| replay.explanation());
        result.explanation = explanation.inspect_err(|cause| say!("note: {cause}")).ok();
    }
}
