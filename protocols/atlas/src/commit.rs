//! The collect phase and the choice of path: Algorithm 1 of the paper.

use smrbench_common::consensus::{Event, Round, Stage};
use smrbench_common::graph::{Deps, Value};
use smrbench_common::{Ballot, Dot};
use smrbench_protocol::{Path, Site, SiteSet};

use crate::message::Message::*;
use crate::message::{Ctx, Host};
use crate::shard::Shard;

impl<H: Host> Shard<H> {
    /// `submit`, with the coordinator's own `MCollect`. Unlike in the paper, a coordinator that has
    /// no fast quorum left starts with recovery.
    pub fn submit(&mut self, dot: Dot, payload: H::Payload, ctx: &mut Ctx<H>) -> Option<Event> {
        self.log.learn(dot, payload.clone());
        if !self.is_at_start(dot) {
            return None;
        }
        ctx.persist("id");
        let Some(quorum) = self.fast_quorum else {
            ctx.count("propose.no-fast-quorum");
            self.recover(dot, ctx);
            return None;
        };
        let past = self.log.report(dot)?;
        let record = self.log.get_mut(dot)?;
        record.value = Value::After(past.clone());
        record.own.quorum = quorum;
        record.needed = quorum.without(ctx.site());
        ctx.send_to_others(Collect { dot, payload, past, quorum });
        self.choose_path(dot, ctx)
    }

    /// The paper's `id ∈ start`. A late `Collect` must not overwrite an accepted value.
    fn is_at_start(&self, dot: Dot) -> bool {
        self.log.get(dot).is_some_and(|record| {
            record.bal == Ballot::ZERO && record.own.quorum.is_empty() && !record.committed
        })
    }

    /// `MCollect`. Unlike in the paper, the answer leaves `past` out.
    #[inline]
    pub(crate) fn handle_collect(
        &mut self,
        from: Site,
        dot: Dot,
        payload: H::Payload,
        mut past: Deps,
        quorum: SiteSet,
        ctx: &mut Ctx<H>,
    ) {
        self.log.learn(dot, payload);
        if !quorum.contains(ctx.site()) {
            return;
        }
        if !self.is_at_start(dot) {
            // The coordinator waits until it is told that recovery has taken over.
            self.log.admit(from, dot, Ballot::ZERO, ctx);
            return;
        }
        let Some(conflicts) = self.log.report(dot) else { return };
        let Some(record) = self.log.get_mut(dot) else { return };
        let added = conflicts.beyond(&past);
        past.merge(&added);
        record.value = Value::After(past);
        record.own.quorum = quorum;
        ctx.persist("report");
        ctx.send_to_site(from, CollectAck { dot, added });
    }

    /// `MCollectAck`, from one member.
    #[inline]
    pub(crate) fn handle_collect_ack(
        &mut self,
        from: Site,
        dot: Dot,
        added: &Deps,
        ctx: &mut Ctx<H>,
    ) -> Option<Event> {
        let record = self.log.get_mut(dot)?;
        if record.bal != Ballot::ZERO || !record.needed.contains(from) {
            return None;
        }
        record.needed = record.needed.without(from);
        if !added.is_empty() {
            let stage = Stage::Own(Vec::new());
            let new = || Box::new(Round { ballot: Ballot::ZERO, stage });
            if let Stage::Own(additions) = &mut record.round.get_or_insert_with(new).stage {
                additions.extend(added.marks());
            }
        }
        self.choose_path(dot, ctx)
    }

    /// The fast path needs every dependency to have f reporters, so that recovery finds one of them.
    #[inline]
    fn choose_path(&mut self, dot: Dot, ctx: &mut Ctx<H>) -> Option<Event> {
        let record = self.log.ledger.get_mut(dot)?;
        if !record.needed.is_empty() {
            return None;
        }
        let mut union = record.value.deps()?.clone();
        if let Some(Stage::Own(additions)) = record.round.take().map(|round| round.stage) {
            let mut well_reported = union.clone();
            for &mark in &additions {
                let covers = |other: &&Dot| other.origin() == mark.origin() && **other >= mark;
                if additions.iter().filter(covers).count() >= self.log.quorums.backers {
                    well_reported.insert(mark);
                }
                union.insert(mark);
            }
            if well_reported != union {
                ctx.took(Path::Slow);
                let deps = if self.prune { well_reported } else { union };
                let value = Value::After(deps);
                let nearest = ctx.config().nearest.iter().copied();
                let members = nearest.filter(|&site| record.own.quorum.contains(site));
                let acceptors = members.take(self.log.quorums.slow).collect();
                self.log.take_slow_path(dot, value, acceptors, ctx);
                return None;
            }
        }
        ctx.took(Path::Fast);
        ctx.persist("fast-decision");
        Some(Event::Chosen(dot, Value::After(union)))
    }
}
