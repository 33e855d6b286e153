//! The machines of cloud mode, on EC2. It mostly waits for the network, so as a crate of its own it
//! is built unoptimized. It joins smrbench's own crates to each other and may change in any release.
#![doc(hidden)]

mod advice;
mod api;
mod boot;
mod budget;
mod cleanup;
mod clock;
mod cost;
mod credentials;
mod fit;
mod measured;
mod plan;
mod preflight;
mod prices;
mod programs;
mod proxy;
mod region;
mod removal;
mod rented;
mod resource;
mod retry;
mod rusoto;
mod sweep;
#[cfg(test)]
mod tests;

use std::path::Path;

use anyhow::Result;
use smrbench_runtime::spec::RunSpec;
use smrbench_testbed::real::rental::{Cloud, Cluster, Guard, Pending, Rental};
use smrbench_testbed::real::{Cleanup, CloudSettings};

pub struct Aws;

impl Cloud for Aws {
    fn plan(&self, settings: &CloudSettings, runs: &[RunSpec]) -> Result<String> {
        settings.validate(runs).map_err(anyhow::Error::msg)?;
        plan::plan(settings, runs)
    }

    fn rent<'a>(
        &self,
        settings: &'a CloudSettings,
        runs: &'a [RunSpec],
        results_dir: &'a Path,
        guard: &'a Guard,
    ) -> Pending<'a, (Cluster, Box<dyn Rental>)> {
        Box::pin(rented::rent(settings, runs, results_dir, guard))
    }

    fn clean_up(&self, cleanup: &Cleanup, print: &dyn Fn(&str)) -> Result<()> {
        cleanup::cloud_cleanup(cleanup, print)
    }
}
