//! `[workload]`: the microbenchmark, YCSB+T as in the Tempo paper, or a YCSB file.

use std::path::Path;

use smrbench_plots::wording;
use smrbench_runtime::spec::workload::{KeyDistribution, Variety, Workload};

use super::document::{Node, Value};
use super::files::Files;
use super::keys::{PAYLOAD_DISTRIBUTION, PROPERTIES, SCALED_DOWN, YCSB_ONLY};
use super::settings::Settings;
use super::{contention, variety};
use crate::error::BadInput;
use crate::inputs::ycsb::{self, Properties};
use crate::limits::{MAX_KEYS, MAX_KEYS_PER_COMMAND};

pub const KEYS_PER_COMMAND: &str = "workload.keys_per_command";
const KEYS_PER_SHARD: &str = "workload.keys_per_shard";

pub fn build(settings: &Settings, shards: usize, files: &mut Files) -> Result<Workload, BadInput> {
    let file = settings.get("workload.file").or(settings.get(PROPERTIES));
    let is_ycsb = match settings.get("workload.kind") {
        None => file.is_some(),
        Some(kind) if matches!(kind.text()?, "micro" | "ycsb") => kind.text()? == "ycsb",
        Some(kind) => return Err(kind.wants("\"micro\" or \"ycsb\"")),
    };
    let (payload_bytes, sizes) = variety::payload(settings)?;
    let variety = Variety { sizes, ..Variety::default() };
    let write_percent = |usual| {
        variety::one_write_percent(settings).map_or(Ok(usual), |node| node.number(0.0..=100.0))
    };
    if !is_ycsb {
        settings.refuse(YCSB_ONLY, "belongs to YCSB; set `kind = \"ycsb\"`, or remove it")?;
        return Ok(Workload::Micro {
            conflict_percent: settings.number("workload.conflict_percent", 0.0..=100.0, 2.0)?,
            write_percent: write_percent(100.0)?,
            payload_bytes,
            keys_per_command: keys_per_command(settings, 1)?,
            variety,
        });
    }
    settings.refuse(&["workload.conflict_percent"], "belongs to `kind = \"micro\"`; remove it")?;
    let workload = match file {
        Some(file) => from_properties(settings, file, shards, files)?,
        None => {
            let zipf = settings.number("workload.zipf", 0.0..=100.0, 0.5)?;
            let mut workload = Workload::ycsb(
                zipf_keys(settings, shards, zipf)?,
                keys_per_command(settings, 2)?,
                zipf,
                write_percent(50.0)?,
                payload_bytes,
            );
            *workload.variety_mut() = variety;
            workload
        }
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

/// Over all shards.
fn zipf_keys(settings: &Settings, shards: usize, zipf: f64) -> Result<u64, BadInput> {
    let keys = settings.whole(KEYS_PER_SHARD, 1..=MAX_KEYS, 1_000_000)? * shards as u64;
    let Some(node) = settings.get(SCALED_DOWN) else { return Ok(keys) };
    let factor = node.number(1.0..=1e6)?;
    contention::scaled_keys(keys, zipf, factor).ok_or_else(|| {
        node.error(format!(
            "with zipf = {zipf}, no number of keys makes conflicts {factor} times as likely; lower `scaled_down`"
        ))
    })
}

fn keys_per_command(settings: &Settings, default: usize) -> Result<usize, BadInput> {
    settings.whole(KEYS_PER_COMMAND, 1..=MAX_KEYS_PER_COMMAND, default)
}

/// From a YCSB file, with the experiment's `properties` laid over it.
fn from_properties(
    settings: &Settings,
    node: &Node,
    shards: usize,
    files: &mut Files,
) -> Result<Workload, BadInput> {
    settings.refuse(
        &["workload.write_percent", "workload.payload_bytes", PAYLOAD_DISTRIBUTION],
        "is given by YCSB's properties; set one in its place, as in properties = { updateproportion = 0.2, fieldlength = 50 }",
    )?;
    settings.refuse(&[SCALED_DOWN], "does not apply to YCSB's properties; set `keys_per_shard`")?;
    let (name, mut properties) = match settings.get("workload.file") {
        Some(file) => (file.to_string(), Properties::clone(&*files.workload(file)?)),
        None => ("the YCSB workload".into(), Properties::default()),
    };
    settings.get(PROPERTIES).map_or(Ok(()), |table| lay_over(&mut properties, "", table))?;
    if let Some(keys) = settings.get(KEYS_PER_SHARD) {
        let count = keys.whole(1..=MAX_KEYS)? * shards as u64;
        properties.set("recordcount", &count.to_string(), "`keys_per_shard`".into());
    }
    let file = settings.get("workload.file").map(|file| file.folder().join(file.to_string()));
    let folder = file.as_deref().and_then(Path::parent).unwrap_or(node.folder()).to_path_buf();
    let (mut workload, notes) = ycsb::workload(properties, &folder)
        .map_err(|cause| node.error(format!("{name}: {cause}")))?;
    workload.keys_per_command = keys_per_command(settings, workload.keys_per_command)?;
    if let Some(zipf) = settings.get("workload.zipf") {
        workload.distribution = KeyDistribution::Zipf { exponent: zipf.number(0.0..=100.0)? };
    }
    let sizes = format!(
        "records of {} B, of which a read returns {} B{}",
        workload.record_bytes,
        workload.read_bytes,
        if workload.variety.sizes.is_some() { ", on average" } else { "" }
    );
    let workload = Workload::Ycsb(workload);
    files.notes.note(format!("{name}: {}; {sizes}", wording::workload(&workload)));
    files.notes.extend_about(&name, &notes);
    Ok(workload)
}

/// TOML makes tables of a key with dots, which to Java is one key.
fn lay_over(properties: &mut Properties, prefix: &str, table: &Node) -> Result<(), BadInput> {
    for (key, node) in table.table()? {
        let key = format!("{prefix}{key}");
        match node.value {
            Value::Table(_) => lay_over(properties, &format!("{key}."), node)?,
            Value::List(_) => return Err(node.wants("a number, text, true or false")),
            _ => properties.set(&key, &node.to_string(), "as set for this experiment".into()),
        }
    }
    Ok(())
}
