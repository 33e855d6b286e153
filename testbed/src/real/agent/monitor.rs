//! Samples CPU, memory and network each second, as `dstat` did for the Tempo paper, and
//! the members' memory more often.

use std::collections::HashMap;
use std::ops::Range;
use std::time::UNIX_EPOCH;

use smrbench_runtime::net::monotonic_us;
use smrbench_runtime::result::measurement::ResourceSample;
use sysinfo::{
    MemoryRefreshKind, Networks, Pid, ProcessRefreshKind, ProcessStatus, ProcessesToUpdate, System,
};

use super::freeze::{FreezeWatch, Moment};
use crate::real::wire::{Description, Process, Usage};

const SECOND_US: u64 = 1_000_000;
const MEMORY_STEP_US: u64 = 100_000;
const KERNEL_SETTINGS: [&str; 5] = [
    "net.ipv4.tcp_congestion_control",
    "net.ipv4.tcp_no_metrics_save",
    "net.ipv4.tcp_rmem",
    "net.ipv4.tcp_slow_start_after_idle",
    "net.ipv4.tcp_wmem",
];

pub fn describe() -> Description {
    let mut system = System::new();
    system.refresh_memory_specifics(MemoryRefreshKind::nothing().with_ram());
    let contained = system.cgroup_limits().map_or(u64::MAX, |limits| limits.total_memory);
    let setting = |name: &str| {
        let text = std::fs::read_to_string(format!("/proc/sys/{}", name.replace('.', "/"))).ok()?;
        Some((name.into(), text.split_whitespace().collect::<Vec<_>>().join(" ")))
    };
    Description {
        memory_bytes: system.total_memory().min(contained),
        kernel: KERNEL_SETTINGS.into_iter().filter_map(setting).collect(),
    }
}

fn wall_us() -> u64 {
    UNIX_EPOCH.elapsed().unwrap_or_default().as_micros() as u64
}

pub struct Monitor {
    system: System,
    /// Apart from `system`, whose shares of CPU count from its last refresh.
    memory: System,
    networks: Networks,
    loopback: bool,
    epoch_us: u64,
    freezes: FreezeWatch,
    due_us: u64,
    usage_due_us: u64,
    sampled_us: Option<u64>,
    cpu_ms: HashMap<Pid, u64>,
}

impl Monitor {
    pub fn new(epoch_us: u64, loopback: bool) -> Self {
        let (system, networks) = (System::new(), Networks::new());
        Self {
            system,
            memory: System::new(),
            networks,
            loopback,
            epoch_us,
            freezes: FreezeWatch::new((wall_us() + epoch_us).saturating_sub(monotonic_us())),
            due_us: epoch_us,
            usage_due_us: epoch_us,
            sampled_us: None,
            cpu_ms: HashMap::new(),
        }
    }

    pub fn due_us(&self) -> u64 {
        self.due_us
    }

    /// The memory of `members`, which have process ids, and what was used if a second has ended.
    pub fn sample(&mut self, members: &[(Process, u32)]) -> (u64, Option<Usage>) {
        let pids: Vec<Pid> = members.iter().map(|&(_, pid)| Pid::from_u32(pid)).collect();
        let wanted = ProcessRefreshKind::nothing().with_memory().without_tasks();
        let ends_second = self.due_us >= self.usage_due_us;
        self.due_us += MEMORY_STEP_US;
        self.memory.refresh_processes_specifics(ProcessesToUpdate::Some(&pids), true, wanted);
        let processes = pids.iter().filter_map(|&pid| self.memory.process(pid));
        let memory_bytes = processes.map(|process| process.memory()).sum();
        (memory_bytes, ends_second.then(|| self.usage(members, &pids)).flatten())
    }

    /// After a sample, the freeze that has just ended, in time since the start of the load. The
    /// experiment has paused none of `unpaused`.
    pub fn freeze(&mut self, unpaused: impl Iterator<Item = u32>) -> Option<Range<u64>> {
        let mut processes = unpaused.filter_map(|pid| self.memory.process(Pid::from_u32(pid)));
        if processes.any(|process| process.status() == ProcessStatus::Stop) {
            return None;
        }
        self.freezes.awake(Moment { load_us: monotonic_us() - self.epoch_us, wall_us: wall_us() })
    }

    /// What was used since the last call, so `None` at the first.
    fn usage(&mut self, members: &[(Process, u32)], pids: &[Pid]) -> Option<Usage> {
        let now_us = monotonic_us();
        self.usage_due_us += SECOND_US;
        self.system.refresh_cpu_usage();
        self.system.refresh_memory_specifics(MemoryRefreshKind::nothing().with_ram());
        let wanted = ProcessRefreshKind::nothing().with_cpu().with_memory().without_tasks();
        self.system.refresh_processes_specifics(ProcessesToUpdate::Some(pids), true, wanted);
        self.networks.refresh(true);

        let elapsed_us = self.sampled_us.replace(now_us).map(|then_us| now_us - then_us);
        let elapsed_ms = elapsed_us.unwrap_or(SECOND_US).max(1) as f64 / 1e3;
        let sample = |(&(member, _), pid): (&(Process, u32), &Pid)| {
            let process = self.system.process(*pid)?;
            let cpu_ms = process.accumulated_cpu_time();
            let used_ms = cpu_ms.saturating_sub(self.cpu_ms.insert(*pid, cpu_ms).unwrap_or(0));
            let cpu_percent = 100.0 * used_ms as f64 / elapsed_ms;
            Some((
                member,
                ResourceSample {
                    cpu_percent,
                    memory_bytes: process.memory(),
                    ..ResourceSample::default()
                },
            ))
        };
        let members = members.iter().zip(pids).filter_map(sample).collect();
        let cores = self.system.cpus().len().max(1);
        let allowed_cores = std::thread::available_parallelism().map_or(cores, usize::from);
        elapsed_us.map(|_| Usage { cores, allowed_cores, machine: self.machine(), members })
    }

    fn machine(&self) -> ResourceSample {
        let is_loopback = |name: &str| matches!(name, "lo" | "lo0");
        let used = self.networks.iter().filter(|(name, _)| is_loopback(name) == self.loopback);
        let (in_bytes, out_bytes) = used.fold((0, 0), |(received, sent), (_, interface)| {
            (received + interface.received(), sent + interface.transmitted())
        });
        ResourceSample {
            cpu_percent: self.system.cpus().iter().map(|cpu| f64::from(cpu.cpu_usage())).sum(),
            memory_bytes: self.system.used_memory(),
            in_bytes,
            out_bytes,
        }
    }
}
