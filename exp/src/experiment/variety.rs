//! The keys of `[workload]` that make commands differ by region, and in size.

use smrbench_runtime::spec::sizes::{SizeDistribution, Sizes};
use smrbench_runtime::spec::workload::{KeyDistribution, Locality, Workload};

use super::document::{Node, Value};
use super::keys::{LOCAL_PERCENT, PAYLOAD_DISTRIBUTION, WRITE_PERCENT};
use super::settings::Settings;
use super::topology::Regions;
use crate::error::{BadInput, excerpt};
use crate::limits::MAX_PAYLOAD_BYTES;

const PAYLOAD_BYTES: &str = "workload.payload_bytes";
const MOST_BYTES: u32 = MAX_PAYLOAD_BYTES as u32;

/// The mean size of a value, with its distribution if sizes differ.
pub fn payload(settings: &Settings) -> Result<(u32, Option<Sizes>), BadInput> {
    let distribution = match settings.get(PAYLOAD_BYTES) {
        Some(table @ Node { value: Value::Table(_), .. }) => {
            settings
                .refuse(&[PAYLOAD_DISTRIBUTION], "adds nothing to a table of sizes; remove it")?;
            weighted(table)?
        }
        _ => {
            let most_bytes = settings.whole(PAYLOAD_BYTES, 0..=MOST_BYTES, 100)?;
            let least_bytes = most_bytes.min(1);
            let kind = settings.get(PAYLOAD_DISTRIBUTION);
            match kind.map(|node| node.one_of(&["constant", "uniform", "zipfian"])).transpose()? {
                Some("uniform") => SizeDistribution::Uniform { least_bytes, most_bytes },
                Some("zipfian") => SizeDistribution::Zipfian { least_bytes, most_bytes },
                _ => return Ok((most_bytes, None)),
            }
        }
    };
    let sizes = Sizes::new(distribution);
    Ok((sizes.mean_bytes, Some(sizes)))
}

fn weighted(table: &Node) -> Result<SizeDistribution, BadInput> {
    let mut weights = Vec::new();
    for (size, node) in table.table()? {
        let bytes = size.replace('_', "").parse().ok().filter(|bytes| *bytes <= MOST_BYTES);
        let bytes = bytes.ok_or_else(|| {
            node.error(format!(
                "`{}` is no size; write bytes up to {MOST_BYTES}, each with its weight, as in \
                 {{ 100 = 9, 4096 = 1 }}",
                excerpt(size)
            ))
        })?;
        weights.push((bytes, node.number(0.0..=1e9)?));
    }
    weights.retain(|(_, weight)| *weight > 0.0);
    if weights.is_empty() {
        return Err(table.error("`payload_bytes` gives no size a weight above 0; raise one"));
    }
    Ok(SizeDistribution::Weighted { weights })
}

/// `write_percent`, unless it is a table of regions.
pub fn one_write_percent(settings: &Settings) -> Option<&Node> {
    settings.get(WRITE_PERCENT).filter(|node| node.table().is_err())
}

/// `loads` has the load of each of `regions`.
pub fn by_region(
    workload: &mut Workload,
    settings: &Settings,
    regions: &Regions,
    loads: &[f64],
) -> Result<(), BadInput> {
    if let Some(Node { value: Value::Table(entries), .. }) = settings.get(WRITE_PERCENT) {
        let mut percents = vec![None; loads.len()];
        for (name, node) in entries.iter() {
            let region = regions.find(name).map_err(|cause| node.error(cause))?;
            if loads[region] == 0.0 {
                return Err(
                    node.error(format!("`{name}` has no clients; remove it, or give it some"))
                );
            }
            if percents[region].replace(node.number(0.0..=100.0)?).is_some() {
                return Err(node.error(format!("the region `{name}` is listed twice")));
            }
        }
        let percents: Vec<f64> = percents.into_iter().map(Option::unwrap_or_default).collect();
        let reads = percents.iter().zip(loads).map(|(percent, load)| (100.0 - percent) * load);
        workload
            .set_write_percent((100.0 - reads.sum::<f64>() / loads.iter().sum::<f64>()).max(0.0));
        workload.variety_mut().write_percent = percents;
    }
    if let (Some(node), Workload::Ycsb(ycsb)) = (settings.enabled(LOCAL_PERCENT), workload) {
        let local_percent = node.number(0.0..=100.0)?;
        let owners: Vec<usize> = (0..loads.len()).filter(|&region| loads[region] > 0.0).collect();
        let fault = if owners.len() < 2 {
            Some("needs clients in two regions or more")
        } else if ycsb.mix.insert > 0.0 || ycsb.distribution == KeyDistribution::Latest {
            Some("does not go with inserts or `latest`, since a new key has no region")
        } else if ycsb.keys / (owners.len() as u64) < ycsb.keys_per_command as u64 {
            Some("leaves a region fewer keys than a command needs")
        } else {
            None
        };
        if let Some(fault) = fault {
            return Err(node.error(format!("`local_percent` {fault}; change that, or remove it")));
        }
        ycsb.variety.locality = Some(Locality { local_percent, owners });
    }
    Ok(())
}
