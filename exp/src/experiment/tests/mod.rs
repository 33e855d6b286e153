mod files;
mod flags;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use smrbench_runtime::spec::workload::Workload;
use smrbench_runtime::spec::{Fault, FaultKind, Length, Load, Target, Topology};

use super::*;
use smrbench_builtins::built_in;

const TEMPO: &str = "protocols = [\"tempo\"]\n";

fn plan_in(folder: &Path, text: &str, changes: &[&str]) -> Result<Plan, BadInput> {
    let source = Source {
        name: "mine.toml".into(),
        folder: folder.into(),
        text: text.into(),
        is_flag: false,
    };
    let changes = changes
        .iter()
        .map(|change| Override::parse(change, &built_in()))
        .collect::<Result<Vec<_>, _>>()?;
    Plan::new(&File::parse(source)?, &changes, &built_in())
}

fn plan(text: &str, changes: &[&str]) -> Result<Plan, BadInput> {
    plan_in(Path::new(""), text, changes)
}

fn specs(text: &str, changes: &[&str]) -> Vec<RunSpec> {
    plan(text, changes).unwrap().specs()
}

#[test]
fn everything_but_the_protocols_has_a_default() {
    let [tempo, fpaxos, epaxos] = &specs(r#"protocols = ["tempo", "FPaxos", "epaxos"]"#, &[])[..]
    else {
        panic!()
    };
    assert_eq!((tempo.mode, tempo.check, &tempo.topology), (Mode::Sim, true, &Topology::paper()));
    assert_eq!(tempo.workload, Workload::micro(2.0, 100));
    assert_eq!([tempo.protocol.f, fpaxos.protocol.f, epaxos.protocol.f], [1, 1, 2]);
    // From Canada the mean is 170.8 ms, and from Ireland 188.4.
    assert_eq!((tempo.protocol.leader, fpaxos.protocol.leader), (None, Some(3)));
}

#[test]
fn sweeps_multiply_and_protocols_share_their_seeds() {
    let text = "repeat = 2\nprotocols = [{ name = \"tempo\", f = [1, 2] }, \"epaxos\"]\n\
                workload.conflict_percent = [0, 2.5]\nclients.per_site = [8, 16, 32]";
    let plan = plan(text, &[]).unwrap();
    assert_eq!(plan.jobs.len(), 3 * 2 * 3 * 2);
    assert!(plan.runs().all(|run| run.spec.seed == 1 + run.label.repeat as u64));
    let last = plan.runs().last().unwrap();
    assert_eq!(last.label.run, "epaxos-f2-conflict_percent-2.5-clients_per_site-32-repeat2");
    assert_eq!(last.spec.clients.load, Load::Closed { clients: vec![32; 5] });
}

#[test]
fn the_command_line_beats_a_protocol_which_beats_the_mode_and_the_file() {
    let text = "protocols = [\"tempo\", { name = \"atlas\", workload.payload_bytes = 3 }]\n\
                workload.payload_bytes = 1\n[when.cluster]\nworkload.payload_bytes = 2";
    let payloads =
        |changes| specs(text, changes).into_iter().map(|spec| spec.workload).collect::<Vec<_>>();
    let micro = |bytes: [u32; 2]| bytes.map(|bytes| Workload::micro(2.0, bytes));
    assert_eq!(payloads(&[]), micro([1, 3]));
    assert_eq!(payloads(&["mode=cluster"]), micro([2, 3]));
    assert_eq!(payloads(&["mode=cluster", "payload_bytes=4"]), micro([4, 4]));
    assert_eq!(payloads(&["workload.payload_bytes="]), micro([100, 100]));
}

#[test]
fn a_protocols_own_settings_name_it_only_where_they_tell_it_apart() {
    let text = "protocols = [{ name = \"fpaxos\", leader = \"Canada\", clients.per_site = 3 }, \
                { name = \"tempo\", clients.commands = [5, 6] }]\nclients.per_site = 4";
    let plan = plan(text, &[]).unwrap();
    let names: Vec<&str> = plan.runs().map(|run| &*run.label.run).collect();
    let tempo = |commands| format!("tempo-f1-commands_each-{commands}-clients_per_site-4");
    assert_eq!(names, ["fpaxos-f1-clients_per_site-3", &tempo(5), &tempo(6)]);
}

#[test]
fn a_set_value_replaces_the_keys_that_it_would_clash_with() {
    let text =
        format!("{TEMPO}workload.conflict_percent = 5\nclients = {{ per_site = 4, commands = 9 }}");
    let spec =
        &specs(&text, &["rate_per_site=50", "duration=10s", "kind=ycsb", "zipf=1.0", "shards=2"])
            [0];
    assert_eq!(spec.clients.load, Load::Open { commands_a_second: vec![50.0; 5] });
    assert_eq!(
        spec.clients.length,
        Length::Timed { warmup_us: 2_000_000, duration_us: 10_000_000 }
    );
    assert_eq!(spec.workload, Workload::ycsb(2_000_000, 2, 1.0, 50.0, 100));
}

#[test]
fn clients_may_be_uneven_and_away_from_the_replicas() {
    let text = "protocols = [\"fpaxos\"]\ntopology.sites = 3\nclients.per_site = { Singapore = 7, sa-east-1 = 1 }";
    let spec = &specs(text, &[])[0];
    assert_eq!(spec.topology.regions, ["eu-west-1", "us-west-1", "ap-southeast-1", "sa-east-1"]);
    assert_eq!((spec.topology.sites, spec.topology.one_way_us[3][0]), (3, 91_500));
    assert_eq!(spec.clients.load, Load::Closed { clients: vec![0, 0, 7, 1] });
    assert_eq!(spec.protocol.leader, Some(2));
}

#[test]
fn faults_name_sites_as_the_latency_file_does() {
    let text = "[[faults]]\nat = \"3s\"\npartition = [\"Canada\", \"EU-WEST-1\"]\nuntil = \"4.5s\"\n\
                [[faults]]\nat = \"1s\"\ncrash = \"Singapore\"";
    let partition = FaultKind::partition([0, 3]).during(3_000_000..4_500_000);
    assert_eq!(
        specs(&format!("{TEMPO}{text}"), &[])[0].faults,
        [FaultKind::crash(2).at(1_000_000), partition]
    );
}

#[test]
fn faults_turn_caesars_recovery_on_and_the_plan_says_so() {
    let pause = "faults = [{ at = '1s', until = '2s', pause = 'Canada' }]";
    for (option, faults, variant, is_noted) in [
        ("", "", "published commit", false),
        ("", pause, "safe recovery", true),
        (", recovery = true", pause, "safe recovery", false),
        (", recovery = false", pause, "published commit", false),
    ] {
        let text = format!("protocols = [{{ name = 'caesar'{option} }}]\n{faults}");
        let plan = plan(&text, &[]).unwrap();
        assert!(plan.jobs[0][0].label.protocol.variant.starts_with(variant), "{text}");
        let notes = plan.notes.lines().join("\n");
        assert_eq!(notes.contains("`recovery = true`: safe recovery"), is_noted, "{text}");
    }
}

#[test]
fn a_fault_may_strike_the_leader_a_link_or_groups() {
    let (at_us, until_us, by_us) = (1_000_000, 2_000_000, 200_000);
    let slow = |other| FaultKind::slow(0, other, by_us).during(at_us..until_us);
    let cut = |one_way| FaultKind::cut(3, 0, one_way).during(at_us..until_us);
    for (lines, fault) in [
        ("until = '2s'\ncut = ['Canada', 'Ireland']", cut(false)),
        ("until = '2s'\ncut = ['Canada', 'Ireland']\none_way = true", cut(true)),
        (
            "until = '2s'\npause = 'Follower'",
            FaultKind::pause(Target::Follower).during(at_us..until_us),
        ),
        (
            "until = '2s'\ncut = ['Canada', 'Ireland']\nflap = '200ms'",
            Fault { flap_us: Some(by_us), ..cut(false) },
        ),
        (
            "until = '2s'\nslow_cpu = 'leader'\nby = '200ms'",
            FaultKind::SlowCpu { by_us, site: Target::Leader }.during(at_us..until_us),
        ),
        ("crash = 'leader'", FaultKind::crash(Target::Leader).at(at_us)),
        ("until = '2s'\nslow = 'Ireland'\nby = '200ms'", slow(None)),
        ("until = '2s'\nslow = ['Ireland', 'Canada']\nby = '200ms'", slow(Some(3))),
        (
            "until = '2s'\npartition = [['Ireland', 'Canada'], ['us-west-1', 'Singapore', 'sa-east-1']]",
            FaultKind::partition([0, 3]).during(at_us..until_us),
        ),
    ] {
        assert_eq!(
            specs(&format!("{TEMPO}[[faults]]\nat = '1s'\n{lines}"), &[])[0].faults,
            [fault]
        );
    }
}

#[test]
fn a_set_value_goes_to_the_protocols_that_take_it() {
    let text = "protocols = [{ name = 'tempo', f = 1 }, { name = 'tempo', f = 2 }, 'fpaxos', 'epaxos']\n\
                topology = { latencies = '50ms', sites = 7 }";
    let fs = |changes| specs(text, changes).iter().map(|spec| spec.protocol.f).collect::<Vec<_>>();
    assert_eq!(fs(&["f=2"]), [2, 2, 3]);
    assert_eq!(fs(&["fpaxos.f=2,3"]), [1, 2, 2, 3, 3]);
    assert_eq!(fs(&["f="]), [1, 1, 3]);
    assert_eq!(specs(text, &["leader=site-4"])[2].protocol.leader, Some(4));
    assert!(
        plan("protocols = ['epaxos']", &["f=1"])
            .unwrap_err()
            .0
            .contains("none of this experiment's")
    );
    assert!(plan(TEMPO, &["per_sight=1"]).unwrap_err().0.contains("did you mean `per_site`?"));
}

#[test]
fn the_microbenchmark_takes_a_share_of_writes() {
    let workload = specs(TEMPO, &["write_percent=50"]).remove(0).workload;
    assert!(matches!(workload, Workload::Micro { write_percent: 50.0, .. }));
}

#[test]
fn an_option_that_breaks_linearizability_turns_the_check_off() {
    let text = "protocols = [\"caesar\", { name = \"caesar\", execute_at_commit = [false, true] }]";
    let plan = plan(text, &[]).unwrap();
    let summary = |run: &PlannedRun| {
        (
            run.spec.protocol.options.len(),
            run.spec.check,
            run.label.protocol.not_linearizable.is_some(),
        )
    };
    assert_eq!(
        plan.runs().map(summary).collect::<Vec<_>>(),
        [(0, true, false), (1, true, false), (1, false, true)]
    );
}

#[test]
fn a_search_doubles_the_last_load_up_to_its_bound() {
    let text = "topology.bandwidth_mbit = 10\nclients = { per_site = [12, 3], find_max = true, max_load = 50 }";
    let plan = plan(&format!("{TEMPO}{text}"), &[]).unwrap();
    assert_eq!(plan.jobs.len(), 1);
    assert_eq!(
        plan.runs().map(|run| run.spec.clients.per_region()[0]).collect::<Vec<_>>(),
        [3, 12, 24, 48]
    );
}

#[test]
fn a_steady_run_that_writes_shared_keys_is_expected_to_take_longer() {
    let text = "protocols = ['janus']\nworkload.kind = 'ycsb'\n\
        clients = { duration = 'steady', min_duration = '5s', max_duration = '60s' }";
    let seconds = |writes| super::cost::of_jobs(&plan(text, &[writes]).unwrap())[0].seconds;
    assert!(seconds("write_percent=5") > 2.0 * seconds("write_percent=0"));
}

#[test]
fn paths_start_from_the_file_and_the_cpu_model_is_for_the_simulator() {
    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, text: &str| std::fs::write(folder.path().join(name), text).unwrap();
    write("pings", "# rtt\na b 10\na c 20\nb c 30\n");
    write("mix", "recordcount=77\nreadproportion=0.95\noperationcount=4\n");
    write(
        "costs",
        "machine = \"m\"\nprotocols.tempo = { message_ns = 1, byte_ns = 2, work_ns = 3 }",
    );
    let text = format!(
        "{TEMPO}topology.latencies = \"pings\"\nworkload.file = \"mix\"\ncpu.calibration = \"costs\""
    );
    let plan = plan_in(folder.path(), &text, &[]).unwrap();
    let spec = &plan.jobs[0][0].spec;
    assert_eq!((spec.topology.one_way_us[1][2], spec.cpu.as_ref().unwrap().work_ns), (15_000, 3.0));
    let slowed = plan_in(folder.path(), &format!("{text}\ncpu.slowdown = 20"), &[]).unwrap();
    let cpu = slowed.jobs[0][0].spec.cpu.as_ref().unwrap();
    assert_eq!([cpu.message_ns, cpu.byte_ns, cpu.work_ns], [20.0, 40.0, 60.0]);
    assert_eq!(cpu.machine, "m, with every cost multiplied by 20");
    assert!(
        plan.notes.lines()[0].contains("95% reads, 5% updates, uniform over 77 keys"),
        "{:?}",
        plan.notes
    );
    assert_eq!(plan.notes.lines()[1], "note: mix: ignored keys: operationcount");
    assert_eq!(plan_in(folder.path(), &text, &["mode=cluster"]).unwrap().jobs[0][0].spec.cpu, None);
    let missing = plan_in(folder.path(), &text, &["protocols=atlas"]).unwrap_err().0;
    assert!(missing.contains("no costs for `atlas`"), "{missing}");
}

#[test]
fn a_bad_file_names_the_line_and_the_fix() {
    // Each is line 2 and on of a file whose line 1 lists Tempo, unless it lists protocols itself.
    let cases = [
        ("[clients]\nper_sight = 4", 3, "did you mean `per_site`"),
        ("[clients]\nshards = 4", 3, "write `shards` under [topology]"),
        ("[workload]\nseed = 4", 3, "at the top of the file"),
        ("[topolgy]", 2, "did you mean `topology`"),
        ("seed = \"one\"", 2, "must be a whole number"),
        ("check = [true, false]", 2, "true or false"),
        ("name = “x”", 2, "straight quotes"),
        ("mode = \"simulator\"", 2, "sim, cluster, cloud"),
        ("protocols = [\n\"tempo\",\n\"tempoo\"]", 4, "did you mean `tempo`"),
        ("protocols = [{ name = \"tempo\", f = [1, 3] }]", 2, "f = 3 needs 7 sites"),
        ("protocols = [{ name = \"epaxos\", f = 1 }]", 2, "remove `f`"),
        (
            "protocols = [{ name = \"tempo\", leader = \"eu-west-1\" }]",
            2,
            "has no setting `leader`",
        ),
        (
            "protocols = [{ name = \"fpaxos\", leader = \"eu-west-2\" }]",
            2,
            "did you mean `eu-west-1`",
        ),
        ("protocols = [\"tempo\", { name = \"tempo\", f = 1 }]", 2, "listed twice"),
        (
            "protocols = [\"fpaxos\"]\ntopology.shards = [1, 2]",
            3,
            "set `shards = 1`, or use tempo or janus",
        ),
        (
            "protocols = [\"atlas\"]\ntopology.workers = 2\nworkload.kind = \"ycsb\"",
            3,
            "set `workers = 1`",
        ),
        ("topology.sites = [\"eu-west-1\", \"Mars\", \"Canada\"]", 2, "there is no `Mars`"),
        ("topology.sites = [\"eu-west-1\", \"Ireland\", \"Canada\"]", 2, "listed twice"),
        ("topology.sites = [\"eu-west-1\"]", 2, "list from 3 to 32"),
        ("topology.latencies = \"nowhere.csv\"", 2, "cannot read nowhere.csv"),
        ("topology = { shards = 16, workers = 8 }", 2, "over the limit of 64"),
        ("workload.conflict_percent = nan", 2, "from 0 to 100"),
        ("workload.payload_bytes = 2000000", 2, "from 0 to 1048576"),
        ("workload.zipf = 0.5", 2, "set `kind = \"ycsb\"`"),
        ("clients.per_site = []", 2, "empty list"),
        ("clients.per_site = 0", 2, "there is no load"),
        ("clients.per_site = 1000000", 2, "over the limit of 4,000,000"),
        ("clients.duration = 30", 2, "such as \"500ms\""),
        ("clients.commands = 5\nclients.duration = \"1s\"", 3, "keep one"),
        ("clients.commands = 1000000\nhistory = true", 2, "set `history = false`"),
        ("clients.find_max = true", 2, "nothing limits throughput"),
        (
            "topology.latencies = \"none\"\nclients.duration = \"30s\"",
            3,
            "set `commands` in place of `duration`",
        ),
        ("repeat = 10000\nseed = [1, 20000]", 1, "limit of 10000 runs"),
        ("[[faults]]\nat = \"1s\"\npause = \"Canada\"", 2, "a pause must end"),
        ("[[faults]]\nat = \"1h\"\ncrash = \"Canada\"", 3, "before this fault"),
        ("[[faults]]\nat = '1s'\nuntil = '2s'\nslow = 'Canada'", 2, "such as by ="),
        ("[[faults]]\nat = '1s'\nuntil = '2s'\ncut = 'Canada'", 5, "two different sites"),
        ("[[faults]]\nat = '1s'\nuntil = '2s'\ncut = ['Canada', 'Canada']", 5, "two different"),
        ("[[faults]]\nat = '1s'\nuntil = '2s'\ncrash = 'Canada'", 2, "needs a [disk] table"),
        ("[[faults]]\nat = '1s'\ncrash = 'all'", 2, "a loss of power must end"),
        ("[[faults]]\nat = '1s'\nuntil = '2s'\npause = 'all'", 5, "stands alone"),
        ("[[faults]]\nat = '1s'\nuntil = '2s'\npause = 'Canada'\nflap = '1s'", 6, "under the"),
        ("[[faults]]\nat = '1s'\nuntil = '9h'\npause = 'Canada'\nflap = '1us'", 2, "each flap"),
        ("[[faults]]\nat = '1s'\ncrash = 'Canada'\none_way = true", 5, "goes with `cut`"),
        ("[[faults]]\nat = '1s'\ncrash = ['Canada', 'ca-central-1']", 2, "crashes twice"),
        (
            "[[faults]]\nat = '1s'\nuntil = '2s'\npartition = [['Canada'], ['Canada']]",
            5,
            "in two groups",
        ),
        ("topology.jitter = '1h'", 2, "at most 10 s"),
        ("topology.clock_skew = '2h'", 2, "such as \"10ms\""),
        ("topology.clock_drift_ppm = 100001", 2, "clock_drift_ppm"),
        ("topology.clock_skew = 10", 2, "such as \"10ms\""),
        ("topology.latencies = 50", 2, "such as \"50ms\""),
        ("topology.latencies = \"C:\\temp\\new.csv\"", 2, "in single quotes"),
        ("timeouts.exclude_after = \"1s\"", 2, "longer than `suspect_after`"),
        ("[cluster]\nhost = []", 3, "unknown key `host`; did you mean `hosts`?"),
        ("report.figures = [\"tail\"]", 2, "tail-latency"),
    ];
    for (text, line, fix) in cases {
        let first = if text.starts_with("protocols") { "\n" } else { TEMPO };
        let error = plan(&format!("{first}{text}"), &[]).map(|_| ()).unwrap_err().0;
        assert!(
            error.starts_with(&format!("mine.toml, line {line}:")) && error.contains(fix),
            "{text:?}: {error}"
        );
    }
    assert!(plan("", &[]).unwrap_err().0.contains("there are no protocols"));
    assert!(plan(TEMPO, &["shards=many"]).unwrap_err().0.starts_with("--set shards=many:"));
    assert!(plan(TEMPO, &["shards"]).unwrap_err().0.contains("KEY=VALUE"));
}

#[test]
fn every_shipped_experiment_is_valid_in_every_mode() {
    // Made-up costs, so that this tests the files and not the last calibration.
    let costs = tempfile::NamedTempFile::new().unwrap();
    let table = |protocol: &Registered| {
        format!(
            "protocols.{} = {{ message_ns = 900, byte_ns = 1, work_ns = 90 }}\n",
            protocol.description.name
        )
    };
    std::fs::write(&costs, built_in().iter().map(table).collect::<String>() + "machine = \"m\"")
        .unwrap();
    let calibration = format!("calibration={}", costs.path().display());
    let texts = shipped::EXPERIMENTS.iter().map(|shipped| (shipped.name, shipped.text));
    for (name, text) in texts.chain([("example", shipped::TEMPLATE)]) {
        for (mode, _) in MODES {
            // Their sites are no regions of EC2, so there is nowhere to rent machines.
            let has_regions = !["loopback-throughput", "epaxos-revisited"].contains(&name);
            if (mode != "cloud" || has_regions) && (name, mode) != ("etcd", "sim") {
                assert_eq!(
                    plan(text, &[&format!("mode={mode}"), &calibration]).map(|plan| plan.name),
                    Ok(name.into()),
                    "{mode}"
                );
            }
        }
    }
}

#[test]
fn a_real_program_is_never_simulated_and_may_stand_beside_what_is() {
    let text = shipped::find("etcd").unwrap().text;
    let modes = |changes| specs(text, changes).iter().map(|spec| spec.mode).collect::<Vec<_>>();
    assert_eq!(modes(&["write_percent=0"]), [Mode::Cluster, Mode::Cluster, Mode::Sim]);
    assert!(plan(text, &["mode=sim"]).unwrap_err().0.contains("`raft` is its protocol"));
    assert!(plan(text, &["workers=2"]).unwrap_err().0.contains("etcd chooses its own threads"));
    let protocols = built_in();
    assert!(protocol::select(&["etcd".into()], &protocols).is_err());
    assert!(protocol::select(&[], &protocols).unwrap().iter().all(|it| it.program().is_none()));

    let stale = "mode = 'cluster'\nprotocols = [{ name = 'etcd', reads = 'serializable' }]";
    let is_checked = |change| specs(stale, &[change])[0].check;
    assert_eq!(["check=true", "check=always"].map(is_checked), [false, true]);
}

#[test]
fn an_included_experiment_is_planned_as_it_is_alone() {
    let changes = ["mode=cluster", "seed=7"];
    let paper = plan(shipped::find("paper").unwrap().text, &changes).unwrap();
    for name in ["fairness", "tail-latency", "increasing-load", "batching", "partial-replication"] {
        let included = paper
            .runs()
            .filter(|run| run.label.experiment.name == name)
            .map(|run| run.spec.clone());
        assert_eq!(
            included.collect::<Vec<_>>(),
            specs(shipped::find(name).unwrap().text, &changes)
        );
    }
}

fn any_value() -> impl Strategy<Value = &'static str> {
    prop::sample::select(
        &[
            "0",
            "1",
            "2",
            "3",
            "64",
            "-1",
            "0.001",
            "1e300",
            "inf",
            "9223372036854775807",
            "true",
            "\"\"",
            "\"off\"",
            "\"none\"",
            "\"1ms\"",
            "\"24h\"",
            "\"ycsb\"",
            "[]",
            "[1, 2]",
            "[[]]",
            "[\"a\", \"b\", \"c\"]",
            "{}",
            "{ Canada = 1 }",
            "[{}]",
            "1979-05-27",
        ][..],
    )
}

proptest! {
    #![proptest_config(Config { cases: 2000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn arbitrary_text_is_an_error_and_never_a_panic(text in "[\\PC\n\\[\\]=\"]{0,60}") {
        prop_assert!(plan(&text, &[]).is_err());
    }

    #[test]
    fn arbitrary_settings_give_an_error_or_runs_within_the_limits(
        settings in prop::collection::vec((prop::sample::select(keys::KEYS), any_value()), 1..4),
    ) {
        let lines: Vec<String> = settings.iter().map(|((key, _), value)| format!("{key} = {value}")).collect();
        let changes: Vec<&str> = lines.iter().map(String::as_str).collect();
        for plan in [plan(&format!("{TEMPO}{}", lines.join("\n")), &[]), plan(TEMPO, &changes)] {
            for spec in plan.iter().flat_map(Plan::specs) {
                prop_assert!(2 * spec.protocol.f < spec.topology.sites);
                prop_assert!((1..=4_000_000).contains(&spec.clients.per_region().iter().sum::<u32>()));
            }
        }
    }
}
