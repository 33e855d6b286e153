//! Turns a tree into lists. Each number gets the names on the way to it, which are keys or the text
//! fields of records, and a heading, made of the keys that describe rather than name.

use std::borrow::Cow;
use std::collections::HashMap;

use super::document::Node;
use crate::amount::{is_amount, is_blank, is_failure, is_integer, is_time, unit_us};
use crate::columns::{self, Names, is_status, tells_failure};
use crate::direction::names_receiver_first;
use crate::heading::{Heading, Word};
use crate::pairs;
use crate::reading::quoted;

/// What stands at the end of a way.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Form {
    Number,
    Row,
    Rows,
}

/// The numbers that have one heading and lie equally deep.
pub struct Group<'a> {
    pub heading: String,
    pub form: Form,
    /// From a `unit` field on the way.
    pub unit: Option<&'a str>,
    pub levels: Vec<Level<'a>>,
    pub values: Vec<&'a Node>,
}

#[derive(Clone, Copy, PartialEq)]
pub struct Step<'a> {
    /// The field that holds the names, or for keys the one above them.
    pub label: &'a str,
    depth: usize,
    pub is_key: bool,
}

/// One step of the way, with a name for each of a group's values.
pub struct Level<'a> {
    pub step: Step<'a>,
    /// Empty for a record that lacks the field.
    pub names: Vec<Cow<'a, str>>,
}

#[derive(Default)]
pub struct Flat<'a> {
    pub groups: Vec<Group<'a>>,
    /// Lists of names with their keys, which may name the rows of a matrix.
    pub name_lists: Vec<(&'a str, Vec<&'a str>)>,
    /// Fields near the top that may say what the numbers are.
    pub remarks: Vec<String>,
    /// How many records say that they failed, and are left out.
    pub failed: usize,
    /// Fields that the user says are ends, even if they hold numbers.
    named_ends: Option<[&'a str; 2]>,
    by_way: HashMap<(String, Form, Option<&'a str>, usize), usize>,
    meanings: HashMap<&'a str, Heading>,
    steps: Vec<(Step<'a>, Cow<'a, str>)>,
    fields: Vec<&'a str>,
}

/// The labels of two places that come as one, with only their order to tell who sends.
pub const PAIR_ENDS: [&str; 2] = ["pair.from", "pair.to"];

/// Far more than a file of latencies has; they bound the work on any other.
const MOST_LEVELS: usize = 40;
const MOST_GROUPS: usize = 1_000;

pub fn flatten<'a>(root: &'a Node, named_ends: Option<[&'a str; 2]>) -> Result<Flat<'a>, String> {
    let mut flat = Flat { named_ends, ..Flat::default() };
    flat.walk(root, "", 0, None)?;
    let is_missing = |value: &&Node| match value {
        Node::Text(text) => is_blank(text),
        _ => matches!(value, Node::Null),
    };
    flat.groups.retain(|group| !group.values.iter().all(is_missing));
    flat.groups.iter_mut().for_each(Group::split_pairs);
    Ok(flat)
}

fn is_value(node: &Node) -> bool {
    match node {
        Node::Number(_) | Node::Null => true,
        Node::Text(text) => is_amount(text) || is_blank(text) || is_failure(text),
        _ => false,
    }
}

fn name(node: &Node) -> Option<&str> {
    match node {
        Node::Text(text) if !is_value(node) => Some(text),
        _ => None,
    }
}

/// A name, or that of a record such as `{"id": 3, "name": "Oslo"}`.
fn record_name(node: &Node) -> Option<&str> {
    let field = |wanted| node.entries().iter().find(|(key, _)| key.eq_ignore_ascii_case(wanted));
    let named = || name(&field("name")?.1);
    name(node).or_else(named).or_else(|| node.entries().iter().find_map(|(_, field)| name(field)))
}

/// Such as `"status": "timeout"` or `"ok": false`, in a record.
fn is_failed((key, field): &(Box<str>, Node)) -> bool {
    match field {
        Node::Text(text) => is_status(key) && tells_failure(key, text),
        Node::Number(0.0) => tells_failure(key, "0"),
        Node::Flag(flag) => tells_failure(key, &flag.to_string()),
        _ => false,
    }
}

/// The places in `["Oslo", "Lima"]`, or in `between = [0, 1]`, where the key rules out samples.
fn two_ends<'a>(key: &str, node: &'a Node) -> Option<[Cow<'a, str>; 2]> {
    const KEYS: [&str; 12] = [
        "between", "end", "endpoint", "pair", "link", "edge", "path", "route", "node", "site",
        "region", "host",
    ];
    let may_be_numbers = KEYS.contains(&key.to_lowercase().trim_end_matches('s'));
    let end = |node: &'a Node| match node {
        Node::Number(number) if may_be_numbers => Some(number.to_string().into()),
        Node::Text(text) if may_be_numbers => Some(Cow::Borrowed(&**text)),
        _ => name(node).map(Cow::Borrowed),
    };
    let [from, to] = node.items() else { return None };
    Some([end(from)?, end(to)?])
}

fn is_row(node: &Node) -> bool {
    !node.items().is_empty() && node.items().iter().all(is_value)
}

impl<'a> Flat<'a> {
    fn meaning(&mut self, text: &'a str) -> Heading {
        *self.meanings.entry(text).or_insert_with(|| Heading::new(text))
    }

    fn push(&mut self, label: &'a str, depth: usize, is_key: bool, name: impl Into<Cow<'a, str>>) {
        self.steps.push((Step { label, depth, is_key }, name.into()));
    }

    fn walk(
        &mut self,
        node: &'a Node,
        key: &'a str,
        depth: usize,
        unit: Option<&'a str>,
    ) -> Result<(), String> {
        let (steps, fields) = (self.steps.len(), self.fields.len());
        match node {
            Node::Map(entries) => self.walk_map(entries, key, depth, unit)?,
            Node::List(_) if is_row(node) => self.add(node, Form::Row, unit)?,
            Node::List(items) if !items.is_empty() && items.iter().all(is_row) => {
                self.add(node, Form::Rows, unit)?
            }
            Node::List(items) => {
                let names: Option<Vec<&str>> = items.iter().map(record_name).collect();
                self.name_lists.extend(names.filter(|_| depth < 3).map(|names| (key, names)));
                // As in `["Oslo", "Lima", 230]`.
                const ITEMS: [&str; 6] =
                    ["item 1", "item 2", "item 3", "item 4", "item 5", "item 6"];
                for (label, item) in ITEMS.into_iter().zip(items) {
                    name(item).into_iter().for_each(|name| self.push(label, depth, false, name));
                }
                for (at, item) in items.iter().enumerate().filter(|(_, item)| name(item).is_none())
                {
                    if item.entries().iter().any(is_failed) {
                        self.failed += 1;
                        continue;
                    }
                    self.fields
                        .extend(is_value(item).then(|| ITEMS.get(at).unwrap_or(&"later items")));
                    self.walk(item, key, depth + 1, unit)?;
                    self.fields.truncate(fields);
                }
            }
            Node::Flag(_) => {}
            // A missing value still shows which levels hold the places.
            Node::Null | Node::Number(_) | Node::Text(_) => self.add(node, Form::Number, unit)?,
        }
        self.steps.truncate(steps);
        self.fields.truncate(fields);
        Ok(())
    }

    fn walk_map(
        &mut self,
        entries: &'a [(Box<str>, Node)],
        parent: &'a str,
        depth: usize,
        mut unit: Option<&'a str>,
    ) -> Result<(), String> {
        let has_children = entries.iter().any(|(_, child)| !child.is_leaf());
        let is_preamble = depth == 0 || (depth == 1 && !has_children && !parent.is_empty());
        // Beside `p2`, `p50` is no percentile.
        let is_process = |key: &str| key.strip_prefix(['p', 'P']).is_some_and(is_integer);
        let has_processes =
            entries.iter().any(|(key, _)| is_process(key) && !self.meaning(key).is_measure());
        let mut below = Vec::new();
        for (key, child) in entries {
            let meaning = if has_processes && is_process(key) {
                Heading::default()
            } else {
                self.meaning(key)
            };
            let is_end = (meaning.end().is_some() && meaning.is_description())
                || self.named_ends.iter().flatten().any(|end| end.eq_ignore_ascii_case(key));
            if depth == 0 && !child.is_leaf() {
                // As in `"by_destination": {…}` and `"order": ["dst", "src"]`.
                let words: Vec<&str> = child.items().iter().take(3).filter_map(name).collect();
                let remark = format!("{key} {}", words.join(" "));
                self.remarks.extend(names_receiver_first(&remark).then_some(remark));
            }
            let is_own_number = has_children
                && meaning.is_description()
                && (meaning.says(Word::Place) || &**key == "id");
            match child {
                Node::Text(text)
                    if key.to_lowercase().trim_end_matches('s').ends_with("unit")
                        && meaning.latency_rank().is_some() =>
                {
                    if unit_us(text).is_some() {
                        unit = Some(text);
                        self.remarks.extend(is_preamble.then(|| format!("{key} ({text})")));
                    } else if self.meaning(text).quantity().is_some() || &**text == "%" {
                        self.fields.push(text);
                    } else {
                        return Err(format!(
                            "the unit {} is unknown; write s, ms, us or ns",
                            quoted(text)
                        ));
                    }
                }
                Node::Flag(flag)
                    if meaning.says_any(&[Word::OneWay, Word::RoundTrip]) && is_preamble =>
                {
                    let is_one_way = *flag == meaning.says(Word::OneWay);
                    self.remarks.push(if is_one_way { "one-way" } else { "round trip" }.into());
                }
                Node::Flag(true) if meaning.says(Word::OneWay) => {
                    self.remarks.push(format!("{key}: true"));
                    self.remarks.dedup();
                }
                Node::Number(number)
                    if (is_end || is_own_number) && number.fract() == 0.0 && depth > 0 =>
                {
                    self.push(key, depth, false, number.to_string());
                }
                Node::Text(text) if is_end => self.push(key, depth, false, &**text),
                Node::Text(text) if !is_value(child) && !meaning.is_measure() => {
                    self.remarks.extend(is_preamble.then(|| format!("{key}: {text}")));
                    let is_garbled = text
                        .trim_start_matches(['(', '[', '<', '>', '~'])
                        .starts_with(|c: char| c.is_ascii_digit())
                        && !is_time(text)
                        && !meaning.is_description();
                    if is_garbled {
                        below.push((&**key, meaning, child));
                    } else if depth > 0 && !text.contains(' ') && self.meaning(text).is_measure() {
                        self.fields.push(text);
                    } else if !is_time(text) {
                        self.push(key, depth, false, &**text);
                    }
                }
                Node::List(_)
                    if let Some([from, to]) = two_ends(key, child).filter(|_| depth > 0) =>
                {
                    self.push(PAIR_ENDS[0], depth, false, from);
                    self.push(PAIR_ENDS[1], depth, false, to);
                }
                _ => {
                    let remark = name(child).filter(|_| is_preamble);
                    self.remarks.extend(remark.map(|text| format!("{key}: {text}")));
                    if let Some(name) = record_name(child).filter(|_| is_end) {
                        self.push(key, depth, false, name);
                    }
                    below.push((&**key, meaning, child));
                }
            }
        }
        let (steps, fields) = (self.steps.len(), self.fields.len());
        for (key, meaning, child) in below {
            if !meaning.is_description() {
                let label = if self.fields.last() == Some(&parent) { parent } else { "" };
                self.push(label, depth, true, key);
            } else if child.is_leaf()
                || meaning.is_measure()
                || meaning.end().is_some()
                || (is_row(child) && key != "samples")
            {
                // A key such as `data` or `samples` above the numbers says nothing of them.
                self.fields.push(key);
            }
            self.walk(child, key, depth + 1, unit)?;
            self.steps.truncate(steps);
            self.fields.truncate(fields);
        }
        Ok(())
    }

    fn add(&mut self, value: &'a Node, form: Form, unit: Option<&'a str>) -> Result<(), String> {
        let keys = || self.steps.iter().filter(|(step, _)| step.is_key);
        // `to` above a map of places labels its keys, and is no part of the heading.
        let is_label = |field: &str| {
            self.meanings.get(field).is_some_and(|meaning| meaning.end().is_some())
                && keys().any(|(step, _)| step.label == field)
        };
        let fields: Vec<&str> =
            self.fields.iter().copied().filter(|field| !is_label(field)).collect();
        let (heading, next) = (fields.join("."), self.groups.len());
        let at = *self.by_way.entry((heading.clone(), form, unit, keys().count())).or_insert(next);
        if at == next {
            self.groups.push(Group { heading, form, unit, levels: Vec::new(), values: Vec::new() });
        }
        let group = &mut self.groups[at];
        for (step, name) in &self.steps {
            let at =
                group.levels.iter().position(|level| level.step == *step).unwrap_or_else(|| {
                    group.levels.push(Level { step: *step, names: Vec::new() });
                    group.levels.len() - 1
                });
            group.levels[at].names.resize(group.values.len(), Cow::Borrowed(""));
            group.levels[at].names.push(name.clone());
            if group.levels.len() > MOST_LEVELS || next > MOST_GROUPS {
                return Err("it has too many kinds of fields to tell which are latencies; copy \
                            those to a file of their own"
                    .into());
            }
        }
        group.values.push(value);
        Ok(())
    }
}

impl Group<'_> {
    pub fn names(&self) -> Vec<Names<'_>> {
        self.levels.iter().map(Level::distinct).collect()
    }

    /// Makes two levels of one that holds pairs, unless two others are the ends.
    fn split_pairs(&mut self) {
        let holds_pairs = |level: &Level| pairs::are_pairs(level.names.iter().map(|name| &**name));
        if columns::ends(&self.names()).is_some_and(|(_, is_sure)| is_sure) {
            return;
        }
        let Some(at) = self.levels.iter().position(holds_pairs) else { return };
        let level = self.levels.remove(at);
        self.levels.extend([0, 1].map(|end| {
            let name = |pair: &Cow<str>| {
                pairs::split(pair, level.step.label).unwrap_or([pair, ""])[end].to_string().into()
            };
            let step = Step { label: PAIR_ENDS[end], ..level.step };
            Level { step, names: level.names.iter().map(name).collect() }
        }));
    }
}

impl Level<'_> {
    pub fn name(&self, value: usize) -> &str {
        self.names.get(value).map_or("", |name| name)
    }

    fn distinct(&self) -> Names<'_> {
        let names = self.names.iter().map(|name| &**name).filter(|name| !name.is_empty());
        Names { heading: self.step.label, names: names.collect() }
    }
}
