//! Figures that a user chooses, and reads apart from writes.

use std::collections::BTreeMap;

use resvg::usvg;
use smrbench_plots::{Experiment, File, Results};
use smrbench_runtime::result::access::ByAccess;
use smrbench_runtime::result::chart::{Axis, Chart};
use smrbench_runtime::result::histogram::Histogram;
use smrbench_runtime::result::measurement::Check;
use smrbench_runtime::result::{RunResult, Setting, SettingRole};
use smrbench_runtime::spec::workload::Workload;

use crate::{column, findings, run, search_step, write};

/// At each site, 100 reads and 100 writes of these latencies.
fn mixed(title: &str, read_ms: u64, write_ms: u64) -> RunResult {
    let mut run = run(title, [read_ms; 5]);
    run.spec.workload = Workload::ycsb(10, 1, 0.0, 50.0, 8);
    let mut writes = Histogram::default();
    (0..100).for_each(|_| writes.record(write_ms * 1_000));
    for stats in &mut run.measurement.regions {
        let (reads, writes) = (Box::new(stats.latency.clone()), Box::new(writes.clone()));
        stats.latency.merge(&writes);
        stats.by_access = Some(ByAccess::Both { reads, writes });
    }
    run
}

fn with(mut run: RunResult, name: &str, value: impl ToString, role: SettingRole) -> RunResult {
    run.label.settings.push(Setting { name: name.into(), value: value.to_string(), role });
    run
}

fn chart(x: &str, y: &[&str]) -> Chart {
    Chart { x: Some(x.into()), y: y.iter().map(|&it| it.into()).collect(), ..Chart::default() }
}

fn named(name: &str) -> Chart {
    Chart { name: Some(name.into()), ..Chart::default() }
}

fn draw(runs: &[RunResult], chart: Chart) -> Vec<File> {
    let results = [Results::new("folder".into(), runs.into())];
    smrbench_plots::draw_figures(&results, (&[], &[chart]), "".as_ref()).unwrap()
}

fn texts(files: &[File], kind: &str) -> Vec<String> {
    let chosen = files.iter().filter(|file| file.path.extension().unwrap() == kind);
    chosen.map(|file| String::from_utf8_lossy(&file.bytes).into()).collect()
}

/// These columns of every figure's data.
fn data(files: &[File], columns: &[&str]) -> Vec<String> {
    let rows = |csv: String| -> Vec<BTreeMap<String, String>> {
        csv::Reader::from_reader(csv.as_bytes()).deserialize().map(Result::unwrap).collect()
    };
    let cells = |row: BTreeMap<String, String>| {
        columns.iter().map(|&column| &*row[column]).collect::<Vec<_>>().join("|")
    };
    texts(files, "csv").into_iter().flat_map(rows).map(cells).collect()
}

#[test]
fn reads_and_writes_have_winners_of_their_own_and_only_writes_a_floor() {
    let runs = vec![mixed("Lease", 10, 300), mixed("Log", 200, 200)];
    let results = [Results::new("folder".into(), runs.clone())];
    let table = Experiment::all(&results)[0].reads_and_writes().unwrap();
    assert_eq!(column(&table, "read mean"), ["10.0", "200.0"]);
    assert_eq!(column(&table, "write p50"), ["300.0", "200.0"]);

    let cells = findings(&write(runs.clone()).report);
    let means = [0, 5, 10].map(|cell| &*cells[cell]);
    assert_eq!(means, ["Lease f=1 | 155.0 ms", "Lease f=1 | 10.0 ms", "Log f=1 | 200.0 ms"]);
    let floors = [4, 9, 14].map(|cell| cells[cell].contains("1.90× | the floor of 105.2 ms"));
    assert_eq!(floors, [false, false, true]);
    assert_eq!(cells.concat().matches("the floor").count(), 1);

    let corners = data(&draw(&runs[..1], named("latency-cdf")), &["panel", "latency_ms", "value"]);
    assert_eq!(corners, ["reads|10|100", "writes|300|100"]);
}

#[test]
fn any_percentile_of_one_site_stands_against_the_throughput_of_all() {
    let runs = [(0, 100), (1, 180)].map(|(step, completed)| {
        let mut run = search_step("P", step, completed);
        (0..100).for_each(|_| run.measurement.regions[1].latency.record(700_000));
        run
    });
    let only = vec![("site".into(), vec!["us-west-1".into()])];
    let files = draw(&runs, Chart { only, ..chart("throughput", &["p62.5"]) });
    assert_eq!(
        data(&files, &["panel", "throughput_ops", "measure", "value"]),
        ["us-west-1|50|p62.5_ms|700", "us-west-1|90|p62.5_ms|700"]
    );
}

#[test]
fn panels_and_series_past_the_most_go_on_to_another_figure() {
    let panels = (1..=7).map(|n| with(run("P", [n; 5]), "shards", n, SettingRole::Sweep));
    let files = draw(&panels.collect::<Vec<_>>(), chart("protocol", &[]));
    let rows = data(&files, &["figure", "panel", "value"]);
    assert_eq!(rows[5..], ["mean-by-protocol|6 shards|6", "mean-by-protocol-2|7 shards|7"]);

    let series: Vec<_> = (1..=25).map(|n| run(&format!("P{n}"), [n; 5])).collect();
    let rows = data(&draw(&series, chart("load", &[])), &["figure", "series"]);
    assert_eq!(rows[23..], ["mean-by-load|P24 f=1", "mean-by-load-2|P25 f=1"]);
}

#[test]
fn a_protocols_own_value_of_a_swept_setting_joins_the_sweep() {
    let runs = [
        with(run("P", [1; 5]), "write_percent", 5, SettingRole::Sweep),
        with(run("Own", [2; 5]), "write_percent", 5, SettingRole::Protocol),
        with(run("Own", [3; 5]), "write_percent", 0, SettingRole::Protocol),
    ];
    assert_eq!(
        data(&draw(&runs, chart("load", &[])), &["panel", "series"]),
        ["5% writes|P f=1", "5% writes|Own f=1", "0% writes|Own f=1"]
    );
}

#[test]
fn entries_that_share_a_label_are_never_pooled() {
    let mut runs = vec![run("A", [1; 5]), run("A", [2; 5]), run("B", [3; 5]), run("C", [4; 5])];
    runs[1].spec.protocol.f = 2;
    for (run, label) in runs.iter_mut().zip(["Ours", "Ours", "Theirs", "Theirs"]) {
        run.label.protocol.label = Some(label.into());
    }
    let results = [Results::new("folder".into(), runs)];
    let table = Experiment::all(&results)[0].overview();
    assert_eq!(column(&table, "protocol"), ["Ours f=1", "Ours f=2", "Theirs, B", "Theirs, C"]);
}

#[test]
fn a_range_that_hides_values_says_so() {
    let runs = [run("P", [100, 100, 100, 100, 900])];
    let says_so = [500.0, 1_000.0].map(|high| {
        let y_axis = Axis { range: Some((0.0, high)), logarithmic: None };
        texts(&draw(&runs, Chart { y_axis, ..chart("site", &[]) }), "svg")[0].contains("beyond")
    });
    assert_eq!(says_so, [true, false]);
}

/// Each text with its size and the box of its letters, as the renderer has them.
fn lettering(svg: &str) -> (usvg::Size, Vec<(String, f32, usvg::Rect)>) {
    fn walk(group: &usvg::Group, found: &mut Vec<(String, f32, usvg::Rect)>) {
        for node in group.children() {
            match node {
                usvg::Node::Group(group) => walk(group, found),
                usvg::Node::Text(text) => {
                    let (chunk, placed) = (&text.chunks()[0], text.abs_transform());
                    let size = chunk.spans()[0].font_size().get() * placed.get_scale().0;
                    let letters = text.flattened().bounding_box().transform(placed).unwrap();
                    found.push((chunk.text().into(), size, letters));
                }
                _ => {}
            }
        }
    }
    let mut options = usvg::Options::default();
    for font in [dejavu::sans::regular(), dejavu::sans::bold()] {
        options.fontdb_mut().load_font_data(font.into());
    }
    let (tree, mut found) = (usvg::Tree::from_str(svg, &options).unwrap(), Vec::new());
    walk(tree.root(), &mut found);
    (tree.size(), found)
}

#[test]
fn one_column_holds_ten_protocols_in_legible_text_that_never_overlaps() {
    let titles = "Tempo Atlas FPaxos EPaxos Caesar Janus* SwiftPaxos Accord Raft Multi-Paxos";
    let mut runs = Vec::new();
    for (nth, title) in titles.split(' ').enumerate() {
        let mut run = search_step(title, 0, 100 + nth as u64);
        run.measurement.regions[nth % 5].latency.record(2_000_000);
        run.measurement.check = if nth % 2 == 0 { Check::Stalled } else { Check::Ok };
        runs.push(with(run, "file", "a/rather/long/path/to/workloada", SettingRole::Sweep));
    }
    let axes = ["site", "protocol", "throughput", "percentile", "latency"];
    for x in axes {
        let files = draw(&runs, Chart { width_columns: Some(1), ..chart(x, &[]) });
        let pdf = &texts(&files, "pdf")[0];
        let width_pt = pdf.split("/MediaBox [0 0 ").nth(1).unwrap().split(' ').next().unwrap();
        let width_pt: f32 = width_pt.parse().unwrap();
        assert!((width_pt - 240.0).abs() < 0.1, "{width_pt}");

        let (page, found) = lettering(&texts(&files, "svg")[0]);
        assert!(found.len() > 15);
        for (nth, (text, size, at)) in found.iter().enumerate() {
            assert!(size * width_pt / page.width() >= 7.0 && !text.contains('…'), "{x}: {text}");
            assert!(at.left() >= 0.0 && at.right() <= page.width(), "{x}: {text}");
            assert!(at.top() >= 0.0 && at.bottom() <= page.height(), "{x}: {text}");
            let covered = found[..nth].iter().find(|other| other.2.intersect(at).is_some());
            assert_eq!(covered, None, "{x}: {text}");
        }
    }
}
