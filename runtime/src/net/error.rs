use crate::disk::DiskError;
use crate::support::codec::CodecError;

/// What ends a party. A broken connection is not among them, as links mend themselves.
#[derive(Debug, thiserror::Error)]
pub enum NetError {
    #[error("cannot {0}: {1}")]
    Io(&'static str, std::io::Error),
    #[error(transparent)]
    Codec(#[from] CodecError),
    #[error("the replica stops, since {0}")]
    Disk(#[from] DiskError),
    #[error("a message of {0} bytes is past the limit of {max}", max = crate::support::limits::MAX_FRAME_BYTES)]
    FrameTooLarge(usize),
    #[error("a peer that knew the run's token sent {0}")]
    Unexpected(&'static str),
    #[error("{0}")]
    Program(String),
}
