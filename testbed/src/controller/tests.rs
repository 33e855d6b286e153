//! The controller alone: three sites with f = 1, or five with f = 2, and clients at the first two.

use smrbench_runtime::client::NewSlices;
use smrbench_runtime::spec::{Effect, Fault, FaultKind, Load, Target, Topology};

use smrbench_runtime::Site;

use super::*;

const SECOND_US: u64 = 1_000_000;

fn spec(sites: usize, faults: impl Into<Vec<Fault>>) -> RunSpec {
    let mut spec = RunSpec::new("any", sites / 2);
    spec.topology = Topology::uniform(sites, 1_000);
    spec.clients.load =
        Load::Closed { clients: (0..sites).map(|site| (site < 2).into()).collect() };
    spec.faults = faults.into();
    spec
}

fn sites<const N: usize>(sites: [Site; N]) -> SiteSet {
    sites.into_iter().collect()
}

fn crash(at_us: u64, site: Site) -> Action {
    Action::Inject(Injection { effect: Effect::Crash(site), during_us: at_us..u64::MAX })
}

fn waiting(at_s: u64, progress_s: u64) -> ClientStatus {
    let (at_us, progress_us) = (at_s * SECOND_US, progress_s * SECOND_US);
    ClientStatus { at_us, progress_us, outstanding: 1, ..ClientStatus::default() }
}

impl Controller<'_> {
    fn actions(&mut self) -> Vec<Action> {
        std::iter::from_fn(|| self.poll_action()).collect()
    }

    fn started(mut self) -> Self {
        self.handle_ready(0);
        self.actions();
        self
    }

    fn review_clients(&mut self, now_s: u64, statuses: [ClientStatus; 2]) -> Vec<Action> {
        (0..).zip(&statuses).for_each(|(region, status)| self.handle_clients(region, status));
        self.handle_review(now_s * SECOND_US);
        self.actions()
    }

    /// The load has ended at 10 s, with 7 requests for each partition.
    fn draining(self) -> Self {
        let mut controller = self.started();
        let done = || ClientStatus { finished: true, ..ClientStatus::default() };
        assert_eq!(controller.review_clients(10, [done(), done()]), [Action::EndLoad]);
        for made in [3, 4] {
            controller.handle_requests(&vec![made; controller.spec.topology.shards]);
        }
        controller.handle_load_ended(10 * SECOND_US);
        assert_eq!(controller.actions(), [Action::Heal]);
        controller
    }

    /// The second at which the run ends, if the replicas stay as they are from 10 s on.
    fn end_s(&mut self, executed: &[u64], has_collected: bool) -> Option<u64> {
        for (id, &executed) in self.spec.topology.processes().zip(executed) {
            let retained = Some((!has_collected).into());
            self.handle_replica(id, ReplicaStatus { executed, retained, leader: None });
        }
        (10..100).find(|now_s| {
            self.handle_review(now_s * SECOND_US);
            self.actions() == [Action::End]
        })
    }
}

#[test]
fn faults_and_the_window_are_announced_before_the_load_starts() {
    let mut spec = spec(
        3,
        [
            FaultKind::crash(2).at(1),
            FaultKind::pause(1).during(2..3),
            FaultKind::partition([0, 2]).during(4..5),
            FaultKind::slow(1, None, 100).during(6..7),
        ],
    );
    spec.clients.length = Length::Timed { warmup_us: 10, duration_us: 20 };
    let mut controller = Controller::new(&spec);
    assert_eq!(controller.actions(), []);
    controller.handle_ready(0);
    let inject = |effect, during_us| Action::Inject(Injection { effect, during_us });
    let (one, rest) = (sites([1]), sites([0, 2]));
    let expected = [
        crash(1, 2),
        inject(Effect::Pause(1), 2..3),
        inject(Effect::Hold { from: rest, to: one }, 4..5),
        inject(Effect::Hold { from: one, to: rest }, 4..5),
        inject(Effect::Delay { from: one, to: rest, by_us: 50 }, 6..7),
        inject(Effect::Delay { from: rest, to: one, by_us: 50 }, 6..7),
        Action::Measure(10..30),
        Action::StartLoad,
    ];
    assert_eq!(controller.actions(), expected);
}

#[test]
fn a_cut_holds_one_link_both_ways_or_from_the_first_site_only() {
    let hold = |from, to| {
        let effect = Effect::Hold { from: sites([from]), to: sites([to]) };
        Action::Inject(Injection { effect, during_us: 1..2 })
    };
    for (one_way, holds) in [(true, vec![hold(2, 0)]), (false, vec![hold(2, 0), hold(0, 2)])] {
        let spec = spec(3, [FaultKind::cut(2, 0, one_way).during(1..2)]);
        let mut controller = Controller::new(&spec);
        controller.handle_ready(0);
        assert_eq!(controller.actions(), [holds, vec![Action::StartLoad]].concat());
    }
}

#[test]
fn the_site_that_most_follow_is_struck_and_then_the_next_in_line() {
    let leader = |at_us| FaultKind::crash(Target::Leader).at(at_us);
    let spec = spec(5, [leader(10), FaultKind::crash(0).at(18), leader(20)]);
    let mut controller = Controller::new(&spec);
    controller.handle_ready(4);
    assert_eq!(controller.actions(), [crash(18, 0), Action::StartLoad]);
    for (id, leader) in spec.topology.processes().zip([0, 3, 3, 3, 0].map(Some)) {
        controller.handle_replica(id, ReplicaStatus { leader, ..ReplicaStatus::default() });
    }
    assert_eq!(controller.poll_timeout(), Some(6));
    let aimed = [5, 6, 16, 99].map(|now_us| {
        controller.handle_timeout(now_us);
        controller.actions()
    });
    assert_eq!(aimed, [vec![], vec![crash(10, 3)], vec![crash(20, 1)], vec![]]);
    controller.handle_load_ended(19);
    assert_eq!(controller.finish().aims, [Aim { fault: 0, leader: 3, follower: Some(4) }]);
}

#[test]
fn faults_that_begin_together_see_one_leader_and_its_nearest_live_follower() {
    let (leader, follower) = (Target::Leader, Target::Follower);
    let mut spec = spec(5, [FaultKind::crash(0).at(1), FaultKind::crash(leader).at(5)]);
    (spec.topology, spec.protocol.leader) = (Topology::paper(), Some(3));
    spec.faults.push(FaultKind::cut(follower, leader, true).during(5..9));
    spec.faults.push(FaultKind::cut(leader, 3, false).during(5..9));
    let mut controller = Controller::new(&spec).started();
    controller.handle_timeout(5);
    let effect = Effect::Hold { from: sites([1]), to: sites([3]) };
    let hold = Action::Inject(Injection { effect, during_us: 5..9 });
    assert_eq!(controller.actions(), [crash(5, 3), hold]);
}

#[test]
fn replicas_that_will_restart_are_waited_for_however_many_they_are() {
    let spec = spec(3, [FaultKind::PowerLoss.during(SECOND_US..2 * SECOND_US)]);
    for (restarted, end_s, stall) in
        [(3, 11, None), (2, 31, Some(Stall::Restart { id: ProcessId::new(0, 2) }))]
    {
        let mut controller = Controller::new(&spec).draining();
        spec.topology
            .processes()
            .for_each(|id| controller.handle_down(SECOND_US, id, Down::Crashed));
        spec.topology.processes().take(restarted).for_each(|id| controller.handle_up(id));
        assert_eq!((controller.end_s(&[7; 3], true), controller.stall), (Some(end_s), stall));
    }
}

#[test]
fn no_fault_is_aimed_once_the_load_has_ended() {
    let spec = spec(3, [FaultKind::crash(Target::Leader).at(11 * SECOND_US)]);
    let mut controller = Controller::new(&spec).draining();
    controller.handle_timeout(12 * SECOND_US);
    assert_eq!((controller.poll_timeout(), controller.actions()), (None, vec![]));
}

#[test]
fn the_load_stops_once_when_the_windows_commands_have_ended_everywhere() {
    let mut spec = spec(3, []);
    spec.clients.length = Length::Timed { warmup_us: 0, duration_us: 4 * SECOND_US };
    let mut controller = Controller::new(&spec).started();
    let answered = || ClientStatus {
        slices: NewSlices { answered_slices: usize::MAX, ..NewSlices::default() },
        ..waiting(5, 5)
    };
    assert_eq!(controller.review_clients(5, [answered(), waiting(5, 5)]), []);
    assert_eq!(controller.review_clients(5, [answered(), answered()]), [Action::StopLoad]);
    controller.handle_overload();
    assert_eq!(controller.review_clients(6, [answered(), answered()]), []);
}

#[test]
fn a_run_stalls_when_no_region_is_answered_by_the_clients_own_time() {
    let spec = spec(3, []);
    let mut controller = Controller::new(&spec).started();
    let idle = || ClientStatus { outstanding: 0, ..waiting(40, 0) };
    assert_eq!(controller.review_clients(40, [idle(), idle()]), []);
    assert_eq!(controller.review_clients(70, [waiting(70, 41), waiting(70, 50)]), []);
    assert_eq!(controller.review_clients(99, [waiting(99, 41), waiting(70, 50)]), []);
    let actions = controller.review_clients(99, [waiting(99, 41), waiting(71, 50)]);
    assert_eq!(actions, [Action::EndLoad]);
    controller.handle_down(0, ProcessId::new(0, 1), Down::Crashed);
    controller.handle_down(0, ProcessId::new(0, 2), Down::Excluded);
    controller.handle_load_ended(99 * SECOND_US);
    assert_eq!(controller.actions(), [Action::Heal, Action::End]);
    let Ending { stalled, excluded, .. } = controller.finish();
    let cause = "no command was answered for 21 s after 50.0 s, with 2 sites down and f = 1";
    assert_eq!((stalled.as_deref(), excluded), (Some(cause), sites([2])));
}

#[test]
fn a_fault_that_will_end_is_waited_for() {
    let spec = spec(3, [FaultKind::pause(0).during(SECOND_US..60 * SECOND_US)]);
    let mut controller = Controller::new(&spec).started();
    let mut review = |now_s| controller.review_clients(now_s, [0, 1].map(|s| waiting(now_s, s)));
    assert_eq!([review(80), review(81)], [vec![], vec![Action::EndLoad]]);
}

#[test]
fn a_run_ends_once_the_live_replicas_have_caught_up_and_are_quiet() {
    let spec = spec(3, []);
    let mut controller = Controller::new(&spec).draining();
    controller.handle_down(0, ProcessId::new(0, 2), Down::Crashed);
    controller.handle_activity(14 * SECOND_US);
    assert_eq!(controller.end_s(&[7, 7, 0], true), Some(15));
    assert_eq!(controller.finish().stalled, None);
}

#[test]
fn collection_is_awaited_for_a_while_unless_a_recent_crash_prevents_it() {
    let mut spec = spec(3, []);
    spec.timeouts.exclude_after_us = 5 * SECOND_US;
    for (crash_s, end_s) in [(None, 14), (Some(8), 14), (Some(9), 11)] {
        let mut controller = Controller::new(&spec).draining();
        if let Some(crash_s) = crash_s {
            controller.handle_down(crash_s * SECOND_US, ProcessId::new(0, 2), Down::Crashed);
        }
        assert_eq!(controller.end_s(&[7; 3], false), Some(end_s));
        assert_eq!(controller.finish().stalled, None);
    }
    let mut strict = Controller::strict(&spec).draining();
    assert_eq!((strict.end_s(&[7; 3], false), strict.stall), (Some(31), Some(Stall::Collection)));
}

#[test]
fn a_replica_that_stays_behind_stalls_the_run_and_a_loss_at_all_is_left_to_the_checker() {
    let stalled = |mut controller: Controller, executed: [u64; 3]| {
        controller = controller.draining();
        assert_eq!(controller.end_s(&executed, true), Some(31));
        controller.finish().stalled
    };
    let (checked, unchecked) = (spec(3, []), RunSpec { check: false, ..spec(3, []) });
    assert_eq!(
        stalled(Controller::new(&checked), [7, 5, 7]).unwrap(),
        "every command was answered, but replica B0 in site-1 applied only 5 of 7 requests"
    );
    assert_eq!(stalled(Controller::new(&checked), [5; 3]), None);
    assert!(stalled(Controller::new(&unchecked), [5; 3]).is_some());
    assert!(stalled(Controller::strict(&checked), [5; 3]).is_some());
}

#[test]
fn a_run_stalls_when_one_shard_has_lost_more_than_f() {
    let mut spec = spec(3, []);
    spec.topology.shards = 2;
    for (second_shard, stall) in [(1, None), (0, Some(Stall::TooManyDown))] {
        let mut controller = Controller::new(&spec).draining();
        controller.handle_down(0, ProcessId::new(0, 0), Down::Crashed);
        controller.handle_down(0, ProcessId::new(second_shard, 1), Down::Excluded);
        assert!(controller.end_s(&[7; 6], true).is_some());
        assert_eq!(controller.stall, stall);
    }
}

#[test]
fn a_backlog_of_copies_is_waited_for_while_it_shrinks_and_no_longer() {
    let spec = spec(3, []);
    let end = |retained_at: fn(u64) -> u64| {
        let mut controller = Controller::strict(&spec).draining();
        let end_s = (10..200).find(|&now_s| {
            let status =
                ReplicaStatus { executed: 7, retained: Some(retained_at(now_s)), leader: None };
            spec.topology.processes().for_each(|id| controller.handle_replica(id, status));
            controller.handle_review(now_s * SECOND_US);
            controller.actions() == [Action::End]
        });
        (end_s, controller.has_stalled())
    };
    assert_eq!(end(|now_s| 100 - now_s), (Some(100), false));
    assert_eq!(end(|now_s| 100 - now_s.min(50)), (Some(71), true));
    assert_eq!(end(|now_s| 5 + now_s % 2), (Some(31), true));
}
