//! Turns the faults that an experiment plans into the effects that a mode can bring about.

use smrbench_runtime::spec::{Aim, Effect, Fault, FaultKind, Injection, RunSpec};
use smrbench_runtime::{ProcessId, Site, SiteSet};

use super::replicas::Replicas;

pub struct Schedule<'a> {
    spec: &'a RunSpec,
    notice_us: u64,
    /// The places of the faults whose target is chosen just before they strike, the latest first.
    unaimed: Vec<usize>,
    injected: Vec<Injection>,
    aims: Vec<Aim>,
}

impl<'a> Schedule<'a> {
    pub fn new(spec: &'a RunSpec) -> Self {
        let faults = &spec.faults;
        let mut unaimed: Vec<usize> =
            (0..faults.len()).filter(|&i| faults[i].needs_aim()).collect();
        unaimed.sort_by_key(|&index| faults[index].at_us);
        unaimed.reverse();
        Self { spec, notice_us: 0, unaimed, injected: Vec::new(), aims: Vec::new() }
    }

    /// The injections that are known from the start.
    pub fn start(&mut self, notice_us: u64) -> impl Iterator<Item = Injection> + use<> {
        self.notice_us = notice_us;
        let known = self.spec.faults.iter().filter(|fault| !fault.needs_aim());
        self.injected = known.flat_map(|fault| injections(self.spec, fault)).collect();
        self.injected.clone().into_iter()
    }

    pub fn next_aim_us(&self) -> Option<u64> {
        let next = &self.spec.faults[*self.unaimed.last()?];
        Some(next.at_us.saturating_sub(self.notice_us))
    }

    /// Faults that begin together see the same leader. There are none if no site will be up.
    pub fn aim_next(&mut self, replicas: &Replicas) -> impl Iterator<Item = Injection> + use<> {
        let (faults, mut aimed) = (&self.spec.faults, Vec::new());
        let at_us = self.unaimed.last().map_or(0, |&next| faults[next].at_us);
        let roles = self.roles(replicas, at_us);
        while let Some(fault) = self.unaimed.pop_if(|next| faults[*next].at_us == at_us) {
            let Some((leader, follower)) = roles else { continue };
            let aim = Aim { fault, leader, follower };
            aimed.extend(faults[fault].aimed(&aim).iter().flat_map(|it| injections(self.spec, it)));
            self.aims.push(aim);
        }
        self.injected.extend_from_slice(&aimed);
        aimed.into_iter()
    }

    fn roles(&self, replicas: &Replicas, at_us: u64) -> Option<(Site, Option<Site>)> {
        let crashed = self.crashed(|crash| crash.during_us.contains(&at_us));
        // One that has only just restarted may not be reported yet, and is no target.
        let live = replicas.sites_up() - crashed;
        let leader = replicas.leader(&self.spec.config(ProcessId::new(0, 0)).succession, live)?;
        let mut nearest = self.spec.topology.nearest_sites(leader.into()).into_iter();
        Some((leader, nearest.find(|&site| site != leader && live.contains(site))))
    }

    /// Those of the faults that had begun by `now_us`.
    pub fn aims(&self, now_us: u64) -> Vec<Aim> {
        let has_begun = |aim: &Aim| self.spec.faults[aim.fault].at_us <= now_us;
        self.aims.iter().copied().filter(has_begun).collect()
    }

    /// The sites that, if found crashed at `now_us`, will be started again.
    pub fn restarting(&self, now_us: u64) -> SiteSet {
        self.crashed(|crash| crash.during_us.end < u64::MAX) - self.lost(now_us + self.notice_us)
    }

    /// The sites that have crashed for good by `now_us`.
    pub fn lost(&self, now_us: u64) -> SiteSet {
        self.crashed(|crash| crash.outlasts_healing(now_us))
    }

    pub fn may_delay_links(&self) -> bool {
        self.spec.faults.iter().any(|fault| matches!(fault.kind, FaultKind::Slow { .. }))
    }

    /// When a run whose last answer came at `progress_us` counts as stalled. A fault that begins by
    /// then and will end is waited for.
    pub fn stall_deadline_us(&self, progress_us: u64) -> u64 {
        let patience_us = self.spec.timeouts.stall_after_us;
        let begun = self.spec.faults.iter().filter(|it| it.at_us <= progress_us + patience_us);
        begun.filter_map(|fault| fault.until_us).fold(progress_us, u64::max) + patience_us
    }

    fn crashed(&self, counts: impl Fn(&Injection) -> bool) -> SiteSet {
        let crashed = |injection: &Injection| match injection.effect {
            Effect::Crash(site) if counts(injection) => Some(site),
            _ => None,
        };
        self.injected.iter().filter_map(crashed).collect()
    }
}

/// What `fault` does, once it is aimed.
fn injections(spec: &RunSpec, fault: &Fault) -> Vec<Injection> {
    let (all, sites) = (SiteSet::first(spec.topology.sites), fault.sites());
    let both_ways = |a: SiteSet, b: SiteSet| [(a, b), (b, a)];
    let effects: Vec<Effect> = match fault.kind {
        FaultKind::Crash { .. } => vec![Effect::Crash(sites[0])],
        FaultKind::PowerLoss => all.iter().map(Effect::Crash).collect(),
        FaultKind::Pause { .. } => vec![Effect::Pause(sites[0])],
        FaultKind::Partition { .. } => {
            let side: SiteSet = sites.iter().copied().collect();
            both_ways(side, all - side).map(|(from, to)| Effect::Hold { from, to }).into()
        }
        FaultKind::Cut { one_way, .. } => {
            let ways = both_ways(SiteSet::only(sites[0]), SiteSet::only(sites[1]));
            let holds = ways.map(|(from, to)| Effect::Hold { from, to });
            holds[..if one_way { 1 } else { 2 }].into()
        }
        FaultKind::Slow { by_us, .. } => {
            let others = sites.get(1).copied().map_or(all, SiteSet::only).without(sites[0]);
            let delay = |(from, to)| Effect::Delay { from, to, by_us: by_us / 2 };
            both_ways(SiteSet::only(sites[0]), others).map(delay).into()
        }
        FaultKind::SlowCpu { by_us, .. } => vec![Effect::SlowCpu { site: sites[0], by_us }],
        FaultKind::SlowDisk { by_us, .. } => vec![Effect::SlowDisk { site: sites[0], by_us }],
    };
    let spell = |during_us: std::ops::Range<u64>| {
        effects.iter().map(move |&effect| Injection { effect, during_us: during_us.clone() })
    };
    fault.spells_us().flat_map(spell).collect()
}
