//! What a ledger does in [`smrbench_protocol::Protocol::catch_up`].

use super::Ledger;
use super::page::{Holder, IDS_A_PAGE};
use crate::Dot;

impl<T: Holder> Ledger<T> {
    /// Collects what `donor` has. `forget` sees each record that goes without having executed here.
    pub fn skip_collected(&mut self, donor: &Self, mut forget: impl FnMut(Dot, &mut T)) {
        let gone = self.unexecuted().map(|(dot, _)| dot).filter(|&dot| donor.is_collected(dot));
        for dot in gone.collect::<Vec<_>>() {
            self.get_mut(dot).into_iter().for_each(|record| forget(dot, record));
        }
        for (window, theirs) in self.windows.iter_mut().zip(&donor.windows) {
            window.skip_collected(theirs);
        }
        self.held = self.iter().count();
        self.report_all_again();
        self.asks_for_reports = true;
    }

    /// As [`Self::advance_known`], after any number of ids have become known.
    pub fn advance_all_known(&mut self, is_known: impl Fn(&T) -> bool) {
        for window in &mut self.windows {
            window.known = window.known.max(window.collected() / IDS_A_PAGE * IDS_A_PAGE);
            while window.is_known(window.known + 1, &is_known) {
                window.known += 1;
            }
        }
    }

    /// The ids of the records that `wanted` picks, by origin, then count.
    pub fn ids(&self, wanted: impl Fn(Dot, &T) -> bool) -> Vec<Dot> {
        self.iter().filter(|&(dot, record)| wanted(dot, record)).map(|(dot, _)| dot).collect()
    }
}
