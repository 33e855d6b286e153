//! Tests fitted costs on a load that they were not fitted to.

use smrbench_runtime::result::measurement::Effort;
use smrbench_runtime::result::statistics::mean;
use smrbench_runtime::spec::{CpuModel, Mode, RunSpec};
use smrbench_testbed::{Progress, Registered};

use super::fit::{Sample, spare_reads};
use super::loads::Load;
use super::throughput_ops;
use crate::inputs::calibration::Costs;

pub struct Trial<'a> {
    pub protocol: &'a Registered,
    pub costs: Costs,
    pub read_ns: f64,
    pub cores: usize,
}

impl Trial<'_> {
    /// Of the simulated throughput, as a share of that of the `real` runs. `None` if none of them
    /// was saturated.
    pub fn error(&self, load: Load, real: &[Sample]) -> Option<f64> {
        let mut spec = RunSpec { mode: Mode::Sim, ..load.spec(self.protocol) };
        let model = self.costs.model(&spec, 1.0);
        let saturated = real.iter().filter(|run| is_saturated(&run.replicas, self.cores));
        let (core_shares, real_ops): (Vec<f64>, Vec<f64>) = saturated
            .map(|run| (busiest_share(&run.replicas, &model, self.read_ns), run.throughput_ops))
            .unzip();
        real_ops.first()?;
        spec.cpu = Some(self.costs.model(&spec, 1.0 / mean(&core_shares)));
        let outcome = self.protocol.simulate_on(self.cores, &spec, &Progress::default());
        Some(throughput_ops(&outcome.measurement) / mean(&real_ops).max(1.0) - 1.0)
    }
}

fn span_ns(replica: &Effort) -> f64 {
    replica.span_us.max(1) as f64 * 1e3
}

/// Whether a replica had a third of its part of the cores. In a convoy they stand idle, and the
/// throughput says nothing of costs.
fn is_saturated(replicas: &[Effort], cores: usize) -> bool {
    let part = (cores as f64 / replicas.len() as f64).min(1.0);
    replicas.iter().any(|replica| replica.cpu_ns as f64 >= part / 3.0 * span_ns(replica))
}

/// The part of a core that the replicas with the most to do had for what the model charges. Their
/// counts tell which they are: of several equals, the one with the most time was only unlucky.
fn busiest_share(replicas: &[Effort], model: &CpuModel, read_ns: f64) -> f64 {
    const NEARLY: f64 = 0.9;
    const LEAST: f64 = 0.01;
    let charged_ns = |replica: &Effort| {
        let Effort { messages, bytes, sent, bytes_out, executed, keys, work, .. } = *replica;
        let bytes_in = bytes.saturating_sub(bytes_out);
        let counts = [messages, bytes_in, sent, bytes_out, executed, keys, work];
        std::iter::zip(counts, model.costs_ns()).map(|(count, ns)| count as f64 * ns).sum::<f64>()
    };
    let most_ns = replicas.iter().map(charged_ns).fold(0.0, f64::max);
    let busiest = replicas.iter().filter(|replica| charged_ns(replica) >= NEARLY * most_ns);
    // How often a replica wakes depends on who shares its core, which no model knows.
    let share = |it: &Effort| (it.cpu_ns as f64 - spare_reads(it) as f64 * read_ns) / span_ns(it);
    mean(&busiest.map(share).collect::<Vec<_>>()).max(LEAST)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::inputs::calibration::Calibration;

    fn replica(messages: u64, percent_of_a_core: u64) -> Effort {
        Effort { messages, span_us: 1, cpu_ns: 10 * percent_of_a_core, ..Effort::default() }
    }

    #[test]
    fn equals_share_their_mean_and_a_leader_stands_alone() {
        let text = "machine = 'm'\n[protocols.p]\nmessage_ns = 1\nbyte_ns = 1\nwork_ns = 1";
        let costs = Calibration::parse(text).unwrap().protocols["p"];
        let model = costs.model(&RunSpec::new("p", 1), 1.0);
        let share = |first| busiest_share(&[first, replica(100, 25), replica(95, 50)], &model, 0.0);
        assert_eq!([share(replica(100, 75)), share(replica(300, 75))], [0.5, 0.75]);
    }

    #[test]
    fn a_run_is_saturated_by_what_the_machine_could_give_each_replica() {
        let four = |percent| [replica(1, percent), replica(1, 1), replica(1, 1), replica(1, 1)];
        assert!(is_saturated(&four(20), 2) && !is_saturated(&four(15), 2));
        assert!(is_saturated(&four(40), 64) && !is_saturated(&four(20), 64));
    }
}
