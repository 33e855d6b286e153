//! `--dry-run`: the plan as it was understood.

use anyhow::Result;
use smrbench_plots::format::trimmed;
use smrbench_plots::wording;
use smrbench_runtime::spec::{Mode, RunSpec, Topology};
use smrbench_testbed::real;

use crate::experiment::{Job, Plan, mode_name};
use crate::output::grid;

pub fn describe(plan: &Plan) -> Result<String> {
    let mut sections =
        vec![format!("{}: {} run(s) in {} mode", plan.name, plan.jobs.len(), mode_name(plan.mode))];
    sections.extend(plan.notes.iter().cloned());
    let mut shown: Vec<&Topology> = Vec::new();
    for topology in plan.runs().map(|run| &run.spec.topology) {
        if !shown.iter().any(|other| {
            other.regions == topology.regions && other.one_way_us == topology.one_way_us
        }) {
            shown.push(topology);
            sections.push(round_trips(topology));
        }
    }
    let header = ["run", "protocol", "load", "length", "workload"].map(|name| (name, false));
    sections.push(grid(header, plan.jobs.iter().map(job_row)));
    if plan.mode != Mode::Sim {
        let specs: Vec<RunSpec> = plan.runs().map(|run| run.spec.clone()).collect();
        sections.push(real::plan(plan.mode, &plan.cluster, &plan.cloud, &specs)?);
    }
    Ok(sections.join("\n\n"))
}

fn round_trips(topology: &Topology) -> String {
    let header = [("from \\ to", false)]
        .into_iter()
        .chain(topology.regions.iter().map(|name| (&**name, true)));
    let rows = topology.regions.iter().zip(&topology.one_way_us).enumerate().map(
        |(region, (name, row))| {
            let name = if region < topology.sites {
                name.clone()
            } else {
                format!("{name} (clients only)")
            };
            [name].into_iter().chain(row.iter().map(|&us| trimmed(us as f64 / 500.0, 3))).collect()
        },
    );
    format!(
        "Round trips in ms. A message from a row to a column takes half.\n{}",
        grid(header, rows)
    )
}

fn job_row(job: &Job) -> Vec<String> {
    let (label, spec) = (&job[0].label, &job[0].spec);
    let search = match job.len() {
        _ if label.step.is_none() => String::new(),
        steps => format!(", then more while throughput grows (at most {steps} steps)"),
    };
    vec![
        label.run.clone(),
        wording::protocol(&label.protocol, spec),
        wording::load(spec) + &search,
        wording::length(spec),
        wording::workload(&spec.workload),
    ]
}
