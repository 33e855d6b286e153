//! Runs on real sockets: on this machine, on hosts reached by SSH, or on EC2.
//!
//! All three take one path. They differ only in how a [`cluster::Cluster`] is come by, and in
//! whether its agents are started directly or through `ssh`.

mod agent;
mod binary;
mod cluster;
mod executor;
mod fleet;
mod interrupt;
mod placement;
pub mod rental;
mod run;
mod settings;
mod ssh;
mod traffic;
mod wire;

use std::path::Path;

pub use agent::{Parties, agent};
use anyhow::{Error, Result};
pub use interrupt::Interrupted;
pub use settings::{Cleanup, CloudSettings, ClusterSettings, HostSetting};
use smrbench_runtime::spec::RunSpec;
use tokio::runtime::Runtime;

use crate::{Outcome, Progress};
use binary::Binary;
use cluster::Cluster;
use executor::runtime;
use interrupt::Guard;
use placement::Member;
use rental::{Cloud, Rental};
use run::Layout;
use settings::Tuning;

/// What [`Machines::open`] would use. It starts and calls nothing.
pub fn plan(cluster: &ClusterSettings, runs: &[RunSpec]) -> Result<String> {
    cluster.validate(runs).map_err(Error::msg)?;
    let Some(largest) = runs.iter().max_by_key(|run| Member::all(run).len()) else {
        return Ok("There is nothing to run.".into());
    };
    let members = Member::all(largest);
    if cluster.hosts.is_empty() {
        return Ok(format!(
            "Up to {} processes at a time on this machine, on loopback.",
            members.len()
        ));
    }
    let host_of = placement::spread(&members, cluster.hosts.len());
    let line = |(index, host): (usize, &HostSetting)| {
        let here = members.iter().zip(&host_of).filter(|(_, host)| **host == index);
        let titles: Vec<String> = here.map(|(member, _)| member.title(largest)).collect();
        format!(
            "\n  {}: {}",
            host.ssh(),
            if titles.is_empty() { "unused".into() } else { titles.join(", ") }
        )
    };
    Ok(format!(
        "Over SSH, in the largest run:{}",
        cluster.hosts.iter().enumerate().map(line).collect::<String>()
    ))
}

/// The machines of a sweep. While it lives, Ctrl-C makes its calls fail with [`Interrupted`].
pub struct Machines {
    runtime: Runtime,
    cluster: Cluster,
    rented: Option<Box<dyn Rental>>,
    tuning: Tuning,
    guard: Guard,
}

impl Machines {
    /// Makes this machine, or the hosts of `settings`, ready for all of `runs`.
    pub fn open(settings: &ClusterSettings, runs: &[RunSpec]) -> Result<Self> {
        settings.validate(runs).map_err(Error::msg)?;
        let (runtime, guard) = (runtime()?, Guard::new()?);
        let candidate = |host: &HostSetting| ssh::Candidate {
            name: host.ssh().into(),
            login: ssh::Login { destination: host.ssh().into(), options: Vec::new() },
            address: host.address(),
        };
        let cluster = if settings.hosts.is_empty() {
            Cluster::local()
        } else {
            let hosts = settings.hosts.iter().map(candidate).collect();
            let binary = Binary::open(settings.binary.as_deref())?;
            runtime.block_on(Cluster::over_ssh(hosts, &binary, &guard))?
        };
        Ok(Self { runtime, cluster, rented: None, tuning: settings.tuning(), guard })
    }

    /// See [`Cloud::rent`].
    pub fn rent(
        cloud: &dyn Cloud,
        settings: &CloudSettings,
        runs: &[RunSpec],
        results_dir: &Path,
    ) -> Result<Self> {
        settings.validate(runs).map_err(Error::msg)?;
        let (runtime, guard) = (runtime()?, Guard::new()?);
        let (cluster, rented) =
            runtime.block_on(cloud.rent(settings, runs, results_dir, &guard))?;
        Ok(Self { runtime, cluster, rented: Some(rented), tuning: settings.tuning(), guard })
    }

    /// A stall or a violation is an outcome. A process that dies unasked, or a lost host, is an
    /// error. Either way no process is left.
    pub fn run(&mut self, spec: &RunSpec, log_dir: &Path, progress: &Progress) -> Result<Outcome> {
        let members = Member::all(spec);
        let (spec, machine_of) = match &self.rented {
            Some(rented) => {
                (&rented.as_measured(spec, &self.cluster), rented.place(spec, &members)?)
            }
            None => (spec, placement::spread(&members, self.cluster.machines.len())),
        };
        let emulate_delays = self.rented.is_none();
        let layout = Layout {
            spec,
            cluster: &self.cluster,
            members,
            machine_of,
            emulate_delays,
            tuning: self.tuning,
        };
        let run = Box::pin(run::run(&layout, log_dir, progress, &self.guard));
        let collected = match &self.rented {
            Some(rented) => self.runtime.block_on(rented.while_removable(spec, run)),
            None => self.runtime.block_on(run),
        }?;
        Ok(collected.conclude(spec))
    }

    /// Gives back what was rented. Dropping does the same, but can only log a failure.
    pub fn close(mut self) -> Result<()> {
        self.release()
    }

    fn release(&mut self) -> Result<()> {
        self.rented.take().map_or(Ok(()), |rented| self.runtime.block_on(rented.release()))
    }
}

impl Drop for Machines {
    fn drop(&mut self) {
        if let Err(error) = self.release() {
            tracing::error!("{error:#}");
        }
    }
}
