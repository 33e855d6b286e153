//! From a run's settings to etcd's flags.

use smrbench_runtime::spec::{Disk, FaultKind, RunSpec};
use smrbench_runtime::{Description, OptionSpec, OptionValue, Site};

use crate::value::ID_BYTES;

/// etcd takes a socket's name for a host and a port.
pub const CLIENT_SOCKET: &str = "clients:0";

const READS: &str = "reads";
const SERIALIZABLE: &str = "serializable";

/// etcd refuses to start with more.
const LONGEST_ELECTION_MS: u64 = 50_000;
const HEARTBEATS_AN_ELECTION: u64 = 10;
const USUAL_REQUEST_BYTES: u64 = 1_536 << 10;
/// These two are the most that etcd recommends.
const MOST_REQUEST_BYTES: u64 = 10 << 20;
const QUOTA_BYTES: u64 = 8 << 30;
/// For the key and the framing of one put, generously.
const PUT_BYTES: u64 = 64;

pub fn describe() -> Description {
    let help = "serializable reads ask only the client's own member, and may be stale";
    let reads = OptionSpec::choice(READS, &["linearizable", SERIALIZABLE], help);
    Description::new("etcd", "etcd", "the real program, in cluster and cloud modes")
        .with_leader()
        .with_restarts(&[])
        .with_option(reads.breaking_linearizability())
}

pub fn reads_are_serializable(spec: &RunSpec) -> bool {
    spec.protocol.options.get(READS) == Some(&OptionValue::choice(SERIALIZABLE))
}

pub fn variant(spec: &RunSpec) -> String {
    let reads = if reads_are_serializable(spec) { SERIALIZABLE } else { "linearizable" };
    let disk = if spec.disk.is_some() { "fsync" } else { "no fsync" };
    format!("the real program, pre-vote, {reads} reads, {disk}")
}

pub fn refusal(spec: &RunSpec) -> Option<String> {
    let has = |kind: fn(&FaultKind) -> bool| spec.faults.iter().any(|fault| kind(&fault.kind));
    Some(if spec.topology.workers > 1 {
        "etcd chooses its own threads; set `workers = 1`".into()
    } else if spec.disk.is_some_and(|disk| disk != Disk::default()) {
        "etcd syncs at the pace of the real disk; set `sync = \"0ms\"`, and no `write_mbit`".into()
    } else if spec.clients.batch.is_some() {
        "etcd takes each command alone, and forms its own batches; set `batch_delay = \"off\"`"
            .into()
    } else if has(|kind| matches!(kind, FaultKind::SlowCpu { .. } | FaultKind::SlowDisk { .. })) {
        "`slow_cpu` and `slow_disk` cannot reach inside etcd; use `slow` or `pause`".into()
    } else if election_ms(spec) > LONGEST_ELECTION_MS {
        "etcd's election timeout is at most 50s; lower `suspect_after`, or the round trips".into()
    } else if request_bytes(spec) > MOST_REQUEST_BYTES {
        "a command would write more than the 10 MiB that etcd allows for; lower `payload_bytes` or \
         `keys_per_command`"
            .into()
    } else {
        return None;
    })
}

/// The same as smrbench's own Raft has, in whole heartbeats.
fn election_ms(spec: &RunSpec) -> u64 {
    let (topology, sites) = (&spec.topology, 0..spec.topology.sites);
    let pairs = sites.flat_map(|a| (0..a).map(move |b| (a, b)));
    let longest_us = pairs.map(|(a, b)| topology.round_trip_us(a, b)).max().unwrap_or(0);
    let timeout_us = spec.timeouts.suspect_after_us.max(longest_us * 3 / 2);
    timeout_us.div_ceil(1_000).next_multiple_of(HEARTBEATS_AN_ELECTION)
}

fn request_bytes(spec: &RunSpec) -> u64 {
    let put_bytes = u64::from(spec.workload.most_bytes()) + ID_BYTES as u64 + PUT_BYTES;
    PUT_BYTES + put_bytes * spec.workload.keys_per_command() as u64
}

pub fn peer_socket(site: Site) -> String {
    format!("site-{site}:0")
}

pub fn peer_url(site: Site) -> String {
    format!("unix://{}", peer_socket(site))
}

/// A member that finds its data ignores those that begin with `--initial`.
pub fn arguments(spec: &RunSpec, site: Site) -> Vec<String> {
    let sites = 0..spec.topology.sites as Site;
    let cluster: Vec<String> = sites.map(|it| format!("site-{it}={}", peer_url(it))).collect();
    let flags = [
        format!("--name=site-{site}"),
        "--data-dir=data".into(),
        format!("--listen-client-urls=unix://{CLIENT_SOCKET}"),
        format!("--advertise-client-urls=unix://{CLIENT_SOCKET}"),
        format!("--listen-peer-urls={}", peer_url(site)),
        format!("--initial-advertise-peer-urls={}", peer_url(site)),
        format!("--initial-cluster={}", cluster.join(",")),
        format!("--heartbeat-interval={}", election_ms(spec) / HEARTBEATS_AN_ELECTION),
        format!("--election-timeout={}", election_ms(spec)),
        "--pre-vote=true".into(),
        format!("--max-request-bytes={}", request_bytes(spec).max(USUAL_REQUEST_BYTES)),
        format!("--quota-backend-bytes={QUOTA_BYTES}"),
        // It keeps every old value otherwise, and a long run would fill any quota.
        "--auto-compaction-mode=periodic".into(),
        "--auto-compaction-retention=1m".into(),
        "--enable-grpc-gateway=false".into(),
        "--logger=zap".into(),
        // It warns of each read that takes 100 ms, which over a wide area is all of them.
        "--log-level=error".into(),
    ];
    flags.into_iter().chain(spec.disk.is_none().then(|| "--unsafe-no-fsync".into())).collect()
}

#[cfg(test)]
mod tests {
    use smrbench_runtime::spec::Topology;
    use smrbench_runtime::spec::workload::Workload;

    use super::*;

    fn has(spec: &RunSpec, flag: &str) -> bool {
        arguments(spec, 0).iter().any(|argument| argument == flag)
    }

    #[test]
    fn timeouts_follow_the_experiment_within_etcds_limits() {
        let mut spec = RunSpec::new("etcd", 2);
        assert!(has(&spec, "--election-timeout=1000") && has(&spec, "--heartbeat-interval=100"));
        spec.timeouts.suspect_after_us = 10_000;
        assert!(has(&spec, "--election-timeout=510") && has(&spec, "--heartbeat-interval=51"));
        spec.topology = Topology::uniform(3, 0);
        assert!(has(&spec, "--election-timeout=10") && has(&spec, "--heartbeat-interval=1"));
        assert_eq!(refusal(&spec), None);
        spec.timeouts.suspect_after_us = 50_000_001;
        assert!(refusal(&spec).unwrap().contains("at most 50s"));
    }

    #[test]
    fn it_syncs_only_with_a_disk_and_at_no_pace_but_the_real_one() {
        let mut spec = RunSpec::new("etcd", 2);
        assert!(has(&spec, "--unsafe-no-fsync"));
        spec.disk = Some(Disk::default());
        assert!(!has(&spec, "--unsafe-no-fsync") && refusal(&spec).is_none());
        spec.disk = Some(Disk { sync_us: 2_000, ..Disk::default() });
        assert!(refusal(&spec).unwrap().contains("real disk"));
    }

    #[test]
    fn the_limit_on_a_request_grows_with_the_workload_up_to_etcds_own() {
        let mut spec = RunSpec::new("etcd", 2);
        assert!(has(&spec, "--max-request-bytes=1572864"));
        spec.workload = Workload::micro(0.0, 1 << 20).with_keys_per_command(2);
        assert!(has(&spec, "--max-request-bytes=2097360") && refusal(&spec).is_none());
        spec.workload = spec.workload.with_keys_per_command(10);
        assert!(refusal(&spec).unwrap().contains("10 MiB"));
    }
}
