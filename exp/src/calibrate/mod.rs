//! `smrbench calibrate`: measures the costs behind the simulator's CPU model.

mod fit;
mod loads;
mod solver;
mod trial;

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, bail};
use smrbench_runtime::result::measurement::{Check, Measurement};
use smrbench_runtime::result::statistics::mean;
use smrbench_runtime::spec::RunSpec;
use smrbench_testbed::real::Machines;
use smrbench_testbed::{Progress, Registered};

use crate::error::BadInput;
use crate::experiment::protocol;
use crate::inputs::calibration::{Calibration, Costs, KeyUse};
use crate::output::print;
use fit::{Fit, Sample, fit, rounded};
use loads::Load;
use trial::Trial;

#[derive(clap::Args)]
#[command(after_help = "\
It loads this machine fully for about two minutes a protocol, so run nothing else meanwhile.

Example:
  smrbench calibrate > costs.toml     then, in an experiment: [cpu] calibration = \"costs.toml\"")]
pub struct Args {
    /// The protocols to measure [default: all]
    #[arg(long = "protocol", value_name = "NAME", value_delimiter = ',')]
    protocols: Vec<String>,
}

/// How often each drawn load is run.
const ROUNDS: usize = 2;
/// Of a protocol that no drawn load saturated.
const UNTESTED_ERROR: f64 = 1.0;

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
    let Runs { fitted, tests } = measure_all(&drawn, &protocols, &logs)?;
    let Fit { costs, read_ns } = fit(&fitted);
    let mut errors = format!("# Ten loads from seed {seed}. A protocol without shards has one.\n");
    drawn.iter().for_each(|load| errors += &format!("#   {load}\n"));
    errors += "# The error in saturated throughput on each, in percent:\n";
    smrbench_testbed::say!("simulating the drawn loads");
    for ((protocol, costs), runs) in protocols.iter().zip(costs).zip(tests) {
        let trial = Trial { protocol, costs, read_ns, cores: this.cores };
        let each: Vec<Option<f64>> =
            drawn.iter().zip(&runs).map(|(load, real)| trial.error(*load, real)).collect();
        let show = |error: &Option<f64>| {
            error.map_or(" unsaturated".into(), |it| format!(" {:+.0}", 100.0 * it))
        };
        let shown: String = each.iter().map(show).collect();
        let sizes: Vec<f64> = each.into_iter().flatten().map(f64::abs).collect();
        let error = if sizes.is_empty() { UNTESTED_ERROR } else { rounded(mean(&sizes)) };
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

/// By protocol.
struct Runs {
    fitted: Vec<Vec<Sample>>,
    /// By drawn load, then round.
    tests: Vec<Vec<Vec<Sample>>>,
}

/// The fitted and the drawn loads take turns, and so do the protocols at each. A slow minute of the
/// machine is then no one's alone, and is not taken for the model's error.
fn measure_all(drawn: &[Load], protocols: &[&Registered], logs: &Path) -> Result<Runs> {
    let mut runs = Runs {
        fitted: vec![Vec::new(); protocols.len()],
        tests: vec![vec![Vec::new(); drawn.len()]; protocols.len()],
    };
    let (mut turns, mut tests) = (Vec::new(), (0..ROUNDS).flat_map(|_| 0..drawn.len()));
    for load in loads::fitted() {
        turns.push((load, None));
        turns.extend(tests.next().map(|test| (drawn[test], Some(test))));
    }
    for (nth, &(load, test)) in turns.iter().enumerate() {
        smrbench_testbed::say!("load {} of {}", nth + 1, turns.len());
        // The first run at a load finds the machine's memory cold.
        for protocol in (0..protocols.len()).map(|turn| (turn + nth) % protocols.len()) {
            let Some(sample) = measure(&load.spec(protocols[protocol]), logs)? else {
                let name = protocols[protocol].description.name;
                smrbench_testbed::say!("warning: {name} stalled, and this run is left out: {load}");
                continue;
            };
            match test {
                Some(test) => runs.tests[protocol][test].push(sample),
                None => runs.fitted[protocol].push(sample),
            }
        }
    }
    Ok(runs)
}

/// `None` if it stalls.
fn measure(spec: &RunSpec, logs: &Path) -> Result<Option<Sample>> {
    std::fs::create_dir_all(logs).with_context(|| format!("cannot create {}", logs.display()))?;
    let mut machines = Machines::open(&Default::default(), std::slice::from_ref(spec))?;
    let measurement = machines.run(spec, logs, &Progress::default())?.measurement;
    if measurement.check == Check::Stalled {
        return Ok(None);
    }
    if measurement.check != Check::Off {
        bail!(
            "a run failed: {}; its logs are in {}",
            measurement.problem.unwrap_or_default(),
            logs.display()
        );
    }
    Ok(Some(Sample {
        replicas: measurement.replicas.iter().filter_map(|replica| replica.window).collect(),
        throughput_ops: throughput_ops(&measurement),
        key_use: KeyUse::of(spec),
        machine_was_full: measurement.bottleneck.is_some(),
    }))
}

fn throughput_ops(measurement: &Measurement) -> f64 {
    measurement.regions.iter().map(|region| region.throughput_ops()).sum()
}
