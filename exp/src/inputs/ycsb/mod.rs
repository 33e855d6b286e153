//! YCSB's workload files: Java properties, read as its core workload reads them.

mod ignored;
mod lengths;
mod properties;

use std::path::Path;

pub use properties::Properties;
use smrbench_messages::{Notes, listed};
use smrbench_plots::format::trimmed;
use smrbench_runtime::spec::workload::{KeyDistribution, Mix, Variety, Ycsb};

use crate::limits::{MAX_KEYS, MAX_PAYLOAD_BYTES};

const ONE_CALL: &str = "unlike in YCSB, a read-modify-write is one command, which counts as a \
    write; YCSB reads and then updates in two calls, so there it also takes the time of a read";
const OWN_NEWEST_KEY: &str = "unlike in YCSB, clients do not share the newest key, so that every \
    protocol gets the same commands; each client, or each region of an open loop, reckons it from \
    its own inserts, and a read may come before the insert of its key";

/// The properties of one of YCSB's core workloads, by a name such as `ycsb-a`.
pub fn built_in(name: &str) -> Option<String> {
    let (reads, updates, other, distribution) = match name {
        "ycsb-a" => (0.5, 0.5, "", "zipfian"),
        "ycsb-b" => (0.95, 0.05, "", "zipfian"),
        "ycsb-c" => (1.0, 0.0, "", "zipfian"),
        "ycsb-d" => (0.95, 0.0, "insertproportion=0.05", "latest"),
        "ycsb-f" => (0.5, 0.0, "readmodifywriteproportion=0.5", "zipfian"),
        _ => return None,
    };
    Some(format!(
        "recordcount=1000\nreadproportion={reads}\nupdateproportion={updates}\n{other}\n\
         requestdistribution={distribution}\n"
    ))
}

/// The workload that `file` describes, with notes on what it leaves out. It lies in `folder`.
pub fn workload(mut file: Properties, folder: &Path) -> Result<(Ycsb, Notes), String> {
    let mut notes = Notes::default();
    let transfers = has_transfers(&mut file)?;
    let Some(keys) = file.number("recordcount", 1.0..=MAX_KEYS as f64, true)? else {
        let typo = file.left().find(|left| ignored::meant(&left.key) == Some("recordcount"));
        return Err(match typo {
            Some(typo) => format!("{}: did you mean `recordcount`?", typo.named()),
            None => "there is no `recordcount`; give it with -p recordcount=1000, or under \
                     [workload] with properties = { recordcount = 1000 }"
                .into(),
        });
    };
    let mix = mix(&mut file, &mut notes)?;

    let most_bytes = MAX_PAYLOAD_BYTES as f64;
    let fields = file.number("fieldcount", 1.0..=most_bytes, true)?.unwrap_or(10.0);
    let (field_bytes, sizes) = lengths::read(&mut file, folder)?;
    let longest = sizes.as_ref().map_or(field_bytes, |sizes| sizes.distribution.range_bytes().1);
    let field_bytes = f64::from(field_bytes);
    if fields * f64::from(longest) > most_bytes {
        return Err(format!("fieldcount × fieldlength is over the limit of {most_bytes} bytes"));
    }
    let mut bytes = |all_fields, default| {
        let fields = if file.flag(all_fields)?.unwrap_or(default) { fields } else { 1.0 };
        Ok::<_, String>((fields * field_bytes) as u32)
    };
    let (read_bytes, payload_bytes) =
        (bytes("readallfields", true)?, bytes("writeallfields", false)?);
    let workload = Ycsb {
        keys: keys as u64,
        keys_per_command: if transfers && keys >= 2.0 { 2 } else { 1 },
        distribution: distribution(&mut file)?,
        mix,
        mixed_commands: false,
        payload_bytes,
        record_bytes: (fields * field_bytes) as u32,
        read_bytes,
        variety: Variety { sizes, ..Variety::default() },
    };
    if mix.read_modify_write > 0.0 && !transfers {
        notes.note(ONE_CALL.to_string());
    }
    if mix.insert > 0.0 && workload.distribution == KeyDistribution::Latest {
        notes.note(OWN_NEWEST_KEY.to_string());
    }
    ignored::report(&file, &workload, &mut notes);
    Ok((workload, notes))
}

/// The transactions of YCSB+T's closed economy move money between two accounts.
fn has_transfers(file: &mut Properties) -> Result<bool, String> {
    let Some(class) = file.take("workload") else { return Ok(false) };
    match class.value.to_lowercase().rsplit('.').next() {
        Some("coreworkload" | "core") => Ok(false),
        Some("closedeconomyworkload") => Ok(true),
        _ => Err(class.wants(
            "CoreWorkload or ClosedEconomyWorkload, since no other class's operations are modelled",
        )),
    }
}

fn mix(file: &mut Properties, notes: &mut Notes) -> Result<Mix, String> {
    let scans = file.get("scanproportion").map(|property| property.origin.clone());
    if !ignored::READ.iter().any(|key| key.ends_with("proportion") && file.get(key).is_some()) {
        let default =
            "95% reads and 5% updates, as in YCSB; set `readproportion` and `updateproportion`";
        notes.warn(format!("it gives no proportion, so the mix is {default}"));
    }
    let mut defaulted = Vec::new();
    let mut weight = |key, default: f64| {
        let given = file.number(key, 0.0..=1e9, false)?;
        defaulted.extend((given.is_none() && default > 0.0).then(|| format!("{key}={default}")));
        Ok::<_, String>(given.unwrap_or(default))
    };
    if weight("scanproportion", 0.0)? > 0.0 {
        return Err(format!(
            "{}: scans cannot run, since the protocols must know a command's keys before they \
             order it; set scanproportion=0, or use a workload other than E",
            scans.unwrap_or_default()
        ));
    }
    let mix = Mix {
        read: weight("readproportion", 0.95)?,
        update: weight("updateproportion", 0.05)?,
        insert: weight("insertproportion", 0.0)?,
        read_modify_write: weight("readmodifywriteproportion", 0.0)?,
    };
    let sum = mix.read + mix.update + mix.insert + mix.read_modify_write;
    if sum == 0.0 {
        return Err("every proportion is 0; raise one, such as `readproportion`".into());
    }
    if (sum - 1.0).abs() > 1e-6 {
        let cause = match defaulted[..] {
            [] => String::new(),
            _ => format!(", with YCSB's default {}", listed(defaulted, "and")),
        };
        notes.warn(format!(
            "the proportions add up to {}{cause}; as in YCSB, each is divided by that sum",
            trimmed(sum, 6)
        ));
    }
    Ok(mix)
}

fn distribution(file: &mut Properties) -> Result<KeyDistribution, String> {
    let Some(property) = file.take("requestdistribution") else {
        return Ok(KeyDistribution::Uniform);
    };
    match &*property.value.to_lowercase() {
        "uniform" => Ok(KeyDistribution::Uniform),
        "zipfian" => Ok(KeyDistribution::Scrambled),
        "latest" => Ok(KeyDistribution::Latest),
        "hotspot" => Ok(KeyDistribution::Hotspot {
            keys: file.number("hotspotdatafraction", 0.0..=1.0, false)?.unwrap_or(0.2),
            operations: file.number("hotspotopnfraction", 0.0..=1.0, false)?.unwrap_or(0.8),
        }),
        _ => Err(property.wants("uniform, zipfian, latest or hotspot")),
    }
}
