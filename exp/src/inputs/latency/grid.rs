//! Cuts a text table into cells, and tells a list from a square.

use super::amount::{self, is_amount, is_blank};
use super::{Parsed, list, square};
use crate::limits::MAX_PLACES;

/// A header is looked for among so many rows.
pub const HEAD_ROWS: usize = 30;

#[derive(Clone, Debug)]
pub struct Row {
    pub line: usize,
    pub cells: Vec<String>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Separator {
    Byte(u8),
    /// Two spaces or more, so that names may hold single ones.
    Gaps,
    Spaces,
}

/// Semicolons come before commas, which may then mark decimals.
const SEPARATORS: [Separator; 7] = [
    Separator::Byte(b'\t'),
    Separator::Byte(b';'),
    Separator::Byte(b'|'),
    Separator::Byte(b'&'),
    Separator::Byte(b','),
    Separator::Gaps,
    Separator::Spaces,
];

pub fn parse(text: &str) -> Result<Parsed, String> {
    let mut first_error = None;
    for separator in SEPARATORS {
        let rows = rows(text, separator)?;
        if !is_table(&rows) {
            continue;
        }
        let keeps_blanks = matches!(separator, Separator::Byte(_));
        // A column of remarks makes a square's rows look like a list's.
        let list = if square::has_plain_header(&rows) { None } else { list::parse(&rows) };
        match list.unwrap_or_else(|| square::parse(&rows, keeps_blanks)) {
            Ok(parsed) => return Ok(parsed),
            // A table that a real separator cuts well has a real fault.
            Err(error) if keeps_blanks => return Err(error),
            Err(error) => first_error = first_error.or(Some(error)),
        }
    }
    Err(first_error.unwrap_or_else(|| {
        "no latencies were found. Give a square table with the sites' names above and beside it, \
         lines of `from to round-trip`, cloudping's JSON, or a folder of ping .dat files"
            .into()
    }))
}

/// Whether most rows that hold a number hold it in a cell of its own, beside a name.
fn is_table(rows: &[Row]) -> bool {
    let is_uncut = |cell: &String| {
        let mut words = cell.split([' ', '\t', ';', '|']).filter(|word| !word.is_empty());
        !is_amount(cell) && words.clone().count() > 2 && words.next_back().is_some_and(is_amount)
    };
    let with_digits = rows
        .iter()
        .filter(|row| row.cells.iter().any(|cell| cell.contains(|c: char| c.is_ascii_digit())));
    let is_cut = |row: &&Row| row.cells.iter().skip(1).any(|cell| is_amount(cell));
    let cut = with_digits.clone().filter(is_cut).count();
    // `a b 141,5` is not `a b 141` and `5`.
    let miscut = rows.iter().filter(is_cut).filter(|row| is_uncut(&row.cells[0])).count();
    let has_header = rows.iter().any(|row| !is_cut(&row) && row.cells.len() > 2);
    cut >= 2 && cut * 3 >= with_digits.count() && (miscut < cut || has_header)
}

/// The rows that hold anything, with their cells trimmed.
fn rows(text: &str, separator: Separator) -> Result<Vec<Row>, String> {
    let words = |cut: fn(&str) -> Vec<String>| {
        text.lines().zip(1..).map(|(text, line)| Row { line, cells: cut(text) }).collect()
    };
    let mut rows: Vec<Row> = match separator {
        Separator::Byte(byte) if !text.contains(char::from(byte)) => Vec::new(),
        Separator::Byte(byte) => delimited(text, byte)?,
        Separator::Gaps => {
            words(|line| line.split("  ").map(clean).filter(|cell| !cell.is_empty()).collect())
        }
        Separator::Spaces => words(split_at_spaces),
    };
    let is_rule = |cell: &String| cell.chars().all(|c| "-=:+".contains(c));
    let is_comment = |row: &Row| row.cells.first().is_some_and(|cell| cell.starts_with('#'));
    rows.retain(|row| !row.cells.iter().all(is_rule) && !is_comment(row));

    // A table may stand away from the left edge; a title above it need not.
    let table =
        rows.iter().filter(|row| row.cells.iter().filter(|cell| !cell.is_empty()).count() > 1);
    let margin = table.map(|row| row.cells.iter().take_while(|cell| cell.is_empty()).count()).min();
    for row in &mut rows {
        let empty = row.cells.iter().take_while(|cell| cell.is_empty()).count();
        row.cells.drain(..empty.min(margin.unwrap_or(0)));
    }
    Ok(rows)
}

fn delimited(text: &str, delimiter: u8) -> Result<Vec<Row>, String> {
    let mut rows = Vec::new();
    // Line by line, so that a stray quote in a title cannot swallow the table.
    let mut reader = csv::ReaderBuilder::new();
    reader.delimiter(delimiter).has_headers(false).flexible(true).buffer_capacity(256);
    for (text, line) in text.lines().zip(1..) {
        let text = text.trim_end_matches([' ', '\\']);
        if text.bytes().filter(|&byte| byte == delimiter).count() > 2 * MAX_PLACES {
            return Err(format!(
                "line {line} has more cells than the limit of {MAX_PLACES} places"
            ));
        }
        let cells = if text.contains('"') {
            let record = reader.from_reader(text.as_bytes()).into_records().next().transpose();
            let record = record.map_err(|error| format!("line {line}: {error}"))?;
            record.iter().flatten().map(clean).collect()
        } else {
            text.split(char::from(delimiter)).map(clean).collect()
        };
        rows.push(Row { line, cells });
    }
    Ok(rows)
}

fn split_at_spaces(line: &str) -> Vec<String> {
    let mut cells: Vec<String> = Vec::new();
    // Every other piece is within quotes.
    for (index, piece) in line.split('"').enumerate() {
        let words: Vec<&str> =
            if index % 2 == 1 { vec![piece] } else { piece.split_whitespace().collect() };
        for word in words {
            match cells.last_mut() {
                Some(last) if amount::unit_us(word).is_some() && is_amount(last) => {
                    last.push_str(word)
                }
                _ => cells.push(clean(word)),
            }
        }
    }
    cells
}

/// A space before a quote hides it from the CSV reader.
fn clean(cell: &str) -> String {
    cell.trim().trim_matches('"').trim().into()
}

impl Row {
    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", String::as_str)
    }

    /// The columns that hold neither a number nor a blank.
    pub fn text_columns(&self) -> impl Iterator<Item = usize> {
        (0..self.cells.len())
            .filter(|&column| !is_blank(self.cell(column)) && !is_amount(self.cell(column)))
    }

    pub fn amount_columns(&self) -> impl Iterator<Item = usize> {
        (0..self.cells.len()).filter(|&column| is_amount(self.cell(column)))
    }
}

/// What the headings above the values say of them: the unit, and whether they are one-way.
pub fn read_headings<'a>(headings: impl Iterator<Item = &'a str>, parsed: &mut Parsed) -> f64 {
    let mut unit_us = None;
    for heading in headings {
        let letters = heading.to_lowercase().replace([' ', '-', '_'], "");
        parsed.says_one_way |= letters.contains("oneway");
        if let (None, Some(found)) = (unit_us, amount::heading_unit_us(heading)) {
            unit_us = Some(found);
            if found != amount::MILLISECOND_US {
                parsed
                    .notes
                    .push(format!("the unit is taken from `{}`", crate::error::excerpt(heading)));
            }
        }
    }
    unit_us.unwrap_or(amount::MILLISECOND_US)
}
