//! The pages of one origin, from the first that is not wholly collected.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use smrbench_protocol::ProcessId;

use super::page::{Holder, IDS_A_PAGE, Page, locate, places, up_to};
use crate::Dot;

/// How many pages ids may skip in all. One past that is kept apart, so a far-off id costs a page.
const REACH: u64 = 1024;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Window<T> {
    pub origin: ProcessId,
    /// The number of `near[0]`.
    first: u64,
    near: Vec<Page<T>>,
    far: BTreeMap<u64, Page<T>>,
    /// What is used of [`REACH`]. Each page that is collected gives one back.
    skipped: u64,
    /// Every count up to this one is executed.
    pub frontier: u64,
    /// By site, the frontier that it has told.
    pub told: Vec<u64>,
    /// Every count up to this one is known: see `Ledger::advance_known`.
    pub known: u64,
    /// The highest count that was within reach when it was mentioned.
    pub highest: u64,
    /// The pages with executions that the others have not been told of.
    pub unreported: Vec<u64>,
    /// The pages of which more may have become collectable.
    pub changed: Vec<u64>,
}

impl<T: Holder> Window<T> {
    pub fn new(origin: ProcessId, replicas: usize) -> Self {
        Self {
            origin,
            first: 0,
            near: Vec::new(),
            far: BTreeMap::new(),
            skipped: 0,
            frontier: 0,
            told: vec![0; replicas],
            known: 0,
            highest: 0,
            unreported: Vec::new(),
            changed: Vec::new(),
        }
    }

    fn end(&self) -> u64 {
        self.first + self.near.len() as u64
    }

    pub fn page(&self, number: u64) -> Option<&Page<T>> {
        self.near.get(number.wrapping_sub(self.first) as usize).or_else(|| self.far.get(&number))
    }

    pub fn page_mut(&mut self, number: u64) -> Option<&mut Page<T>> {
        let near = self.near.get_mut(number.wrapping_sub(self.first) as usize);
        near.or_else(|| self.far.get_mut(&number))
    }

    /// The page, made if it is new. `None` once it is gone.
    pub fn open(&mut self, number: u64) -> Option<&mut Page<T>> {
        if number >= self.end() {
            self.extend_to(number);
        }
        self.page_mut(number)
    }

    #[cold]
    fn extend_to(&mut self, number: u64) {
        if number - self.end() >= REACH - self.skipped {
            self.far.entry(number).or_default();
            return;
        }
        self.skipped += number - self.end();
        for next in self.end()..=number {
            let mut page = self.far.remove(&next).unwrap_or_default();
            // A short run never fills its first page.
            if next == number && next > 0 && page.slots.is_empty() {
                page.slots.reserve_exact(IDS_A_PAGE as usize);
            }
            self.near.push(page);
        }
    }

    /// The slot of a count that is not collected.
    #[inline]
    pub fn mention(&mut self, seq: u64) -> Option<&mut Option<T>> {
        let (number, place) = (seq > 0).then(|| locate(seq))?;
        if seq > self.highest && number < self.end() + REACH {
            self.highest = seq;
        }
        self.open(number)?.slot(place)
    }

    pub fn is_collected(&self, seq: u64) -> bool {
        let (number, place) = locate(seq);
        seq <= self.first * IDS_A_PAGE
            || self.page(number).is_some_and(|page| page.collected >> place & 1 == 1)
    }

    #[inline]
    pub fn is_known(&self, seq: u64, is_known: impl Fn(&T) -> bool) -> bool {
        let (number, place) = locate(seq);
        let record = self.page(number).and_then(|page| page.get(place));
        record.map_or_else(|| self.is_collected(seq), is_known)
    }

    /// Every count up to this one is collected.
    pub fn collected(&self) -> u64 {
        let more = self.near.first().map_or(0, |page| page.collected.trailing_ones());
        self.first * IDS_A_PAGE + u64::from(more)
    }

    #[inline]
    pub fn mark_executed(&mut self, seq: u64) {
        let (number, place) = locate(seq);
        let Some(page) = self.page_mut(number).filter(|page| page.get(place).is_some()) else {
            return;
        };
        page.executed |= 1 << place;
        let mut run = u64::from(page.executed.trailing_ones());
        if !std::mem::replace(&mut page.unreported, true) {
            self.unreported.push(number);
        }
        if seq == self.frontier + 1 {
            self.frontier = number * IDS_A_PAGE + run;
            while run == IDS_A_PAGE {
                let next = self.page(self.frontier / IDS_A_PAGE);
                run = next.map_or(0, |page| page.executed.trailing_ones().into());
                self.frontier += run;
            }
        }
    }

    /// Notes that more of a page may have become collectable.
    pub fn touch(&mut self, number: u64) {
        if self.page_mut(number).is_some_and(|page| !std::mem::replace(&mut page.changed, true)) {
            self.changed.push(number);
        }
    }

    /// Touches the pages with counts above `low` and up to `high`.
    pub fn touch_between(&mut self, low: u64, high: u64) {
        if low < high {
            let numbers = low / IDS_A_PAGE..high.div_ceil(IDS_A_PAGE);
            let near = numbers.start.max(self.first)..numbers.end.min(self.end());
            let far: Vec<u64> = self.far.range(numbers).map(|(&number, _)| number).collect();
            near.chain(far).for_each(|number| self.touch(number));
        }
    }

    pub fn drop_collected_pages(&mut self) {
        while let gone @ 1.. = self.near.iter().take_while(|p| p.collected == u64::MAX).count() {
            self.near.drain(..gone);
            self.first += gone as u64;
            self.skipped = self.skipped.saturating_sub(gone as u64);
            if self.near.is_empty() {
                self.near.extend(self.far.remove(&self.first));
            }
        }
    }

    /// Counts what `donor` has collected as executed and collected.
    pub fn skip_collected(&mut self, donor: &Self) {
        if let Some(gone @ 1..) = donor.first.checked_sub(self.first) {
            self.near.drain(..gone.min(self.near.len() as u64) as usize);
            (self.first, self.far) = (donor.first, self.far.split_off(&donor.first));
            self.open(self.first);
        }
        for (number, theirs) in donor.pages_above(0).filter(|(_, page)| page.collected != 0) {
            if let Some(page) = self.open(number) {
                page.executed |= theirs.collected;
                page.collect(theirs.collected & !page.collected);
            }
        }
        self.drop_collected_pages();
        let is_whole = |number| self.page(number).is_some_and(|page| page.executed == u64::MAX);
        let number = (self.first..).find(|&number| !is_whole(number)).unwrap_or_default();
        let run = self.page(number).map_or(0, |page| page.executed.trailing_ones());
        self.frontier = number * IDS_A_PAGE + u64::from(run);
        self.highest = self.highest.max(donor.highest);
    }

    pub fn mark_all_unreported(&mut self) {
        self.unreported = self.pages_above(0).map(|(number, _)| number).collect();
        let pages = self.near.iter_mut().chain(self.far.values_mut());
        pages.for_each(|page| page.unreported = true);
    }

    /// The pages with counts above `floor`, each with its number.
    pub fn pages_above(&self, floor: u64) -> impl Iterator<Item = (u64, &Page<T>)> {
        let first = self.first_page_from(floor / IDS_A_PAGE);
        std::iter::successors(first, |(number, _)| self.first_page_from(number + 1))
    }

    fn first_page_from(&self, number: u64) -> Option<(u64, &Page<T>)> {
        let number = number.max(self.first);
        match self.near.get((number - self.first) as usize) {
            Some(page) => Some((number, page)),
            None => self.far.range(number..).next().map(|(&number, page)| (number, page)),
        }
    }

    /// Whether it has executed all that it knows to exist. Scans pass over such a window.
    pub fn is_idle(&self) -> bool {
        let is_done =
            |(_, page): (u64, &Page<T>)| page.executed_by.is_empty() && page.is_executed();
        self.told.iter().chain([&self.highest]).all(|&count| count <= self.frontier)
            && self.pages_above(self.frontier).all(is_done)
    }

    fn dot(&self, number: u64, place: u32) -> Dot {
        Dot::new(self.origin, number * IDS_A_PAGE + u64::from(place) + 1)
    }

    /// The records above `floor`, in rising order.
    pub fn records(&self, floor: u64, executed_too: bool) -> impl Iterator<Item = (Dot, &T)> {
        let floor = if executed_too { floor } else { floor.max(self.frontier) };
        self.pages_above(floor).flat_map(move |(number, page)| {
            let left_out = if executed_too { page.collected } else { page.executed };
            places(!left_out & !up_to(floor, number))
                .filter_map(move |place| Some((self.dot(number, place), page.get(place)?)))
        })
    }

    /// The ids without a record that have a count up to `top`, or that another replica has executed.
    pub fn unmentioned(&self, top: u64) -> impl Iterator<Item = Dot> {
        let top = self.told.iter().copied().fold(top, u64::max);
        let whole_pages = self.frontier / IDS_A_PAGE..top / IDS_A_PAGE;
        let rest = self.pages_above(top.max(self.frontier)).map(|(number, _)| number);
        let last = (self.frontier < top && self.page(whole_pages.end).is_none())
            .then_some(whole_pages.end);
        whole_pages.chain(last).chain(rest).flat_map(move |number| {
            let page = self.page(number);
            let elsewhere = page.iter().flat_map(|page| &page.executed_by).fold(0, |a, b| a | b);
            let executed = page.map_or(0, |page| page.executed) | up_to(self.frontier, number);
            places((up_to(top, number) | elsewhere) & !executed)
                .filter(move |&place| page.is_none_or(|page| page.get(place).is_none()))
                .map(move |place| self.dot(number, place))
        })
    }
}
