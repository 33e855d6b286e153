//! After a fault heals, all is as before. And a waiting command holds back no other's memory.

use smrbench_runtime::script::Script;
use smrbench_runtime::{OptionValue, ProcessId, Protocol};

use super::*;

/// Short timeouts let the faults end and heal within seconds of simulated time.
fn assert_heals(mut spec: RunSpec, faults: Vec<Fault>) {
    // A run with faults turns this on by itself, and it costs a round trip on the slow path.
    if spec.protocol.name == "caesar" {
        spec.protocol.options.insert("recovery".into(), OptionValue::Flag(true));
    }
    spec.clients.length = timed(16, 60);
    let calm = checked_and_collected(&spec);
    spec.faults = faults;
    let healed = checked_and_collected(&spec);
    let what = format!("{:?} after {:?}", spec.protocol, spec.faults);
    assert!(healed.replicas.iter().any(|replica| !replica.counters.is_empty()), "{what}");
    for (calm, healed) in calm.regions.iter().zip(&healed.regions) {
        assert_near(healed.latency.mean_us().unwrap(), calm.latency.mean_us().unwrap(), 3.0, &what);
    }
    assert!((fast_share(&healed) - fast_share(&calm)).abs() < 0.01, "{what}");
}

fn pause(site: u8, at_s: u64) -> Fault {
    FaultKind::pause(site).during(at_s * SECOND_US..(at_s + 3) * SECOND_US)
}

#[test]
fn latency_fast_paths_and_memory_return_after_pauses_and_partitions() {
    let cut = FaultKind::partition([3]).during(2 * SECOND_US..6 * SECOND_US);
    for (name, f) in variants() {
        for faults in [vec![pause(0, 2), pause(3, 7)], vec![cut.clone(), pause(1, 5)]] {
            let mut spec = spec(name, f, 8, 0);
            spec.workload = Workload::ycsb(200, 1, 0.0, 50.0, 8);
            assert_heals(spec, faults);
        }
    }
}

#[test]
fn so_they_do_across_shards() {
    for name in ["tempo", "janus", "accord"] {
        let mut spec = spec(name, if name == "accord" { 2 } else { 1 }, 4, 0);
        (spec.topology.shards, spec.workload) = (2, Workload::ycsb(600, 2, 0.0, 50.0, 8));
        assert_heals(spec, vec![pause(0, 2), pause(3, 7)]);
    }
}

/// A site's last commands reach a few replicas, which are then cut off while the rest recover them.
#[test]
fn noops_leave_no_key_on_the_slow_path() {
    for name in ["epaxos", "atlas"] {
        let mut spec = spec(name, 3, 0, 0);
        (spec.topology, spec.workload) = (Topology::uniform(7, 40_000), Workload::micro(0.0, 8));
        spec.topology.one_way_us[1][4] = 5_000;
        (spec.clients.load, spec.clients.length) =
            (Load::Closed { clients: vec![8; 7] }, timed(15, 5));
        spec.faults = vec![
            FaultKind::partition([1, 4]).during(2_000_000..2_500_000),
            FaultKind::partition([1]).during(2_400_000..8_000_000),
            FaultKind::crash(1).at(3_000_000),
        ];
        assert_eq!(fast_share(&checked(&spec)), 1.0, "{name}");
    }
}

#[test]
fn a_waiting_command_holds_back_the_collection_of_no_other() {
    fn run<P: Protocol>() {
        let (origin, mut script) = (ProcessId::new(0, 0), Script::<P>::new(3, 1, 1));
        // Its messages arrive, and the answers to them do not.
        script.write(origin.site, &[0]);
        script.deliver(|_| true);
        script.lose(|_| true);
        for key in 1..=500 {
            script.write(origin.site, &[key]);
        }
        script.run_for(2_000_000);
        for process in script.processes() {
            let held = (script.executed(process).len(), script.protocol(process).retained());
            assert_eq!(held, (500, 1), "{}", P::describe().name);
        }
    }
    run::<smrbench_tempo::Tempo>();
    run::<smrbench_atlas::Atlas>();
    run::<smrbench_epaxos::EPaxos>();
    run::<smrbench_caesar::Caesar>();
    run::<smrbench_janus::Janus>();
    run::<smrbench_accord::Accord>();
}
