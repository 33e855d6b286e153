//! A cell's number: `141`, `141.5`, `141,5`, `128ms`, `0.128 s`.

use crate::error::excerpt;
use crate::limits::MAX_ROUND_TRIP_US;

pub const MILLISECOND_US: f64 = 1e3;

/// What people put where they have no value.
pub fn is_blank(cell: &str) -> bool {
    const BLANKS: [&str; 13] =
        ["", "-", "--", "–", "—", "?", "x", "na", "n/a", "#n/a", "nan", "null", "none"];
    BLANKS.iter().any(|blank| cell.eq_ignore_ascii_case(blank))
}

pub fn unit_us(word: &str) -> Option<f64> {
    match &*word.to_lowercase() {
        "s" | "sec" | "secs" | "seconds" => Some(1e6),
        "ms" | "msec" | "millis" | "milliseconds" => Some(MILLISECOND_US),
        "us" | "µs" | "μs" | "usec" | "micros" | "microseconds" => Some(1.0),
        "ns" | "nsec" | "nanos" | "nanoseconds" => Some(1e-3),
        _ => None,
    }
}

/// The unit in a heading such as `rtt_us`, `Latency (s)` or `Round trips in microseconds`.
pub fn heading_unit_us(heading: &str) -> Option<f64> {
    let lower = heading.to_lowercase();
    let mut words = heading.split(|c: char| !c.is_alphabetic()).filter(|word| !word.is_empty());
    words.find_map(|word| {
        // In running text, `US` is a country and `s` ends `Ada's`.
        let marked = || {
            let word = word.to_lowercase();
            let tails = ["_", " in ", "rtt ", "latency "].map(|lead| format!("{lead}{word}"));
            [format!("({word})"), format!("[{word}]")].iter().any(|form| lower.contains(form))
                || tails.iter().any(|tail| lower.ends_with(tail))
        };
        let is_plain = !matches!(&*word.to_lowercase(), "us" | "s");
        let is_country = word == "US" && !lower.contains("_us");
        unit_us(word).filter(|_| is_plain || (!is_country && marked()))
    })
}

/// The digits of a cell, and its unit if it has one.
fn split(cell: &str) -> Option<(&str, Option<f64>)> {
    let digits = cell.trim_end_matches(char::is_alphabetic);
    let unit = match &cell[digits.len()..] {
        "" => None,
        word => Some(unit_us(word)?),
    };
    let digits = digits.trim();
    let is_part = |c: char| c.is_ascii_digit() || ".,+-eE".contains(c);
    let is_number = digits.chars().all(is_part) && plain(digits).parse::<f64>().is_ok();
    is_number.then_some((digits, unit))
}

/// With a point for its last mark, which is taken for the decimal one, and no other marks.
fn plain(digits: &str) -> String {
    match digits.rfind(['.', ',']) {
        Some(at) => {
            let other_mark = if &digits[at..=at] == "." { ',' } else { '.' };
            let is_grouped = digits[..at].split(other_mark).skip(1).all(|group| group.len() == 3);
            let whole =
                if is_grouped { digits[..at].replace(other_mark, "") } else { digits[..at].into() };
            format!("{whole}.{}", &digits[at + 1..])
        }
        None => digits.into(),
    }
}

pub fn is_amount(cell: &str) -> bool {
    split(cell).is_some()
}

/// How one file writes its numbers.
pub struct Notation {
    default_unit_us: f64,
    /// Whether some value shows that the comma, or the point, marks decimals.
    decimal_comma: bool,
    decimal_point: bool,
}

impl Notation {
    pub fn survey<'a>(cells: impl IntoIterator<Item = &'a str>, default_unit_us: f64) -> Self {
        let mut notation = Self { default_unit_us, decimal_comma: false, decimal_point: false };
        for (digits, unit) in cells.into_iter().filter_map(split) {
            if as_thousands(digits, unit.unwrap_or(default_unit_us)).is_none() {
                let mark = digits.chars().rfind(|c| matches!(c, '.' | ','));
                notation.decimal_comma |= mark == Some(',');
                notation.decimal_point |= mark == Some('.');
            }
        }
        notation
    }

    pub fn read_us(&self, cell: &str, line: usize) -> Result<f64, String> {
        let fail = |cause: &str| Err(format!("`{}` on line {line} {cause}", excerpt(cell)));
        let Some((digits, unit)) = split(cell) else {
            return fail("is not a latency; write one such as 141 or 141.5ms, or leave it blank");
        };
        let unit = unit.unwrap_or(self.default_unit_us);
        let as_decimal = plain(digits).parse::<f64>().unwrap_or(f64::NAN);
        let value = match (as_thousands(digits, unit), digits.contains(','), self.decimal_comma) {
            (None, ..) | (_, false, false) => as_decimal,
            (_, true, true) if !self.decimal_point => as_decimal,
            (Some(thousands), true, false) if self.decimal_point => thousands,
            (Some(thousands), ..) => {
                return fail(&format!(
                    "may be {as_decimal} or {thousands}; write it without a thousands mark, or with other than three decimals"
                ));
            }
        };
        if value >= 0.0 && value.is_finite() {
            Ok(value * unit)
        } else {
            fail("is negative or too large; leave it blank if it was not measured")
        }
    }
}

/// The value of `1,234` or `1.234` if its mark sets thousands apart, where that is believable.
fn as_thousands(digits: &str, unit_us: f64) -> Option<f64> {
    let (head, tail) = digits.split_once(['.', ','])?;
    let is_shaped = (1..=3).contains(&head.len()) && !head.starts_with('0') && tail.len() == 3;
    let value: u32 = format!("{head}{tail}").parse().ok().filter(|_| is_shaped)?;
    Some(f64::from(value)).filter(|value| value * unit_us <= MAX_ROUND_TRIP_US)
}
