//! The tables, figures and report of smrbench, made from a results folder alone. This crate joins
//! smrbench's own crates to each other and may change in any release.
#![doc(hidden)]

mod files;
pub mod format;
mod results;
mod run;
mod statistics;
mod summary;
mod table;
mod utilization;
pub mod wording;

pub use files::{read_run, run_files, write_atomically};
pub use results::{Experiment, Results};
pub use run::{SATURATED_GROWTH, is_modelled, throughput_ops};
pub use summary::summary_csv;
pub use table::Table;

/// The names that an experiment's `report.figures` may hold.
pub const FIGURES: &[&str] = &[
    "latency-by-site",
    "tail-latency",
    "throughput-latency",
    "utilization",
    "max-throughput",
    "sweep",
    "latency-split",
    "timeline",
];
