//! The lists within `[[faults]]` that are sweeps, and the times by which repeats move the faults.

use rand::{Rng, SeedableRng};
use rand_xoshiro::SplitMix64;
use smrbench_runtime::result::{Setting, SettingRole};
use smrbench_runtime::spec::RunSpec;

use super::document::{Node, Value};
use super::faults::KINDS;
use super::sweep;
use crate::error::BadInput;

/// A swept key, with the places of the entries that take its values together.
struct Axis<'a> {
    key: &'a str,
    entries: Vec<usize>,
    values: &'a Node,
}

/// The value of `faults` at one point of the sweep, with the settings that name that point.
pub struct FaultPoint {
    pub faults: Option<Node>,
    pub labels: Vec<Setting>,
}

pub fn points(faults: Option<&Node>) -> Result<Vec<FaultPoint>, BadInput> {
    let Some(list) = faults else { return Ok(vec![FaultPoint { faults: None, labels: vec![] }]) };
    let axes = axes(list)?;
    let label = |&(axis, value): &(&Axis, &Node)| {
        let is_alone = axes.iter().filter(|other| other.key == axis.key).count() == 1;
        let number = if is_alone { String::new() } else { format!("_{}", axis.entries[0] + 1) };
        let name = format!("{}{number}", axis.key);
        Setting { name, value: value.to_string(), role: SettingRole::Sweep }
    };
    let point = |chosen: Vec<(&Axis, &Node)>| {
        let entry = |(place, entry): (usize, &Node)| {
            let mut table = entry.table()?.to_vec();
            for (key, node) in &mut table {
                let own =
                    chosen.iter().find(|(it, _)| it.key == key && it.entries.contains(&place));
                own.into_iter().for_each(|(_, value)| *node = (*value).clone());
            }
            Ok(entry.with_value(Value::Table(table.into())))
        };
        let entries =
            list.items().iter().enumerate().map(entry).collect::<Result<_, BadInput>>()?;
        let faults = Some(list.with_value(Value::List(entries)));
        Ok(FaultPoint { faults, labels: chosen.iter().map(label).collect() })
    };
    let by_axis: Vec<_> = axes.iter().map(|axis| (axis, axis.values)).collect();
    sweep::combinations(&by_axis)?.into_iter().map(point).collect()
}

fn axes(list: &Node) -> Result<Vec<Axis<'_>>, BadInput> {
    let mut axes: Vec<Axis> = Vec::new();
    for (place, entry) in list.items().iter().enumerate() {
        for (key, values) in entry.table()?.iter().filter(|(key, node)| is_swept(key, node)) {
            match axes.iter_mut().find(|axis| axis.key == key && axis.values.is_same(values)) {
                // One `--set` has reached several faults.
                Some(axis) => axis.entries.push(place),
                None => axes.push(Axis { key, entries: vec![place], values }),
            }
        }
    }
    Ok(axes)
}

/// A list of sites is one target, and so is a list of such lists for a partition.
fn is_swept(key: &str, node: &Node) -> bool {
    fn depth(node: &Node) -> usize {
        let Value::List(items) = &node.value else { return 0 };
        1 + items.iter().map(depth).max().unwrap_or(0)
    }
    depth(node) > usize::from(KINDS.contains(&key)) + usize::from(key == "partition")
}

/// Delays all faults alike, by a time that the seed chooses. One run meets a protocol's heartbeats
/// and timeouts at one moment of their cycle, and without this every repeat would meet the same.
pub fn shift(spec: &mut RunSpec) {
    let length = spec.clients.length;
    let edges_us = spec.faults.iter().flat_map(|fault| [Some(fault.at_us), fault.until_us]);
    // No edge may cross an end of the measured window, or shorten a phase by much.
    let room_us = |edge_us: u64| {
        let next_us = [length.warmup_us(), length.end_us()].into_iter().find(|&us| us > edge_us);
        Some((next_us? - edge_us) / 4)
    };
    let most_us =
        edges_us.flatten().filter_map(room_us).fold(spec.timeouts.suspect_after_us, u64::min);
    // Whole milliseconds read better, where there are enough of them.
    let grain_us = if most_us >= 100_000 { 1_000 } else { 1 };
    let shift_us =
        SplitMix64::seed_from_u64(spec.seed).random_range(0..=most_us / grain_us) * grain_us;
    for fault in &mut spec.faults {
        fault.at_us += shift_us;
        fault.until_us = fault.until_us.map(|until_us| until_us + shift_us);
    }
}
