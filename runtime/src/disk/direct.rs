//! Reads and writes that bypass the page cache. A log is synced as soon as it is written, so the
//! cache would add only a copy and the upkeep of its pages.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

use memmap2::MmapMut;

/// One huge page, from which the device takes a batch in one piece.
const STAGING_BYTES: usize = 2 << 20;

/// The aligned memory that a direct write must come from.
pub(super) struct Staging(MmapMut);

impl Staging {
    pub fn new() -> io::Result<Self> {
        pages(STAGING_BYTES).map(Self)
    }

    pub fn write(&mut self, file: &File, bytes: &[u8], offset: u64) -> io::Result<()> {
        let offsets = (offset..).step_by(STAGING_BYTES);
        bytes.chunks(STAGING_BYTES).zip(offsets).try_for_each(|(piece, offset)| {
            let staged = &mut self.0[..piece.len()];
            staged.copy_from_slice(piece);
            or_through_cache(file, || file.write_all_at(staged, offset))
        })
    }
}

/// Into pages of its own. The allocator would keep so large a block for the rest of the run.
pub(super) fn read(file: &File) -> io::Result<MmapMut> {
    let mut contents = pages(file.metadata()?.len() as usize)?;
    or_through_cache(file, || file.read_exact_at(&mut contents, 0))?;
    Ok(contents)
}

/// A file system may want another alignment. The file then stays with the cache.
fn or_through_cache(file: &File, mut access: impl FnMut() -> io::Result<()>) -> io::Result<()> {
    access().or_else(|error| {
        if error.kind() != io::ErrorKind::InvalidInput {
            return Err(error);
        }
        bypass_cache(file, false);
        access()
    })
}

fn pages(bytes: usize) -> io::Result<MmapMut> {
    let pages = MmapMut::map_anon(bytes)?;
    #[cfg(target_os = "linux")]
    let _ = pages.advise(memmap2::Advice::HugePage);
    Ok(pages)
}

/// Where the file system cannot, only speed is lost.
#[cfg(target_os = "linux")]
pub(super) fn bypass_cache(file: &File, bypasses: bool) {
    use rustix::fs::{OFlags, fcntl_setfl};
    let _ = fcntl_setfl(file, if bypasses { OFlags::DIRECT } else { OFlags::empty() });
}

#[cfg(not(target_os = "linux"))]
pub(super) fn bypass_cache(_: &File, _: bool) {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_written_is_read_back_whether_it_is_large_or_unaligned() {
        for (length, offset) in [(2 * STAGING_BYTES + 4_096, 8_192), (100, 0), (4_096, 7)] {
            let file = tempfile::tempfile().unwrap();
            let bytes: Vec<u8> = (0..length).map(|at| (at % 251) as u8).collect();
            bypass_cache(&file, true);
            Staging::new().unwrap().write(&file, &bytes, offset as u64).unwrap();
            bypass_cache(&file, true);
            assert!(read(&file).unwrap()[offset..] == bytes, "{length} bytes at {offset}");
        }
    }
}
