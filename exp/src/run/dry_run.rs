//! `--dry-run`: the plan as it was understood.

use anyhow::Result;
use smrbench_plots::format::{counted, duration, trimmed};
use smrbench_plots::wording;
use smrbench_runtime::spec::{Length, Mode, Topology};

use crate::experiment::{Job, Plan, default_timeouts, mode_name};
use crate::machines;
use crate::output::grid;

pub fn describe(plan: &Plan) -> Result<String> {
    let runs = counted(plan.jobs.len(), "run");
    let mut sections = vec![format!("{}: {runs} in {} mode", plan.name, mode_name(plan.mode))];
    sections.extend(Some(plan.notes.lines().join("\n")).filter(|notes| !notes.is_empty()));
    let mut shown: Vec<&Topology> = Vec::new();
    for topology in plan.runs().map(|run| &run.spec.topology) {
        let is_like = |other: &&Topology| {
            other.regions == topology.regions && other.one_way_us == topology.one_way_us
        };
        if !shown.iter().any(is_like) {
            let title = "Round trips in ms. A message from a row to a column takes half.";
            sections.push(format!("{title}\n{}", by_pair(topology, &topology.one_way_us, 500.0)));
        }
        if shown.iter().any(|other| is_like(other) && other.jitter_us == topology.jitter_us) {
            continue;
        }
        if uniform_jitter_us(topology).is_none() {
            let title = "Jitter in ms: the standard deviation of each round trip.";
            sections.push(format!("{title}\n{}", by_pair(topology, &topology.jitter_us, 1e3)));
        }
        shown.push(topology);
    }

    let each: Vec<Vec<String>> = plan.jobs.iter().map(departures).collect();
    let is_shared = |line: &&String| each.iter().all(|own| own.contains(line));
    let shared: Vec<&String> = each.iter().take(1).flatten().filter(is_shared).collect();
    if !shared.is_empty() {
        let lines: String = shared.iter().map(|line| format!("\n  {line}")).collect();
        sections.push(format!("In every run, unlike the defaults:{lines}"));
    }
    let has_own = each.iter().any(|own| own.len() > shared.len());
    let header = ["run", "protocol", "load", "length", "workload"]
        .into_iter()
        .chain(has_own.then_some("also"));
    let row = |(job, own): (&Job, &Vec<String>)| {
        let own: Vec<&str> =
            own.iter().filter(|line| !shared.contains(line)).map(String::as_str).collect();
        job_row(job).into_iter().chain(has_own.then(|| own.join("; "))).collect()
    };
    sections.push(grid(header.map(|name| (name, false)), plan.jobs.iter().zip(&each).map(row)));
    if plan.mode != Mode::Sim {
        sections.push(machines::describe(plan, &plan.real_specs())?);
    }
    Ok(sections.join("\n\n"))
}

/// `None` if it differs from pair to pair.
fn uniform_jitter_us(topology: &Topology) -> Option<u64> {
    let first_us = topology.jitter_between_us(0, 0);
    topology.jitter_us.iter().flatten().all(|&us| us == first_us).then_some(first_us)
}

/// What differs from the defaults, beyond what the table of runs shows.
fn departures(job: &Job) -> Vec<String> {
    let (spec, experiment) = (&job[0].spec, &job[0].label.experiment);
    let (topology, timeouts, usual) = (&spec.topology, spec.timeouts, default_timeouts(spec));
    let timeout =
        |name: &str, us, usual_us| (us != usual_us).then(|| format!("{name} {}", duration(us)));
    let lines = [
        (spec.seed != 1).then(|| format!("seed {}", spec.seed)),
        (!spec.check).then(|| "the check is off".into()),
        spec.history.then(|| "the history is written out".into()),
        (topology.shards > 1).then(|| counted(topology.shards, "shard")),
        (topology.workers > 1).then(|| counted(topology.workers, "worker")),
        topology.bandwidth_mbit.map(|mbit| format!("bandwidth of {mbit} Mbit/s a machine")),
        match uniform_jitter_us(topology) {
            Some(0) => None,
            Some(us) => Some(format!("jitter of {}", duration(us))),
            None => Some("jitter from the latency file".into()),
        },
        topology.measures_quorums.then(|| "measured quorums".into()),
        (topology.clock_skew_us > 0)
            .then(|| format!("clocks up to {} apart", duration(topology.clock_skew_us))),
        topology.clock_drift_ppm.map(|ppm| format!("clocks that drift by up to {ppm} ppm")),
        spec.clients.batch.map(|batch| {
            format!(
                "batches after {}, or at {}",
                duration(batch.delay_us),
                counted(batch.max, "command")
            )
        }),
        spec.clients
            .pool
            .map(|pool| format!("a pool of {} a region", counted(pool as usize, "client"))),
        spec.clients.give_up_after_us.map(|us| format!("clients give up after {}", duration(us))),
        match spec.clients.length {
            Length::Steady { warmup_us, .. } => {
                Some(format!("a warm-up of at least {}", duration(warmup_us)))
            }
            _ => None,
        },
        timeout("suspect_after", timeouts.suspect_after_us, usual.suspect_after_us),
        timeout("exclude_after", timeouts.exclude_after_us, usual.exclude_after_us),
        timeout("stall_after", timeouts.stall_after_us, usual.stall_after_us),
        timeout("tick", timeouts.tick_us, usual.tick_us),
        spec.cpu
            .as_ref()
            .map(|cpu| format!("CPU model: {} of {}", counted(cpu.cores, "core"), cpu.machine)),
        experiment.slo_us.map(|us| format!("an SLO of {}", duration(us))),
        experiment.timeline_step_us.map(|us| format!("timelines in steps of {}", duration(us))),
        experiment.title.as_ref().map(|title| format!("title: {title}")),
        (!experiment.figures.is_empty())
            .then(|| format!("figures: {}", experiment.figures.join(", "))),
        (!experiment.charts.is_empty())
            .then(|| format!("{} of your own", counted(experiment.charts.len(), "figure"))),
        experiment.group_by.as_ref().map(|setting| format!("bars grouped by {setting}")),
    ];
    let faults = spec.faults.iter().map(|fault| format!("fault: {}", wording::fault(spec, fault)));
    lines.into_iter().flatten().chain(faults).collect()
}

fn by_pair(topology: &Topology, values_us: &[Vec<u64>], divisor: f64) -> String {
    let header = [("from \\ to", false)]
        .into_iter()
        .chain(topology.regions.iter().map(|name| (&**name, true)));
    let rows = topology.regions.iter().zip(values_us).enumerate().map(|(region, (name, row))| {
        let name =
            if region < topology.sites { name.clone() } else { format!("{name} (clients only)") };
        [name].into_iter().chain(row.iter().map(|&us| trimmed(us as f64 / divisor, 3))).collect()
    });
    grid(header, rows)
}

fn job_row(job: &Job) -> Vec<String> {
    let (label, spec) = (&job[0].label, &job[0].spec);
    let search = match job.len() {
        _ if label.step.is_none() => String::new(),
        steps => format!(", then more while throughput grows (at most {})", counted(steps, "step")),
    };
    vec![
        label.run.clone(),
        wording::protocol(&label.protocol, spec),
        wording::load(spec) + &search,
        wording::length(spec),
        wording::workload_of(spec),
    ]
}
