//! From the counters and CPU times of real runs to costs.

use smrbench_runtime::result::measurement::Effort;

use crate::inputs::calibration::Costs;

/// What a real run's replicas did after their warm-up.
#[derive(Clone)]
pub struct Sample {
    pub replicas: Vec<Effort>,
    pub has_shared_keys: bool,
    /// On a full machine a replica is not idle: it waits for a core.
    pub machine_was_full: bool,
}

/// How many costs all protocols share, and how many each has of its own.
const SHARED: usize = 3;
const OWN: usize = 4;

/// The costs of each protocol, from its runs. A byte, a request and a unit of work cost the same
/// under all of them.
///
/// CPU time is `busy + idle_share × (length − busy)`. That equals `busy + odds × unused`, where
/// `unused` is the length less the CPU time, and `odds` is `idle_share / (1 − idle_share)`.
pub fn fit(protocols: &[Vec<Sample>]) -> Vec<Costs> {
    let own = |protocol: usize| SHARED + OWN * protocol..SHARED + OWN * (protocol + 1);
    let row = |protocol: usize, run: &Sample, replica: &Effort| -> Vec<f64> {
        let length_ns = if run.machine_was_full { 0 } else { replica.span_us * 1_000 };
        let unused_ns = length_ns.saturating_sub(replica.cpu_ns);
        let shared_keys = if run.has_shared_keys { replica.keys } else { 0 };
        let mut counts = vec![replica.bytes, replica.executed, replica.work];
        counts.resize(SHARED + OWN * protocols.len(), 0);
        let its = [replica.messages, replica.keys, shared_keys, unused_ns];
        counts[own(protocol)].copy_from_slice(&its);
        counts.into_iter().map(|count| count as f64 / replica.cpu_ns.max(1) as f64).collect()
    };
    let mut rows = Vec::new();
    for (protocol, runs) in protocols.iter().enumerate() {
        for run in runs {
            rows.extend(run.replicas.iter().map(|replica| row(protocol, run, replica)));
        }
    }
    let costs = centred(least_squares(&rows), &rows);
    let of_protocol = |protocol: usize| {
        let own = &costs[own(protocol)];
        Costs {
            byte_ns: rounded(costs[0]),
            request_ns: Some(rounded(costs[1])),
            work_ns: rounded(costs[2]),
            message_ns: rounded(own[0]),
            key_ns: rounded(own[1]),
            shared_key_ns: rounded(own[2]),
            idle_share: rounded(own[3] / (1.0 + own[3])),
            error: 0.0,
        }
    };
    (0..protocols.len()).map(of_protocol).collect()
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
    fn protocols_share_three_costs_and_keep_their_own_of_the_rest() {
        let own = [(100, 50, 700, 0.1), (300, 20, 0, 0.2)];
        let runs = |(message_ns, key_ns, shared_key_ns, idle_share): (u64, u64, u64, f64)| {
            let run = |nth: u64| {
                let [executed, keys, messages, work, bytes] =
                    [3, 5, 7, 11, 13].map(|step| 1_000 + 3_000 * (nth * nth % step));
                let (has_shared_keys, machine_was_full) = (nth.is_multiple_of(2), nth % 3 != 1);
                let key_ns = key_ns + u64::from(has_shared_keys) * shared_key_ns;
                let busy_ns = 2 * bytes + 400 * executed + 90 * work;
                let busy_ns = busy_ns + message_ns * messages + key_ns * keys;
                let idle_ns =
                    if machine_was_full { 0.0 } else { idle_share * (1e8 - busy_ns as f64) };
                let cpu_ns = busy_ns + idle_ns as u64;
                let effort =
                    Effort { span_us: 100_000, cpu_ns, executed, keys, messages, work, bytes };
                Sample { replicas: vec![effort], has_shared_keys, machine_was_full }
            };
            (0..40).map(run).collect()
        };
        for (costs, (message_ns, key_ns, shared_key_ns, idle_share)) in
            fit(&own.map(runs)).iter().zip(own)
        {
            let found = [costs.message_ns, costs.key_ns, costs.shared_key_ns, costs.work_ns];
            assert_eq!(found.map(|ns| ns.round() as u64), [message_ns, key_ns, shared_key_ns, 90]);
            assert_eq!(
                (costs.request_ns.map(f64::round), costs.idle_share),
                (Some(400.0), idle_share)
            );
        }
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
