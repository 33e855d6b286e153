//! `smrbench calibrate`: measures the costs behind the simulator's CPU model.

mod fit;
mod loads;

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, bail};
use smrbench_runtime::result::measurement::{Check, Effort};
use smrbench_runtime::spec::{CpuModel, Length, Mode, RunSpec};
use smrbench_testbed::real::Machines;
use smrbench_testbed::{Progress, Registered};

use crate::error::BadInput;
use crate::experiment::protocol;
use crate::inputs::calibration::{Calibration, Costs, KeyUse};
use crate::output::print;
use fit::{Fit, Sample, fit, rounded};
use loads::{FITTED, Load};

#[derive(clap::Args)]
#[command(after_help = "\
It loads this machine fully for about a minute a protocol, so run nothing else meanwhile.

Example:
  smrbench calibrate > mine.toml      then, in an experiment: [cpu] calibration = \"mine.toml\"")]
pub struct Args {
    /// The protocols to measure [default: all]
    #[arg(long = "protocol", value_name = "NAME", value_delimiter = ',')]
    protocols: Vec<String>,
}

const SIMULATED_US: u64 = 300_000;

pub fn main(args: &Args, protocols: &[Registered]) -> Result<ExitCode> {
    let protocols = protocol::select(&args.protocols, protocols).map_err(BadInput)?;
    let logs: PathBuf =
        std::env::temp_dir().join(format!("smrbench-calibrate-{}", std::process::id()));
    let this = crate::run::producer::this();
    let machine = format!("{}, {} cores, {}", this.cpu, this.cores, this.os);
    let mut calibration = Calibration { machine, protocols: Default::default() };
    // New loads each time, so that nobody can tune the model on them.
    let seed = u64::from(std::process::id()) ^ std::time::UNIX_EPOCH.elapsed()?.as_secs();
    let drawn = loads::drawn(seed);
    // The test lies between the two rounds, so that a drift of the machine is not taken for error.
    let mut fitted = measure_all("first round", &FITTED, &protocols, &logs)?;
    let tests = measure_all("test", &drawn, &protocols, &logs)?;
    let again = measure_all("second round", &FITTED, &protocols, &logs)?;
    fitted.iter_mut().zip(again).for_each(|(runs, more)| runs.extend(more));
    let Fit { costs, read_ns } = fit(&fitted);
    let mut errors = format!(
        "# Error in CPU time a request, in percent, on ten loads drawn from seed {seed}:\n"
    );
    for ((protocol, costs), runs) in protocols.iter().zip(costs).zip(tests) {
        let error = |(load, real): (&Load, &Sample)| {
            // How often a replica reads depends on who shares its core, which no model knows.
            let reading_ns = read_ns * a_request(real, |replica| replica.reads);
            (predict(protocol, costs, *load) + reading_ns) / a_request(real, |r| r.cpu_ns) - 1.0
        };
        let each: Vec<f64> = drawn.iter().zip(&runs).map(error).collect();
        let shown: String = each.iter().map(|error| format!(" {:+.0}", 100.0 * error)).collect();
        let error = rounded(each.iter().map(|error| error.abs()).sum::<f64>() / each.len() as f64);
        let name = protocol.description.name;
        errors += &format!("#   {name}:{shown}\n");
        calibration.protocols.insert(name.into(), Costs { error, ..costs });
    }
    // The logs matter only if a run failed, and its error then names them.
    let _ = std::fs::remove_dir_all(&logs);
    print(format!(
        "# Measured by `smrbench calibrate`.\n{errors}{}",
        toml::to_string(&calibration)?.trim_end()
    ))?;
    Ok(ExitCode::SUCCESS)
}

/// The runs of each protocol. They take turns at each load, so that a slow minute of the machine is
/// no one's alone.
fn measure_all(
    purpose: &str,
    loads: &[Load],
    protocols: &[&Registered],
    logs: &Path,
) -> Result<Vec<Vec<Sample>>> {
    let mut all = vec![Vec::new(); protocols.len()];
    for (nth, load) in loads.iter().enumerate() {
        smrbench_testbed::say!("load {} of {} for the {purpose}", nth + 1, loads.len());
        let mut turns: Vec<_> = protocols.iter().zip(&mut all).collect();
        // The first run at a load finds the machine's memory cold.
        turns.rotate_left(nth % protocols.len().max(1));
        for (protocol, runs) in turns {
            runs.push(measure(&load.spec(protocol), logs)?);
        }
    }
    Ok(all)
}

fn measure(spec: &RunSpec, logs: &Path) -> Result<Sample> {
    std::fs::create_dir_all(logs).with_context(|| format!("cannot create {}", logs.display()))?;
    let mut machines = Machines::open(&Default::default(), std::slice::from_ref(spec))?;
    let measurement = machines.run(spec, logs, &Progress::default())?.measurement;
    if measurement.check != Check::Off {
        bail!(
            "a run failed: {}; its logs are in {}",
            measurement.problem.unwrap_or_default(),
            logs.display()
        );
    }
    Ok(Sample {
        replicas: measurement.replicas.iter().filter_map(|replica| replica.window).collect(),
        key_use: KeyUse::of(&spec.workload),
        machine_was_full: measurement.bottleneck.is_some(),
    })
}

/// The modelled CPU time a request.
fn predict(protocol: &Registered, costs: Costs, load: Load) -> f64 {
    let mut spec = load.spec(protocol);
    spec.mode = Mode::Sim;
    spec.clients.length = Length::Timed { warmup_us: 0, duration_us: SIMULATED_US };
    spec.cpu = Some(CpuModel { idle_share: 0.0, ..costs.model(&spec.workload, 1.0) });
    let replicas = protocol.simulate(&spec, &Progress::default()).measurement.replicas;
    let requests: u64 = replicas.iter().map(|replica| replica.executed).sum();
    replicas.iter().map(|replica| replica.cpu_ns).sum::<u64>() as f64 / requests.max(1) as f64
}

/// Over all replicas, for each request that one applied.
fn a_request(run: &Sample, count: impl Fn(&Effort) -> u64) -> f64 {
    let requests: u64 = run.replicas.iter().map(|replica| replica.executed).sum();
    run.replicas.iter().map(count).sum::<u64>() as f64 / requests.max(1) as f64
}
