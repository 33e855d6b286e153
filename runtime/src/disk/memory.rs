//! The log's files in the simulator and in `verify`.

use rand::Rng;

use super::Write;

/// What has been synced.
#[derive(Default)]
pub struct MemoryDisk {
    files: [Vec<u8>; 2],
}

impl MemoryDisk {
    pub fn files(&self) -> [&[u8]; 2] {
        [&self.files[0], &self.files[1]]
    }

    /// Its sync has ended.
    pub fn write(&mut self, write: &Write) {
        self.place(write).copy_from_slice(&write.bytes);
    }

    /// The machine has crashed before its sync ended. The write is lost or whole, or else each of
    /// its sectors is kept, lost or garbled.
    pub fn tear(&mut self, write: &Write, rng: &mut impl Rng) {
        let sector_bytes = match rng.random_range(0..4) {
            0 | 1 => return,
            2 => return self.write(write),
            _ => (write.bytes.len() / 8).clamp(1, 512),
        };
        let sectors = self.place(write).chunks_mut(sector_bytes);
        for (sector, written) in sectors.zip(write.bytes.chunks(sector_bytes)) {
            match rng.random_range(0..4) {
                0 => {}
                1 => rng.fill(sector),
                _ => sector.copy_from_slice(written),
            }
        }
    }

    fn place(&mut self, write: &Write) -> &mut [u8] {
        let (file, start) = (&mut self.files[write.file], write.offset as usize);
        let end = start + write.bytes.len();
        file.resize(end.max(file.len()), 0);
        &mut file[start..end]
    }
}
