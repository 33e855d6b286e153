use smrbench_runtime::replica::detector::Detector;
use smrbench_runtime::spec::Timeouts;
use smrbench_runtime::{Config, ProcessId, SiteSet};

struct Cluster {
    detectors: Vec<Detector>,
    now_us: u64,
}

impl Cluster {
    fn new() -> Self {
        let detector = |site| {
            Detector::new(&Config::new(ProcessId::new(0, site), 3, 1, 1), Timeouts::default())
        };
        Self { detectors: (0..3).map(detector).collect(), now_us: 0 }
    }

    /// `runs` picks the processes that tick, and `carries` the links that work.
    fn run(
        &mut self,
        duration_ms: u64,
        runs: impl Fn(usize) -> bool,
        carries: impl Fn(usize, usize) -> bool,
    ) {
        for _ in 0..duration_ms / 100 {
            self.now_us += 100_000;
            for from in (0..3).filter(|&from| runs(from)) {
                let Some(heartbeat) = self.detectors[from].tick(self.now_us) else { continue };
                for to in (0..3).filter(|&to| to != from && runs(to) && carries(from, to)) {
                    self.detectors[to].handle_heartbeat(
                        self.now_us,
                        ProcessId::new(0, from as u8),
                        &heartbeat,
                    );
                }
            }
        }
    }
}

const C: SiteSet = SiteSet::only(2);

#[test]
fn a_paused_replica_is_suspected_then_trusted_and_itself_suspects_nobody() {
    let mut cluster = Cluster::new();
    cluster.run(2_000, |_| true, |_, _| true);
    cluster.run(900, |site| site != 2, |_, _| true);
    assert!(!cluster.detectors[0].view().ever_suspected());
    cluster.run(300, |site| site != 2, |_, _| true);
    assert_eq!(cluster.detectors[0].view().suspected(0), C);
    cluster.run(100, |site| site == 2, |_, _| false);
    assert_eq!(cluster.detectors[2].view().suspected(0), SiteSet::EMPTY);
    cluster.run(200, |_| true, |_, _| true);
    assert_eq!(cluster.detectors[0].view().suspected(0), SiteSet::EMPTY);
    assert!(cluster.detectors[2].view().ever_suspected());
}

#[test]
fn the_majority_excludes_a_silent_replica_which_stops_when_it_returns() {
    let mut cluster = Cluster::new();
    let cut_off = |from, to| from != 2 && to != 2;
    cluster.run(29_000, |_| true, cut_off);
    assert_eq!(cluster.detectors[0].view().excluded(0), SiteSet::EMPTY);
    cluster.run(2_000, |_| true, cut_off);
    assert_eq!(cluster.detectors[0].view().excluded(0), C);
    assert_eq!(cluster.detectors[2].fenced(0), SiteSet::EMPTY, "it hears from too few");
    cluster.run(100, |_| true, |_, _| true);
    assert_eq!(
        cluster.detectors.iter().map(Detector::stopped).collect::<Vec<_>>(),
        [false, false, true]
    );
}

#[test]
fn nobody_is_excluded_while_another_replica_still_talks_to_it() {
    let mut cluster = Cluster::new();
    cluster.run(31_000, |_| true, |from, to| from != 0 && (from, to) != (2, 0) && to == 0);
    assert_eq!(cluster.detectors[0].fenced(0), C);
    assert_eq!(cluster.detectors[0].view().excluded(0), SiteSet::EMPTY);
}

#[test]
fn a_replica_that_was_cut_off_does_not_fence_the_peer_that_it_hears_last() {
    let mut cluster = Cluster::new();
    cluster.run(31_000, |site| site == 2, |_, _| false);
    cluster.run(500, |site| site != 1, |_, _| true);
    assert_eq!(cluster.detectors[2].view().suspected(0), SiteSet::only(1));
    assert_eq!(cluster.detectors[2].fenced(0), SiteSet::EMPTY);
}

#[test]
fn a_replica_that_may_return_has_donors_only_once_all_wait_for_it_again() {
    let mut cluster = Cluster::new();
    cluster.detectors.iter_mut().for_each(Detector::allow_returns);
    cluster.run(31_000, |_| true, |from, to| from != 2 && to != 2);
    assert_eq!(cluster.detectors[0].view().excluded(0), C);
    cluster.run(1_000, |_| true, |from, to| (from, to) != (1, 2));
    let returning = &cluster.detectors[2];
    assert!(!returning.stopped() && !returning.is_member() && returning.donors().is_empty());
    cluster.run(1_000, |_| true, |_, _| true);
    assert_eq!(cluster.detectors[2].donors(), SiteSet::first(2));
    let view = cluster.detectors[0].view();
    assert_eq!((view.excluded(0), view.suspected(0)), (SiteSet::EMPTY, C));
    cluster.detectors[2].end_return();
    cluster.run(1_000, |_| true, |_, _| true);
    assert!(cluster.detectors.iter().all(|it| it.is_member() && it.view().suspected(0).is_empty()));
}
