//! `rate_changes`: the steps, ramps and bursts of an open loop.

use smrbench_plots::format::duration;
use smrbench_runtime::spec::{Length, Load, RateSpan};

use super::document::Node;
use super::keys::RATE_CHANGES;
use super::settings::Settings;
use crate::error::{BadInput, excerpt, suggest};
use crate::limits::{MAX_RATE, MAX_RATE_FACTOR, MAX_RATE_SPANS, MIN_RATE_FACTOR};

const KINDS: [&str; 3] = ["step", "ramp", "burst"];
const KEYS: [&str; 6] = ["at", "until", "every", "step", "ramp", "burst"];

struct Change<'a> {
    node: &'a Node,
    kind: &'a str,
    factor: f64,
    at_us: u64,
    /// A step's is its start.
    until_us: u64,
    every_us: Option<u64>,
}

pub fn build(settings: &Settings, load: &Load, length: Length) -> Result<Vec<RateSpan>, BadInput> {
    let Some(list) = settings.enabled(RATE_CHANGES).filter(|list| !list.items().is_empty()) else {
        return Ok(Vec::new());
    };
    let Load::Open { commands_a_second } = load else {
        return Err(
            list.error("`rate_changes` is for an open loop; set `rate_per_site`, or remove it")
        );
    };
    if !matches!(length, Length::Timed { .. }) || settings.flag("clients.find_max", false)? {
        return Err(list.error(
            "`rate_changes` needs a `duration` such as \"30s\", and no `find_max`; change that, or remove it",
        ));
    }
    let changes = list.items().iter().map(read).collect::<Result<Vec<_>, _>>()?;
    let most_rate = commands_a_second.iter().copied().fold(0.0, f64::max);
    if let Some(change) = changes.iter().find(|change| change.factor * most_rate > MAX_RATE) {
        return Err(change.node.error(format!("the rate would be over the limit of {MAX_RATE}")));
    }
    spans(&changes, length.end_us())
}

fn read(node: &Node) -> Result<Change<'_>, BadInput> {
    let entries = node.table()?;
    if let Some((key, node)) = entries.iter().find(|(key, _)| !KEYS.contains(&&**key)) {
        let fix = suggest(key, KEYS);
        return Err(node.error(format!("a change of rate has no key `{}`; {fix}", excerpt(key))));
    }
    let kinds: Vec<_> = entries.iter().filter(|(key, _)| KINDS.contains(&&**key)).collect();
    let [(kind, factor)] = kinds[..] else {
        return Err(node.error(
            "give one of `step`, `ramp` and `burst`, with what it multiplies the rate by, as in step = 2",
        ));
    };
    let time_us = |wanted: &str| {
        let entry = entries.iter().find(|(key, _)| key == wanted);
        entry.map(|(_, node)| node.duration_us()).transpose()
    };
    let at_us = time_us("at")?.ok_or_else(|| node.error("add its time, such as at = \"10s\""))?;
    let (until_us, every_us) = (time_us("until")?, time_us("every")?);
    let fault = match (&**kind, until_us, every_us) {
        ("step", Some(_), _) => {
            "a step lasts until the next change; remove `until`, or use `burst`"
        }
        ("step" | "ramp", _, Some(_)) => "only a burst recurs; remove `every`",
        ("ramp" | "burst", until_us, _) if until_us <= Some(at_us) => {
            "it needs an `until` after its `at`"
        }
        (_, Some(until_us), Some(every_us)) if every_us <= until_us - at_us => {
            "`every` must be longer than the burst"
        }
        _ => {
            let factor = factor.number(MIN_RATE_FACTOR..=MAX_RATE_FACTOR)?;
            let until_us = until_us.unwrap_or(at_us);
            return Ok(Change { node, kind, factor, at_us, until_us, every_us });
        }
    };
    Err(node.error(fault))
}

/// From 0 to `end_us`. Each change has the time up to the next.
fn spans(changes: &[Change], end_us: u64) -> Result<Vec<RateSpan>, BadInput> {
    let mut spans: Vec<RateSpan> = Vec::new();
    let mut add = |name: &str, end_us: u64, start_factor, end_factor| {
        if end_us > spans.last().map_or(0, |last| last.end_us) {
            spans.push(RateSpan { name: name.into(), end_us, start_factor, end_factor });
        }
        spans.len()
    };
    let mut level = 1.0;
    add("start", changes[0].at_us, level, level);
    for (nth, change) in changes.iter().enumerate() {
        let Change { node, kind, factor, at_us, until_us, every_us } = *change;
        let next_us = changes.get(nth + 1).map_or(end_us, |next| next.at_us);
        if at_us >= next_us || until_us > next_us {
            let next =
                if nth + 1 < changes.len() { "the next change begins" } else { "the run ends" };
            return Err(node.error(format!(
                "{next} at {}, and this must be over by then; times count from the start of the warm-up",
                duration(next_us)
            )));
        }
        let (name, after) = (format!("{kind} {}", nth + 1), format!("after {kind} {}", nth + 1));
        let period_us = every_us.unwrap_or(next_us);
        for start_us in (at_us..next_us).step_by(period_us as usize) {
            let stops_us = (start_us + until_us - at_us).min(next_us);
            add(&name, stops_us, if kind == "ramp" { level } else { factor }, factor);
            if kind != "burst" {
                level = factor;
            }
            let rest = if kind == "step" { &name } else { &after };
            if add(rest, (start_us + period_us).min(next_us), level, level) > MAX_RATE_SPANS {
                return Err(node.error(format!(
                    "the rate would change over {MAX_RATE_SPANS} times; raise `every`, or remove some"
                )));
            }
        }
    }
    Ok(spans)
}
