//! An open loop's rate over time.

use serde::{Deserialize, Serialize};

use super::Clients;

/// A time in which the rate is steady, or changes evenly. Its factors multiply each region's rate.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RateSpan {
    /// That of its phase. The spans of a burst that recurs share theirs.
    pub name: String,
    /// It starts where the span before it ends, and the first at 0.
    pub end_us: u64,
    pub start_factor: f64,
    pub end_factor: f64,
}

impl RateSpan {
    pub fn is_ramp(&self) -> bool {
        self.start_factor != self.end_factor
    }
}

impl Clients {
    /// Each of [`Self::rate_spans`] with its start.
    pub fn timed_rate_spans(&self) -> impl Iterator<Item = (u64, &RateSpan)> {
        let starts_us = [0].into_iter().chain(self.rate_spans.iter().map(|span| span.end_us));
        starts_us.zip(&self.rate_spans)
    }

    /// The most by which the rate is ever multiplied.
    pub fn peak_factor(&self) -> f64 {
        let peaks = self.rate_spans.iter().map(|span| span.start_factor.max(span.end_factor));
        peaks.reduce(f64::max).unwrap_or(1.0)
    }
}

/// Turns the gaps between arrivals at a steady rate into those at a changing one.
pub(crate) struct RateClock {
    /// Those that have not ended, with their starts, the last first.
    spans: Vec<(u64, RateSpan)>,
    /// From the end of the last span.
    final_factor: f64,
}

impl RateClock {
    pub fn new(clients: &Clients) -> Self {
        let mut spans: Vec<_> =
            clients.timed_rate_spans().map(|(us, it)| (us, it.clone())).collect();
        spans.reverse();
        Self { final_factor: spans.first().map_or(1.0, |(_, span)| span.end_factor), spans }
    }

    /// When as many arrivals are expected since `now_us` as in `gap_us` at the unchanged rate.
    /// `now_us` never goes back.
    pub fn after_us(&mut self, mut now_us: f64, mut gap_us: f64) -> f64 {
        while let Some((start_us, span)) = self.spans.last() {
            let (start_us, end_us) = (*start_us as f64, span.end_us as f64);
            let slope = (span.end_factor - span.start_factor) / (end_us - start_us).max(1.0);
            let factor = span.start_factor + slope * (now_us - start_us);
            let left_us = (factor + span.end_factor) / 2.0 * (end_us - now_us).max(0.0);
            if gap_us < left_us {
                // The root of factor × t + slope × t² / 2 = gap, in a form that holds at slope 0.
                let reached = (factor * factor + 2.0 * slope * gap_us).max(0.0).sqrt();
                return now_us + 2.0 * gap_us / (factor + reached);
            }
            (now_us, gap_us) = (now_us.max(end_us), gap_us - left_us);
            self.spans.pop();
        }
        now_us + gap_us / self.final_factor
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::spec::RunSpec;

    #[test]
    fn a_gap_covers_the_same_area_under_any_rate() {
        let span = |(end_us, start_factor, end_factor)| RateSpan {
            name: String::new(),
            end_us,
            start_factor,
            end_factor,
        };
        let rate_spans = [(10, 1.0, 1.0), (20, 1.0, 3.0), (30, 3.0, 1.0), (40, 0.5, 0.5)].map(span);
        let clients = Clients { rate_spans: rate_spans.into(), ..RunSpec::new("any", 1).clients };
        let (mut clock, mut now_us) = (RateClock::new(&clients), 0.0);
        for (gap_us, due_us) in [(4.0, 4.0), (13.5, 15.0), (25.0, 25.0), (8.5, 32.0), (9.0, 50.0)] {
            now_us = clock.after_us(now_us, gap_us);
            assert!((now_us - due_us).abs() < 1e-9, "{now_us} is not {due_us}");
        }
    }
}
