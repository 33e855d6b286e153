//! What every protocol must show in the simulator.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use smrbench_runtime::histogram::Histogram;
use smrbench_runtime::measurement::{Check, Measurement};
use smrbench_runtime::spec::{Batch, CpuModel, Fault, Length, Load, RunSpec, Topology};
use smrbench_runtime::workload::Workload;
use smrbench_testbed::{Progress, Registered};

const ALL: [&str; 6] = ["tempo", "atlas", "fpaxos", "epaxos", "caesar", "janus"];
const SECOND_US: u64 = 1_000_000;

fn protocol(name: &str) -> Registered {
    match name {
        "tempo" => Registered::of::<smrbench_tempo::Tempo>(),
        "atlas" => Registered::of::<smrbench_atlas::Atlas>(),
        "fpaxos" => Registered::of::<smrbench_fpaxos::FPaxos>(),
        "epaxos" => Registered::of::<smrbench_epaxos::EPaxos>(),
        "caesar" => Registered::of::<smrbench_caesar::Caesar>(),
        _ => Registered::of::<smrbench_janus::Janus>(),
    }
}

/// On the paper's sites, with the FPaxos leader in Ireland.
fn spec(name: &str, f: usize, clients: u32, commands: u32) -> RunSpec {
    let mut spec = RunSpec::new(name, f);
    spec.protocol.leader = (name == "fpaxos").then_some(0);
    spec.clients.load = Load::Closed { clients: vec![clients; 5] };
    spec.clients.length = Length::Commands(commands);
    spec
}

/// Each protocol with each `f` that it allows on five sites.
fn variants() -> impl Iterator<Item = (&'static str, usize)> {
    let all = ALL.into_iter().flat_map(|name| [(name, 1), (name, 2)]);
    all.filter(|&(name, f)| f == 2 || protocol(name).description.free_f)
}

fn timed(warmup_s: u64, duration_s: u64) -> Length {
    Length::Timed { warmup_us: warmup_s * SECOND_US, duration_us: duration_s * SECOND_US }
}

fn simulate(spec: &RunSpec) -> Measurement {
    protocol(&spec.protocol.name).simulate(spec, &Progress::default()).measurement
}

#[track_caller]
fn checked(spec: &RunSpec) -> Measurement {
    let measurement = simulate(spec);
    assert_eq!(measurement.check, Check::Ok, "{:?}: {:?}", spec.protocol, measurement.problem);
    measurement
}

#[track_caller]
fn checked_and_collected(spec: &RunSpec) -> Measurement {
    let measurement = checked(spec);
    assert!(measurement.replicas.iter().all(|replica| replica.retained == 0), "{spec:?}");
    measurement
}

fn latency(measurement: &Measurement) -> Histogram {
    let mut all = Histogram::default();
    measurement.regions.iter().for_each(|region| all.merge(&region.latency));
    all
}

fn throughput(measurement: &Measurement) -> f64 {
    measurement.regions.iter().map(|region| region.throughput_ops()).sum()
}

#[track_caller]
fn assert_near(measured: f64, expected: f64, percent: f64, what: &str) {
    assert!(
        (measured / expected - 1.0).abs() * 100.0 <= percent,
        "{what}: {measured} against {expected}"
    );
}

#[test]
fn without_conflicts_latencies_follow_from_the_matrix_exactly() {
    for (name, f) in variants() {
        let expected_ms = match (name, f) {
            ("fpaxos", 1) => [72, 213, 258, 144, 255],
            ("fpaxos", _) => [141, 282, 327, 213, 324],
            ("epaxos", _) | (_, 1) => [141, 141, 186, 78, 183],
            _ => [183, 181, 221, 123, 190],
        };
        let mut spec = spec(name, f, 4, 20);
        spec.workload = Workload::micro(0.0, 100);
        for (region, ms) in checked_and_collected(&spec).regions.iter().zip(expected_ms) {
            let seen = (region.latency.mean_us(), region.latency.max_us());
            assert_eq!(seen, (Some(ms as f64 * 1000.0), Some(ms * 1000)), "{name} f={f}");
        }
    }
}

/// Each site is a point in a plane with a slow link out and another in, so no detour is quicker.
fn matrix() -> impl Strategy<Value = Vec<Vec<u64>>> {
    let site = (0..80_000u64, 0..80_000u64, 1..9_000u64, 1..9_000u64);
    prop::collection::vec(site, 3..=9).prop_map(|sites| {
        let delay_us = |a: &(u64, u64, u64, u64), b: &(u64, u64, u64, u64)| {
            a.0.abs_diff(b.0) + a.1.abs_diff(b.1) + a.2 + b.3
        };
        sites.iter().map(|a| sites.iter().map(|b| delay_us(a, b)).collect()).collect()
    })
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 40, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn the_closed_form_holds_on_random_matrices(one_way_us in matrix(), pick in 0..100usize) {
        let r = one_way_us.len();
        for name in ALL {
            let most = (r - 1) / 2;
            let f = if protocol(name).description.free_f { 1 + pick % most } else { most };
            let mut spec = spec(name, f, 1, 5);
            spec.workload = Workload::micro(0.0, 100);
            spec.clients.load = Load::Closed { clients: vec![1; r] };
            spec.topology = Topology { one_way_us: one_way_us.clone(), ..Topology::uniform(r, 0) };
            spec.protocol.leader = spec.protocol.leader.map(|_| (pick % r) as u8);
            let quorum = match name {
                "fpaxos" => f + 1,
                "epaxos" => protocol(name).quorum(r, f),
                "caesar" => (3 * r).div_ceil(4),
                _ => r / 2 + f,
            };
            let hop = |a: usize, b: usize| if a == b { 0 } else { one_way_us[a][b] + one_way_us[b][a] };
            for (site, region) in checked(&spec).regions.iter().enumerate() {
                let coordinator = spec.protocol.leader.map_or(site, usize::from);
                let mut round_trips: Vec<u64> = (0..r).map(|other| hop(coordinator, other)).collect();
                round_trips.sort_unstable();
                let expected_us = 2 * one_way_us[site][site] + hop(site, coordinator) + round_trips[quorum - 1];
                prop_assert_eq!(region.latency.mean_us(), Some(expected_us as f64), "{} at {}", name, site);
                prop_assert_eq!(spec.topology.ideal_latency_us(site, quorum, spec.protocol.leader), expected_us);
            }
        }
    }
}

/// Mean, p99 and p99.9 in milliseconds, at 2% conflicts and 256 clients a site.
fn figures_ms(name: &str, f: usize) -> [f64; 3] {
    let all = latency(&checked(&spec(name, f, 256, 200)));
    let percentile = |percent| all.percentile_us(percent).unwrap() as f64;
    [all.mean_us().unwrap(), percentile(99.0), percentile(99.9)].map(|us| us / 1000.0)
}

#[test]
fn with_conflicts_tempo_matches_the_reference_and_has_the_shortest_tail() {
    for (f, reference, rivals) in [
        (1, [148.0, 294.0, 370.0], [("atlas", 1, 151.0), ("epaxos", 2, 156.0)]),
        (2, [185.0, 465.0, 572.0], [("atlas", 2, 208.0), ("caesar", 2, 195.0)]),
    ] {
        let tempo = figures_ms("tempo", f);
        for ((ours, theirs), percent) in tempo.into_iter().zip(reference).zip([3.0, 10.0, 10.0]) {
            assert_near(ours, theirs, percent, "tempo");
        }
        for (name, f, reference_mean) in rivals {
            let [mean, _, p999] = figures_ms(name, f);
            assert_near(mean, reference_mean, 10.0, name);
            assert!(p999 > 1.5 * tempo[2], "{name}: {p999} against {}", tempo[2]);
        }
    }
}

#[test]
fn every_protocol_passes_the_checker_under_contention() {
    for (name, f) in variants() {
        let micro = [0.0, 2.0, 10.0, 100.0].map(|percent| Workload::micro(percent, 100));
        for workload in micro.into_iter().chain([Workload::ycsb(200, 3, 0.7, 50.0, 100)]) {
            for batch in [None, Some(Batch { delay_us: 5_000, max: 4 })] {
                let mut spec = spec(name, f, 8, 20);
                (spec.workload, spec.clients.batch) = (workload.clone(), batch);
                assert_eq!(latency(&checked_and_collected(&spec)).count(), 5 * 8 * 20);
            }
        }
    }
}

#[test]
fn shards_and_workers_pass_the_checker() {
    for name in ALL {
        let spans = protocol(name).description.shards;
        let layouts: &[_] =
            if spans { &[(1, 2), (2, 1), (4, 1), (6, 1), (2, 2)] } else { &[(1, 2)] };
        for &(shards, workers) in layouts {
            for batch in [None, Some(Batch { delay_us: 5_000, max: 4 })] {
                let mut spec = spec(name, 2, 8, 20);
                (spec.topology.shards, spec.topology.workers, spec.clients.batch) =
                    (shards, workers, batch);
                spec.workload = Workload::ycsb(300, if spans { 2 } else { 1 }, 0.7, 50.0, 100);
                checked_and_collected(&spec);
            }
        }
    }
}

/// Bytes for each command between replicas, counted by a link too fast to matter.
fn bytes_a_command(name: &str, commands: u32) -> f64 {
    let mut spec = spec(name, 2, 4, commands);
    (spec.workload, spec.topology.bandwidth_mbit) = (Workload::micro(100.0, 0), Some(1e6));
    checked(&spec).replicas.iter().map(|replica| replica.bytes_out).sum::<u64>() as f64
        / f64::from(commands)
}

#[test]
fn messages_do_not_grow_with_the_length_of_a_run() {
    for name in ALL {
        let (short, long) = (bytes_a_command(name, 100), bytes_a_command(name, 800));
        assert!(long < 1.2 * short, "{name}: {short}, then {long}");
    }
}

#[test]
fn one_seed_gives_one_result_and_every_protocol_the_same_commands() {
    let commands = |name| {
        let mut spec = spec(name, 2, 4, 20);
        (spec.history, spec.workload) = (true, Workload::ycsb(50, 2, 1.0, 50.0, 10));
        spec.faults = vec![Fault::Crash { at_us: SECOND_US, site: 0 }];
        let run = || protocol(name).simulate(&spec, &Progress::default());
        let (first, second) = (run(), run());
        assert_eq!((&first.measurement, &first.history), (&second.measurement, &second.history));
        let history = first.history;
        let keys =
            |entry| history.ops(entry).iter().map(|op| (op.key, op.write)).collect::<Vec<_>>();
        history
            .entries()
            .iter()
            .map(|entry| (entry.id, keys(entry)))
            .collect::<std::collections::BTreeMap<_, _>>()
    };
    let tempo = commands("tempo");
    ALL.into_iter().for_each(|name| assert_eq!(commands(name), tempo));
}

#[test]
fn thirty_two_sites_run() {
    for name in ALL {
        let mut spec = spec(name, 15, 1, 3);
        (spec.topology, spec.workload) = (Topology::uniform(32, 10_000), Workload::micro(20.0, 1));
        spec.clients.load = Load::Closed { clients: vec![1; 32] };
        checked_and_collected(&spec);
    }
}

#[test]
fn service_resumes_within_three_seconds_of_f_crashes() {
    for (name, f) in variants() {
        for victims in [[0, 3], [3, 1], [2, 4]] {
            let mut spec = spec(name, f, 16, 0);
            spec.clients.length = timed(0, 9);
            spec.faults = victims[..f]
                .iter()
                .map(|&site| Fault::Crash { at_us: 3 * SECOND_US, site })
                .collect();
            for (site, region) in checked(&spec).regions.iter().enumerate() {
                let gap_us = region.longest_gap_us;
                assert!(
                    gap_us <= 3 * SECOND_US,
                    "{name} f={f} without {victims:?}: {gap_us} µs at {site}"
                );
                assert_eq!(region.retried > 0, victims[..f].contains(&(site as u8)));
            }
        }
    }
}

#[test]
fn collection_resumes_once_a_dead_replica_is_excluded() {
    for name in ALL {
        let mut spec = spec(name, 2, 2, 0);
        spec.faults = vec![Fault::Crash { at_us: SECOND_US, site: 0 }];
        spec.clients.length = timed(0, 10);
        assert!(checked(&spec).replicas.iter().all(|replica| replica.retained > 50), "{name}");
        spec.clients.length = timed(0, 35);
        checked_and_collected(&spec);
    }
}

#[test]
fn partitions_heal_and_a_replica_that_stays_away_too_long_stops() {
    for name in ALL {
        for (until_s, survivors) in [(5, 5), (34, 3)] {
            let mut spec = spec(name, 2, 2, 0);
            (spec.clients.length, spec.workload) =
                (timed(0, until_s + 5), Workload::micro(10.0, 100));
            spec.faults = vec![Fault::Partition {
                at_us: SECOND_US,
                until_us: until_s * SECOND_US,
                sites: vec![0, 3],
            }];
            assert_eq!(checked_and_collected(&spec).replicas.len(), survivors, "{name}");
        }
    }
}

#[test]
fn with_more_than_f_sites_down_a_run_stalls_and_says_why() {
    for name in ALL {
        let mut spec = spec(name, 2, 2, 100);
        spec.faults = (0..3).map(|site| Fault::Crash { at_us: SECOND_US, site }).collect();
        let measurement = simulate(&spec);
        let problem = measurement.problem.as_deref().unwrap_or_default();
        assert_eq!(measurement.check, Check::Stalled, "{name}: {problem}");
        assert!(
            problem.contains("3 sites down") && problem.contains("replica D0 in ca-central-1: "),
            "{problem}"
        );
        assert!(latency(&measurement).count() > 0);
    }
}

#[test]
fn a_pause_shows_in_its_sites_open_loop_tail() {
    let mut spec = spec("tempo", 1, 0, 0);
    spec.workload = Workload::micro(0.0, 100);
    (spec.clients.load, spec.clients.length) =
        (Load::Open { commands_a_second: vec![500.0; 5] }, timed(1, 10));
    spec.faults = vec![Fault::Pause { at_us: 4 * SECOND_US, until_us: 5 * SECOND_US, site: 2 }];
    let singapore = &checked(&spec).regions[2];
    assert_near(singapore.throughput_ops(), 500.0, 5.0, "achieved load");
    // The pause, then the usual 186 ms. The slowest 250 of 5000 are the 93 in flight when it
    // begins, and the arrivals of its first 314 ms.
    assert_near(singapore.latency.max_us().unwrap() as f64, 1_186_000.0, 2.0, "the longest wait");
    assert_near(singapore.latency.percentile_us(95.0).unwrap() as f64, 872_000.0, 10.0, "p95");
}

#[test]
fn an_overloaded_open_loop_reports_what_was_offered() {
    let mut spec = spec("fpaxos", 1, 0, 0);
    (spec.workload, spec.topology.bandwidth_mbit) = (Workload::micro(0.0, 4096), Some(20.0));
    (spec.clients.load, spec.clients.length) =
        (Load::Open { commands_a_second: vec![60.0; 5] }, timed(2, 10));
    let regions = checked(&spec).regions;
    assert_near(
        regions.iter().map(|region| region.offered).sum::<u64>() as f64,
        3000.0,
        10.0,
        "offered",
    );
    let completed: u64 = regions.iter().map(|region| region.completed).sum();
    assert!(
        (1000..=1526).contains(&completed),
        "the leader's link carries 1526 at most, not {completed}"
    );
}

/// A hundredth of the paper's 10 Gbit/s, and so of its limits of 76K and 305K commands a second.
#[test]
fn links_saturate_where_arithmetic_says() {
    for (name, limit) in [("fpaxos", 763.0), ("tempo", 3052.0)] {
        let mut spec = spec(name, 1, 256, 0);
        (spec.workload, spec.topology.bandwidth_mbit) = (Workload::micro(2.0, 4096), Some(100.0));
        spec.clients.length = timed(4, 10);
        assert_near(throughput(&checked(&spec)), limit, 10.0, name);
    }
}

#[test]
fn the_cpu_model_bounds_throughput_by_the_busiest_replica() {
    let mut spec = spec("fpaxos", 1, 512, 0);
    spec.cpu = Some(CpuModel {
        machine: "a test".into(),
        cores: 1,
        message_ns: 0.0,
        byte_ns: 0.0,
        work_ns: 200_000.0,
    });
    spec.clients.length = timed(3, 6);
    let measurement = checked(&spec);
    assert_near(throughput(&measurement), 5_000.0, 5.0, "throughput");
    let leader = &measurement.resources[0].samples[3..9];
    assert_near(
        leader.iter().map(|sample| sample.cpu_percent).sum::<f64>() / 6.0,
        100.0,
        5.0,
        "the leader's core",
    );
}
