//! The settings of a run, in words.

use smrbench_runtime::result::{ProtocolLabel, RunResult};
use smrbench_runtime::spec::sizes::SizeDistribution;
use smrbench_runtime::spec::workload::{KeyDistribution, Mix, Variety, Workload};
use smrbench_runtime::spec::{Aim, Fault, FaultKind, Incident, Length, RateSpan, RunSpec, Target};
use smrbench_runtime::{OptionValue, Site};

use crate::format::{duration, trimmed, whole};
use crate::marks::Mark;
use crate::run::{is_open_loop, loads};

pub fn protocol(label: &ProtocolLabel, spec: &RunSpec) -> String {
    let mut parts = vec![format!("{} f={}", label.title, spec.protocol.f)];
    parts.splice(..0, label.label.clone());
    parts.extend(spec.protocol.leader.map(|site| format!("leader {}", site_name(spec, site))));
    parts.extend(spec.protocol.options.iter().map(|(name, value)| match value {
        OptionValue::Sites { sites } => {
            let names: Vec<&str> = sites.iter().map(|site| site_name(spec, site)).collect();
            format!("{name}={}", names.join("+"))
        }
        _ => format!("{name}={value}"),
    }));
    let mark = Mark::NotLinearizable { checked: spec.check };
    parts.extend(label.not_linearizable.as_ref().map(|_| mark.text()));
    parts.join(", ")
}

fn site_name(spec: &RunSpec, site: Site) -> &str {
    &spec.topology.regions[usize::from(site)]
}

pub fn load(spec: &RunSpec) -> String {
    let changes = rate_changes(spec);
    let changes = if changes.is_empty() { changes } else { format!("; {changes}") };
    base_load(spec) + &changes
}

/// `2×`, or `1× to 4×`.
pub fn rate(span: &RateSpan) -> String {
    let [start, end] = [span.start_factor, span.end_factor].map(|it| trimmed(it, 3) + "×");
    if span.is_ramp() { format!("{start} to {end}") } else { start }
}

/// The first few, each with its time.
pub fn rate_changes(spec: &RunSpec) -> String {
    const MOST: usize = 8;
    let spans = spec.clients.timed_rate_spans();
    let each = spans.map(|(start_us, span)| format!("{} from {}", rate(span), duration(start_us)));
    let more = (spec.clients.rate_spans.len() > MOST).then(|| "and so on".into());
    each.take(MOST).chain(more).collect::<Vec<_>>().join(", ")
}

fn base_load(spec: &RunSpec) -> String {
    let unit = if is_open_loop(spec) { "commands/s" } else { "clients" };
    let loads = loads(&spec.clients.load);
    if loads.iter().all(|&load| load == loads[0]) {
        return format!("{} {unit} a site", trimmed(loads[0], 3));
    }
    let loaded = spec.topology.regions.iter().zip(loads).filter(|(_, load)| *load > 0.0);
    let each: Vec<_> = loaded.map(|(name, load)| format!("{name} {}", trimmed(load, 3))).collect();
    format!("{unit}: {}", each.join(", "))
}

pub fn length(spec: &RunSpec) -> String {
    match spec.clients.length {
        Length::Commands(count) => {
            format!("{count} commands {}", if is_open_loop(spec) { "a site" } else { "each" })
        }
        Length::Timed { warmup_us, duration_us } => {
            format!("{} after {} of warm-up", duration(duration_us), duration(warmup_us))
        }
        Length::Steady { min_us, max_us, .. } => {
            format!("until steady, {} to {}", duration(min_us), duration(max_us))
        }
    }
}

pub fn jitter(spec: &RunSpec) -> String {
    let rows = spec.topology.jitter_us.iter().enumerate();
    let between =
        rows.flat_map(|(from, row)| row.iter().enumerate().filter(move |(to, _)| *to != from));
    let deviations_us: Vec<u64> = between.map(|(_, &us)| us).collect();
    match (deviations_us.iter().min(), deviations_us.iter().max()) {
        (Some(&least), Some(&most @ 1..)) if least == most => {
            format!("{} a round trip", duration(most))
        }
        (Some(&least), Some(&most @ 1..)) => {
            format!("{} to {} a round trip", duration(least), duration(most))
        }
        _ => "none".into(),
    }
}

/// With each region's own share of writes, if they differ.
pub fn workload_of(spec: &RunSpec) -> String {
    let percents = spec.topology.regions.iter().zip(&spec.workload.variety().write_percent);
    let each = percents.zip(loads(&spec.clients.load)).filter(|(_, load)| *load > 0.0);
    let each: Vec<_> = each.map(|((name, percent), _)| format!("{name} {percent}%")).collect();
    let own =
        if each.is_empty() { String::new() } else { format!("; writes: {}", each.join(", ")) };
    workload(&spec.workload) + &own
}

pub fn workload(workload: &Workload) -> String {
    let Variety { locality, sizes, .. } = workload.variety();
    let mut parts = vec![mean_command(workload)];
    parts.extend(sizes.as_ref().map(|sizes| {
        let kind = match sizes.distribution {
            SizeDistribution::Uniform { .. } => "uniform",
            SizeDistribution::Zipfian { .. } => "zipfian",
            SizeDistribution::Weighted { .. } => "weighted",
        };
        let (least, most) = sizes.distribution.range_bytes();
        format!("sizes are means of {kind} fields of {least} to {most} B")
    }));
    parts.extend(
        locality.as_ref().map(|it| format!("{}% on their region's keys", it.local_percent)),
    );
    parts.join("; ")
}

fn mean_command(workload: &Workload) -> String {
    let keys = match workload.keys_per_command() {
        1 => String::new(),
        keys => format!(", {keys} keys a command"),
    };
    let ycsb = match workload {
        Workload::Micro { conflict_percent, payload_bytes, write_percent, .. } => {
            let writes = (*write_percent < 100.0)
                .then(|| format!(", {}% writes", trimmed(*write_percent, 6)));
            let writes = writes.unwrap_or_default();
            return format!("{conflict_percent}% conflicts{writes}, {payload_bytes} B{keys}");
        }
        Workload::Ycsb(ycsb) => ycsb,
    };
    let Mix { read, update, insert, read_modify_write } = ycsb.mix;
    let total = read + update + insert + read_modify_write;
    let percent = |share: f64| trimmed(100.0 * share, 2);
    let kinds = [
        (read, "reads"),
        (update, "updates"),
        (insert, "inserts"),
        (read_modify_write, "read-modify-writes"),
    ];
    let mix = kinds.iter().filter(|(weight, _)| *weight > 0.0);
    let mix: Vec<_> =
        mix.map(|(weight, kind)| format!("{}% {kind}", percent(weight / total))).collect();
    let distribution = match ycsb.distribution {
        KeyDistribution::Uniform => "uniform".into(),
        KeyDistribution::Zipf { exponent } => format!("Zipf({exponent})"),
        KeyDistribution::Scrambled => "scrambled zipfian".into(),
        KeyDistribution::Latest => "latest".into(),
        KeyDistribution::Hotspot { keys, operations } => {
            format!(
                "hotspot ({}% of operations on {}% of keys)",
                percent(operations),
                percent(keys)
            )
        }
    };
    format!(
        "{}, {distribution} over {} keys, {} B an update{keys}",
        mix.join(", "),
        whole(ycsb.keys as f64),
        ycsb.payload_bytes
    )
}

/// Each fault of a finished run, with the sites that it was aimed at.
pub fn faults(run: &RunResult) -> Vec<String> {
    let faults = run.spec.faults.iter().enumerate();
    faults.map(|(index, it)| timed(event(&run.spec, it, run.aim(index)), it)).collect()
}

pub fn fault(spec: &RunSpec, fault: &Fault) -> String {
    timed(event(spec, fault, None), fault)
}

pub(crate) fn incident(spec: &RunSpec, incident: &Incident) -> String {
    let events = incident.faults.iter().map(|&place| event(spec, &spec.faults[place], None));
    timed(events.collect::<Vec<_>>().join(", and "), &spec.faults[incident.faults[0]])
}

/// The sites that it struck in this run.
pub(crate) fn struck<'a>(run: &'a RunResult, incident: &Incident) -> Vec<&'a str> {
    let sites =
        incident.faults.iter().filter_map(|&place| run.struck(place)).flat_map(|it| it.sites());
    crate::results::distinct(sites.map(|site| site_name(&run.spec, site)))
}

fn timed(event: String, fault: &Fault) -> String {
    let (at, until) = (duration(fault.at_us), fault.until_us.map(duration));
    let flaps = fault.flap_us.map(|us| format!(", on and off every {}", duration(us)));
    match until {
        Some(until) if fault.is_crash() => format!("{event} at {at} and restarts at {until}"),
        Some(until) => format!("{event} from {at} to {until}{}", flaps.unwrap_or_default()),
        None => format!("{event} at {at}"),
    }
}

/// What happens, without its time. With an `aim`, each role is followed by its site.
pub(crate) fn event(spec: &RunSpec, fault: &Fault, aim: Option<Aim>) -> String {
    let name = |target: &Target| {
        let role = match *target {
            Target::Site(site) => return site_name(spec, site).to_string(),
            Target::Leader => "the leader",
            Target::Follower => "a follower",
        };
        let site = aim.and_then(|aim| aim.site(*target));
        site.map_or(role.into(), |site| format!("{role} ({})", site_name(spec, site)))
    };
    match &fault.kind {
        FaultKind::Crash { site } => format!("{} crashes", name(site)),
        FaultKind::PowerLoss => "every site loses power".into(),
        FaultKind::Pause { site } => format!("{} pauses", name(site)),
        FaultKind::Partition { sites } => {
            format!("{} cut off", sites.iter().map(name).collect::<Vec<_>>().join(", "))
        }
        FaultKind::Cut { from, to, one_way } => {
            format!(
                "the link from {} to {} is cut{}",
                name(from),
                name(to),
                if *one_way { " one way" } else { "" }
            )
        }
        FaultKind::Slow { by_us, site, other } => {
            let link = other.map(|other| format!(" to {}", name(&other))).unwrap_or_default();
            format!("{}{link} is {} slower", name(site), duration(*by_us))
        }
        FaultKind::SlowCpu { by_us, site } => {
            format!("{} takes {} longer a message", name(site), duration(*by_us))
        }
        FaultKind::SlowDisk { by_us, site } => {
            format!("{} takes {} longer a sync", name(site), duration(*by_us))
        }
    }
}
