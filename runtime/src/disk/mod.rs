//! A replica's log. [`Log`] makes batches and [`recover`] finds them again, in the same format on
//! real [`Files`] and on a [`MemoryDisk`]. What the batches hold is for [`crate::replica`] to say.

mod direct;
mod files;
mod format;
mod memory;

use std::io;

pub use files::Files;
pub use format::{Layout, Log, Recovered, Write, recover};
pub use memory::MemoryDisk;

use crate::support::codec::CodecError;

/// Each of these stops the replica for the rest of the run.
#[derive(Debug, thiserror::Error)]
pub enum DiskError {
    #[error("its log has no checkpoint, so it has lost what it promised the others")]
    Lost,
    #[error("its log is damaged in the middle: the batch at byte {offset} follows a bad one")]
    Damaged { offset: usize },
    #[error(
        "replaying its log gave other messages than it sent: the protocol is not deterministic, or \
         does not save all of its state"
    )]
    Diverged,
    #[error("its log cannot be written or read: {0}")]
    Codec(#[from] CodecError),
    #[error("its disk is full")]
    Full,
    /// After a failed sync the kernel may have dropped the pages, so trying again proves nothing.
    #[error("it cannot {0} its log: {1}")]
    Io(&'static str, io::Error),
}
