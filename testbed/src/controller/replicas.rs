//! What the controller knows of each replica.

use std::cmp::Reverse;

use smrbench_runtime::replica::ReplicaStatus;
use smrbench_runtime::spec::RunSpec;
use smrbench_runtime::{ProcessId, Site, SiteSet};

use super::Stall;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Down {
    Crashed,
    /// It stopped on learning that the others had cut it off.
    Excluded,
    /// It stays down, whatever restarts are planned.
    DiskFailed,
}

struct Known {
    id: ProcessId,
    status: ReplicaStatus,
    /// How, and since when.
    down: Option<(Down, u64)>,
    /// It has crashed and will be started again, so it is waited for and does not count as down.
    is_restarting: bool,
    /// The fewest records that it has held at a review since the load ended.
    fewest_retained: Option<u64>,
}

pub struct Replicas {
    sites: usize,
    all: Vec<Known>,
    /// By partition, how many requests each replica must apply.
    expected: Vec<u64>,
}

impl Replicas {
    pub fn new(spec: &RunSpec) -> Self {
        let known = |id| Known {
            id,
            status: ReplicaStatus::default(),
            down: None,
            is_restarting: false,
            fewest_retained: None,
        };
        Self {
            sites: spec.topology.sites,
            all: spec.topology.processes().map(known).collect(),
            expected: vec![0; spec.topology.partitions()],
        }
    }

    pub fn update(&mut self, id: ProcessId, status: ReplicaStatus) {
        let known = &mut self.all[id.index(self.sites)];
        if !known.is_restarting {
            known.status = status;
        }
    }

    pub fn note_down(&mut self, now_us: u64, id: ProcessId, how: Down) {
        self.all[id.index(self.sites)].down.get_or_insert((how, now_us));
    }

    pub fn note_restarting(&mut self, id: ProcessId) {
        let known = &mut self.all[id.index(self.sites)];
        (known.status, known.down, known.is_restarting) = (ReplicaStatus::default(), None, true);
    }

    pub fn note_up(&mut self, id: ProcessId) {
        let known = &mut self.all[id.index(self.sites)];
        (known.down, known.is_restarting) = (None, false);
    }

    pub fn expect_more(&mut self, requests: &[u64]) {
        self.expected.iter_mut().zip(requests).for_each(|(total, more)| *total += more);
    }

    fn live(&self) -> impl Iterator<Item = &Known> + Clone {
        self.all.iter().filter(|replica| replica.down.is_none())
    }

    pub fn sites_up(&self) -> SiteSet {
        self.live().filter(|it| !it.is_restarting).map(|it| it.id.site).collect()
    }

    /// The site of `up` that most replicas there follow, or the next in line if they follow another.
    pub fn leader(&self, succession: &[Site], up: SiteSet) -> Option<Site> {
        let live = self.live().filter(|replica| up.contains(replica.id.site));
        let followers = |site| live.clone().filter(|it| it.status.leader == Some(site)).count();
        let candidates = succession.iter().copied().filter(|&site| up.contains(site));
        candidates.min_by_key(|&site| Reverse(followers(site)))
    }

    /// By all live replicas together.
    pub fn executed(&self) -> u64 {
        self.live().map(|replica| replica.status.executed).sum()
    }

    /// Whether any holds fewer records than it ever has. A leak cannot keep that up.
    pub fn note_fewer_records(&mut self) -> bool {
        let mut has_fallen = false;
        for Known { status, fewest_retained, .. } in &mut self.all {
            let Some(retained) = status.retained else { continue };
            let fewest = fewest_retained.get_or_insert(retained);
            has_fallen |= retained < *fewest;
            *fewest = retained.min(*fewest);
        }
        has_fallen
    }

    /// What the live replicas have yet to do.
    pub fn awaited(&self) -> Option<Stall> {
        if let Some(replica) = self.live().find(|replica| replica.is_restarting) {
            return Some(Stall::Restart { id: replica.id });
        }
        let behind = self.live().find_map(|&Known { id, status, .. }| {
            let (executed, made) = (status.executed, self.expected[usize::from(id.shard)]);
            (executed < made).then_some(Stall::Execution { id, executed, made })
        });
        let retains = || self.live().any(|replica| replica.status.retained != Some(0));
        behind.or_else(|| retains().then_some(Stall::Collection))
    }

    /// Whether the live replicas of each shard have applied as much as each other.
    pub fn are_level(&self) -> bool {
        let mut neighbours = self.live().zip(self.live().skip(1));
        self.live().all(|replica| !replica.is_restarting)
            && neighbours
                .all(|(a, b)| a.id.shard != b.id.shard || a.status.executed == b.status.executed)
    }

    pub fn most_down_in_a_shard(&self) -> usize {
        let down = |shard: &[Known]| shard.iter().filter(|it| it.down.is_some()).count();
        self.all.chunks(self.sites).map(down).max().unwrap_or(0)
    }

    pub fn last_crash_us(&self) -> Option<u64> {
        let downs = self.all.iter().filter_map(|replica| replica.down);
        downs.filter(|&(how, _)| how == Down::Crashed).map(|(_, since_us)| since_us).max()
    }

    pub fn sites_down(&self) -> SiteSet {
        self.all.iter().filter(|it| it.down.is_some()).map(|it| it.id.site).collect()
    }

    pub fn sites_excluded(&self) -> SiteSet {
        let is_excluded = |replica: &&Known| matches!(replica.down, Some((Down::Excluded, _)));
        self.all.iter().filter(is_excluded).map(|replica| replica.id.site).collect()
    }
}
