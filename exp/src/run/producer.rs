//! This program and this machine, as results record them.

use std::time::UNIX_EPOCH;

use smrbench_runtime::result::Producer;
use sysinfo::{CpuRefreshKind, RefreshKind, System};

pub fn this() -> Producer {
    let system =
        System::new_with_specifics(RefreshKind::nothing().with_cpu(CpuRefreshKind::nothing()));
    Producer {
        version: env!("CARGO_PKG_VERSION").into(),
        build: build().unwrap_or_default(),
        optimized: !cfg!(debug_assertions),
        os: System::long_os_version().unwrap_or(std::env::consts::OS.into()),
        arch: std::env::consts::ARCH.into(),
        cpu: system.cpus().first().map_or("", |cpu| cpu.brand().trim()).into(),
        cores: std::thread::available_parallelism().map_or(1, usize::from),
    }
}

/// The executable's size and time, which is enough to notice that a protocol was edited.
fn build() -> Option<String> {
    let file = std::env::current_exe().ok()?.metadata().ok()?;
    Some(format!(
        "{:x}-{:x}",
        file.len(),
        file.modified().ok()?.duration_since(UNIX_EPOCH).ok()?.as_secs()
    ))
}
