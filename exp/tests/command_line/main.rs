//! The program as a user meets it, in the simulator.

mod explain;
mod faults;
mod figures;
mod own_files;
mod parts;
mod reads;
mod scenario;
mod slurm;
mod stored;
mod workloads;

use std::collections::BTreeMap;
use std::fs;
use std::io::{BufRead, BufReader};
use std::path::PathBuf;
use std::process::{Command, Stdio};

type Row = BTreeMap<String, String>;

/// An empty folder to work in.
struct Desk(tempfile::TempDir);

struct Ran {
    status: i32,
    out: String,
    err: String,
}

impl Desk {
    /// With `experiment` in `e.toml`. One figure keeps the tests quick.
    fn new(experiment: &str) -> Self {
        let desk = Self(tempfile::tempdir().unwrap());
        desk.write("e.toml", &format!("report.figures = [\"latency-by-site\"]\n{experiment}"));
        desk
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, text: &str) {
        fs::write(self.path(name), text).unwrap();
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_smrbench"));
        command.args(arguments.split(' ')).current_dir(self.0.path()).stdin(Stdio::null());
        command
    }

    fn exits(&self, status: i32, arguments: &str) -> Ran {
        let output = self.command(arguments).output().unwrap();
        let [out, err] =
            [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        let ran = Ran { status: output.status.code().unwrap(), out, err };
        assert_eq!(ran.status, status, "{arguments}\n{}\n{}", ran.out, ran.err);
        ran
    }

    fn summary(&self, folder: &str) -> Vec<Row> {
        self.rows(&format!("{folder}/summary.csv"))
    }

    fn rows(&self, file: &str) -> Vec<Row> {
        csv::Reader::from_path(self.path(file)).unwrap().deserialize().map(Result::unwrap).collect()
    }

    /// The rows for all sites.
    fn totals(&self, folder: &str) -> Vec<Row> {
        self.summary(folder).into_iter().filter(|row| row["site"] == "all").collect()
    }
}

fn number(row: &Row, column: &str) -> f64 {
    row[column].parse().unwrap()
}

const SMALL: &str = "protocols = [\"tempo\"]\nclients = { per_site = [2, 4], commands = 5 }\n";
/// The run of 4 clients is by far the cheaper, so it comes last.
const UNEVEN: &str = "protocols = [\"tempo\"]\nclients = { per_site = [4, 100], commands = 5 }\n";

#[test]
fn the_quickstart_writes_its_table_figures_and_report() {
    let desk = Desk::new("");
    let ran = desk.exits(0, "run quickstart --set per_site=4,8 --set duration=2s");
    for protocol in ["Tempo", "Atlas", "FPaxos", "EPaxos", "Caesar", "SwiftPaxos", "Accord", "Raft"]
    {
        assert_eq!(ran.out.matches(&format!("{protocol} f=2")).count(), 2, "{}", ran.out);
    }
    assert!(ran.err.contains("[16/16]") && !(ran.err + &ran.out).contains(['\x1b', '\r']));
    for figure in ["latency-by-site", "tail-latency", "throughput-latency"] {
        for (extension, start) in [("svg", &b"<svg"[..]), ("pdf", b"%PDF"), ("png", b"\x89PNG")] {
            let file = desk.path(&format!("results/quickstart/figures/{figure}.{extension}"));
            assert!(fs::read(file).unwrap().starts_with(start));
        }
    }
    assert!(desk.read("results/quickstart/report.html").contains("16 passed the check"));
}

#[test]
fn the_summary_has_the_agreed_columns_and_the_exact_latencies() {
    let desk = Desk::new(
        "history = true\nprotocols = [{ name = \"fpaxos\", leader = \"Ireland\" }]\n\
         workload.payload_bytes = [1, 2]\nclients = { per_site = 2, commands = 3 }",
    );
    desk.exits(0, "run e.toml");
    let columns = "run,protocol,f,shards,clients_per_site,leader,payload_bytes,site,commands,throughput_ops,\
                   mean_ms,p50_ms,p95_ms,p99_ms,p999_ms,p9999_ms,max_ms,fast_path_percent,check,";
    assert!(desk.read("results/e/summary.csv").starts_with(columns));
    let rows = desk.summary("results/e");
    let means: Vec<f64> = rows.iter().take(6).map(|row| number(row, "mean_ms")).collect();
    assert_eq!(means, [72.0, 213.0, 258.0, 144.0, 255.0, 188.4]);
    assert_eq!(
        (rows.len(), &*rows[5]["site"], &*rows[5]["commands"], &*rows[5]["check"]),
        (12, "all", "30", "ok")
    );
    assert_eq!(
        desk.read(&format!("results/e/runs/{}/history.jsonl", rows[0]["run"])).lines().count(),
        30
    );
}

#[test]
fn a_sweep_killed_half_way_resumes_to_the_same_summary() {
    let desk = Desk::new(
        "repeat = 4\nprotocols = [\"tempo\", \"epaxos\"]\nclients = { per_site = [20, 40], commands = 40 }",
    );
    let mut child =
        desk.command("run e.toml --out broken -j 1").stderr(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(child.stderr.take().unwrap()).lines();
    assert!(lines.any(|line| line.unwrap().starts_with("[4/16]")));
    child.kill().unwrap();
    child.wait().unwrap();
    assert!(!desk.path("broken/summary.csv").exists());

    assert!(desk.exits(0, "run e.toml --out broken").err.contains("finished runs are kept"));
    desk.exits(0, "run e.toml --out whole");
    assert_eq!(desk.read("broken/summary.csv"), desk.read("whole/summary.csv"));
}

#[test]
fn another_experiments_results_are_never_overwritten() {
    let desk = Desk::new(SMALL);
    desk.exits(0, "run e.toml");
    let first = desk.read("results/e/summary.csv");
    for flags in ["", " --fresh"] {
        let refused = desk.exits(2, &format!("run e.toml --set seed=2 --out results/e{flags}"));
        assert!(refused.err.contains("holds other results"));
    }
    assert!(desk.exits(0, "run e.toml --set seed=2").err.contains("go to results/e-sim"));
    desk.exits(2, "plot results/e-sim --out results/e");
    assert_eq!(desk.read("results/e/summary.csv"), first);

    desk.write("report.html", "my own");
    desk.exits(2, "run e.toml --out .");
    assert_eq!(desk.read("report.html"), "my own");
}

#[test]
fn a_longer_sweep_runs_only_what_is_new() {
    let desk = Desk::new(SMALL);
    desk.exits(0, "run e.toml");
    assert!(
        desk.exits(0, "run e.toml --set per_site=1,2,4")
            .err
            .contains("[1/1] tempo-f1-clients_per_site-1:")
    );
    let loads: Vec<f64> =
        desk.totals("results/e").iter().map(|row| number(row, "clients_per_site")).collect();
    assert_eq!(loads, [1.0, 2.0, 4.0]);
    assert!(desk.exits(0, "run e.toml --set per_site=1,2,4 --fresh").err.contains("[3/3]"));
}

#[test]
fn a_value_that_grows_into_a_sweep_keeps_its_runs() {
    let desk = Desk::new(&format!("history = true\n{SMALL}"));
    desk.exits(0, "run e.toml");
    let grown = "run e.toml --set conflict_percent=50,2 --set f=1,2";
    let err = desk.exits(0, grown).err;
    assert!(err.contains("2 finished runs are kept") && err.contains("[6/6]"), "{err}");
    assert!(
        desk.path("results/e/runs/tempo-f1-conflict_percent-2-clients_per_site-4/history.jsonl")
            .exists()
    );
    desk.exits(0, &format!("{grown} --out whole"));
    assert_eq!(desk.read("results/e/summary.csv"), desk.read("whole/summary.csv"));
}

#[test]
fn runs_of_format_1_are_neither_pooled_nor_touched() {
    let desk = Desk::new(SMALL);
    desk.exits(0, "run e.toml");
    // The settings are the same, so only the format tells it from a run to keep.
    let file = "results/e/runs/tempo-f1-clients_per_site-4/result.json";
    let mut old: serde_json::Value = serde_json::from_str(&desk.read(file)).unwrap();
    old["format_version"] = 1.into();
    desk.write(file, &old.to_string());
    let summary = desk.read("results/e/summary.csv");

    for flags in ["", " --fresh", " --set per_site=2,4,8"] {
        let refused = desk.exits(2, &format!("run e.toml --out results/e{flags}"));
        assert!(refused.err.contains("an earlier release"), "{}", refused.err);
    }
    for flags in ["", " --fresh"] {
        let err = desk.exits(0, &format!("run e.toml{flags}")).err;
        assert!(err.contains("go to results/e-sim\n") && err.contains("[2/2]"), "{err}");
    }
    assert_eq!((desk.read(file), desk.read("results/e/summary.csv")), (old.to_string(), summary));
}

#[test]
fn a_sweep_finishes_when_nobody_reads_its_output() {
    let desk = Desk::new(SMALL);
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let status = |arguments| {
        let mut command = desk.command(arguments);
        command.stdout(writer.try_clone().unwrap()).stderr(writer.try_clone().unwrap());
        command.status().unwrap().code()
    };
    assert_eq!(status("run e.toml"), Some(0));
    assert!(desk.totals("results/e").len() == 2 && desk.path("results/e/report.html").exists());
    assert_eq!(status("run nothing"), Some(2));
}

#[test]
fn a_dry_run_shows_all_that_differs_from_the_defaults() {
    let desk = Desk::new(include_str!("../fixtures/inputs/dry-run-hides.toml"));
    let out = desk.exits(0, "run e.toml --dry-run --set workers=1,2 --set tick=2ms").out;
    for shown in [
        "e: 2 runs",
        "seed 3",
        "2 shards",
        "100 Mbit/s",
        "batches after 5 ms",
        "CPU model: 8 cores",
        "eu-west-1 crashes at 10 s",
        "tick 2 ms",
    ] {
        assert_eq!(out.matches(shown).count(), 1, "{shown} in {out}");
    }
    assert!(
        out.lines()
            .any(|line| line.starts_with("tempo-f1-workers-2") && line.ends_with("2 workers"))
    );
    desk.write("plain.toml", "protocols = ['tempo']");
    let out = desk.exits(0, "run plain.toml --dry-run").out;
    assert!(out.starts_with("plain: 1 run in") && !out.contains("unlike the defaults"), "{out}");
}

#[cfg(target_os = "linux")]
#[test]
fn an_experiment_too_large_for_the_memory_is_refused_at_once() {
    let desk = Desk::new(SMALL);
    let limited =
        "ulimit -v 4000000; exec \"$0\" run e.toml --set per_site=800000 --set commands=2";
    let mut shell = Command::new("sh");
    let ran = shell
        .args(["-c", limited, env!("CARGO_BIN_EXE_smrbench")])
        .current_dir(desk.path(""))
        .output()
        .unwrap();
    let err = String::from_utf8(ran.stderr).unwrap();
    assert_eq!(ran.status.code(), Some(2), "{err}");
    assert!(err.contains("needs about") && err.contains("4.1 GB"), "{err}");
    assert!(!desk.path("results").exists());
}

#[test]
fn a_run_that_cannot_be_stored_loses_no_finished_one() {
    let desk = Desk::new(UNEVEN);
    assert!(
        desk.exits(2, "run e.toml --out e.toml/below").err.contains("cannot write to e.toml/below")
    );

    let obstacle = "out/runs/tempo-f1-clients_per_site-4";
    fs::create_dir_all(desk.path("out/runs")).unwrap();
    desk.write(obstacle, "a file where the run's folder belongs");
    assert!(
        desk.exits(1, "run e.toml --out out -j 1")
            .err
            .contains(&format!("cannot write {obstacle}"))
    );
    assert!(desk.read("out/report.html").contains("1 more did not finish"));
    fs::remove_file(desk.path(obstacle)).unwrap();
    assert!(desk.exits(0, "run e.toml --out out").err.contains("[1/1]"));
}

#[test]
fn bad_input_and_a_dry_run_start_nothing() {
    let desk = Desk::new("protocols = [{ name = \"tempo\", f = 3 }]");
    assert!(desk.exits(2, "run e.toml").err.contains("e.toml, line 2"));
    for arguments in [
        "run quickstrat",
        "run e.toml --mode moon",
        "init nothing",
        "plot .",
        "verify --protocol zab",
        "verify --seeds 5..5",
    ] {
        assert!(desk.exits(2, arguments).err.starts_with("error:"));
    }
    desk.write("pings.csv", "a,b,10\nb,c,20.5\nc,a,30\n");
    let out = desk.exits(0, "run quickstart --set latencies=pings.csv --dry-run").out;
    let cells: Vec<Vec<&str>> = out.lines().map(|line| line.split_whitespace().collect()).collect();
    assert!(cells.contains(&vec!["b", "10", "0", "20.5"]), "{out}");
    assert!(!desk.path("results").exists());
}

#[test]
fn a_stalled_run_fails_and_keeps_its_results() {
    let crash = |site| format!("[[faults]]\nat = \"1s\"\ncrash = \"{site}\"\n");
    let desk = Desk::new(&format!(
        "protocols = [\"fpaxos\"]\ntopology.sites = 3\nclients = {{ per_site = 2, duration = \"3s\" }}\n{}{}",
        crash("Ireland"),
        crash("Singapore")
    ));
    for _first_then_resumed in 0..2 {
        assert!(desk.exits(1, "run e.toml").out.contains("commands unanswered"));
    }
    assert_eq!(desk.totals("results/e")[0]["check"], "stalled");
    assert!(desk.read("results/e/figures/latency-by-site.svg").contains("stalled"));
}

#[test]
fn the_search_for_the_maximum_stops_at_the_leaders_link() {
    let desk = Desk::new(
        "protocols = [\"fpaxos\"]\ntopology.bandwidth_mbit = 100\nworkload.payload_bytes = 4096\n\
         clients = { per_site = 4, find_max = true, warmup = \"2s\", duration = \"6s\" }",
    );
    assert!(desk.exits(0, "run e.toml").out.contains("modelled ops/s"));
    let steps = desk.totals("results/e");
    let limit_ops = 100e6 / 8.0 / 4096.0 / 4.0;
    let last = steps.last().unwrap();
    assert!((number(last, "throughput_ops") / limit_ops - 1.0).abs() < 0.05, "{last:?}");
    assert!(last["notes"].contains("saturated (network out) | modelled"), "{last:?}");
    assert!(
        (4..=6).contains(&steps.len()) && !steps[0]["notes"].contains("saturated"),
        "{steps:?}"
    );

    // At 2 s a command, a window of 1 s measures nothing, and a heavier load would be worse.
    desk.exits(0, "run e.toml --set per_site=300 --set duration=1s --out short");
    let [only] = &desk.totals("short")[..] else { panic!("the search went on") };
    assert!(only["notes"].contains("shorter than 2.5 latencies"), "{only:?}");
}

#[test]
fn an_open_loop_shows_what_it_offered_and_marks_saturation() {
    let desk = Desk::new(
        "protocols = [\"fpaxos\"]\ntopology.bandwidth_mbit = 100\nworkload.payload_bytes = 4096\n\
         clients = { rate_per_site = [50, 300], duration = \"6s\" }",
    );
    assert!(desk.exits(0, "run e.toml").out.contains("offered/s"));
    let [light, heavy] = &desk.totals("results/e")[..] else { panic!() };
    let served = |row| number(row, "throughput_ops") / number(row, "offered_ops");
    assert!(
        (served(light) - 1.0).abs() < 0.03 && !light["notes"].contains("saturated"),
        "{light:?}"
    );
    assert!(served(heavy) < 0.6 && heavy["notes"].contains("saturated"), "{heavy:?}");
}

#[test]
fn plot_draws_again_and_compares() {
    let desk = Desk::new(SMALL);
    desk.exits(0, "run e.toml --out a");
    desk.exits(0, "run e.toml --out b --set conflict_percent=100");
    let report = desk.read("a/report.html");
    fs::remove_file(desk.path("a/report.html")).unwrap();
    desk.exits(0, "plot a");
    assert_eq!(desk.read("a/report.html"), report);
    desk.exits(0, "plot a b");
    let figure = desk.read("a-vs-b/figures/latency-by-site.svg");
    assert!(figure.contains("Tempo f=1 [a]") && figure.contains("Tempo f=1 [b]"));
}

#[test]
fn place_ranks_and_the_simulator_agrees() {
    let desk = Desk::new("");
    let out = desk
        .exits(0, "place paper --replicas 3 --clients Singapore=3,Canada --by mean --top 1")
        .out;
    assert!(out.starts_with("10 placements") && out.contains("The simulator confirms"), "{out}");
    // Singapore's nearest is N. California at 181 ms, and Canada's at 78: (3 * 181 + 78) / 4.
    let tempo = out.lines().find(|line| line.starts_with("mean")).unwrap();
    assert!(
        tempo.contains("155.2") && tempo.ends_with("us-west-1, ap-southeast-1, ca-central-1"),
        "{tempo}"
    );
    assert!(desk.exits(2, "place paper --replicas 7").err.contains("lower --replicas"));
}

#[test]
fn the_small_commands_print_what_they_promise() {
    let desk = Desk::new("");
    desk.write("mine.toml", &desk.exits(0, "init").out);
    assert!(desk.exits(0, "run mine.toml --dry-run").out.starts_with("example: 8 runs"));
    for (arguments, text) in [
        ("list", "execute_at_commit"),
        ("init site-failure", "[[faults]]"),
        ("verify --protocol fpaxos --seeds 3..8", "5 seeds passed"),
        ("completions bash", "--dry-run"),
        ("run --help", "Examples:"),
        ("--version", env!("CARGO_PKG_VERSION")),
    ] {
        assert!(desk.exits(0, arguments).out.contains(text), "{arguments}");
    }
}
