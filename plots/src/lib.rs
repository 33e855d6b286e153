//! The tables, figures and report of smrbench. It is given [`Results`] and gives back the bytes of
//! each [`File`]: it reads and writes nothing. This crate joins smrbench's own crates to each other
//! and may change in any release.
#![doc(hidden)]

mod captions;
mod draw;
mod figures;
mod findings;
pub mod format;
mod marks;
mod report;
mod results;
mod run;
mod statistics;
mod summary;
mod table;
mod utilization;
pub mod wording;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
pub use figures::{FIGURES, TAIL_CAUSES};
pub use marks::is_unsteady;
pub use results::{Experiment, Results};
pub use run::{has_stopped_growing, is_modelled, latency, latency_of, loads, throughput_ops};
use smrbench_runtime::result::explanation::Diagram;
pub use table::Table;

pub struct File {
    pub path: PathBuf,
    pub bytes: Vec<u8>,
}

/// `report.html` and `figures/` for the folder `out`, and for a single folder `summary.csv` too.
pub fn draw(folders: &[Results], out: &Path) -> Result<Vec<File>> {
    let mut files = Vec::new();
    if let [only] = folders {
        let mut bytes = Vec::new();
        summary::summary_csv(&only.runs, &mut bytes)?;
        files.push(File { path: out.join("summary.csv"), bytes });
    }
    let (all, exporter) = (Experiment::all(folders), draw::Exporter::new());
    let is_suite = all.len() > 1;
    let (mut experiments, mut prefixes) = (Vec::new(), Vec::new());
    for experiment in all {
        let mut prefix =
            if is_suite { format::slug(&experiment.label.name) + "-" } else { String::new() };
        if prefixes.contains(&prefix.to_lowercase()) {
            prefix += &format!("{}-", prefixes.len() + 1);
        }
        let mut figures = figures::draw(&experiment)?;
        for figure in &mut figures {
            // Spares us `tail-latency-tail-latency`.
            if prefix != format!("{}-", figure.name) {
                figure.name.insert_str(0, &prefix);
            }
            files.extend(formats(&exporter, &figure.svg, &out.join("figures").join(&figure.name))?);
        }
        prefixes.push(prefix.to_lowercase());
        experiments.push((experiment, figures));
    }
    let bytes = report::page(folders, &experiments).into_bytes();
    files.push(File { path: out.join("report.html"), bytes });
    Ok(files)
}

/// As `stem` with `.svg`, `.pdf` and `.png` added.
pub fn draw_diagram(diagram: &Diagram, stem: &Path) -> Result<[File; 3]> {
    formats(&draw::Exporter::new(), &figures::space_time::draw(diagram)?, stem)
}

fn formats(exporter: &draw::Exporter, svg: &str, stem: &Path) -> Result<[File; 3]> {
    let converted = exporter.pdf_and_png(svg);
    let [pdf, png] = converted.with_context(|| format!("cannot convert {}", stem.display()))?;
    let file = |(kind, bytes)| File { path: stem.with_added_extension(kind), bytes };
    Ok([("svg", svg.into()), ("pdf", pdf), ("png", png)].map(file))
}
