//! Execution on the graph of all shards.
//!
//! A vertex is the part of a command at one shard. Its edges lead to its dependencies in that
//! shard, and to the command's entangled parts elsewhere. Only its own shard knows them, so a
//! replica that meets a foreign part inquires, and adds it as a vertex that orders but is never
//! applied. That is why Janus* is not genuine.

use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;
use smrbench_common::Dot;
use smrbench_common::graph::{Edges, Part};
use smrbench_runtime::ProcessId;

use crate::{Ctx, Janus, Message};

#[derive(Clone, Debug, Default)]
pub(crate) struct Inquiries {
    /// This replica's, each with the replica that it went to.
    unanswered: FxHashMap<Part, ProcessId>,
    /// Those of others, about parts whose edges are not known yet.
    held: FxHashMap<Dot, SmallVec<[ProcessId; 2]>>,
    /// Foreign parts that hold nothing up any more: the newer, then the older. Forgetting one only
    /// costs another inquiry.
    passed: [FxHashSet<Part>; 2],
    next_forgetting_us: u64,
}

impl Inquiries {
    fn ask(&mut self, part: Part, ctx: &mut Ctx) {
        if usize::from(part.shard) < ctx.config().shards {
            self.unanswered.entry(part).or_insert_with(|| {
                let replica = ctx.nearest_replica(part.shard);
                ctx.send(replica, Message::Inquire { dot: part.dot });
                replica
            });
        }
    }

    /// A live replica answers in the end, so only suspicion calls for asking again.
    pub(crate) fn repeat_unanswered(&mut self, ctx: &mut Ctx) {
        let doubtful = self.unanswered.extract_if(|_, asked| ctx.view().suspects(*asked));
        let mut parts: Vec<Part> = doubtful.map(|(part, _)| part).collect();
        parts.sort_unstable();
        for part in parts {
            ctx.count("inquiry_repeated");
            self.ask(part, ctx);
        }
    }

    fn has_passed(&self, part: Part) -> bool {
        self.passed.iter().any(|parts| parts.contains(&part))
    }

    pub(crate) fn forget_old(&mut self, idle: bool, ctx: &Ctx) {
        if idle || ctx.now_us() >= self.next_forgetting_us {
            self.next_forgetting_us = ctx.now_us() + ctx.config().retry_us;
            self.passed.swap(0, 1);
            self.passed[0].clear();
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.unanswered.len() + self.held.len() + self.passed[0].len() + self.passed[1].len()
    }

    pub(crate) fn oldest(&self) -> Option<(Part, ProcessId)> {
        self.unanswered.iter().map(|(&part, &asked)| (part, asked)).min_by_key(|(p, _)| (p.dot, *p))
    }
}

impl Janus {
    #[inline]
    pub(crate) fn execute_ready(&mut self, ctx: &mut Ctx) {
        while let Some((dot, edges)) = self.shard.log.next_resolved(ctx) {
            self.add_local(dot, edges, ctx);
        }
        if self.graph.has_work() {
            self.execute_components(ctx);
        }
    }

    #[inline]
    fn add_local(&mut self, dot: Dot, mut edges: Edges, ctx: &mut Ctx) {
        if !self.tallies.is_empty() {
            self.tallies.remove(&dot);
        }
        if let Some(record) = self.shard.log.get(dot)
            && let elsewhere = record.state.entangled.without(ctx.id().shard)
            && !elsewhere.is_empty()
            && let Some(transaction) = record.payload()
        {
            edges.extend(transaction.parts(elsewhere, dot));
            self.inquire_about(&edges, ctx);
        }
        self.answer_held(dot, &edges, ctx);
        self.shard.log.order(dot, edges, &mut self.graph, ctx);
    }

    /// For a no-op.
    pub(crate) fn finish_without_edges(&mut self, dot: Dot, ctx: &mut Ctx) {
        self.answer_held(dot, &Edges::new(), ctx);
        self.graph.wake(Part { shard: ctx.id().shard, dot });
    }

    fn execute_components(&mut self, ctx: &mut Ctx) {
        let shard = ctx.id().shard;
        let mut missing = Edges::new();
        while let Some(component) = self.graph.next_component(
            |part| match part.shard == shard {
                true => self.shard.log.ledger().is_executed(part.dot),
                false => self.inquiries.has_passed(part),
            },
            |part| missing.push(part),
            |steps| ctx.work(steps),
        ) {
            self.shard.log.execute_component(&component, ctx);
            let foreign = component.iter().map(|(part, _)| *part).filter(|p| p.shard != shard);
            self.inquiries.passed[0].extend(foreign);
            self.keep_if_cycle(component, ctx);
        }
        self.inquire_about(&missing, ctx);
    }

    /// Asks about all unknown `parts` at once, not one by one as a search reaches them.
    fn inquire_about(&mut self, parts: &[Part], ctx: &mut Ctx) {
        for &part in parts {
            if part.shard == ctx.id().shard {
                // The mention has it recovered, should its coordinator have died.
                self.shard.log.entry(part.dot);
            } else if self.graph.edges(part).is_none() && !self.inquiries.has_passed(part) {
                self.inquiries.ask(part, ctx);
            }
        }
    }

    pub(crate) fn handle_inquire(&mut self, from: ProcessId, dot: Dot, ctx: &mut Ctx) {
        let edges = if let Some(edges) = self.graph.edges(Part { shard: ctx.id().shard, dot }) {
            edges.clone()
        } else if let Some(edges) = self.cycles.edges(dot) {
            ctx.count("answered_from_cycle");
            edges.clone()
        } else if self.shard.log.ledger().is_executed(dot) {
            Edges::new()
        } else {
            if self.shard.log.entry(dot).is_some() {
                self.inquiries.held.entry(dot).or_default().push(from);
            }
            return;
        };
        ctx.send(from, Message::InquireAck { dot, edges });
    }

    #[inline]
    fn answer_held(&mut self, dot: Dot, edges: &Edges, ctx: &mut Ctx) {
        if !self.inquiries.held.is_empty() {
            for asker in self.inquiries.held.remove(&dot).unwrap_or_default() {
                ctx.send(asker, Message::InquireAck { dot, edges: edges.clone() });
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
            self.graph.wake(part);
        } else {
            self.inquire_about(&edges, ctx);
            self.graph.insert(part, edges);
        }
    }
}
