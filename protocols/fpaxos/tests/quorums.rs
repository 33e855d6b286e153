use smrbench_fpaxos::{FPaxos, Message};
use smrbench_runtime::ProcessId;
use smrbench_runtime::script::Script;

#[test]
fn quorum_sizes_for_3_to_13_replicas() {
    for (r, f) in (3..=13).flat_map(|r| (1..=(r - 1) / 2).map(move |f| (r, f))) {
        let (leader, successor) = (ProcessId::new(0, 0), ProcessId::new(0, 1));
        let mut script = Script::<FPaxos>::new(r, 1, f);
        script.write(0, &[0]);
        assert_eq!(script.in_flight().len(), f, "phase 2 is thrifty");
        for site in 1..=f as u8 {
            assert_eq!(script.decided(), 0);
            script.deliver_all(|envelope| [0, site].contains(&envelope.to.site));
        }
        assert_eq!(script.executed(leader), [1]);

        script.crash(leader);
        script.suspect(successor, &[leader]);
        script.write(1, &[0]);
        let last_to_promise = (2..r as u8).find(|&site| {
            script.deliver_all(|envelope| [1, site].contains(&envelope.to.site));
            script.sent().iter().any(|envelope| {
                envelope.from == successor && matches!(envelope.message, Message::Accept { .. })
            })
        });
        assert_eq!(last_to_promise, Some((r - f) as u8));
    }
}

#[test]
fn each_follower_gets_the_payload_once() {
    let mut script = Script::<FPaxos>::new(5, 1, 2);
    script.write(0, &[0]);
    script.deliver_all(|_| true);
    let with_payload = script.sent().iter().filter(|envelope| {
        matches!(envelope.message, Message::Accept { .. } | Message::Chosen { .. })
    });
    assert_eq!(with_payload.map(|envelope| envelope.to.site).collect::<Vec<_>>(), [1, 2, 3, 4]);
}
