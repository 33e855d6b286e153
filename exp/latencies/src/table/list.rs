//! Tables with a row for each pair of places, or for each sample of one.

use std::collections::BTreeSet;

use super::caption::Caption;
use super::rows::{Row, Separator, at, width};
use super::shape::Columns;
use super::split::Table;
use crate::amount::{
    Notation, Unread, cell_unit_us, has_unit, is_amount, is_blank, is_failure, is_value,
};
use crate::columns::{Measures, taken_for_ends, tells_failure};
use crate::direction::is_turned_by_corner;
use crate::heading::{Heading, Quantity, Word};
use crate::pairs;
use crate::reading::{Reading, Said, quoted};
use crate::samples::{Repeats, Samples};

/// Gives the reason if the table is left out.
pub fn read(
    table: &Table,
    columns: &Columns,
    caption: &Caption,
    reading: &Reading,
    samples: &mut Samples,
) -> Result<Option<String>, String> {
    let (headings, sample) = (headings(table, columns.width), table.sample());
    let check_width = width_check(table, &sample);
    table.rows.iter().take(sample.len()).try_for_each(|row| check_width(row, &table.cells(row)))?;
    let all = Measures {
        headings: headings.iter().map(String::as_str).collect(),
        numeric: columns.numeric.clone(),
    };
    let any_cell =
        |column, test: &dyn Fn(&str) -> bool| sample.iter().any(|row| test(at(row, column)));
    let is_unit_column = |column| any_cell(column, &|cell| cell_unit_us(cell).is_some());

    // A column may say what each row measures.
    let says_measure = |&column: &usize| {
        !is_unit_column(column)
            && any_cell(column, &|cell| {
                !cell.starts_with(|c: char| c.is_ascii_digit()) && Heading::new(cell).is_measure()
            })
            && sample.iter().all(|row| at(row, column).split_whitespace().count() < 4)
            && !any_cell(column, &is_blank)
    };
    let kind_column = columns.worded.iter().copied().find(says_measure);
    let cells_of = |&column| table.rows.iter().map(move |row| at(&table.cells(row), column));
    let kinds = Measures::of(kind_column.iter().flat_map(cells_of));
    let names_kind =
        reading.latency_column.as_ref().is_some_and(|wanted| kinds.headings.contains(&&**wanted));
    let unnamed = Reading::default();
    let (of_kinds, of_columns) = if names_kind { (reading, &unnamed) } else { (&unnamed, reading) };
    let kind = match kinds.latency(of_kinds, |_| false)? {
        None if kind_column.is_some() => return Ok(Some(kinds.no_latencies())),
        kind => kind,
    };
    let found = all
        .latency(of_columns, |column| any_cell(column, &has_unit) || is_unit_column(column + 1))?;
    let Some(latency) = found else { return Ok(Some(all.no_latencies())) };
    // Spaces cut `220 - 240 ms` into cells.
    let is_range = |cells: &[&str]| {
        is_amount(cells[0])
            && ["-", "–", "to", "/", "+/-"].contains(&cells[1])
            && has_unit(cells[2])
    };
    if let Some(range) =
        sample[0].windows(3).find(|cells| table.header.is_none() && is_range(cells))
    {
        let (range, line) = (quoted(&range.join(" ")), table.first_line());
        return Err(format!("{range} on line {line} is not one latency; write one such as 141"));
    }
    let heading = [all.headings[latency], kind.map_or("", |kind| kinds.headings[kind])].join(" ");
    if let Some((Quantity::Other | Quantity::Deviation, title)) = &caption.quantity
        && reading.latency_column.is_none()
        && (Heading::new(&heading).quantity().is_none() || Heading::new(title).is_extreme())
    {
        return Ok(Some(format!("it holds no latencies, by its title {title}")));
    }
    let (deviation, deviation_kind) = (all.deviation(reading)?, kinds.deviation(&unnamed)?);
    let is_of_units = |&column: &usize| {
        let words = Heading::new(all.headings[column]);
        let is_headed = all.headings[column].to_lowercase().contains("unit")
            && words.quantity().is_none_or(|of| of == Quantity::Latency);
        is_headed
            || (column == latency + 1
                && (is_unit_column(column)
                    || any_cell(column, &|cell| Heading::new(cell).says(Word::OtherQuantity))))
    };
    let unit_column = columns.worded.iter().copied().find(is_of_units);
    let scale = reading.scale(&Said::by_heading(&heading, &caption.said), &mut samples.notes)?;
    let of_deviation =
        deviation.map(|at| all.headings[at]).or(deviation_kind.map(|at| kinds.headings[at]));
    let deviation_unit_us =
        Heading::new(of_deviation.unwrap_or("")).unit_us.unwrap_or(scale.unit_us);

    let mut notation = table.notation(scale.unit_us);
    let may_have_mark = |row: &&Row| {
        row.text.contains(['.', '"'])
            || (row.separator != Separator::Mark(',') && row.text.contains(','))
    };
    for row in table.rows.iter().filter(may_have_mark) {
        notation.survey(at(&table.cells(row), latency));
    }
    let is_headed =
        columns.ends.iter().any(|&end| is_turned_by_corner(all.headings[end]).is_some());
    let is_turned = !is_headed && reading.is_turned(&caption.said, false, samples);
    let is_named = Heading::new(&heading).quantity().is_some();
    let last = samples.last_list.replace((heading.clone(), is_named));
    if !samples.round_trips.is_empty()
        && last.map_or(!is_named, |(last, was_named)| last != heading && !(was_named && is_named))
    {
        for cells in &sample {
            let [from, to] = ends(cells, columns.ends, &all.headings);
            let (a, b) = samples.pair([from, to], false)?;
            if samples.has((a, b)) || samples.has((b, a)) {
                return Err(format!(
                    "the list at line {} gives `{from}` and `{to}` again, under {}, which may be \
                     something else; keep one of the tables, or head both alike",
                    table.first_line(),
                    all.show(latency)
                ));
            }
        }
    }
    let mut ignored = BTreeSet::new();
    for row in &table.rows {
        let (cells, line) = (table.cells(row), Some(row.line));
        check_width(row, &cells)?;
        let is_used = |column| {
            columns.ends.contains(&column) || column == latency || Some(column) == deviation
        };
        let has_number = |column: usize| {
            cells[column].starts_with(|c: char| c.is_ascii_digit()) || is_amount(cells[column])
        };
        ignored.extend((0..cells.len()).filter(|&column| !is_used(column) && has_number(column)));
        let ([from, to], value) = (ends(&cells, columns.ends, &all.headings), at(&cells, latency));
        if is_blank(value) {
            if is_amount(to) && !is_amount(from) {
                samples.hint(format!("line {}, {}, lacks a cell", row.line, quoted(row.text)));
            }
            continue;
        }
        if (from.is_empty() || to.is_empty())
            && cells.iter().any(|cell| {
                !is_amount(cell) && Heading::new(cell).says_any(&[Word::Incidental, Word::Mean])
            })
        {
            samples.notes.note(format!("line {} is taken for a total, and ignored", row.line));
            continue;
        }
        let is_stray = |(end, column): (&str, usize)| {
            end.is_empty() || (is_amount(end) && !is_value(at(&sample[0], column)))
        };
        if [from, to].into_iter().zip(columns.ends).any(is_stray) {
            return Err(format!(
                "line {} lacks the name of a place; add it, or start the line with #",
                row.line
            ));
        }
        let pair = samples.pair([from, to], is_turned)?;
        let read =
            |notation: Notation, cell| match unit_column.map_or("", |column| at(&cells, column)) {
                "" => notation.read(cell, line),
                unit => notation.read(&format!("{cell} {unit}"), line),
            };
        let own_kind = kind_column.map(|column| at(&cells, column));
        let is_of = |kind: Option<usize>| own_kind == kind.map(|kind| kinds.headings[kind]);
        let fails = |&column: &usize| {
            let is_other_value = columns.numeric.contains(&column) && is_failure(cells[column]);
            !is_used(column)
                && !is_other_value
                && tells_failure(at(&all.headings, column), cells[column])
        };
        if let Some(column) = (0..cells.len()).find(fails) {
            let cause = format!("line {} says {}", row.line, quoted(cells[column]));
            samples.add(pair, Err(Unread::Lost(cause)), scale, Repeats::AreSamples);
        } else if is_of(kind) {
            samples.add(pair, read(notation, value), scale, Repeats::AreSamples);
            if let Some(cell) =
                deviation.map(|column| at(&cells, column)).filter(|cell| !is_blank(cell))
            {
                let mut own = notation.with_unit(deviation_unit_us);
                own.survey(cell);
                samples.add_deviation(pair, read(own, cell), scale);
            }
        } else if is_of(deviation_kind) {
            samples.add_deviation(pair, read(notation.with_unit(deviation_unit_us), value), scale);
        }
    }

    if columns.is_guess {
        samples.notes.note(taken_for_ends(columns.ends.map(|column| all.show(column))));
    }
    let others: Vec<String> = ignored.into_iter().map(|column| all.show(column)).collect();
    all.report(latency, deviation, &others, &mut samples.notes);
    if let Some(kind) = kind {
        kinds.report(kind, deviation_kind, &kinds.others(kind, deviation_kind), &mut samples.notes);
    }
    Ok(None)
}

/// From and to. An end that a row lacks is empty.
fn ends<'a>(cells: &[&'a str], [from, to]: [usize; 2], headings: &[&str]) -> [&'a str; 2] {
    match [at(cells, from), at(cells, to)] {
        [pair, _] if from == to => pairs::split(pair, headings[from]).unwrap_or([pair, ""]),
        [left, right] if to == from + 2 && pairs::points_back(at(cells, from + 1)) => [right, left],
        ends => ends,
    }
}

/// One for each column, with its unit if a row below the header gives one.
fn headings(table: &Table, width: usize) -> Vec<String> {
    let [header, units] =
        [table.header, table.units].map(|row| row.map(|row| table.cells(&row)).unwrap_or_default());
    let heading = |column| match at(&units, column).trim_matches(['(', ')', '[', ']']) {
        "" => at(&header, column).into(),
        unit => format!("{} ({unit})", at(&header, column)),
    };
    (0..width).map(heading).collect()
}

/// A row of another width has its numbers under the wrong headings.
fn width_check(
    table: &Table,
    sample: &[Vec<&str>],
) -> impl Fn(&Row, &[&str]) -> Result<(), String> + use<> {
    let mut widths: Vec<usize> = sample.iter().map(Vec::len).collect();
    widths.sort_unstable();
    let usual = widths[widths.len() / 2];
    let header = table.header.map(|header| table.cells(&header).len());
    move |row, cells| {
        let line = row.line;
        let past = |end: usize| cells.iter().skip(end).any(|cell| is_amount(cell));
        if header.is_some_and(past) {
            return Err(format!(
                "line {line} has more cells than the header; if commas mark decimals, separate the cells with semicolons"
            ));
        }
        let is_odd = match row.separator.keeps_blanks() {
            true => header.is_none() && past(usual),
            false => width(cells) != usual && past(0) && (cells.len() < usual || past(usual)),
        };
        if is_odd {
            return Err(format!(
                "line {line} has {} cells, and most have {usual}; put a name with spaces in quotes, \
                 write - for a missing value, and use a point for decimals",
                cells.len()
            ));
        }
        Ok(())
    }
}
