//! `smrbench explain`.

mod perfetto;
pub mod replay;
mod table;

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::Result;
use smrbench_plots::format::number;
use smrbench_plots::{File, draw_diagram, latency_of};
use smrbench_runtime::RequestId;
use smrbench_runtime::result::RunResult;
use smrbench_runtime::result::access::Access;
use smrbench_runtime::spec::Mode;
use smrbench_testbed::{Registered, say};

use crate::error::{BadInput, excerpt, suggest};
use crate::experiment::mode_name;
use crate::output::print;
use crate::results;
use crate::run::memory::Limit;
use replay::{Followed, Replay};

/// A long list of commands is for a program to read.
const MOST_DRAWN: usize = 8;

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  smrbench explain results/quickstart
  smrbench explain results/quickstart --run epaxos-f2 --percentile 99
  smrbench explain results/quickstart --run epaxos-f2 --command 7.3 --json")]
pub struct Args {
    #[arg(value_name = "RESULTS-DIR")]
    folder: PathBuf,
    /// A run of summary.csv, or a part of its name that no other has [default: the one with the
    /// highest latency at the percentile]
    #[arg(long, value_name = "NAME")]
    run: Option<String>,
    /// A command's id, as in history.jsonl or in another's explanation. Commas make a list
    #[arg(long, value_name = "ID", value_delimiter = ',', value_parser = parse_id)]
    command: Vec<RequestId>,
    /// Follow the command whose latency is nearest to this percentile
    #[arg(long, value_name = "P", default_value = "99.9", value_parser = parse_percentile)]
    #[arg(conflicts_with = "command")]
    percentile: f64,
    /// Take the percentile among these commands alone
    #[arg(long, value_name = "reads|writes", value_parser = parse_access)]
    #[arg(conflicts_with = "command")]
    access: Option<Access>,
    /// Print a line of JSON for each command, in place of its table
    #[arg(long)]
    json: bool,
    /// Where to write the diagram and the trace [default: explain/<run> in the results folder]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Replay a run that seems too large for this machine's memory
    #[arg(long)]
    no_memory_check: bool,
}

fn parse_id(text: &str) -> Result<RequestId, &'static str> {
    let id = text.trim().split_once('.').and_then(|(client, seq)| {
        Some(RequestId { client: client.parse().ok()?, seq: seq.parse().ok()? })
    });
    id.ok_or("write a client's number and its command's, such as 7.3")
}

fn parse_access(text: &str) -> Result<Access, &'static str> {
    let is_meant = |access: &Access| [access.name(), access.plural()].contains(&text.trim());
    Access::BOTH.into_iter().find(is_meant).ok_or("write reads or writes")
}

fn parse_percentile(text: &str) -> Result<f64, &'static str> {
    let percent = text.trim().trim_start_matches('p').trim_end_matches('%').parse().ok();
    percent
        .filter(|p| (0.0..=100.0).contains(p))
        .ok_or("write a number from 0 to 100, such as 99.9")
}

pub fn main(args: &Args, protocols: &[Registered]) -> Result<ExitCode> {
    let results = results::open(&args.folder).map_err(BadInput::from_error)?;
    let stored = choose(&results.runs, args)?;
    let run = &stored.label.run;
    if stored.spec.mode != Mode::Sim {
        let mode = mode_name(stored.spec.mode);
        say!(
            "note: {run} ran in {mode} mode and cannot be replayed; this explains a SIMULATION of its settings"
        );
    }
    say!("replaying {run}, which took {} s", number(stored.wall_seconds));
    let limit = if args.no_memory_check { Limit::NONE } else { Limit::here() };
    let mut replay = Replay::of(stored, protocols, &limit)?;
    if let Some(access) = args.access {
        replay = replay.only(access)?;
    }
    let followed = match &args.command[..] {
        [] => vec![replay.follow_percentile(args.percentile)?],
        ids => replay.follow(ids)?,
    };
    for (index, Followed { path, diagram, access }) in followed.iter().enumerate() {
        if args.json {
            let mut json = serde_json::to_value(path)?;
            json["run"] = run.as_str().into();
            json["access"] = access.name().into();
            json["simulation_of_a_real_run"] = (stored.spec.mode != Mode::Sim).into();
            print(json)?;
        } else {
            print(format!(
                "{}{}\n{}",
                if index > 0 { "\n" } else { "" },
                diagram.title,
                table::steps(path)
            ))?;
        }
    }
    let out = args.out.clone().unwrap_or_else(|| args.folder.join("explain").join(run));
    followed.iter().take(MOST_DRAWN).try_for_each(|followed| draw(followed, &out))?;
    if let Some(other) = followed.first().and_then(|first| table::longest_awaited(&first.path)) {
        say!("To follow the command that it waited for: --run {run} --command {other}");
    }
    Ok(ExitCode::SUCCESS)
}

fn choose<'a>(runs: &'a [RunResult], args: &Args) -> Result<&'a RunResult, BadInput> {
    let name = args.run.as_deref().unwrap_or_default();
    let mut matching: Vec<_> = runs.iter().filter(|run| run.label.run == name).collect();
    if matching.is_empty() {
        matching.extend(runs.iter().filter(|run| run.label.run.contains(name)));
    }
    let names = |runs: &[&RunResult]| suggest(name, runs.iter().map(|run| &run.label.run));
    let tail_us =
        |run: &&RunResult| latency_of([*run], None, args.access).percentile_us(args.percentile);
    match matching[..] {
        [] => {
            let all = names(&runs.iter().collect::<Vec<_>>());
            Err(BadInput(format!("no run is called `{}`; {all}", excerpt(name))))
        }
        [only] => Ok(only),
        [first, ..] if args.run.is_none() && args.command.is_empty() => {
            say!(
                "note: of {} runs, this is the slowest at that percentile; --run names another",
                runs.len()
            );
            Ok(matching.iter().copied().max_by_key(tail_us).unwrap_or(first))
        }
        _ => Err(BadInput(format!("name one run with --run; {}", names(&matching)))),
    }
}

fn draw(Followed { path, diagram, .. }: &Followed, out: &Path) -> Result<()> {
    let stem = out.join(&path.command);
    let trace = stem.with_added_extension("trace.json");
    let mut files = Vec::from(draw_diagram(diagram, &stem)?);
    let bytes = serde_json::to_vec(&perfetto::trace(path, diagram))?;
    files.push(File { path: trace.clone(), bytes });
    results::drawn::write(&files)?;
    say!("Diagram: {}.svg, .pdf and .png\nTrace for Perfetto: {}", stem.display(), trace.display());
    Ok(())
}
