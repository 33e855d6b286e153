//! Bounds on inputs, far above real use, so that a slip is refused at once instead of filling the
//! memory. `docs/experiments.md` lists them with those of the runtime.

pub use smrbench_latencies::{MAX_NAME_CHARS, MAX_ROUND_TRIP_US};
pub use smrbench_runtime::support::limits::*;

/// An experiment, YCSB or calibration file.
pub const MAX_SETTINGS_FILE_BYTES: u64 = 1 << 20;
/// A latency file, or the files of a latency folder together.
pub const MAX_LATENCY_FILE_BYTES: u64 = 16 << 20;
/// Runs in one file, counting repeats and each search for the maximum once.
pub const MAX_RUNS: usize = 10_000;
/// Runs times their regions: the report holds a histogram of each, at about 100 kB.
pub const MAX_RUN_REGIONS: usize = 50_000;
pub const MAX_FAULTS: usize = 1_000;
pub const MAX_DURATION_US: u64 = 24 * 3_600 * 1_000_000;
pub const MAX_RATE: f64 = 1e8;
pub const MAX_KEYS: u64 = 1 << 48;
/// Commands in one simulated run: about an hour's work.
pub const MAX_SIMULATED_COMMANDS: f64 = 1e9;
/// Accesses to keys in a run whose history is kept: under 10 GB.
pub const MAX_HISTORY_OPS: f64 = 5e7;
/// Clients times shards times workers: each pair has a record at every replica.
pub const MAX_CLIENT_PARTITIONS: f64 = 64e6;
/// Payloads that all clients can have in flight, on real sockets.
pub const MAX_BYTES_IN_FLIGHT: f64 = 64e9;
/// In one report, and side by side in one figure.
pub const MAX_FIGURES: usize = 100;
pub const MAX_MEASURES: usize = 6;
/// The times for which an open loop's rate is steady or changes evenly, and what multiplies it.
pub const MAX_RATE_SPANS: usize = 200;
pub const MIN_RATE_FACTOR: f64 = 0.001;
pub const MAX_RATE_FACTOR: f64 = 1_000.0;
