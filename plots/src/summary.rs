//! `summary.csv`: for each run, a row a site and a row for all sites.

use std::io::{self, Write};

use smrbench_runtime::result::RunResult;
use smrbench_runtime::result::access::Access;

use crate::format::trimmed;
use crate::marks::{self, Mark};
use crate::run::{self, Scope, Subset};
use crate::statistics::too_few_samples;

pub const PERCENTILES: [(&str, f64); 5] =
    [("p50", 50.0), ("p95", 95.0), ("p99", 99.0), ("p99.9", 99.9), ("p99.99", 99.99)];

const LEADING: [&str; 5] = ["run", "protocol", "f", "shards", "clients_per_site"];
#[rustfmt::skip]
const TRAILING: [&str; 37] = [
    "site", "commands", "throughput_ops", "mean_ms", "p50_ms", "p95_ms", "p99_ms", "p999_ms",
    "p9999_ms", "max_ms", "fast_path_percent", "check",
    "offered_ops", "longest_gap_ms", "variant", "notes",
    "steady", "window_start_s", "window_s", "throughput_margin_percent", "mean_margin_percent",
    "p99_low_ms", "p99_high_ms", "p999_low_ms", "p999_high_ms", "p9999_low_ms", "p9999_high_ms",
    "all_active_ops",
    "read_mean_ms", "read_p50_ms", "read_p99_ms", "write_mean_ms", "write_p50_ms", "write_p99_ms",
    "recovery_s", "within_slo_percent", "leader_changes",
];

/// Nothing in it depends on the clock or the machine, so one seed gives the same bytes.
pub fn summary_csv(runs: &[RunResult], out: &mut dyn Write) -> io::Result<()> {
    let swept = swept_columns(runs);
    let mut csv = csv::Writer::from_writer(out);
    csv.write_record(LEADING.iter().chain(&swept).chain(&TRAILING))?;
    for run in runs {
        let regions = (0..run.spec.topology.regions.len()).map(Some);
        let marks = marks::marks(run);
        for scope in regions.chain([None]) {
            csv.write_record(row(run, scope, &swept, &marks).into_iter().map(as_text))?;
        }
    }
    csv.flush()
}

fn swept_columns(runs: &[RunResult]) -> Vec<&str> {
    let any = |test: fn(&RunResult) -> bool| runs.iter().any(test);
    let implied = [
        any(|run| run.label.experiment.name != run.label.suite).then_some("experiment"),
        any(|run| run.label.protocol.label.is_some()).then_some("label"),
        any(|run| run::is_open_loop(&run.spec)).then_some("rate_per_site"),
    ];
    let named = runs.iter().flat_map(|run| &run.label.settings).map(|setting| &*setting.name);
    let repeat = any(|run| run.label.repeat > 0).then_some("repeat");
    let mut columns = Vec::new();
    for name in implied.into_iter().flatten().chain(named).chain(repeat) {
        if !LEADING.contains(&name) && !columns.contains(&name) {
            columns.push(name);
        }
    }
    columns
}

fn row(run: &RunResult, scope: Scope, swept: &[&str], marks: &[Mark]) -> Vec<String> {
    let (spec, label) = (&run.spec, &run.label);
    let load_if =
        |open| (run::is_open_loop(spec) == open).then(|| trimmed(run::load(spec, scope), 3));
    let mut row = vec![
        label.run.clone(),
        spec.protocol.name.clone(),
        spec.protocol.f.to_string(),
        spec.topology.shards.to_string(),
        load_if(false).unwrap_or_default(),
    ];
    row.extend(swept.iter().map(|&name| {
        let setting = || label.settings.iter().find(|setting| setting.name == name);
        match name {
            "experiment" => label.experiment.name.clone(),
            "label" => label.protocol.label.clone().unwrap_or_default(),
            "rate_per_site" => load_if(true).unwrap_or_default(),
            "repeat" => (label.repeat + 1).to_string(),
            _ => setting().map(|setting| setting.value.clone()).unwrap_or_default(),
        }
    }));

    let latency = run::latency([run], scope);
    let fixed = |value: Option<f64>, decimals: usize| {
        value.map(|value| format!("{value:.decimals$}")).unwrap_or_default()
    };
    let ms = |us: Option<u64>| fixed(us.map(|us| us as f64 / 1e3), 3);
    row.push(scope.map_or("all", |region| &spec.topology.regions[region]).into());
    row.push(latency.count().to_string());
    row.push(fixed(Some(run::throughput_ops(run, scope)), 1));
    row.push(fixed(latency.mean_us().map(|us| us / 1e3), 3));
    row.extend(PERCENTILES.map(|(_, percent)| ms(latency.percentile_us(percent))));
    row.push(ms(latency.max_us()));
    row.push(fixed(run::fast_path_percent([run], scope), 2));
    row.push(run.measurement.check.as_str().into());
    row.push(fixed(run::offered_ops(run, scope), 1));
    row.push(fixed(Some(run::longest_gap_ms(run, scope)), 3));
    row.push(label.protocol.variant.clone());

    let site_doubt = || run.measurement.regions[scope?].doubt.as_deref();
    let doubt = marks::doubt(run).or_else(site_doubt);
    row.push(notes(run, marks, doubt, latency.count()));

    let steadiness = run.measurement.steadiness.as_ref();
    row.push(steadiness.map_or("", |_| if doubt.is_none() { "yes" } else { "no" }).into());
    let window_us = steadiness.map(|found| &found.window_us);
    row.push(fixed(window_us.map(|us| us.start as f64 / 1e6), 3));
    row.push(fixed(window_us.map(|us| us.end.saturating_sub(us.start) as f64 / 1e6), 3));
    let overall = run::intervals(run).filter(|_| scope.is_none());
    row.push(fixed(overall.and_then(|all| Some(100.0 * all.throughput_margin?)), 2));
    row.push(fixed(overall.and_then(|all| Some(100.0 * all.latency_margin?)), 2));
    for percent in [99.0, 99.9, 99.99] {
        let (low, high) =
            overall.and_then(|_| run::tail_interval_ms(run, Subset::ALL, percent)).unzip();
        row.extend([fixed(low, 3), fixed(high.flatten(), 3)]);
    }
    row.push(fixed(run::all_active_ops(run, scope), 1));
    for access in Access::BOTH {
        let latency = run::latency_of([run], scope, Some(access));
        row.push(fixed(latency.mean_us().map(|us| us / 1e3), 3));
        row.extend([50.0, 99.0].map(|percent| ms(latency.percentile_us(percent))));
    }
    row.push(fixed(crate::phases::longest_recovery_us(run, scope).map(|us| us as f64 / 1e6), 3));
    row.push(fixed(run::within_slo_percent(run, scope), 3));
    row.push(run::leader_changes(run).map(|changes| changes.to_string()).unwrap_or_default());
    row
}

/// A percentile that is uncertain over all sites counts as so at each.
fn notes(run: &RunResult, marks: &[Mark], doubt: Option<&str>, commands: u64) -> String {
    let mut notes: Vec<String> =
        marks.iter().filter(|&mark| *mark != Mark::Unsteady).map(Mark::text).collect();
    let doubt = doubt.filter(|_| !marks.contains(&Mark::Stalled));
    notes.extend(doubt.map(|doubt| format!("unsteady: {doubt}")));

    let overall = run::latency([run], None);
    let is_thin = |percent| too_few_samples(commands, percent);
    let is_uncertain = |&&(_, percent): &&(&str, f64)| {
        let ms = overall.percentile_us(percent).unwrap_or(0) as f64 / 1e3;
        !is_thin(percent) && run::is_tail_uncertain(run, Subset::ALL, percent, ms)
    };
    let uncertain: Vec<_> =
        PERCENTILES.iter().filter(is_uncertain).map(|(name, _)| *name).collect();
    notes.extend((!uncertain.is_empty()).then(|| format!("uncertain {}", uncertain.join(" "))));
    let thin = PERCENTILES.iter().find(|(_, percent)| is_thin(*percent));
    notes.extend(thin.map(|(name, _)| format!("few samples from {name}")));
    notes.join(" | ")
}

/// Keeps a spreadsheet from running a user's name as a formula.
pub fn as_text(cell: String) -> String {
    if cell.trim_start().starts_with(['=', '+', '-', '@']) { format!("'{cell}") } else { cell }
}
