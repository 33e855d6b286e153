//! Making, sending and taking in promises: `proposal`, `bump` and the first half of Algorithm 2.

use std::rc::Rc;

use smrbench_common::Dot;
use smrbench_protocol::support::cache::Lead;
use smrbench_protocol::{Command, Key, Op, Shard, Site, SiteSet};

use crate::Tempo;
use crate::clock::Clocks;
use crate::message::{Ctx, Message::*, Promises, Proposal, Span, Timestamp};
use crate::record::{Phase, Record, mention};

/// Keeps a message well within a frame.
pub const SPANS_A_MESSAGE: usize = 1 << 18;
const SPANS_FETCHED_TOGETHER: usize = 32;

impl Clocks {
    /// Algorithm 1, lines 34-39, over all of the command's keys in this shard. Unlike there, the
    /// promises go with the proposal, not into `Detached` and `Attached`.
    pub fn proposal(&mut self, command: &Command, shard: Shard, m: Timestamp) -> Proposal {
        let mut lowest = Timestamp::MAX;
        let mut t = m;
        for op in command.ops_at(shard) {
            let start = self.key(op.key).clock + 1;
            lowest = lowest.min(start);
            t = t.max(start);
        }
        let starts = command.ops_at(shard).map(|op| self.key(op.key).clock + 1);
        let starts = (lowest < t).then(|| Box::new(starts.collect()));
        for op in command.ops_at(shard) {
            self.key(op.key).clock = t;
        }
        Proposal { t, starts }
    }

    /// `bump`, Algorithm 1, lines 40-43. Unlike there, the promises count here at once.
    pub fn bump(&mut self, key: Key, t: Timestamp) {
        let start = self.key(key).clock + 1;
        if start <= t {
            (self.key(key).clock, self.has_bumped) = (t, true);
            self.add_promises(self.me, Span { key, start, end: t });
            match self.unsent.detached.last_mut() {
                Some(last) if last.key == key && last.end + 1 == start => last.end = t,
                _ => self.unsent.detached.push(Span { key, start, end: t }),
            }
        }
    }

    /// At its commit, the promises attached to a command count. They came with `MCommit`, and this
    /// process sends its own if they did not.
    #[inline]
    pub fn count_and_bump(&mut self, dot: Dot, record: &Record, t: Timestamp, shard: Shard) {
        let Record { proposal: own, piggyback, .. } = record;
        let Some(body) = &record.body else { return };
        for (nth, &Op { key, .. }) in body.command.ops_at(shard).enumerate() {
            self.take_piggyback(key, piggyback, nth);
            if own.t > 0 && !piggyback.sites().contains(self.me) {
                let span = Span { key, start: own.start(nth), end: own.t };
                self.promise(self.me, span);
                self.unsent.attached.push((dot, span));
            }
            self.bump(key, t);
        }
    }

    #[inline]
    pub fn add_promises(&mut self, site: Site, span: Span) {
        self.promise(site, span);
        self.review(span.key);
    }
}

/// Algorithm 2, lines 44-45. Unlike there, each promise is sent once.
pub fn send_promises(Promises { detached, attached }: &mut Promises, to: SiteSet, ctx: &mut Ctx) {
    while !detached.is_empty() || !attached.is_empty() {
        let promises = Promises {
            detached: detached.drain(..detached.len().min(SPANS_A_MESSAGE)).collect(),
            attached: attached.drain(..attached.len().min(SPANS_A_MESSAGE)).collect(),
        };
        ctx.multicast(to, MPromises(Rc::new(promises)));
    }
}

impl Tempo {
    /// Algorithm 2, lines 46-48. Unlike there, an attached promise is not sent again, so one that
    /// is not in `C` is kept until [`Self::commit_if_decided`].
    pub(crate) fn handle_promises(&mut self, from: Site, promises: &Promises, ctx: &Ctx) {
        for spans in promises.detached.chunks(SPANS_FETCHED_TOGETHER) {
            for lead in [Lead::Far, Lead::Near] {
                spans.iter().for_each(|span| self.clocks.keys.look_ahead_at(span.key, lead));
            }
            spans.iter().for_each(|&span| self.clocks.add_promises(from, span));
        }
        for &(dot, span) in &promises.attached {
            match mention(&mut self.records, dot, ctx) {
                Some(record) if record.phase == Phase::Pending => {
                    record.rare().early_promises.push((from, span))
                }
                _ => self.clocks.add_promises(from, span),
            }
        }
    }
}
