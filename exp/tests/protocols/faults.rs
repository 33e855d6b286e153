//! Crashes and partitions.

use super::*;

#[test]
fn service_resumes_within_three_seconds_of_f_crashes() {
    for (name, f) in variants() {
        for victims in [[0, 3], [3, 1], [2, 4]] {
            let mut spec = spec(name, f, 16, 0);
            spec.clients.length = timed(0, 9);
            spec.faults =
                victims[..f].iter().map(|&site| FaultKind::crash(site).at(3 * SECOND_US)).collect();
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
fn a_crash_of_the_leader_strikes_whoever_leads_by_then() {
    for name in ALL {
        let mut spec = spec(name, 2, 4, 0);
        spec.clients.length = timed(0, 10);
        spec.faults =
            [2, 6].map(|at_s| FaultKind::crash(Target::Leader).at(at_s * SECOND_US)).into();
        let measurement = checked(&spec);
        // A leader starts in Ireland. The succession is then Canada, Ireland, California.
        let struck = if spec.protocol.leader.is_some() { [0, 3] } else { [3, 0] };
        assert_eq!(measurement.crashed_leaders, struck, "{name}");
        for (site, region) in (0..).zip(&measurement.regions) {
            assert_eq!(region.retried > 0, struck.contains(&site), "{name}");
            assert!(region.longest_gap_us <= 3 * SECOND_US, "{name}");
        }
    }
}

#[test]
fn a_slow_site_or_link_delays_exactly_the_quorums_that_need_it() {
    let means_ms = |name, other, until_s| -> Vec<f64> {
        let mut spec = spec(name, 1, 2, 0);
        (spec.workload, spec.clients.length) = (Workload::micro(0.0, 100), timed(4, 4));
        let until_us = until_s * SECOND_US;
        spec.faults = vec![FaultKind::slow(3, other, 200_000).during(SECOND_US..until_us)];
        let regions = checked_and_collected(&spec).regions;
        regions.iter().map(|region| region.latency.mean_us().unwrap() / 1000.0).collect()
    };
    // Canada is in every fast quorum but Singapore's, and is not slow enough to be suspected.
    for name in ["tempo", "atlas", "janus"] {
        assert_eq!(means_ms(name, None, 20), [272.0, 278.0, 186.0, 278.0, 323.0], "{name}");
        assert_eq!(means_ms(name, Some(0), 20), [272.0, 141.0, 186.0, 272.0, 183.0], "{name}");
        assert_eq!(means_ms(name, None, 2), [141.0, 141.0, 186.0, 78.0, 183.0], "{name}");
    }
    assert_eq!(means_ms("fpaxos", Some(0), 20), [272.0, 413.0, 458.0, 544.0, 455.0]);
}

#[test]
fn a_cut_holds_what_crosses_its_link_and_nothing_else() {
    // Too short for a suspicion. Only Singapore's commands cross its link to the leader.
    for (from, to, one_way) in [(2, 0, true), (0, 2, true), (2, 0, false), (2, 4, false)] {
        let mut spec = spec("fpaxos", 1, 2, 0);
        spec.clients.length = timed(0, 3);
        spec.faults = vec![FaultKind::cut(from, to, one_way).during(SECOND_US..1_800_000)];
        let regions = checked_and_collected(&spec).regions;
        let waited = regions.iter().map(|region| region.latency.max_us() > Some(600_000));
        assert!(waited.eq([false, false, to != 4, false, false]), "{:?}", spec.faults);
    }
}

#[test]
fn every_protocol_outlasts_a_cut_link() {
    for name in ALL {
        for one_way in [true, false] {
            let mut spec = spec(name, 2, 2, 0);
            (spec.clients.length, spec.workload) = (timed(0, 7), Workload::micro(10.0, 100));
            let (at_us, until_us) = (SECOND_US, 4 * SECOND_US);
            spec.faults = vec![FaultKind::cut(0, 3, one_way).during(at_us..until_us)];
            assert_eq!(checked_and_collected(&spec).replicas.len(), 5, "{name}");
        }
    }
}

#[test]
fn collection_resumes_once_a_dead_replica_is_excluded() {
    for name in ALL {
        let mut spec = spec(name, 2, 2, 0);
        spec.faults = vec![FaultKind::crash(0).at(SECOND_US)];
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
            spec.faults = vec![FaultKind::partition([0, 3]).during(SECOND_US..until_s * SECOND_US)];
            assert_eq!(checked_and_collected(&spec).replicas.len(), survivors, "{name}");
        }
    }
}

#[test]
fn with_more_than_f_sites_down_a_run_stalls_and_says_why() {
    for name in ALL {
        let mut spec = spec(name, 2, 2, 100);
        spec.faults = (0..3).map(|site| FaultKind::crash(site).at(SECOND_US)).collect();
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
fn a_long_wait_at_one_site_is_no_stall_while_others_are_answered() {
    let mut spec = spec("fpaxos", 1, 0, 0);
    spec.topology = Topology::uniform(3, 5_000);
    for near in 0..2 {
        spec.topology.one_way_us[near][2] = 5 * SECOND_US;
        spec.topology.one_way_us[2][near] = 5 * SECOND_US;
    }
    (spec.clients.load, spec.clients.length) =
        (Load::Closed { clients: vec![1, 1, 100] }, timed(0, 4));
    spec.timeouts.stall_after_us = 7 * SECOND_US;
    (spec.timeouts.suspect_after_us, spec.timeouts.exclude_after_us) =
        (30 * SECOND_US, 60 * SECOND_US);
    assert!(checked(&spec).regions[2].latency.count() > 0);
}

#[test]
fn a_slow_processor_at_the_leader_bounds_its_throughput_until_it_ends() {
    let mut spec = RunSpec::new("fpaxos", 1);
    spec.clients.load = Load::Closed { clients: vec![64; 5] };
    spec.clients.length = timed(0, 8);
    let slow = FaultKind::SlowCpu { by_us: 2_000, site: Target::Leader };
    spec.faults = vec![slow.during(2 * SECOND_US..5 * SECOND_US)];
    let measurement = simulate(&spec);
    let answers = |second: usize| -> u64 {
        let steps = measurement.regions.iter().flat_map(|it| &it.timeline[10 * second..][..10]);
        steps.map(|step| step.commands).sum()
    };
    // 500 inputs a second: for each command its arrival and a vote, beside the others' statuses.
    assert!((150..250).contains(&answers(4)), "{}", answers(4));
    assert!(answers(1) > 1_500 && answers(7) > 1_500);
}

/// The check finds a command that took effect twice.
#[test]
fn clients_give_up_on_a_paused_or_cut_off_site_and_return_to_it() {
    for (nth, name) in ALL.into_iter().enumerate() {
        for kind in [FaultKind::pause(4), FaultKind::partition([4])] {
            let mut spec = spec(name, 2, 4, 0);
            (spec.clients.length, spec.workload) =
                (timed(0, 18), Workload::ycsb(400, 1, 0.0, 50.0, 8));
            spec.clients.give_up_after_us = Some(2 * SECOND_US);
            spec.clients.batch = (nth % 3 == 0).then_some(Batch { delay_us: 2_000, max: 3 });
            spec.faults = vec![kind.during(2 * SECOND_US..10 * SECOND_US)];
            let region = checked_and_collected(&spec).regions.swap_remove(4);
            assert!(region.retried >= 4, "{name}");
            assert!(region.latency.max_us() < Some(3 * SECOND_US), "{name}");
            let mean_us = |steps: std::ops::Range<usize>| {
                let steps = || region.timeline[steps.clone()].iter();
                steps().map(|it| it.sum_us).sum::<u64>() as f64
                    / steps().map(|it| it.commands).sum::<u64>() as f64
            };
            assert_near(mean_us(150..180), mean_us(5..20), 10.0, name);
        }
    }
}
