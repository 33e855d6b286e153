//! The tables, figures and report of smrbench. It is given [`Results`] and gives back the bytes of
//! each [`File`]: it reads and writes nothing. This crate joins smrbench's own crates to each other
//! and may change in any release.
#![doc(hidden)]

mod captions;
pub mod caveats;
mod draw;
mod figures;
mod findings;
pub mod format;
mod latex;
mod marks;
mod names;
mod phases;
mod report;
mod results;
mod run;
mod sample;
mod statistics;
mod summary;
mod table;
mod utilization;
pub mod wording;

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use figures::Figure;
pub use figures::chart::{Refusal, check as check_chart};
pub use figures::data::LEADING as FIGURE_DATA_START;
pub use figures::{FIGURES, TAIL_CAUSES};
pub use latex::FIRST_LINE as LATEX_START;
pub use marks::is_unsteady;
pub use results::{Experiment, Results};
pub use run::{has_stopped_growing, is_modelled, latency, latency_of, loads, throughput_ops};
use smrbench_runtime::result::chart::Chart;
use smrbench_runtime::result::explanation::Diagram;
pub use table::Table;

pub struct File {
    pub path: PathBuf,
    pub bytes: Vec<u8>,
}

/// `report.html`, `figures/` and `tables/` for the folder `out`, and for a single folder its CSV files too.
pub fn draw(folders: &[Results], out: &Path) -> Result<Vec<File>> {
    let mut files = Vec::new();
    if let [only] = folders {
        let mut bytes = Vec::new();
        summary::summary_csv(&only.runs, &mut bytes)?;
        files.push(File { path: out.join("summary.csv"), bytes });
        if only.runs.iter().any(|run| !run.spec.faults.is_empty() || phases::has_stretches(run)) {
            let mut bytes = Vec::new();
            phases::phases_csv(&only.runs, &mut bytes)?;
            files.push(File { path: out.join("phases.csv"), bytes });
        }
    }
    let (mut experiments, mut gallery) = (Vec::new(), Gallery::new(out));
    for (experiment, prefix) in with_prefixes(folders) {
        let mut figures = figures::draw(&experiment)?;
        files.extend(gallery.files(&prefix, &mut figures)?);
        let phases = (1..).map(|nth| format!("phases-{nth}")).zip(experiment.phase_tables());
        for (name, table) in experiment.main_tables().into_iter().chain(phases) {
            let path = out.join("tables").join(format!("{prefix}{name}.tex"));
            files.push(File { path, bytes: latex::tabular(&table).into_bytes() });
        }
        experiments.push((experiment, figures));
    }
    let bytes = report::page(folders, &experiments).into_bytes();
    files.push(File { path: out.join("report.html"), bytes });
    Ok(files)
}

/// Only these figures, in `figures/`. A chart is drawn for each experiment that has what it names.
pub fn draw_figures(
    folders: &[Results],
    (names, charts): (&[String], &[Chart]),
    out: &Path,
) -> Result<Vec<File>> {
    let (mut files, mut gallery) = (Vec::new(), Gallery::new(out));
    let names: Vec<&str> = names.iter().map(String::as_str).collect();
    for (experiment, prefix) in with_prefixes(folders) {
        let (runs, mut charts) = (experiment.planned(), charts.to_vec());
        charts.retain(|chart| check_chart(chart, &runs).is_ok());
        let mut figures = figures::draw_these(&experiment, &names, &charts)?;
        files.extend(gallery.files(&prefix, &mut figures)?);
    }
    Ok(files)
}

/// Each experiment, with what sets the names of its files apart from the others'.
fn with_prefixes(folders: &[Results]) -> Vec<(Experiment<'_>, String)> {
    let all = Experiment::all(folders);
    let (is_suite, mut taken) = (all.len() > 1, HashSet::new());
    let prefixed = all.into_iter().map(|experiment| {
        let name = unique(&format::slug(&experiment.label.name), &mut taken);
        (experiment, if is_suite { name + "-" } else { String::new() })
    });
    prefixed.collect()
}

/// `name`, or else `name-2` and so on. Some file systems ignore case.
fn unique(name: &str, taken: &mut HashSet<String>) -> String {
    let mut names = [name.into()].into_iter().chain((2..).map(|nth| format!("{name}-{nth}")));
    names.find(|name: &String| taken.insert(name.to_lowercase())).unwrap_or_default()
}

/// The folder `figures/`.
struct Gallery {
    folder: PathBuf,
    exporter: draw::Exporter,
    names: HashSet<String>,
}

impl Gallery {
    fn new(out: &Path) -> Self {
        Self { folder: out.join("figures"), exporter: draw::Exporter::new(), names: HashSet::new() }
    }

    /// Gives each figure the name of its files.
    fn files(&mut self, prefix: &str, figures: &mut [Figure]) -> Result<Vec<File>> {
        let mut files = Vec::new();
        for Figure { name, drawing, .. } in figures {
            // Spares us `tail-latency-tail-latency`.
            let prefix = if prefix == format!("{name}-") { "" } else { prefix };
            *name = unique(&format!("{prefix}{name}"), &mut self.names);
            let stem = self.folder.join(&name);
            files.extend(formats(&self.exporter, &drawing.svg, drawing.unit_pt(), &stem)?);
            files.push(File {
                path: stem.with_added_extension("csv"),
                bytes: drawing.data.csv(name)?,
            });
        }
        Ok(files)
    }
}

/// As `stem` with `.svg`, `.pdf` and `.png` added.
pub fn draw_diagram(diagram: &Diagram, stem: &Path) -> Result<[File; 3]> {
    formats(&draw::Exporter::new(), &figures::space_time::draw(diagram)?, 1.0, stem)
}

fn formats(exporter: &draw::Exporter, svg: &str, unit_pt: f64, stem: &Path) -> Result<[File; 3]> {
    let converted = exporter.pdf_and_png(svg, unit_pt);
    let [pdf, png] = converted.with_context(|| format!("cannot convert {}", stem.display()))?;
    let file = |(kind, bytes)| File { path: stem.with_added_extension(kind), bytes };
    Ok([("svg", svg.into()), ("pdf", pdf), ("png", png)].map(file))
}
