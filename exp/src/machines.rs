//! The machines of a real run, by its mode.

use std::path::Path;

use anyhow::Result;
use smrbench_runtime::spec::{Mode, RunSpec};
use smrbench_testbed::real::rental::Cloud;
use smrbench_testbed::real::{self, Machines};

use crate::experiment::Plan;

#[cfg(feature = "cloud")]
pub fn cloud() -> Result<&'static dyn Cloud> {
    Ok(&smrbench_cloud::Aws)
}

#[cfg(not(feature = "cloud"))]
pub fn cloud() -> Result<&'static dyn Cloud> {
    anyhow::bail!("this smrbench was built without EC2; build it with the feature `cloud`")
}

/// What [`open`] would use. It starts and calls nothing.
pub fn describe(plan: &Plan, runs: &[RunSpec]) -> Result<String> {
    match plan.mode {
        Mode::Cloud => cloud()?.plan(&plan.cloud, runs),
        Mode::Cluster | Mode::Sim => real::plan(&plan.cluster, runs),
    }
}

pub fn open(plan: &Plan, runs: &[RunSpec], results_dir: &Path) -> Result<Machines> {
    match plan.mode {
        Mode::Cloud => Machines::rent(cloud()?, &plan.cloud, runs, results_dir),
        Mode::Cluster | Mode::Sim => Machines::open(&plan.cluster, runs),
    }
}
