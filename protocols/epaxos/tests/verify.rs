use smrbench_epaxos::EPaxos;
use smrbench_testbed::testing;

/// These two take some thousands of seeds each, so `scripted.rs` has a schedule for each.
const RARE: [&str; 2] = ["noop_witness_committed_later", "noop_witness_waiting"];

#[test]
fn random_faults_break_nothing_and_reach_all_but_the_rarest_branches() {
    let report = testing::assert_verifies::<EPaxos>(0..2_000);
    assert!(report.unreached().iter().all(|branch| RARE.contains(branch)), "{report}");
}

#[test]
#[cfg(debug_assertions)]
fn seeded_bugs_are_found() {
    testing::assert_seeded_bugs_are_found::<EPaxos>();
}
