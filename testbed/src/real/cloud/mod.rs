//! Machines on EC2.

use std::path::Path;

use anyhow::{Result, bail};
use smrbench_runtime::spec::RunSpec;

use super::CloudSettings;
use super::cluster::Cluster;
use super::interrupt::Guard;
use super::placement::Member;

pub enum Rented {}

pub fn plan(_: &CloudSettings, _: &[RunSpec]) -> Result<String> {
    bail!("cloud mode is not built yet")
}

pub async fn rent(
    _: &CloudSettings,
    _: &[RunSpec],
    _: &Path,
    _: &Guard,
) -> Result<(Cluster, Rented)> {
    bail!("cloud mode is not built yet")
}

pub fn cloud_cleanup(_: &[String]) -> Result<String> {
    bail!("cloud mode is not built yet")
}

impl Rented {
    pub fn as_measured(&self, _: &RunSpec, _: &Cluster) -> Result<RunSpec> {
        match *self {}
    }

    pub fn place(&self, _: &RunSpec, _: &[Member]) -> Result<Vec<usize>> {
        match *self {}
    }

    pub async fn release(self) -> Result<()> {
        match self {}
    }
}
