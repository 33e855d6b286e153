use smrbench_caesar::Caesar;
use smrbench_runtime::ProcessId;
use smrbench_runtime::script::Script;

#[test]
fn the_leader_recovers_at_once_whatever_its_back_off() {
    let (leader, coordinator) = (ProcessId::new(0, 0), ProcessId::new(0, 4));
    let mut script = Script::<Caesar>::with(5, 1, 2, |mut config| {
        config.faults_expected = true;
        config
    });
    let command = script.write(coordinator.site, &[0]);
    script.crash(coordinator);
    script.all_suspect(&[]);
    script.run_for(1_100_000);
    script.all_suspect(&[coordinator]);
    script.deliver_all(|_| true);
    assert_eq!(script.executed(leader), [command]);
}
