//! Tables, figures and the report, from results made up to have known answers.

mod charts;

use smrbench_plots::{Experiment, FIGURES, Results, Table};
use smrbench_runtime::ProcessId;
use smrbench_runtime::result::explanation::{CriticalPath, Diagram, Explanation, Split, StepKind};
use smrbench_runtime::result::measurement::{
    Check, Measurement, RegionStats, ReplicaStats, Steadiness, TailInterval, TimelineBucket,
};
use smrbench_runtime::result::{
    ExperimentLabel, FORMAT_VERSION, Producer, ProtocolLabel, RunLabel, RunResult, Setting,
    SettingRole,
};
use smrbench_runtime::spec::{CpuModel, FaultKind, Length, Load, RunSpec};

/// A run of 10 s on the paper's sites, each of which saw 100 commands of its latency.
fn run(title: &str, latencies_ms: [u64; 5]) -> RunResult {
    let region = |ms: u64| {
        let timeline =
            vec![TimelineBucket { commands: 1, sum_us: ms * 1_000, max_us: ms * 1_000 }; 100];
        let mut stats = RegionStats {
            completed: 100,
            window_us: 10_000_000,
            timeline,
            ..RegionStats::default()
        };
        (0..100).for_each(|_| stats.latency.record(ms * 1_000));
        stats
    };
    let mut spec = RunSpec::new(title, 1);
    spec.clients.length = Length::Timed { warmup_us: 0, duration_us: 10_000_000 };
    let protocol = ProtocolLabel {
        title: title.into(),
        variant: "standard".into(),
        quorum: 3,
        style: title.len(),
        ..ProtocolLabel::default()
    };
    let experiment = ExperimentLabel { name: "made-up".into(), ..ExperimentLabel::default() };
    RunResult {
        explanation: None,
        format_version: FORMAT_VERSION,
        label: RunLabel {
            run: "r".into(),
            suite: "made-up".into(),
            experiment,
            protocol,
            settings: Vec::new(),
            index: 0,
            of: 1,
            step: None,
            repeat: 0,
        },
        producer: Producer::default(),
        wall_seconds: 0.0,
        spec,
        measurement: Measurement {
            check: Check::Ok,
            problem: None,
            regions: latencies_ms.map(region).into(),
            replicas: Vec::new(),
            resources: Vec::new(),
            bottleneck: None,
            steadiness: Some(Steadiness { window_us: 0..10_000_000, ..Steadiness::default() }),
            crashed_leaders: Vec::new(),
            aims: Vec::new(),
            disks: Vec::new(),
            transport: Default::default(),
        },
    }
}

/// Step `step` of a search, at which each site completed so many commands.
fn search_step(title: &str, step: usize, completed: u64) -> RunResult {
    let (mut run, clients) = (run(title, [100; 5]), 8 << step);
    run.spec.clients.load = Load::Closed { clients: vec![clients; 5] };
    run.label.settings = vec![Setting {
        name: "clients_per_site".into(),
        value: clients.to_string(),
        role: SettingRole::Load,
    }];
    run.label.step = Some(step);
    run.measurement.regions.iter_mut().for_each(|stats| stats.completed = completed);
    run
}

fn column<'t>(table: &'t Table, heading: &str) -> &'t [String] {
    &table.columns.iter().find(|column| column.heading == heading).unwrap().cells
}

struct Written {
    summary: String,
    report: String,
    /// The SVG of each.
    figures: Vec<String>,
}

fn write(runs: Vec<RunResult>) -> Written {
    let files = smrbench_plots::draw(&[Results::new("folder".into(), runs)], "".as_ref()).unwrap();
    let texts = |kind: &str| -> Vec<String> {
        let chosen = files.iter().filter(|file| file.path.extension().unwrap() == kind);
        chosen.map(|file| String::from_utf8(file.bytes.clone()).unwrap()).collect()
    };
    Written {
        summary: texts("csv").remove(0),
        report: texts("html").concat(),
        figures: texts("svg"),
    }
}

/// With what it takes for every figure to have something to show.
fn for_all_figures(title: &str, change: impl Fn(&mut RunResult)) -> Vec<RunResult> {
    let step = |step| {
        let mut run = search_step(title, step, 100);
        run.label.experiment.figures = FIGURES.iter().map(|name| name.to_string()).collect();
        run.spec.faults = vec![FaultKind::pause(0).during(1_000_000..2_000_000)];
        run.spec.topology.bandwidth_mbit = Some(100.0);
        run.measurement.replicas =
            vec![ReplicaStats { bytes_out: 1 << 20, ..ReplicaStats::new(ProcessId::new(0, 0)) }];
        run.explanation = (step == 1).then(explanation);
        change(&mut run);
        run
    };
    vec![step(0), step(1)]
}

fn explanation() -> Explanation {
    let split = Split { commands: 1, total_us: [(StepKind::Message, 100_000)].into() };
    let (command, site) = ("1.1".into(), "a".into());
    let example = CriticalPath { command, site, start_us: 0, end_us: 100_000, steps: Vec::new() };
    let diagram = Diagram { rows: vec!["a".into()], end_us: 100_000, ..Diagram::default() };
    Explanation { median: split.clone(), slowest: split, example, diagram }
}

#[test]
fn repeats_merge_their_histograms_and_give_intervals() {
    let results =
        [Results::new("folder".into(), [10, 10, 1_000].map(|ms| run("P", [ms; 5])).into())];
    let table = Experiment::all(&results)[0].overview();
    // The mean of the three medians would be 340.
    assert!(column(&table, "p50")[0].starts_with("~10.0 ±"), "{table:?}");
    assert_eq!(column(&table, "mean"), ["340.0 ±1,420"]);
    // The repeats disagree on p99, and 1,500 commands leave too few beyond p99.9.
    assert!(
        column(&table, "p99")[0].starts_with("~1,000 ±1,4")
            && column(&table, "p99.9")[0].starts_with("~1,000")
    );
}

#[test]
fn a_maximum_that_was_not_reached_says_so() {
    let steps = [("Flat", [1_000, 2_000, 1_990]), ("Rising", [1_000, 2_000, 4_000])];
    let runs = steps
        .iter()
        .flat_map(|(title, counts)| (0..3).map(|step| search_step(title, step, counts[step])));
    let results = [Results::new("folder".into(), runs.collect())];
    let table = Experiment::all(&results)[0].maxima().unwrap();
    assert_eq!(column(&table, "ops/s"), ["1,000", "≥2,000"]);
    assert_eq!(column(&table, "clients/site"), ["16", "32"]);
}

#[test]
fn in_format_1_a_window_of_too_few_latencies_is_marked() {
    let mut runs = vec![
        run("Quick", [3_000; 5]),
        run("Slow", [4_000; 5]),
        run("Stuck", [10, 10, 10, 10, 6_000]),
    ];
    runs.iter_mut().for_each(|run| (run.format_version, run.measurement.steadiness) = (1, None));
    let results = [Results::new("folder".into(), runs)];
    let mark = "too short for a steady throughput";
    assert_eq!(column(&Experiment::all(&results)[0].overview(), "notes"), ["", mark, mark]);
}

/// The words in each cell of the report's first finding.
fn findings(report: &str) -> Vec<String> {
    let table = report.split("class=winners").nth(1).unwrap().split("</table>").next().unwrap();
    let words = |cell: &str| {
        let texts =
            cell.split(['<', '>']).step_by(2).map(str::trim).filter(|text| !text.is_empty());
        texts.collect::<Vec<_>>().join(" | ")
    };
    table.split("<td>").skip(1).map(words).collect()
}

fn steadiness(run: &mut RunResult) -> &mut Steadiness {
    run.measurement.steadiness.as_mut().unwrap()
}

#[test]
fn the_report_opens_with_winners_that_are_correct_and_steady() {
    let (mut wrong, mut loose, mut shaky) =
        (run("Wrong", [1; 5]), run("Loose", [2; 5]), run("Shaky", [3; 5]));
    wrong.measurement.check = Check::Violated;
    loose.label.protocol.not_linearizable = Some("skip".into());
    steadiness(&mut shaky).doubt = Some("latency rises".into());
    let (quick, even) =
        (run("Quick", [100, 100, 100, 100, 400]), run("Even", [200, 200, 200, 200, 220]));
    let written = write(vec![wrong, loose, shaky, quick, even, run("Slowest", [500; 5])]);
    // The floor is the mean round trip to the nearest other site: (72 + 78 + 181 + 72 + 123) / 5.
    let expected = [
        "Quick f=1 | 160.0 ms",
        "Even f=1 | 220.0 ms (few samples)",
        "Even f=1 | 1.10×",
        "no protocol reached its limit",
        "1.52× | the floor of 105.2 ms",
    ];
    assert_eq!(findings(&written.report), expected);
    let report = written.report;
    assert!(
        report.contains("1 VIOLATED the check") && report.contains("Left out as unsteady: Shaky")
    );
    assert!(!report.contains("<script") && !report.contains("src=") && !report.contains("<link"));
    assert!(written.summary.contains("unsteady: latency rises | few samples from p99,no,"));
    assert!(report.contains("figures/unsteady.pdf"));
}

#[test]
fn wide_intervals_are_no_tie() {
    let mean = |runs: [(&str, u64); 4]| {
        findings(&write(runs.map(|(title, ms)| run(title, [ms; 5])).into()).report).remove(0)
    };
    let wide = mean([("A", 366), ("A", 367), ("B", 940), ("B", 1_080)]);
    assert!(wide.starts_with("A f=1 | B f=1 | too few repeats to tell"), "{wide}");
    assert_eq!(
        mean([("A", 366), ("A", 366), ("B", 367), ("B", 367)]),
        "A f=1 | B f=1 | a tie at 366.0 ms"
    );
}

#[test]
fn a_throughput_wins_only_over_limits() {
    let highest = |counts: [[u64; 2]; 2]| {
        let steps = ["A", "B"].into_iter().zip(counts);
        let runs = steps
            .flat_map(|(title, counts)| [0, 1].map(|step| search_step(title, step, counts[step])));
        findings(&write(runs.collect()).report).remove(3)
    };
    assert_eq!(highest([[900, 910], [400, 400]]), "A f=1 | 455 ops/s at its best load");
    assert_eq!(highest([[900, 910], [400, 800]]), "not every protocol reached its limit");
    assert_eq!(highest([[900, 1_800], [400, 400]]), "A f=1 | ≥900 ops/s at its best load");
}

#[test]
fn a_lead_within_the_cpu_models_error_is_no_win() {
    let highest = |error: f64| {
        let full = |(title, completed)| {
            let mut run = search_step(title, 0, completed);
            run.spec.cpu = Some(CpuModel { cores: 1, error, ..CpuModel::default() });
            let replica = ReplicaStats::new(ProcessId::new(0, 0));
            run.measurement.replicas = vec![ReplicaStats { cpu_ns: 10_000_000_000, ..replica }];
            run
        };
        findings(&write([("A", 900), ("B", 800)].map(full).into()).report).remove(3)
    };
    assert_eq!(highest(0.2), "A f=1 | B f=1 | too close for the CPU model to tell: 450, 400 ops/s");
    assert!(highest(0.1).ends_with("450 ops/s at its best load, modelled"), "{}", highest(0.1));
}

#[test]
fn a_tail_shows_its_interval_and_says_when_it_is_a_lower_bound() {
    let (mut wide, mut cut) = (run("Wide", [100; 5]), run("Cut", [100; 5]));
    steadiness(&mut wide).tails =
        vec![TailInterval { percent: 50.0, low_us: 90_000, high_us: Some(130_000) }];
    steadiness(&mut cut).cut_short = 2;
    let results = [Results::new("folder".into(), vec![wide.clone(), cut])];
    let table = Experiment::all(&results)[0].overview();
    assert_eq!(column(&table, "p50"), ["~100.0 ±30", "100.0"]);
    assert_eq!(column(&table, "p99"), ["~100.0", "≥100.0"]);
    assert_eq!(column(&table, "notes"), ["", "the tail is a lower bound"]);
    assert!(write(vec![wide]).summary.contains("uncertain p50"));
}

#[test]
fn runs_of_two_formats_are_never_pooled() {
    let mut old = run("P", [100; 5]);
    (old.format_version, old.measurement.steadiness) = (1, None);
    let results = [Results::new("folder".into(), vec![old, run("P", [200; 5])])];
    let table = Experiment::all(&results)[0].overview();
    assert_eq!(column(&table, "protocol"), ["P f=1 (format 1)", "P f=1"]);
}

#[test]
fn a_doubtful_run_is_marked_in_every_table_and_figure() {
    let written = write(for_all_figures("P", |run| {
        run.measurement.check = Check::Stalled;
        run.measurement.bottleneck = Some("a busy load generator".into());
        run.label.protocol.not_linearizable = Some("skip".into());
    }));
    assert_eq!(written.figures.len(), FIGURES.len() + 1, "with one space-time diagram");
    let tables = written
        .report
        .split("<details open>")
        .skip(1)
        .filter(|table| table.contains("<th>protocol</th>"));
    assert_eq!(tables.clone().count(), 6);
    for output in
        written.figures.iter().map(String::as_str).chain(tables).chain([&*written.summary])
    {
        // A figure's notes may wrap between any two words.
        for mark in ["stalled", "bottleneck", "not linearizable"] {
            assert!(output.contains(mark), "{mark}: {output}");
        }
    }
    assert!(
        written.figures.iter().chain([&written.summary]).all(|output| output.contains("modelled"))
    );
}

#[test]
fn a_run_without_answers_still_draws() {
    let written = write(for_all_figures("P", |run| {
        run.measurement.check = Check::Stalled;
        run.measurement.regions = vec![RegionStats::default(); 5];
    }));
    assert!(written.summary.contains(",all,0,0.0,,,,,,,,,stalled,"), "{}", written.summary);
    assert!(
        written.figures.iter().all(|figure| figure.contains("stalled") && !figure.contains("NaN"))
    );
}

#[test]
fn names_stay_text() {
    const NAME: &str = "=<i>&\"x";
    let written = write(for_all_figures(NAME, |run| {
        run.spec.topology.regions[0] = NAME.into();
        run.label.experiment.title = Some(NAME.into());
        run.label.experiment.description = Some(NAME.into());
        run.label.protocol.variant = NAME.into();
        run.label.settings.push(Setting {
            name: "file".into(),
            value: NAME.into(),
            role: SettingRole::Sweep,
        });
        run.measurement.problem = Some(NAME.into());
        if let Some(explanation) = &mut run.explanation {
            explanation.diagram.rows[0] = NAME.into();
        }
    }));
    for page in written.figures.iter().chain([&written.report]) {
        assert!(!page.contains("<i>") && page.contains("=&lt;i&gt;&amp;"), "{page}");
    }
    let mut rows =
        csv::Reader::from_reader(written.summary.as_bytes()).into_records().map(Result::unwrap);
    let named: Vec<String> =
        rows.next().unwrap().iter().filter(|cell| cell.contains(NAME)).map(String::from).collect();
    assert_eq!(named, vec![format!("'{NAME}"); 4]);
}

#[test]
fn a_run_that_cycles_gives_no_interval_of_its_own() {
    let cells = [None, Some(10_000_000)].map(|cycle_us| {
        let mut run = run("Any", [100; 5]);
        let found = steadiness(&mut run);
        (found.cycle_us, found.throughput_margin, found.latency_margin) =
            (cycle_us, Some(0.02), Some(0.02));
        found.tails = vec![TailInterval { percent: 50.0, low_us: 99_000, high_us: Some(101_000) }];
        let results = [Results::new("folder".into(), vec![run.clone()])];
        let table = Experiment::all(&results)[0].overview();
        let shown =
            ["ops/s", "mean", "p50"].map(|heading| column(&table, heading)[0].contains('±'));
        (shown, write(vec![run]).summary.contains(",2.00,2.00,"))
    });
    assert_eq!(cells, [([true; 3], true), ([false; 3], false)]);
}

#[test]
fn throughput_while_all_sites_are_active_leaves_out_the_start_and_the_end() {
    let mut run = run("Any", [100; 5]);
    run.spec.clients.length = Length::Commands(10);
    let [early, late, ..] = &mut run.measurement.regions[..] else { unreachable!() };
    early.timeline.truncate(50);
    late.timeline[..10].fill(TimelineBucket::default());
    late.timeline[49..].iter_mut().for_each(|bucket| bucket.commands = 1_000);
    let summary = write(vec![run]).summary;
    let column =
        summary.lines().next().unwrap().split(',').rev().position(|name| name == "all_active_ops");
    assert_eq!(summary.lines().last().unwrap().rsplit(',').nth(column.unwrap()), Some("50.0"));
}
