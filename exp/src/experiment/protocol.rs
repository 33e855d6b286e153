//! The entries of `protocols`, held to what each protocol supports.

use std::collections::BTreeMap;

use smrbench_runtime::spec::{Fault, Mode, ProtocolSpec, RunSpec, Topology};
use smrbench_runtime::{OptionSpec, OptionValue, Site, SiteSet};
use smrbench_testbed::Registered;

use super::document::{Node, Value};
use super::overrides::Override;
use super::settings::Settings;
use super::topology::Regions;
use super::{keys, sweep, workload};
use crate::error::{BadInput, excerpt, suggest};

/// The tables whose keys an entry may give its own values.
pub const OWN_SECTIONS: [&str; 5] = ["topology", "workload", "clients", "timeouts", "cpu"];

/// Has an entry run in the simulator, whatever the experiment's mode.
const SIMULATED: &str = "simulated";

/// One entry, with one value chosen from each of its lists.
#[derive(Clone)]
pub struct Choice<'a> {
    pub protocol: &'a Registered,
    /// Its place among the registered protocols.
    pub index: usize,
    pub node: Node,
    pub label: Option<String>,
    /// `f`, `leader` and the protocol's options.
    pub own: Vec<(String, Node)>,
    /// Its values for keys of the experiment.
    pub overrides: Settings,
}

fn find<'a>(name: &str, protocols: &'a [Registered]) -> Result<(usize, &'a Registered), String> {
    let is_named = |protocol: &Registered| {
        [protocol.description.name, protocol.description.title]
            .iter()
            .any(|own| own.eq_ignore_ascii_case(name.trim()))
    };
    protocols.iter().enumerate().find(|(_, protocol)| is_named(protocol)).ok_or_else(|| {
        let names = protocols.iter().map(|protocol| protocol.description.name);
        format!("unknown protocol `{}`; {}", excerpt(name), suggest(name, names))
    })
}

/// The named protocols, or all if none is named. No real program is among them.
pub fn select<'a>(
    names: &[String],
    protocols: &'a [Registered],
) -> Result<Vec<&'a Registered>, String> {
    if names.is_empty() {
        return Ok(protocols.iter().filter(|protocol| protocol.program().is_none()).collect());
    }
    let modelled = |name: &String| match find(name, protocols)?.1 {
        real if real.program().is_some() => Err(only_real(real)),
        protocol => Ok(protocol),
    };
    names.iter().map(modelled).collect()
}

fn only_real(program: &Registered) -> String {
    format!(
        "{} is the real program, so it only runs, with --mode cluster or cloud; `raft` is its \
         protocol, and can be simulated",
        program.description.title
    )
}

pub fn choices<'a>(
    entry: &Node,
    changes: &[Override],
    protocols: &'a [Registered],
) -> Result<Vec<Choice<'a>>, BadInput> {
    let (name, entries) = match &entry.value {
        Value::Text(_) => (entry, &[][..]),
        Value::Table(entries) => {
            let name = entries.iter().find(|(key, _)| key == "name").map(|(_, name)| name);
            (
                name.ok_or_else(|| {
                    entry.error("this protocol has no name; add one such as name = \"tempo\"")
                })?,
                &entries[..],
            )
        }
        _ => return Err(entry.wants("a list such as [{ name = \"tempo\", f = 1 }, \"epaxos\"]")),
    };
    let (index, protocol) = find(name.text()?, protocols).map_err(|cause| name.error(cause))?;
    let description = &protocol.description;

    let label = entries.iter().find(|(key, _)| key == "label");
    let label = label.map(|(_, node)| node.name()).transpose()?;

    let mut known = vec!["name", "label", "f", SIMULATED];
    known.extend(description.leader.then_some("leader"));
    known.extend(description.options.iter().map(|option| option.name));
    let mut axes = Vec::new();
    for (key, node) in entries
        .iter()
        .filter(|(key, _)| key != "name" && key != "label" && !OWN_SECTIONS.contains(&&**key))
    {
        if !known.contains(&&**key) {
            let fix = match keys::find_short(key)
                .filter(|(key, _)| OWN_SECTIONS.contains(&keys::section(key)))
            {
                Some((full, _)) => format!("to give it its own value, write `{full}`"),
                None => suggest(key, &known),
            };
            return Err(node.error(format!(
                "{} has no setting `{}`; {fix}",
                description.title,
                excerpt(key)
            )));
        }
        axes.push(((&**key, None), node));
    }
    for (key, node) in changes.iter().filter_map(|change| change.for_protocol(description)) {
        axes.retain(|((other, _), _)| *other != key);
        axes.extend(node.map(|node| ((key, None), node)));
    }
    // A list of sites is one value, and only a list of such lists is a sweep.
    let is_one_list = |key: &str, node: &Node| {
        let takes_sites = |option: &OptionSpec| matches!(option.default, OptionValue::Sites { .. });
        description.options.iter().any(|option| option.name == key && takes_sites(option))
            && !node.items().iter().any(|item| matches!(item.value, Value::List(_)))
    };
    let lists: Vec<_> = axes.extract_if(.., |((key, _), node)| is_one_list(key, node)).collect();
    let mut overrides =
        Settings::from_entries(entries.iter().filter(|(key, _)| OWN_SECTIONS.contains(&&**key)))?;
    for (key, node) in changes.iter().filter_map(|change| change.own_setting(description)) {
        overrides.set(key, node);
    }
    let swept = overrides
        .iter()
        .filter(|(key, node)| sweep::swept_values(key, node).is_some() && !keys::is_load(key));
    axes.extend(swept.map(|(key, node)| ((key, Some(key)), node)));

    let choose = |combination: Vec<((&str, Option<&'static str>), &Node)>| {
        let mut choice = Choice {
            protocol,
            index,
            node: name.clone(),
            label: label.map(String::from),
            own: Vec::new(),
            overrides: overrides.clone(),
        };
        for ((name, experiment_key), node) in combination.into_iter().chain(lists.iter().copied()) {
            match experiment_key {
                Some(key) => choice.overrides.put(key, node.clone()),
                None => choice.own.push((name.into(), node.clone())),
            }
        }
        choice
    };
    Ok(sweep::combinations(&axes)?.into_iter().map(choose).collect())
}

/// The most crashes that so many sites tolerate.
pub fn most_f(sites: usize) -> usize {
    (sites - 1) / 2
}

fn lead_from(leader: Site, protocol: &Registered, spec: &mut RunSpec) {
    spec.protocol.leader = Some(leader);
    spec.protocol.fast_quorum = protocol.fast_quorum(spec);
    spec.protocol.latencies_us = protocol.latencies_us(spec);
}

/// The leader that gives clients, who are as many as `loads` in each region, the lowest mean latency.
fn best_leader(among: SiteSet, protocol: &Registered, mut spec: RunSpec, loads: &[f64]) -> Site {
    let totals = among.iter().map(|leader| {
        lead_from(leader, protocol, &mut spec);
        let loaded = loads.iter().enumerate().filter(|(_, load)| **load > 0.0);
        let total_us = loaded.map(|(region, load)| load * spec.ideal_latency_us(region) as f64);
        (total_us.sum::<f64>(), leader)
    });
    totals.min_by(|a, b| a.0.total_cmp(&b.0)).map_or(0, |(_, leader)| leader)
}

/// The bare majority of the sites that `node` lists.
fn majority(node: &Node, regions: &Regions, leader: Option<Site>) -> Result<SiteSet, BadInput> {
    let (items, size) = (node.items(), regions.sites() / 2 + 1);
    let sites = items.iter().map(|item| regions.site(item)).collect::<Result<SiteSet, _>>()?;
    if sites.len() != size || items.len() != size {
        Err(node.wants(format!("a list of {size} different sites, which is a majority")))
    } else if leader.is_some_and(|leader| !sites.contains(leader)) {
        Err(node.error(format!("`{}` lacks the leader; list it, or choose another", node.key)))
    } else {
        Ok(sites)
    }
}

impl Choice<'_> {
    /// Everything beside its name.
    pub fn given(&self) -> impl Iterator<Item = (&str, &Node)> {
        let overrides = self.overrides.iter().map(|(key, node)| -> (&str, _) { (key, node) });
        self.own.iter().map(|(key, node)| (key.as_str(), node)).chain(overrides)
    }

    /// Whether it is the same protocol with the same settings, in whatever order.
    pub fn repeats(&self, other: &Self) -> bool {
        let settings = |choice: &Self| {
            choice
                .given()
                .map(|(key, node)| (key.to_string(), node.to_string()))
                .collect::<BTreeMap<_, _>>()
        };
        self.index == other.index && settings(self) == settings(other)
    }

    pub fn has_most_f(&self) -> bool {
        self.get("f").is_some_and(|node| node.text().is_ok())
    }

    fn get(&self, key: &str) -> Option<&Node> {
        self.own.iter().find(|(other, _)| other == key).map(|(_, node)| node)
    }

    pub fn mode(&self, of_experiment: Mode) -> Result<Mode, BadInput> {
        let is_simulated = self.get(SIMULATED).map_or(Ok(false), Node::flag)?;
        match if is_simulated { Mode::Sim } else { of_experiment } {
            Mode::Sim if self.protocol.program().is_some() => {
                Err(self.node.error(only_real(self.protocol)))
            }
            mode => Ok(mode),
        }
    }

    /// For a real program: the path under its table, or else its name, to be found on the `PATH`.
    pub fn binary(&self, settings: &Settings) -> Result<Option<String>, BadInput> {
        let Some(program) = self.protocol.program() else { return Ok(None) };
        let name = program.description.name;
        let binary = match settings.get(&format!("{name}.binary")) {
            Some(node) if node.text()?.is_empty() => return Err(node.wants("a path")),
            Some(node) if node.text()?.contains('/') => {
                node.folder().join(node.text()?).display().to_string()
            }
            Some(node) => node.text()?.into(),
            None => name.into(),
        };
        Ok(Some(binary))
    }

    pub fn spec(
        &self,
        regions: &Regions,
        topology: &Topology,
        loads: &[f64],
    ) -> Result<ProtocolSpec, BadInput> {
        let description = &self.protocol.description;
        let f = self.f(topology.sites)?;
        let leader = self.get("leader").map(|name| regions.site(name)).transpose()?;
        let mut candidates = SiteSet::first(topology.sites);
        let mut spec = RunSpec { topology: topology.clone(), ..RunSpec::new(description.name, f) };
        spec.protocol.quorum = Some(self.protocol.quorum(topology.sites, f));
        for option in &description.options {
            let Some(node) = self.get(option.name) else { continue };
            let value = match option.default {
                OptionValue::Flag(_) => OptionValue::Flag(node.flag()?),
                OptionValue::Sites { .. } => {
                    let sites = majority(node, regions, leader)?;
                    candidates = candidates & sites;
                    OptionValue::Sites { sites }
                }
                _ if !option.choices.is_empty() => {
                    OptionValue::choice(node.one_of(option.choices)?)
                }
                _ => OptionValue::Number(node.whole(0..=i64::MAX as u64)?),
            };
            spec.protocol.options.insert(option.name.into(), value);
        }
        if description.leader {
            let best = || best_leader(candidates, self.protocol, spec.clone(), loads);
            lead_from(leader.unwrap_or_else(best), self.protocol, &mut spec);
        } else {
            spec.protocol.latencies_us = self.protocol.latencies_us(&spec);
        }
        Ok(spec.protocol)
    }

    fn f(&self, sites: usize) -> Result<usize, BadInput> {
        let (description, most) = (&self.protocol.description, most_f(sites));
        let Some(node) = self.get("f") else {
            return Ok(if description.free_f { 1 } else { most });
        };
        match node.value {
            Value::Text(_) => node.one_of(&["max"]).map(|_| most).map_err(|_| node.wants("a whole number, or \"max\"")),
            Value::Integer(f) if f > most as i64 => Err(node.error(format!(
                "f = {f} needs {} sites, and there are {sites}; set f to at most {most}, or add sites",
                f.saturating_mul(2).saturating_add(1)
            ))),
            _ if !description.free_f && node.whole(1..=most)? != most => Err(node.error(format!(
                "{} always tolerates as many crashes as the sites allow, which is {most} of {sites}; remove `f`",
                description.title
            ))),
            _ => node.whole(1..=most),
        }
    }

    /// Sets the options that follow from the faults of `spec`, and says which variant that makes.
    pub fn imply_options(&self, spec: &mut RunSpec) -> Vec<String> {
        let description = &self.protocol.description;
        spec.imply_options(description);
        let ProtocolSpec { options, implied, .. } = &spec.protocol;
        let cause = if spec.faults.is_empty() { "there is a disk" } else { "there are faults" };
        let note = |(name, value)| {
            format!(
                "{cause}, so {} runs with `{name} = {value}`: {}; set it beside the \
                 protocol's name to compare with a run without faults",
                description.title,
                self.protocol.variant(spec)
            )
        };
        implied.iter().filter(|(name, _)| !options.contains_key(*name)).map(note).collect()
    }

    /// The option with which `spec` gives up linearizability.
    pub fn not_linearizable(&self, spec: &ProtocolSpec) -> Option<String> {
        let mut breaking =
            self.protocol.description.options.iter().filter(|option| option.breaks_linearizability);
        let changed = breaking.find(|option| {
            spec.options.get(option.name).is_some_and(|value| *value != option.default)
        });
        changed.map(|option| option.name.into())
    }

    pub fn check_support(
        &self,
        spec: &RunSpec,
        settings: &Settings,
        protocols: &[Registered],
    ) -> Result<(), BadInput> {
        let description = &self.protocol.description;
        let sharded = protocols.iter().map(|other| &other.description).filter(|other| other.shards);
        let others = sharded.map(|other| other.name).collect::<Vec<_>>().join(" or ");
        let (title, topology) = (description.title, &spec.topology);
        if let Some(cause) = self.protocol.program().and_then(|program| (program.refusal)(spec)) {
            Err(self.node.error(cause))
        } else if spec.faults.iter().any(Fault::is_crash)
            && let Some((option, value)) =
                description.option_without_recovery(&spec.protocol.options)
        {
            let message = format!(
                "a crash needs recovery, which {title} gives up with `{option} = {value}`; remove that, or the crash"
            );
            Err(self.get(option).unwrap_or(&self.node).error(message))
        } else if spec.disk.is_some() && !description.restarts {
            let message = format!(
                "{title} does not say what it persists, so it cannot run with a [disk] or restart; \
                 leave it out, or write `sync = \"off\"` beside its name"
            );
            Err(settings.blame(&[super::disk::SYNC], message))
        } else if description.shards {
            Ok(())
        } else if topology.shards > 1 {
            let message =
                format!("{title} runs on one shard only; set `shards = 1`, or use {others}");
            Err(settings.blame(&["topology.shards"], message))
        } else if topology.workers > 1 && spec.workload.keys_per_command() > 1 {
            let message = format!(
                "{title} cannot order a command whose keys lie with several workers; set `workers = 1` \
                 or `keys_per_command = 1`, or use {others}"
            );
            Err(settings.blame(&["topology.workers", workload::KEYS_PER_COMMAND], message))
        } else {
            Ok(())
        }
    }
}
