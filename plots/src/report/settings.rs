//! The settings of an experiment, as its runs recorded them.

use smrbench_runtime::result::RunResult;
use smrbench_runtime::spec::{Mode, Topology};

use super::html::Html;
use crate::format::{counted, duration, trimmed};
use crate::results::{Experiment, distinct};
use crate::table::{Column, Table};
use crate::wording;

const MOST_VALUES: usize = 24;
const MOST_MATRICES: usize = 4;

type Describe = fn(&RunResult) -> String;

const ROWS: [(&str, Describe); 18] = [
    ("Mode", |run| match run.spec.mode {
        Mode::Sim => "simulator".into(),
        Mode::Cluster => "cluster, with emulated delays".into(),
        Mode::Cloud => "EC2".into(),
    }),
    ("Protocols", |run| {
        let programs = run.measurement.transport.programs.iter();
        let versions = crate::results::distinct(programs.map(|it| format!(" ({})", it.version)));
        format!(
            "{}: {}{}",
            wording::protocol(&run.label.protocol, &run.spec),
            run.label.protocol.variant,
            versions.concat()
        )
    }),
    ("Replicas", |run| {
        let Topology { sites, shards, workers, .. } = run.spec.topology;
        format!(
            "{sites} sites, {}, {} a replica",
            counted(shards, "shard"),
            counted(workers, "worker")
        )
    }),
    ("Jitter", |run| wording::jitter(&run.spec)),
    ("Clock skew", |run| match run.spec.topology.clock_skew_us {
        0 => "none added".into(),
        us => format!("clocks up to {} apart", duration(us)),
    }),
    ("Clock drift", |run| match run.spec.topology.clock_drift_ppm {
        None => "none added".into(),
        Some(ppm) => format!("up to {ppm} ppm"),
    }),
    ("Quorums", |run| match run.spec.topology.measures_quorums {
        true => "by measured round trips".into(),
        false => "by the planned round trips".into(),
    }),
    ("Bandwidth", |run| {
        run.spec
            .topology
            .bandwidth_mbit
            .map_or("no limit set".into(), |mbit| format!("{mbit} Mbit/s a machine, each way"))
    }),
    ("CPU model", |run| match &run.spec.cpu {
        Some(cpu) => format!(
            "{}: {} ns a message, {} ns a byte, {} ns a request, {} ns a key, {} ns a unit of work, {}% of idle time; {} cores; measured on {}",
            run.label.protocol.title,
            trimmed(cpu.message_ns, 1),
            trimmed(cpu.byte_ns, 3),
            trimmed(cpu.request_ns(), 1),
            trimmed(cpu.key_ns, 1),
            trimmed(cpu.work_ns, 1),
            trimmed(100.0 * cpu.idle_share, 1),
            cpu.cores,
            cpu.machine
        ),
        None if run.spec.mode == Mode::Sim => "none: computing takes no time".into(),
        None => String::new(),
    }),
    ("Workload", |run| wording::workload_of(&run.spec)),
    ("Load", |run| wording::load(&run.spec)),
    ("Length", |run| wording::length(&run.spec)),
    ("Batching", |run| {
        run.spec.clients.batch.map_or("off".into(), |batch| {
            format!("{} or {} commands", duration(batch.delay_us), batch.max)
        })
    }),
    ("Faults", |run| wording::faults(run).join("; ")),
    ("Clients give up after", |run| {
        run.spec.clients.give_up_after_us.map(duration).unwrap_or_default()
    }),
    ("Timeouts", |run| {
        let timeouts = run.spec.timeouts;
        let [suspect, exclude, stall] =
            [timeouts.suspect_after_us, timeouts.exclude_after_us, timeouts.stall_after_us]
                .map(duration);
        let tick = duration(timeouts.tick_us);
        format!(
            "tick every {tick}, suspect after {suspect}, exclude after {exclude}, stall after {stall}"
        )
    }),
    ("Seed", |run| run.spec.seed.to_string()),
    ("Run by", |run| {
        let by = &run.producer;
        let debug = if by.optimized { "" } else { " (debug build)" };
        format!(
            "smrbench {}{debug} on {}, {} cores, {}, {}",
            by.version, by.cpu, by.cores, by.arch, by.os
        )
    }),
];

pub fn write(html: &mut Html, experiment: &Experiment) {
    html.markup("<details><summary>Settings</summary><div class=scroll><table class=settings>");
    for (name, describe) in ROWS {
        let values = distinct(experiment.runs().map(describe).filter(|value| !value.is_empty()));
        if !values.is_empty() {
            html.markup("<tr>").element("th", name).markup("<td>");
            for value in values.iter().take(MOST_VALUES) {
                html.element("div", value);
            }
            html.markup(if values.len() > MOST_VALUES {
                "and more</td></tr>"
            } else {
                "</td></tr>"
            });
        }
    }
    html.markup("</table></div>");
    // On EC2 the delays are the network's own, and the matrix only chooses quorums.
    let topologies =
        experiment.runs().filter(|run| run.spec.mode != Mode::Cloud).map(|run| &run.spec.topology);
    for (regions, one_way_us) in
        distinct(topologies.map(|topology| (&topology.regions, &topology.one_way_us)))
            .into_iter()
            .take(MOST_MATRICES)
    {
        html.table(&round_trips(regions, one_way_us));
    }
    html.markup("</details>\n");
}

fn round_trips(regions: &[String], one_way_us: &[Vec<u64>]) -> Table {
    let names = Column { heading: "from \\ to".into(), numeric: false, cells: regions.into() };
    let column = |(to, name): (usize, &String)| Column {
        heading: name.clone(),
        numeric: true,
        cells: one_way_us.iter().map(|row| trimmed(row[to] as f64 / 500.0, 3)).collect(),
    };
    Table {
        title: "Round trips (ms)".into(),
        columns: [names].into_iter().chain(regions.iter().enumerate().map(column)).collect(),
        failed: vec![false; regions.len()],
        footnotes: Vec::new(),
    }
}
