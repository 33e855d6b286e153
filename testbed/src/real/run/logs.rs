//! One log file for each process of a run, written on the controller's machine as the lines come.

use std::collections::VecDeque;
use std::fs::{self, File, OpenOptions};
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

/// A protocol that logs each command must not fill the disk.
const MAX_LOG_BYTES: usize = 64 << 20;
const LINES_SHOWN: usize = 5;

pub struct Logs {
    folder: PathBuf,
    logs: Vec<Log>,
}

struct Log {
    path: PathBuf,
    bytes: usize,
    last_lines: VecDeque<String>,
}

impl Logs {
    pub fn create(folder: &Path, labels: impl Iterator<Item = String>) -> Result<Self> {
        fs::create_dir_all(folder).with_context(|| format!("cannot make {}", folder.display()))?;
        let create = |label: String| {
            let path = folder.join(label + ".log");
            File::create(&path).with_context(|| format!("cannot write {}", path.display()))?;
            Ok(Log { path, bytes: 0, last_lines: VecDeque::new() })
        };
        Ok(Self { folder: folder.into(), logs: labels.map(create).collect::<Result<_>>()? })
    }

    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// A line that cannot be written is not worth a run. Lines are few and processes many, so no
    /// file is held open.
    pub fn write(&mut self, member: usize, line: String) {
        let Some(log) = self.logs.get_mut(member) else { return };
        if log.bytes < MAX_LOG_BYTES {
            log.bytes += line.len();
            let file = OpenOptions::new().append(true).open(&log.path);
            if let Err(error) = file.and_then(|mut file| file.write_all(line.as_bytes())) {
                tracing::warn!("cannot write {}: {error}", log.path.display());
                log.bytes = MAX_LOG_BYTES;
            }
        }
        log.last_lines.push_back(line);
        if log.last_lines.len() > LINES_SHOWN {
            log.last_lines.pop_front();
        }
    }

    pub fn excerpt(&self, member: usize) -> String {
        let log = &self.logs[member];
        let lines = log.last_lines.iter().map(|line| format!("  | {}\n", line.trim_end()));
        format!("{}  its log is {}", lines.collect::<String>(), log.path.display())
    }
}
