//! A store that someone else wrote, in the place of a protocol's replicas.

use super::{Assignment, NetError};
use crate::spec::RunSpec;
use crate::{Description, ProcessId};

/// In a replica's folder, the id of the process that it has started, whose use counts as its own.
pub const PROGRAM_PID_FILE: &str = "program.pid";

#[derive(Clone)]
pub struct Program {
    pub description: Description,
    pub variant: fn(&RunSpec) -> String,
    /// Why it cannot do a run.
    pub refusal: fn(&RunSpec) -> Option<String>,
    pub serve_replica: fn(Assignment, ProcessId) -> Result<(), NetError>,
}
