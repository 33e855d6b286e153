//! `phases.csv`: a row for each run, site and phase.

use std::io::{self, Write};

use smrbench_runtime::result::RunResult;

use super::{Served, outages};
use crate::summary::as_text;
use crate::wording;

#[rustfmt::skip]
const COLUMNS: [&str; 19] = [
    "run", "protocol", "site", "fault", "phase", "start_s", "end_s", "commands", "throughput_ops",
    "mean_ms", "p99_ms", "within_slo_percent",
    "max_ms", "unanswered", "answers_ops", "outage_s", "recovery_s", "struck", "counted_by",
];

pub fn phases_csv(runs: &[RunResult], out: &mut dyn Write) -> io::Result<()> {
    let fixed = |value: Option<f64>, decimals: usize| {
        value.map(|value| format!("{value:.decimals$}")).unwrap_or_default()
    };
    let seconds = |us: Option<u64>| fixed(us.map(|us| us as f64 / 1e6), 6);
    let mut csv = ::csv::Writer::from_writer(out);
    csv.write_record(COLUMNS)?;
    for run in runs {
        let (names, phases) = (&run.spec.topology.regions, run.spec.phases());
        let incidents = run.spec.incidents();
        for scope in (0..names.len()).map(Some).chain([None]) {
            let outages = outages(run, scope);
            for phase in &phases {
                let Some((span_us, served)) = Served::of(run, scope, phase) else { continue };
                let place = phase.fault.map(|number| number - 1);
                let outage = place.and_then(|place| outages[place]);
                let row = [
                    run.label.run.clone(),
                    run.spec.protocol.name.clone(),
                    scope.map_or("all", |region| &names[region]).into(),
                    phase.fault.map(|number| number.to_string()).unwrap_or_default(),
                    phase.name.clone(),
                    seconds(Some(span_us.start)),
                    seconds(Some(span_us.end)),
                    served.commands.to_string(),
                    fixed(Some(served.throughput_ops()), 3),
                    fixed(served.mean_ms(), 3),
                    fixed(served.percentile_ms(99.0), 3),
                    fixed(served.within_percent(run.label.experiment.slo_us), 3),
                    fixed(served.percentile_ms(100.0), 3),
                    served.unanswered().map(|count| count.to_string()).unwrap_or_default(),
                    fixed(Some(served.answers_ops()), 3),
                    seconds(outage.map(|outage| outage.out_us)),
                    seconds(outage.and_then(|outage| outage.recovery_us)),
                    place
                        .map(|place| wording::struck(run, &incidents[place]).join(" + "))
                        .unwrap_or_default(),
                    if served.is_by_start() { "start" } else { "answer" }.into(),
                ];
                csv.write_record(row.map(as_text))?;
            }
        }
    }
    csv.flush()
}
