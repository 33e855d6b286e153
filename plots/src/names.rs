//! What each run's series is called, and in which scenario it stands.

use smrbench_runtime::result::{RunResult, Setting, SettingRole};

use crate::captions::phrase;
use crate::results::{Scenario, distinct};

/// A piece of a series' name: the setting that it tells of, and its words.
type Part = (String, String);

/// A series' name, from which a figure leaves out what its axes and panels say.
#[derive(Clone, Debug, PartialEq)]
pub struct Name {
    head: String,
    parts: Vec<Part>,
    /// Warnings, and where it comes from.
    pub tail: String,
}

impl Name {
    pub fn without(&self, is_said: impl Fn(&str) -> bool) -> String {
        let mut name = self.head.clone();
        for (setting, words) in self.parts.iter().filter(|(setting, _)| !is_said(setting)) {
            name += if setting == "f" { " " } else { ", " };
            name += words;
        }
        name + &self.tail
    }

    pub fn whole(&self) -> String {
        self.without(|_| false)
    }
}

/// Knows an experiment's runs, since a name says only what tells them apart.
pub struct Namer {
    /// The swept settings, each with the protocols that it is swept for.
    swept: Vec<(String, Vec<String>)>,
    sweeps_sites: bool,
    /// Each label with the parts of every series that bears it.
    labelled: Vec<(String, Vec<Part>)>,
    /// Each protocol's style, once for each of its labels and once if it goes without.
    entries: Vec<(usize, Option<String>)>,
}

fn entry(run: &RunResult) -> (usize, Option<String>) {
    (run.label.protocol.style, run.label.protocol.label.clone())
}

impl Namer {
    pub fn new<'a>(runs: impl Iterator<Item = &'a RunResult> + Clone) -> Self {
        let sweeps = distinct(runs.clone().flat_map(|run| {
            let swept = run.label.settings.iter().filter(|it| it.role == SettingRole::Sweep);
            swept.map(|setting| (&setting.name, &run.spec.protocol.name))
        }));
        let swept = distinct(sweeps.iter().map(|(name, _)| *name)).into_iter().map(|name| {
            let own = sweeps.iter().filter(|(other, _)| *other == name);
            (name.clone(), own.map(|(_, protocol)| (*protocol).clone()).collect())
        });
        let mut namer = Self {
            swept: swept.collect(),
            sweeps_sites: sweeps.iter().any(|(name, _)| *name == "sites")
                && distinct(runs.clone().map(|run| run.spec.topology.sites)).len() > 1,
            labelled: Vec::new(),
            entries: distinct(runs.clone().map(entry)),
        };
        let labelled = runs.filter_map(|run| Some((run.label.protocol.label.clone()?, run)));
        namer.labelled = distinct(labelled.map(|(label, run)| (label, namer.parts(run))));
        namer
    }

    /// A protocol's own value for a swept setting counts as one of the sweep's.
    pub fn scenario(&self, run: &RunResult) -> Scenario {
        let value = |(name, _): &(String, _)| {
            let setting = run.label.settings.iter().find(|setting| setting.name == *name)?;
            Some((name.clone(), setting.value.clone()))
        };
        self.swept.iter().filter_map(value).collect()
    }

    /// A label stands alone, but for what differs between the series that share it.
    pub fn name(&self, run: &RunResult) -> Name {
        let (protocol, mut parts) = (&run.label.protocol, self.parts(run));
        let head = match &protocol.label {
            Some(label) => {
                let kin = || self.labelled.iter().filter(|(other, _)| other == label);
                parts.retain(|part| !kin().all(|(_, parts)| parts.contains(part)));
                label.clone()
            }
            None => parts.remove(0).1,
        };
        let tail = if protocol.not_linearizable.is_some() { " (not linearizable)" } else { "" };
        Name { head, parts, tail: tail.into() }
    }

    /// A protocol's first entry has its style. Each of another label takes one that is free.
    pub fn style(&self, run: &RunResult) -> usize {
        let own = entry(run);
        let mut later = self.entries.iter().enumerate().filter(|(nth, (style, _))| {
            self.entries[..*nth].iter().any(|(earlier, _)| earlier == style)
        });
        let mut free = (0..).filter(|free| self.entries.iter().all(|(style, _)| style != free));
        later.position(|(_, other)| *other == own).and_then(|nth| free.nth(nth)).unwrap_or(own.0)
    }

    fn parts(&self, run: &RunResult) -> Vec<Part> {
        let protocol = &run.label.protocol;
        let f = match self.sweeps_sites && (protocol.f_follows_sites || !protocol.free_f) {
            true => "f=max".into(),
            false => format!("f={}", run.spec.protocol.f),
        };
        let is_in_scenario_alone = |setting: &Setting| {
            self.swept.iter().any(|(name, protocols)| {
                *name == setting.name && !protocols.contains(&run.spec.protocol.name)
            })
        };
        let is_warned_of = |setting: &Setting| {
            protocol.not_linearizable.as_ref() == Some(&setting.name) && setting.value == "true"
        };
        let own = run.label.settings.iter().filter(|it| {
            it.role == SettingRole::Protocol && !is_in_scenario_alone(it) && !is_warned_of(it)
        });
        let first = [("protocol".into(), protocol.title.clone()), ("f".into(), f)];
        first
            .into_iter()
            .chain(own.map(|it| (it.name.clone(), phrase(&it.name, &it.value))))
            .collect()
    }
}
