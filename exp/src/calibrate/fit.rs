//! From the counters and CPU times of real runs to costs.

use smrbench_runtime::result::measurement::Effort;

use crate::inputs::calibration::{Costs, KeyUse};

/// What a real run's replicas did after their warm-up.
#[derive(Clone)]
pub struct Sample {
    pub replicas: Vec<Effort>,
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
const SHARED: usize = 5;
const OWN: usize = 3;

/// The costs of each protocol, from its runs. A byte, a stored byte, a request, a unit of work and a
/// read cost the same under all of them.
pub fn fit(protocols: &[Vec<Sample>]) -> Fit {
    let own = |protocol: usize| SHARED + OWN * protocol..SHARED + OWN * (protocol + 1);
    let row = |protocol: usize, run: &Sample, replica: &Effort| -> Vec<f64> {
        let Effort { bytes, executed, work, messages, keys, cpu_ns, .. } = *replica;
        let (keys, KeyUse { shared, stored_bytes }) = (keys as f64, run.key_use);
        let mut counts =
            [bytes, executed, work, spare_reads(replica)].map(|count| count as f64).to_vec();
        counts.push(keys * stored_bytes);
        counts.resize(SHARED + OWN * protocols.len(), 0.0);
        counts[own(protocol)].copy_from_slice(&[messages as f64, keys, keys * shared]);
        counts.into_iter().map(|count| count / cpu_ns.max(1) as f64).collect()
    };
    let mut rows = Vec::new();
    for (protocol, runs) in protocols.iter().enumerate() {
        for run in runs {
            rows.extend(run.replicas.iter().map(|replica| row(protocol, run, replica)));
        }
    }
    let mut costs = centred(least_squares(&rows), &rows);
    costs.resize(SHARED + OWN * protocols.len(), 0.0);
    let read_ns = costs[3];
    let of_protocol = |(protocol, runs): (usize, &Vec<Sample>)| {
        let own = &costs[own(protocol)];
        Costs {
            byte_ns: rounded(costs[0]),
            request_ns: Some(rounded(costs[1])),
            work_ns: rounded(costs[2]),
            stored_byte_ns: rounded(costs[4]),
            message_ns: rounded(own[0]),
            key_ns: rounded(own[1]),
            shared_key_ns: rounded(own[2]),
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

fn weighted_sum(row: &[f64], costs: &[f64]) -> f64 {
    row.iter().zip(costs).map(|(count, cost)| count * cost).sum()
}

/// Errors relative to the measured time favour the runs that noise made fast, and so low costs.
/// This scales them until the measured time is on average the predicted one.
fn centred(costs: Vec<f64>, rows: &[Vec<f64>]) -> Vec<f64> {
    let sums = rows.iter().map(|row| weighted_sum(row, &costs)).filter(|&sum| sum > 0.0);
    let scale = sums.clone().map(f64::recip).sum::<f64>() / sums.count().max(1) as f64;
    costs.iter().map(|cost| cost * scale).collect()
}

/// The non-negative costs that bring each row's weighted sum closest to 1, by coordinate descent.
fn least_squares(rows: &[Vec<f64>]) -> Vec<f64> {
    const SWEEPS: usize = 10_000;
    let mut costs = vec![0.0; rows.first().map_or(0, Vec::len)];
    let mut shortfalls = vec![1.0; rows.len()];
    for i in (0..costs.len()).cycle().take(SWEEPS * costs.len()) {
        let column = || rows.iter().map(|row| row[i]);
        let slope: f64 = column().zip(&shortfalls).map(|(count, short)| count * short).sum();
        let curvature: f64 = column().map(|count| count * count).sum();
        if curvature > 0.0 {
            let step = (slope / curvature).max(-costs[i]);
            costs[i] += step;
            column().zip(&mut shortfalls).for_each(|(count, short)| *short -= count * step);
        }
    }
    costs
}

#[cfg(test)]
mod tests {
    use super::*;

    fn fitted(costs: [f64; 3]) -> Vec<f64> {
        let counts =
            [[9.0, 900.0, 1.0], [9.0, 40_000.0, 1.0], [9.0, 1_000.0, 30.0], [0.3, 700.0, 1.0]];
        let cpu_ns =
            |row: [f64; 3]| row.iter().zip(costs).map(|(count, cost)| count * cost).sum::<f64>();
        least_squares(&counts.map(|row| row.map(|count| count / cpu_ns(row)).to_vec()))
    }

    #[test]
    fn the_fit_recovers_known_costs() {
        let costs = [400.0, 0.25, 30.0];
        for (found, real) in fitted(costs).into_iter().zip(costs) {
            assert!((found / real - 1.0).abs() < 1e-6);
        }
    }

    #[test]
    fn protocols_share_five_costs_and_keep_their_own_of_the_rest() {
        let own = [[100, 50, 700], [300, 20, 0]];
        let runs = |[message_ns, key_ns, shared_key_ns]: [u64; 3]| {
            let run = |nth: u64| {
                let [executed, keys, messages, work, bytes, reads] =
                    [3, 5, 7, 11, 13, 17].map(|step| 1_000 + 3_000 * (nth * nth % step));
                let (shared, stored_bytes) = (nth % 2, nth % 9 * 10);
                let key_ns = key_ns + shared * shared_key_ns + 3 * stored_bytes;
                let own_ns = message_ns * messages + key_ns * keys;
                let cpu_ns = own_ns + 2 * bytes + 400 * executed + 90 * work + 250 * reads;
                // Reads take a fifth of the time that the rest leaves.
                let span_us = (cpu_ns + 1_000 * reads) / 1_000;
                let effort =
                    Effort { span_us, cpu_ns, executed, keys, messages, work, bytes, reads };
                let key_use = KeyUse { shared: shared as f64, stored_bytes: stored_bytes as f64 };
                Sample { replicas: vec![effort], key_use, machine_was_full: false }
            };
            (0..60).map(run).collect()
        };
        let Fit { costs, read_ns } = fit(&own.map(runs));
        for (costs, own) in costs.into_iter().zip(own) {
            let found = [costs.message_ns, costs.key_ns, costs.shared_key_ns];
            assert_eq!(found.map(|ns| ns.round() as u64), own);
            let request_ns = costs.request_ns.unwrap();
            let shared = [costs.byte_ns, costs.stored_byte_ns, request_ns, costs.work_ns, read_ns];
            assert_eq!(
                (shared.map(f64::round), costs.idle_share),
                ([2.0, 3.0, 400.0, 90.0, 250.0], 0.2)
            );
        }
    }

    #[test]
    fn the_reads_that_full_buffers_need_are_not_spare() {
        let bytes = 20 * READ_BUFFER_BYTES;
        let spare = |reads| spare_reads(&Effort { bytes, reads, ..Effort::default() });
        assert_eq!([9, 10, 25].map(spare), [0, 0, 15]);
    }

    #[test]
    fn noise_does_not_lower_the_costs() {
        let rows = [vec![1.0 / 50.0], vec![1.0 / 150.0]];
        assert!((centred(least_squares(&rows), &rows)[0] - 100.0).abs() < 1e-9);
    }

    #[test]
    fn no_cost_is_negative() {
        assert_eq!(fitted([400.0, 0.25, -10.0])[2], 0.0);
    }
}
