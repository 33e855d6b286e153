//! What a run sends if its protocol keeps up: each command's payload goes once to every other
//! site, from the leader if there is one, or from where it starts if clients take part.

use smrbench_runtime::spec::workload::Workload;
use smrbench_runtime::spec::{Load, RunSpec};

/// About what ids, keys, acknowledgements and commits add to a command on one link.
const OVERHEAD_BYTES: f64 = 64.0;
const SHORTEST_LATENCY_US: u64 = 100;

pub struct Traffic {
    /// Commands a second, by the region of their clients and by the site that takes them.
    by_region: Vec<f64>,
    by_site: Vec<f64>,
    site_of: Vec<usize>,
    leader: Option<usize>,
    /// Over all the partitions that a command reaches.
    replicated_bytes: f64,
    pub command_bytes: f64,
    reply_bytes: f64,
}

impl Traffic {
    /// The load is scaled down until no machine sends more than `machine_mbit`.
    pub fn of(spec: &RunSpec, machine_mbit: f64) -> Self {
        let topology = &spec.topology;
        let closed_loop = |(region, &clients): (usize, &u32)| {
            f64::from(clients) * 1e6 / spec.ideal_latency_us(region).max(SHORTEST_LATENCY_US) as f64
        };
        let by_region: Vec<f64> = match &spec.clients.load {
            Load::Closed { clients } => clients.iter().enumerate().map(closed_loop).collect(),
            Load::Open { commands_a_second } => {
                commands_a_second.iter().map(|rate| rate * spec.clients.peak_factor()).collect()
            }
        };
        let site_of: Vec<usize> =
            (0..by_region.len()).map(|region| topology.nearest_sites(region)[0].into()).collect();
        let mut by_site = vec![0.0; topology.sites];
        let take_part = spec.protocol.fast_quorum.is_some();
        let sending = if take_part { topology.sites } else { by_region.len() };
        site_of.iter().zip(&by_region[..sending]).for_each(|(&site, rate)| by_site[site] += rate);
        let (written_bytes, read_bytes) = mean_bytes(&spec.workload);
        let partitions = topology.partitions() as f64;
        let missed = (1.0 - 1.0 / partitions).powi(spec.workload.keys_per_command() as i32);
        let mut traffic = Self {
            by_region,
            by_site,
            site_of,
            leader: spec.protocol.leader.filter(|_| !take_part).map(usize::from),
            replicated_bytes: (written_bytes + OVERHEAD_BYTES) * partitions * (1.0 - missed),
            command_bytes: written_bytes + OVERHEAD_BYTES,
            reply_bytes: read_bytes + OVERHEAD_BYTES,
        };
        let most = topology.bandwidth_mbit.map_or(machine_mbit, |mbit| mbit.min(machine_mbit));
        let sent =
            |from| (0..topology.sites).map(|to| traffic.between_sites(from, to)).sum::<f64>();
        let replicas = (0..topology.sites).map(|site| sent(site) / topology.shards as f64);
        let generators = traffic.by_region.iter().enumerate().map(|(region, rate)| {
            let copies = if region < sending { 1 } else { topology.sites };
            rate * traffic.command_bytes * copies as f64
        });
        let busiest_mbit = replicas.chain(generators).fold(0.0, f64::max) * 8e-6;
        traffic.scale(most / busiest_mbit);
        traffic
    }

    fn scale(&mut self, factor: f64) {
        let rates = self.by_region.iter_mut().chain(&mut self.by_site);
        rates.for_each(|rate| *rate *= factor.min(1.0));
    }

    /// Bytes a second, over all partitions.
    pub fn between_sites(&self, from: usize, to: usize) -> f64 {
        match self.leader {
            _ if from == to => 0.0,
            Some(leader) if leader == from => self.of_all_sites(),
            Some(leader) if leader != to => 0.0,
            _ => self.by_site[from] * self.replicated_bytes,
        }
    }

    /// Bytes a second, were one site to pass every command to another.
    pub fn of_all_sites(&self) -> f64 {
        self.by_site.iter().sum::<f64>() * self.replicated_bytes
    }

    /// The site that the clients in `region` use, and the bytes a second to it and back.
    pub fn of_clients(&self, region: usize) -> (usize, f64, f64) {
        let rate = self.by_region[region];
        (self.site_of[region], rate * self.command_bytes, rate * self.reply_bytes)
    }
}

/// What a command writes and reads.
fn mean_bytes(workload: &Workload) -> (f64, f64) {
    match workload {
        Workload::Micro { payload_bytes, .. } => (f64::from(*payload_bytes), 0.0),
        Workload::Ycsb(ycsb) => {
            let mix = ycsb.mix;
            let all = mix.read + mix.update + mix.insert + mix.read_modify_write;
            let written = (mix.update + mix.read_modify_write) * f64::from(ycsb.payload_bytes)
                + mix.insert * f64::from(ycsb.record_bytes);
            (written / all, (mix.read + mix.read_modify_write) * f64::from(ycsb.read_bytes) / all)
        }
    }
}

#[cfg(test)]
mod tests {
    use smrbench_runtime::spec::Topology;

    use super::*;

    /// Three sites 100 ms apart, with 100 clients each and commands of 1,000 bytes.
    fn spec(leader: Option<u8>) -> RunSpec {
        let mut spec = RunSpec::new("any", 1);
        (spec.topology, spec.protocol.leader) = (Topology::uniform(3, 50_000), leader);
        spec.workload = Workload::micro(0.0, 1_000 - OVERHEAD_BYTES as u32);
        spec.clients.load = Load::Closed { clients: vec![100; 3] };
        spec
    }

    #[test]
    fn a_leader_sends_every_command_and_other_sites_their_own() {
        let paths = [(0, 1), (1, 0), (1, 2)];
        let sent = |leader, mbit| {
            let traffic = Traffic::of(&spec(leader), mbit);
            paths.map(|(from, to)| traffic.between_sites(from, to).round())
        };
        assert_eq!(sent(None, 1e4), [1e6; 3]);
        // Clients away from the leader take two round trips.
        assert_eq!(sent(Some(0), 1e4), [2e6, 5e5, 0.0]);
        assert_eq!(sent(Some(0), 16.0), [1e6, 2.5e5, 0.0]);
    }
}
