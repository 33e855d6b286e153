//! Rents machines on EC2, makes a [`Cluster`] of them, and gives them back.

use std::convert::Infallible;
use std::net::Ipv4Addr;
use std::path::Path;
use std::process::Stdio;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, Result, anyhow, bail};
use futures::future::try_join_all;
use smrbench_runtime::spec::RunSpec;
use smrbench_testbed::Collected;
use smrbench_testbed::real::rental::{
    Binary, Candidate, Cluster, Guard, Login, Member, Pending, Rental, random_token,
};
use smrbench_testbed::real::{CloudSettings, Interrupted};
use tempfile::TempDir;

use crate::budget::Budget;
use crate::cost::{self, Pace};
use crate::credentials::{Source, renewing_profile};
use crate::measured::{Measured, machines_in};
use crate::plan::{self, Need};
use crate::prices::dollars;
use crate::region::Blueprint;
use crate::rusoto::{Client, Connector};
use crate::sweep::Sweep;
use crate::{boot, fit, programs};

const LATENCY_FILE: &str = "measured-latencies.csv";
const LIMIT_POLL: Duration = Duration::from_millis(250);
const SSH_BOOT_TIME: Duration = Duration::from_secs(6 * 60);

/// The cluster's machines are in the order of the sweep's needs, in each region the replicas' first.
struct Rented {
    sweep: Sweep<Client>,
    logins: Vec<(String, Login)>,
    budget: Option<Budget>,
    credentials: Arc<Source>,
    lifetime: Duration,
    launched: Instant,
    /// Holds the private key and the machines' host keys.
    secrets: TempDir,
}

pub async fn rent(
    settings: &CloudSettings,
    runs: &[RunSpec],
    results_dir: &Path,
    guard: &Guard,
) -> Result<(Cluster, Box<dyn Rental>)> {
    std::fs::create_dir_all(results_dir)
        .with_context(|| format!("cannot make {}", results_dir.display()))?;
    Login::check_ssh().await?;
    let connector = Connector::new(Source::new(settings.profile.as_deref())?)?;
    let needs = Need::of(runs);
    let name = format!("smrbench-{:016x}", u128::from_be_bytes(random_token()?.0) as u64);
    let profile = connector.credentials.current().profile;
    let mut rented = Rented {
        budget: Budget::of(settings, &needs)?,
        sweep: Sweep::new(name, needs, profile, |region| connector.region(region)),
        logins: Vec::new(),
        credentials: connector.credentials.clone(),
        lifetime: Duration::from_secs(plan::deadline_minutes(settings, runs).saturating_mul(60)),
        launched: Instant::now(),
        secrets: tempfile::tempdir().context("cannot make a folder for the SSH key")?,
    };
    let estimate_s = 3_600.0 * cost::hours(runs, Pace::Usual);
    rented.check_credentials(estimate_s.min(rented.lifetime.as_secs_f64()), "the sweep")?;
    if rented.credentials.current().expire_untold() {
        tracing::warn!(
            "the AWS credentials are temporary, and do not say when they expire. If they do before \
             the sweep ends, its machines run until their deadline. To be safe, {}",
            renewing_profile("YOURS")
        );
    }
    tracing::info!("{}", plan::range(settings, runs).join(" "));
    match rented.set_up(settings, runs, results_dir, guard).await {
        Ok(cluster) => Ok((cluster, Box::new(rented))),
        Err(error) => Err(match rented.sweep.tear_down().await {
            Ok(()) => error,
            Err(leak) => anyhow!("{error:#}\n{leak:#}"),
        }),
    }
}

impl Rented {
    async fn set_up(
        &mut self,
        settings: &CloudSettings,
        runs: &[RunSpec],
        results_dir: &Path,
        guard: &Guard,
    ) -> Result<Cluster> {
        let sweep = self.sweep.name.clone();
        let blueprint = Blueprint {
            sweep: &sweep,
            settings,
            arch: fit::check(settings)?.arch,
            public_key: self.make_key()?,
            boot_script: boot::script(self.lifetime.as_secs() / 60),
        };
        let clearances = guard.unless_signalled(self.sweep.check(&blueprint)).await?;
        let binary = Binary::open(settings.binary.as_deref())?;

        self.launched = Instant::now();
        let launched = self.sweep.launch(&blueprint, &clearances, || guard.check().is_ok()).await;
        guard.check().and(launched)?;

        let hosts =
            guard.unless_signalled(self.within_limits(self.await_machines(settings))).await?;
        self.logins = hosts.iter().map(|host| (host.name.clone(), host.login.clone())).collect();
        if let Some(script) = programs::script(runs) {
            let install = async |host: &Candidate| {
                let failed =
                    || format!("cannot put the program on {}; use an image that has it", host.name);
                host.login.install(&script).await.with_context(failed)
            };
            guard
                .unless_signalled(self.within_limits(try_join_all(hosts.iter().map(install))))
                .await?;
        }
        let cluster = self.within_limits(Cluster::over_ssh(hosts, &binary, guard)).await?;
        let path = results_dir.join(LATENCY_FILE);
        std::fs::write(&path, self.measured(&cluster).table())
            .with_context(|| format!("cannot write {}", path.display()))?;
        Ok(cluster)
    }

    /// Returns the public half.
    fn make_key(&self) -> Result<String> {
        let path = self.secrets.path().join("key");
        let mut keygen = std::process::Command::new("ssh-keygen");
        keygen.args(["-q", "-t", "ed25519", "-N", "", "-C", &self.sweep.name, "-f"]).arg(&path);
        let output = keygen.stdin(Stdio::null()).output().context("cannot run `ssh-keygen`")?;
        if !output.status.success() {
            bail!("`ssh-keygen` failed: {}", String::from_utf8_lossy(&output.stderr).trim());
        }
        Ok(std::fs::read_to_string(path.with_extension("pub"))?.trim().into())
    }

    /// Waits until each machine lets us in, and tunes its TCP.
    async fn await_machines(&self, settings: &CloudSettings) -> Result<Vec<Candidate>> {
        let mut hosts = Vec::new();
        for (need, addresses) in self.sweep.needs.iter().zip(self.sweep.connect().await?) {
            hosts.extend(addresses.into_iter().map(|address| Candidate {
                name: format!("{address} in {}", need.region),
                login: self.login(&settings.ssh_user, address),
                address: Some(address.into()),
            }));
        }
        tracing::info!("waiting for SSH on {} machines", hosts.len());
        let began = Instant::now();
        let await_ssh = async |host: &Candidate| {
            while let Err(error) = host.login.knock().await {
                if began.elapsed() > SSH_BOOT_TIME {
                    bail!(
                        "cannot log in to {}; check `ssh_user` and `ssh_from`: {error:#}",
                        host.name
                    );
                }
                tokio::time::sleep(Duration::from_secs(3)).await;
            }
            if let Err(error) = host.login.tune_tcp().await {
                tracing::warn!("{} keeps its own settings for TCP: {error:#}", host.name);
            }
            Ok(())
        };
        try_join_all(hosts.iter().map(await_ssh)).await?;
        Ok(hosts)
    }

    /// EC2 reuses addresses, so host keys stay out of the user's own file.
    fn login(&self, user: &str, address: Ipv4Addr) -> Login {
        let file = |name| self.secrets.path().join(name).display().to_string().replace('%', "%%");
        let options = [
            format!("IdentityFile=\"{}\"", file("key")),
            format!("UserKnownHostsFile=\"{}\"", file("known_hosts")),
            "IdentitiesOnly=yes".into(),
            "StrictHostKeyChecking=accept-new".into(),
            "ForwardAgent=no".into(),
        ];
        let options = options.into_iter().flat_map(|option| ["-o".into(), option.into()]).collect();
        Login { destination: format!("{user}@{address}"), options }
    }

    fn measured<'a>(&'a self, cluster: &'a Cluster) -> Measured<'a> {
        Measured { needs: &self.sweep.needs, round_trip_us: &cluster.round_trip_us }
    }

    /// Drops `work` once the budget is spent, or the credentials have only the teardown's time left.
    async fn within_limits<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        tokio::select! {
            biased;
            reached = self.await_limit() => Err(last_run(reached)),
            result = work => result,
        }
    }

    async fn await_limit(&self) -> String {
        loop {
            if self.credentials.current().time_to_use(SystemTime::now()) == Some(Duration::ZERO) {
                return "the AWS credentials expire too soon to go on".into();
            }
            if let Some(budget) = &self.budget
                && budget.is_spent(self.launched.elapsed())
            {
                return format!("the budget of {} is spent", dollars(budget.dollars));
            }
            tokio::time::sleep(LIMIT_POLL).await;
        }
    }

    /// Tells the budget what the machines send. It ends only if one cannot be heard.
    async fn count_traffic(&self) -> Result<Infallible> {
        if let Some(budget) = &self.budget {
            let count = async |(machine, (name, login)): (usize, &(String, Login))| {
                let unheard = || format!("the budget cannot be held to without news from {name}");
                login
                    .watch_sent_bytes(|bytes| budget.note(machine, bytes))
                    .await
                    .with_context(unheard)
            };
            try_join_all(self.logins.iter().enumerate().map(count)).await?;
        }
        std::future::pending().await
    }

    /// Fails unless the credentials last for `what`, which takes `seconds`, and for the teardown.
    fn check_credentials(&self, seconds: f64, what: &str) -> Result<()> {
        match self.credentials.current().time_to_use(SystemTime::now()) {
            Some(left) if left.as_secs_f64() < seconds => bail!(
                "the AWS credentials expire too soon: {what} takes about {:.0} minutes, and they \
                 leave {} before the machines must be removed. Get fresh ones, or {}",
                (seconds / 60.0).ceil(),
                left.as_secs() / 60,
                renewing_profile("YOURS")
            ),
            _ => Ok(()),
        }
    }
}

/// An error after which no further run is started.
fn last_run(cause: impl ToString) -> anyhow::Error {
    anyhow::Error::new(Interrupted).context(cause.to_string())
}

impl Rental for Rented {
    fn as_measured(&self, spec: &RunSpec, cluster: &Cluster) -> RunSpec {
        self.measured(cluster).apply(spec)
    }

    fn place(&self, spec: &RunSpec, members: &[Member]) -> Result<Vec<usize>> {
        if self.launched.elapsed() > self.lifetime {
            return Err(last_run(
                "the machines have reached their deadline; resume with a larger `deadline_hours`",
            ));
        }
        let machine = |member: &Member| {
            let mut machines =
                machines_in(&self.sweep.needs, &spec.topology.regions[member.region])?;
            member.shard.map_or(machines.clone().last(), |shard| machines.nth(shard))
        };
        members
            .iter()
            .map(machine)
            .collect::<Option<_>>()
            .context("no machine was launched for this run")
    }

    fn while_removable<'a>(
        &'a self,
        spec: &'a RunSpec,
        run: Pending<'a, Collected>,
    ) -> Pending<'a, Collected> {
        Box::pin(async move {
            self.check_credentials(cost::run_seconds(spec, Pace::Usual), "this run")
                .map_err(last_run)?;
            tokio::select! {
                result = self.within_limits(run) => result,
                Err(error) = self.count_traffic() => Err(error),
            }
        })
    }

    fn release(self: Box<Self>) -> Pending<'static, ()> {
        Box::pin(async move {
            if let Some(budget) = &self.budget {
                let spent = dollars(budget.spent(self.launched.elapsed()));
                tracing::info!(
                    "up to {spent} of the budget of {} is spent",
                    dollars(budget.dollars)
                );
            }
            self.sweep.tear_down().await
        })
    }
}
