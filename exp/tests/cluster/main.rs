//! Cluster mode on this machine, through the real binary. Every test also shows that no process is
//! left. Times are held only to bounds that a busy machine cannot break.
#![cfg(target_os = "linux")]

mod harness;

use std::process::Command;

use harness::{BINARY, Sandbox};
use rustix::process::{Signal, kill_process};
use smrbench_runtime::result::measurement::{Check, Measurement, Role};

const EVERY_PROTOCOL: &[&str] = &[
    "tempo",
    "atlas",
    "fpaxos",
    "epaxos",
    "caesar",
    "janus",
    "swiftpaxos",
    "accord",
    "raft",
    "multipaxos",
];

/// Three sites, 20 ms from each other. FPaxos's leader is `a`.
fn experiment(protocols: &[&str], rest: &str) -> (Sandbox, String) {
    let sandbox = Sandbox::new();
    std::fs::write(sandbox.path("near.csv"), ",a,b,c\na,0,20,20\nb,20,0,20\nc,20,20,0\n").unwrap();
    let protocols: Vec<_> = protocols.iter().map(|name| format!("{{ name = '{name}' }}")).collect();
    let text = format!(
        "mode = 'cluster'
        protocols = [{}]
        topology.latencies = 'near.csv'
        topology.sites = ['a', 'b', 'c']
        {rest}",
        protocols.join(", ")
    );
    (sandbox, text)
}

fn run(protocols: &[&str], rest: &str) -> harness::Ended {
    let (sandbox, text) = experiment(protocols, rest);
    sandbox.start(&text).end()
}

fn live_sites(run: &Measurement) -> Vec<u8> {
    run.replicas.iter().map(|replica| replica.id.site).collect()
}

const ENDLESS: &str = "clients = { per_site = 4, duration = '10m', warmup = '0s' }";

#[test]
fn an_etcd_that_is_missing_or_ends_is_named() {
    let with = |binary| run(&["etcd"], &format!("etcd.binary = '{binary}'"));
    with("no/etcd").failed_saying(&["no/etcd` was not found", "apt install etcd-server"]);
    with("false").failed_saying(&["the program ended by itself (exit status: 1)"]);
}

#[test]
fn every_protocol_executes_every_command_everywhere() {
    let load = "workload.conflict_percent = 30
        clients = { per_site = 20, commands = 5 }";
    for run in run(EVERY_PROTOCOL, load).passed(EVERY_PROTOCOL.len()) {
        assert_eq!(live_sites(run), [0, 1, 2]);
        assert!(run.regions.iter().all(|region| region.latency.count() == 100));
        assert!(run.replicas.iter().all(|replica| replica.executed == 300));
        assert!(run.replicas.iter().all(|replica| replica.bytes_in > 30_000 && replica.cpu_ns > 0));
    }
}

#[test]
fn a_replicas_window_leaves_the_warm_up_out() {
    let load = "clients = { per_site = 20, warmup = '1s', duration = '1s' }";
    for replica in &run(&["atlas"], load).passed(1)[0].replicas {
        let window = replica.window.unwrap();
        assert!((1..replica.executed).contains(&window.executed), "{window:?}");
        assert!(window.cpu_ns < replica.cpu_ns && window.reads > 0, "{window:?}");
        assert!((500_000..1_500_000).contains(&window.span_us), "{window:?}");
    }
}

#[test]
fn commands_span_shards_and_workers_with_and_without_batching() {
    let load = "topology.shards = 2
        topology.workers = 2
        workload = { kind = 'ycsb', keys_per_shard = 50, keys_per_command = 3, write_percent = 50 }
        cluster.connections = 3
        timeouts.tick = '1ms'
        clients = { per_site = 10, commands = 5, batch_delay = ['off', '2ms'] }";
    for run in run(&["tempo", "janus", "accord"], load).passed(6) {
        assert_eq!(run.replicas.len(), 12);
        assert!(run.replicas.iter().all(|replica| replica.executed > 0));
    }
}

#[test]
fn the_fastest_command_takes_the_simulators_time() {
    let (sandbox, cluster) = experiment(
        &["fpaxos"],
        "workload.conflict_percent = 0
        clients = { per_site = 1, commands = 6, regions = ['a', 'b', 'far'] }",
    );
    let table = ",a,b,c,far\na,50,100,120,300\nb,100,0,120,300\nc,120,120,0,60\nfar,300,300,60,0\n";
    std::fs::write(sandbox.path("near.csv"), table).unwrap();
    let fastest_us = |text: &str| {
        let ended = sandbox.start(text).end();
        let regions = &ended.passed(1)[0].regions;
        regions.iter().filter_map(|region| region.latency.percentile_us(0.0)).collect::<Vec<_>>()
    };
    let (simulated, real) =
        (fastest_us(&cluster.replace("'cluster'", "'sim'")), fastest_us(&cluster));
    assert_eq!((simulated.len(), real.len()), (3, 3));
    for (simulated_us, real_us) in simulated.into_iter().zip(real) {
        // Each hop has a delay of 25 ms or more, and is taken once in each direction.
        let expected_us = simulated_us - 500..simulated_us + 50_000;
        assert!(expected_us.contains(&real_us), "{real_us} is not in {expected_us:?}");
    }
}

#[test]
fn bandwidth_bounds_the_throughput_and_use_is_recorded() {
    let load = "topology.bandwidth_mbit = 16
        workload.payload_bytes = 4000
        clients = { per_site = 20, duration = '2200ms', warmup = '0s' }";
    let ended = run(&["fpaxos"], load);
    let run = ended.passed(1)[0];
    // The leader sends each payload to two followers.
    let ops: f64 = run.regions.iter().map(|region| region.throughput_ops()).sum();
    assert!(ops < 1.1 * 2e6 / 8_000.0, "{ops}");

    let of = |role| run.resources.iter().filter(move |series| series.role == role);
    assert_eq!(
        [Role::Replica, Role::LoadGenerator, Role::Machine].map(|role| of(role).count()),
        [3, 3, 1]
    );
    assert_eq!(run.transport.links.len(), 3 * 2 + 3 * 3 * 2);
    let busiest = &run.transport.links[0];
    assert_eq!((busiest.from.as_str(), busiest.connections), ("the replica in a", 1));
    assert!(busiest.window_bytes > 0 && busiest.packets > 0, "{busiest:?}");
    let machine = of(Role::Machine).next().unwrap();
    assert!(machine.samples.iter().any(|sample| sample.cpu_percent > 0.0), "{machine:?}");
    for series in &run.resources {
        assert!(series.samples.len() >= 2, "{series:?}");
        assert!(series.samples.iter().all(|sample| sample.memory_bytes > 0), "{series:?}");
        assert!(series.samples.iter().any(|sample| sample.in_bytes > 0 && sample.out_bytes > 0));
    }
}

#[test]
fn every_protocol_serves_again_after_a_crash() {
    let load = "workload.conflict_percent = 20
        clients = { per_site = 8, duration = '1s', warmup = '0s' }
        timeouts.suspect_after = '400ms'
        faults = [{ at = '300ms', crash = 'a' }]";
    for run in run(EVERY_PROTOCOL, load).passed(EVERY_PROTOCOL.len()) {
        assert_eq!(live_sites(run), [1, 2]);
        assert_eq!(run.regions.iter().map(|region| region.retried).collect::<Vec<_>>(), [8, 0, 0]);
    }
}

#[test]
fn two_crashes_of_five_lose_nothing_of_clients_that_take_part_or_of_accord() {
    let (sandbox, text) = experiment(
        &["swiftpaxos", "accord"],
        "workload.conflict_percent = 20
        clients = { per_site = 4, duration = '2s', warmup = '0s', regions = ['a', 'c', 'far'] }
        timeouts.suspect_after = '400ms'
        faults = [{ at = '300ms', crash = 'a' }, { at = '1s', crash = 'b' }]",
    );
    let text = text
        .replace("'near.csv'", "'20ms'")
        .replace("'b', 'c']", "'b', 'c', 'd', 'e']")
        .replace("'swiftpaxos'", "'swiftpaxos', leader = 'a'");
    for run in sandbox.start(&text).end().passed(2) {
        assert_eq!(live_sites(run), [2, 3, 4]);
    }
}

#[test]
fn a_crash_of_the_leader_strikes_whoever_leads_by_then() {
    let (sandbox, text) = experiment(
        &["fpaxos"],
        "clients = { per_site = 2, duration = '2500ms', warmup = '0s' }
        timeouts.suspect_after = '400ms'
        faults = [{ at = '200ms', crash = 'leader' }, { at = '2s', crash = 'leader' }]",
    );
    let text = text
        .replace("'near.csv'", "'20ms'")
        .replace("'c']", "'c', 'd', 'e']")
        .replace("'fpaxos'", "'fpaxos', f = 2, leader = 'c'");
    let ended = sandbox.start(&text).end();
    let run = ended.passed(1)[0];
    assert_eq!((run.crashed_leaders.clone(), live_sites(run)), (vec![2, 0], vec![1, 3, 4]));
}

#[test]
fn a_slow_link_delays_only_the_commands_that_cross_it() {
    let load = "clients = { per_site = 1, commands = 3 }
        faults = [{ at = '0s', until = '1m', slow = ['a', 'c'], by = '300ms' }]";
    let ended = run(&["fpaxos"], load);
    let fastest_us = |region: usize| ended.passed(1)[0].regions[region].latency.percentile_us(0.0);
    assert!(fastest_us(1) < Some(300_000) && fastest_us(2) > Some(330_000));
}

#[test]
fn a_link_that_is_cut_one_way_holds_only_the_commands_that_cross_it() {
    let load = "clients = { per_site = 1, commands = 1 }
        timeouts.suspect_after = '5s'
        faults = [{ at = '0s', until = '1s', cut = ['c', 'a'], one_way = true }]";
    let ended = run(&["fpaxos"], load);
    let latency_us = |region: usize| ended.passed(1)[0].regions[region].latency.max_us();
    assert!(latency_us(1) < Some(800_000) && latency_us(2) > Some(800_000));
}

#[test]
fn jitter_lets_some_commands_beat_the_mean_round_trip() {
    let (sandbox, text) = experiment(
        &["fpaxos"],
        "topology.jitter = '40ms'
        clients = { per_site = 1, commands = 15, regions = ['a'] }",
    );
    let ended = sandbox.start(&text.replace("'near.csv'", "'100ms'")).end();
    assert!(ended.passed(1)[0].regions[0].latency.percentile_us(0.0) < Some(99_000));
}

#[test]
fn the_load_stops_soon_after_the_measured_commands_have_ended() {
    let ended = run(&["tempo"], "clients = { per_site = 2, duration = '500ms', warmup = '0s' }");
    // Left alone, it would go on for 5 s more.
    let steps = ended.passed(1)[0].regions[0].timeline.len();
    assert!((5..40).contains(&steps), "{steps}");
}

#[test]
fn overload_is_held_within_the_memory_limit_and_marked() {
    let load = "workload.payload_bytes = 100000
        topology.bandwidth_mbit = 200
        clients = { rate_per_site = 5000, duration = '1s', warmup = '0s' }
        cluster.memory_mb = 600";
    let ended = run(&["atlas"], load);
    let run = ended.passed(1)[0];
    let mark = run.bottleneck.as_ref().unwrap();
    assert!(mark.contains("within 600 MB") && mark.contains("`memory_mb`"), "{mark}");
    // Unbounded, the commands of that second alone would take 1,500 MB.
    let peak_bytes = run.transport.machines[0].peak_memory_bytes;
    assert!((50_000_000..600_000_000).contains(&peak_bytes), "{peak_bytes}");
}

#[test]
fn the_load_stops_when_the_stores_outgrow_the_memory_limit() {
    let load = "workload.payload_bytes = 100000
        clients = { per_site = 1000, duration = '10m', warmup = '0s' }
        cluster.memory_mb = 300";
    let ended = run(&["fpaxos"], load);
    assert_eq!((ended.code, ended.runs[0].measurement.check), (Some(0), Check::Ok));
    assert!(ended.said.contains("and the load stopped at"), "{}", ended.said);
}

#[test]
fn more_than_f_crashes_stall_the_run_and_keep_its_results() {
    let load = "timeouts = { suspect_after = '200ms', stall_after = '1500ms' }
        faults = [{ at = '300ms', crash = 'a' }, { at = '300ms', crash = 'b' }]";
    let ended = run(&["tempo"], &format!("{ENDLESS}\n{load}"));
    ended.failed_saying(&["2 sites down and f = 1", "4 commands unanswered", "the logs are in"]);
    assert_eq!(ended.runs[0].measurement.check, Check::Stalled);
}

#[test]
fn clients_wait_out_a_pause_or_a_partition() {
    for fault in ["pause = 'c'", "partition = ['c']"] {
        let load = format!(
            "clients = {{ rate_per_site = 200, duration = '1500ms', warmup = '0s' }}
            timeouts.suspect_after = '400ms'
            faults = [{{ at = '200ms', until = '1200ms', {fault} }}]"
        );
        let ended = run(&["tempo"], &load);
        let run = ended.passed(1)[0];
        assert_eq!(live_sites(run), [0, 1, 2]);
        assert!(run.regions[2].latency.max_us() > Some(700_000), "{fault}");
        assert_eq!(run.regions[2].retried, 0);
    }
}

#[test]
fn a_replica_that_returns_after_its_exclusion_stops_and_its_clients_move() {
    let load = "clients = { per_site = 4, duration = '3s', warmup = '0s' }
        timeouts = { suspect_after = '400ms', exclude_after = '1s' }
        faults = [{ at = '100ms', until = '2800ms', pause = 'c' }]";
    let ended = run(&["tempo"], load);
    let run = ended.passed(1)[0];
    assert_eq!((live_sites(run), run.regions[2].retried), (vec![0, 1], 4));
    assert!(run.freeze().is_none_or(|(_, us)| us.end - us.start < 2_500_000), "a planned pause");
}

#[test]
fn a_replica_that_dies_unasked_fails_the_run_with_its_log() {
    let (sandbox, text) = experiment(&["tempo"], ENDLESS);
    let mut running = sandbox.start(&text);
    running.await_load();
    kill_process(sandbox.processes("replica-1-b")[0], Signal::KILL).unwrap();
    running.end().failed_saying(&["the replica in b", "SIGKILL", "replica-1-b.log"]);
}

#[test]
fn hung_replicas_end_the_run_by_a_deadline() {
    let timeouts = "timeouts = { suspect_after = '200ms', stall_after = '1s' }";
    let (sandbox, text) = experiment(&["tempo"], &format!("{ENDLESS}\n{timeouts}"));
    let mut running = sandbox.start(&text);
    running.await_load();
    sandbox
        .processes("replica-")
        .into_iter()
        .for_each(|pid| kill_process(pid, Signal::STOP).unwrap());
    running.end().failed_saying(&["no command was answered", "the logs are in"]);
}

#[test]
fn a_run_that_was_frozen_from_outside_is_marked_and_run_again() {
    // The whole machine, and then one process on it.
    for frozen in ["agent", "replica-1-b"] {
        let load = "clients = { per_site = 1, warmup = '0s', duration = '3s' }";
        let (sandbox, text) = experiment(&["fpaxos"], load);
        let mut running = sandbox.start(&text);
        running.await_load();
        let signal = |signal| {
            sandbox.processes(frozen).into_iter().for_each(|pid| kill_process(pid, signal).unwrap())
        };
        for (wait_ms, then) in [(300, Signal::STOP), (900, Signal::CONT)] {
            std::thread::sleep(std::time::Duration::from_millis(wait_ms));
            signal(then);
        }
        let ended = running.end();
        let (_, span_us) = ended.passed(1)[0].freeze().expect(frozen);
        assert!(span_us.end - span_us.start >= 800_000);
        let summary = std::fs::read_to_string(sandbox.path("out/summary.csv")).unwrap();
        assert!(summary.contains("a machine was frozen") && ended.said.contains("from outside at"));
        if frozen == "agent" {
            let again = sandbox.start_with(&["run", "test.toml", "--out", "out"]).end();
            assert!(again.said.contains("it will run again"), "{}", again.said);
            assert_ne!(again.passed(1)[0], &ended.runs[0].measurement);
        }
    }
}

#[test]
fn ctrl_c_ends_the_whole_sweep() {
    let (sandbox, text) = experiment(&["tempo", "fpaxos"], ENDLESS);
    let mut running = sandbox.start(&text);
    running.await_load();
    running.press_ctrl_c();
    running.end().failed_saying(&["interrupted"]);
    assert_eq!(sandbox.run_folders().len(), 1);
}

#[test]
fn a_closed_terminal_ends_the_sweep_in_order_unless_it_runs_under_nohup() {
    let hang_up = |handling: &str, clients: &str| {
        let (sandbox, text) = experiment(&["fpaxos"], clients);
        std::fs::write(sandbox.path("test.toml"), text).unwrap();
        let mut command = Command::new("env");
        command.args([handling, BINARY, "run", "test.toml", "--out", "out"]);
        let mut running = sandbox.start_command(&mut command);
        running.await_load();
        running.hang_up();
        running.end()
    };
    hang_up("--default-signal=HUP", ENDLESS).failed_saying(&["interrupted"]);
    hang_up("--ignore-signal=HUP", "clients = { per_site = 1, commands = 50 }").passed(1);
}

#[test]
fn an_ssh_that_is_too_old_or_missing_is_named() {
    let (mut sandbox, text) = experiment(&["fpaxos"], "cluster.hosts = ['node']");
    sandbox.environment.push(("PATH", sandbox.path("").into()));
    sandbox.start(&text).end().failed_saying(&["install OpenSSH"]);
    for (version, phrase) in [
        ("7.4p1", "is OpenSSH 7.4, and smrbench needs 7.6 or newer"),
        ("7.6p1", "node: its shell did not run the check"),
        ("10.0p2", "node: its shell did not run the check"),
    ] {
        // Written by another process: a thread that forks while this one holds it would make it busy.
        let write = format!("printf '#!/bin/sh\necho OpenSSH_{version} >&2' > ssh; chmod +x ssh");
        let mut shell = Command::new("sh");
        assert!(
            shell.args(["-c", &write]).current_dir(sandbox.path("")).status().unwrap().success()
        );
        sandbox.start(&text).end().failed_saying(&[phrase]);
    }
}

#[test]
fn killing_the_controller_ends_even_a_paused_replica() {
    let pause = "faults = [{ at = '100ms', until = '9m', pause = 'a' }]";
    let (sandbox, text) = experiment(&["tempo"], &format!("{ENDLESS}\n{pause}"));
    let mut running = sandbox.start(&text);
    running.await_log("replica-0", "Pause");
    assert_eq!(sandbox.processes("member").len(), 6);
    running.kill();
    assert_eq!(running.end().code, None);
}

#[test]
fn replicas_that_are_all_killed_restart_from_their_logs_and_lose_no_write() {
    let faults = "disk.sync = '0ms'
        topology.workers = 2
        workload.conflict_percent = 20
        timeouts.suspect_after = '200ms'
        clients = { per_site = 8, warmup = '0s', duration = '1700ms' }
        faults = [
            { at = '300ms', until = '400ms', crash = 'all' },
            { at = '1200ms', until = '1250ms', crash = 'b' },
        ]";
    for run in run(&["raft", "tempo"], faults).passed(2) {
        let restarts: Vec<u32> = run.disks.iter().map(|disk| disk.restarts).collect();
        assert_eq!(restarts, [1, 2, 1, 1, 2, 1]);
        assert!(run.disks.iter().all(|disk| disk.recovery_us > 0 && disk.syncs.count() > 0));
    }
}

#[test]
fn a_replica_that_restarts_after_it_was_given_up_takes_the_state_of_another() {
    let faults = "disk.sync = '0ms'
        workload = { conflict_percent = 20, payload_bytes = 20000 }
        timeouts = { suspect_after = '200ms', exclude_after = '600ms' }
        clients = { per_site = 8, warmup = '0s', duration = '3s' }
        faults = [{ at = '300ms', until = '2s', crash = 'a' }]";
    for run in run(&["raft", "tempo"], faults).passed(2) {
        assert!(run.replicas.len() == 3 && run.replicas[0].counters["state.taken"] >= 1);
    }
}
