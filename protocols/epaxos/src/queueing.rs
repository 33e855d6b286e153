//! The pre-accept phase with the timestamp-ordered queueing of "EPaxos Revisited".
//!
//! The coordinator *stamps* a command with a time by which it will have reached a group of replicas.
//! Every replica, the coordinator too, reports its conflicts at that time, in order of stamp. The
//! command is fast if its fast quorum's reports are equal. `standing.rs` has the recovery.

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;
use smrbench_common::consensus::Event;
use smrbench_common::graph::{Deps, Value};
use smrbench_common::{Ballot, Dot, ReorderBuffer};
use smrbench_protocol::{Command, Config, Path, Site, SiteSet};

use crate::message::Ctx;
use crate::message::Message::*;
use crate::standing::could_hide;
use crate::{EPaxos, variant};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Stamp {
    pub time_us: u64,
    /// Empty if no fast quorum is left. Any majority then leads to the slow path.
    pub fast: SiteSet,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Queue {
    pub buffer: ReorderBuffer<u64>,
    group: SiteSet,
    /// The highest stamp released. Later commands from here get higher ones.
    released_us: u64,
    /// Each fast quorum of this replica's queued commands, with the last of their stamps.
    own: SmallVec<[Stamp; 2]>,
}

impl Queue {
    pub fn new(config: &Config) -> Option<Self> {
        let group = variant::queue_group(config)?;
        let longest_us = variant::margin_us(config) + config.clock_skew_us + config.retry_us;
        let buffer = ReorderBuffer::new(longest_us);
        Some(Self { buffer, group, released_us: 0, own: SmallVec::new() })
    }

    fn stamp(&mut self, fast: SiteSet, ctx: &Ctx) -> Stamp {
        let due_us = ctx.now_us() + lead_us(self.group | fast, ctx.config());
        let stamp = Stamp { time_us: due_us.max(self.released_us.saturating_add(1)), fast };
        match self.own.iter_mut().find(|own| own.fast == fast) {
            Some(own) => own.time_us = own.time_us.max(stamp.time_us),
            None => self.own.push(stamp),
        }
        stamp
    }
}

/// From sending a command to its stamp.
fn lead_us(group: SiteSet, config: &Config) -> u64 {
    let me = config.id.site;
    let farthest_us = group.without(me).iter().map(|site| config.delay_us(me, site)).max();
    variant::margin_us(config) + farthest_us.unwrap_or(0)
}

/// Until the stamp, and then the way back from the fast quorum. `None` without queueing.
pub fn latency_us(config: &Config) -> Option<u64> {
    let me = config.id.site;
    let fast = variant::planned_fast_quorum(me, config);
    let back_us = fast.without(me).iter().map(|site| config.delay_us(site, me)).max()?;
    Some(lead_us(variant::queue_group(config)? | fast, config) + back_us)
}

impl EPaxos {
    /// Unlike in the paper, the conflicts reported here so far go along. Recovery needs them.
    pub(crate) fn start_queued(&mut self, dot: Dot, command: Command, ctx: &mut Ctx) {
        let Some(queue) = &mut self.queue else { return };
        let stamp = queue.stamp(self.responders.unwrap_or_default(), ctx);
        let past = self.log.conflicts(command.ops());
        let Some(record) = self.log.entry(dot) else { return };
        record.value = Value::After(Deps::default());
        record.needed = stamp.fast;
        ctx.send_to_others(Enqueue { dot, command: command.clone(), past: past.clone(), stamp });
        self.handle_enqueue(dot, command, past, stamp, ctx);
    }

    pub(crate) fn handle_enqueue(
        &mut self,
        dot: Dot,
        command: Command,
        past: Deps,
        stamp: Stamp,
        ctx: &mut Ctx,
    ) {
        self.log.learn(dot, command);
        let (Some(queue), Some(record)) = (&mut self.queue, self.log.get_mut(dot)) else { return };
        let queued = record.own.queued();
        if queued.stamp.replace(stamp).is_none() {
            queued.past = past;
            queue.buffer.hold(dot, stamp.time_us, stamp.time_us, ctx);
        }
    }

    pub(crate) fn release_due(&mut self, ctx: &mut Ctx) {
        while let Some(queue) = &mut self.queue
            && let Some((time_us, dot)) = queue.buffer.release(ctx)
        {
            queue.released_us = time_us.max(queue.released_us);
            queue.own.retain(|own| own.time_us >= queue.released_us);
            self.pre_accept_queued(dot, ctx);
        }
    }

    /// Later commands depend on this one even if it is too late to vote: recovery counts on that.
    fn pre_accept_queued(&mut self, dot: Dot, ctx: &mut Ctx) {
        // A no-op keeps no payload, and its coordinator still awaits an answer.
        let mut deps = self.log.report(dot).unwrap_or_default();
        let Some(stamp) = self.log.get(dot).and_then(|record| record.own.stamp()) else { return };
        if !stamp.fast.is_empty() && !stamp.fast.contains(ctx.site()) {
            return;
        }
        if let Some(own) = self.own_to_put_first(dot, stamp, ctx) {
            ctx.count("queue.own-first");
            deps.insert(own);
        }
        let coordinator = dot.origin().site;
        let Some(record) = self.log.admit(coordinator, dot, Ballot::ZERO, ctx) else { return };
        let queued = record.own.queued();
        queued.voted = true;
        deps.merge(&queued.past);
        record.own.proposed = Some(deps.clone());
        ctx.persist("report");
        ctx.send_to_site(coordinator, EnqueueOk { dot, deps });
    }

    /// Where f crashes could hide which of two commands was fast, this replica's own goes first,
    /// queued or not. That is what it does without queueing.
    fn own_to_put_first(&self, dot: Dot, stamp: Stamp, ctx: &Ctx) -> Option<Dot> {
        let theirs = (dot.origin().site, stamp.fast);
        let hides = |own: &Stamp| could_hide((ctx.site(), own.fast), theirs, ctx.config().f);
        if !self.queue.as_ref()?.own.iter().any(hides) || ctx.seeded_bug("never_own_first") {
            return None;
        }
        self.log.last_unexecuted(self.log.payload(dot)?.ops(), Dot::new(ctx.id(), self.submitted))
    }

    /// The slow path awaits the whole fast quorum too, so that its value covers each one's report.
    pub(crate) fn handle_enqueue_ok(&mut self, from: Site, dot: Dot, deps: &Deps, ctx: &mut Ctx) {
        let Some(record) = self.log.get_mut(dot) else { return };
        let (Value::After(union), Some(stamp)) = (&mut record.value, record.own.stamp()) else {
            return;
        };
        let own = &mut record.own;
        if record.committed || record.bal != Ballot::ZERO || !own.answered.insert(from) {
            return;
        }
        if own.answered.len() == 1 || union == deps {
            own.matching.insert(from);
        }
        union.merge(deps);
        record.needed = record.needed.without(from);
        let (value, answered, matching) = (record.value.clone(), own.answered, own.matching);
        if !stamp.fast.is_empty() && stamp.fast == matching {
            ctx.took(Path::Fast);
            ctx.persist("fast-decision");
            self.follow(Some(Event::Chosen(dot, value)), ctx);
        } else if stamp.fast.is_subset(answered) && answered.len() >= self.log.quorums.slow {
            ctx.took(Path::Slow);
            self.log.take_slow_path(dot, value, answered, ctx);
        }
    }
}
