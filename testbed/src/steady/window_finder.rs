//! Decides, while a run goes on, what it measures and when its load stops.

use std::ops::Range;

use smrbench_runtime::client::{Grid, NewSlices};
use smrbench_runtime::result::measurement::Flow;
use smrbench_runtime::spec::{Fault, Length, Load, RunSpec, load_limit_us};

use super::cycle;
use super::judge::{Sign, Tolerance, Window};
use super::series::{batches, mser};

/// A window that the run finds itself is at least so many mean latencies, or periods, long.
const LEAST_LATENCIES: f64 = 10.0;
const LEAST_PERIODS: usize = 3;
/// MSER looks at the means of so many batches, as single slices are too noisy.
const MSER_BATCHES: usize = 40;

/// Slices that make a window.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Choice {
    pub(super) slices: Range<usize>,
    /// In slices, if the window is whole periods of a cycle.
    pub(super) period: Option<usize>,
}

impl Choice {
    pub(super) fn window<'a>(
        &self,
        flows: &'a [Flow],
        grid: Grid,
        is_closed_loop: bool,
    ) -> Window<'a> {
        Window {
            flows: &flows[self.slices.clone()],
            slice_us: grid.slice_us(),
            is_closed_loop,
            periods: self.period.map(|period| self.slices.len() / period),
        }
    }
}

/// Watches the clients of every region. The load stays on until the window's commands have ended
/// everywhere, since stopping it would release whatever they wait for.
#[derive(Debug)]
pub struct WindowFinder {
    grid: Grid,
    length: Length,
    is_closed_loop: bool,
    /// The first slice that may be measured.
    first: usize,
    /// The fewest slices in a window that the run finds itself.
    fewest: usize,
    /// Summed over the regions that have told of them.
    flows: Vec<Flow>,
    /// For each region with clients, how many slices it has told of and had answered.
    regions: Vec<Option<(usize, usize)>>,
    /// How many slices there must be for the next look.
    next_look: usize,
    choice: Option<Choice>,
}

impl WindowFinder {
    pub fn new(spec: &RunSpec) -> Self {
        let (length, grid) = (spec.clients.length, Grid::new(spec.clients.length));
        let settles_us = |fault: &Fault| fault.until_us.unwrap_or(fault.at_us);
        let calm_us = spec.faults.iter().map(settles_us).fold(length.warmup_us(), u64::max);
        let min_us = if let Length::Steady { min_us, .. } = length { min_us } else { 0 };
        let whole = Choice { slices: 0..grid.slices(), period: None };
        Self {
            grid,
            length,
            is_closed_loop: matches!(spec.clients.load, Load::Closed { .. }),
            first: grid.within(&(calm_us..u64::MAX)).start.min(grid.slices() - 1),
            fewest: (min_us as f64 / grid.slice_us()).ceil() as usize,
            flows: vec![Flow::default(); grid.slices()],
            regions: spec.clients.per_region().iter().map(|&n| (n > 0).then_some((0, 0))).collect(),
            next_look: 0,
            choice: matches!(length, Length::Timed { .. }).then_some(whole),
        }
    }

    pub fn observe(&mut self, region: usize, slices: &NewSlices) {
        let Some(Some((told, answered))) = self.regions.get_mut(region) else { return };
        for (all, flow) in self.flows[*told..].iter_mut().zip(&slices.flows) {
            *all = all.beside(flow);
            *told += 1;
        }
        *answered = slices.answered_slices;
        let known = self.known();
        if self.choice.is_none() && known > self.first && known >= self.next_look {
            self.next_look = (known + (known - self.first) / 10 + 1).min(self.grid.slices());
            let choice = self.best_choice();
            self.choice = (known == self.grid.slices() || self.suffices(&choice)).then_some(choice);
        }
    }

    /// How many slices every region has told of.
    fn known(&self) -> usize {
        self.regions.iter().flatten().map(|&(told, _)| told).min().unwrap_or(0)
    }

    /// A count of commands ends by itself.
    pub fn load_may_stop(&self, now_us: u64) -> bool {
        self.choice.as_ref().is_some_and(|Choice { slices, .. }| {
            self.regions.iter().flatten().all(|&(_, answered)| answered >= slices.end)
                || now_us >= load_limit_us(&self.span_us(slices))
        })
    }

    /// The measured time. With a count of commands, that is all of it.
    pub fn window_us(&self) -> Range<u64> {
        self.choice().map_or(0..u64::MAX, |choice| self.span_us(&choice.slices))
    }

    /// If the run ended before it had chosen, the best that there is.
    pub(super) fn choice(&self) -> Option<Choice> {
        let is_timed = !matches!(self.length, Length::Commands(_));
        is_timed.then(|| self.choice.clone().unwrap_or_else(|| self.best_choice()))
    }

    fn span_us(&self, slices: &Range<usize>) -> Range<u64> {
        self.grid.edge_us(slices.start)..self.grid.edge_us(slices.end)
    }

    /// The latest whole periods of a cycle, or else all that follows the warm-up.
    fn best_choice(&self) -> Choice {
        let end = self.known().max(self.first + 1);
        let flows = &self.flows[self.first..end];
        if let Some(period) = cycle::period(flows, self.grid.slice_us()) {
            // The cycle starts from an empty system, so its first half period is warm-up.
            let periods = ((flows.len() - period / 2) / period).max(2);
            return Choice { slices: end - periods * period..end, period: Some(period) };
        }
        let spare =
            if end == self.grid.slices() { flows.len().saturating_sub(self.fewest) } else { end };
        Choice { slices: self.first + warm_up(flows).min(spare)..end, period: None }
    }

    fn suffices(&self, choice: &Choice) -> bool {
        let window = choice.window(&self.flows, self.grid, self.is_closed_loop);
        window.flows.len() >= self.fewest
            && window.latencies() >= LEAST_LATENCIES
            && window.periods.is_none_or(|periods| periods >= LEAST_PERIODS)
            && window.doubt(Tolerance::STOP).is_none()
    }
}

/// The slices that throughput, latency or the age of the commands in flight takes to settle.
fn warm_up(flows: &[Flow]) -> usize {
    let parts: Vec<&[Flow]> = batches(flows, MSER_BATCHES).collect();
    let signs: [Sign; 3] = [
        |flow, slices| flow.answers as f64 / slices,
        |flow, _| flow.latency_us as f64 / flow.answers.max(1) as f64,
        |flow, _| flow.age_us as f64,
    ];
    let cut = |sign: Sign| {
        mser(
            &parts
                .iter()
                .map(|part| sign(&Flow::over(part), part.len() as f64))
                .collect::<Vec<_>>(),
        )
    };
    parts[..signs.map(cut).into_iter().max().unwrap_or(0)].iter().map(|part| part.len()).sum()
}
