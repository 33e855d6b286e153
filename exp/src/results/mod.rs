//! A results folder on disk. Everything that is stored or loaded goes through here.
//!
//! | Module | Job |
//! |---|---|
//! | `files` | A run's `result.json`, and writing any file whole or not at all |
//! | `history` | A run's `history.jsonl` |
//! | `sweep` | `sweep.json`, the runs that the folder is to hold |
//! | `drawn` | The summary, figures and report, which never replace a user's own file |
//! | `folder` | The folder while `run` works in it |
//! | `recognise` | Which of a plan's runs it already holds |

pub mod drawn;
mod files;
pub mod folder;
mod history;
mod recognise;
pub mod sweep;

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
pub use files::{copy_run, lock_file, read_run, run_files, write_atomically};
use smrbench_plots::Results;
use smrbench_testbed::say;
use sweep::Sweep;

/// A copy of a run is left out: as a repeat it would narrow the intervals.
pub fn open(folder: &Path) -> Result<Results> {
    let shown = folder.display();
    ensure!(folder.is_dir(), "there is no folder {shown}");
    let read = |file: PathBuf| read_run(&file).map(|run| (files::run_name(&file), run));
    let mut stored = run_files(folder)?.into_iter().map(read).collect::<Result<Vec<_>>>()?;
    ensure!(!stored.is_empty(), "{shown} holds no runs/<run>/result.json; name a results folder");
    // An original has the name that its label gives it.
    stored.sort_by_key(|(name, run)| *name != run.label.run);
    let (mut runs, mut originals) = (Vec::new(), HashMap::new());
    for (name, run) in stored {
        let (label, format) = (&run.label, run.format_version);
        let identity = (format, &label.experiment.name, &label.settings, &run.spec);
        let identity = (identity, label.protocol.f_follows_sites);
        match originals.entry(serde_json::to_string(&identity)?).or_insert(name.clone()) {
            original if *original == name => runs.push(run),
            original => {
                say!("note: in {shown}, {name} is the run {original} again, and is left out")
            }
        }
    }
    let missing = Sweep::read(folder)?.map(|sweep| sweep.missing(&runs)).unwrap_or_default();
    Ok(Results { missing, ..Results::new(shown.to_string(), runs) })
}
