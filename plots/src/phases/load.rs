//! A table of what each protocol's clients saw in each phase of a load that changes.

use smrbench_runtime::spec::RunSpec;

use super::Served;
use crate::format::{duration, number, percent, trimmed, whole};
use crate::results::{Experiment, Point, distinct};
use crate::statistics::too_few_samples;
use crate::table::{Builder, Table};
use crate::wording;

/// The measured phases by their names, in order.
fn names(spec: &RunSpec) -> Vec<String> {
    distinct(spec.phases().into_iter().filter(|phase| phase.fault.is_none()).map(|it| it.name))
}

impl Experiment<'_> {
    pub(crate) fn load_phases(&self) -> Option<Table> {
        let mut rows: Vec<(&Point, String, Served)> = Vec::new();
        for points in self.comparisons() {
            for name in distinct(points.iter().flat_map(|point| names(&point.first().spec))) {
                rows.extend(points.iter().filter_map(|point| {
                    let served =
                        point.served(|phase| phase.fault.is_none() && phase.name == name)?;
                    Some((point, name.clone(), served))
                }));
            }
        }
        let points: Vec<&Point> = rows.iter().map(|(point, ..)| *point).collect();
        let mut table = Builder::new("Phases of the load (latency in ms)", self, points);
        table.push("phase", false, rows.iter().map(|(_, name, _)| Some(name.clone())).collect());
        let rate = |(point, name, _): &(&Point, String, Served)| {
            let spans = &point.first().spec.clients.rate_spans;
            spans.iter().find(|span| span.name == *name).map(wording::rate)
        };
        table.push("rate", true, rows.iter().map(rate).collect());
        let mut column = |heading: &str, cell: &dyn Fn(&Served) -> Option<String>| {
            table.push(heading, true, rows.iter().map(|(.., served)| cell(served)).collect());
        };
        let is_thin = |served: &Served| too_few_samples(served.commands, 99.0);
        column("offered/s", &|it| it.offered_ops().map(whole));
        column("answers/s", &|it| Some(whole(it.answers_ops())));
        column("mean", &|it| it.mean_ms().map(number));
        column("p99", &|it| {
            Some(format!(
                "{}{}",
                if is_thin(it) { "~" } else { "" },
                number(it.percentile_ms(99.0)?)
            ))
        });
        column("unanswered", &|it| {
            it.unanswered().filter(|&n| n > 0).map(|n| trimmed(n as f64, 0))
        });
        if let Some(slo) = self.label.slo_us.map(duration) {
            column(&format!("% within {slo}"), &|it| {
                it.within_percent(self.label.slo_us).map(percent)
            });
        }
        let mut table = table.finish();
        let thin = rows.iter().any(|(.., served)| is_thin(served));
        table.footnotes.extend(thin.then(|| "~ too few commands lie beyond it.".into()));
        table.footnotes.push("A command counts in the phase in which it was due.".into());
        (!rows.is_empty()).then_some(table)
    }
}
