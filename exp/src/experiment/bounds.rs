//! Holds the settings of a stored run, which anyone may have edited, to the limits that its
//! experiment file was held to.

use std::ops::RangeInclusive;

use serde_json::Value;
use smrbench_runtime::spec::RunSpec;
use smrbench_runtime::spec::workload::{Mix, Workload};
use smrbench_testbed::Registered;

use super::protocol::most_f;
use super::settings::Settings;
use super::size;
use super::topology::MAX_DRIFT_PPM;
use crate::limits::*;

/// Gives the protocol's quorum.
pub fn check(spec: &RunSpec, protocol: &Registered) -> Result<usize, String> {
    let (topology, regions) = (&spec.topology, spec.topology.regions.len());
    let fields = serde_json::to_value(spec).map_err(|error| error.to_string())?;
    check_numbers("", &fields, topology.sites)?;
    let is_square =
        |rows: &[Vec<u64>]| rows.len() == regions && rows.iter().all(|row| row.len() == regions);
    let spans_partitions =
        topology.shards > 1 || (topology.workers > 1 && spec.workload.keys_per_command() > 1);
    let can_draw = match &spec.workload {
        Workload::Ycsb(ycsb) => {
            let Mix { read, update, insert, read_modify_write } = ycsb.mix;
            ycsb.keys >= ycsb.keys_per_command as u64
                && read + update + insert + read_modify_write > 0.0
        }
        Workload::Micro { .. } => true,
    };
    let faults = [
        (regions > MAX_REGIONS, "it has more regions than the limit"),
        (topology.partitions() > MAX_PARTITIONS, "shards × workers is over the limit"),
        (
            spec.clients.rate_spans.len() > MAX_RATE_SPANS,
            "its rate changes more often than the limit",
        ),
        (spec.faults.len() > MAX_FAULTS, "it has more faults than the limit"),
        (
            !topology.jitter_us.is_empty() && !is_square(&topology.jitter_us),
            "its jitter lacks a pair",
        ),
        (spans_partitions && !protocol.description.shards, "its protocol runs on one shard only"),
        (protocol.description.leader && spec.protocol.leader.is_none(), "it has no leader"),
        (!can_draw, "its workload has no operation, or too few keys"),
    ];
    if let Some((_, fault)) = faults.into_iter().find(|(applies, _)| *applies) {
        return Err(fault.into());
    }
    let quorum = protocol.quorum(topology.sites, spec.protocol.f);
    size::check(spec, quorum, &Settings::default()).map_err(|error| error.0)?;
    Ok(quorum)
}

fn check_numbers(field: &str, value: &Value, sites: usize) -> Result<(), String> {
    match (value, range(field, sites)) {
        (Value::Array(items), _) => {
            items.iter().try_for_each(|item| check_numbers(field, item, sites))
        }
        // A protocol's options are its own, and a fault's sites are no count.
        (Value::Object(fields), _) if field != "options" => {
            let is_count = |(name, value): &(&String, &Value)| {
                *name != "sites" || (field == "topology" && value.is_number())
            };
            fields
                .iter()
                .filter(is_count)
                .try_for_each(|(name, value)| check_numbers(name, value, sites))
        }
        (Value::Number(number), Some(range))
            if number.as_f64().is_none_or(|it| !range.contains(&it)) =>
        {
            Err(format!(
                "its `{field}` is {number}; it must be from {} to {}",
                range.start(),
                range.end()
            ))
        }
        _ => Ok(()),
    }
}

/// By a field's name in `result.json`.
fn range(field: &str, sites: usize) -> Option<RangeInclusive<f64>> {
    const DAY_US: f64 = MAX_DURATION_US as f64;
    Some(match field {
        "sites" => MIN_SITES as f64..=MAX_SITES as f64,
        "f" => 1.0..=most_f(sites) as f64,
        "quorum" => 1.0..=sites as f64,
        "one_way_us" => 0.0..=MAX_ROUND_TRIP_US / 2.0,
        "jitter_us" | "by_us" => 0.0..=MAX_ROUND_TRIP_US,
        "clock_skew_us" => 0.0..=3_600e6,
        "clock_drift_ppm" => 0.0..=MAX_DRIFT_PPM as f64,
        "bandwidth_mbit" => 0.01..=1e7,
        _ if field.ends_with("_bytes") => 0.0..=MAX_PAYLOAD_BYTES as f64,
        "keys_per_command" => 1.0..=MAX_KEYS_PER_COMMAND as f64,
        "keys" => 0.0..=MAX_KEYS as f64 * MAX_PARTITIONS as f64,
        "conflict_percent" | "write_percent" | "local_percent" | "exponent" => 0.0..=100.0,
        "read" | "update" | "insert" | "read_modify_write" => 0.0..=1e9,
        "operations" | "idle_share" => 0.0..=1.0,
        "start_factor" | "end_factor" => MIN_RATE_FACTOR..=MAX_RATE_FACTOR,
        "end_us" => 0.0..=2.0 * DAY_US,
        "commands_a_second" => 0.0..=MAX_RATE,
        "commands" => 1.0..=1e9,
        "pool" | "max" => 1.0..=MAX_CLIENTS as f64,
        "cores" => 1.0..=1_024.0,
        "tick_us" => 50.0..=DAY_US,
        "duration_us" | "fine_step_us" => 1e3..=DAY_US,
        // The defaults of these are multiples of other times.
        "max_us" => 1e6..=2.0 * DAY_US,
        _ if field.ends_with("_after_us") => 1e4..=6.0 * DAY_US,
        _ if field.ends_with("_us") => 0.0..=DAY_US,
        _ if field.ends_with("_ns") => 0.0..=1e19,
        _ => return None,
    })
}
