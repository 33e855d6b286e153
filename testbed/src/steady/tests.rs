//! The method, on series whose answer is known.

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use smrbench_runtime::client::{Grid, NewSlices};
use smrbench_runtime::result::histogram::SparseHistogram;
use smrbench_runtime::result::measurement::Flow;
use smrbench_runtime::spec::{Fault, FaultKind, Length, Load, RunSpec};

use super::calm::JudgedParts;
use super::judge::{Tolerance, Window};
use super::series::{batches, mser, ratio_margin};
use super::window_finder::Choice;
use super::{WindowFinder, cycle, tails};

const SLICE_US: u64 = 1_000_000;

/// A slice in which Little's law holds.
fn flow(answers: f64, latency_ms: f64) -> Flow {
    let latency_us = (answers * latency_ms * 1e3) as u64;
    let waiting = latency_us / SLICE_US;
    let age_us = waiting * latency_ms as u64 * 500;
    Flow { answers: answers as u64, latency_us, in_flight_us: latency_us, waiting, age_us }
}

fn noise(seed: u64, share: f64) -> impl FnMut() -> f64 {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    move || 1.0 + rng.random_range(-share..share)
}

fn doubt(flows: impl FnMut(u32) -> Flow) -> String {
    let flows: Vec<Flow> = (0..120).map(flows).collect();
    let window =
        Window { flows: &flows, slice_us: SLICE_US as f64, is_closed_loop: false, periods: None };
    window.doubt(Tolerance::MARK).unwrap_or("steady".into())
}

/// Between 20,000 and 220,000 a second, every 36 s.
fn swing(second: u32) -> f64 {
    120_000.0 + 100_000.0 * (f64::from(second) / 36.0 * std::f64::consts::TAU).cos()
}

/// The window that the finder chooses, in seconds, and when it stops the load.
fn fly(mut flows: impl FnMut(u32) -> Flow) -> (u64, u64, u64) {
    let mut spec = RunSpec::new("any", 1);
    spec.clients.load = Load::Open { commands_a_second: vec![1.0, 0.0, 0.0, 0.0, 0.0] };
    spec.clients.length =
        Length::Steady { warmup_us: SLICE_US, min_us: 3 * SLICE_US, max_us: 599 * SLICE_US };
    let mut window_finder = WindowFinder::new(&spec);
    let stops = (0..2_000).find(|&second| {
        let flows = if second < 600 { vec![flows(second)] } else { Vec::new() };
        // The commands of a slice have ended two slices later.
        window_finder
            .observe(0, &NewSlices { flows, answered_slices: second.saturating_sub(1) as usize });
        window_finder.load_may_stop(u64::from(second + 1) * SLICE_US)
    });
    let window_us = window_finder.window_us();
    (window_us.start / SLICE_US, window_us.end / SLICE_US, u64::from(stops.unwrap()) + 1)
}

#[test]
fn mser_cuts_a_transient_and_leaves_a_level_series() {
    let mut noise = noise(1, 0.05);
    let settling: Vec<f64> = (0..200).map(|i| if i < 30 { 3.0 } else { 1.0 } * noise()).collect();
    assert!((30..=36).contains(&mser(&settling)), "{}", mser(&settling));
    assert!(mser(&settling[30..]) < 10);
}

#[test]
fn batch_means_cover_the_mean_of_a_correlated_series_19_times_in_20() {
    let covers = |seed: &u64| {
        let (mut noise, mut level) = (noise(*seed, 0.5), 1.0);
        let step = |_| {
            level = 0.9 * level + 0.1 * noise();
            level
        };
        let series: Vec<f64> = (0..3_000).map(step).collect();
        let pairs: Vec<_> =
            batches(&series, 10).map(|b| (b.iter().sum(), b.len() as f64)).collect();
        let mean = series.iter().sum::<f64>() / 3_000.0;
        (mean - 1.0).abs() <= ratio_margin(&pairs).unwrap() * mean
    };
    let covered = (0..400).filter(covers).count();
    assert!((368..=392).contains(&covered), "{covered}");
}

#[test]
fn each_sign_of_unsteadiness_is_named() {
    let mut noise = noise(2, 0.2);
    assert_eq!(doubt(|_| flow(10_000.0 * noise(), 100.0 * noise())), "steady");
    let rising = doubt(|second| flow(10_000.0, 100.0 + f64::from(second)));
    assert!(rising.starts_with("latency rises by 3"), "{rising}");
    let falling = doubt(|second| flow(10_000.0 - 50.0 * f64::from(second), 100.0));
    assert!(falling.starts_with("throughput falls by 4"), "{falling}");
    let bursts = doubt(|second| flow(10_000.0, if second % 60 == 30 { 5_000.0 } else { 100.0 }));
    assert!(bursts.starts_with("latency is uncertain"), "{bursts}");
    assert!(doubt(|_| flow(100.0, 61_000.0)).starts_with("the window is shorter"));
}

#[test]
fn an_interval_must_be_tighter_where_slow_commands_span_a_batch() {
    let with_age = |times: u64| {
        doubt(|second| {
            let flow = flow(1_000.0, if second / 12 % 2 == 0 { 3_600.0 } else { 4_400.0 });
            Flow { age_us: flow.age_us * times, ..flow }
        })
    };
    assert_eq!([with_age(1), with_age(2)], ["steady", "latency is uncertain by ±8%"]);
}

#[test]
fn a_window_of_just_over_two_latencies_must_be_nearly_level() {
    let rising = |ms_a_second: f64| {
        doubt(|second| flow(1e5, 55_000.0 + ms_a_second * (f64::from(second) - 60.0)))
    };
    assert_eq!(
        [rising(10.0), rising(100.0)],
        ["steady", "the window is shorter than 2.5 latencies"]
    );
}

#[test]
fn commands_that_pile_up_unanswered_show_while_throughput_and_latency_are_level() {
    let piling = |second: u32| {
        let level = flow(10_000.0, 100.0);
        Flow { in_flight_us: level.in_flight_us + u64::from(second) * 3 * SLICE_US, ..level }
    };
    assert!(doubt(piling).contains("grow older"), "{}", doubt(piling));
}

#[test]
fn a_cycle_is_found_and_noise_is_not_taken_for_one() {
    let period = |flows: &mut dyn FnMut(u32) -> Flow| {
        cycle::period(&(0..130).map(flows).collect::<Vec<_>>(), SLICE_US as f64)
    };
    let mut jolt = noise(3, 0.1);
    assert_eq!(period(&mut |second| flow(swing(second) * jolt(), 500.0)), Some(36));
    assert_eq!(period(&mut |second| flow(1e5 + 1e3 * f64::from(second), 500.0)), None);
    for seed in 0..100 {
        let mut noise = noise(seed, 0.9);
        assert_eq!(period(&mut |_| flow(1e5 * noise(), 500.0)), None, "{seed}");
    }
}

#[test]
fn the_finder_leaves_the_transient_out_and_keeps_the_load_on_for_the_last_commands() {
    let mut noise = noise(4, 0.02);
    let latency_ms = |second: u32| 100.0 + 400.0 * (-f64::from(second) / 5.0).exp();
    let (start, end, stops) = fly(|second| flow(1e4 * noise(), latency_ms(second) * noise()));
    assert!((15..=45).contains(&start) && end <= 200, "{start} to {end}");
    assert_eq!(stops, end + 2);
}

#[test]
fn the_finder_does_not_take_a_rare_slump_for_warm_up() {
    let slumps = |second: u32| if (3..9).contains(&(second % 30)) { 2e4 } else { 7e4 };
    let (start, end, _) = fly(|second| flow(slumps(second), 1e7 / slumps(second)));
    assert!(end - start >= 3 * 30, "{start} to {end}");
}

#[test]
fn the_finder_measures_whole_periods_of_a_cycle() {
    let (start, end, _) = fly(|second| flow(swing(second), 8e7 / swing(second)));
    assert!((end - start) % 36 == 0 && end - start >= 3 * 36 && end < 200, "{start} to {end}");
}

#[test]
fn the_finder_runs_to_the_limit_where_nothing_settles() {
    let (_, end, _) = fly(|second| flow(1e4, 100.0 + 10.0 * f64::from(second)));
    assert_eq!(end, 600);
}

#[test]
fn slow_commands_in_one_burst_bound_no_percentile() {
    let p999 = |slow_in: fn(u64) -> u64| {
        let batch = |batch: u64| {
            let mut latency = SparseHistogram::default();
            (0..10_000).for_each(|_| latency.record(1_000));
            (0..slow_in(batch))
                .for_each(|n| latency.record(50_000 + 100 * n * 500 / slow_in(batch)));
            latency
        };
        let all = tails::intervals(&(0..10).map(batch).collect::<Vec<_>>());
        all.into_iter().find(|tail| tail.percent == 99.9).unwrap()
    };
    let spread = p999(|_| 50);
    assert_eq!(Some(spread.low_us), spread.high_us);
    let burst = p999(|batch| if batch == 4 { 500 } else { 0 });
    assert!(burst.high_us.is_none() && burst.low_us < 70_000, "{burst:?}");
}

#[test]
fn a_planned_fault_raises_no_doubt_but_a_drift_in_the_calm_does() {
    let doubt = |fault: Fault, latency_ms: fn(u32) -> f64| {
        let mut spec = RunSpec { faults: vec![fault], ..RunSpec::new("any", 1) };
        spec.clients.length = Length::Timed { warmup_us: 0, duration_us: 120 * SLICE_US };
        let flows: Vec<Flow> = (0..120).map(|second| flow(1e3, latency_ms(second))).collect();
        let (whole, grid) =
            (Choice { slices: 0..120, period: None }, Grid::new(spec.clients.length));
        JudgedParts::new(&spec, &whole, grid, &flows).doubt(&flows).unwrap_or("steady".into())
    };
    let pause = |from_s, to_s| FaultKind::pause(0).during(from_s * SLICE_US..to_s * SLICE_US);
    let bump = |second| if (20..43).contains(&second) { 900.0 } else { 100.0 };
    assert_eq!(doubt(pause(20, 40), bump), "steady");
    assert_ne!(doubt(pause(20, 25), bump), "steady");
    let step = |second| if second < 60 { 100.0 } else { 200.0 };
    assert_eq!(doubt(FaultKind::crash(0).at(60 * SLICE_US), step), "steady");
    let drift = |second| 100.0 + f64::from(second);
    assert!(doubt(pause(5, 40), drift).starts_with("from 45.0 s to 120.0 s, latency rises"));
    // With no calm at all, the time under the fault is judged.
    assert!(doubt(pause(0, 200), drift).starts_with("from 5.0 s to 120.0 s, latency rises"));
}
