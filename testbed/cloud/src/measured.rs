//! The round trips between regions, from those between the machines.

use std::ops::Range;

use smrbench_runtime::spec::RunSpec;

use crate::plan::Need;

/// The machines are in the order of `needs`, in each region the replicas' first.
pub struct Measured<'a> {
    pub needs: &'a [Need],
    pub round_trip_us: &'a [Vec<u64>],
}

/// The indices of the machines in `region`.
pub fn machines_in(needs: &[Need], region: &str) -> Option<Range<usize>> {
    let at = needs.iter().position(|need| need.region == region)?;
    let first = needs[..at].iter().map(Need::machines).sum();
    Some(first..first + needs[at].machines())
}

impl Measured<'_> {
    /// Between the regions' first machines. Within a region, from its first to its last.
    fn between_us(&self, from: &str, to: &str) -> u64 {
        let machines = machines_in(self.needs, from).zip(machines_in(self.needs, to));
        machines.map_or(0, |(ours, theirs)| {
            self.round_trip_us[ours.start][if from == to { theirs.end - 1 } else { theirs.start }]
        })
    }

    /// As a latency file.
    pub fn table(&self) -> String {
        let names: Vec<&str> = self.needs.iter().map(|need| need.region.as_str()).collect();
        let row = |from: &&str| {
            let cell = |to: &&str| format!(",{:.3}", self.between_us(from, to) as f64 / 1e3);
            format!("{from}{}\n", names.iter().map(cell).collect::<String>())
        };
        format!("rtt_ms,{}\n{}", names.join(","), names.iter().map(row).collect::<String>())
    }

    /// `spec` with the real delays, by which replicas and clients then choose their nearest.
    pub fn apply(&self, spec: &RunSpec) -> RunSpec {
        let names = &spec.topology.regions;
        let row = |from: &String| names.iter().map(|to| self.between_us(from, to) / 2).collect();
        let mut spec = spec.clone();
        spec.topology.one_way_us = names.iter().map(row).collect();
        spec
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn regions_are_as_far_apart_as_their_replicas() {
        let needs = ["a", "b"].map(|name| Need { region: name.into(), replicas: 1, clients: true });
        let round_trip_ms = [[0, 1, 70, 75], [1, 0, 77, 79], [71, 77, 0, 2], [75, 79, 2, 0]];
        let round_trip_us = &round_trip_ms.map(|row| row.map(|ms| ms * 1_000).to_vec());
        let table = Measured { needs: &needs, round_trip_us }.table();
        assert_eq!(table, "rtt_ms,a,b\na,1.000,70.000\nb,71.000,2.000\n");
    }
}
