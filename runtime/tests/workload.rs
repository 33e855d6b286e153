use std::collections::BTreeMap;

use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;
use smrbench_runtime::client::{Clients, Support};
use smrbench_runtime::spec::sizes::{SizeDistribution, Sizes};
use smrbench_runtime::spec::workload::{
    Drawn, Generator, KeyDistribution, Mix, Stream, Workload, Ycsb,
};
use smrbench_runtime::spec::{Load, RunSpec};

const DRAWS: usize = 100_000;

fn draw(workload: &Workload) -> Vec<Drawn> {
    let (generator, mut rng) = (Generator::new(workload, 0), Xoshiro256PlusPlus::seed_from_u64(1));
    let mut stream = Stream { index: 2, of: 4, inserts: 0 };
    (0..DRAWS).map(|_| generator.draw(2, &mut stream, &mut rng)).collect()
}

fn ycsb(keys: u64, change: impl FnOnce(&mut Ycsb)) -> Workload {
    let mut workload = Workload::ycsb(keys, 1, 0.0, 50.0, 100);
    if let Workload::Ycsb(ycsb) = &mut workload {
        change(ycsb);
    }
    workload
}

#[track_caller]
fn assert_share(workload: &Workload, picks: impl Fn(&Drawn) -> bool, expected: f64) {
    let share = draw(workload).iter().filter(|drawn| picks(drawn)).count() as f64 / DRAWS as f64;
    let four_sigma = 4.0 * (expected * (1.0 - expected) / DRAWS as f64).sqrt();
    assert!((share - expected).abs() <= four_sigma, "{share} is not {expected}");
}

#[test]
fn micro_writes_at_the_given_rate_and_else_reads() {
    let mut workload = Workload::micro(10.0, 16);
    if let Workload::Micro { write_percent, .. } = &mut workload {
        *write_percent = 30.0;
    }
    let is = |writes, bytes| {
        move |drawn: &Drawn| {
            drawn.keys[0].1 == writes && (drawn.payload_bytes, drawn.read_bytes) == bytes
        }
    };
    assert_share(&workload, is(true, (16, 0)), 0.3);
    assert_share(&workload, is(false, (0, 16)), 0.7);
    assert_share(&workload, |drawn| drawn.keys[0] == (0, false), 0.07);
}

#[test]
fn micro_conflicts_on_key_0_at_the_given_rate() {
    for percent in [0.0, 2.0, 100.0] {
        assert_share(
            &Workload::micro(percent, 100),
            |drawn| drawn.keys[0] == (0, true),
            percent / 100.0,
        );
    }
}

#[test]
fn zipf_is_true_for_any_exponent() {
    for exponent in [0.0, 0.5, 0.99, 1.0, 2.0] {
        let total: f64 = (1..=1000).map(|rank| f64::from(rank).powf(-exponent)).sum();
        for key in [0, 9] {
            let expected = (key as f64 + 1.0).powf(-exponent) / total;
            assert_share(
                &Workload::ycsb(1000, 1, exponent, 0.0, 0),
                |drawn| drawn.keys[0].0 == key,
                expected,
            );
        }
    }
}

#[test]
fn zipf_covers_a_billion_keys() {
    // The harmonic number of 10^9 is 21.3005.
    assert_share(
        &Workload::ycsb(1_000_000_000, 1, 1.0, 0.0, 0),
        |drawn| drawn.keys[0].0 == 0,
        1.0 / 21.3005,
    );
}

#[test]
fn keys_are_distinct_however_steep_the_distribution() {
    for mut drawn in draw(&Workload::ycsb(3, 3, 60.0, 50.0, 0)).into_iter().take(100) {
        drawn.keys.sort_unstable();
        assert_eq!(drawn.keys.iter().map(|(key, _)| *key).collect::<Vec<_>>(), [0, 1, 2]);
    }
}

#[test]
fn ycsb_zipfian_gives_its_hottest_key_under_4_percent() {
    let mut counts = BTreeMap::<u64, usize>::new();
    for drawn in draw(&ycsb(1000, |ycsb| ycsb.distribution = KeyDistribution::Scrambled)) {
        *counts.entry(drawn.keys[0].0).or_default() += 1;
    }
    assert!((3_600..4_100).contains(counts.values().max().unwrap()));
}

#[test]
fn hotspot_sends_its_share_to_the_first_keys() {
    let workload = ycsb(1000, |ycsb| {
        ycsb.distribution = KeyDistribution::Hotspot { keys: 0.2, operations: 0.8 }
    });
    assert_share(&workload, |drawn| drawn.keys[0].0 < 200, 0.8);
}

#[test]
fn inserts_take_new_keys_and_latest_follows_them() {
    let workload = ycsb(1000, |ycsb| {
        ycsb.distribution = KeyDistribution::Latest;
        ycsb.mix = Mix { read: 19.0, update: 0.0, insert: 1.0, read_modify_write: 0.0 };
    });
    assert_share(&workload, |drawn| drawn.keys[0].1, 0.05);
    let mut newest = 999;
    for (key, write) in draw(&workload).iter().map(|drawn| drawn.keys[0]) {
        if write {
            newest += 4;
            assert_eq!(key, newest - 1, "the third of four streams");
        }
        assert!((newest - 999..=newest).contains(&key));
    }
}

#[test]
fn read_modify_write_both_sends_and_fetches_bytes() {
    let workload = ycsb(10, |ycsb| {
        ycsb.mix = Mix { read: 1.0, update: 1.0, insert: 0.0, read_modify_write: 2.0 }
    });
    assert_share(&workload, |drawn| drawn.payload_bytes > 0 && drawn.read_bytes > 0, 0.5);
    assert_share(&workload, |drawn| !drawn.keys[0].1 && drawn.payload_bytes == 0, 0.25);
}

/// Half write a value of so many fields, and half read one.
fn sized(distribution: SizeDistribution, fields: u32) -> Workload {
    let sizes = Sizes::new(distribution);
    let mut workload = Workload::ycsb(10, 1, 0.0, 50.0, fields * sizes.mean_bytes);
    workload.variety_mut().sizes = Some(sizes);
    workload
}

#[test]
fn sizes_follow_their_distribution() {
    let (least_bytes, most_bytes) = (11, 20);
    let uniform = sized(SizeDistribution::Uniform { least_bytes, most_bytes }, 1);
    let zipfian = sized(SizeDistribution::Zipfian { least_bytes, most_bytes }, 1);
    let total: f64 = (1..=10).map(|rank| f64::from(rank).powf(-0.99)).sum();
    for bytes in 10..=21 {
        let is_drawn = f64::from(u8::from((least_bytes..=most_bytes).contains(&bytes)));
        assert_share(&uniform, |drawn| drawn.payload_bytes == bytes, is_drawn * 0.05);
        let weight = is_drawn * f64::from(bytes - 10).max(1.0).powf(-0.99);
        assert_share(&zipfian, |drawn| drawn.read_bytes == bytes, 0.5 * weight / total);
    }
}

#[test]
fn each_field_of_a_value_has_a_size_of_its_own() {
    let workload = sized(SizeDistribution::Weighted { weights: vec![(10, 9.0), (1_000, 1.0)] }, 2);
    for (bytes, share) in [(20, 0.81), (1_010, 0.18), (2_000, 0.01)] {
        assert_share(&workload, |drawn| drawn.payload_bytes == bytes, 0.5 * share);
    }
}

#[test]
fn clients_send_the_sizes_that_they_draw() {
    let mut spec = RunSpec::new("any", 1);
    spec.workload = sized(SizeDistribution::Weighted { weights: vec![(10, 3.0), (900, 1.0)] }, 1);
    spec.clients.load = Load::Closed { clients: vec![8_000; 5] };
    let support = Support {
        removes_repeats: true,
        spans_partitions: true,
        local_read_keys: 0,
        clients_take_part: false,
    };
    let mut clients = Clients::new(&spec, 0, support);
    clients.start(0);
    clients.handle_timer(1_000_000);
    let mut counts = BTreeMap::<usize, usize>::new();
    for (_, submission) in clients.drain_submissions() {
        *counts.entry(submission.command.requests()[0].payload.len()).or_default() += 1;
    }
    assert_eq!(counts.keys().collect::<Vec<_>>(), [&0, &10, &900]);
    assert!(counts[&10].abs_diff(3_000) < 175 && counts[&900].abs_diff(1_000) < 120, "{counts:?}");
}
