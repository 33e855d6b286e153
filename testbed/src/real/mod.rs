//! Runs on real sockets: on this machine, on hosts reached by SSH, or on EC2.

mod settings;

use std::path::Path;
use std::process::ExitCode;

use anyhow::{Result, bail};
pub use settings::{CloudSettings, ClusterSettings, HostSetting};
pub use smrbench_runtime::net::{HostFn, host};
use smrbench_runtime::spec::{Mode, RunSpec};

use crate::{Outcome, Progress};

pub fn plan(_: Mode, _: &ClusterSettings, _: &CloudSettings, _: &[RunSpec]) -> Result<String> {
    bail!("not built yet")
}

pub struct Machines;

impl Machines {
    pub fn open(
        _: Mode,
        _: &ClusterSettings,
        _: &CloudSettings,
        _: &[RunSpec],
        _results_dir: &Path,
    ) -> Result<Self> {
        bail!("not built yet")
    }

    pub fn run(&mut self, _: &RunSpec, _log_dir: &Path, _: &Progress) -> Result<Outcome> {
        bail!("not built yet")
    }

    pub fn close(self) -> Result<()> {
        Ok(())
    }
}

pub fn agent(_hosts: &[(&'static str, HostFn)], _args: &[String]) -> ExitCode {
    ExitCode::FAILURE
}

pub fn cloud_cleanup(_regions: &[String]) -> Result<String> {
    bail!("not built yet")
}

/// The error of a call that Ctrl-C ended. Test for it with `error.is::<Interrupted>()`, and start
/// no further run.
#[derive(Debug, thiserror::Error)]
#[error("interrupted")]
pub struct Interrupted;
