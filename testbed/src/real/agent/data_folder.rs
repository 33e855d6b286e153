//! The folder for the data of one run on one machine.

use std::fs::{self, File};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use tempfile::TempDir;

const PREFIX: &str = "smrbench-data-";
/// Made once the folder is locked. It also tells ours from a folder that only has such a name.
const MARK: &str = ".made-by-smrbench";

/// Dropping it removes it. If its agent is killed instead, the next run here does.
pub struct DataFolder {
    folder: TempDir,
    _lock: File,
}

impl DataFolder {
    pub fn create(parent: &Path) -> Result<Self> {
        let create = || {
            let private = fs::Permissions::from_mode(0o700);
            let folder =
                tempfile::Builder::new().prefix(PREFIX).permissions(private).tempdir_in(parent)?;
            let lock = File::open(folder.path())?;
            // Some network file systems have no locks, and then nobody takes it for abandoned.
            let _ = lock.lock();
            File::create(folder.path().join(MARK))?;
            std::io::Result::Ok(Self { folder, _lock: lock })
        };
        remove_abandoned(parent);
        create().with_context(|| {
            format!("cannot make a data folder in {}; TMPDIR names another place", parent.display())
        })
    }

    pub fn for_member(&self, label: &str) -> Result<PathBuf> {
        let path = self.folder.path().join(label);
        fs::create_dir(&path).with_context(|| format!("cannot make {}", path.display()))?;
        Ok(path)
    }
}

fn remove_abandoned(parent: &Path) {
    let user = rustix::process::geteuid().as_raw();
    for entry in fs::read_dir(parent).into_iter().flatten().flatten() {
        let is_ours = entry.file_name().to_string_lossy().starts_with(PREFIX)
            && entry.metadata().is_ok_and(|about| about.is_dir() && about.uid() == user)
            && entry.path().join(MARK).exists();
        if is_ours && File::open(entry.path()).is_ok_and(|folder| folder.try_lock().is_ok()) {
            let _ = fs::remove_dir_all(entry.path());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_folder_whose_agent_was_killed_is_removed_by_the_next() {
        let parent = tempfile::tempdir().unwrap();
        let create = || DataFolder::create(parent.path()).unwrap();
        let (in_use, DataFolder { folder, _lock: lock }) = (create(), create());
        let (abandoned, users) = (folder.keep(), parent.path().join("smrbench-data-mine"));
        lock.unlock().unwrap();
        fs::create_dir(&users).unwrap();
        drop(create());
        assert!(in_use.folder.path().exists() && users.exists() && !abandoned.exists());
        assert_eq!(fs::read_dir(parent.path()).unwrap().count(), 2);
    }
}
