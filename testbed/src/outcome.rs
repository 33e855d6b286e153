//! Turns what any mode collected into a verdict.

use smrbench_runtime::ProcessId;
use smrbench_runtime::client::Recording;
use smrbench_runtime::replica::store::KeyOrder;
use smrbench_runtime::result::disk::DiskStats;
use smrbench_runtime::result::history::History;
use smrbench_runtime::result::measurement::{Check, Measurement, ReplicaStats, ResourceSeries};
use smrbench_runtime::result::transport::Transport;
use smrbench_runtime::spec::{Aim, Fault, FaultKind, RunSpec, Target};

use crate::check::{self, Forgotten};
use crate::controller::Ending;
use crate::steady::{Summary, summarize};

/// What a mode gathers at the end of a run.
#[derive(Debug)]
pub struct Collected {
    pub ending: Ending,
    pub regions: Vec<Recording>,
    pub forgotten: Forgotten,
    /// Without the forgotten commands.
    pub history: History,
    pub replicas: Vec<ReplicaStats>,
    /// From each replica that is still up, if the run is checked.
    pub key_orders: Vec<(ProcessId, Vec<KeyOrder>)>,
    /// The most by which two load generators' clocks can differ.
    pub clock_error_us: u64,
    pub resources: Vec<ResourceSeries>,
    pub bottleneck: Option<String>,
    pub transport: Transport,
    pub disks: Vec<DiskStats>,
}

#[derive(Debug)]
pub struct Outcome {
    pub measurement: Measurement,
    /// Empty unless the run asked for it.
    pub history: History,
}

impl Collected {
    /// Checks the history and the replicas, if `spec` says so.
    pub fn conclude(self, spec: &RunSpec) -> Outcome {
        let violation = spec.check.then(|| self.violation(spec)).flatten();
        let (check, problem) = match (violation, self.stall_report(spec)) {
            (Some(violation), _) => (Check::Violated, Some(violation)),
            (None, Some(report)) => (Check::Stalled, Some(report)),
            (None, None) if spec.check => (Check::Ok, None),
            (None, None) => (Check::Off, None),
        };
        let exclusion = self.unplanned_exclusion(spec);
        let Summary { regions, steadiness, bottleneck } =
            summarize(spec, self.regions, &self.ending.window_finder);
        let crashed_leader =
            |aim: &&Aim| spec.faults[aim.fault].kind == FaultKind::crash(Target::Leader);
        let crashed_leaders = self.ending.aims.iter().filter(crashed_leader).map(|aim| aim.leader);
        let measurement = Measurement {
            check,
            problem,
            regions,
            replicas: self.replicas,
            resources: self.resources,
            bottleneck: exclusion.or(self.bottleneck).or(bottleneck),
            steadiness: Some(steadiness),
            crashed_leaders: crashed_leaders.collect(),
            aims: self.ending.aims,
            transport: self.transport,
            disks: self.disks,
        };
        Outcome {
            measurement,
            history: if spec.history { self.history } else { History::default() },
        }
    }

    /// A partition may exclude either side, and any other fault only the sites that it strikes.
    fn unplanned_exclusion(&self, spec: &RunSpec) -> Option<String> {
        let explains = |fault: &Fault, site| {
            matches!(fault.kind, FaultKind::Partition { .. } | FaultKind::PowerLoss)
                || fault.sites().contains(&site)
        };
        let aimed = self.ending.aims.iter().filter_map(|aim| spec.faults[aim.fault].aimed(aim));
        let faults: Vec<Fault> = aimed.chain(spec.faults.iter().cloned()).collect();
        let mut excluded = self.ending.excluded.iter();
        let site = excluded.find(|&site| !faults.iter().any(|fault| explains(fault, site)))?;
        Some(format!(
            "the replica at {} fell silent and was excluded, though no fault was planned there; \
             lighten the load, or raise `exclude_after` under [timeouts]",
            spec.topology.regions[usize::from(site)]
        ))
    }

    fn violation(&self, spec: &RunSpec) -> Option<String> {
        let settled = self.ending.stalled.is_none();
        check::history_after(&self.forgotten, &self.history, self.clock_error_us)
            .and_then(|()| {
                check::replicas(&self.forgotten, &self.history, &self.key_orders, settled)
            })
            .and_then(|()| check::values(&self.history, &self.replicas))
            .and_then(|()| check::durability(spec, &self.history, &self.replicas))
            .err()
            .map(|violation| violation.to_string())
    }

    fn stall_report(&self, spec: &RunSpec) -> Option<String> {
        const REPLICAS_SHOWN: usize = 5;
        let names = &spec.topology.regions;
        let clients = self.regions.iter().zip(names).filter(|(stats, _)| stats.unanswered > 0);
        let clients = clients
            .map(|(stats, name)| format!("{name}: {} commands unanswered", stats.unanswered));
        let replicas = self.replicas.iter().filter_map(|stats| {
            let (name, stuck) = (names.get(usize::from(stats.id.site))?, stats.stuck.as_ref()?);
            Some(format!("replica {:?} in {name}: {stuck}", stats.id))
        });
        let lines = [self.ending.stalled.clone()?]
            .into_iter()
            .chain(clients)
            .chain(replicas.take(REPLICAS_SHOWN));
        Some(lines.collect::<Vec<_>>().join("\n  "))
    }
}
