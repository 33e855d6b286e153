//! Each option against its closed form, which is worked out here apart from the protocols' own.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

const MARGIN_US: u64 = 4_000;

/// Without conflicts, from `site`. The delay within a site is left out.
fn closed_form_us(spec: &RunSpec, (option, value): (&str, OptionValue), site: usize) -> u64 {
    let (r, f) = (spec.topology.sites, spec.protocol.f);
    let d = |a: usize, b: usize| if a == b { 0 } else { spec.topology.one_way_us[a][b] };
    let nth = |n: usize, of: &dyn Fn(usize) -> u64| {
        let mut all: Vec<u64> = (0..r).map(of).collect();
        all.sort_unstable();
        all[n - 1]
    };
    let round_trip = |from, n| nth(n, &|to| d(from, to) + d(to, from));
    let leader = spec.protocol.leader.map_or(site, usize::from);
    let fast = (3 * r / 4).max(r - f);
    let quorum = |of| (0..r).filter(move |&to| d(of, to) + d(to, of) <= round_trip(of, fast));
    match (&spec.protocol.name[..], option) {
        ("atlas", "fast_reads") => round_trip(site, r / 2 + 1),
        ("fpaxos", "learners") => d(site, leader) + nth(f + 1, &|q| d(leader, q) + d(q, site)),
        ("fpaxos", _) => d(site, leader) + round_trip(leader, f + 1) + d(leader, site),
        ("epaxos", "thrifty") => round_trip(site, fast),
        ("epaxos", _) => {
            let group: Vec<usize> = match &value.to_string()[..] {
                "all" => (0..r).collect(),
                "union" => (0..r).flat_map(|of| quorum(of).filter(move |&q| q != of)).collect(),
                _ => Vec::new(),
            };
            let out = quorum(site).chain(group).map(|q| d(site, q)).max().unwrap();
            MARGIN_US + out + quorum(site).map(|q| d(q, site)).max().unwrap()
        }
        _ => nth((r + f) / 2 + 1, &|q| nth(r, &|p| d(p, q)) + d(q, site)),
    }
}

fn latencies_ms(name: &str, f: usize, option: (&str, OptionValue)) -> Vec<f64> {
    let mut spec = with(option, spec(name, f, 2, 5));
    spec.workload = Workload::ycsb(100_000, 1, 0.0, 0.0, 8);
    let regions = checked_and_collected(&spec).regions;
    regions
        .iter()
        .map(|region| (region.latency.mean_us().unwrap() / 100.0).round() / 10.0)
        .collect()
}

#[test]
fn on_the_papers_sites_they_give_the_published_forms() {
    let (on, all) = (OptionValue::Flag(true), OptionValue::choice("all"));
    assert_eq!(latencies_ms("accord", 2, ("reorder", on)), [260.5, 259.5, 221.0, 230.5, 190.0]);
    assert_eq!(latencies_ms("fpaxos", 1, ("learners", all)), [72.0, 141.0, 186.0, 72.0, 183.0]);
    assert_eq!(latencies_ms("fpaxos", 2, ("learners", all)), [141.0, 145.5, 239.5, 145.5, 189.0]);
    assert_eq!(latencies_ms("atlas", 2, ("fast_reads", on)), [141.0, 141.0, 186.0, 78.0, 183.0]);
}

/// Virginia, California, Oregon, Japan and London, with round trips that its minima imply.
#[test]
fn queueing_gives_the_least_latencies_of_epaxos_revisited() {
    let round_trips_ms = [
        [0, 64, 59, 146, 80],
        [64, 0, 26, 98, 137],
        [59, 26, 0, 90, 129],
        [146, 98, 90, 0, 220],
        [80, 137, 129, 220, 0],
    ];
    let published = [
        ("quorum", [64, 64, 59, 98, 129]),
        ("union", [64, 64, 59, 122, 133]),
        ("all", [105, 100, 94, 159, 175]),
    ];
    for (group, expected_ms) in published {
        let spec = with(("queue", OptionValue::choice(group)), spec("epaxos", 2, 1, 5));
        let mut spec = with(("queue_margin_ms", OptionValue::Number(0)), spec);
        spec.topology.one_way_us = round_trips_ms.map(|row| row.map(|ms| ms * 500).into()).into();
        spec.workload = Workload::micro(0.0, 8);
        for (region, ms) in checked(&spec).regions.iter().zip(expected_ms) {
            let mean_ms = region.latency.mean_us().unwrap() / 1000.0;
            assert!((mean_ms - f64::from(ms)).abs() <= 1.0, "{group}: {mean_ms} against {ms}");
        }
    }
}

#[test]
fn repeating_the_payload_sends_f_more_copies() {
    for f in [1, 2] {
        let copies = [false, true].map(|repeats| {
            let mut spec =
                with(("repeat_payload", OptionValue::Flag(repeats)), spec("fpaxos", f, 4, 20));
            (spec.workload, spec.topology.bandwidth_mbit) =
                (Workload::micro(0.0, 40_000), Some(1e6));
            (checked(&spec).replicas[0].bytes_out as f64 / (400.0 * 40_000.0)).round() as usize
        });
        assert_eq!(copies, [4, 4 + f]);
    }
}

#[test]
fn every_option_passes_the_checker_under_contention_and_a_crash() {
    for (name, f, option) in options() {
        for (keys, batch) in [(1, None), (2, None), (1, Some(Batch { delay_us: 5_000, max: 4 }))] {
            let mut spec = with(option, spec(name, f, 8, 20));
            spec.protocol.implied = protocol(name).description.options_under_faults();
            (spec.workload, spec.clients.batch) = (Workload::ycsb(20, keys, 0.7, 30.0, 100), batch);
            spec.faults = vec![FaultKind::crash(0).at(SECOND_US)];
            assert_eq!(latency(&checked(&spec)).count(), 5 * 8 * 20);
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 40, rng_seed: RngSeed::Fixed(2), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn the_closed_forms_hold_on_random_matrices(one_way_us in latency::matrix(), pick in 0..100usize) {
        let r = one_way_us.len();
        let has_form = |(_, _, (option, _)): &(&str, usize, (&str, OptionValue))| !["prune", "wait", "c1"].contains(option);
        for (name, _, option) in options().into_iter().filter(has_form) {
            let (protocol, most) = (protocol(name), (r - 1) / 2);
            let f = if protocol.description.free_f { 1 + pick % most } else { most };
            let mut spec = with(option, spec(name, f, 1, 5));
            let write_percent = if option.0 == "fast_reads" { 0.0 } else { 100.0 };
            spec.workload = Workload::ycsb(1_000_000, 1, 0.0, write_percent, 8);
            spec.clients.load = Load::Closed { clients: vec![1; r] };
            spec.topology = Topology { one_way_us: one_way_us.clone(), ..Topology::uniform(r, 0) };
            spec.protocol.leader = spec.protocol.leader.map(|_| (pick % r) as u8);
            let told_us = protocol.latencies_us(&spec);
            for (site, region) in checked(&spec).regions.iter().enumerate() {
                let expected_us = closed_form_us(&spec, option, site);
                let seen_us = region.latency.mean_us().unwrap() - 2.0 * one_way_us[site][site] as f64;
                prop_assert!((seen_us - expected_us as f64).abs() < 10.0, "{:?} at {}: {} against {}", spec.protocol, site, seen_us, expected_us);
                prop_assert!(told_us.get(site).is_none_or(|&us| us == expected_us));
            }
        }
    }
}
