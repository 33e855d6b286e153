//! `SIGKILL` loses no finished write, so only the system calls show that a log is synced.

use std::process::Command;

use crate::harness::{BINARY, Sandbox};

#[test]
fn a_logs_folder_is_synced_before_its_first_write_and_each_write_before_the_next() {
    let sandbox = Sandbox::new();
    let experiment = "mode = 'cluster'
        protocols = [{ name = 'raft' }]
        topology = { latencies = 'none', sites = 3 }
        clients = { per_site = 1, commands = 20 }
        disk.sync = '0ms'";
    std::fs::write(sandbox.path("test.toml"), experiment).unwrap();
    let tracing = "-ff -y -qq -s0 -o calls -e signal=none -e trace=fsync,fdatasync,pwrite64";
    let mut strace = Command::new("strace");
    strace.args(tracing.split(' ')).args([BINARY, "run", "test.toml", "--out", "out"]);
    sandbox.start_command(&mut strace).end().passed(1);

    let (mut folders, mut writes) = (0, 0);
    for thread in std::fs::read_dir(sandbox.path(".")).unwrap().map(|entry| entry.unwrap().path()) {
        let is_trace = thread.file_stem().is_some_and(|stem| stem == "calls");
        let text = if is_trace { std::fs::read_to_string(thread).unwrap() } else { String::new() };
        let calls: Vec<(&str, &str)> = text.lines().filter_map(call_on_a_log).collect();
        if let [("fsync", file), ("fsync", _), rest @ ..] = &calls[..] {
            assert_eq!(rest[0], ("fsync", file.rsplit_once('/').unwrap().0));
            folders += 1;
        }
        for pair in calls.windows(2).filter(|pair| pair[0].0 == "pwrite64") {
            assert_eq!(pair[1], ("fdatasync", pair[0].1));
            writes += 1;
        }
    }
    assert!(folders == 3 && writes >= 40, "{folders} folders, {writes} writes");
}

/// The call's name and its file.
fn call_on_a_log(line: &str) -> Option<(&str, &str)> {
    let (name, rest) = line.split_once('(')?;
    let file = rest.split_once('<')?.1.split_once('>')?.0;
    file.contains("smrbench-data").then_some((name, file))
}
