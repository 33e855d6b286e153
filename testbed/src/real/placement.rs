//! The processes of a run, and which machine each gets.

use smrbench_runtime::net::Party;
use smrbench_runtime::spec::RunSpec;

/// One process: a replica with its workers, or the load generator of a region.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Member {
    pub region: usize,
    /// `None` for a load generator.
    pub shard: Option<usize>,
}

impl Member {
    /// The replicas site by site, then a load generator for each region that has clients.
    pub fn all(spec: &RunSpec) -> Vec<Self> {
        let topology = &spec.topology;
        let replicas = (0..topology.sites).flat_map(|region| {
            (0..topology.shards).map(move |shard| Self { region, shard: Some(shard) })
        });
        let clients = spec.clients.per_region().into_iter().enumerate();
        let generators = clients
            .filter(|&(_, clients)| clients > 0)
            .map(|(region, _)| Self { region, shard: None });
        replicas.chain(generators).collect()
    }

    pub fn parties(&self, spec: &RunSpec) -> Vec<Party> {
        let Some(shard) = self.shard else { return vec![Party::Clients(self.region as u8)] };
        let processes = spec.topology.processes();
        let here = processes.filter(|id| {
            usize::from(id.site) == self.region && spec.topology.shard_of(id.shard) == shard
        });
        here.map(Party::Replica).collect()
    }

    /// For messages.
    pub fn title(&self, spec: &RunSpec) -> String {
        let name = &spec.topology.regions[self.region];
        match self.shard {
            None => format!("the load generator in {name}"),
            Some(_) if spec.topology.shards == 1 => format!("the replica in {name}"),
            Some(shard) => format!("the replica of shard {shard} in {name}"),
        }
    }

    /// Unique in the run, and safe as the name of a file whatever the user calls the region.
    pub fn label(&self, spec: &RunSpec) -> String {
        let safe = |c: char| if c.is_ascii_alphanumeric() { c } else { '-' };
        let name: String = spec.topology.regions[self.region].chars().take(40).map(safe).collect();
        match self.shard {
            None => format!("clients-{}-{name}", self.region),
            Some(_) if spec.topology.shards == 1 => format!("replica-{}-{name}", self.region),
            Some(shard) => format!("replica-{}-{name}-shard-{shard}", self.region),
        }
    }
}

/// The host of each member. Replicas come first in getting one to themselves, and load generators
/// share what is left. With nothing left, they join a replica of their region if it has one.
pub fn spread(members: &[Member], hosts: usize) -> Vec<usize> {
    let replicas = members.iter().filter(|member| member.shard.is_some()).count();
    let host = |(index, member): (usize, &Member)| match member.shard {
        Some(_) => index % hosts,
        None if hosts > replicas => replicas + (index - replicas) % (hosts - replicas),
        None => {
            members.iter().position(|other| other.region == member.region).unwrap_or(index) % hosts
        }
    };
    members.iter().enumerate().map(host).collect()
}

#[cfg(test)]
mod tests {
    use smrbench_runtime::spec::{Load, Topology};

    use super::*;

    fn three_sites() -> RunSpec {
        let mut spec = RunSpec::new("tempo", 1);
        spec.topology = Topology::uniform(3, 0);
        spec.clients.load = Load::Closed { clients: vec![1, 0, 1] };
        spec
    }

    #[test]
    fn replicas_and_clients_are_apart_when_there_are_enough_hosts() {
        let members = Member::all(&three_sites());
        assert_eq!(spread(&members, 9), [0, 1, 2, 3, 4]);
        assert_eq!(spread(&members, 4), [0, 1, 2, 3, 3]);
        assert_eq!(spread(&members, 3), [0, 1, 2, 0, 2]);
        assert_eq!(spread(&members, 1), [0; 5]);
    }

    #[test]
    fn every_worker_is_in_one_process() {
        let mut spec = three_sites();
        (spec.topology.shards, spec.topology.workers) = (2, 3);
        let members = Member::all(&spec);
        let mut workers: Vec<Party> =
            members[..6].iter().flat_map(|member| member.parties(&spec)).collect();
        workers.sort();
        assert_eq!(workers, spec.topology.processes().map(Party::Replica).collect::<Vec<_>>());
    }

    #[test]
    fn a_label_is_never_a_path() {
        let mut spec = three_sites();
        spec.topology.regions[0] = "../São $(x)".into();
        assert_eq!(Member::all(&spec)[0].label(&spec), "replica-0----S-o---x-");
    }
}
