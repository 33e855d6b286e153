//! What a log does in [`smrbench_protocol::Protocol::catch_up`].

use smrbench_protocol::SiteSet;

use super::log::Log;
use super::record::{Ctx, Extension, Record};
use crate::Dot;
use crate::graph::Graph;

impl<X: Extension> Log<X> {
    /// Takes what `donor` has executed and committed. Returns the ids whose rounds here may have lost
    /// an answer, which the protocol must recover.
    pub fn catch_up(&mut self, donor: &Self, ctx: &mut Ctx<X>) -> Vec<Dot> {
        let forget = |dot, record: &mut Record<X>| self.index.remove_unexecuted(dot, record.ops());
        self.ledger.skip_collected(&donor.ledger, forget);
        self.index.merge_watermarks(&donor.index);
        for (dot, theirs) in donor.ledger.iter() {
            if donor.ledger.is_executed(dot) && !self.ledger.is_executed(dot) {
                self.count_as_executed(dot, theirs);
            }
        }
        self.ledger.advance_all_known(Record::is_known);
        self.resolve_all_again();
        for (dot, theirs) in donor.ledger.unexecuted() {
            self.learn(dot, theirs.payload.clone());
            if theirs.committed {
                donor.repeat_commit(SiteSet::only(ctx.site()), dot, false, ctx);
            }
        }
        self.ledger.ids(|dot, record| {
            let is_led =
                record.round.is_some() || !record.needed.is_empty() || X::under_way(record);
            let is_chosen = record.committed || record.deferred;
            is_led && !is_chosen && donor.get(dot).is_none_or(|theirs| !theirs.committed)
        })
    }

    fn count_as_executed(&mut self, dot: Dot, theirs: &Record<X>) {
        let Some(record) = self.ledger.entry(dot, Record::default) else { return };
        self.index.remove_unexecuted(dot, record.ops());
        record.payload = record.payload.take().or_else(|| theirs.payload.clone());
        (record.value, record.note, record.committed) = (theirs.value.clone(), theirs.note, true);
        (record.round, record.needed) = (None, SiteSet::EMPTY);
        self.ledger.mark_executed(dot);
    }

    /// Any edge or wait may lead to a command that now counts as executed.
    fn resolve_all_again(&mut self) {
        self.graph = Graph::default();
        self.awaiting_payloads.iter_mut().for_each(|waiting| waiting.clear());
        self.awaiting_commit.clear();
        self.progressed.clear();
        let whole = self.ledger.unexecuted().filter(|(_, it)| it.committed && it.payload.is_some());
        self.unresolved = whole.map(|(dot, _)| dot).collect();
    }
}
