//! What a replica's log met. Results store it, so a new field needs a serde default.

use serde::{Deserialize, Serialize};

use crate::ProcessId;
use crate::disk::Write;
use crate::result::histogram::Histogram;

/// Since the last start of its process.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct DiskStats {
    pub id: ProcessId,
    /// Each from the start of a write to the end of its sync.
    pub syncs: Histogram,
    pub written_bytes: u64,
    pub checkpoints: u64,
    /// Of the last one, which holds all that the replica then had.
    #[serde(default)]
    pub checkpoint_bytes: u64,
    /// By file, the most that it has held.
    pub file_bytes: [u64; 2],
    pub restarts: u32,
    /// How long a real process took to read and replay its log.
    pub recovery_us: u64,
    /// Whether the log lay in memory, as on tmpfs, where a sync costs nothing.
    pub is_in_memory: bool,
}

impl DiskStats {
    pub fn new(id: ProcessId, restarts: u32) -> Self {
        Self {
            id,
            syncs: Histogram::default(),
            written_bytes: 0,
            checkpoints: 0,
            checkpoint_bytes: 0,
            file_bytes: [0; 2],
            restarts,
            recovery_us: 0,
            is_in_memory: false,
        }
    }

    pub fn add_write(&mut self, write: &Write) {
        let (bytes, file_bytes) = (write.bytes.len() as u64, &mut self.file_bytes[write.file]);
        self.written_bytes += bytes;
        if write.is_checkpoint() {
            (self.checkpoints, self.checkpoint_bytes) = (self.checkpoints + 1, bytes);
        }
        *file_bytes = (write.offset + bytes).max(*file_bytes);
    }
}
