//! Gathers what each process and machine used, and tells when that, not the protocol, set the pace.

use std::collections::BTreeMap;
use std::ops::Range;

use smrbench_runtime::net::{STATUS_US, Traffic};
use smrbench_runtime::result::measurement::{ResourceSample, ResourceSeries, Role};

use super::layout::Layout;
use crate::real::wire::{Process, Usage};

const SECOND_US: u64 = 1_000_000;
/// A CPU is saturated when it is this busy in half of the measured seconds.
const SATURATED_PERCENT: f64 = 90.0;

pub struct Resources {
    members: Vec<ResourceSeries>,
    /// Bytes in and out, by member and second.
    traffic: Vec<Vec<(u64, u64)>>,
    machines: Vec<Machine>,
    /// Where a member's series is that of its program, its own share of a core in each second.
    gateways: BTreeMap<usize, Vec<f64>>,
}

struct Machine {
    series: ResourceSeries,
    members: usize,
    /// Each second, how full it was, in percent.
    load: Vec<f64>,
}

fn series(role: Role, name: &str, shard: Option<usize>, cores: usize) -> ResourceSeries {
    ResourceSeries {
        role,
        name: name.into(),
        shard,
        cores,
        samples: Vec::new(),
        frozen_us: Vec::new(),
    }
}

impl Resources {
    /// `machines` gives the machine of each agent.
    pub fn new(layout: &Layout<'_>, machines: &[usize]) -> Self {
        let topology = &layout.spec.topology;
        let members = layout.members.iter().map(|member| {
            let name = &topology.regions[member.region];
            match member.shard {
                Some(_) => series(Role::Replica, name, member.shard, topology.workers),
                None => series(Role::LoadGenerator, name, None, 1),
            }
        });
        let machine = |&machine: &usize| Machine {
            series: series(Role::Machine, &layout.cluster.machines[machine].name, None, 1),
            members: layout.machine_of.iter().filter(|&&other| other == machine).count(),
            load: Vec::new(),
        };
        Self {
            members: members.collect(),
            traffic: vec![Vec::new(); layout.members.len()],
            machines: machines.iter().map(machine).collect(),
            gateways: BTreeMap::new(),
        }
    }

    pub fn add_usage(&mut self, agent: usize, usage: Usage) {
        let machine = &mut self.machines[agent];
        let ours: f64 = usage.members.iter().map(|(_, sample)| sample.cpu_percent).sum();
        machine.load.push(
            (usage.machine.cpu_percent / usage.cores as f64).max(ours / usage.allowed_cores as f64),
        );
        machine.series.cores = usage.cores;
        machine.series.samples.push(usage.machine);
        let second = machine.series.samples.len() - 1;
        for (Process { member, is_program }, sample) in usage.members {
            let Some(series) = self.members.get_mut(member) else { continue };
            if is_program && let Some(own) = series.samples.get(second) {
                let percents = self.gateways.entry(member).or_default();
                percents.resize(second, 0.0);
                percents.push(own.cpu_percent);
                series.cores = usage.allowed_cores;
            }
            // It has none for the seconds before a restart.
            series.samples.resize(second, ResourceSample::default());
            series.samples.push(sample);
        }
    }

    pub fn add_freeze(&mut self, agent: usize, span_us: Range<u64>) {
        self.machines[agent].series.frozen_us.push(span_us);
    }

    pub fn add_traffic(&mut self, member: usize, before: &Traffic, now: &Traffic) {
        // A status comes just after the interval that it covers.
        let second = (now.at_us.saturating_sub(STATUS_US / 2) / SECOND_US) as usize;
        let traffic = &mut self.traffic[member];
        traffic.resize(traffic.len().max(second + 1), (0, 0));
        traffic[second].0 += now.bytes_in.saturating_sub(before.bytes_in);
        traffic[second].1 += now.bytes_out.saturating_sub(before.bytes_out);
    }

    /// The series, and the bottleneck if there was one in the measured `seconds`.
    pub fn conclude(mut self, seconds: &Range<usize>) -> (Vec<ResourceSeries>, Option<String>) {
        for (series, traffic) in self.members.iter_mut().zip(&self.traffic) {
            for (sample, &(in_bytes, out_bytes)) in series.samples.iter_mut().zip(traffic) {
                *sample = ResourceSample { in_bytes, out_bytes, ..*sample };
            }
        }
        let bottleneck = self.bottleneck(seconds);
        self.members.extend(self.machines.into_iter().map(|machine| machine.series));
        (self.members, bottleneck)
    }

    fn bottleneck(&self, seconds: &Range<usize>) -> Option<String> {
        let mut generators =
            self.members.iter().filter(|series| series.role == Role::LoadGenerator);
        let generator = generators.find_map(|series| {
            let percent =
                saturation(series.samples.iter().map(|sample| sample.cpu_percent), seconds)?;
            Some(format!("the load generator in {} used {percent:.0}% of its core", series.name))
        });
        let gateway = self.gateways.iter().find_map(|(&member, percents)| {
            let percent = saturation(percents.iter().copied(), seconds)?;
            Some(format!(
                "the gateway in {} used {percent:.0}% of its core",
                self.members[member].name
            ))
        });
        generator.or(gateway).or_else(|| {
            self.machines.iter().filter(|machine| machine.members > 1).find_map(|machine| {
                let percent = saturation(machine.load.iter().copied(), seconds)?.min(100.0);
                let (name, members) = (&machine.series.name, machine.members);
                Some(format!("{members} processes shared {name}, whose CPU was {percent:.0}% busy"))
            })
        })
    }
}

/// The median of the measured seconds, if it shows saturation.
fn saturation(percents: impl Iterator<Item = f64>, seconds: &Range<usize>) -> Option<f64> {
    let mut measured: Vec<f64> = percents.take(seconds.end).skip(seconds.start).collect();
    measured.sort_unstable_by(f64::total_cmp);
    measured.get(measured.len() / 2).copied().filter(|&median| median >= SATURATED_PERCENT)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A replica and a load generator, on a machine of four cores that `members` share.
    fn resources(members: usize) -> Resources {
        Resources {
            gateways: BTreeMap::new(),
            members: vec![
                series(Role::Replica, "a", Some(0), 1),
                series(Role::LoadGenerator, "a", None, 1),
            ],
            traffic: vec![Vec::new(); 2],
            machines: vec![Machine {
                series: series(Role::Machine, "m", None, 1),
                members,
                load: Vec::new(),
            }],
        }
    }

    fn sample(cpu_percent: f64) -> ResourceSample {
        ResourceSample { cpu_percent, ..ResourceSample::default() }
    }

    fn bottleneck(members: usize, seconds: &[[f64; 3]]) -> Option<String> {
        let mut resources = resources(members);
        for second in seconds {
            let [replica, generator, machine] = second.map(sample);
            let own = |member| Process { member, is_program: false };
            let members = vec![(own(0), replica), (own(1), generator)];
            resources.add_usage(0, Usage { cores: 4, allowed_cores: 4, machine, members });
        }
        resources.conclude(&(1..2)).1
    }

    #[test]
    fn a_saturated_generator_or_shared_machine_is_named() {
        let idle = [5.0, 5.0, 10.0];
        assert!(bottleneck(2, &[idle, [50.0, 97.0, 150.0]]).unwrap().contains("generator in a"));
        assert!(bottleneck(2, &[idle, [50.0, 50.0, 390.0]]).unwrap().contains("shared m"));
    }

    #[test]
    fn a_program_has_its_replicas_series_and_only_its_gateway_is_a_bottleneck() {
        for (gateway, program, is_named) in [(95.0, 150.0, true), (40.0, 300.0, false)] {
            let mut resources = resources(1);
            let used = |is_program, percent| (Process { member: 0, is_program }, sample(percent));
            let (machine, members) = (sample(0.0), vec![used(false, gateway), used(true, program)]);
            resources.add_usage(0, Usage { cores: 4, allowed_cores: 4, machine, members });
            let (series, mark) = resources.conclude(&(0..1));
            assert_eq!((series[0].cores, &series[0].samples[..]), (4, &[sample(program)][..]));
            assert_eq!(mark.is_some_and(|mark| mark.contains("the gateway in a")), is_named);
        }
    }

    #[test]
    fn a_saturated_replica_or_warm_up_is_no_bottleneck() {
        assert_eq!(bottleneck(1, &[[100.0, 20.0, 400.0]; 2]), None);
        assert_eq!(bottleneck(2, &[[100.0, 100.0, 400.0], [5.0, 5.0, 10.0]]), None);
    }
}
