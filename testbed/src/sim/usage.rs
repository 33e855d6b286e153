//! The modelled use of each replica's machine, second by second.

use smrbench_runtime::result::measurement::{ResourceSample, ResourceSeries, Role};
use smrbench_runtime::spec::RunSpec;

use super::network::Network;

const SAMPLE_NS: u64 = 1_000_000_000;

/// The bytes that a process has received and sent over links.
#[derive(Clone, Copy, Default)]
pub struct Traffic {
    pub bytes_in: u64,
    pub bytes_out: u64,
}

/// Running totals for the machine of each replica in one region.
#[derive(Default)]
pub struct Usage {
    machines: Vec<(ResourceSeries, [f64; 3])>,
}

impl Usage {
    pub fn new(spec: &RunSpec, region: usize) -> Self {
        let topology = &spec.topology;
        let cores =
            spec.cpu.as_ref().map_or(topology.workers, |cpu| cpu.cores.min(topology.workers));
        let series = |shard: usize| ResourceSeries {
            role: Role::Replica,
            frozen_us: Vec::new(),
            name: topology.regions[region].clone(),
            shard: Some(shard),
            cores,
            samples: Vec::new(),
        };
        let shards = (0..topology.shards).filter(|_| region < topology.sites);
        Self { machines: shards.map(|shard| (series(shard), [0.0; 3])).collect() }
    }

    pub fn is_due(&self, now_ns: u64) -> bool {
        let taken = self.machines.first().map_or(0, |(series, _)| series.samples.len());
        now_ns >= (taken as u64 + 1) * SAMPLE_NS
    }

    pub fn sample(&mut self, now_ns: u64, spec: &RunSpec, network: &Network, traffic: &[Traffic]) {
        let count = self.machines.len();
        for (first, (series, before)) in self.machines.iter_mut().enumerate() {
            let workers = || (first..traffic.len()).step_by(count);
            let cpu_ns: f64 = workers().map(|i| network.cpu_ns(now_ns, i)).sum();
            let cpu_ns = cpu_ns * series.cores as f64 / spec.topology.workers as f64;
            let machine = &network.machines[1 + first];
            let totals = match network.ns_a_byte {
                Some(ns) => [
                    cpu_ns,
                    machine.inbound.busy_ns(now_ns) / ns,
                    machine.outbound.busy_ns(now_ns) / ns,
                ],
                None => [
                    cpu_ns,
                    workers().map(|i| traffic[i].bytes_in as f64).sum(),
                    workers().map(|i| traffic[i].bytes_out as f64).sum(),
                ],
            };
            series.samples.push(ResourceSample {
                cpu_percent: 100.0 * (totals[0] - before[0]) / SAMPLE_NS as f64,
                memory_bytes: 0,
                in_bytes: (totals[1] - before[1]) as u64,
                out_bytes: (totals[2] - before[2]) as u64,
            });
            *before = totals;
        }
    }

    pub fn into_series(self) -> Vec<ResourceSeries> {
        let series = self.machines.into_iter().map(|(series, _)| series);
        series.filter(|series| !series.samples.is_empty()).collect()
    }
}
