//! Turns the regions' recordings into the figures of the window, with a verdict on them.

use std::ops::Range;

use smrbench_runtime::client::{Cohort, Grid, Recording};
use smrbench_runtime::result::access::Latencies;
use smrbench_runtime::result::histogram::Histogram;
use smrbench_runtime::result::measurement::{Flow, RegionStats, Steadiness};
use smrbench_runtime::result::stretch::Stretch;
use smrbench_runtime::spec::{Length, Load, RunSpec};

use super::calm::JudgedParts;
use super::series::batches;
use super::window_finder::{Choice, WindowFinder};
use super::{cycle, tails};

/// A pool that covers fewer of the least latencies runs out before a protocol shows its limit.
const POOL_LATENCIES: f64 = 4.0;

pub struct Summary {
    pub regions: Vec<RegionStats>,
    pub steadiness: Steadiness,
    /// Set if an open loop ran out of clients through no fault of the protocol.
    pub bottleneck: Option<String>,
}

/// `recordings` has one for each region, or none at all.
pub fn summarize(
    spec: &RunSpec,
    mut recordings: Vec<Recording>,
    window_finder: &WindowFinder,
) -> Summary {
    let grid = widen_alike(&mut recordings).unwrap_or(Grid::new(spec.clients.length));
    let stopped_us = recordings.iter().map(|region| region.load_stops_us).min().unwrap_or(0);
    let loaded = grid.within(&(0..stopped_us)).end;
    let mut choice = window_finder.choice();
    let is_cut = loaded < choice.as_ref().map_or(grid.slices(), |choice| choice.slices.end);
    if let Some(Choice { slices, period }) = choice.as_mut().filter(|_| is_cut) {
        (slices.end, *period) = (loaded.max(slices.start + 1), None);
    }
    let measured = choice.as_ref().map_or(0..grid.slices(), |choice| choice.slices.clone());
    let judged = choice.unwrap_or_else(|| at_full_load(spec, &recordings, grid));
    let is_closed_loop = matches!(spec.clients.load, Load::Closed { .. });

    let flow_at = |slice: usize| {
        recordings.iter().fold(Flow::default(), |all, region| all.beside(&region.flows[slice]))
    };
    let flows: Vec<Flow> = (0..grid.slices()).map(flow_at).collect();
    let window = judged.window(&flows, grid, is_closed_loop);
    let parts = JudgedParts::new(spec, &judged, grid, &flows);
    let cohorts: Vec<Cohort> = recordings.iter().map(|region| cohort(region, &measured)).collect();
    // Faults at even intervals are no cycle.
    let cycle = || cycle::period(window.flows, window.slice_us).filter(|_| !parts.skips_faults());
    let period = judged.period.or_else(cycle);
    let last_us = recordings.iter().map(|region| region.progress_us).max().unwrap_or(0);
    let is_counted = matches!(spec.clients.length, Length::Commands(_));
    let window_us = if is_counted {
        0..last_us
    } else {
        grid.edge_us(measured.start)..grid.edge_us(measured.end)
    };
    let batches = latency_batches(&recordings, &measured, window.batch_count());
    let steadiness = Steadiness {
        doubt: match is_cut {
            true => Some("the load was stopped early".into()),
            false => parts.doubt(&flows),
        },
        cycle_us: period.map(|slices| (slices as f64 * window.slice_us) as u64),
        throughput_margin: window.throughput_margin(),
        latency_margin: window.latency_margin(),
        tails: tails::overall(&batches),
        subsets: tails::subsets(&batches),
        cut_short: cohorts.iter().map(|c| c.released + c.pending()).sum(),
        flows: window.flows.to_vec(),
        window_us: window_us.clone(),
    };

    let bottleneck = pool_limit(spec, &cohorts);
    let clients = spec.clients.per_region();
    let load_ended_us = if is_counted { last_us + 1 } else { stopped_us };
    let region = |(region, (recording, cohort)): (usize, (Recording, Cohort))| RegionStats {
        latency: Histogram::from(&cohort.latency.all()),
        by_access: Some((&cohort.latency).into()),
        waited_us: cohort.waited_us,
        completed: Flow::over(&recording.flows[measured.clone()]).answers,
        window_us: match is_counted {
            false => window_us.end - window_us.start,
            // Clients start and end at different times, and the time in which only some are at
            // work would weigh less in a longer run.
            true if is_closed_loop && recording.unanswered == 0 => {
                let mean = |sum_us: u64| sum_us / u64::from(clients[region].max(1));
                let started_by_us = spec.ideal_latency_us(region);
                mean(cohort.latency.sum_us())
                    .max(mean(recording.done_sum_us).saturating_sub(started_by_us))
            }
            true => recording.progress_us,
        },
        offered: cohort.offered,
        unanswered: recording.unanswered,
        retried: recording.retried,
        longest_gap_us: recording.longest_gap_us,
        doubt: (clients[region] > 0).then(|| parts.doubt(&recording.flows)).flatten(),
        timeline: recording.timeline,
        stretches: Stretch::cut_off(recording.stretches, load_ended_us),
    };
    let regions = recordings.into_iter().zip(cohorts).enumerate().map(region).collect();
    Summary { regions, steadiness, bottleneck }
}

/// With a count of commands, each region's grid is as wide as that region needed.
fn widen_alike(recordings: &mut [Recording]) -> Option<Grid> {
    let grids = recordings.iter().map(|recording| recording.grid);
    let widest = grids.max_by(|a, b| a.slice_us().total_cmp(&b.slice_us()))?;
    for recording in recordings {
        while recording.grid.slice_us() < widest.slice_us() {
            recording.widen();
        }
    }
    Some(widest)
}

/// With a count of commands: from when every region is being answered, to when the first client
/// is done.
fn at_full_load(spec: &RunSpec, recordings: &[Recording], grid: Grid) -> Choice {
    let first_answer = |region: &Recording| region.flows.iter().position(|flow| flow.answers > 0);
    let answering = recordings.iter().filter_map(first_answer).max().map_or(0, |slice| slice + 1);
    let loaded =
        recordings.iter().zip(spec.clients.per_region()).filter(|(_, clients)| *clients > 0);
    let ends_us = loaded.map(|(region, _)| region.dwindles_us.unwrap_or(region.progress_us)).min();
    Choice { slices: grid.within(&(grid.edge_us(answering)..ends_us.unwrap_or(0))), period: None }
}

fn cohort(recording: &Recording, slices: &Range<usize>) -> Cohort {
    let mut all = Cohort::default();
    recording.cohorts[slices.clone()].iter().for_each(|cohort| all.merge(cohort));
    all
}

/// For each stretch of time in which commands started, the latencies of each region.
fn latency_batches(
    recordings: &[Recording],
    measured: &Range<usize>,
    count: usize,
) -> Vec<Vec<Latencies>> {
    let cohorts_at = |slice: usize| recordings.iter().map(move |region| &region.cohorts[slice]);
    let mut slices: Vec<usize> = measured.clone().collect();
    while slices.pop_if(|slice| cohorts_at(*slice).all(|cohort| cohort.offered == 0)).is_some() {}
    let latency = |slices: &[usize]| {
        let stretch = slices[0]..slices[0] + slices.len();
        recordings.iter().map(|region| cohort(region, &stretch).latency).collect()
    };
    batches(&slices, count).map(latency).collect()
}

fn pool_limit(spec: &RunSpec, cohorts: &[Cohort]) -> Option<String> {
    let Load::Open { commands_a_second } = &spec.clients.load else { return None };
    let pools = spec.clients.per_region();
    cohorts.iter().enumerate().filter(|(_, cohort)| cohort.queued > 0).find_map(|(region, _)| {
        let least_s = spec.ideal_latency_us(region) as f64 / 1e6;
        let peak_rate = commands_a_second[region] * spec.clients.peak_factor();
        let needed = (POOL_LATENCIES * peak_rate * least_s).ceil();
        let (name, pool) = (&spec.topology.regions[region], pools[region]);
        (f64::from(pool) < needed).then(|| {
            format!(
                "the open loop's pool of {pool} clients at {name} ran out, so arrivals waited for \
                 a client; set `pool = {needed}` under [clients]"
            )
        })
    })
}
