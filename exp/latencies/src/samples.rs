//! Gathers the values of a file, whatever its shape, at eight bytes for each pair of places.

use std::collections::HashMap;

use smrbench_messages::{Notes, excerpt};

use crate::amount::{Measured, Unread, shown};
use crate::names::fold;
use crate::reading::Scale;
use crate::{MAX_NAME_CHARS, MAX_PLACES, MAX_ROUND_TRIP_US};

/// From and to, as [`Samples::place`] numbers them.
pub type Pair = (usize, usize);

/// What it means when a pair comes again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Repeats {
    AreSamples,
    MustAgree,
}

#[derive(Debug, Default)]
pub struct Samples {
    pub labels: Vec<String>,
    /// By each label as it is written, and as it is folded.
    places: HashMap<String, usize>,
    /// The places that have a value, in the order of the file: as a start, and as an end.
    pub valued: [Vec<usize>; 2],
    is_valued: Vec<[bool; 2]>,
    pub round_trips: Grid,
    pub deviations: Grid,
    /// Whether the file leaves its places unnamed, so that their labels are their numbers.
    pub is_unnamed: bool,
    /// Whether some value is taken for milliseconds with nothing to say so.
    pub assumes_unit: bool,
    /// The text by which the second place of each value may be the sender.
    pub may_be_turned: Option<String>,
    /// What may be why a place or a value is missing, each after a semicolon.
    pub hints: String,
    /// Samples that may mark a failed ping: as written, and as round trips.
    suspects: Vec<(Pair, f64, f64)>,
    /// Values that a remark names as the timeout, which they are if no other is as long.
    timeouts: Vec<(Pair, f64, Repeats)>,
    longest_us: f64,
    /// The heading of the last list's latencies, and whether it says that they are such.
    pub last_list: Option<(String, bool)>,
    pub notes: Notes,
}

impl Samples {
    pub fn place(&mut self, label: &str) -> Result<usize, String> {
        if let Some(&place) = self.places.get(label) {
            return Ok(place);
        }
        if label.chars().count() > MAX_NAME_CHARS || label.contains(char::is_control) {
            return Err(format!(
                "`{}` is too long for a name, or holds a tab or another control character",
                excerpt(label)
            ));
        }
        let place = *self.places.entry(fold(label)).or_insert(self.labels.len());
        if place == self.labels.len() {
            // Rows and columns may each have their own name for a place.
            if place == 2 * MAX_PLACES {
                return Err(too_many_places());
            }
            self.labels.push(label.into());
            self.is_valued.push([false; 2]);
        }
        self.places.insert(label.into(), place);
        Ok(place)
    }

    pub fn pair(&mut self, [first, second]: [&str; 2], is_turned: bool) -> Result<Pair, String> {
        let (first, second) = (self.place(first)?, self.place(second)?);
        Ok(if is_turned { (second, first) } else { (first, second) })
    }

    pub fn hint(&mut self, hint: String) {
        if self.hints.len() < 300 {
            self.hints += &format!("; {hint}");
        }
    }

    pub fn add(
        &mut self,
        pair: Pair,
        value: Result<Measured, Unread>,
        scale: Scale,
        repeats: Repeats,
    ) {
        let value = match value {
            Ok(value) => value,
            Err(unread) => return self.round_trips.add_unread(pair, unread),
        };
        let us = if scale.one_way { 2.0 * value.us } else { value.us };
        for (end, place) in [pair.0, pair.1].into_iter().enumerate() {
            if !std::mem::replace(&mut self.is_valued[place][end], true) {
                self.valued[end].push(place);
            }
        }
        self.assumes_unit |= scale.is_assumed && !value.has_unit;
        if scale.timeout_us.is_some_and(|timeout_us| is_just_over(value.us, timeout_us)) {
            self.round_trips.cell(pair);
            return self.timeouts.push((pair, us, repeats));
        }
        self.longest_us = self.longest_us.max(us);
        if repeats == Repeats::AreSamples && pair.0 != pair.1 && may_mark_failure(value.us, scale) {
            self.round_trips.cell(pair);
            self.suspects.push((pair, value.us, us));
        } else {
            self.round_trips.add(pair, us, repeats);
        }
        if let Some(us) = value.deviation_us {
            self.add_deviation(pair, Ok(Measured { us, ..value }), scale);
        }
    }

    /// Also where its only value may yet turn out to be a lost ping.
    pub fn has(&self, pair: Pair) -> bool {
        self.round_trips.get(pair).is_some()
            || self.suspects.iter().any(|suspect| suspect.0 == pair)
            || self.timeouts.iter().any(|timeout| timeout.0 == pair)
    }

    /// Leaves out each suspect that is far from the other samples of its pair.
    pub fn settle_suspects(&mut self) {
        for (pair, us, repeats) in std::mem::take(&mut self.timeouts) {
            if us > self.longest_us && self.longest_us > 0.0 {
                let cause = format!("{} is the timeout that its text names", shown(us));
                self.round_trips.add_unread(pair, Unread::Lost(cause));
            } else {
                self.round_trips.add(pair, us, repeats);
            }
        }
        self.suspects.sort_by(|a, b| b.2.total_cmp(&a.2));
        for (pair, written_us, us) in std::mem::take(&mut self.suspects) {
            // Only nearby places have a real 0.
            let is_far = |mean| {
                (us > 2.0 * mean && us > 1.1 * self.round_trips.longest_us(pair))
                    || (written_us < 999e3 && mean >= 2_000.0 && mean > 2.0 * us)
            };
            if matches!(self.round_trips.get(pair), Some(Ok(mean)) if is_far(mean)) {
                let (value, [from, to]) =
                    (shown(written_us), [pair.0, pair.1].map(|at| &self.labels[at]));
                let cause =
                    format!("{value} among the samples from `{from}` to `{to}` is a lost ping");
                self.round_trips.add_unread(pair, Unread::Lost(cause));
            } else {
                self.round_trips.add(pair, us, Repeats::AreSamples);
            }
        }
    }

    /// Whether, between most of `places`, the way back is more than a twentieth off.
    pub fn has_unlike_ways(&self, places: &[usize]) -> bool {
        let us = |from, to| self.round_trips.get((from, to))?.ok();
        let pairs = places.iter().flat_map(|&a| places.iter().map(move |&b| (a, b)));
        let ways = pairs.filter(|(a, b)| a < b).filter_map(|(a, b)| us(a, b).zip(us(b, a)));
        ways.map(|(a, b)| if (a - b).abs() > a.min(b) / 20.0 { 1 } else { -1 }).sum::<i64>() > 0
    }

    pub fn add_deviation(&mut self, pair: Pair, value: Result<Measured, Unread>, scale: Scale) {
        // The two ways of a round trip vary independently.
        let ways = if scale.one_way { std::f64::consts::SQRT_2 } else { 1.0 };
        match value {
            Ok(value) => self.deviations.add(pair, value.us * ways, Repeats::AreSamples),
            Err(unread) => self.deviations.add_unread(pair, unread),
        }
    }
}

/// Tools write 0, their timeout, or a number that stands out.
fn may_mark_failure(us: f64, scale: Scale) -> bool {
    let is_timeout = us >= 1e6 && (is_just_over(us, us - us % 500e3) || us > MAX_ROUND_TRIP_US);
    us == 0.0 || is_timeout || stands_out(us / 1e3) || stands_out(us / scale.unit_us)
}

/// A wait that was timed ends a little late.
fn is_just_over(us: f64, timeout_us: f64) -> bool {
    (timeout_us..=timeout_us * 1.01).contains(&us)
}

pub fn stands_out(number: f64) -> bool {
    const MARKERS: [f64; 8] =
        [999.0, 8888.0, 9999.0, 32767.0, 65535.0, 99999.0, 999999.0, 9999999.0];
    MARKERS.contains(&number.trunc())
        && [0.0, 90.0, 99.0, 100.0].contains(&(number.fract() * 100.0).round())
}

pub fn too_many_places() -> String {
    format!("it names more than {MAX_PLACES} places, which is the limit")
}

/// A value in microseconds for each pair. A bad one is an error only between the chosen sites.
#[derive(Debug, Default)]
pub struct Grid {
    /// The mean of each pair's samples, or else `MISSING` or `BAD`.
    rows: Vec<Vec<f64>>,
    repeated: HashMap<Pair, Spread>,
    causes: HashMap<Pair, String>,
    /// How many cells gave no value, and why the first did not.
    pub unread: Option<(usize, String)>,
}

const MISSING: f64 = -1.0;
const BAD: f64 = -2.0;

/// For Welford's running variance.
#[derive(Clone, Copy, Debug)]
struct Spread {
    samples: f64,
    squares: f64,
    longest_us: f64,
}

impl Grid {
    fn cell(&mut self, (from, to): Pair) -> &mut f64 {
        if self.rows.len() <= from {
            self.rows.resize(from + 1, Vec::new());
        }
        let row = &mut self.rows[from];
        if row.len() <= to {
            row.resize(to + 1, MISSING);
        }
        &mut row[to]
    }

    fn add(&mut self, pair: Pair, us: f64, repeats: Repeats) {
        let cell = self.cell(pair);
        let mean = *cell;
        if mean == MISSING {
            *cell = us;
        } else if mean != BAD && repeats == Repeats::AreSamples {
            let first = Spread { samples: 1.0, squares: 0.0, longest_us: mean };
            let spread = self.repeated.entry(pair).or_insert(first);
            spread.longest_us = spread.longest_us.max(us);
            spread.samples += 1.0;
            let new_mean = mean + (us - mean) / spread.samples;
            spread.squares += (us - mean) * (us - new_mean);
            *self.cell(pair) = new_mean;
        } else if mean != BAD && mean != us {
            self.add_unread(pair, Unread::Bad(given_twice(mean, us)));
        }
    }

    fn add_unread(&mut self, pair: Pair, unread: Unread) {
        const MOST_CAUSES: usize = 100_000;
        let is_bad = matches!(unread, Unread::Bad(_));
        let (Unread::Bad(cause) | Unread::Lost(cause)) = unread;
        self.unread.get_or_insert_with(|| (0, cause.clone())).0 += 1;
        if *self.cell(pair) != BAD && self.causes.len() < MOST_CAUSES {
            self.causes.insert(pair, cause);
        }
        if is_bad {
            *self.cell(pair) = BAD;
        }
    }

    pub fn get(&self, pair: Pair) -> Option<Result<f64, String>> {
        let cause = || self.causes.get(&pair).cloned();
        match *self.rows.get(pair.0)?.get(pair.1)? {
            MISSING => cause().map(Err),
            BAD => Some(Err(cause().unwrap_or("its value is not a latency".into()))),
            us => Some(Ok(us)),
        }
    }

    /// The standard deviation of a pair that has several samples.
    pub fn deviation_us(&self, pair: Pair) -> Option<f64> {
        self.repeated.get(&pair).map(|spread| (spread.squares / (spread.samples - 1.0)).sqrt())
    }

    /// Zero unless the pair has several samples.
    fn longest_us(&self, pair: Pair) -> f64 {
        self.repeated.get(&pair).map_or(0.0, |spread| spread.longest_us)
    }

    pub fn repeated_pairs(&self) -> usize {
        self.repeated.len()
    }

    pub fn is_empty(&self) -> bool {
        self.rows.is_empty()
    }
}

pub fn given_twice(first_us: f64, second_us: f64) -> String {
    format!("it is given twice, as {} and {}; keep one", shown(first_us), shown(second_us))
}
