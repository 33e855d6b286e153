//! The delays that a file gives between its places.

use std::collections::HashMap;

use smrbench_plots::format::trimmed;

use super::names::{self, fold, region_code};
use super::{Entry, Parsed};
use crate::error::excerpt;
use crate::limits::{MAX_NAME_CHARS, MAX_PLACES, MAX_ROUND_TRIP_US};

#[derive(Debug)]
pub struct Matrix {
    name: String,
    /// In the order of the file.
    labels: Vec<String>,
    values_us: HashMap<(usize, usize), Result<f64, String>>,
    one_way: bool,
    pub notes: Vec<String>,
}

impl Matrix {
    pub(super) fn new(name: String, parsed: Parsed, one_way: bool) -> Result<Self, String> {
        if parsed.says_one_way && !one_way {
            return Err(format!(
                "{name}: its heading speaks of one-way delays; say so with `one_way = true` \
                 (`--one-way` for `place`), or reword the heading"
            ));
        }
        let (labels, places) =
            places(&parsed.entries).map_err(|cause| format!("{name}: {cause}"))?;
        let mut values_us: HashMap<_, Result<f64, String>> = HashMap::new();
        for Entry { from, to, us } in parsed.entries {
            let (Some(&from), Some(&to)) = (places.get(&fold(&from)), places.get(&fold(&to)))
            else {
                continue;
            };
            let held = values_us.entry((from, to)).or_insert_with(|| us.clone());
            if let (Ok(first), Ok(second)) = (&*held, &us)
                && first != second
            {
                let (first, second) = (trimmed(first / 1e3, 3), trimmed(second / 1e3, 3));
                *held = Err(format!("it is given twice, as {first} and {second} ms; keep one"));
            } else if us.is_err() {
                *held = us;
            }
        }
        Ok(Self { name, labels, values_us, one_way, notes: parsed.notes })
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// A name for each place that [`Self::find`] takes.
    pub fn places(&self) -> Vec<String> {
        names::short_names(&self.labels)
    }

    pub fn find(&self, name: &str) -> Result<usize, String> {
        names::find(name, &self.labels).map_err(|cause| format!("in {} {cause}", self.name))
    }

    /// A missing direction takes the other's value, and a missing diagonal is 0.
    pub fn one_way_us(&self, from: usize, to: usize) -> Result<u64, String> {
        let fail = |cause: &str| {
            Err(format!(
                "{}: from `{}` to `{}`: {cause}",
                self.name, self.labels[from], self.labels[to]
            ))
        };
        let back = self.values_us.get(&(to, from));
        let us = match self.values_us.get(&(from, to)).or(back) {
            None if from == to => 0.0,
            None => {
                return fail(
                    "there is no value in either direction; add one, or choose other sites",
                );
            }
            Some(Err(cause)) => return fail(cause),
            Some(Ok(us)) => *us,
        };
        if us == 0.0 && matches!(back, Some(Ok(back_us)) if *back_us >= 1_000.0) {
            return fail("it is 0, unlike the way back; leave it blank if it was not measured");
        }
        let one_way_us = if self.one_way { us } else { us / 2.0 };
        if one_way_us * 2.0 > MAX_ROUND_TRIP_US {
            let (ms, most) = (trimmed(us / 1e3, 3), MAX_ROUND_TRIP_US / 1e6);
            return fail(&format!(
                "{ms} ms is past the limit of {most} s a round trip; if the unit is not ms, write it, as in 141000us"
            ));
        }
        Ok(one_way_us.round() as u64)
    }

    /// A note on the directions that take the other's value, unless all do, as in a triangle.
    pub fn mirrored(&self, places: &[usize]) -> Option<String> {
        let pairs = places.iter().flat_map(|&from| places.iter().map(move |&to| (from, to)));
        let missing: Vec<_> =
            pairs.filter(|pair| pair.0 != pair.1 && !self.values_us.contains_key(pair)).collect();
        let &(from, to) =
            missing.first().filter(|_| missing.len() * 2 < places.len() * (places.len() - 1))?;
        let (name, from, to) = (&self.name, &self.labels[from], &self.labels[to]);
        Some(format!(
            "{name}: {} missing value(s), such as from `{from}` to `{to}`, are taken from the way back",
            missing.len()
        ))
    }

    pub fn between(&self, places: &[usize]) -> Result<Vec<Vec<u64>>, String> {
        let row = |&from| places.iter().map(|&to| self.one_way_us(from, to)).collect();
        places.iter().map(row).collect()
    }
}

/// The labels that have a value, and the place of each folded label.
fn places(entries: &[Entry]) -> Result<(Vec<String>, HashMap<String, usize>), String> {
    let valued = || entries.iter().filter(|entry| entry.us.is_ok());
    let mut labels: Vec<String> = Vec::new();
    let mut places = HashMap::new();
    for label in valued().map(|entry| &entry.from).chain(valued().map(|entry| &entry.to)) {
        if *places.entry(fold(label)).or_insert(labels.len()) < labels.len() {
            continue;
        }
        if label.chars().count() > MAX_NAME_CHARS || label.contains(char::is_control) {
            return Err(format!(
                "`{}` is too long for a name, or holds a line break",
                excerpt(label)
            ));
        }
        if labels.len() == MAX_PLACES {
            return Err(format!("it names more than {MAX_PLACES} places, which is the limit"));
        }
        labels.push(label.clone());
    }
    if labels.len() < 2 {
        let cause = entries.iter().find_map(|entry| entry.us.clone().err());
        return Err(cause.unwrap_or("it gives no latency between two places".into()));
    }

    // Rows may say `eu-west-1` where columns say `EU (Ireland) eu-west-1`.
    let codes: Vec<_> = labels.iter().map(|label| region_code(label).map(fold)).collect();
    let longer_label = |index: usize| {
        let bare = Some(fold(&labels[index])).filter(|own| codes[index].as_ref() == Some(own))?;
        let mut others = (0..labels.len())
            .filter(|&other| other != index && codes[other].as_ref() == Some(&bare));
        others.next().filter(|_| others.next().is_none())
    };
    let merged: Vec<usize> =
        (0..labels.len()).map(|index| longer_label(index).unwrap_or(index)).collect();
    let kept: Vec<usize> = (0..labels.len()).filter(|&index| merged[index] == index).collect();
    places
        .values_mut()
        .for_each(|place| *place = kept.partition_point(|&index| index < merged[*place]));
    Ok((kept.iter().map(|&index| labels[index].clone()).collect(), places))
}
