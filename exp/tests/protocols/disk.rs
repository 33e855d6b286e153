//! What a disk costs, and what survives a restart.

use smrbench_runtime::replica::{DISK_BUGS, STATE_TAKEN};
use smrbench_runtime::result::measurement::Measurement;
use smrbench_runtime::spec::workload::Workload;
use smrbench_runtime::spec::{Disk, FaultKind, Load, RunSpec, Target};
use smrbench_testbed::verify;

use crate::{
    ALL, SECOND_US, assert_near, checked, checked_and_collected, every_form, fast_share, latency,
    protocol, spec, timed,
};

pub fn on_disk(sync_us: u64, spec: RunSpec) -> RunSpec {
    RunSpec { disk: Some(Disk { sync_us, bandwidth_mbit: None }), ..spec }
}

fn median_us(measurement: &Measurement) -> f64 {
    latency(measurement).percentile_us(50.0).unwrap() as f64
}

#[test]
fn a_sync_adds_to_the_latency_as_often_as_the_protocol_waits_for_one() {
    const SYNC_US: u64 = 3_000;
    for mut spec in every_form(0, 9) {
        spec.workload = Workload::micro(0.0, 100);
        for site in [0, 2] {
            let clients = (0..5).map(|other| u32::from(other == site)).collect();
            spec.clients.load = Load::Closed { clients };
            let is_queued =
                ["queue", "reorder"].iter().any(|&it| spec.protocol.options.contains_key(it));
            let syncs = match &*spec.protocol.name {
                "raft" | "multipaxos" | "fpaxos" => 1..=1,
                "swiftpaxos" => 2..=2,
                // The first sync may pass while the command waits for its time.
                _ if is_queued => 2..=3,
                _ => 3..=3,
            };
            let added_us = median_us(&checked_and_collected(&on_disk(SYNC_US, spec.clone())))
                - median_us(&checked(&spec));
            let expected_us = syncs.start() * SYNC_US - 500..syncs.end() * SYNC_US + 500;
            assert!(
                expected_us.contains(&(added_us as u64)),
                "{added_us} at {site}: {:?}",
                spec.protocol
            );
        }
    }
}

#[test]
fn a_slow_disk_and_a_narrow_one_lengthen_each_sync() {
    let mut spec = on_disk(1_000, spec("raft", 2, 1, 20));
    spec.disk.as_mut().unwrap().bandwidth_mbit = Some(8.0);
    spec.faults =
        vec![FaultKind::SlowDisk { by_us: 50_000, site: 1.into() }.during(0..100 * SECOND_US)];
    let syncs_us =
        |disk: &smrbench_runtime::result::disk::DiskStats| disk.syncs.percentile_us(50.0).unwrap();
    let measured: Vec<u64> = checked(&spec).disks.iter().map(syncs_us).collect();
    for (site, sync_us) in measured.into_iter().enumerate() {
        let expected_us = 1_000 + 4_096 + if site == 1 { 50_000 } else { 0 };
        assert_near(sync_us as f64, f64::from(expected_us), 0.5, "a sync of one block");
    }
}

#[test]
fn after_a_rolling_restart_and_a_loss_of_power_all_is_as_before() {
    for name in ALL {
        let mut calm = on_disk(1_000, spec(name, 2, 4, 0));
        (calm.clients.length, calm.workload) = (timed(32, 6), Workload::micro(0.0, 100));
        let mut spec = calm.clone();
        let seconds =
            |from: u64, until_ms: u64| from * SECOND_US..from * SECOND_US + until_ms * 1_000;
        // Some are back before they are suspected.
        let down_ms = [2_500, 300, 1_200, 20, 2_500];
        spec.faults = (0..5)
            .map(|site| {
                FaultKind::crash(site)
                    .during(seconds(1 + 3 * u64::from(site), down_ms[site as usize]))
            })
            .collect();
        spec.faults.push(FaultKind::PowerLoss.during(seconds(17, 1_500)));
        spec.faults.push(FaultKind::crash(Target::Leader).during(seconds(23, 500)));
        let (calm, restarted) = (checked(&calm), checked_and_collected(&spec));
        let restarts: u32 = restarted.disks.iter().map(|disk| disk.restarts).sum();
        assert_eq!((restarted.replicas.len(), restarts), (5, 11), "{name}");
        for (before, after) in calm.regions.iter().zip(&restarted.regions) {
            assert_near(
                after.latency.mean_us().unwrap(),
                before.latency.mean_us().unwrap(),
                3.0,
                name,
            );
        }
        assert!((fast_share(&restarted) - fast_share(&calm)).abs() <= 0.03, "{name}");
    }
}

/// The others give a site up after 3 s.
pub fn long_outages(name: &str) -> RunSpec {
    let mut spec = on_disk(1_000, spec(name, 2, 4, 0));
    spec.timeouts.exclude_after_us = 3 * SECOND_US;
    spec.faults = vec![
        FaultKind::crash(0).during(SECOND_US..7 * SECOND_US),
        FaultKind::partition([2]).during(10 * SECOND_US..16 * SECOND_US),
    ];
    spec
}

#[test]
fn a_replica_that_was_given_up_takes_the_state_of_another_and_all_is_as_before() {
    for name in ALL {
        let mut spec = long_outages(name);
        (spec.clients.length, spec.workload) = (timed(24, 6), Workload::micro(0.0, 100));
        let calm = checked(&RunSpec { faults: Vec::new(), ..spec.clone() });
        let returned = checked_and_collected(&spec);
        let taken = returned.replicas.iter().map(|it| it.counters.get(STATE_TAKEN).copied());
        assert_eq!(taken.collect::<Vec<_>>(), [Some(1), None, Some(1), None, None], "{name}");
        for (before, after) in calm.regions.iter().zip(&returned.regions) {
            let [before, after] = [before, after].map(|it| it.latency.mean_us().unwrap());
            assert_near(after, before, 3.0, name);
        }
        assert!((fast_share(&returned) - fast_share(&calm)).abs() <= 0.03, "{name}");
    }
}

#[test]
fn seeds_with_restarts_pass() {
    let options = verify::Options { fixed: verify::Fixed::with_disk(), ..Default::default() };
    for name in ALL {
        let report = verify::run(&protocol(name), 0..30, &options);
        assert!(report.passed() && report.branches["restarts"] > 30, "{report}");
        assert!(report.branches[STATE_TAKEN] > 0, "{report}");
    }
}

#[test]
fn seeds_with_rare_cases_pass() {
    let options = verify::Options { fixed: verify::Fixed::with_disk(), ..Default::default() };
    for (name, seed, case) in [
        ("caesar", 48, "a round waits for a replica that was given up when it began"),
        ("accord", 274, "the same"),
        ("epaxos", 9_179, "the step that takes a retry executes the first copy"),
        ("epaxos", 38_087, "a coordinator restarts just after it has widened its quorum"),
        ("tempo", 508_547, "the same"),
        ("epaxos", 2_050_576, "a queued command arrives after it has become a no-op"),
        ("janus", 2_027_525, "only a no-op in another shard tells of a returned replica's last id"),
        (
            "raft",
            2_068_112,
            "copies of retried commands are still queued long after the last answer",
        ),
        ("swiftpaxos", 2_377, "only a vote is left of a client's command"),
    ] {
        let report = verify::run(&protocol(name), seed..seed + 1, &options);
        assert!(report.passed(), "{case}: {report}");
    }
}

/// Seeded bugs exist in debug builds only.
#[cfg(debug_assertions)]
#[test]
fn what_is_not_stored_is_missed_after_a_restart() {
    // `protocols/tempo/tests/disk.rs` has these two.
    let is_scripted = |bug: &&str| ["bump", "restart-unannounced"].contains(bug);
    for name in ALL {
        let protocol = protocol(name);
        let mut bugs = protocol.description.persisted.to_vec();
        if ["raft", "multipaxos"].contains(&name) {
            bugs.extend(DISK_BUGS.iter().chain(&["leader-resumes"]));
        }
        for bug in bugs.into_iter().filter(|bug| !is_scripted(bug)) {
            let (seeded_bug, fixed) = (Some(bug), verify::Fixed::with_disk());
            let options = verify::Options { seeded_bug, fixed, ..Default::default() };
            assert!(!verify::run(&protocol, 0..1_000, &options).passed(), "{name}: {bug}");
        }
    }
}
