//! Tables with the sites' names above and beside the values.

use std::collections::HashSet;

use super::amount::{Notation, is_blank};
use super::grid::{HEAD_ROWS, Row, read_headings};
use super::names::{fold, region_code};
use super::{Entry, Parsed};

/// `keeps_blanks` is whether the separator shows where a cell is empty, as spaces do not.
pub fn parse(rows: &[Row], keeps_blanks: bool) -> Result<Parsed, String> {
    let at = header_index(rows).ok_or(
        "no row names the sites; put their names in a header row and in the first column, \
         or write lines of `from to round-trip`",
    )?;
    let header = &rows[at];
    // Notes below the table hold no numbers.
    let body: Vec<&Row> =
        rows[at + 1..].iter().filter(|row| row.amount_columns().any(|column| column > 0)).collect();
    let has_corner = has_corner(header, &body, keeps_blanks);
    let named = header.cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1);
    let columns = &header.cells[usize::from(has_corner)..named];

    let mut parsed = Parsed::default();
    let titles: Vec<String> =
        rows[..at].iter().map(|row| row.cells.join(" ").trim().into()).collect();
    let corner = has_corner.then(|| header.cell(0));
    let unit_us =
        read_headings(corner.into_iter().chain(titles.iter().map(String::as_str)), &mut parsed);
    let notation =
        Notation::survey(body.iter().flat_map(|row| &row.cells[1..]).map(String::as_str), unit_us);
    let shape = shape(&body, columns, keeps_blanks)?;
    for row in body {
        let values = &row.cells[1..];
        if row.cell(0).is_empty() {
            return Err(format!("line {} has no name in its first cell; add it", row.line));
        }
        if values.iter().skip(columns.len()).any(|cell| !is_blank(cell)) {
            return Err(format!(
                "line {} has more values than the header has names; if commas mark decimals, \
                 separate the cells with semicolons",
                row.line
            ));
        }
        let skipped = if shape == Shape::RightAligned { columns.len() - values.len() } else { 0 };
        for (to, cell) in columns[skipped..].iter().zip(values) {
            if !is_blank(cell) && !to.is_empty() {
                let us = notation.read_us(cell, row.line);
                parsed.entries.push(Entry { from: row.cell(0).into(), to: to.clone(), us });
            }
        }
    }
    Ok(parsed)
}

fn identity(label: &str) -> String {
    fold(region_code(label).unwrap_or(label))
}

/// Whether a row without numbers names several of the rows below it.
pub fn has_plain_header(rows: &[Row]) -> bool {
    header_index(rows).is_some_and(|index| {
        let names_a_row = |cell: &&String| {
            rows[index + 1..]
                .iter()
                .take(HEAD_ROWS)
                .any(|row| identity(row.cell(0)) == identity(cell))
        };
        let names = rows[index].cells.iter().filter(|cell| !cell.is_empty());
        // A list's line whose value is missing names two.
        rows[index].amount_columns().next().is_none() && names.filter(names_a_row).count() > 2
    })
}

/// The row that names the most of the rows below it.
fn header_index(rows: &[Row]) -> Option<usize> {
    let score = |index: usize| {
        let below: HashSet<String> =
            rows[index + 1..].iter().map(|row| identity(row.cell(0))).collect();
        rows[index]
            .cells
            .iter()
            .filter(|cell| !cell.is_empty() && below.contains(&identity(cell)))
            .count()
    };
    // A header of names has no numbers, and one of numbers names nearly every row.
    let is_believable = |&(score, index): &(usize, usize)| {
        score > 0
            && score >= rows[index].amount_columns().count().saturating_sub(1)
            && rows[index].cells.len() > 1
    };
    let scores = (0..rows.len().min(HEAD_ROWS)).map(|index| (score(index), index));
    scores.filter(is_believable).max().map(|(_, index)| index)
}

/// Whether the header's first cell stands above the rows' names.
fn has_corner(header: &Row, body: &[&Row], keeps_blanks: bool) -> bool {
    let first = identity(header.cell(0));
    let names_a_row = body.iter().any(|row| identity(row.cell(0)) == first);
    let width = |row: &Row| row.cells.iter().rposition(|cell| !cell.is_empty());
    let is_short = body.iter().any(|row| width(row) > width(header));
    // With a real separator, rows wider than the header are more likely cut at decimal commas.
    first.is_empty() || !(names_a_row || (is_short && !keeps_blanks))
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Shape {
    LeftAligned,
    /// An upper triangle that leaves out its empty cells.
    RightAligned,
}

fn shape(body: &[&Row], columns: &[String], keeps_blanks: bool) -> Result<Shape, String> {
    let columns: Vec<String> = columns.iter().map(|name| identity(name)).collect();
    let own_column = |row: &Row| {
        let own = identity(row.cell(0));
        columns.iter().position(|name| *name == own)
    };
    let count = |row: &Row| row.cells.len() - 1;
    let Some(short) = body.iter().find(|row| count(row) < columns.len()) else {
        return Ok(Shape::LeftAligned);
    };
    // A triangle's rows end at their own column or start there, with or without the diagonal.
    let is_triangle = |expected: &dyn Fn(usize) -> usize| {
        [0, 1].iter().any(|diagonal| {
            body.iter().all(|row| {
                count(row) == own_column(row).map_or(columns.len(), |own| expected(own) + diagonal)
            })
        })
    };
    let narrows = body.is_sorted_by(|above, below| count(above) > count(below));
    if narrows && is_triangle(&|own| columns.len() - own - 1) {
        Ok(Shape::RightAligned)
    } else if keeps_blanks || is_triangle(&|own| own) {
        Ok(Shape::LeftAligned)
    } else {
        Err(format!(
            "line {} has {} values for {} names, and spaces do not show which are missing; \
             write - for each, or separate the cells with commas",
            short.line,
            count(short),
            columns.len()
        ))
    }
}
