//! Lines of from, to and round trip, with or without a header.

use super::amount::{Notation, is_amount, is_blank, unit_us};
use super::grid::{HEAD_ROWS, Row, read_headings};
use super::{Entry, Parsed};
use crate::error::excerpt;

const FROM: &[&str] = &["from", "src", "source", "origin", "sender", "sending"];
const TO: &[&str] = &["to", "dst", "dest", "destination", "target", "receiver", "receiving"];
/// Words for the typical value, the more telling first.
const VALUE: [&[&str]; 4] = [
    &["avg", "average", "mean"],
    &["median", "p50"],
    &["rtt", "round", "roundtrip"],
    &["latency", "ping", "delay", "ms"],
];
const NOT_TYPICAL: &[&str] = &[
    "min",
    "minimum",
    "max",
    "maximum",
    "std",
    "stddev",
    "stdev",
    "mdev",
    "dev",
    "deviation",
    "jitter",
    "loss",
    "count",
    "samples",
    "p10",
    "p25",
    "p75",
    "p90",
    "p95",
    "p98",
    "p99",
    "p999",
];

struct Layout {
    /// The first row of values.
    start: usize,
    from: usize,
    to: usize,
    value: usize,
    unit: Option<usize>,
}

/// `None` if the rows are not a list.
pub fn parse(rows: &[Row]) -> Option<Result<Parsed, String>> {
    let mut parsed = Parsed::default();
    let layout = by_header(rows, &mut parsed).or_else(|| by_shape(rows, &mut parsed))?;
    Some(layout.and_then(|layout| read(rows, &layout, parsed)))
}

fn read(rows: &[Row], layout: &Layout, mut parsed: Parsed) -> Result<Parsed, String> {
    let (above, rows) = rows.split_at(layout.start);
    let header = above.last().map(|header| header.cell(layout.value));
    let titles =
        above.iter().filter(|row| row.text_columns().count() == 1).flat_map(|row| &row.cells);
    let units_row = rows
        .first()
        .and_then(|row| unit_us(row.cell(layout.value).trim_matches(['(', ')', '[', ']'])));
    let named_unit_us =
        read_headings(header.into_iter().chain(titles.map(String::as_str)), &mut parsed);
    let default_unit_us = units_row.unwrap_or(named_unit_us);
    let notation = Notation::survey(rows.iter().map(|row| row.cell(layout.value)), default_unit_us);
    let width = above
        .last()
        .filter(|header| header.cells.len() > layout.value)
        .map(|header| header.cells.len());
    for row in rows {
        let (from, to, value) =
            (row.cell(layout.from), row.cell(layout.to), row.cell(layout.value));
        if from.is_empty() || to.is_empty() || is_blank(value) {
            continue;
        }
        if row.amount_columns().any(|column| width.is_some_and(|width| column >= width)) {
            return Err(format!(
                "line {} has more cells than the header; if commas mark decimals, separate the cells with semicolons",
                row.line
            ));
        }
        let unit = layout.unit.map_or("", |column| row.cell(column));
        let us = notation.read_us(&format!("{value}{unit}"), row.line);
        parsed.entries.push(Entry { from: from.into(), to: to.into(), us });
    }
    Ok(parsed)
}

/// The lower-case words of `sourceRegion` or `rtt_p50 (ms)`.
fn words(heading: &str) -> Vec<String> {
    let mut spaced = String::new();
    for c in heading.chars() {
        if c.is_uppercase() && spaced.ends_with(char::is_lowercase) {
            spaced.push(' ');
        }
        spaced.push(c);
    }
    spaced.to_lowercase().split(|c: char| !c.is_alphanumeric()).map(String::from).collect()
}

fn says(heading: &str, any_of: &[&str]) -> bool {
    words(heading).iter().any(|word| any_of.contains(&&**word))
}

fn by_header(rows: &[Row], parsed: &mut Parsed) -> Option<Result<Layout, String>> {
    rows.iter().take(HEAD_ROWS).enumerate().find_map(|(index, header)| {
        let column = |wanted, unwanted| {
            header
                .cells
                .iter()
                .position(|heading| says(heading, wanted) && !says(heading, unwanted))
        };
        let (from, to) = (column(FROM, TO)?, column(TO, FROM)?);
        // A title cut at its spaces may hold both words, but not above two names and a number.
        let fits = |row: &Row| {
            [from, to].iter().all(|&column| !row.cell(column).is_empty())
                && row.amount_columns().any(|column| column != from && column != to)
        };
        rows[index + 1..]
            .iter()
            .take(HEAD_ROWS)
            .any(fits)
            .then(|| value_column(rows, index + 1, [from, to], parsed))
    })
}

/// Without a header that names them, the first two names in a row are its ends.
fn by_shape(rows: &[Row], parsed: &mut Parsed) -> Option<Result<Layout, String>> {
    let ends = |row: &Row| {
        let mut names = row.text_columns().filter(|&column| !is_time(row.cell(column)));
        row.amount_columns().next().and(Some([names.next()?, names.next()?]))
    };
    let with_values: Vec<&Row> =
        rows.iter().filter(|row| row.amount_columns().next().is_some()).collect();
    let usual = ends(with_values.get(with_values.len() / 2)?)?;
    if with_values.iter().filter(|row| ends(row) == Some(usual)).count() * 3 < with_values.len() * 2
    {
        return None;
    }
    let start = rows.iter().position(|row| ends(row) == Some(usual))?;
    let names = with_values[with_values.len() / 2]
        .text_columns()
        .filter(|&column| unit_us(with_values[with_values.len() / 2].cell(column)).is_none());
    if names.count() > 2 {
        parsed.notes.push(format!(
            "columns {} and {} are taken for from and to",
            usual[0] + 1,
            usual[1] + 1
        ));
    }
    Some(value_column(rows, start, usual, parsed))
}

/// Such as `2024-01-02`, `1/2/2024` or `10:30`.
fn is_time(cell: &str) -> bool {
    cell.starts_with(|c: char| c.is_ascii_digit())
        && cell.contains(['-', '/', ':'])
        && cell.chars().all(|c| c.is_ascii_digit() || "-/:.+ TZ".contains(c))
}

fn value_column(
    rows: &[Row],
    start: usize,
    [from, to]: [usize; 2],
    parsed: &mut Parsed,
) -> Result<Layout, String> {
    let sample = &rows[start..rows.len().min(start + HEAD_ROWS)];
    let width = sample.iter().map(|row| row.cells.len()).max().unwrap_or(0);
    let holding = |test: fn(&str) -> bool| {
        (0..width).filter(move |&column| {
            column != from && column != to && sample.iter().any(|row| test(row.cell(column)))
        })
    };
    let heading = |column| start.checked_sub(1).map_or("", |header| rows[header].cell(column));
    let numeric: Vec<usize> = holding(is_amount).collect();
    let named = |names: &&[&str]| {
        let is_named =
            |&column: &usize| says(heading(column), names) && !says(heading(column), NOT_TYPICAL);
        Some(numeric.iter().copied().filter(is_named).collect::<Vec<_>>())
            .filter(|found| !found.is_empty())
    };
    let with_unit = || {
        let found: Vec<usize> =
            holding(|cell| is_amount(cell) && cell.ends_with(char::is_alphabetic)).collect();
        Some(found).filter(|found| !found.is_empty())
    };
    let candidates =
        VALUE.iter().find_map(named).or_else(with_unit).unwrap_or_else(|| numeric.clone());
    let show = |&column: &usize| match heading(column) {
        "" => format!("column {}", column + 1),
        heading => format!("`{}`", excerpt(heading)),
    };
    let [value] = candidates[..] else {
        let found = candidates.iter().take(8).map(show).reduce(|all, next| all + " or " + &next);
        return Err(format!(
            "the round trip could be in {}; add a header that calls its columns from, to and rtt",
            found.unwrap_or("no column".into())
        ));
    };
    if numeric.len() > 1 {
        parsed.notes.push(format!("the latencies are taken from {}", show(&value)));
    }
    let is_unit =
        |&column: &usize| column == value + 1 || says(heading(column), &["unit", "units"]);
    let unit = holding(|cell| unit_us(cell).is_some()).find(is_unit);
    Ok(Layout { start, from, to, value, unit })
}
