//! The keys of an experiment file.

use crate::error::{excerpt, suggest};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// One value for the whole experiment.
    Single,
    /// A list is a sweep.
    Swept,
    /// A list is the value.
    List,
    /// A list of names is the value, and any other list is a sweep.
    Names,
    /// A table whose keys are not ours.
    Open,
}

use Kind::{List, Names, Open, Single, Swept};

pub const KEYS: &[(&str, Kind)] = &[
    ("name", Single),
    ("mode", Single),
    ("seed", Swept),
    ("repeat", Single),
    ("check", Single),
    ("history", Single),
    ("include", List),
    ("protocols", List),
    ("faults", List),
    ("cluster", Open),
    ("cloud", Open),
    ("topology.latencies", Swept),
    ("topology.one_way", Single),
    ("topology.latency_unit", Single),
    ("topology.from_column", Single),
    ("topology.to_column", Single),
    ("topology.latency_column", Swept),
    ("topology.jitter_column", Single),
    ("topology.jitter", Swept),
    ("topology.clock_skew", Swept),
    ("topology.clock_drift_ppm", Swept),
    ("topology.quorums", Swept),
    ("topology.sites", Names),
    ("topology.shards", Swept),
    ("topology.workers", Swept),
    ("topology.bandwidth_mbit", Swept),
    ("workload.kind", Single),
    ("workload.conflict_percent", Swept),
    ("workload.payload_bytes", Swept),
    (PAYLOAD_DISTRIBUTION, Swept),
    (LOCAL_PERCENT, Swept),
    ("workload.keys_per_command", Swept),
    ("workload.keys_per_shard", Swept),
    ("workload.zipf", Swept),
    (SCALED_DOWN, Swept),
    ("workload.write_percent", Swept),
    ("workload.file", Swept),
    (PROPERTIES, Open),
    ("clients.regions", Names),
    (PER_SITE, Swept),
    (RATE_PER_SITE, Swept),
    (RATE_CHANGES, List),
    ("clients.find_max", Single),
    ("clients.max_load", Single),
    ("clients.commands", Swept),
    ("clients.duration", Swept),
    ("clients.min_duration", Swept),
    ("clients.max_duration", Swept),
    ("clients.warmup", Swept),
    ("clients.pool", Swept),
    ("clients.give_up_after", Swept),
    ("clients.batch_delay", Swept),
    ("clients.batch_max", Swept),
    ("timeouts.suspect_after", Swept),
    ("timeouts.exclude_after", Swept),
    ("timeouts.stall_after", Swept),
    ("timeouts.tick", Swept),
    ("disk.sync", Swept),
    ("disk.write_mbit", Swept),
    ("cpu.calibration", Swept),
    ("cpu.cores", Swept),
    ("cpu.slowdown", Swept),
    ("etcd.binary", Single),
    ("report.slo", Single),
    ("report.timeline_step", Single),
    ("report.title", Single),
    ("report.description", Single),
    ("report.figures", List),
    ("report.group_by", Single),
    ("report.width_columns", Single),
];

pub const PROPERTIES: &str = "workload.properties";
pub const YCSB_ONLY: &[&str] = &[
    "workload.file",
    PROPERTIES,
    "workload.keys_per_shard",
    "workload.zipf",
    SCALED_DOWN,
    LOCAL_PERCENT,
];
pub const LOCAL_PERCENT: &str = "workload.local_percent";
pub const PAYLOAD_DISTRIBUTION: &str = "workload.payload_distribution";
pub const WRITE_PERCENT: &str = "workload.write_percent";
pub const SCALED_DOWN: &str = "workload.scaled_down";
pub const PER_SITE: &str = "clients.per_site";
pub const RATE_PER_SITE: &str = "clients.rate_per_site";
pub const RATE_CHANGES: &str = "clients.rate_changes";

/// Setting the first from outside the file drops the file's values of the others, with which it
/// would clash.
pub const RIVALS: &[(&str, &[&str])] = &[
    (PER_SITE, &[RATE_PER_SITE, RATE_CHANGES, "clients.pool"]),
    (RATE_PER_SITE, &[PER_SITE]),
    (
        "clients.commands",
        &["clients.duration", "clients.min_duration", "clients.max_duration", "clients.warmup"],
    ),
    ("clients.duration", &["clients.commands", "clients.min_duration", "clients.max_duration"]),
    (
        "workload.file",
        &[
            "workload.kind",
            "workload.conflict_percent",
            "workload.zipf",
            "workload.write_percent",
            "workload.payload_bytes",
            PAYLOAD_DISTRIBUTION,
            "workload.keys_per_shard",
            SCALED_DOWN,
        ],
    ),
];

pub fn is_load(key: &str) -> bool {
    key == PER_SITE || key == RATE_PER_SITE
}

/// Whether its value may be a table of regions.
pub fn is_by_region(key: &str) -> bool {
    is_load(key) || key == WRITE_PERCENT
}

pub fn find(key: &str) -> Option<(&'static str, Kind)> {
    KEYS.iter().copied().find(|(known, _)| *known == key)
}

/// Also by its last part alone, which no two keys share.
pub fn find_short(key: &str) -> Option<(&'static str, Kind)> {
    KEYS.iter().copied().find(|(known, _)| [*known, last_part(known), column(known)].contains(&key))
}

pub fn is_section(name: &str) -> bool {
    KEYS.iter().any(|(key, _)| section(key) == name && !name.is_empty())
}

pub fn section(key: &str) -> &str {
    key.rsplit_once('.').map_or("", |(section, _)| section)
}

pub fn last_part(key: &str) -> &str {
    key.rsplit_once('.').map_or(key, |(_, last)| last)
}

/// The name of a swept key in `summary.csv`, in which `commands` counts all of a run's.
pub fn column(key: &str) -> &str {
    match key {
        PER_SITE => "clients_per_site",
        "clients.commands" => "commands_each",
        _ => last_part(key),
    }
}

/// The message for a key that is not one of [`KEYS`].
pub fn unknown(key: &str) -> String {
    let (own_section, name) = (section(key), last_part(key));
    let fix = match find_short(name).map(|(known, _)| (section(known), last_part(known))) {
        Some(("", name)) => format!("`{name}` belongs at the top of the file, before any [table]"),
        Some((section, name)) => format!("write `{name}` under [{section}]"),
        None if is_section(own_section) => suggest(
            name,
            KEYS.iter()
                .filter(|(known, _)| section(known) == own_section)
                .map(|(known, _)| last_part(known)),
        ),
        None => {
            let mut tops: Vec<&str> =
                KEYS.iter().filter_map(|(known, _)| known.split('.').next()).collect();
            tops.dedup();
            suggest(key.split('.').next().unwrap_or(key), tops.into_iter().chain(["when"]))
        }
    };
    format!("unknown key `{}`; {fix}", excerpt(key))
}
