//! What a user is told of an experiment with faults.

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use serde_json::Value;

use crate::{Desk, Row, number};

const THREE_SITES: &str = "topology = { latencies = '20ms', sites = ['Oslo', 'Lima', 'Pune'] }";
const FPAXOS: &str = "protocols = [{ name = 'fpaxos', leader = 'Oslo' }]";

fn random_experiment(rng: &mut impl Rng) -> String {
    let protocol = ["tempo", "fpaxos", "raft", "epaxos", "swiftpaxos"][rng.random_range(0..5)];
    let load = ["per_site = 3", "rate_per_site = 90", "rate_per_site = 90, pool = 12"];
    let length = ["warmup = '300ms', duration = '2500ms'", "commands = 130"];
    let kinds = ["pause = 'leader'", "partition = ['Lima']", "cut = ['leader', 'follower']"];
    let mut faults = Vec::new();
    for _ in 0..rng.random_range(1..=2) {
        let (at, lasts) = (rng.random_range(200..1_200), rng.random_range(50..700));
        let kind = kinds[rng.random_range(0..3)];
        faults.push(format!("{{ at = '{at}ms', until = '{}ms', {kind} }}", at + lasts));
    }
    faults.extend(rng.random_bool(0.5).then(|| "{ at = '1400ms', crash = 'leader' }".into()));
    format!(
        "protocols = ['{protocol}']\nhistory = true\nreport.slo = '{}ms'\n{THREE_SITES}\n\
         timeouts.suspect_after = '200ms'\nclients = {{ {}, {} }}\nfaults = [{}]",
        rng.random_range(30..150),
        load[rng.random_range(0..3)],
        length[rng.random_range(0..2)],
        faults.join(", ")
    )
}

fn assert_phases_agree_with_the_history(experiment: &str, mode: &str) {
    let desk = Desk::new(experiment);
    desk.exits(0, &format!("run e.toml --out r --mode {mode}"));
    let rows = desk.rows("r/phases.csv");
    let run = |file: &str| desk.read(&format!("r/runs/{}/{file}", rows[0]["run"]));
    let stored: Value = serde_json::from_str(&run("result.json")).unwrap();
    let slo_ms = stored["label"]["experiment"]["slo_us"].as_f64().unwrap() / 1e3;
    let history: Vec<Value> = run("history.jsonl").lines().map(|it| it.parse().unwrap()).collect();
    let due_us = |line: &Value| line.get("due_us").unwrap_or(&line["start_us"]).as_f64().unwrap();
    assert!(rows.len() >= 8, "{experiment}");
    for row in &rows {
        let [start_us, end_us] = ["start_s", "end_s"].map(|it| (number(row, it) * 1e6).round());
        let is_due = |line: &&Value| {
            (row["site"] == "all" || line["site"] == *row["site"])
                && (start_us..end_us).contains(&due_us(line))
        };
        let latency_ms = |line: &Value| Some((line["end_us"].as_f64()? - due_us(line)) / 1e3);
        let mut ms: Vec<f64> = history.iter().filter(is_due).filter_map(latency_ms).collect();
        ms.sort_by(f64::total_cmp);
        let agrees = |column: &str, least: f64, most: f64| {
            let within = least * 0.998 - 0.001..=most * 1.002 + 0.001;
            assert!(
                within.contains(&number(row, column)),
                "{column} {least}\n{row:?}\n{experiment}"
            );
        };
        let (count, due) = (ms.len() as f64, history.iter().filter(is_due).count() as f64);
        assert_eq!(number(row, "commands"), count, "{row:?}\n{experiment}");
        let ops = count * 1e6 / (end_us - start_us);
        agrees("throughput_ops", ops, ops);
        if count > 0.0 {
            let (mean, p99) =
                (ms.iter().sum::<f64>() / count, ms[(0.99 * count).ceil() as usize - 1]);
            agrees("mean_ms", mean, mean);
            agrees("p99_ms", p99, p99);
            let percent = |limit: f64| 100.0 * ms.partition_point(|&ms| ms <= limit) as f64 / due;
            agrees("within_slo_percent", percent(slo_ms), percent(slo_ms * 1.001));
        }
    }
}

/// `SMRBENCH_SEEDS=A..B` tries others.
#[test]
fn phases_agree_with_the_history_simulated_and_real() {
    let seeds = std::env::var("SMRBENCH_SEEDS").unwrap_or("0..10".into());
    let (first, end) = seeds.split_once("..").unwrap();
    for seed in first.parse::<u64>().unwrap()..end.parse().unwrap() {
        let experiment = random_experiment(&mut Xoshiro256PlusPlus::seed_from_u64(seed));
        assert_phases_agree_with_the_history(
            &experiment,
            if seed % 10 == 0 { "cluster" } else { "sim" },
        );
    }
}

fn phase(desk: &Desk, protocol: &str, site: &str, name: &str) -> Row {
    let is_it =
        |row: &Row| [&row["protocol"], &row["site"], &row["phase"]] == [protocol, site, name];
    desk.rows("r/phases.csv").into_iter().find(is_it).unwrap()
}

#[test]
fn a_pause_costs_its_length_and_is_no_mark_and_the_report_names_who_suffers_least() {
    let desk = Desk::new(&format!(
        "protocols = [{{ name = 'fpaxos', leader = 'Oslo' }}, 'epaxos']\n{THREE_SITES}
        report.slo = '100ms'
        workload.conflict_percent = 0
        clients = {{ rate_per_site = {{ Lima = 500 }}, warmup = '1s', duration = '20s' }}
        faults = [{{ at = '8s', until = '8600ms', pause = 'Oslo' }}]"
    ));
    let ran = desk.exits(0, "run e.toml --out r");
    assert!(
        ran.out.contains("Fault 1: Oslo pauses from 8 s") && !ran.out.contains("unsteady"),
        "{}",
        ran.out
    );
    let totals = desk.totals("r");
    assert_eq!([&totals[0]["recovery_s"], &totals[1]["recovery_s"]], ["0.700", "0.000"]);
    // An answer takes 30 ms from the leader's return, so only the last 70 ms of 600 are in time.
    let within = number(&phase(&desk, "fpaxos", "all", "during"), "within_slo_percent");
    assert!((7.0..17.0).contains(&within), "{within}");
    let report = desk.read("r/report.html");
    let findings = report.split_once("Oslo pauses").unwrap().1.split_once("</tr>").unwrap().0;
    assert_eq!(findings.matches("<b>EPaxos f=1</b>").count(), 3, "{findings}");
    assert_eq!(findings.matches("next: FPaxos f=1").count(), 3, "{findings}");
}

#[test]
fn a_command_that_is_never_answered_misses_the_slo_and_service_is_not_back() {
    let desk = Desk::new(&format!(
        "{FPAXOS}\n{THREE_SITES}\nreport.slo = '1h'
        clients = {{ rate_per_site = 10, warmup = '1s', duration = '9s' }}
        faults = [{{ at = '4s', crash = ['Oslo', 'Lima'] }}]"
    ));
    assert!(desk.exits(1, "run e.toml --out r").out.contains("not back"));
    let during = phase(&desk, "fpaxos", "all", "during");
    assert_eq!([&during["within_slo_percent"], &during["recovery_s"]], ["0.000", ""]);
    assert!((25.0..42.0).contains(&number(&desk.totals("r")[0], "within_slo_percent")));
}

#[test]
fn a_stall_shorter_than_a_step_shows_and_the_step_can_be_set() {
    let desk = Desk::new(&format!(
        "{FPAXOS}\ntopology = {{ latencies = '1ms', sites = ['Oslo', 'Lima', 'Pune'] }}
        clients = {{ per_site = 4, warmup = '1s', duration = '3s' }}
        faults = [{{ at = '3.03s', until = '3.07s', pause = 'Oslo' }}]"
    ));
    desk.exits(0, "run e.toml --out r --set figures=timeline --set timeline_step=5ms");
    let figure = desk.read("r/figures/timeline.svg");
    assert!(figure.contains("maximum") && figure.contains("step is 5 ms"));
    assert_eq!(desk.totals("r")[0]["recovery_s"], "0.045");
    assert!(desk.exits(2, "run e.toml --set timeline_step=250ms").err.contains("a multiple"));
}

#[test]
fn with_a_disk_a_fenced_replica_returns_and_the_report_says_so() {
    let desk = Desk::new(&format!(
        "{FPAXOS}\ntopology = {{ latencies = '20ms', sites = ['Oslo', 'Lima', 'Pune'] }}
        clients = {{ per_site = 2, warmup = '1s', duration = '10s' }}
        timeouts.exclude_after = '3s'
        disk.sync = '1ms'
        faults = [{{ at = '2s', until = '8s', partition = ['Pune'] }}]"
    ));
    let ended = desk.exits(0, "run e.toml --out r");
    assert!(!ended.err.contains("for good") && !ended.out.contains("a replica was fenced"));
    assert!(desk.read("r/report.html").contains("returned with another replica"));
}

#[test]
fn what_the_figures_hide_is_said_before_the_run_in_the_table_and_in_the_report() {
    let cases = [
        (
            "at = '1s', crash = 'leader'",
            "falls in the warm-up",
            "a fault was not measured",
            "falls in the warm-up",
        ),
        (
            "at = '3s', until = '8s', partition = ['Pune']",
            "outlasts `exclude_after`",
            "a replica was fenced",
            "Pune was fenced at 6",
        ),
        (
            "at = '1s', until = '13s', partition = [['Oslo'], ['Lima']]",
            "begins in the warm-up",
            "nothing was answered",
            "no command was answered in the measured window",
        ),
    ];
    for (fault, warning, mark, remark) in cases {
        let desk = Desk::new(&format!(
            "{FPAXOS}\n{THREE_SITES}\ntimeouts.exclude_after = '3s'\nfaults = [{{ {fault} }}]
            clients = {{ per_site = 2, warmup = '2s', duration = '10s' }}"
        ));
        assert!(desk.exits(0, "run e.toml --dry-run").out.contains(warning), "{fault}");
        for said in [desk.exits(0, "run e.toml --out r").out, desk.read("r/report.html")] {
            assert!(said.contains(mark) && said.contains(remark), "{said}");
        }
        assert!(desk.totals("r")[0]["notes"].contains(mark));
    }
    let desk = Desk::new(&format!(
        "{FPAXOS}\n{THREE_SITES}\nclients.commands = 3\nfaults = [{{ at = '9s', crash = 'Lima' }}]"
    ));
    let ran = desk.exits(0, "run e.toml");
    assert!(ran.err.contains("may end before") && ran.out.contains("never began"), "{}", ran.out);
}

#[test]
fn giving_up_can_be_swept_and_explained_and_changes_of_leader_are_counted() {
    let desk = Desk::new(&format!(
        "{FPAXOS}\n{THREE_SITES}\nfaults = [{{ at = '2s', until = '8s', pause = 'Oslo' }}]
        clients = {{ per_site = 2, warmup = '1s', duration = '14s', give_up_after = ['off', '2s'] }}"
    ));
    desk.exits(0, "run e.toml --out r");
    let totals = desk.totals("r");
    let mut rows = desk.rows("r/phases.csv");
    rows.retain(|row| row["site"] == "all" && row["phase"] == "during");
    // The leader's return holds commands up for a moment more.
    for (row, least_s) in rows.iter().zip([6.0, 2.0]) {
        assert!((least_s - 0.1..least_s + 0.4).contains(&number(row, "outage_s")), "{row:?}");
    }
    assert!(totals.iter().all(|row| row["leader_changes"] == "2"));
    let explained = desk.exits(0, "explain r --run 2s --percentile 100").out;
    assert!(explained.contains("its client to give up"), "{explained}");
}

#[test]
fn service_is_not_back_while_a_site_misses_the_slo() {
    let desk = Desk::new(&format!(
        "{FPAXOS}\n{THREE_SITES}
        clients = {{ rate_per_site = 100, warmup = '1s', duration = '12s' }}
        faults = [{{ at = '3s', until = '6s', slow = 'Lima', by = '50ms' }}]"
    ));
    desk.exits(0, "run e.toml --out r --set slo=65ms");
    assert!((3.0..3.2).contains(&number(&desk.totals("r")[0], "recovery_s")));
}

#[test]
fn a_recovery_lasts_until_the_last_command_is_abandoned() {
    let desk = Desk::new(&format!(
        "{FPAXOS}\n{THREE_SITES}\nclients = {{ rate_per_site = 50, warmup = '1s', duration = '9s' }}
        faults = [{{ at = '2s', crash = 'leader' }}]"
    ));
    desk.exits(0, "run e.toml --out r");
    // Only a program such as etcd loses commands, so a tenth of Lima's are made out to be lost.
    let file = format!("r/runs/{}/result.json", desk.totals("r")[0]["run"]);
    let mut stored: Value = desk.read(&file).parse().unwrap();
    let lima = &mut stored["measurement"]["regions"][1];
    let add_lost = |count: &mut Value| *count = (count.as_u64().unwrap() + 50).into();
    add_lost(&mut lima["offered"]);
    let during = &mut lima["stretches"][1];
    ["offered", "abandoned"].iter().for_each(|it| add_lost(&mut during[it]));
    during["last_abandoned_us"] = serde_json::json!({ "start": 2_500_000, "end": 6_000_000 });
    desk.write(&file, &stored.to_string());
    desk.exits(0, "plot r");
    let total = &desk.totals("r")[0];
    assert_eq!(number(total, "recovery_s"), 4.0);
    assert!(!total["notes"].contains("saturated"), "{total:?}");
}
