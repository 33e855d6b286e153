//! An experiment's keys and values, with later layers laid over earlier ones: the file, its
//! `[when.<mode>]` table, a protocol's own values, and then the command line.

use std::ops::RangeInclusive;

use super::document::{Node, Value};
use super::keys::{self, RIVALS};
use super::overrides::Override;
use crate::error::{BadInput, excerpt};

/// In the order in which they were written, which is the order of the sweep.
#[derive(Clone, Debug, Default)]
pub struct Settings(Vec<(&'static str, Node)>);

impl Settings {
    /// Flattens the tables of a file, refusing keys that it does not know.
    pub fn from_entries<'a>(
        entries: impl IntoIterator<Item = &'a (String, Node)>,
    ) -> Result<Self, BadInput> {
        let mut settings = Self::default();
        for (name, node) in entries {
            if keys::is_section(name) {
                for (inner, node) in node.table()? {
                    settings.add(&format!("{name}.{inner}"), node)?;
                }
            } else {
                settings.add(name, node)?;
            }
        }
        Ok(settings)
    }

    fn add(&mut self, name: &str, node: &Node) -> Result<(), BadInput> {
        let (key, _) = keys::find(name).ok_or_else(|| node.error(keys::unknown(name)))?;
        self.put(key, node.clone());
        Ok(())
    }

    pub fn put(&mut self, key: &'static str, node: Node) {
        match self.0.iter_mut().find(|(other, _)| *other == key) {
            Some((_, held)) => *held = node,
            None => self.0.push((key, node)),
        }
    }

    pub fn remove(&mut self, key: &str) {
        self.0.retain(|(other, _)| *other != key);
    }

    /// Takes the values of `layer`, and drops those of its own that clash with them.
    pub fn overlay(&mut self, layer: &Self) {
        for (key, node) in &layer.0 {
            self.drop_rivals(key, node);
        }
        layer.0.iter().for_each(|(key, node)| self.put(key, node.clone()));
    }

    fn drop_rivals(&mut self, key: &str, node: &Node) {
        let rivals: &[&str] = match (key, &node.value) {
            ("workload.kind", Value::Text(kind)) if kind == "ycsb" => {
                &["workload.conflict_percent"]
            }
            ("workload.kind", _) if self.text(key) == Ok(Some("ycsb")) => {
                &[keys::YCSB_ONLY, &["workload.write_percent"]].concat()
            }
            ("workload.kind", _) => keys::YCSB_ONLY,
            _ => RIVALS.iter().find(|(own, _)| *own == key).map_or(&[], |(_, rivals)| rivals),
        };
        self.0.retain(|(other, node)| node.is_from_flag() || !rivals.contains(other));
    }

    /// Without a `node`, it restores the default.
    pub fn set(&mut self, key: &'static str, node: Option<&Node>) {
        match node {
            Some(node) => self.overlay(&Self(vec![(key, node.clone())])),
            None => self.remove(key),
        }
    }

    pub fn apply(&mut self, change: &Override) -> Result<(), BadInput> {
        match change {
            Override::Setting { key, inner: None, node } => self.set(key, node.as_ref()),
            Override::Setting { key, inner: Some(inner), node } => {
                let held = self.get(key).and_then(|table| table.table().ok());
                let Some(place) = node.as_ref().or(self.get(key)) else { return Ok(()) };
                if held.is_none() && keys::is_by_region(key) {
                    return Err(place.error(format!(
                        "`{key}` is no table of regions here; give all of them, as in --set '{key}={{ Oslo = 8, Lima = 2 }}'"
                    )));
                }
                let mut table = place.with_value(with_entry(held.unwrap_or_default(), inner, node));
                table.key = (*key).into();
                self.set(key, Some(&table));
            }
            Override::Fault { number, key, node, flag } => {
                let Some(list) = self.get("faults") else { return Ok(()) };
                let mut faults = list.items().to_vec();
                let chosen = chosen_faults(&faults, *number, key)
                    .map_err(|cause| BadInput(format!("{}: {cause}", excerpt(flag))))?;
                for at in chosen {
                    faults[at] = faults[at].with_value(with_entry(faults[at].table()?, key, node));
                }
                self.put("faults", list.with_value(Value::List(faults.into())));
            }
            Override::Protocol { .. } => {}
        }
        Ok(())
    }

    pub fn iter(&self) -> impl Iterator<Item = (&'static str, &Node)> {
        self.0.iter().map(|(key, node)| (*key, node))
    }

    pub fn get(&self, key: &str) -> Option<&Node> {
        debug_assert!(keys::find(key).is_some(), "{key} is not a key");
        self.0.iter().find(|(other, _)| *other == key).map(|(_, node)| node)
    }

    /// Unless it is `"off"`.
    pub fn enabled(&self, key: &str) -> Option<&Node> {
        self.get(key).filter(|node| !node.is_off())
    }

    pub fn flag(&self, key: &str, default: bool) -> Result<bool, BadInput> {
        self.get(key).map_or(Ok(default), Node::flag)
    }

    pub fn text(&self, key: &str) -> Result<Option<&str>, BadInput> {
        self.get(key).map(Node::text).transpose()
    }

    pub fn whole<T>(&self, key: &str, range: RangeInclusive<T>, default: T) -> Result<T, BadInput>
    where
        T: TryFrom<i64> + PartialOrd + std::fmt::Display,
    {
        self.get(key).map_or(Ok(default), |node| node.whole(range))
    }

    pub fn number(
        &self,
        key: &str,
        range: RangeInclusive<f64>,
        default: f64,
    ) -> Result<f64, BadInput> {
        self.get(key).map_or(Ok(default), |node| node.number(range))
    }

    /// A time of at least `least_us`, unless it is absent or off.
    pub fn time_from(&self, key: &str, least_us: u64) -> Result<Option<u64>, BadInput> {
        let read = |node: &Node| match node.duration_us()? {
            us if us >= least_us => Ok(us),
            _ => {
                Err(node.wants(format!("at least {}", smrbench_plots::format::duration(least_us))))
            }
        };
        self.enabled(key).map(read).transpose()
    }

    pub fn duration_us(&self, key: &str, default_us: u64) -> Result<u64, BadInput> {
        self.get(key).map_or(Ok(default_us), Node::duration_us)
    }

    /// Refuses the first of `keys` that is set, since it would have no effect.
    pub fn refuse(&self, keys: &[&str], because: &str) -> Result<(), BadInput> {
        match keys.iter().find_map(|key| self.get(key)) {
            Some(node) => Err(node.error(format!("`{}` {because}", node.key))),
            None => Ok(()),
        }
    }

    /// An error at the first of `keys` that is set.
    pub fn blame(&self, keys: &[&str], message: String) -> BadInput {
        match keys.iter().chain(&["protocols"]).find_map(|key| self.get(key)) {
            Some(node) => node.error(message),
            None => BadInput(message),
        }
    }
}

/// A table with `key` set, or without it if there is no `node`.
fn with_entry(entries: &[(String, Node)], key: &str, node: &Option<Node>) -> Value {
    let kept = entries.iter().filter(|(name, _)| name != key).cloned();
    Value::Table(kept.chain(node.clone().map(|node| (key.into(), node))).collect())
}

fn chosen_faults(faults: &[Node], number: Option<usize>, key: &str) -> Result<Vec<usize>, String> {
    let has_key = |at: &usize| {
        faults[*at].table().is_ok_and(|entries| entries.iter().any(|(own, _)| own == key))
    };
    let (count, key) = (faults.len(), excerpt(key));
    let having: Vec<usize> = (0..count).filter(has_key).collect();
    match number {
        Some(number) if (1..=count).contains(&number) => Ok(vec![number - 1]),
        Some(_) => Err(format!("the faults count from 1 to {count}")),
        None if count <= 1 => Ok((0..count).collect()),
        None if having.is_empty() => {
            Err(format!("no fault has `{key}`; name one by its number, as in faults.1.{key}"))
        }
        None => Ok(having),
    }
}
