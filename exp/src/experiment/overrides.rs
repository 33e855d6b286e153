//! Settings from the command line.

use smrbench_runtime::Description;
use smrbench_testbed::Registered;

use super::document::Node;
use super::keys::{self, Kind};
use super::protocol::OWN_SECTIONS;
use super::{Job, faults};
use crate::error::{BadInput, excerpt, hint};

/// One `--set`. Without a `node` it restores the default.
#[derive(Clone, Debug)]
pub enum Override {
    /// For a table, `inner` is the key within it.
    Setting { key: &'static str, inner: Option<String>, node: Option<Node> },
    /// A key of the fault with this `number`, from 1, or else of every fault that has it.
    Fault { number: Option<usize>, key: String, node: Option<Node>, flag: String },
    /// `f`, `leader` or an option, for one protocol or for all that take it. For one protocol it
    /// may also be a key of the experiment, such as `clients.per_site`.
    Protocol { only: Option<&'static str>, key: &'static str, node: Option<Node> },
}

/// What a protocol lets an experiment choose.
pub fn choosable(description: &Description) -> impl Iterator<Item = &'static str> {
    let fixed = [("f", description.free_f), ("leader", description.leader)];
    let fixed = fixed.into_iter().filter(|(_, is_taken)| *is_taken).map(|(key, _)| key);
    fixed.chain(description.options.iter().map(|option| option.name))
}

impl Override {
    pub fn parse(argument: &str, protocols: &[Registered]) -> Result<Self, BadInput> {
        let flag = format!("--set {argument}");
        let (name, text) = halves(&flag, argument, "clients.per_site=64")?;
        let node = |key, splits| {
            (!text.is_empty())
                .then(|| Node::parse_flag(flag.clone(), key, text, splits))
                .transpose()
        };
        if let Some((key, kind)) = keys::find_short(name) {
            let is_text = ["name", "report.title", "report.description"].contains(&key);
            let node = node(key, kind != Kind::Single)?;
            let node = node.map(|node| if is_text { node.as_typed() } else { node });
            return Ok(Self::Setting { key, inner: None, node });
        }
        for (dot, _) in name.match_indices('.') {
            if let Some((key, kind)) = keys::find_short(&name[..dot])
                && (kind == Kind::Open || keys::is_by_region(key))
            {
                let inner = Some(name[dot + 1..].into());
                return Ok(Self::Setting { key, inner, node: node(name, true)? });
            }
        }
        if let Some((number, key)) = fault_key(name) {
            return Ok(Self::Fault { number, key: key.into(), node: node(name, true)?, flag });
        }
        let descriptions = || protocols.iter().map(|protocol| &protocol.description);
        let (only, own) =
            name.split_once('.').map_or((None, name), |(only, own)| (Some(only), own));
        let mut known = Vec::new();
        for description in descriptions().filter(|about| only.is_none_or(|only| only == about.name))
        {
            let shared = keys::find_short(own).map(|(key, _)| key);
            let shared = shared.filter(|key| OWN_SECTIONS.contains(&keys::section(key)));
            if let Some(key) = choosable(description).find(|key| *key == own).or(shared) {
                let only = only.map(|_| description.name);
                return Ok(Self::Protocol { only, key, node: node(key, true)? });
            }
            known.extend(choosable(description));
        }
        let cause = match only {
            Some(only) if descriptions().any(|about| about.name == only) => {
                format!(
                    "{only} has no setting `{}`; `smrbench list` shows what it takes",
                    excerpt(own)
                )
            }
            Some(_) => keys::unknown(name),
            None => {
                known.extend(keys::KEYS.iter().map(|(key, _)| keys::last_part(key)));
                known.extend(faults::keys());
                let fix = hint(name, &known).map(|hint| hint + " ").unwrap_or_default();
                format!(
                    "unknown key; {fix}`smrbench init` shows the keys, and those of the machines \
                     start with `cluster.` or `cloud.`"
                )
            }
        };
        Err(BadInput(format!("{}: {cause}", excerpt(&flag))))
    }

    pub fn mode(mode: &str) -> Result<Self, BadInput> {
        let node = Node::parse_flag(format!("--mode {mode}"), "mode", mode, false)?;
        Ok(Self::Setting { key: "mode", inner: None, node: Some(node) })
    }

    /// One `-p`, as YCSB takes it.
    pub fn property(argument: &str) -> Result<Self, BadInput> {
        let flag = format!("-p {argument}");
        let (name, text) = halves(&flag, argument, "recordcount=1000")?;
        let node = (!text.is_empty()).then(|| Node::parse_flag(flag.clone(), name, text, false));
        Ok(Self::Setting {
            key: keys::PROPERTIES,
            inner: Some(name.into()),
            node: node.transpose()?,
        })
    }

    /// Its key and value, if it gives this protocol its own value for a key of the experiment.
    pub fn own_setting(&self, description: &Description) -> Option<(&'static str, Option<&Node>)> {
        let Self::Protocol { only, key, node } = self else { return None };
        (*only == Some(description.name) && key.contains('.')).then_some((key, node.as_ref()))
    }

    /// Refuses one that would change no run.
    pub fn check_taken(&self, jobs: &[Job], protocols: &[Registered]) -> Result<(), BadInput> {
        let takes = |job: &Job| {
            let description = &protocols[job[0].protocol].description;
            self.for_protocol(description).or(self.own_setting(description)).is_some()
        };
        match self {
            Self::Protocol { key, node: Some(node), .. } if !jobs.iter().any(takes) => {
                Err(node.error(format!(
                    "it is for none of this experiment's protocols; `smrbench list` shows which take `{key}`"
                )))
            }
            Self::Fault { flag, .. } if jobs.iter().all(|job| job[0].spec.faults.is_empty()) => {
                Err(BadInput(format!(
                    "{}: the experiment has no fault; add one with --set 'faults=[{{ at = \"10s\", crash = \"leader\" }}]'",
                    excerpt(flag)
                )))
            }
            _ => Ok(()),
        }
    }

    /// Its key and value, if it is for this protocol.
    pub fn for_protocol(&self, description: &Description) -> Option<(&'static str, Option<&Node>)> {
        let Self::Protocol { only, key, node } = self else { return None };
        let is_taken = only.is_none_or(|only| only == description.name)
            && choosable(description).any(|own| own == *key);
        is_taken.then_some((key, node.as_ref()))
    }
}

/// From `by`, `faults.by`, `faults.2.by` or `faults[2].by`.
fn fault_key(name: &str) -> Option<(Option<usize>, &str)> {
    let Some(rest) = name.strip_prefix("faults").filter(|rest| rest.starts_with(['.', '['])) else {
        return faults::keys().any(|key| key == name).then_some((None, name));
    };
    let (number, key) = rest.rsplit_once('.')?;
    match number.trim_matches(['.', '[', ']']) {
        "" => Some((None, key)),
        number => Some((Some(number.parse().ok()?), key)),
    }
}

fn halves<'a>(
    flag: &str,
    argument: &'a str,
    example: &str,
) -> Result<(&'a str, &'a str), BadInput> {
    let halves = argument.split_once('=').map(|(name, text)| (name.trim(), text.trim()));
    halves.ok_or_else(|| BadInput(format!("{}: write KEY=VALUE, such as {example}", excerpt(flag))))
}
