//! Queues can outlast any timeout, and a view stays troubled for the rest of a run.

use smrbench_atlas::Atlas;
use smrbench_runtime::ProcessId;
use smrbench_runtime::script::Script;

const A: ProcessId = ProcessId::new(0, 0);
const B: ProcessId = ProcessId::new(0, 1);
const C: ProcessId = ProcessId::new(0, 2);

#[test]
fn a_slow_round_is_not_started_again() {
    let mut script = Script::<Atlas>::new(5, 1, 2);
    script.all_suspect(&[]);
    let command = script.write(A.site, &[0]);
    for _hop in 0..20 {
        for _ in 0..10 {
            script.tick_all(500_000);
        }
        script.deliver(|_| true);
    }
    assert_eq!(script.executed(A), [command]);
    assert_eq!(script.paths(), (1, 0));
}

/// With no timeout, only a refusal tells the coordinator that its round cannot end.
#[test]
fn a_coordinator_learns_of_a_recovery_that_died() {
    let mut script = Script::<Atlas>::new(3, 1, 1);
    let command = script.write(A.site, &[0]);
    script.deliver(|sent| sent.to == C);
    script.suspect(C, &[A, B]);
    script.deliver(|sent| (sent.from, sent.to) == (C, B));
    script.exclude(C);
    script.run_for(1_000_000);
    assert_eq!(script.executed(A), [command]);
}
