//! `smrbench plot`.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::Result;
use smrbench_plots::format::slug;
use smrbench_plots::{Experiment, Results};
use smrbench_testbed::say;

use crate::error::BadInput;
use crate::experiment::report::Figures;
use crate::output::print;
use crate::results;
use crate::run::publish;

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  smrbench plot results/quickstart
  smrbench plot results/quickstart --figure 'x=site y=p50,p99 width_columns=1'
  smrbench plot results/quickstart results/quickstart-cluster --out results/both")]
pub struct Args {
    #[arg(value_name = "RESULTS-DIR", required = true)]
    folders: Vec<PathBuf>,
    /// Where to write [default: the folder itself, or A-vs-B beside the first of several]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Draw only this: a figure's name, or its choices as in `[report]`, with spaces between
    #[arg(long = "figure", value_name = "NAME | 'KEY=VALUE ...'")]
    figures: Vec<String>,
}

pub fn main(args: &Args) -> Result<ExitCode> {
    let figures = Figures::from_flags(&args.figures)?;
    let results = args.folders.iter().map(|folder| results::open(folder));
    let results = results.collect::<Result<Vec<_>>>().map_err(BadInput::from_error)?;
    let folders = args.folders.iter().map(std::fs::canonicalize).collect::<Result<Vec<_>, _>>()?;
    let out = match (&args.out, &args.folders[..]) {
        (Some(out), _) | (None, [out]) => out.clone(),
        (None, _) => {
            let names = folders
                .iter()
                .map(|folder| folder.file_name().unwrap_or_default().to_string_lossy());
            folders[0].with_file_name(slug(&names.collect::<Vec<_>>().join("-vs-")))
        }
    };
    let is_own = matches!(&folders[..], [only] if out.canonicalize().is_ok_and(|out| out == *only));
    if !is_own && !results::run_files(&out)?.is_empty() {
        let message =
            format!("{} holds an experiment's own results; choose another --out", out.display());
        return Err(BadInput(message).into());
    }
    if args.figures.is_empty() { publish(&results, &out) } else { draw(&results, &figures, &out) }?;
    Ok(ExitCode::SUCCESS)
}

/// Leaves the report and the other figures as they are.
fn draw(results: &[Results], figures: &Figures, out: &Path) -> Result<()> {
    let experiments = Experiment::all(results);
    figures.check(&experiments.iter().map(Experiment::planned).collect::<Vec<_>>())?;
    let files = smrbench_plots::draw_figures(results, (&figures.names, &figures.charts), out)?;
    if files.is_empty() {
        return Err(BadInput("these results have nothing to show in that figure".into()).into());
    }
    results.iter().flat_map(Results::caveats).for_each(|caveat| say!("{caveat}"));
    results::drawn::write(&files)?;
    files.iter().try_for_each(|file| print(file.path.display()))
}
