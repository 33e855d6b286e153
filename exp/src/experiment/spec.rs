//! Turns the settings of one point, and one protocol, into a run.

use smrbench_runtime::spec::{CpuModel, Mode, RunSpec};

use super::files::Files;
use super::protocol::Choice;
use super::settings::Settings;
use super::topology::Regions;
use super::{clients, disk, faults, timeouts, variety, workload};
use crate::error::BadInput;

pub fn build(
    settings: &Settings,
    mode: Mode,
    choice: &Choice,
    files: &mut Files,
) -> Result<RunSpec, BadInput> {
    let mut regions = Regions::new(settings, mode, files)?;
    let clients = clients::build(settings, &mut regions)?;
    let topology = regions.topology(settings, files)?;
    let loads = smrbench_plots::loads(&clients.load);
    let mut protocol = choice.spec(&regions, &topology, &loads)?;
    protocol.binary = choice.binary(settings)?;
    let mode = choice.mode(mode)?;
    let mut workload = workload::build(settings, topology.shards, files)?;
    variety::by_region(&mut workload, settings, &regions, &loads)?;
    let disk = disk::build(settings)?;
    // A real program always writes its data, though it may not sync.
    let may_restart = disk.is_some() || protocol.binary.is_some();
    let mut spec = RunSpec {
        disk,
        mode,
        seed: settings.whole("seed", 0..=i64::MAX as u64, 1)?,
        check: check(settings, choice.not_linearizable(&protocol).is_none())?,
        history: settings.flag("history", false)?,
        faults: faults::build(settings, &regions, clients.length, may_restart)?,
        timeouts: timeouts::build(settings, &topology, mode)?,
        cpu: None,
        workload,
        protocol,
        topology,
        clients,
    };
    if mode == Mode::Sim {
        spec.cpu = cpu_model(settings, &spec, files)?;
    }
    Ok(spec)
}

fn check(settings: &Settings, is_linearizable: bool) -> Result<bool, BadInput> {
    match settings.get("check") {
        Some(node) if node.text() == Ok("always") => Ok(true),
        Some(node) => match node.flag() {
            Ok(is_on) => Ok(is_on && is_linearizable),
            Err(_) => Err(node.wants("true or false, without quotes, or \"always\"")),
        },
        None => Ok(is_linearizable),
    }
}

fn cpu_model(
    settings: &Settings,
    spec: &RunSpec,
    files: &mut Files,
) -> Result<Option<CpuModel>, BadInput> {
    const DEFAULT_CORES: usize = 8;
    if settings.get("cpu.calibration").is_none() {
        settings
            .refuse(&["cpu.cores", "cpu.slowdown"], "needs `calibration`, such as \"shipped\"")?;
    }
    let cores = settings.whole("cpu.cores", 1..=1_024, DEFAULT_CORES)?;
    let slowdown = settings.number("cpu.slowdown", 0.01..=1_000.0, 1.0)?;
    let Some(node) = settings.enabled("cpu.calibration") else { return Ok(None) };
    let (calibration, protocol) = (files.calibration(node)?, &spec.protocol.name);
    let costs = calibration.protocols.get(protocol).ok_or_else(|| {
        node.error(format!(
            "the calibration `{node}` has no costs for `{protocol}`; measure them with `smrbench calibrate` \
             and name that file here, or leave the CPU model out with --set cpu.calibration=off"
        ))
    })?;
    let machine = if slowdown == 1.0 {
        calibration.machine.clone()
    } else {
        format!("{}, with every cost multiplied by {slowdown}", calibration.machine)
    };
    Ok(Some(CpuModel { machine, cores, ..costs.model(spec, slowdown) }))
}
