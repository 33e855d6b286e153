//! Recovery under queueing, in schedules that chance seldom makes.

use smrbench_common::Dot;
use smrbench_common::consensus::Message::Commit;
use smrbench_common::graph::Value;
use smrbench_epaxos::{EPaxos, Message};
use smrbench_runtime::script::Script;
use smrbench_runtime::{OptionValue, ProcessId};

const A: ProcessId = ProcessId::new(0, 0);
const B: ProcessId = ProcessId::new(0, 1);
const C: ProcessId = ProcessId::new(0, 2);
const D: ProcessId = ProcessId::new(0, 3);

/// The fast quorums of D and A share only A. D's command has the lower stamp, and each reaches its
/// own fast quorum alone. D hears its answers, and then both coordinators crash.
fn crash_both_coordinators(bug: Option<&'static str>) -> Script<EPaxos> {
    let mut script = Script::<EPaxos>::with(5, 1, 2, |mut config| {
        config.options.insert("queue".into(), OptionValue::choice("quorum"));
        config.with_seeded_bug(bug)
    });
    script.write(D.site, &[0]);
    script.tick_all(1_000);
    script.write(A.site, &[0]);
    script.deliver(
        |sent| matches!(sent.message, Message::Enqueue { stamp, .. } if stamp.fast.contains(sent.to.site)),
    );
    script.tick_all(10_000);
    script.deliver(|sent| sent.to == D && matches!(sent.message, Message::EnqueueOk { .. }));
    script.lose(|_| true);
    [A, D].into_iter().for_each(|coordinator| script.crash(coordinator));
    script.all_suspect(&[A, D]);
    script
}

#[test]
fn recoveries_that_wait_for_each_other_agree_on_which_was_not_fast() {
    let mut script = crash_both_coordinators(None);
    script.run_for(5_000_000);
    assert_eq!((script.counter("queue.own-first"), script.paths().0), (1, 0));
    assert_eq!(script.counter("witness.precedes"), 1);
    assert_eq!((script.executed(B), script.agreement()), (&[2][..], true));
}

#[test]
fn a_recovery_that_is_told_so_does_not_wait() {
    let mut script = crash_both_coordinators(None);
    script.deliver_all(|_| true);
    script.inject(B, B, Message::NotFast { dot: Dot::new(D, 1) });
    script.run_for(5_000_000);
    assert_eq!(script.counter("recovery.told-not-fast"), 1);
    assert_eq!((script.executed(B), script.agreement()), (&[2][..], true));
}

#[test]
#[cfg(debug_assertions)]
fn unless_the_shared_coordinator_puts_its_own_first_a_fast_command_is_lost() {
    let mut script = crash_both_coordinators(Some("never_own_first"));
    script.run_for(5_000_000);
    assert_eq!((script.executed(D), script.agreement()), (&[1][..], false));
}

#[test]
fn a_command_that_arrives_as_a_no_op_is_answered_with_that_commit() {
    let mut script = Script::<EPaxos>::with(3, 1, 1, |mut config| {
        config.options.insert("queue".into(), OptionValue::choice("quorum"));
        config
    });
    script.write(A.site, &[0]);
    let (dot, value) = (Dot::new(A, 1), Value::Noop);
    script.inject(C, B, Message::Consensus(Commit { dot, value, note: (), payload: None }));
    script.run_for(5_000_000);
    assert_eq!((script.counter("resubmitted"), script.executed(A)), (1, &[1][..]));
}
