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
