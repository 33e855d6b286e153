//! The command line.

mod cloud;
mod list;
mod merge;
mod plot;
mod scenario;
mod slurm;

use std::io::IsTerminal;
use std::process::ExitCode;

use anyhow::Result;
use clap::{CommandFactory, Parser, Subcommand};
use smrbench_testbed::{Registered, real, say};

use crate::error::{BadInput, suggest};
use crate::experiment::shipped;
use crate::output::print;
use crate::{calibrate, explain, place, run, verify};

const EXAMPLES: &str = "\
Examples:
  smrbench run quickstart                   compare eight protocols in the simulator
  smrbench run quickstart --mode cluster    the same with real processes over TCP
  smrbench init > mine.toml                 start an experiment of your own
  smrbench run mine.toml --dry-run          see how it is understood

Exit status: 0 when all is well, 1 when a run failed or a check found a violation, 2 for bad input.";

/// Compares state-machine replication protocols in a simulator, on a cluster or on EC2.
#[derive(Parser)]
#[command(name = "smrbench", version, after_help = EXAMPLES, arg_required_else_help = true)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run an experiment, or resume it, and write its tables, figures and report
    Run(run::Args),
    /// Draw the figures of a results folder again, or compare several folders
    Plot(plot::Args),
    /// Join the folders of the parts of a sweep, or the counts of the parts of `verify`
    Merge(merge::Args),
    /// Print a Slurm job array script for an experiment
    Slurm(slurm::Args),
    /// Replay a stored run, and show where a slow command's time went
    Explain(explain::Args),
    /// Test protocols under random faults and schedules
    Verify(verify::Args),
    /// Play one exact schedule from a text file, and print or draw its messages
    Scenario(scenario::Args),
    /// Rank the placements of replicas for your clients' regions
    Place(place::Args),
    /// Measure the costs behind the simulator's CPU model on this machine
    Calibrate(calibrate::Args),
    /// List the protocols and the shipped experiments
    List,
    /// Print a commented experiment file
    #[command(
        after_help = "Examples:\n  smrbench init > mine.toml\n  smrbench init site-failure > crash.toml"
    )]
    Init {
        /// A shipped experiment to start from [default: a file that shows the common keys]
        #[arg(value_name = "SHIPPED-NAME")]
        name: Option<String>,
    },
    /// Look after EC2 resources
    #[command(subcommand)]
    Cloud(cloud::Command),
    /// Print a shell's completion script
    #[command(after_help = "Example:\n  source <(smrbench completions bash)")]
    Completions { shell: clap_complete::Shell },
}

pub fn main(protocols: &[Registered]) -> ExitCode {
    start_logging();
    // Real runs start their processes so. It bypasses the parser to stay out of help and completions.
    let mut arguments = std::env::args_os().skip(1).map(|word| word.to_string_lossy().into_owned());
    if arguments.next().as_deref() == Some("agent") {
        let hosts: Vec<_> = protocols
            .iter()
            .map(|protocol| (protocol.description.name, protocol.parties))
            .collect();
        return real::agent(&hosts, &arguments.collect::<Vec<_>>());
    }
    match dispatch(Cli::parse().command, protocols) {
        Ok(status) => status,
        Err(error) => {
            say!("error: {error:#}");
            ExitCode::from(if error.is::<BadInput>() { 2 } else { 1 })
        }
    }
}

fn dispatch(command: Command, protocols: &[Registered]) -> Result<ExitCode> {
    let text = match command {
        Command::Run(args) => return run::main(&args, protocols),
        Command::Plot(args) => return plot::main(&args),
        Command::Explain(args) => return explain::main(&args, protocols),
        Command::Verify(args) => return verify::main(&args, protocols),
        Command::Scenario(args) => return scenario::main(&args, protocols),
        Command::Place(args) => return place::main(&args, protocols),
        Command::Calibrate(args) => return calibrate::main(&args, protocols),
        Command::Merge(args) => return merge::main(&args),
        Command::Slurm(args) => slurm::script(&args, protocols)?,
        Command::List => list::text(protocols),
        Command::Init { name: None } => shipped::TEMPLATE.into(),
        Command::Init { name: Some(name) } => {
            let fix = || suggest(&name, shipped::EXPERIMENTS.iter().map(|shipped| shipped.name));
            let unknown =
                || BadInput(format!("no shipped experiment is called `{name}`; {}", fix()));
            shipped::find(&name).ok_or_else(unknown)?.text.into()
        }
        Command::Cloud(command) => return cloud::main(command).map(|()| ExitCode::SUCCESS),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), program_name(), &mut script);
            String::from_utf8(script)?
        }
    };
    print(text)?;
    Ok(ExitCode::SUCCESS)
}

/// A crate with its own protocol has its own binary.
fn program_name() -> String {
    let path = std::path::PathBuf::from(std::env::args_os().next().unwrap_or_default());
    path.file_stem().map_or("smrbench".into(), |name| name.to_string_lossy().into())
}

/// `SMRBENCH_LOG` names the level: `error`, `warn`, `info`, `debug` or `trace`.
fn start_logging() {
    let level = std::env::var("SMRBENCH_LOG").ok().and_then(|level| level.parse().ok());
    let logger = tracing_subscriber::fmt()
        .with_max_level(level.unwrap_or(tracing::Level::INFO))
        .with_target(false)
        // It would panic when standard error has gone, as after Ctrl-C in a pipeline, and so cut
        // short the teardown of rented machines.
        .log_internal_errors(false)
        .with_writer(std::io::stderr);
    // It fails only if the host program has a logger of its own, which may as well stay.
    let _ = if std::io::stderr().is_terminal() {
        logger.without_time().try_init()
    } else {
        logger.try_init()
    };
}
