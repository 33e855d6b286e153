//! The bounds on queues, which take a gigabyte to reach.

use crate::harness::Sandbox;

#[test]
fn a_silent_peer_whose_buffer_fills_is_fenced_before_its_time() {
    let sandbox = Sandbox::new();
    let mut running = sandbox.start(
        "mode = 'cluster'
        protocols = [{ name = 'fpaxos', leader = 'a' }]
        topology = { latencies = 'none', sites = ['a', 'b', 'c'] }
        workload.payload_bytes = 1000000
        clients = { per_site = 4, duration = '10m', warmup = '0s' }
        timeouts.exclude_after = '1h'
        faults = [{ at = '100ms', until = '9m', pause = 'c' }]",
    );
    running.await_log("replica-0", "C0 is fenced");
    running.press_ctrl_c();
    running.end().failed_saying(&["interrupted"]);
}

/// The pause is too short to count as silence, so the follower is taken to be slow.
#[test]
fn a_follower_that_lags_holds_back_the_clients_of_every_site() {
    let sandbox = Sandbox::new();
    let running = sandbox.start(
        "mode = 'cluster'
        protocols = [{ name = 'fpaxos', leader = 'a' }]
        topology = { latencies = 'none', sites = ['a', 'b', 'c'] }
        workload.payload_bytes = 1000000
        clients = { per_site = 4, duration = '6s', warmup = '0s' }
        timeouts.suspect_after = '1m'
        faults = [{ at = '100ms', until = '6s', pause = 'c' }]",
    );
    let ended = running.end();
    let run = ended.passed(1)[0];
    assert_eq!(run.replicas.len(), 3);
    // From 0.5 s to 5.5 s. The bound is 64 of these commands, and some are on their way.
    let during = run.regions.iter().flat_map(|region| region.timeline.iter().take(55).skip(5));
    let answered: u64 = during.map(|bucket| bucket.commands).sum();
    assert!(answered < 150, "{answered}");
}
