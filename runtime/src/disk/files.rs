//! The log's files on a real disk.

use std::fs::File;
use std::io;
use std::path::Path;

use memmap2::MmapMut;

use super::direct::{self, Staging};
use super::{DiskError, Layout, Write};
use crate::Shard;

pub struct Files {
    both: [File; 2],
    staging: Staging,
}

fn failed(verb: &'static str) -> impl Fn(io::Error) -> DiskError {
    move |error| match error.kind() {
        io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => DiskError::Full,
        _ => DiskError::Io(verb, error),
    }
}

impl Files {
    /// Makes those of the worker for `shard`, in `folder`.
    pub fn create(folder: &Path, shard: Shard, layout: Layout) -> Result<Self, DiskError> {
        let files = Self::open_or_create(folder, shard, true).map_err(failed("make"))?;
        for file in &files.both {
            preallocate(file, layout.generation_bytes).map_err(failed("make"))?;
            file.sync_all().map_err(failed("sync"))?;
        }
        File::open(folder).and_then(|folder| folder.sync_all()).map_err(failed("sync"))?;
        Ok(files)
    }

    /// With their contents. Those are synced first, since a killed process leaves its last write
    /// unsynced, and the next checkpoint overwrites the other file on the strength of it.
    pub fn open(folder: &Path, shard: Shard) -> Result<(Self, [MmapMut; 2]), DiskError> {
        let files = Self::open_or_create(folder, shard, false).map_err(failed("open"))?;
        let sync_and_read = |file: &File| {
            file.sync_data().map_err(failed("sync"))?;
            direct::read(file).map_err(failed("read"))
        };
        let contents = [sync_and_read(&files.both[0])?, sync_and_read(&files.both[1])?];
        Ok((files, contents))
    }

    fn open_or_create(folder: &Path, shard: Shard, is_new: bool) -> io::Result<Self> {
        let open = |turn: u8| {
            let path = folder.join(format!("log-{shard}-{turn}"));
            let file = File::options().read(true).write(true).create_new(is_new).open(path);
            file.inspect(|file| direct::bypass_cache(file, true))
        };
        Ok(Self { both: [open(0)?, open(1)?], staging: Staging::new()? })
    }

    pub fn write_and_sync(&mut self, write: &Write) -> Result<(), DiskError> {
        let file = &self.both[write.file];
        self.staging.write(file, &write.bytes, write.offset).map_err(failed("write"))?;
        file.sync_data().map_err(failed("sync"))
    }

    /// Whether they lie in memory, where a sync costs nothing and keeps nothing.
    pub fn are_in_memory(&self) -> bool {
        const TMPFS: u32 = 0x0102_1994;
        const RAMFS: u32 = 0x8584_58f6;
        rustix::fs::fstatfs(&self.both[0]).is_ok_and(|it| matches!(it.f_type as u32, TMPFS | RAMFS))
    }
}

/// A sync of a file that has grown must write its size too.
fn preallocate(file: &File, bytes: u64) -> io::Result<()> {
    match rustix::fs::fallocate(file, rustix::fs::FallocateFlags::empty(), 0, bytes) {
        Err(rustix::io::Errno::OPNOTSUPP | rustix::io::Errno::INVAL) => file.set_len(bytes),
        allocated => Ok(allocated?),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::disk::{Log, recover};

    #[test]
    fn what_was_synced_is_found_again_and_a_missing_log_is_not_made_anew() {
        let folder = tempfile::tempdir().unwrap();
        let layout = Layout { generation_bytes: 64 << 10, ..Layout::USUAL };
        let missing = Files::open(folder.path(), 3).err().unwrap().to_string();
        assert!(missing.starts_with("it cannot open its log"), "{missing}");

        let (mut files, mut log) =
            (Files::create(folder.path(), 3, layout).unwrap(), Log::new(layout, 0));
        for body in ["checkpoint", "first"] {
            log.open_batch().extend(body.as_bytes());
            files.write_and_sync(&log.close_batch()).unwrap();
        }
        let (_, [even, odd]) = Files::open(folder.path(), 3).unwrap();
        let found = recover([&even, &odd], layout).unwrap();
        assert_eq!((found.checkpoint, found.batches), (&b"checkpoint"[..], vec![&b"first"[..]]));
    }

    #[test]
    #[cfg(target_os = "linux")]
    fn a_full_disk_is_called_so() {
        let both = [(); 2].map(|()| File::options().write(true).open("/dev/full").unwrap());
        let mut full = Files { both, staging: Staging::new().unwrap() };
        let write = Log::new(Layout::USUAL, 0).close_batch();
        assert!(matches!(full.write_and_sync(&write), Err(DiskError::Full)));
    }
}
