//! The files in `tests/fixtures/inputs`, each an example of a kind that is easily misread.

use smrbench_runtime::spec::workload::{KeyDistribution, Ycsb};

use super::*;

fn folder() -> &'static Path {
    Path::new(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/inputs"))
}

fn with_latencies(file: &str, sites: &str) -> Result<Plan, BadInput> {
    plan_in(
        folder(),
        &format!("{TEMPO}topology.latencies = '{file}'"),
        &[&format!("sites={sites}")],
    )
}

fn round_trips_ms(plan: &Plan) -> Vec<Vec<u64>> {
    let rows = &plan.jobs[0][0].spec.topology.one_way_us;
    rows.iter().map(|row| row.iter().map(|us| us / 500).collect()).collect()
}

/// With its notes.
fn with_workload(file: &str, changes: &[&str]) -> Result<(Ycsb, String), BadInput> {
    let plan = plan_in(folder(), &format!("{TEMPO}workload.file = '{file}'"), changes)?;
    let Workload::Ycsb(ycsb) = plan.jobs[0][0].spec.workload.clone() else { panic!() };
    Ok((ycsb, plan.notes.lines().join("\n")))
}

fn load(file: &str) -> Result<Plan, BadInput> {
    Plan::load(folder().join(file).to_str().unwrap(), &[], &built_in())
}

#[test]
fn latency_files_give_their_round_trips() {
    const USUAL: [[u64; 3]; 3] = [[0, 230, 140], [230, 0, 310], [140, 310, 0]];
    const BY_DIRECTION: [[u64; 3]; 3] = [[0, 230, 140], [231, 0, 310], [141, 311, 0]];
    const CITIES: &str = "Oslo,Lima,Pune";
    for (file, sites, expected) in [
        ("avg-bandwidth.csv", "", USUAL),
        ("avgrtt.csv", "", USUAL),
        ("bare-matrix.txt", CITIES, USUAL),
        ("bare-matrix.txt", r#"["3", "1", "0"]"#, [[0, 90, 100], [90, 0, 230], [100, 230, 0]]),
        ("bold-rows.md", "", BY_DIRECTION),
        ("camel-unit.csv", "", [[0, 23, 14], [23, 0, 31], [14, 31, 0]]),
        ("cloudping-averages.json", CITIES, USUAL),
        ("comment-one-way.csv", "", USUAL),
        ("comment-unit.csv", "", USUAL),
        ("from-values.json", CITIES, USUAL),
        ("header-only-matrix.csv", "3", USUAL),
        ("header-only-matrix.csv", "Riga,Pune,Oslo", [[0, 150, 20], [150, 0, 140], [20, 140, 0]]),
        ("nested.toml", CITIES, USUAL),
        ("nested.yaml", "", USUAL),
        ("numbered.csv", "", USUAL),
        ("repeated-samples.csv", "", [[0, 231, 140], [231, 0, 310], [140, 310, 0]]),
        ("stacked-tables.md", "Oslo,Riga,Lima", [[0, 20, 230], [21, 0, 250], [231, 251, 0]]),
        ("two-square-tables.md", "Oslo,Riga,Bern", [[0, 20, 30], [21, 0, 40], [31, 41, 0]]),
        ("two-square-tables.md", "Lima,Pune,Kobe", [[0, 310, 250], [311, 0, 120], [251, 121, 0]]),
        ("two-tables.md", CITIES, [[0, 231, 141], [230, 0, 310], [140, 311, 0]]),
        ("value-first.csv", "", USUAL),
    ] {
        let plan = with_latencies(file, sites).unwrap_or_else(|error| panic!("{error}"));
        assert_eq!(round_trips_ms(&plan), expected, "{file}");
    }
    let names = |file| with_latencies(file, "").unwrap().specs().remove(0).topology.regions;
    assert_eq!(names("bare-matrix.txt"), ["0", "1", "2", "3"]);
    assert_eq!(names("numbered.csv"), ["0", "1", "2"]);
    assert_eq!(names("two-tables.md"), ["Oslo", "Riga", "Lima", "Pune"]);
    let notes = with_latencies("repeated-samples.csv", "").unwrap().notes.lines().join("\n");
    assert!(notes.contains("repeated samples of 1 pair"), "{notes}");
}

#[test]
fn a_second_table_is_read_under_its_own_header() {
    let matrix =
        crate::inputs::latency::open("stacked-tables-2.md", folder(), &Default::default()).unwrap();
    let us = |from, to| matrix.one_way_us(matrix.find(from).unwrap(), matrix.find(to).unwrap());
    assert_eq!((us("Lima", "Pune"), us("Lima", "Kobe")), (Ok(155_000), Ok(125_000)));
    assert!(us("Oslo", "Lima").unwrap_err().contains("no value in either direction"));
}

#[test]
fn latency_files_are_refused_for_their_true_cause() {
    for (file, sites, cause) in [
        ("only-bandwidth.csv", "", "holds no latencies, only `bandwidth_mbps`"),
        ("shadow.gml", "", "this is a graph in GML"),
        ("two-square-tables.md", "Oslo,Riga,Lima", "from `Oslo` to `Lima`: there is no value"),
        ("bare-matrix.txt", "a,b,c,d,e", "has only 4 places"),
    ] {
        let error = with_latencies(file, sites).unwrap_err().0;
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn every_shipped_run_is_within_the_bounds_of_a_stored_one() {
    let protocols = built_in();
    for shipped in shipped::EXPERIMENTS {
        for run in Plan::load(shipped.name, &[], &protocols).unwrap().runs() {
            let checked = bounds::check(&run.spec, &protocols[run.protocol]);
            assert_eq!(checked, Ok(run.label.protocol.quorum), "{}", run.label.run);
        }
    }
}

#[test]
fn one_round_trip_serves_every_pair() {
    assert_eq!(
        round_trips_ms(&with_latencies("50ms", "a,b,c").unwrap()),
        [[0, 50, 50], [50, 0, 50], [50, 50, 0]]
    );
}

#[test]
fn keys_settle_the_unit_and_the_column() {
    let text = format!(
        "{TEMPO}[topology]\nlatencies = 'only-bandwidth.csv'\nlatency_column = 3\nlatency_unit = 'us'"
    );
    assert_eq!(
        plan_in(folder(), &text, &[]).unwrap().specs()[0].topology.one_way_us[0],
        [0, 450, 475]
    );
}

#[test]
fn jitter_from_a_file_needs_a_deviation_for_every_pair() {
    let pings = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&pings, "from,to,rtt,mdev\na,b,10,0.5\na,c,20,0.25\nb,c,30,1\n").unwrap();
    let jitter =
        |file: &Path| plan(TEMPO, &["jitter=file", &format!("latencies={}", file.display())]);
    assert_eq!(jitter(pings.path()).unwrap().specs()[0].topology.jitter_us[2], [250, 1_000, 0]);
    for (file, cause) in [
        (folder().join("avgrtt.csv"), "holds no deviations"),
        (folder().join("repeated-samples.csv"), "from `Oslo` to `Pune`: there is no deviation"),
        ("paper".into(), "holds no deviations"),
        ("none".into(), "no latency file"),
    ] {
        assert!(jitter(&file).unwrap_err().0.contains(cause), "{cause}");
    }
}

#[test]
fn ycsb_files_are_completed_refused_or_warned_of() {
    let error = |file| with_workload(file, &[]).unwrap_err().0;
    assert!(error("ycsb-no-recordcount").contains("properties = { recordcount = 1000 }"));
    assert!(error("ycsb-other-class").contains("TimeSeriesWorkload"));
    for change in
        ["properties.recordcount=70", "workload.properties.recordCount=70", "keys_per_shard=70"]
    {
        assert_eq!(with_workload("ycsb-no-recordcount", &[change]).unwrap().0.keys, 70);
    }
    for (file, warning) in [
        (
            "ycsb-skew",
            "warning: ycsb-skew: line 3: `zipfian_const` is ignored, so the result differs",
        ),
        ("ycsb-no-mix", "95% reads"),
        ("ycsb-no-mix", "warning: ycsb-no-mix: it gives no proportion"),
        ("ycsb-no-mix", "warning: ycsb-no-mix: line 3: `putratio` is ignored"),
        ("ycsb-sum", "4.76% updates"),
        ("ycsb-sum", "warning: ycsb-sum: the proportions add up to 1.05"),
        ("ycsb-typo", "`readproportoin` is unknown and ignored; did you mean `readproportion`?"),
    ] {
        let notes = with_workload(file, &[]).unwrap().1;
        assert!(notes.contains(warning), "{notes}");
    }
    let (mended, notes) =
        with_workload("ycsb-sum", &["properties.updateproportion=0", "zipf=0.5"]).unwrap();
    assert_eq!(
        (mended.mix.update, mended.distribution),
        (0.0, KeyDistribution::Zipf { exponent: 0.5 })
    );
    assert!(!notes.contains("warning"), "{notes}");
}

#[test]
fn a_list_among_the_properties_is_a_sweep() {
    let text = format!(
        "{TEMPO}workload.properties = {{ recordcount = [10, 20], hdrhistogram.fileoutput = true }}"
    );
    let keys =
        |spec: &RunSpec| if let Workload::Ycsb(ycsb) = &spec.workload { ycsb.keys } else { 0 };
    assert_eq!(specs(&text, &[]).iter().map(keys).collect::<Vec<_>>(), [10, 20]);
}

#[test]
fn experiment_files_give_their_faults_or_the_fix() {
    let faults = |file| load(file).unwrap().specs().remove(0).faults;
    let (at_us, until_us) = (10_000_000, 15_000_000);
    assert_eq!(faults("crash-list.toml"), [0, 1].map(|site| FaultKind::crash(site).at(at_us)));
    assert!(load("crash-list.toml").unwrap().notes.lines()[0].contains("tolerates only 1"));
    assert_eq!(
        faults("partition-groups.toml"),
        [0, 1].map(|site| FaultKind::partition([site]).during(at_us..until_us))
    );
    assert!(load("windows-path.toml").unwrap_err().0.contains("in single quotes, or with /"));
    assert!(load("caesar-no-recovery.toml").unwrap_err().0.contains("a crash needs recovery"));
}
