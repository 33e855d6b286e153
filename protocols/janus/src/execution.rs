//! Execution on the graph of all shards.
//!
//! A vertex is the part of a command at one shard. Its edges lead to its dependencies in that
//! shard, and to the command's entangled parts elsewhere. Only its own shard knows them, so a
//! replica that meets a foreign part inquires, and adds it as a vertex that orders but is never
//! applied. That is why Janus* is not genuine.

use smrbench_common::Dot;
use smrbench_common::graph::{Component, Edges, Part};
use smrbench_protocol::{ProcessId, ShardSet, SiteSet};

use crate::Janus;
use crate::message::Ctx;
use crate::message::Message::*;

impl Janus {
    pub(crate) fn execute_ready(&mut self, ctx: &mut Ctx) {
        while let Some((dot, edges)) = self.shard.log.next_resolved(ctx) {
            self.add_local(dot, edges, ctx);
        }
        if self.shard.log.graph.has_work() {
            self.execute_components(ctx);
        }
    }

    fn add_local(&mut self, dot: Dot, mut edges: Edges, ctx: &mut Ctx) {
        if !self.known_votes.is_empty() {
            self.known_votes.remove(&dot);
        }
        if let Some(record) = self.shard.log.get(dot)
            && let elsewhere = record.note.without(ctx.shard())
            && !elsewhere.is_empty()
            && let Some(body) = record.payload.as_ref()
        {
            edges.extend(body.parts(elsewhere, dot));
            self.inquire_about(&edges, ctx);
        }
        self.answer_held(dot, &edges, ctx);
        self.shard.log.order(dot, edges, ctx);
    }

    fn execute_components(&mut self, ctx: &mut Ctx) {
        let shard = ctx.shard();
        let mut missing = Edges::new();
        while let Some(component) = self.shard.log.execute_component(
            |part| self.inquiries.has_passed(part),
            |part| missing.push(part),
            ctx,
        ) {
            let foreign = component.iter().map(|(part, _)| *part).filter(|p| p.shard != shard);
            self.inquiries.passed[0].extend(foreign);
            self.keep_if_cycle(component, ctx);
        }
        self.inquire_about(&missing, ctx);
    }

    /// Asks about all unknown `parts` at once, not one by one as a search reaches them.
    fn inquire_about(&mut self, parts: &[Part], ctx: &mut Ctx) {
        for &part in parts {
            if part.shard == ctx.shard() {
                // The mention has it recovered, should its coordinator have died.
                self.shard.log.entry(part.dot);
            } else if self.shard.log.graph.edges(part).is_none() && !self.inquiries.has_passed(part)
            {
                self.inquiries.ask(part, ctx);
            }
        }
    }

    pub(crate) fn handle_inquire(&mut self, from: ProcessId, dot: Dot, ctx: &mut Ctx) {
        let (log, part) = (&mut self.shard.log, Part { shard: ctx.shard(), dot });
        let edges = if let Some(edges) = log.graph.edges(part) {
            edges.clone()
        } else if let Some(edges) = self.cycles.edges.get(&dot) {
            ctx.count("inquiry.answered-from-cycle");
            edges.clone()
        } else if log.ledger.is_executed(dot) {
            Edges::new()
        } else {
            if log.entry(dot).is_some() {
                self.inquiries.held.entry(dot).or_default().push(from);
            }
            return;
        };
        ctx.send(from, InquireAck { dot, edges });
    }

    pub(crate) fn answer_held(&mut self, dot: Dot, edges: &Edges, ctx: &mut Ctx) {
        if !self.inquiries.held.is_empty() {
            for asker in self.inquiries.held.remove(&dot).unwrap_or_default() {
                ctx.send(asker, InquireAck { dot, edges: edges.clone() });
            }
        }
    }

    pub(crate) fn handle_inquire_ack(
        &mut self,
        from: ProcessId,
        dot: Dot,
        edges: Edges,
        ctx: &mut Ctx,
    ) {
        let part = Part { shard: from.shard, dot };
        if self.inquiries.unanswered.remove(&part).is_none() {
            return;
        }
        if edges.is_empty() {
            self.inquiries.passed[0].insert(part);
            self.shard.log.graph.wake(part);
        } else {
            self.inquire_about(&edges, ctx);
            self.shard.log.graph.insert(part, edges);
        }
    }

    /// Keeps an executed component if it has members here and elsewhere, of several commands.
    fn keep_if_cycle(&mut self, component: Component, ctx: &Ctx) {
        let shard = ctx.shard();
        let members = || component.iter().map(|(part, _)| *part);
        let shards: ShardSet = members().map(|part| part.shard).collect();
        let local = members().find(|part| part.shard == shard);
        let Some(local) = local.filter(|_| shards.len() > 1) else { return };
        let Some(body) = self.shard.log.payload(local.dot) else { return };
        let is_its = |part: Part| body.parts(shards, local.dot).any(|own| own == part);
        if !members().all(is_its) {
            self.cycles.keep(component, shard);
        }
    }

    pub(crate) fn handle_poll(&self, from: ProcessId, ctx: &mut Ctx) {
        let ledger = &self.shard.log.ledger;
        let marks = ledger.origins().map(|origin| Dot::new(origin, ledger.collected(origin)));
        let ack = PollAck { collected: marks.filter(|m| m.seq() > 0).collect() };
        ctx.send_synced_lazily("executions", from.shard, SiteSet::only(from.site), ack);
    }
}
