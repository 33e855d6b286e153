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

/// A history holds no sizes, so the bytes that a replica takes in stand for them.
#[test]
fn a_histogram_of_lengths_weighs_on_the_links_as_its_mean_does() {
    let bytes_in = |flags: &str| {
        let properties = "recordcount = 99, readproportion = 0, fieldlength = 1";
        let desk = Desk::new(&format!("{OPEN_LOOP}\nworkload.properties = {{ {properties} }}"));
        desk.write("hist.txt", "BlockSize\t1000\n0\t3\n4\t1\n");
        issued(&desk, &format!("--set bandwidth_mbit=1000 -p {flags}"));
        let result: Value = serde_json::from_str(&desk.read("r/runs/raft-f1/result.json")).unwrap();
        result["measurement"]["replicas"][2]["bytes_in"].as_f64().unwrap()
    };
    let ratio = bytes_in("fieldlengthdistribution=histogram") / bytes_in("fieldlength=2000");
    assert!((0.95..1.05).contains(&ratio), "{ratio}");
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
    assert!(!notes("ycsb-a").contains("unlike in YCSB"));
}

#[test]
fn arrivals_follow_a_step_a_ramp_and_bursts_and_each_is_a_phase() {
    let desk = Desk::new(&OPEN_LOOP.replace(
        "'4s' }",
        "'4s', rate_changes = [
            { at = '0.5s', step = 2 },
            { at = '1s', until = '2s', ramp = 0.5 },
            { at = '2.5s', until = '2.75s', burst = 4, every = '1s' },
        ] }",
    ));
    // In the conflict workload a key is its client's, and which client is idle is up to the protocol.
    let all = issued(&desk, "--set kind=ycsb");
    // In each quarter of a second. The ramp's are at its middles.
    let ramp = [1.8125, 1.4375, 1.0625, 0.6875];
    let factors = [[1.0, 1.0, 2.0, 2.0], ramp, [0.5, 0.5, 4.0, 0.5], [0.5, 0.5, 4.0, 0.5]].concat();
    let counts: Vec<usize> =
        (0..16).map(|nth| all.iter().filter(|it| it.start_us / 250_000 == nth).count()).collect();
    for (&count, factor) in counts.iter().zip(factors) {
        let expected: f64 = 375.0 * factor;
        assert!((count as f64 - expected).abs() < 4.0 * expected.sqrt(), "{counts:?}");
    }

    let phases = desk.read("r/phases.csv");
    for (phase, quarters) in [
        ("start", 0..2),
        ("step 1", 2..4),
        ("ramp 2", 4..8),
        ("after burst 3", 11..14),
        ("burst 3", 14..15),
    ] {
        let [start, end] = [quarters.start, quarters.end].map(|nth| nth as f64 / 4.0);
        let commands: usize = counts[quarters].iter().sum();
        let row = format!("raft-f1,raft,all,,{phase},{start:.6},{end:.6},{commands},");
        assert!(phases.contains(&row), "{row}\n{phases}");
    }
    assert!(desk.read("r/report.html").contains("2× to 0.5×"));
}

#[test]
fn changes_of_rate_that_cannot_be_are_refused() {
    let desk = Desk::new(OPEN_LOOP);
    for (changes, cause) in [
        ("{at='1s',step=2}] --set duration=steady --set faults=[", "needs a `duration`"),
        ("{at='1s'}", "give one of"),
        ("{at='1s',step=2,ramp=2}", "give one of"),
        ("{step=2}", "add its time"),
        ("{at='1s',stop=2}", "did you mean `step`"),
        ("{at='1s',step=0}", "from 0.001 to 1000"),
        ("{at='1s',until='2s',step=2}", "remove `until`"),
        ("{at='1s',ramp=2}", "an `until` after"),
        ("{at='1s',until='2s',burst=2,every='1s'}", "longer than the burst"),
        ("{at='1s',until='1001ms',burst=2,every='2ms'}", "over 200 times"),
        ("{at='1s',until='3s',ramp=2},{at='2s',step=1}", "the next change begins at 2 s"),
        ("{at='4s',step=2}", "the run ends at 4 s"),
    ] {
        let error = desk.exits(2, &format!("run e.toml --set rate_changes=[{changes}]")).err;
        assert!(error.contains(cause), "{error}");
    }
    let closed = desk.exits(2, "run e.toml --set per_site=1 --set rate_changes={at='1s',step=2}");
    assert!(closed.err.contains("is for an open loop"));
}
