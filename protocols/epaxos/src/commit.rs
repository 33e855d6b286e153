//! The pre-accept phase and the commit.

use smrbench_common::consensus::Event;
use smrbench_common::graph::{Deps, Value};
use smrbench_common::{Ballot, Dot};
use smrbench_protocol::{Command, Path, Site, SiteSet};

use crate::EPaxos;
use crate::message::Ctx;
use crate::message::Message::*;

impl EPaxos {
    /// Proposes a command with the conflicts known here, and pre-accepts it.
    pub(crate) fn start(&mut self, command: Command, ctx: &mut Ctx) {
        self.submitted += 1;
        let me = ctx.id();
        let dot = Dot::new(me, self.submitted);
        ctx.persist("id");
        if self.queue.is_some() {
            return self.start_queued(dot, command, ctx);
        }
        self.log.learn(dot, command.clone());
        let Some(deps) = self.log.report(dot) else { return };
        let Some(record) = self.log.get_mut(dot) else { return };
        record.value = Value::After(deps.clone());
        record.own.proposed = Some(deps.clone());
        record.own.answered.insert(me.site);
        record.own.matching.insert(me.site);
        record.needed = self.responders.unwrap_or_default().without(me.site);
        let responders = self.responders.unwrap_or(ctx.config().all_sites());
        ctx.send_to_others(PreAccept { dot, command, deps, responders });
    }

    /// `PreAccept`. Unlike in EPaxos*, only the responders answer, and only with what they add.
    pub(crate) fn handle_pre_accept(
        &mut self,
        from: Site,
        dot: Dot,
        command: Command,
        proposed: Deps,
        responders: SiteSet,
        ctx: &mut Ctx,
    ) {
        self.log.learn(dot, command);
        // The third of three has no say, so its conflicts need not grow.
        if self.pair && !responders.contains(ctx.site()) {
            return;
        }
        let Some(record) = self.log.get(dot) else { return };
        if record.bal != Ballot::ZERO || record.committed {
            // The coordinator waits until it is told that recovery has taken over.
            if responders.contains(ctx.site()) {
                self.log.admit(from, dot, Ballot::ZERO, ctx);
            }
            return;
        }
        // A repeat, when the coordinator widens its quorum, gets the first answer again.
        let first = record.own.proposed.is_none();
        let deps = if first { self.log.report(dot) } else { record.value.deps().cloned() };
        let added = deps.unwrap_or_default().beyond(&proposed);
        if first && let Some(record) = self.log.get_mut(dot) {
            let mut deps = proposed.clone();
            deps.merge(&added);
            record.value = Value::After(deps);
            record.own.proposed = Some(proposed);
            let pair = SiteSet::only(from).with(ctx.site());
            record.own.partner = self.pair && responders == pair;
        }
        if responders.contains(ctx.site()) {
            ctx.persist("report");
            ctx.send_to_site(from, PreAcceptOk { dot, added });
        }
    }

    /// `PreAcceptOK`. Unlike in EPaxos*, a partner's answer matches whatever it adds.
    pub(crate) fn handle_pre_accept_ok(
        &mut self,
        from: Site,
        dot: Dot,
        added: Deps,
        ctx: &mut Ctx,
    ) {
        let Some(record) = self.log.get_mut(dot) else { return };
        let Value::After(union) = &mut record.value else { return };
        if record.committed || record.bal != Ballot::ZERO || !record.own.answered.insert(from) {
            return;
        }
        let from_partner = self.pair && record.needed.contains(from);
        record.needed = record.needed.without(from);
        let matches = if self.pair { from_partner } else { added.is_empty() };
        if matches {
            record.own.matching.insert(from);
        }
        union.merge(&added);
        self.choose_path(dot, ctx);
    }

    /// The fast path needs a fast quorum of replies that equal the proposal. It is worth waiting
    /// for only while all replies so far do, and the missing ones come from unsuspected replicas.
    fn choose_path(&mut self, dot: Dot, ctx: &mut Ctx) {
        let Some(record) = self.log.get(dot) else { return };
        let (own, needed) = (&record.own, record.needed);
        let hopeful = own.matching == own.answered && !needed.is_empty();
        if own.matching.len() >= self.log.quorums.fast
            && let Some(proposed) = &own.proposed
        {
            ctx.took(Path::Fast);
            ctx.persist("fast-decision");
            let value =
                if self.pair { record.value.clone() } else { Value::After(proposed.clone()) };
            self.follow(Some(Event::Chosen(dot, value)), ctx);
        } else if own.answered.len() >= self.log.quorums.slow && !hopeful {
            ctx.took(Path::Slow);
            let acceptors = if self.thrifty { own.answered } else { own.answered | needed };
            self.log.take_slow_path(dot, record.value.clone(), acceptors, ctx);
        }
    }

    /// Lets every replica answer a `PreAccept` that a suspected one has not.
    pub(crate) fn widen_pre_accept(&mut self, dot: Dot, ctx: &mut Ctx) {
        let Some(record) = self.log.get_mut(dot) else { return };
        record.needed = SiteSet::EMPTY;
        if let (Some(command), Some(deps)) = (record.payload.as_ref(), &record.own.proposed) {
            let (command, deps) = (command.clone(), deps.clone());
            let responders = ctx.config().all_sites() - record.own.answered;
            // A partner that hears this first tells recovery that there was no fast path.
            ctx.persist("fast-decision");
            ctx.multicast(responders, PreAccept { dot, command, deps, responders });
        }
        self.choose_path(dot, ctx);
    }

    /// What EPaxos adds to each step of Paxos.
    pub(crate) fn follow(&mut self, event: Option<Event>, ctx: &mut Ctx) {
        match event {
            Some(Event::Accepted(dot)) => drop(self.log.report(dot)),
            Some(Event::Chosen(dot, value)) => {
                let event = self.log.broadcast_commit(dot, value, (), ctx);
                self.follow(event, ctx);
            }
            Some(Event::Committed(dot)) if !self.watched.is_empty() => {
                self.review_watchers(dot, ctx)
            }
            Some(Event::Aborted(dot)) => {
                self.review_watchers(dot, ctx);
                if let Some(command) = self.log.to_resubmit(dot, ctx) {
                    self.start(command, ctx);
                }
            }
            Some(Event::Committed(_)) | None => {}
        }
    }
}
