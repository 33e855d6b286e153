//! The unit of a file's numbers, whether they are one-way, and who sends: what the file says of
//! that, and what the user says, which settles it.

use smrbench_messages::{Notes, excerpt};

use crate::amount::{MILLISECOND_US, cell_unit_us, unit_us};
use crate::direction::is_turned;
use crate::heading::{Heading, Quantity, Word, clauses};
use crate::samples::Samples;

const SAYS_NEITHER: &str = "it does not say whether its values are round trips or one-way delays. \
                            They are taken as round trips; set `one_way = true` if they are not, \
                            or `one_way = false` to confirm it";

/// How the user says that a file is to be read. A column is a heading, or a number from 1.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Reading {
    pub one_way: Option<bool>,
    pub unit_us: Option<f64>,
    pub from_column: Option<String>,
    pub to_column: Option<String>,
    pub latency_column: Option<String>,
    pub jitter_column: Option<String>,
}

/// What some text says, with that text.
#[derive(Clone, Debug, Default)]
enum Claim<T> {
    #[default]
    None,
    Clear(T, String),
    Unclear(String),
}

impl<T: Clone + PartialEq> Claim<T> {
    fn new(value: Option<T>, text: &str) -> Self {
        value.map_or(Self::None, |value| Self::Clear(value, quoted(text)))
    }

    /// As from a text that may be about something else. It matters only if it is not `usual`.
    fn in_doubt(&self, usual: T) -> Self {
        match self {
            Self::Clear(value, text) if *value != usual => Self::Unclear(text.clone()),
            _ => Self::None,
        }
    }

    fn or(self, other: &Self) -> Self {
        if matches!(self, Self::None) { other.clone() } else { self }
    }

    fn and(self, other: Self) -> Self {
        match (self, other) {
            (Self::Clear(a, first), Self::Clear(b, second)) if a != b => {
                Self::Unclear(if first == second { first } else { format!("{first} and {second}") })
            }
            (Self::None, claim) | (_, claim @ Self::Unclear(_)) | (claim, _) => claim,
        }
    }
}

/// What a file says of its numbers.
#[derive(Clone, Debug, Default)]
pub struct Said {
    unit_us: Claim<f64>,
    one_way: Claim<bool>,
    is_turned: Claim<bool>,
    /// The number that stands beside a word for failure, and the unit that it has of its own.
    timeout: Option<(f64, Option<f64>)>,
}

/// Turns the numbers of one table into round trips.
#[derive(Clone, Copy, Debug)]
pub struct Scale {
    pub unit_us: f64,
    /// Whether nothing names the unit.
    pub is_assumed: bool,
    pub one_way: bool,
    /// What a remark names as the value of a failed ping.
    pub timeout_us: Option<f64>,
}

pub fn quoted(text: &str) -> String {
    format!("`{}`", excerpt(text.trim()))
}

impl Said {
    /// By titles, comments and notes, which may speak of other things too.
    pub fn by_remarks<'a>(remarks: impl IntoIterator<Item = &'a str>) -> Self {
        let mut said = Self::default();
        for remark in remarks {
            let is_of_latency = |clause: &Heading| match clause.quantity() {
                Some(quantity) => quantity == Quantity::Latency,
                None => !clause.says(Word::Incidental),
            };
            let units = clauses(remark).filter(is_of_latency).map(|clause| clause.unit_us);
            for unit_us in units.chain([cell_unit_us(remark.trim())]) {
                said.unit_us = said.unit_us.and(Claim::new(unit_us, remark));
            }
            said.one_way = said.one_way.and(one_way(remark));
            said.timeout = timeout(remark).or(said.timeout);
            said.is_turned = said.is_turned.and(match is_turned(remark) {
                Some((true, false)) => Claim::Unclear(quoted(remark)),
                Some((is_turned, true)) => Claim::Clear(is_turned, quoted(remark)),
                _ => Claim::None,
            });
        }
        said
    }

    /// By the heading of the numbers themselves, and else by the remarks around them.
    pub fn by_heading(heading: &str, remarks: &Self) -> Self {
        let words = Heading::new(heading);
        let one_way = match (one_way(heading), &remarks.one_way) {
            // People call any column of delays `rtt`.
            (own @ Claim::Clear(false, _), clear @ Claim::Clear(..)) => own.and(clear.clone()),
            (Claim::None, Claim::None) if words.says(Word::Directed) && words.is_measure() => {
                Claim::Unclear(quoted(heading))
            }
            (own, other) => own.or(other),
        };
        Self { unit_us: Claim::new(words.unit_us, heading), one_way, ..Self::default() }.or(remarks)
    }

    /// A unit that stands alone, perhaps in brackets, overrules the rest.
    pub fn in_unit(self, unit: Option<&str>) -> Self {
        let Some(unit) = unit else { return self };
        let unit_us = unit_us(unit.trim_matches(['(', ')', '[', ']']));
        Self { unit_us: Claim::new(unit_us, unit).or(&self.unit_us), ..self }
    }

    /// `text` overrules the rest on who sends, if it tells.
    pub fn turned_by(self, text: &str, is_turned: Option<bool>) -> Self {
        Self { is_turned: Claim::new(is_turned, text).or(&self.is_turned), ..self }
    }

    pub fn or(self, other: &Self) -> Self {
        Self {
            unit_us: self.unit_us.or(&other.unit_us),
            one_way: self.one_way.or(&other.one_way),
            is_turned: self.is_turned.or(&other.is_turned),
            timeout: self.timeout.or(other.timeout),
        }
    }

    /// As seen from the table above, whose footnote it may or may not be.
    pub fn in_doubt(&self) -> Self {
        Self {
            unit_us: self.unit_us.in_doubt(MILLISECOND_US),
            one_way: self.one_way.in_doubt(false),
            is_turned: self.is_turned.in_doubt(false),
            timeout: self.timeout,
        }
    }
}

/// As in `failed pings are logged as 800`, or `timeout: 0.8 s`.
fn timeout(remark: &str) -> Option<(f64, Option<f64>)> {
    let text = remark.to_lowercase();
    let signs = ["timeout", "time-out", "timed out", "fail", "lost", "unreach", "no re", "no ans"];
    signs.iter().find(|sign| text.contains(**sign))?;
    let cells: Vec<&str> = text.split(|c: char| !c.is_alphanumeric() && c != '.').collect();
    let number = |at: usize| {
        let digits = cells[at].trim_end_matches(|c: char| !c.is_ascii_digit());
        let word = [cells[at][digits.len()..].trim_matches('.'), cells.get(at + 1).unwrap_or(&"")];
        Some((digits.parse().ok()?, word.iter().find_map(|word| unit_us(word.trim_matches('.')))))
    };
    let size = |(number, unit_us): &(f64, Option<f64>)| number * unit_us.unwrap_or(MILLISECOND_US);
    (0..cells.len()).filter_map(number).max_by(|a, b| size(a).total_cmp(&size(b)))
}

fn one_way(text: &str) -> Claim<bool> {
    let words = Heading::new(text);
    let packed = text.to_lowercase().replace([' ', '_', '-', '*', '×'], "");
    let has = |signs: &str| signs.split(' ').any(|sign| packed.contains(sign));
    let is_in_doubt = has("rtt/2 rtt÷2 rttdiv trip/2 ping/2 ½ 1/2r 0.5r halfping")
        || (words.quantity() == Some(Quantity::Latency) && has("halve dividedby multiplyby"))
        || match words.says(Word::RoundTrip) {
            true => has("half doublethe doublefor notrtt notround nottheround notaround"),
            false => {
                has("eachway perdirection forwardpath forwarddelay forwardlatency")
                    || (words.says(Word::Latency)
                        && !words.says(Word::OneWay)
                        && has("egress netem eachdirection eachside eachend"))
            }
        };
    match (words.says(Word::OneWay), words.says(Word::RoundTrip)) {
        _ if is_in_doubt => Claim::Unclear(quoted(text)),
        (true, false) if !words.says(Word::Caveat) => Claim::Clear(true, quoted(text)),
        (true, _) => Claim::Unclear(quoted(text)),
        (false, true) => Claim::Clear(false, quoted(text)),
        (false, false) => Claim::None,
    }
}

impl Reading {
    /// The columns that are named as from and to.
    pub(crate) fn ends(&self) -> Result<Option<[&str; 2]>, String> {
        match (&self.from_column, &self.to_column) {
            (Some(from), Some(to)) if from != to => Ok(Some([from, to])),
            (from, None) if from.is_none() || self.sender().is_some() => Ok(None),
            _ => Err("`from_column` and `to_column` go together, and must differ".into()),
        }
    }

    /// Alone, `from_column` may say which of a value's two places sends.
    fn sender(&self) -> Option<&str> {
        let sender = self.from_column.as_deref().filter(|_| self.to_column.is_none());
        sender.filter(|sender| ["first", "second"].contains(sender))
    }

    /// Whether the second place sends, where no heading tells. Words about rows and columns are
    /// sure only of a square.
    pub(crate) fn is_turned(&self, said: &Said, is_square: bool, samples: &mut Samples) -> bool {
        match (self.sender(), &said.is_turned) {
            (Some(sender), _) => return sender == "second",
            _ if self.to_column.is_some() => {}
            (None, Claim::Clear(true, text)) if is_square => {
                let note = format!("the columns are taken for the senders, because of {text}");
                samples.notes.note(note);
                return true;
            }
            (None, Claim::Clear(true, text) | Claim::Unclear(text)) => {
                samples.may_be_turned = Some(text.clone());
            }
            (None, _) => {}
        }
        false
    }

    /// In a square, `latency_column` names the side of the diagonal that holds the latencies.
    pub(crate) fn half(&self) -> Option<&str> {
        self.latency_column.as_deref().filter(|half| ["upper", "lower", "both"].contains(half))
    }

    pub(crate) fn scale(&self, said: &Said, notes: &mut Notes) -> Result<Scale, String> {
        let unit_us = match (self.unit_us, &said.unit_us) {
            (Some(given), Claim::Clear(us, text)) if given != *us => {
                notes.warn(format!("`latency_unit` is followed, though the file says {text}"));
                Some(given)
            }
            (given @ Some(_), _) | (given, Claim::None) => given,
            (None, Claim::Clear(us, text)) => {
                if *us != MILLISECOND_US {
                    notes.note(format!("the unit is taken from {text}"));
                }
                Some(*us)
            }
            (None, Claim::Unclear(text)) => {
                return Err(format!(
                    "the unit is in doubt, because of {text}; set `latency_unit` to s, ms, us or ns"
                ));
            }
        };
        let one_way = match (self.one_way, &said.one_way) {
            (Some(given), Claim::Clear(one_way, text)) if given != *one_way => {
                notes.warn(format!("`one_way = {given}` is followed, though the file says {text}"));
                given
            }
            (Some(given), _) => given,
            (None, Claim::Clear(true, text)) => {
                notes.note(format!("the values are taken as one-way delays, because of {text}"));
                true
            }
            (None, Claim::Clear(false, _)) => false,
            (None, Claim::None) => {
                notes.warn(SAYS_NEITHER.into());
                false
            }
            (None, Claim::Unclear(text)) => {
                return Err(format!(
                    "the values may be one-way delays or round trips, because of {text}; set \
                     `one_way = true` or `one_way = false`"
                ));
            }
        };
        Ok(Scale {
            unit_us: unit_us.unwrap_or(MILLISECOND_US),
            is_assumed: unit_us.is_none(),
            one_way,
            timeout_us: said
                .timeout
                .map(|(number, own_us)| number * own_us.or(unit_us).unwrap_or(MILLISECOND_US)),
        })
    }
}
