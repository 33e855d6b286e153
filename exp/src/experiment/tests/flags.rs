//! `--set`, and the words in which a wrong key or value is refused.

use super::*;

const FAULTS: &str = "protocols = ['tempo']\nfaults = [\n\
    { at = '1s', until = '5s', slow = 'eu-west-1', by = '50ms' },\n\
    { at = '2s', crash = 'us-west-1' },\n]";

fn refusal(text: &str, changes: &[&str]) -> String {
    plan(text, changes).unwrap_err().0
}

#[test]
fn set_reaches_the_keys_of_a_fault() {
    let faults = |text: &str, change| specs(text, &[change]).remove(0).faults;
    let written = |old, new| specs(&FAULTS.replace(old, new), &[]).remove(0).faults;
    for change in ["by=200ms", "faults.by=200ms", "faults.1.by=200ms", "faults[1].by=200ms"] {
        assert_eq!(faults(FAULTS, change), written("50ms", "200ms"));
    }
    assert_eq!(faults(FAULTS, "faults.2.at=3s"), written("2s", "3s"));
    assert_eq!(faults(FAULTS, "crash=sa-east-1"), written("us-west-1", "sa-east-1"));
    assert!(faults(FAULTS, "at=4s").iter().all(|fault| fault.at_us == 4_000_000));
    for (text, change, cause) in [
        (FAULTS, "faults.3.at=1s", "count from 1 to 2"),
        (FAULTS, "faults.pause=eu-west-1", "as in faults.1.pause"),
        (FAULTS, "faults.1.bye=1s", "did you mean `by`"),
        (FAULTS, "by=5", "--set by=5: `by` is 5; it must be a time"),
        (TEMPO, "by=5ms", "has no fault"),
    ] {
        assert!(refusal(text, &[change]).contains(cause), "{}", refusal(text, &[change]));
    }
}

#[test]
fn set_reaches_one_protocols_own_values_and_one_regions_load() {
    let loads = |text, changes| -> Vec<_> {
        specs(text, changes).iter().map(|spec| spec.clients.per_region()).collect()
    };
    let both = "protocols = ['tempo', 'atlas']";
    assert_eq!(loads(both, &["tempo.clients.per_site=3", "per_site=2"]), [[3; 5], [2; 5]]);
    assert_eq!(loads(both, &["atlas.per_site=3,4"]), [[64; 5], [3; 5], [4; 5]]);
    assert!(refusal(TEMPO, &["atlas.per_site=3"]).contains("none of this experiment's"));
    let table = "protocols = ['tempo']\nclients.per_site = { eu-west-1 = 1, us-west-1 = 2 }";
    assert_eq!(loads(table, &["per_site.us-west-1=5"]), [[1, 5, 0, 0, 0]]);
    assert!(refusal(TEMPO, &["per_site.us-west-1=5"]).contains("no table of regions"));
}

#[test]
fn set_needs_no_quotes_or_brackets_where_only_text_or_a_list_will_do() {
    let changes = ["name=2024", "cloud.image_glibc=2.30", "cloud.image_owner=1", "cluster.hosts=a"];
    let plan = plan(TEMPO, &changes).unwrap();
    assert_eq!((&*plan.name, plan.cloud.image_glibc.as_deref()), ("2024", Some("2.30")));
    assert_eq!((&*plan.cloud.image_owner, plan.cluster.hosts[0].ssh()), ("1", "a"));
}

#[test]
fn the_tables_of_machines_are_refused_in_plain_words() {
    for (line, cause) in [
        ("cluster.connections = [1, 3]", "`cluster.connections` is a list; it must be a whole"),
        ("cluster.connections = [1, 3]", "It takes one value"),
        ("cluster.memory_mb = -1", "a whole number that is not negative"),
        ("cluster.hosts = 3", "it must be a list"),
        ("cluster.binary = 3", "it must be text in quotes"),
        ("cloud.spot = 'yes'", "it must be true or false"),
        ("cloud.deadline_hours = '2h'", "it must be a number"),
        ("cloud.instance = 'c5.large'", "unknown key `instance`; did you mean `instance_type`?"),
    ] {
        let error = refusal(&format!("{TEMPO}{line}"), &[]);
        assert!(error.contains(cause) && !error.contains("expected"), "{error}");
    }
}

#[test]
fn a_hint_says_when_it_is_of_the_opposite() {
    for (key, opposite) in [
        ("workload.read_percent", "write_percent"),
        ("workload.non_conflict_percent", "conflict_percent"),
        ("clients.batch_min", "batch_max"),
        ("timeouts.include_after", "exclude_after"),
    ] {
        let short = format!("{}=1", keys::last_part(key));
        for error in [refusal(&format!("{TEMPO}{key} = 1"), &[]), refusal(TEMPO, &[&short])] {
            assert!(error.contains(&format!("only its opposite, `{opposite}`")), "{error}");
        }
    }
    assert!(refusal(TEMPO, &["writ_percent=1"]).contains("did you mean `write_percent`?"));
}

#[test]
fn the_times_and_targets_of_faults_are_swept_in_the_file_and_with_set() {
    let names = |text: &str, changes: &[&str]| -> Vec<String> {
        let plan = plan(text, changes).unwrap();
        plan.runs().map(|run| run.label.run.replace("tempo-f1-", "")).collect()
    };
    let swept = FAULTS.replace("'50ms'", "['50ms', '1s']");
    assert_eq!(names(&swept, &[]), ["by-50ms", "by-1s"]);
    assert_eq!(specs(&swept, &[]), specs(FAULTS, &["by=50ms,1s"]));
    assert_eq!(specs(&swept, &[])[1], specs(FAULTS, &["by=1s"])[0]);
    assert_eq!(names(FAULTS, &["at=1s,3s"]), ["at-1s", "at-3s"]);
    assert!(specs(FAULTS, &["at=1s,3s"])[1].faults.iter().all(|fault| fault.at_us == 3_000_000));
    assert_eq!(names(FAULTS, &["faults.1.at=1s,3s", "faults.2.at=1s,3s"])[1], "at_1-1s-at_2-3s");
    let targets = "crash=[['leader'], ['follower', 'Canada']]";
    assert_eq!(names(FAULTS, &[targets]), ["crash-leader", "crash-follower-Canada"]);
    let groups = "faults=[{ at = '1s', until = '2s', partition = [[['leader']], [['Canada']]] }]";
    assert_eq!(names(FAULTS, &[groups]), ["partition-leader", "partition-Canada"]);
}

#[test]
fn repeats_shift_the_faults_alike_for_every_protocol_and_the_first_keeps_its_times() {
    let runs = specs(FAULTS, &["repeat=4", "protocols=['tempo', 'raft']"]);
    let starts_us: Vec<u64> = runs.iter().map(|spec| spec.faults[0].at_us).collect();
    assert_eq!((starts_us[0], &starts_us[..4]), (1_000_000, &starts_us[4..]));
    assert_eq!(starts_us.iter().collect::<std::collections::BTreeSet<_>>().len(), 4);
    for RunSpec { faults, .. } in &runs {
        assert!(faults[0].at_us <= 2_000_000 && faults[1].at_us == faults[0].at_us + 1_000_000);
        assert_eq!(faults[0].until_us, Some(faults[0].at_us + 4_000_000));
    }
}
