//! Making, sending and taking in promises: `proposal`, `bump` and the first half of Algorithm 2.

use std::rc::Rc;

use smallvec::SmallVec;
use smrbench_runtime::{Command, Key, Shard, Site};

use crate::clock::{Clocks, KeyClock};
use crate::message::{Message, Promises, Proposal, Span, Timestamp};
use crate::record::{Phase, Record};
use crate::{Context, Tempo};

/// Keeps a message well within a frame.
const SPANS_A_MESSAGE: usize = 1 << 18;

impl Clocks {
    /// The paper's `proposal`: the lowest timestamp from `least` up that is free at all keys.
    #[inline]
    pub(crate) fn propose(
        &mut self,
        command: &Command,
        shard: Shard,
        least: Timestamp,
    ) -> Proposal {
        let (mut starts, mut t) = (SmallVec::<[Timestamp; 2]>::new(), least);
        let mut last = 0;
        for op in command.ops_at(shard) {
            let key = self.key(op.key);
            starts.push(key.clock + 1);
            t = t.max(key.clock + 1);
            key.clock = t;
            last = starts.len() - 1;
        }
        command.ops_at(shard).take(last).for_each(|op| self.key(op.key).clock = t);
        Proposal { t, starts: starts.iter().any(|&start| start != t).then(|| Box::new(starts)) }
    }
}

/// The paper's `bump`, on a clock at hand.
#[inline]
pub(crate) fn bump_clock(
    clock: &mut KeyClock,
    key: Key,
    t: Timestamp,
    me: Site,
    unsent: &mut Promises,
) {
    if t <= clock.clock {
        return;
    }
    let start = std::mem::replace(&mut clock.clock, t) + 1;
    clock.promise(me, start, t);
    match unsent.detached.last_mut() {
        Some(last) if last.key == key && last.end + 1 == start => last.end = t,
        _ => unsent.detached.push(Span { key, start, end: t }),
    }
}

impl Tempo {
    pub(crate) fn bump(&mut self, key: Key, t: Timestamp) {
        let me = self.clocks.me;
        let clock = self.clocks.key(key);
        bump_clock(clock, key, t, me, &mut self.unsent);
        if clock.settle() {
            self.stirred.push(key);
        }
    }

    #[inline]
    pub(crate) fn add_promises(&mut self, site: Site, span: Span) {
        let clock = self.clocks.key(span.key);
        clock.promise(site, span.start, span.end);
        if clock.settle() {
            self.stirred.push(span.key);
        }
    }

    pub(crate) fn send_promises(&mut self, ctx: &mut Context) {
        let Promises { detached, attached } = &mut self.unsent;
        while !detached.is_empty() || !attached.is_empty() {
            let promises = Promises {
                detached: detached.drain(..detached.len().min(SPANS_A_MESSAGE)).collect(),
                attached: attached.drain(..attached.len().min(SPANS_A_MESSAGE)).collect(),
            };
            ctx.multicast(ctx.config().other_sites(), Message::MPromises(Rc::new(promises)));
        }
    }

    /// An attached promise counts only once its command is committed here.
    pub(crate) fn handle_promises(&mut self, from: Site, promises: &Promises, ctx: &mut Context) {
        ctx.work((promises.detached.len() + promises.attached.len()) as u64);
        promises.detached.iter().for_each(|&span| self.add_promises(from, span));
        for &(dot, span) in &promises.attached {
            match self.records.entry(dot, || Record::new(ctx.now_us())) {
                Some(record) if record.phase == Phase::Pending => {
                    record.rare().early_promises.push((from, span))
                }
                _ => self.add_promises(from, span),
            }
        }
    }
}
