use std::collections::BTreeMap;
use std::fmt;
use std::ops::RangeInclusive;

use arrayvec::ArrayString;
use serde::{Deserialize, Serialize};

use super::id::SiteSet;

/// What a protocol supports. Experiments are held to it before anything starts.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Description {
    /// As experiment files spell it: `janus`.
    pub name: &'static str,
    /// As figures spell it: `Janus*`.
    pub title: &'static str,
    pub summary: &'static str,
    /// Whether it runs with several shards, and commands that span shards or workers.
    pub shards: bool,
    /// Whether commands pass through a leader, which an experiment may place.
    pub leader: bool,
    /// Whether `f` may be below the most that the sites allow.
    pub free_f: bool,
    /// Whether leaders lose their place by timeouts of the protocol's own, as with leases. `verify`
    /// then also cuts off and pauses one leader after another, on clocks at the bounds of drift.
    pub leases: bool,
    /// Whether it runs with a disk, and restarts from it.
    pub restarts: bool,
    /// The names given to [`crate::Context::persist`] and its kin. Each is a seeded bug too.
    pub persisted: &'static [&'static str],
    /// The kinds of message that bind their sender, by the name of their variant. `verify` fails
    /// if one has left in a step that a crash undoes.
    pub binding_messages: &'static [&'static str],
    /// Whether a replica with a disk returns after the others have given it up, by
    /// [`crate::Protocol::catch_up`]. Otherwise it stops.
    pub transfers: bool,
    /// A copy of [`crate::Protocol::CLIENTS_TAKE_PART`], made when the protocol is registered.
    #[doc(hidden)]
    pub clients_take_part: bool,
    pub options: Vec<OptionSpec>,
    /// The names given to [`crate::Context::count`] that `verify` should reach.
    pub branches: &'static [&'static str],
    /// Those of `branches` that chance seldom reaches, and toward which `verify` steers.
    pub rare_branches: &'static [&'static str],
    /// The names given to [`crate::Context::seeded_bug`], each of which `verify` must find.
    pub seeded_bugs: &'static [&'static str],
}

impl Description {
    /// A leaderless protocol for one shard that tolerates as many crashes as the sites allow.
    pub fn new(name: &'static str, title: &'static str, summary: &'static str) -> Self {
        Self {
            name,
            title,
            summary,
            shards: false,
            leader: false,
            free_f: false,
            leases: false,
            restarts: false,
            persisted: &[],
            binding_messages: &[],
            transfers: false,
            clients_take_part: false,
            options: Vec::new(),
            branches: &[],
            rare_branches: &[],
            seeded_bugs: &[],
        }
    }

    pub fn with_shards(self) -> Self {
        Self { shards: true, ..self }
    }

    pub fn with_leader(self) -> Self {
        Self { leader: true, ..self }
    }

    pub fn with_free_f(self) -> Self {
        Self { free_f: true, ..self }
    }

    pub fn with_leases(self) -> Self {
        Self { leases: true, ..self }
    }

    pub fn with_restarts(self, persisted: &'static [&'static str]) -> Self {
        Self { restarts: true, persisted, ..self }
    }

    pub fn with_binding_messages(self, binding_messages: &'static [&'static str]) -> Self {
        Self { binding_messages, ..self }
    }

    pub fn with_transfers(self) -> Self {
        Self { transfers: true, ..self }
    }

    pub fn with_option(mut self, option: OptionSpec) -> Self {
        self.options.push(option);
        self
    }

    pub fn with_options(mut self, options: impl IntoIterator<Item = OptionSpec>) -> Self {
        self.options.extend(options);
        self
    }

    pub fn with_branches(self, branches: &'static [&'static str]) -> Self {
        Self { branches, ..self }
    }

    pub fn with_rare_branches(self, rare_branches: &'static [&'static str]) -> Self {
        Self { rare_branches, ..self }
    }

    pub fn with_seeded_bugs(self, seeded_bugs: &'static [&'static str]) -> Self {
        Self { seeded_bugs, ..self }
    }

    /// See [`OptionSpec::set_under_faults`].
    #[doc(hidden)]
    pub fn options_under_faults(&self) -> BTreeMap<String, OptionValue> {
        let implied = |option: &OptionSpec| Some((option.name.into(), option.under_faults?));
        self.options.iter().filter_map(implied).collect()
    }

    /// The first of the `chosen` options that leaves the protocol unable to survive a crash.
    pub fn option_without_recovery(
        &self,
        chosen: &BTreeMap<String, OptionValue>,
    ) -> Option<(&'static str, OptionValue)> {
        self.options.iter().find_map(|option| {
            let value = option.without_recovery?;
            (*chosen.get(option.name)? == value).then_some((option.name, value))
        })
    }
}

/// A setting that an experiment may give beside the protocol's name.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct OptionSpec {
    pub name: &'static str,
    pub help: &'static str,
    /// Also gives the option's type.
    pub default: OptionValue,
    /// For a choice, the words that it may be.
    pub choices: &'static [&'static str],
    /// Whether any value but the default gives up linearizability. Such runs go unchecked, and
    /// every output says so.
    pub breaks_linearizability: bool,
    /// Whether `verify` sets it in every seed. Otherwise it sets it in half of them.
    pub verified: bool,
    /// The numbers that `verify` tries. Without them, it tries half and twice the default.
    pub verified_range: Option<RangeInclusive<u64>>,
    /// The value that gives up recovery. An experiment that sets it may have no crash.
    pub without_recovery: Option<OptionValue>,
    /// The value that an experiment with faults gives it, unless it sets another.
    pub under_faults: Option<OptionValue>,
}

impl OptionSpec {
    pub fn flag(name: &'static str, default: bool, help: &'static str) -> Self {
        Self::new(name, OptionValue::Flag(default), help)
    }

    pub fn number(name: &'static str, default: u64, help: &'static str) -> Self {
        Self::new(name, OptionValue::Number(default), help)
    }

    /// One of a few words, of which the first is the default.
    pub fn choice(
        name: &'static str,
        choices: &'static [&'static str],
        help: &'static str,
    ) -> Self {
        let default = OptionValue::choice(choices.first().copied().unwrap_or_default());
        Self { choices, ..Self::new(name, default, help) }
    }

    /// A list of sites, which must be a bare majority with the leader in it.
    pub fn majority(name: &'static str, help: &'static str) -> Self {
        Self::new(name, OptionValue::Sites { sites: SiteSet::EMPTY }, help)
    }

    fn new(name: &'static str, default: OptionValue, help: &'static str) -> Self {
        Self {
            name,
            help,
            default,
            choices: &[],
            breaks_linearizability: false,
            verified: false,
            verified_range: None,
            without_recovery: None,
            under_faults: None,
        }
    }

    /// Reads a flag, a choice or a number.
    #[doc(hidden)]
    pub fn parse(&self, text: &str) -> Result<OptionValue, String> {
        let needs = |what: &str| format!("`{}={text}` needs {what}", self.name);
        match self.default {
            OptionValue::Flag(_) => {
                text.parse().map(OptionValue::Flag).map_err(|_| needs("true or false"))
            }
            OptionValue::Number(_) => {
                text.parse().map(OptionValue::Number).map_err(|_| needs("a whole number"))
            }
            OptionValue::Choice(_) if self.choices.contains(&text) => Ok(OptionValue::choice(text)),
            OptionValue::Choice(_) => Err(needs(&format!("one of {}", self.choices.join(", ")))),
            OptionValue::Sites { .. } => {
                Err(format!("`{}` lists sites, which cannot be given here", self.name))
            }
        }
    }

    pub fn breaking_linearizability(self) -> Self {
        Self { breaks_linearizability: true, ..self }
    }

    /// Declares that with this flag set to `value`, the protocol does not survive a crash.
    pub fn giving_up_recovery_when(self, value: bool) -> Self {
        Self { without_recovery: Some(OptionValue::Flag(value)), ..self }
    }

    /// Has an experiment with faults set this flag to `value`, and say so, unless it sets it itself.
    pub fn set_under_faults(self, value: bool) -> Self {
        Self { under_faults: Some(OptionValue::Flag(value)), ..self }
    }

    pub fn verified_both_ways(self) -> Self {
        Self { verified: true, ..self }
    }

    /// For a number, the least and the most that `verify` sets it to.
    pub fn verified_between(self, least: u64, most: u64) -> Self {
        Self { verified_range: Some(least..=most.max(least)), ..self }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(untagged)]
#[non_exhaustive]
pub enum OptionValue {
    Flag(bool),
    Number(u64),
    Sites {
        sites: SiteSet,
    },
    /// Made by [`Self::choice`], and read by [`crate::Config::choice`].
    #[doc(hidden)]
    Choice(ArrayString<CHOICE_BYTES>),
}

const CHOICE_BYTES: usize = 23;

impl OptionValue {
    /// The value of an [`OptionSpec::choice`]. Only the first 23 bytes of `word` count.
    pub fn choice(word: &str) -> Self {
        let kept = &word[..word.floor_char_boundary(CHOICE_BYTES)];
        Self::Choice(ArrayString::from(kept).unwrap_or_default())
    }
}

impl fmt::Display for OptionValue {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Flag(flag) => flag.fmt(f),
            Self::Number(number) => number.fmt(f),
            Self::Choice(word) => word.fmt(f),
            Self::Sites { sites } if sites.is_empty() => f.write_str("none"),
            Self::Sites { sites } => write!(f, "{sites:?}"),
        }
    }
}
