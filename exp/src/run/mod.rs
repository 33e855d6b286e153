//! `smrbench run`.

mod dry_run;
pub mod memory;
pub mod producer;
mod progress;
mod queue;
pub mod request;
mod runner;

use std::io::IsTerminal;
use std::num::NonZeroUsize;
use std::path::Path;
use std::process::ExitCode;

use anyhow::Result;
use smrbench_plots::format::counted;
use smrbench_plots::{Experiment, Results};
use smrbench_runtime::result::measurement::Check;
use smrbench_runtime::spec::{Mode, RunSpec};
use smrbench_testbed::{Registered, say};

use crate::error::{BadInput, exit_status};
use crate::experiment::{cost, mode_name};
use crate::machines;
use crate::output::{print, table};
use crate::part::Part;
use crate::results::folder::{Claim, Folder};
use crate::{results, signal};
use request::Request;
use runner::Runner;

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  smrbench run quickstart
  smrbench run fairness --set clients.per_site=64 --set repeat=5
  smrbench run quickstart --set topology.latencies=pings.csv --set sites=Oslo,Lima,Pune
  smrbench run mine.toml --mode cluster --out results/lab
  smrbench run paper --part 2/8")]
pub struct Args {
    #[command(flatten)]
    request: Request,
    /// Print the latencies and the runs as they are understood, and start nothing
    #[arg(long)]
    dry_run: bool,
    /// Run everything again, in place of this experiment's finished runs
    #[arg(long)]
    fresh: bool,
    /// Do the K-th of N shares of the runs. `slurm` takes both numbers from a job array
    #[arg(long, value_name = "K/N", value_parser = Part::parse)]
    part: Option<Part>,
    /// How many cores to simulate on: a run on each, as far as they fit in memory, and large runs on
    /// those left over [default: all]
    #[arg(long, short, value_name = "N")]
    jobs: Option<NonZeroUsize>,
    /// Start runs that seem too large for this machine's memory
    #[arg(long)]
    no_memory_check: bool,
    /// Launch cloud machines without asking
    #[arg(long, short)]
    yes: bool,
}

pub fn main(args: &Args, protocols: &[Registered]) -> Result<ExitCode> {
    let mut plan = args.request.plan(protocols)?;
    // Before the memory has its say, which differs from machine to machine.
    let share = args.part.unwrap_or(Part::WHOLE).share(&cost::milliseconds(&cost::of_jobs(&plan)));
    let limit = if args.no_memory_check { memory::Limit::NONE } else { memory::Limit::here() };
    limit.fit(&mut plan, &share)?;
    if args.dry_run {
        let mut index = 0..;
        plan.jobs.retain(|_| index.next().is_some_and(|index| share.contains(&index)));
        print(dry_run::describe(&plan)?)?;
        return Ok(ExitCode::SUCCESS);
    }
    plan.notes.lines().iter().for_each(|line| say!("{line}"));
    if args.part.is_none() && std::env::var_os("SLURM_ARRAY_TASK_ID").is_some() {
        say!(
            "note: this task of a job array does every run; add --part slurm for it to do its share"
        );
    }

    let producer = producer::this();
    let claim = Claim { share: &share, is_part: args.part.is_some(), fresh: args.fresh };
    let folder = Folder::claim(&plan, args.request.out.as_deref(), claim, &producer)?;
    let runner = Runner::new(&plan, &share, protocols, &folder, producer);
    let real = runner.pending().map(|run| &run.spec).filter(|spec| spec.mode != Mode::Sim);
    let pending: Vec<RunSpec> = real.cloned().collect();
    if plan.mode == Mode::Cloud && !pending.is_empty() && !args.yes {
        confirm(&machines::describe(&plan, &pending)?)?;
    }
    let (path, part) = (folder.path(), args.part.map_or(String::new(), |part| format!(", {part}")));
    let kept =
        format!("The finished runs are kept in {}; the same command resumes.", path.display());
    if pending.is_empty() {
        signal::stop_cleanly(kept.clone())?;
    }
    say!("{}{part}: {} mode, results in {}", plan.name, mode_name(plan.mode), path.display());
    let errors = if pending.is_empty() {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        runner.simulate(args.jobs.map_or(cores, usize::from), limit.bytes())
    } else {
        runner.run_on_machines(&pending)?
    };

    // What has finished is shown even when the rest has not.
    let concluded = match args.part {
        Some(_) => conclude_part(path, &share),
        None => results::open(path).and_then(|results| conclude(results, path)),
    };
    if errors.is_empty() {
        return Ok(exit_status(concluded?));
    }
    // The errors come last, as one may say what is left on EC2.
    say!("{kept}");
    errors.iter().for_each(|error| say!("error: {error:#}"));
    Ok(ExitCode::FAILURE)
}

/// Publishes a folder's results there, and tells whether every run passed.
pub fn conclude(results: Results, folder: &Path) -> Result<bool> {
    let passed = results.runs.iter().all(|run| run.measurement.check < Check::Stalled);
    publish(&[results], folder).map(|()| passed)
}

/// Only a part that finds every run writes the summary, so none replaces a fuller one.
fn conclude_part(folder: &Path, share: &[usize]) -> Result<bool> {
    if share.is_empty() && results::run_files(folder)?.is_empty() {
        say!("This part has nothing to do: there are more parts than runs.");
        return Ok(true);
    }
    let results = results::open(folder)?;
    if results.missing.is_empty() {
        return conclude(results, folder);
    }
    let own = results.runs.iter().filter(|run| share.contains(&run.label.index));
    let failed: Vec<_> = own.filter(|run| run.measurement.check >= Check::Stalled).collect();
    for run in &failed {
        print(format!(
            "{}\n  {}",
            run.label.run,
            run.measurement.problem.as_deref().unwrap_or_default()
        ))?;
    }
    let missing = counted(results.missing.len(), "run");
    print(format!(
        "{} still lacks {missing}:\n  {}",
        folder.display(),
        results.missing.join("\n  ")
    ))?;
    say!(
        "The part that ends last writes the report. Folders of their own join with `smrbench merge`."
    );
    Ok(failed.is_empty())
}

fn confirm(plan: &str) -> Result<()> {
    say!("{plan}");
    if !std::io::stdin().is_terminal() {
        return Err(BadInput(
            "a launch costs money and there is no terminal to ask at; add --yes".into(),
        )
        .into());
    }
    smrbench_testbed::stderr::write(format_args!("Launch these machines? [y/N] "));
    let mut answer = String::new();
    std::io::stdin().read_line(&mut answer)?;
    anyhow::ensure!(matches!(&*answer.trim().to_lowercase(), "y" | "yes"), "nothing was launched");
    Ok(())
}

/// Prints the tables of `results`, then writes its summary, figures and report to `out`.
pub fn publish(results: &[Results], out: &Path) -> Result<()> {
    let mut sections = Vec::new();
    for experiment in Experiment::all(results) {
        let shown = experiment.maxima().unwrap_or_else(|| experiment.overview());
        sections.push(format!("{}\n{}", experiment.title(), table(&shown)));
        let apart = experiment.reads_and_writes().filter(|_| experiment.maxima().is_none());
        sections.extend(apart.as_ref().map(table));
        sections.extend(experiment.phase_tables().iter().map(table));
        sections
            .extend(experiment.remarks().iter().map(|(run, remark)| format!("{run}\n  {remark}")));
        sections.extend(
            experiment.problems().iter().map(|(run, problem)| format!("{run}\n  {problem}")),
        );
    }
    sections.extend(results.iter().flat_map(Results::caveats));
    print(sections.join("\n\n"))?;
    results::drawn::write(&smrbench_plots::draw(results, out)?)?;
    print(format!("\nReport: {}", out.join("report.html").display()))
}
