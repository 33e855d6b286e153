//! A real etcd, which must be on the `PATH`. `Running::end` holds every test to leaving no member.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use smrbench_runtime::replica::LEADER_CHANGES;
use smrbench_runtime::result::measurement::{Check, Measurement, Role};

use crate::cloud::{assert_nothing_is_left, cloud};
use crate::harness::Sandbox;
use crate::lab::Lab;
use crate::stub::Reaction;

/// Three sites, 20 ms from each other, of which `b` leads.
fn experiment(options: &str, rest: &str) -> String {
    format!(
        "mode = 'cluster'
        protocols = [{{ name = 'etcd', leader = 'b'{options} }}]
        topology = {{ latencies = '20ms', sites = ['a', 'b', 'c'] }}
        timeouts.suspect_after = '500ms'
        {rest}"
    )
}

/// For hosts, whose `PATH` is their own.
fn binary_setting() -> String {
    let folders = std::env::var_os("PATH").unwrap();
    let path = std::env::split_paths(&folders).map(|it| it.join("etcd")).find(|it| it.is_file());
    format!("etcd.binary = '{}'", path.expect("etcd is on the PATH").display())
}

/// Of a run that may have abandoned commands.
fn only_run(text: &str) -> Measurement {
    let mut ended = Sandbox::new().start(text).end();
    assert_eq!(ended.runs.len(), 1, "{}", ended.said);
    ended.runs.remove(0).measurement
}

#[test]
fn transactions_reach_every_member_under_the_leader_asked_for() {
    let load = "workload = { conflict_percent = 50, write_percent = 50, keys_per_command = [1, 3] }
        clients = { per_site = 4, commands = 20 }";
    let mut sandbox = Sandbox::new();
    // etcd would refuse to start with this beside its flag.
    sandbox.environment.push(("ETCD_NAME", "mine".into()));
    for run in sandbox.start(&experiment("", load)).end().passed(2) {
        let writes = run.replicas[0].executed;
        assert!((90..150).contains(&writes) && run.replicas.iter().all(|it| it.executed == writes));
        let least_us = |site: usize| run.regions[site].latency.percentile_us(0.0).unwrap();
        assert!(least_us(1) > 19_900 && least_us(0).min(least_us(2)) > 39_800);
        let start = &run.transport.programs[2];
        assert!(start.version.starts_with("etcd Version: 3."), "{start:?}");
        assert!(start.arguments.contains(&"--unsafe-no-fsync".into()), "{start:?}");
    }
}

#[test]
fn a_member_that_starts_after_the_first_election_still_gets_to_lead() {
    let sandbox = Sandbox::new();
    let late = sandbox.path("late-etcd");
    let script = "#!/bin/sh\ncase \"$*\" in *--name=site-1*) sleep 4;; esac\nexec etcd \"$@\"\n";
    fs::write(&late, script).unwrap();
    fs::set_permissions(&late, fs::Permissions::from_mode(0o755)).unwrap();
    let rest = "clients = { per_site = 1, commands = 20 }";
    let text = experiment("", &format!("{rest}\netcd.binary = '{}'", late.display()));
    let ended = sandbox.start(&text).end();
    let regions = &ended.passed(1)[0].regions;
    let least_us = |site: usize| regions[site].latency.percentile_us(0.0).unwrap();
    assert!(least_us(0).min(least_us(2)) > 39_800);
}

#[test]
fn it_passes_the_check_through_a_restart_a_partition_and_a_pause() {
    let rest = "workload = { conflict_percent = 50, write_percent = 70 }
        clients = { rate_per_site = 40, duration = '8s', warmup = '0s' }
        faults = [
            { at = '1s', until = '2500ms', crash = 'leader' },
            { at = '4s', until = '5500ms', partition = 'leader' },
            { at = '6500ms', until = '7s', pause = 'follower' },
        ]";
    let run = only_run(&experiment("", rest));
    assert_eq!((run.check, run.replicas.len()), (Check::Ok, 3), "{:?}", run.problem);
    assert_eq!(run.crashed_leaders, [1]);
    assert!(run.replicas.iter().any(|it| it.counters.get(LEADER_CHANGES) >= Some(&2)));
    for region in &run.regions {
        assert!(region.stretches.iter().all(|it| it.offered == it.latency.count() + it.abandoned));
    }
    assert!(run.replicas.iter().all(|it| it.executed == run.replicas[0].executed));
    assert!(run.regions.iter().all(|region| region.retried == 0));
    assert!(run.regions[1].unanswered > 0 && run.regions[0].longest_gap_us > 400_000);
}

#[test]
fn a_serializable_read_at_a_member_that_is_cut_off_is_found_stale() {
    let rest = "check = 'always'
        workload = { conflict_percent = 100, write_percent = 50 }
        clients = { rate_per_site = 40, duration = '1500ms', warmup = '0s' }
        faults = [{ at = '500ms', until = '1200ms', partition = 'a' }]";
    let run = only_run(&experiment(", reads = 'serializable'", rest));
    assert_eq!(run.check, Check::Violated);
    assert!(run.problem.as_ref().unwrap().contains("no serial order"), "{:?}", run.problem);
}

#[test]
fn no_member_and_no_data_outlive_ctrl_c_or_a_kill() {
    let sandbox = Sandbox::new();
    let folders = || fs::read_dir(sandbox.path("tmp")).unwrap().count();
    for is_killed in [false, true] {
        let endless = "clients = { per_site = 4, duration = '10m', warmup = '0s' }";
        let mut running = sandbox.start(&experiment("", endless));
        running.await_load();
        assert_eq!((sandbox.processes("--initial-cluster").len(), folders()), (3, 1));
        if is_killed {
            running.kill()
        } else {
            running.press_ctrl_c()
        }
        running.end();
        assert_eq!(folders(), 0);
    }
}

#[test]
fn it_runs_over_ssh_and_its_own_use_is_sampled() {
    let lab = Lab::new(3);
    let rest = format!(
        "cluster.hosts = ['node0', 'node1', 'node2']
        clients = {{ per_site = 8, duration = '2s', warmup = '0s' }}
        {}",
        binary_setting()
    );
    let ended = lab.sandbox.start(&experiment("", &rest)).end();
    let mut members = ended.passed(1)[0].resources.iter().filter(|it| it.role == Role::Replica);
    let cores = std::thread::available_parallelism().unwrap().get();
    assert!(members.all(|it| it.cores == cores && it.samples[0].cpu_percent > 0.0));
}

#[test]
fn it_runs_in_cloud_mode_beside_a_simulation() {
    let (lab, _stub) = cloud(6, |_| Reaction::Pass);
    let rest = format!("clients = {{ per_site = 2, commands = 20 }}\n{}", binary_setting());
    let text = crate::cloud::experiment(&rest)
        .replace("name = 'tempo'", "name = 'etcd'")
        .replace("name = 'fpaxos'", "name = 'raft', simulated = true");
    lab.sandbox.start(&text).end().passed(2);
    assert_eq!(assert_nothing_is_left(), [2; 3]);
}
