//! `[disk]`.

use smrbench_plots::format::duration;
use smrbench_runtime::spec::Disk;

use super::settings::Settings;
use crate::error::BadInput;

pub const SYNC: &str = "disk.sync";
pub const BANDWIDTH: &str = "disk.write_mbit";

const LONGEST_SYNC_US: u64 = 10_000_000;

/// `None` without the table, or where a sweep has turned it off.
pub fn build(settings: &Settings) -> Result<Option<Disk>, BadInput> {
    if settings.get(SYNC).is_none() {
        settings.refuse(&[BANDWIDTH], "needs `sync` beside it, such as \"2ms\"")?;
    }
    let Some(node) = settings.enabled(SYNC) else { return Ok(None) };
    let sync_us = node.duration_us()?;
    if sync_us > LONGEST_SYNC_US {
        return Err(node.wants(format!("at most {}", duration(LONGEST_SYNC_US))));
    }
    let limit = settings.enabled(BANDWIDTH).map(|_| settings.number(BANDWIDTH, 1.0..=1e7, 1.0));
    Ok(Some(Disk { sync_us, bandwidth_mbit: limit.transpose()? }))
}
