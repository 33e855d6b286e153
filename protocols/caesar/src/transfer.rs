//! Not in the paper: a replica that was given up returns with another's store.

use smrbench_common::{Ballot, Dot};

use crate::Caesar;
use crate::liveness::{driver, send_stable};
use crate::message::{Ctx, Message};
use crate::record::{Record, Status, mention};
use crate::wait::Cause;

impl Caesar {
    pub(crate) fn take_state(&mut self, donor: &Self, ctx: &mut Ctx) {
        self.records.skip_collected(&donor.records, |dot, record| self.index.forget(dot, record));
        self.index.merge_summaries(&donor.index);
        self.clock = self.clock.max(donor.clock);
        for (dot, theirs) in donor.records.iter() {
            if donor.records.is_executed(dot) && !self.records.is_executed(dot) {
                self.count_as_executed(dot, theirs, ctx);
            }
        }
        self.records.advance_all_known(Record::is_known);
        self.watch_all_again(ctx);
        for (dot, theirs) in donor.records.unexecuted() {
            if theirs.status == Status::Stable {
                send_stable(ctx.id(), dot, theirs, ctx);
            } else if let Some(command) = theirs.command.clone() {
                self.learn(dot, command, theirs.first_t, ctx);
            }
        }
        for dot in self.open_rounds(ctx) {
            self.recover(dot, ctx);
        }
        ctx.send_to_others(Message::Returned);
    }

    /// Most first rounds end without the replica that has returned, so they get their usual time.
    pub(crate) fn handle_returned(&mut self, ctx: &mut Ctx) {
        let is_first = |dot: &Dot| self.records.get(*dot).is_some_and(|it| it.bal == Ballot::ZERO);
        let (first, later): (Vec<_>, _) = self.open_rounds(ctx).into_iter().partition(is_first);
        self.timer.doubt(first);
        later.into_iter().for_each(|dot| self.recover(dot, ctx));
    }

    /// Of the commands that this replica drives.
    fn open_rounds(&self, ctx: &Ctx) -> Vec<Dot> {
        // A fast decision ends ballot 0, but not a recovery.
        let has_ended = |record: &Record| {
            record.confirmed || (record.status == Status::Stable && record.bal == Ballot::ZERO)
        };
        let drives = |dot, record: &Record| driver(dot, record, ctx) == ctx.site();
        self.records.ids(|dot, record| drives(dot, record) && !has_ended(record))
    }

    fn count_as_executed(&mut self, dot: Dot, theirs: &Record, ctx: &Ctx) {
        let Some(record) = mention(&mut self.records, dot, ctx) else { return };
        self.index.forget(dot, record);
        if record.command.is_none() {
            (record.command, record.first_t) = (theirs.command.clone(), theirs.first_t);
        }
        if !record.confirmed {
            (record.value, record.confirmed) = (theirs.value.clone(), theirs.confirmed);
        }
        (record.status, record.replied) = (Status::Stable, None);
        self.records.mark_executed(dot);
    }

    /// Any command may have been watching one that now counts as executed.
    fn watch_all_again(&mut self, ctx: &mut Ctx) {
        let watching = self.records.ids(|_, record| record.rare.is_some());
        for &dot in &watching {
            if let Some(rare) = self.records.get_mut(dot).map(Record::rare) {
                (rare.successors, rare.blocked) = Default::default();
            }
        }
        let is_runnable = |dot, record: &Record| {
            record.status == Status::Stable && !self.records.is_executed(dot)
        };
        self.runnable = self.records.ids(is_runnable);
        self.execute_runnable(ctx);
        for dot in watching {
            self.check_wait_condition(dot, Cause::Asked, ctx);
            self.validate(dot, ctx);
        }
    }
}
