//! `smrbench calibrate`: measures the costs behind the simulator's CPU model.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, bail};
use smrbench_runtime::measurement::{Check, Measurement, ReplicaStats};
use smrbench_runtime::spec::{Batch, CpuModel, Length, Load, Mode, RunSpec, Topology};
use smrbench_runtime::workload::Workload;
use smrbench_testbed::real::Machines;
use smrbench_testbed::{Progress, Registered};

use crate::error::BadInput;
use crate::experiment::protocol;
use crate::inputs::calibration::{Calibration, Costs};
use crate::output::print;

#[derive(clap::Args)]
#[command(after_help = "\
It loads this machine fully for about 25 s a protocol, so run nothing else meanwhile.

Example:
  smrbench calibrate > mine.toml      then, in an experiment: [cpu] calibration = \"mine.toml\"")]
pub struct Args {
    /// The protocols to measure [default: all]
    #[arg(long = "protocol", value_name = "NAME", value_delimiter = ',')]
    protocols: Vec<String>,
}

/// One run near saturation, which is where the model decides a result.
#[derive(Clone, Copy)]
struct Point {
    sites: usize,
    conflict_percent: f64,
    payload_bytes: u32,
    batch: usize,
}

/// Each varies what one of the costs is charged for.
const FITTED: [Point; 5] = [
    Point { sites: 5, conflict_percent: 0.0, payload_bytes: 100, batch: 1 },
    Point { sites: 5, conflict_percent: 0.0, payload_bytes: 4096, batch: 1 },
    Point { sites: 5, conflict_percent: 2.0, payload_bytes: 100, batch: 1 },
    Point { sites: 5, conflict_percent: 10.0, payload_bytes: 100, batch: 1 },
    Point { sites: 5, conflict_percent: 0.0, payload_bytes: 100, batch: 32 },
];
/// Left out of the fit, to measure its error.
const HELD_OUT: Point = Point { sites: 3, conflict_percent: 2.0, payload_bytes: 1024, batch: 1 };

const CLIENTS_A_SITE: u32 = 512;
const ONE_WAY_US: u64 = 2_000;
const DURATION_US: u64 = 3_000_000;

impl Point {
    fn spec(self, protocol: &Registered) -> RunSpec {
        let description = &protocol.description;
        let mut spec = RunSpec::new(
            description.name,
            if description.free_f { 1 } else { (self.sites - 1) / 2 },
        );
        (spec.mode, spec.check) = (Mode::Cluster, false);
        spec.protocol.leader = description.leader.then_some(0);
        spec.topology = Topology::uniform(self.sites, ONE_WAY_US);
        spec.workload = Workload::micro(self.conflict_percent, self.payload_bytes);
        spec.clients.load = Load::Closed { clients: vec![CLIENTS_A_SITE; self.sites] };
        spec.clients.length = Length::Timed { warmup_us: 0, duration_us: DURATION_US };
        spec.clients.batch = (self.batch > 1).then_some(Batch { delay_us: 1_000, max: self.batch });
        spec
    }
}

pub fn main(args: &Args, protocols: &[Registered]) -> Result<ExitCode> {
    let protocols = protocol::select(&args.protocols, protocols).map_err(BadInput)?;
    let logs: PathBuf =
        std::env::temp_dir().join(format!("smrbench-calibrate-{}", std::process::id()));
    let this = crate::run::producer::this();
    let machine = format!("{}, {} cores, {}", this.cpu, this.cores, this.os);
    let mut calibration = Calibration { machine, protocols: Default::default() };
    let mut errors =
        String::from("# Error in CPU time a command, on a run that was left out of the fit:\n");
    for protocol in protocols {
        let name = protocol.description.name;
        eprintln!("measuring {}", protocol.description.title);
        let runs = FITTED.iter().map(|point| measure(&point.spec(protocol), &logs));
        let costs = fit(&runs.collect::<Result<Vec<_>>>()?);
        let mut spec = HELD_OUT.spec(protocol);
        let measured_ns = cpu_ns_a_command(&measure(&spec, &logs)?);
        let Costs { message_ns, byte_ns, work_ns } = costs;
        spec.mode = Mode::Sim;
        spec.cpu = Some(CpuModel {
            machine: calibration.machine.clone(),
            cores: 1,
            message_ns,
            byte_ns,
            work_ns,
        });
        let modelled_ns =
            cpu_ns_a_command(&protocol.simulate(&spec, &Progress::default()).measurement);
        let percent = 100.0 * (modelled_ns / measured_ns - 1.0);
        errors += &format!(
            "#   {name}: {percent:+.0}% (simulated {modelled_ns:.0} ns, measured {measured_ns:.0} ns)\n"
        );
        calibration.protocols.insert(name.into(), costs);
    }
    // The logs matter only if a run failed, and its error then names them.
    let _ = std::fs::remove_dir_all(&logs);
    print(format!(
        "# Measured by `smrbench calibrate`.\n{errors}{}",
        toml::to_string(&calibration)?.trim_end()
    ))?;
    Ok(ExitCode::SUCCESS)
}

fn measure(spec: &RunSpec, logs: &Path) -> Result<Measurement> {
    std::fs::create_dir_all(logs).with_context(|| format!("cannot create {}", logs.display()))?;
    let specs = std::slice::from_ref(spec);
    let mut machines =
        Machines::open(Mode::Cluster, &Default::default(), &Default::default(), specs, logs)?;
    let measurement = machines.run(spec, logs, &Progress::default())?.measurement;
    if measurement.check != Check::Off {
        bail!(
            "a run failed: {}; its logs are in {}",
            measurement.problem.unwrap_or_default(),
            logs.display()
        );
    }
    Ok(measurement)
}

/// Of all replicas together.
fn cpu_ns_a_command(measurement: &Measurement) -> f64 {
    let commands: u64 = measurement.regions.iter().map(|region| region.latency.count()).sum();
    measurement.replicas.iter().map(|replica| replica.cpu_ns as f64).sum::<f64>()
        / commands.max(1) as f64
}

fn fit(runs: &[Measurement]) -> Costs {
    let row = |replica: &ReplicaStats| {
        let counts = [replica.messages, replica.bytes_in + replica.bytes_out, replica.work_units()];
        counts.map(|count| count as f64 / replica.cpu_ns.max(1) as f64)
    };
    let rows: Vec<[f64; 3]> = runs.iter().flat_map(|run| &run.replicas).map(row).collect();
    let [message_ns, byte_ns, work_ns] =
        least_squares(&rows).map(|ns| (ns * 1000.0).round() / 1000.0);
    Costs { message_ns, byte_ns, work_ns }
}

/// The non-negative costs that bring each row's weighted sum closest to 1, by coordinate descent.
fn least_squares(rows: &[[f64; 3]]) -> [f64; 3] {
    const STEPS: usize = 30_000;
    let mut costs = [0.0; 3];
    for i in (0..3).cycle().take(STEPS) {
        let shortfall = |row: &[f64; 3]| {
            1.0 - row.iter().zip(costs).map(|(count, cost)| count * cost).sum::<f64>()
        };
        let slope: f64 = rows.iter().map(|row| row[i] * shortfall(row)).sum();
        let curvature: f64 = rows.iter().map(|row| row[i] * row[i]).sum();
        if curvature > 0.0 {
            costs[i] = (costs[i] + slope / curvature).max(0.0);
        }
    }
    costs
}

#[cfg(test)]
mod tests {
    use super::*;

    fn fitted(costs: [f64; 3]) -> [f64; 3] {
        let counts =
            [[9.0, 900.0, 1.0], [9.0, 40_000.0, 1.0], [9.0, 1_000.0, 30.0], [0.3, 700.0, 1.0]];
        let cpu_ns =
            |row: [f64; 3]| row.iter().zip(costs).map(|(count, cost)| count * cost).sum::<f64>();
        least_squares(&counts.map(|row| row.map(|count| count / cpu_ns(row))))
    }

    #[test]
    fn the_fit_recovers_known_costs() {
        let costs = [400.0, 0.25, 30.0];
        for (found, real) in fitted(costs).into_iter().zip(costs) {
            assert!((found / real - 1.0).abs() < 1e-6);
        }
    }

    #[test]
    fn no_cost_is_negative() {
        assert_eq!(fitted([400.0, 0.25, -10.0])[2], 0.0);
    }
}
