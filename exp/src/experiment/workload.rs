//! `[workload]`: the microbenchmark, YCSB+T as in the Tempo paper, or a YCSB file.

use smrbench_plots::wording;
use smrbench_runtime::workload::Workload;

use super::document::Node;
use super::files::Files;
use super::settings::Settings;
use crate::error::BadInput;
use crate::limits::{MAX_KEYS, MAX_KEYS_PER_COMMAND, MAX_PAYLOAD_BYTES};

pub const YCSB_KEYS: &[&str] =
    &["workload.file", KEYS_PER_SHARD, "workload.zipf", "workload.write_percent"];
pub const KEYS_PER_COMMAND: &str = "workload.keys_per_command";
const KEYS_PER_SHARD: &str = "workload.keys_per_shard";

pub fn build(settings: &Settings, shards: usize, files: &mut Files) -> Result<Workload, BadInput> {
    let file = settings.get("workload.file");
    let is_ycsb = match settings.get("workload.kind") {
        None => file.is_some(),
        Some(kind) if matches!(kind.text()?, "micro" | "ycsb") => kind.text()? == "ycsb",
        Some(kind) => return Err(kind.wants("\"micro\" or \"ycsb\"")),
    };
    let payload_bytes =
        settings.whole("workload.payload_bytes", 0..=MAX_PAYLOAD_BYTES as u32, 100)?;
    if !is_ycsb {
        settings.refuse(YCSB_KEYS, "belongs to YCSB; set `kind = \"ycsb\"`, or remove it")?;
        return Ok(Workload::Micro {
            conflict_percent: settings.number("workload.conflict_percent", 0.0..=100.0, 2.0)?,
            payload_bytes,
            keys_per_command: keys_per_command(settings, 1)?,
        });
    }
    settings.refuse(&["workload.conflict_percent"], "belongs to `kind = \"micro\"`; remove it")?;
    let workload = match file {
        Some(file) => from_file(settings, file, shards, files)?,
        None => Workload::ycsb(
            settings.whole(KEYS_PER_SHARD, 1..=MAX_KEYS, 1_000_000)? * shards as u64,
            keys_per_command(settings, 2)?,
            settings.number("workload.zipf", 0.0..=100.0, 0.5)?,
            settings.number("workload.write_percent", 0.0..=100.0, 50.0)?,
            payload_bytes,
        ),
    };
    match &workload {
        Workload::Ycsb(ycsb) if ycsb.keys < ycsb.keys_per_command as u64 => {
            let message = format!(
                "a command needs {} keys, and there are only {}",
                ycsb.keys_per_command, ycsb.keys
            );
            Err(settings.blame(&[KEYS_PER_SHARD, KEYS_PER_COMMAND], message))
        }
        _ => Ok(workload),
    }
}

fn keys_per_command(settings: &Settings, default: usize) -> Result<usize, BadInput> {
    settings.whole(KEYS_PER_COMMAND, 1..=MAX_KEYS_PER_COMMAND, default)
}

fn from_file(
    settings: &Settings,
    node: &Node,
    shards: usize,
    files: &mut Files,
) -> Result<Workload, BadInput> {
    let given = ["workload.zipf", "workload.write_percent", "workload.payload_bytes"];
    settings.refuse(&given, "is given by the YCSB file; remove it here, and change it there")?;
    let file = files.workload(node)?;
    let mut workload = file.workload.clone();
    workload.keys_per_command = keys_per_command(settings, workload.keys_per_command)?;
    if let Some(keys) = settings.get(KEYS_PER_SHARD) {
        workload.keys = keys.whole(1..=MAX_KEYS)? * shards as u64;
    }
    let sizes = format!(
        "records of {} B, of which a read returns {} B",
        workload.record_bytes, workload.read_bytes
    );
    let workload = Workload::Ycsb(workload);
    files.note(format!("{node}: {}; {sizes}", wording::workload(&workload)));
    if !file.ignored.is_empty() {
        files.note(format!("{node}: ignored keys: {}", file.ignored.join(", ")));
    }
    Ok(workload)
}
