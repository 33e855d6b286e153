//! The results folder: whose it is, what has finished, and storing a run.

use std::collections::HashMap;
use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use smrbench_plots::format::slug;
use smrbench_plots::{is_unsteady, read_run, run_files, throughput_ops, write_atomically};
use smrbench_runtime::history::History;
use smrbench_runtime::measurement::Check;
use smrbench_runtime::result::{OpenError, Producer, RunResult};

use crate::error::BadInput;
use crate::experiment::{Plan, PlannedRun, mode_name};

/// What a search needs to know of a finished run.
#[derive(Clone, Copy, Debug)]
pub struct Finished {
    pub throughput_ops: f64,
    pub check: Check,
    /// Whether it was too short for its latencies, as a heavier load would be too.
    pub unsteady: bool,
}

impl Finished {
    pub fn of(result: &RunResult) -> Self {
        Self {
            throughput_ops: throughput_ops(result, None),
            check: result.measurement.check,
            unsteady: is_unsteady(result),
        }
    }
}

pub struct Folder {
    path: PathBuf,
    /// By name, as found at the start.
    finished: HashMap<String, Finished>,
    /// The system frees it however the process ends.
    _lock: File,
}

impl Folder {
    /// Without `out`, takes `results/<name>`, or the next name that is free or is this plan's.
    pub fn claim(
        plan: &Plan,
        out: Option<&Path>,
        fresh: bool,
        producer: &Producer,
    ) -> Result<Self, BadInput> {
        let path = match out {
            Some(out) => match other_owner(out, plan)? {
                Some(why) => {
                    return Err(BadInput(format!(
                        "{} holds other results ({why}); choose another --out",
                        out.display()
                    )));
                }
                None => out.into(),
            },
            None => default_path(plan)?,
        };
        Self::open(path, plan, fresh, producer).map_err(BadInput::from_error)
    }

    fn open(path: PathBuf, plan: &Plan, fresh: bool, producer: &Producer) -> Result<Self> {
        let shown = path.display();
        let lock = fs::create_dir_all(&path).and_then(|()| File::create(path.join(".lock")));
        let lock = lock.with_context(|| {
            format!("cannot write to {shown}; choose another folder with --out")
        })?;
        // Some network file systems have no locks, which is no reason to refuse them.
        if matches!(lock.try_lock(), Err(TryLockError::WouldBlock)) {
            anyhow::bail!(
                "another smrbench is writing to {shown}; wait for it, or choose another --out"
            );
        }

        let (planned, mut finished, mut other_build) = (by_name(plan), HashMap::new(), false);
        for file in run_files(&path)? {
            let Some(run) = planned.get(&*run_name(&file)) else { continue };
            match read_run(&file) {
                _ if fresh => fs::remove_file(&file)
                    .with_context(|| format!("cannot remove {}", file.display()))?,
                Ok(mut result) => {
                    other_build |= result.producer.build != producer.build;
                    finished.insert(run.label.run.clone(), Finished::of(&result));
                    // The sweep may have grown, or its title changed.
                    if result.label != run.label {
                        result.label = run.label.clone();
                        write_result(&file, &result)?;
                    }
                }
                Err(error) => {
                    eprintln!("note: {error:#}; it will run again");
                    fs::rename(&file, file.with_extension("json.damaged"))?;
                }
            }
        }
        if !finished.is_empty() {
            let by = if other_build { ", made by ANOTHER BUILD of this program," } else { "" };
            eprintln!(
                "note: {} finished run(s){by} are kept; --fresh runs them again",
                finished.len()
            );
        }
        Ok(Self { path, finished, _lock: lock })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn run_path(&self, run: &str) -> PathBuf {
        self.path.join("runs").join(run)
    }

    pub fn finished(&self, run: &PlannedRun) -> Option<Finished> {
        self.finished.get(&run.label.run).copied()
    }

    /// `result.json` goes last, since it is what marks the run as finished.
    pub fn store(&self, result: &RunResult, history: History) -> Result<()> {
        let path = self.run_path(&result.label.run);
        if result.spec.history {
            let regions = &result.spec.topology.regions;
            write_atomically(&path.join("history.jsonl"), |file| {
                super::history::write(history, regions, file)
            })?;
        }
        write_result(&path.join("result.json"), result)
    }
}

fn write_result(file: &Path, result: &RunResult) -> Result<()> {
    write_atomically(file, |file| {
        serde_json::to_writer(&mut *file, result)?;
        writeln!(file)
    })
}

fn by_name(plan: &Plan) -> HashMap<&str, &PlannedRun> {
    plan.runs().map(|run| (&*run.label.run, run)).collect()
}

fn run_name(file: &Path) -> String {
    file.parent().and_then(Path::file_name).unwrap_or_default().to_string_lossy().into()
}

fn default_path(plan: &Plan) -> Result<PathBuf, BadInput> {
    let (name, mode) = (slug(&plan.name), mode_name(plan.mode));
    let path = |attempt| {
        Path::new("results").join(match attempt {
            0 => name.clone(),
            1 => format!("{name}-{mode}"),
            _ => format!("{name}-{mode}-{attempt}"),
        })
    };
    let Some(why) = other_owner(&path(0), plan)? else { return Ok(path(0)) };
    let mut attempt = 1;
    while other_owner(&path(attempt), plan)?.is_some() {
        attempt += 1;
    }
    eprintln!(
        "note: {} holds other results ({why}), so these go to {}",
        path(0).display(),
        path(attempt).display()
    );
    Ok(path(attempt))
}

/// Why the folder is not this plan's, if it holds anything that the plan would not have made.
fn other_owner(path: &Path, plan: &Plan) -> Result<Option<String>, BadInput> {
    let files = run_files(path).map_err(BadInput::from_error)?;
    if files.is_empty() && !path.join(".lock").exists() {
        let present = ["summary.csv", "report.html", "figures"]
            .into_iter()
            .find(|name| path.join(name).exists());
        return Ok(present.map(|name| format!("its {name} is not from this experiment")));
    }
    let planned = by_name(plan);
    let difference = |file: &PathBuf| {
        let name = run_name(file);
        let Some(run) = planned.get(&*name) else {
            return Some(format!("its run {name} is not in this experiment"));
        };
        match read_run(file) {
            Ok(result) if result.label.suite != plan.name => {
                Some(format!("they are of `{}`", result.label.suite))
            }
            Ok(result) if result.spec.mode != plan.mode => {
                Some(format!("they ran in {} mode", mode_name(result.spec.mode)))
            }
            Ok(result) => {
                (result.spec != run.spec).then(|| format!("its run {name} had other settings"))
            }
            Err(error) if matches!(error.downcast_ref(), Some(OpenError::Damaged(_))) => None,
            Err(error) => Some(format!("{error:#}")),
        }
    };
    Ok(files.iter().find_map(difference))
}
