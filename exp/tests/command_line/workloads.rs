//! What clients issue, read back from their history.

use serde_json::Value;

use crate::Desk;

const OPEN_LOOP: &str = "history = true
protocols = ['tempo', 'raft']
topology = { latencies = '10ms', sites = ['a', 'b', 'c'] }
clients = { rate_per_site = 500, warmup = '0s', duration = '4s' }";

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Issued {
    start_us: u64,
    site: String,
    keys: Vec<u64>,
    writes: bool,
}

/// The commands of the measured time, which every protocol must have got alike.
fn issued(desk: &Desk, flags: &str) -> Vec<Issued> {
    desk.exits(0, format!("run e.toml --out r {flags}").trim());
    let command = |line: &str| {
        let command: Value = serde_json::from_str(line).unwrap();
        let ops = command["ops"].as_array().unwrap();
        Issued {
            start_us: command["start_us"].as_u64().unwrap(),
            site: command["site"].as_str().unwrap().into(),
            keys: ops.iter().map(|op| op["key"].as_str().unwrap().parse().unwrap()).collect(),
            writes: ops[0]["write"] == true,
        }
    };
    let [tempo, raft] = ["tempo-f1", "raft-f1"].map(|run| {
        let history = desk.read(&format!("r/runs/{run}/history.jsonl"));
        let mut all: Vec<Issued> = history.lines().map(command).collect();
        all.retain(|command| command.start_us < 4_000_000);
        all.sort();
        all
    });
    assert!(tempo == raft, "the protocols got different commands");
    tempo
}

#[track_caller]
fn assert_share(all: &[Issued], site: &str, picks: impl Fn(&Issued) -> bool, expected: f64) {
    let own: Vec<_> = all.iter().filter(|command| command.site == site).collect();
    let count = own.len() as f64;
    let share = own.into_iter().filter(|command| picks(command)).count() as f64 / count;
    let four_sigma = 4.0 * (expected * (1.0 - expected) / count).sqrt();
    assert!(count > 1_000.0 && (share - expected).abs() <= four_sigma, "{share} is not {expected}");
}

#[test]
fn each_region_has_its_own_keys_and_its_own_mix() {
    let desk = Desk::new(&format!(
        "{OPEN_LOOP}\n[workload]\nkind = 'ycsb'\nkeys_per_shard = 3000\nlocal_percent = 70
        write_percent = {{ a = 100, b = 5 }}"
    ));
    let all = issued(&desk, "--set write_percent.b=30");
    for (home, (site, writes)) in (0..).zip([("a", 1.0), ("b", 0.3), ("c", 0.0)]) {
        assert_share(&all, site, |command| command.writes, writes);
        for owner in 0..3 {
            let is_owners = |command: &Issued| command.keys.iter().all(|key| key / 1_000 == owner);
            assert_share(&all, site, is_owners, if owner == home { 0.7 } else { 0.15 });
        }
    }
    assert!(desk.read("r/report.html").contains("writes: a 100%, b 30%, c 0%"));
}

/// A history holds no sizes, so the bytes that a follower takes in stand for them.
#[test]
fn drawn_sizes_reach_the_replicas() {
    let desk = Desk::new(&format!(
        "{OPEN_LOOP}\n[workload.properties]\nrecordcount = 99\nreadproportion = 0
        fieldlengthdistribution = 'histogram'\nfieldlengthhistogram = 'h.txt'"
    ));
    desk.write("h.txt", "BlockSize\t1000\n0\t3\n1\t0\n2\t0\n3\t0\n4\t1\n");
    issued(&desk, "--set bandwidth_mbit=1000");
    let result: Value = serde_json::from_str(&desk.read("r/runs/raft-f1/result.json")).unwrap();
    let follower = &result["measurement"]["replicas"][2];
    let [bytes, executed] = ["bytes_in", "executed"].map(|key| follower[key].as_f64().unwrap());
    // It takes in its own clients' third twice: from them, and from the leader.
    let each = bytes / executed * 3.0 / 4.0;
    assert!((1_920.0..2_200.0).contains(&each), "{each}");
}

#[test]
fn a_workload_that_cannot_be_is_refused_and_one_unlike_ycsbs_says_so() {
    let desk = Desk::new(OPEN_LOOP);
    for (flags, cause) in [
        ("local_percent=50", "belongs to YCSB"),
        ("local_percent=50 --set file=ycsb-d", "a new key has no region"),
        ("local_percent=50 --set kind=ycsb --set regions=a", "two regions or more"),
        ("local_percent=50 --set kind=ycsb --set keys_per_shard=5", "fewer keys"),
        ("write_percent={d=1}", "among the regions"),
        ("write_percent={b=1} --set regions=a", "`b` has no clients"),
        ("payload_bytes={1k=1}", "`1k` is no size"),
        ("payload_bytes={10=0}", "no size a weight"),
        ("payload_distribution=normal", "\"uniform\" or \"zipfian\""),
        ("file=ycsb-a -p fieldlengthdistribution=histogram", "hist.txt"),
        ("file=ycsb-a -p fieldlengthdistribution=uniform -p minfieldlength=101", "from 0 to 100"),
    ] {
        let error = desk.exits(2, &format!("run e.toml --set {flags}")).err;
        assert!(error.contains(cause), "{error}");
    }
    let notes = |file| desk.exits(0, &format!("run e.toml --dry-run --set file={file}")).out;
    assert!(notes("ycsb-f").contains("in two calls") && notes("ycsb-d").contains("the newest key"));
    assert!(!notes("ycsb-a").contains("unlike"));
}
