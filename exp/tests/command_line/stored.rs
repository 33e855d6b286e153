//! Folders that a release stored. Never rewrite a fixture: add another beside it.

use std::fs;
use std::path::Path;

use serde_json::Value;
use smrbench_runtime::result::RunResult;

use crate::{Desk, number};

const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/stored");

pub fn copy_folder(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        let (from, to) = (entry.path(), to.join(entry.file_name()));
        if from.is_dir() {
            copy_folder(&from, &to);
        } else {
            fs::copy(from, to).unwrap();
        }
    }
}

fn desk_with(fixture: &str) -> Desk {
    let desk = Desk::new("");
    copy_folder(&Path::new(FIXTURES).join(fixture), &desk.path("r"));
    desk
}

/// A later release may add fields.
fn assert_holds(now: &Value, stored: &Value, at: &str) {
    match stored {
        Value::Object(fields) => {
            fields.iter().for_each(|(key, value)| assert_holds(&now[key], value, key));
        }
        Value::Array(items) => {
            items.iter().enumerate().for_each(|(index, item)| assert_holds(&now[index], item, at));
        }
        _ => assert_eq!(now, stored, "{at}"),
    }
}

#[test]
fn a_sweep_of_format_2_opens_whole() {
    let desk = desk_with("sweep-format-2");
    let json = desk.read("r/runs/tempo-f1/result.json");
    let opened = serde_json::to_value(RunResult::from_json(json.as_bytes()).unwrap()).unwrap();
    assert_holds(&opened, &serde_json::from_str(&json).unwrap(), "");

    assert_plots_its_summary_again(&desk);
    assert!(desk.path("r/figures/path-tempo-f1.svg").exists());
}

fn assert_plots_its_summary_again(desk: &Desk) {
    let stored = desk.summary("r");
    fs::remove_file(desk.path("r/summary.csv")).unwrap();
    desk.exits(0, "plot r");
    let drawn = desk.summary("r");
    assert_eq!(drawn.len(), stored.len());
    for (drawn, stored) in drawn.iter().zip(&stored) {
        stored.iter().for_each(|(column, value)| assert_eq!(&drawn[column], value, "{column}"));
    }
}

#[test]
fn runs_with_faults_of_both_formats_get_phases_from_their_timelines() {
    for (fixture, faults) in [("crash-format-1", 1), ("faults-format-2", 2)] {
        let desk = desk_with(fixture);
        assert_plots_its_summary_again(&desk);
        let mut rows = desk.rows("r/phases.csv");
        rows.retain(|row| row["protocol"] == "fpaxos" && row["site"] == "all");
        assert_eq!(rows.len(), 3 * faults);
        assert!(rows.iter().all(|row| row["counted_by"] == "answer" && row["p99_ms"].is_empty()));
        // The last fault is a crash, which takes a suspicion timeout of 1 s and some round trips.
        let [before, during, _] = &rows[rows.len() - 3..] else { panic!() };
        assert!(number(during, "mean_ms") > number(before, "mean_ms"), "{rows:?}");
        assert!((1.0..2.5).contains(&number(during, "recovery_s")), "{rows:?}");
    }
}

#[test]
fn released_results_cannot_tell_reads_from_writes() {
    const FORMAT_1: &str = include_str!("../../../runtime/tests/fixtures/result-format-1.json");
    let desk = desk_with("sweep-format-2");
    fs::create_dir_all(desk.path("old/runs/any")).unwrap();
    desk.write("old/runs/any/result.json", FORMAT_1);
    for folder in ["old", "r"] {
        desk.exits(0, &format!("plot {folder}"));
        let all = &desk.totals(folder)[0];
        assert!(!all["mean_ms"].is_empty());
        for column in ["mean", "p50", "p99"] {
            assert_eq!(all[&format!("read_{column}_ms")], "");
            assert_eq!(all[&format!("write_{column}_ms")], "");
        }
    }
    assert!(desk.exits(0, "explain r --access writes").out.contains("at p99.9 of writes"));
}

#[test]
fn counts_of_verify_of_format_1_open() {
    let counts = desk_with("verify-format-1").exits(0, "merge r").out;
    assert!(counts.starts_with("fpaxos: 10 seeds passed"), "{counts}");
    assert!(counts.contains("34  accept.widened"), "{counts}");
}
