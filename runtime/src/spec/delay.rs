//! The delay from one region to another as time passes: jitter, and faults that slow it.

use std::ops::Range;

use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::SplitMix64;

use crate::spec::{RunSpec, Slowdowns};

/// A delay holds for this many standard deviations, so that a message is seldom kept behind a
/// slower one, and the mean does not grow with the load.
const HOLD_DEVIATIONS: f64 = 20.0;
const SHORTEST_HOLD_US: u64 = 1_000;
/// The mean over the standard deviation of a log-normal variable with σ = 1.
const MEAN_A_DEVIATION: f64 = 0.763;

/// The delay depends on the seed, the path and the time alone, so every protocol meets the same.
#[derive(Clone, Debug)]
pub struct PathDelay {
    base_us: u64,
    jitter: Option<Jitter>,
    slowed: Slowdowns,
    last_arrival_us: u64,
}

/// A log-normal part of the delay, which takes the place of `mean_us` of the fixed part.
#[derive(Clone, Debug)]
struct Jitter {
    seed: u64,
    mean_us: f64,
    sigma: f64,
    hold_us: u64,
    /// The period last asked for, and what it adds.
    held: (Range<u64>, i64),
}

impl PathDelay {
    /// `base_us` is the mean delay that the caller adds. A path with none has no jitter.
    pub fn new(spec: &RunSpec, (from, to): (usize, usize), base_us: u64) -> Self {
        let seed = spec.seed.wrapping_mul(0x9e37_79b9_7f4a_7c15) ^ ((from << 8 | to) as u64) << 48;
        Self {
            base_us,
            jitter: Jitter::new(seed, spec.topology.jitter_between_us(from, to), base_us),
            slowed: Slowdowns::default(),
            last_arrival_us: 0,
        }
    }

    pub fn fixed(base_us: u64) -> Self {
        Self { base_us, jitter: None, slowed: Slowdowns::default(), last_arrival_us: 0 }
    }

    pub fn slow(&mut self, during_us: Range<u64>, by_us: u64) {
        self.slowed.add(during_us, by_us);
    }

    /// Slows nothing that is sent from `now_us` on.
    pub fn heal(&mut self, now_us: u64) {
        self.slowed.heal(now_us);
    }

    pub fn is_fixed(&self) -> bool {
        self.jitter.is_none() && self.slowed.is_empty()
    }

    /// No message takes less.
    pub fn least_us(&self) -> u64 {
        self.base_us - self.jitter.as_ref().map_or(0, |jitter| jitter.mean_us.ceil() as u64)
    }

    /// The delay of what is sent at `sent_us`, were nothing ahead of it.
    #[inline]
    pub fn at_us(&mut self, sent_us: u64) -> u64 {
        let jitter_us = self.jitter.as_mut().map_or(0, |jitter| jitter.at_us(sent_us));
        self.base_us.saturating_add_signed(jitter_us) + self.slowed.at_us(sent_us)
    }

    /// When what is sent at `sent_us` arrives, which is never before what was sent earlier.
    #[inline]
    pub fn arrival_us(&mut self, sent_us: u64) -> u64 {
        self.last_arrival_us = self.last_arrival_us.max(sent_us + self.at_us(sent_us));
        self.last_arrival_us
    }
}

impl Jitter {
    fn new(seed: u64, round_trip_deviation_us: u64, base_us: u64) -> Option<Self> {
        // The two directions are independent, so their variances add.
        let deviation_us = round_trip_deviation_us as f64 / std::f64::consts::SQRT_2;
        let mean_us = (MEAN_A_DEVIATION * deviation_us).min(base_us as f64);
        (mean_us > 0.0).then(|| Self {
            seed,
            mean_us,
            sigma: (deviation_us / mean_us).powi(2).ln_1p().sqrt(),
            hold_us: ((HOLD_DEVIATIONS * deviation_us) as u64).max(SHORTEST_HOLD_US),
            held: (0..0, 0),
        })
    }

    #[inline]
    fn at_us(&mut self, now_us: u64) -> i64 {
        if !self.held.0.contains(&now_us) {
            let period = now_us / self.hold_us;
            let normal: f64 = SplitMix64::seed_from_u64(self.seed ^ period).sample(StandardNormal);
            let factor = (self.sigma * (normal - self.sigma / 2.0)).exp();
            let start_us = period * self.hold_us;
            self.held =
                (start_us..start_us + self.hold_us, (self.mean_us * (factor - 1.0)).round() as i64);
        }
        self.held.1
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::result::statistics::mean;

    fn jittery(seed: u64, path: (usize, usize)) -> PathDelay {
        let mut spec = RunSpec::new("any", 1);
        (spec.seed, spec.topology.jitter_us) = (seed, vec![vec![500; 5]; 5]);
        PathDelay::new(&spec, path, 36_000)
    }

    #[test]
    fn a_round_trip_keeps_its_mean_and_has_the_deviation_asked_for_with_a_heavy_tail() {
        let (mut out, mut back) = (jittery(1, (0, 3)), jittery(1, (3, 0)));
        let trip = |n: u64| (back.arrival_us(out.arrival_us(n * 10_000)) - n * 10_000) as f64;
        let trips: Vec<f64> = (0..200_000).map(trip).collect();
        let mean_us = mean(&trips);
        let squares: Vec<f64> = trips.iter().map(|us| (us - mean_us).powi(2)).collect();
        assert!((mean_us - 72_000.0).abs() < 10.0, "{mean_us}");
        assert!((mean(&squares).sqrt() - 500.0).abs() < 25.0, "{}", mean(&squares).sqrt());
        // A normal variable is five deviations out once in three million.
        assert!(trips.iter().filter(|&&us| us > 74_500.0).count() > 500);
        assert!(trips.iter().all(|&us| us >= 2.0 * out.least_us() as f64));
    }

    #[test]
    fn a_busy_path_keeps_its_order_and_its_mean() {
        let mut path = jittery(2, (0, 1));
        let arrivals: Vec<u64> = (0..1_000_000).map(|n| path.arrival_us(n * 50)).collect();
        assert!(arrivals.is_sorted());
        let delays: Vec<f64> =
            arrivals.iter().zip(0..).map(|(us, n)| (us - n * 50) as f64).collect();
        assert!((mean(&delays) - 36_000.0).abs() < 30.0, "{}", mean(&delays));
    }

    #[test]
    fn the_seed_and_the_path_choose_the_delays() {
        let delays = |seed, path| (0..20).map(move |n| jittery(seed, path).at_us(n * 10_000));
        assert!(delays(1, (0, 1)).eq(delays(1, (0, 1))));
        assert!(delays(1, (0, 1)).ne(delays(2, (0, 1))));
        assert!(delays(1, (0, 1)).ne(delays(1, (1, 0))));
    }

    #[test]
    fn a_path_is_slow_for_the_span_given_or_until_it_heals() {
        let mut path = PathDelay::fixed(10);
        path.slow(100..200, 500);
        assert_eq!([99, 100, 199, 200].map(|us| path.at_us(us)), [10, 510, 510, 10]);
        path.heal(150);
        assert_eq!([149, 150].map(|us| path.at_us(us)), [510, 10]);
    }
}
