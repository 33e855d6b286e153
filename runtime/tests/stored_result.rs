//! The fixture was written by the first release. Never rewrite it: add another beside it.

use smrbench_runtime::result::measurement::Check;
use smrbench_runtime::result::{OpenError, RunResult};
use smrbench_runtime::spec::FaultKind;

const FORMAT_1: &str = include_str!("fixtures/result-format-1.json");

#[test]
fn a_result_of_format_1_opens() {
    let result = RunResult::from_json(FORMAT_1.as_bytes()).unwrap();
    assert_eq!((&*result.spec.protocol.name, result.spec.protocol.leader), ("fpaxos", Some(0)));
    assert_eq!(result.spec.faults, [FaultKind::pause(2).during(200_000..300_000)]);
    assert_eq!(result.measurement.check, Check::Ok);
    // From Ireland to N. California and back, and a little for the modelled link and CPU.
    let median_us = result.measurement.regions[0].latency.percentile_us(50.0).unwrap();
    assert!((141_000..142_000).contains(&median_us), "{median_us}");
    assert_eq!(RunResult::from_json(&serde_json::to_vec(&result).unwrap()).unwrap(), result);
}

#[test]
fn counters_keep_the_names_under_which_they_were_stored() {
    let stored = FORMAT_1.replacen("\"counters\":{", "\"counters\":{\"ballot_refused\":3", 1);
    let result = RunResult::from_json(stored.as_bytes()).unwrap();
    assert_eq!(result.measurement.replicas[0].counters["ballot_refused"], 3);
}

#[test]
fn a_newer_or_damaged_result_is_an_error() {
    let open = |from, to| RunResult::from_json(FORMAT_1.replacen(from, to, 1).as_bytes());
    assert!(matches!(
        open("\"format_version\":1", "\"format_version\":99"),
        Err(OpenError::TooNew(99))
    ));
    assert!(matches!(open("\"sites\":3", "\"sites\":4"), Err(OpenError::Damaged(_))));
    assert!(matches!(open("\"measurement\"", "\""), Err(OpenError::Damaged(_))));
}
