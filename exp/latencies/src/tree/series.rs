//! Finds the two ends of each number in a tree: among the names on its way, or by its place in a
//! matrix.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet, HashSet};

use smrbench_messages::listed;

use super::document::Node;
use super::flatten::{Form, Group, PAIR_ENDS};
use crate::amount::{is_time, rough_value};
use crate::columns::{self, has_diagonal};
use crate::heading::{Heading, Word};
use crate::reading::quoted;

/// Numbers of one kind, each between two places.
#[derive(Default)]
pub struct Series<'a> {
    pub heading: String,
    pub unit: Option<&'a str>,
    /// Whether a pair may come several times, as in records and lists, but not as keys.
    pub has_samples: bool,
    /// Whether each pair has a list of numbers.
    pub has_lists: bool,
    /// Whether its places are the keys of maps.
    pub is_keyed: bool,
    /// Whether a key tells who sends.
    pub is_headed: bool,
    pub is_unnamed: bool,
    /// What was assumed in finding the ends.
    pub assumed: Option<String>,
    /// From, to, and a number or a list of them. In a matrix, `columns` stands for the second.
    entries: Vec<(Cow<'a, str>, &'a str, &'a Node)>,
    columns: Vec<Cow<'a, str>>,
}

/// Numbers that are not between two places.
pub struct Stray {
    pub name: String,
    pub cause: &'static str,
    pub numbers: usize,
}

type NameLists<'a> = [(&'a str, Vec<&'a str>)];

impl Series<'_> {
    pub fn values(&self) -> impl Iterator<Item = ([&str; 2], &Node)> {
        self.entries.iter().flat_map(|(from, to, node)| {
            let ends = self.columns.iter().map(|name| &**name).chain(std::iter::repeat(*to));
            let values =
                if let Node::List(items) = node { items } else { std::slice::from_ref(*node) };
            ends.map(|to| [&**from, to]).zip(values)
        })
    }
}

impl Stray {
    pub fn new(group: &Group, cause: &'static str) -> Self {
        let name = match (&*group.heading, group.levels.iter().rfind(|level| level.step.is_key)) {
            ("", Some(level)) => {
                let keys = BTreeSet::from_iter(level.names.iter().filter(|key| !key.is_empty()));
                listed(keys.into_iter().map(|key| quoted(key)), "and")
            }
            ("", None) => "the list at the top".into(),
            (heading, _) => quoted(heading),
        };
        let numbers = group.values.iter().map(|value| value.items().len().max(1)).sum();
        Self { name, cause, numbers }
    }
}

/// The series in a group. Keys that are no ends, such as `aws` and `gcp`, each make their own.
pub fn split<'a>(
    group: &'a Group<'a>,
    lists: &NameLists<'a>,
    named_ends: Option<[&str; 2]>,
) -> Result<Vec<Series<'a>>, &'static str> {
    let levels = group.names();
    let labels: Vec<&str> = levels.iter().map(|level| level.heading).collect();
    let ends = match named_ends.map(|ends| ends.map(|end| columns::named("", end, &labels).ok())) {
        Some([from, to]) => from.zip(to).map(<[usize; 2]>::from),
        None => columns::ends(&levels).filter(|(_, is_sure)| *is_sure).map(|(ends, _)| ends),
    };
    // A list of numbers is a row, named by the level that differs from row to row.
    let rows = group.values.len();
    let row_level = levels.iter().position(|level| level.names.len() == rows && rows > 1);
    let mut all = Vec::new();
    match (group.form, ends, row_level) {
        (Form::Rows, ..) => {
            for (heading, chosen) in by_other_keys(group, &[]) {
                let [only] = chosen[..] else { return Err("holds several matrices; keep one") };
                let rows = group.values[only].items().iter().collect();
                all.push(Series { heading, unit: group.unit, ..matrix(rows, None, lists)? });
            }
        }
        (_, Some(ends), _) => {
            let varying = levels.iter().filter(|level| level.names.len() > 1).count();
            for (heading, chosen) in by_other_keys(group, &ends) {
                all.push(Series {
                    heading,
                    unit: group.unit,
                    ..paired(group, ends, &chosen, varying)
                });
            }
        }
        (Form::Row, None, Some(level)) => {
            for (heading, chosen) in by_other_keys(group, &[level]) {
                let rows = chosen.iter().map(|&at| group.values[at]).collect();
                let names = chosen.iter().map(|&at| group.levels[level].name(at)).collect();
                all.push(Series { heading, unit: group.unit, ..matrix(rows, Some(names), lists)? });
            }
        }
        _ => {
            return Err(
                "cannot be matched with two places; no two levels or fields hold the same \
                        names. Write a pair as `Oslo -> Lima`, or name two fields with \
                        `from_column` and `to_column`",
            );
        }
    }
    Ok(all)
}

/// The values of a group under each heading that its keys make, but for those of `used` levels.
fn by_other_keys(group: &Group, used: &[usize]) -> BTreeMap<String, Vec<usize>> {
    let mut parts: BTreeMap<String, Vec<usize>> = BTreeMap::new();
    for value in 0..group.values.len() {
        let others = group
            .levels
            .iter()
            .zip(0..)
            .filter(|(level, at)| level.step.is_key && !used.contains(at));
        let keys = others.map(|(level, _)| level.name(value)).filter(|key| !is_time(key));
        let keys: Vec<&str> = keys.chain([&*group.heading]).filter(|key| !key.is_empty()).collect();
        parts.entry(keys.join(".")).or_default().push(value);
    }
    parts
}

/// `varying` levels could have been the ends.
fn paired<'a>(group: &'a Group, ends: [usize; 2], chosen: &[usize], varying: usize) -> Series<'a> {
    let ends @ [from, to] = ends.map(|end| &group.levels[end]);
    let (is_keyed, has_lists) = (from.step.is_key && to.step.is_key, group.form == Form::Row);
    let tells = |label| Heading::new(label).end().is_some() && !PAIR_ENDS.contains(&label);
    let shown =
        ends.map(|end| if end.step.is_key { "the keys".into() } else { quoted(end.step.label) });
    let entry = |&at: &usize| (from.name(at).into(), to.name(at), group.values[at]);
    Series {
        has_samples: !is_keyed
            || has_lists
            || group.levels.iter().any(|level| is_time(level.name(0))),
        has_lists,
        is_keyed,
        is_headed: tells(from.step.label) || tells(to.step.label),
        assumed: (!is_keyed && varying > 2).then(|| columns::taken_for_ends(shown)),
        entries: chosen.iter().map(entry).collect(),
        ..Series::default()
    }
}

/// The names of its rows are `own`, or in one of `lists`, or else numbers.
fn matrix<'a>(
    rows: Vec<&'a Node>,
    own: Option<Vec<&'a str>>,
    lists: &NameLists<'a>,
) -> Result<Series<'a>, &'static str> {
    let width = rows[0].items().len();
    if width < 2 || rows.iter().any(|row| row.items().len() != width) {
        return Err("has rows of different lengths");
    }
    let role = |key: &str| match key {
        "index" | "rows" => Some(Word::From),
        "columns" | "cols" => Some(Word::To),
        _ => Heading::new(key).end(),
    };
    let list = |end: Word, count: usize| {
        let fits = |names: &[&str]| {
            names.len() == count && names.iter().collect::<HashSet<_>>().len() == count
        };
        let fitting = || lists.iter().filter(move |(_, names)| fits(names));
        fitting().find(|(key, _)| role(key) == Some(end)).or_else(|| fitting().next())
    };
    let from = own.or_else(|| Some(list(Word::From, rows.len())?.1.clone()));
    let names = |names: &[&'a str]| names.iter().map(|&name| Cow::from(name)).collect::<Vec<_>>();
    let (columns, order) = match (&from, list(Word::To, width)) {
        (Some(_), Some((key, to))) => (names(to), Some(quoted(key))),
        _ if rows.len() != width && width == 3 => {
            return Err(
                "holds triples with no names, so nothing tells the ends from the latency; \
                        write each as a record, with `from`, `to` and `rtt`",
            );
        }
        _ if rows.len() != width => return Err("is not square, and no list names its columns"),
        (Some(from), None) => (names(from), Some("its rows".into())),
        (None, _) => ((0..width).map(|number| number.to_string().into()).collect(), None),
    };
    let from = from.map_or_else(|| columns.clone(), |from| names(&from));
    let value = |node: &Node| match node {
        Node::Number(number) => Some(number * 1e3),
        Node::Text(text) => rough_value(text),
        _ => None,
    };
    let values = rows.iter().map(|row| row.items().iter().map(value).collect());
    if from == columns && !has_diagonal(values) {
        return Err(
            "is no matrix of places: its diagonal is not the least of each row. Write a list of pairs as \
             records, with `from`, `to` and `rtt`",
        );
    }
    Ok(Series {
        is_unnamed: order.is_none(),
        assumed: order.map(|order| format!("its columns follow the order of {order}")),
        entries: from.into_iter().zip(rows).map(|(from, row)| (from, "", row)).collect(),
        columns,
        ..Series::default()
    })
}
