//! From the counters and CPU times of real runs to costs.

use smrbench_runtime::result::measurement::Effort;

use super::solver::{Row, solve};
use crate::inputs::calibration::{Costs, KeyUse};

/// What a real run's replicas did after their warm-up.
#[derive(Clone)]
pub struct Sample {
    pub replicas: Vec<Effort>,
    pub throughput_ops: f64,
    pub key_use: KeyUse,
    /// On a full machine a replica is not idle: it waits for a core.
    pub machine_was_full: bool,
}

pub struct Fit {
    /// By protocol.
    pub costs: Vec<Costs>,
    /// Waking, reading from a link, and writing what follows, for each of [`spare_reads`]. The
    /// simulator charges none of it.
    pub read_ns: f64,
}

/// The most that a link reads at once.
const READ_BUFFER_BYTES: u64 = 256 << 10;

/// The reads that a saturated replica would not have made. Even that one reads once for each full
/// buffer, which is therefore part of the cost of a byte. Half of the bytes are inbound.
pub fn spare_reads(replica: &Effort) -> u64 {
    replica.reads.saturating_sub(replica.bytes / (2 * READ_BUFFER_BYTES))
}

/// How many costs all protocols share, and how many each has of its own.
const SHARED: usize = 7;
const OWN: usize = 5;

/// The costs of each protocol, from its runs. What the host does costs the same under all of them.
pub fn fit(protocols: &[Vec<Sample>]) -> Fit {
    let own = |protocol: usize| SHARED + OWN * protocol..SHARED + OWN * (protocol + 1);
    let row = |protocol: usize, run: &Sample, replica: &Effort| -> Row {
        let Effort { bytes, sent, bytes_out, executed, work, messages, keys, cpu_ns, .. } =
            *replica;
        let (keys, KeyUse { shared, cold, stored_bytes, value_bytes }) = (keys as f64, run.key_use);
        let of_links = [bytes, sent, bytes_out, spare_reads(replica)].map(|count| count as f64);
        let of_store = [executed as f64, keys * stored_bytes, keys * shared * value_bytes];
        let of_all = of_links.into_iter().chain(of_store);
        let of_own = [messages as f64, keys, keys * shared, keys * cold, work as f64];
        let counts = (0..).zip(of_all).chain(own(protocol).zip(of_own));
        counts.map(|(cost, count)| (cost, count / cpu_ns.max(1) as f64)).collect()
    };
    let mut rows = Vec::new();
    for (protocol, runs) in protocols.iter().enumerate() {
        for run in runs {
            rows.extend(run.replicas.iter().map(|replica| row(protocol, run, replica)));
        }
    }
    let families = (0..SHARED).chain(protocols.iter().flat_map(|_| own(0)));
    let costs = solve(&rows, &families.collect::<Vec<_>>());
    let [byte_ns, send_ns, sent_byte_ns, read_ns, request_ns, stored_byte_ns, shared_byte_ns] =
        std::array::from_fn(|i| rounded(costs[i]));
    let of_protocol = |(protocol, runs): (usize, &Vec<Sample>)| {
        let [message_ns, key_ns, shared_key_ns, cold_key_ns, work_ns] =
            std::array::from_fn(|i| rounded(costs[own(protocol).start + i]));
        Costs {
            message_ns,
            byte_ns,
            send_ns,
            sent_byte_ns,
            request_ns: Some(request_ns),
            key_ns,
            shared_key_ns,
            cold_key_ns,
            stored_byte_ns,
            shared_byte_ns,
            work_ns,
            idle_share: rounded(idle_share(runs, read_ns)),
            error: 0.0,
        }
    };
    Fit { costs: protocols.iter().enumerate().map(of_protocol).collect(), read_ns }
}

/// Of the time that the other costs leave free, what reads took.
fn idle_share(runs: &[Sample], read_ns: f64) -> f64 {
    let (mut reading_ns, mut unused_ns) = (0.0, 0.0);
    for replica in runs.iter().filter(|run| !run.machine_was_full).flat_map(|run| &run.replicas) {
        reading_ns += spare_reads(replica) as f64 * read_ns;
        unused_ns += (replica.span_us * 1_000).saturating_sub(replica.cpu_ns) as f64;
    }
    reading_ns / (reading_ns + unused_ns).max(1.0)
}

pub fn rounded(value: f64) -> f64 {
    (value * 1000.0).round() / 1000.0
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn protocols_share_the_hosts_costs_and_keep_their_own_of_the_rest() {
        let own = [[200, 300, 700, 400, 300], [500, 200, 300, 800, 600]];
        let runs = |[message_ns, key_ns, shared_key_ns, cold_key_ns, work_ns]: [u64; 5]| {
            let run = |nth: u64| {
                let [executed, keys, messages, work, bytes, reads, sent, bytes_out] =
                    [3, 5, 7, 11, 13, 17, 19, 23]
                        .map(|step| 1_000 + 3_000 * (nth * nth % step).pow(2) / step);
                let (shared, cold, stored_bytes) = (nth % 2, nth / 2 % 2, nth % 9 * 30);
                let value_bytes = nth % 29 * 10;
                let key_ns = key_ns
                    + shared * (shared_key_ns + 4 * value_bytes)
                    + cold * cold_key_ns
                    + 3 * stored_bytes;
                let own_ns = message_ns * messages + key_ns * keys + work_ns * work;
                let cpu_ns = own_ns
                    + 100 * bytes
                    + 900 * executed
                    + 250 * reads
                    + 150 * sent
                    + 120 * bytes_out;
                // Reads take a fifth of the time that the rest leaves.
                let span_us = (cpu_ns + 1_000 * reads) / 1_000;
                let effort = Effort {
                    span_us,
                    cpu_ns,
                    executed,
                    keys,
                    messages,
                    work,
                    bytes,
                    reads,
                    sent,
                    bytes_out,
                };
                let [shared, cold, stored_bytes, value_bytes] =
                    [shared, cold, stored_bytes, value_bytes].map(|n| n as f64);
                let key_use = KeyUse { shared, cold, stored_bytes, value_bytes };
                Sample {
                    replicas: vec![effort],
                    throughput_ops: 0.0,
                    key_use,
                    machine_was_full: false,
                }
            };
            // With fewer runs, the pull toward the other protocol shows in the smallest costs.
            (0..1_600).map(run).collect()
        };
        let Fit { costs, read_ns } = fit(&own.map(runs));
        for (it, own) in costs.into_iter().zip(own) {
            let found = [it.message_ns, it.key_ns, it.shared_key_ns, it.cold_key_ns, it.work_ns];
            let shared =
                [it.byte_ns, it.stored_byte_ns, it.request_ns.unwrap(), read_ns, it.idle_share];
            let more = [it.send_ns, it.sent_byte_ns, it.shared_byte_ns];
            let real = own
                .map(|ns| ns as f64)
                .into_iter()
                .chain([100.0, 3.0, 900.0, 250.0, 0.2, 150.0, 120.0, 4.0]);
            for (found, real) in found.into_iter().chain(shared).chain(more).zip(real) {
                assert!((found / real - 1.0).abs() < 0.1, "{found} for {real}");
            }
        }
    }

    #[test]
    fn the_reads_that_full_buffers_need_are_not_spare() {
        let bytes = 20 * READ_BUFFER_BYTES;
        let spare = |reads| spare_reads(&Effort { bytes, reads, ..Effort::default() });
        assert_eq!([9, 10, 25].map(spare), [0, 0, 15]);
    }
}
