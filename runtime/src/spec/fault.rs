//! Faults as an experiment plans them and its results store them.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::Site;

/// Times count from the start of the load, warm-up included.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Fault {
    #[serde(flatten)]
    pub kind: FaultKind,
    pub at_us: u64,
    /// Only a crash may lack it. One that has it restarts then.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub until_us: Option<u64>,
    /// It is in force for so long, then lifted for as long, and so on.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub flap_us: Option<u64>,
}

/// Faults of links touch only those between replicas. Clients still reach their own site.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", tag = "kind")]
pub enum FaultKind {
    /// Earlier releases stored the leader's crash as a kind of its own, with no site.
    #[serde(alias = "crash_leader")]
    Crash {
        #[serde(default)]
        site: Target,
    },
    /// Every site crashes.
    PowerLoss,
    Pause {
        site: Target,
    },
    /// Holds the messages between `sites` and the other sites.
    Partition {
        sites: Vec<Target>,
    },
    /// Holds what `from` sends to `to`, and unless `one_way`, the reverse.
    Cut {
        from: Target,
        to: Target,
        one_way: bool,
    },
    /// Adds `by_us` to the round trips between `site` and `other`, or else every other site.
    Slow {
        by_us: u64,
        site: Target,
        other: Option<Target>,
    },
    /// Adds `by_us` to the handling of each message and command.
    SlowCpu {
        by_us: u64,
        site: Target,
    },
    /// Adds `by_us` to each sync.
    SlowDisk {
        by_us: u64,
        site: Target,
    },
}

/// Stored as a site's number, or as the name of a role.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Target {
    /// The live site that most replicas follow when the fault begins.
    #[default]
    Leader,
    /// The live site nearest to that one.
    Follower,
    #[serde(untagged)]
    Site(Site),
}

/// Who had each role when a fault that names one began.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Aim {
    /// Its place in [`super::RunSpec::faults`], from 0.
    pub fault: usize,
    pub leader: Site,
    /// `None` if no other site was up.
    pub follower: Option<Site>,
}

impl From<Site> for Target {
    fn from(site: Site) -> Self {
        Self::Site(site)
    }
}

impl Target {
    pub fn site(self) -> Option<Site> {
        if let Self::Site(site) = self { Some(site) } else { None }
    }
}

impl Aim {
    pub fn site(&self, target: Target) -> Option<Site> {
        match target {
            Target::Leader => Some(self.leader),
            Target::Follower => self.follower,
            Target::Site(site) => Some(site),
        }
    }
}

impl FaultKind {
    pub fn crash(site: impl Into<Target>) -> Self {
        Self::Crash { site: site.into() }
    }

    pub fn pause(site: impl Into<Target>) -> Self {
        Self::Pause { site: site.into() }
    }

    pub fn partition(sites: impl IntoIterator<Item = Site>) -> Self {
        Self::Partition { sites: sites.into_iter().map(Target::Site).collect() }
    }

    pub fn cut(from: impl Into<Target>, to: impl Into<Target>, one_way: bool) -> Self {
        Self::Cut { from: from.into(), to: to.into(), one_way }
    }

    pub fn slow(site: impl Into<Target>, other: Option<Site>, by_us: u64) -> Self {
        Self::Slow { by_us, site: site.into(), other: other.map(Target::Site) }
    }

    /// A fault that never ends.
    pub fn at(self, at_us: u64) -> Fault {
        Fault { kind: self, at_us, until_us: None, flap_us: None }
    }

    pub fn during(self, span_us: Range<u64>) -> Fault {
        Fault { until_us: Some(span_us.end), ..self.at(span_us.start) }
    }

    fn targets_mut(&mut self) -> Vec<&mut Target> {
        match self {
            Self::Crash { site }
            | Self::Pause { site }
            | Self::SlowCpu { site, .. }
            | Self::SlowDisk { site, .. } => vec![site],
            Self::PowerLoss => Vec::new(),
            Self::Partition { sites } => sites.iter_mut().collect(),
            Self::Cut { from, to, .. } => vec![from, to],
            Self::Slow { site, other, .. } => [site].into_iter().chain(other).collect(),
        }
    }
}

impl Fault {
    pub fn targets(&self) -> Vec<Target> {
        self.kind.clone().targets_mut().into_iter().map(|target| *target).collect()
    }

    /// The sites that it names outright.
    pub fn sites(&self) -> Vec<Site> {
        self.targets().into_iter().filter_map(Target::site).collect()
    }

    /// Whether it names a role, so that only the run can tell what it strikes.
    pub fn needs_aim(&self) -> bool {
        self.targets().iter().any(|target| target.site().is_none())
    }

    /// With sites in place of roles. `None` if that leaves nothing to strike: a role that nobody
    /// has, or a link from a site to itself.
    pub fn aimed(&self, aim: &Aim) -> Option<Self> {
        let mut aimed = self.clone();
        for target in aimed.kind.targets_mut() {
            *target = aim.site(*target)?.into();
        }
        match aimed.kind {
            FaultKind::Cut { from, to, .. } if from == to => None,
            FaultKind::Slow { site, other, .. } if other == Some(site) => None,
            _ => Some(aimed),
        }
    }

    /// Whether replicas lose what they hold in memory.
    pub fn is_crash(&self) -> bool {
        matches!(self.kind, FaultKind::Crash { .. } | FaultKind::PowerLoss)
    }

    pub fn restarts(&self) -> bool {
        self.is_crash() && self.until_us.is_some()
    }

    /// Up to `u64::MAX` if it never ends.
    pub fn span_us(&self) -> Range<u64> {
        self.at_us..self.until_us.unwrap_or(u64::MAX)
    }

    /// When it is in force.
    pub fn spells_us(&self) -> impl Iterator<Item = Range<u64>> + use<> {
        let Range { start, end } = self.span_us();
        let spell_us = self.flap_us.unwrap_or(u64::MAX).max(1);
        let starts = std::iter::successors(Some(start), move |start| {
            start.checked_add(spell_us.checked_mul(2)?).filter(|&next| next < end)
        });
        starts.map(move |start| start..start.saturating_add(spell_us).min(end))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_faults_that_releases_stored_open() {
        let stored = r#"[
            {"kind":"crash","at_us":1,"site":2},
            {"kind":"crash_leader","at_us":1},
            {"kind":"pause","at_us":1,"until_us":2,"site":0},
            {"kind":"partition","at_us":1,"until_us":2,"sites":[0,3]},
            {"kind":"slow","at_us":1,"until_us":2,"by_us":9,"site":1,"other":null},
            {"kind":"slow","at_us":1,"until_us":2,"by_us":9,"site":1,"other":4},
            {"kind":"cut","at_us":1,"until_us":2,"from":1,"to":0,"one_way":true}
        ]"#;
        let mut faults = vec![
            FaultKind::crash(2).at(1),
            FaultKind::crash(Target::Leader).at(1),
            FaultKind::pause(0).during(1..2),
            FaultKind::partition([0, 3]).during(1..2),
            FaultKind::slow(1, None, 9).during(1..2),
            FaultKind::slow(1, Some(4), 9).during(1..2),
            FaultKind::cut(1, 0, true).during(1..2),
        ];
        assert_eq!(serde_json::from_str::<Vec<Fault>>(stored).unwrap(), faults);
        faults.push(FaultKind::PowerLoss.during(1..2));
        faults.push(Fault { flap_us: Some(3), ..FaultKind::cut(Target::Follower, 0, false).at(1) });
        let json = serde_json::to_string(&faults).unwrap();
        assert_eq!(serde_json::from_str::<Vec<Fault>>(&json).unwrap(), faults);
    }

    #[test]
    fn a_fault_that_flaps_is_lifted_for_as_long_as_it_is_in_force() {
        let fault = Fault { flap_us: Some(4), ..FaultKind::cut(0, 1, false).during(10..28) };
        assert!(fault.spells_us().eq([10..14, 18..22, 26..28]));
        assert!(FaultKind::crash(0).at(0).spells_us().eq(std::iter::once(0..u64::MAX)));
    }
}
