//! Atlas, from "State-Machine Replication for Planet-Scale Systems" (EuroSys 2020).
//!
//! A coordinator collects a command's conflicts from a fast quorum of ⌊r/2⌋ + f replicas. It
//! commits their union at once if f of them reported each, and after a round of consensus if not.
//! Commands execute in the order of the dependency graph.
//!
//! `commit.rs` and `recovery.rs` hold the paper's handlers. Its consensus, `MCommit` and execution
//! are in `smrbench_common::consensus`. A replica *reports* a command by telling its conflicts, after
//! which it is among the conflicts of later ones.

mod bugs;
mod commit;
mod message;
mod reads;
mod record;
mod recovery;
mod shard;

use serde::{Deserialize, Serialize};
use smrbench_common::consensus::{Event, Record};
use smrbench_common::{Dot, Quorums};
use smrbench_protocol::support::cache::Lead;
use smrbench_protocol::{Command, Config, Context, Description, ProcessId, Protocol};

use reads::Reads;
#[doc(hidden)]
pub use {
    message::{Host, Message},
    shard::{Shard, prune_option},
};

/// One replica of Atlas.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Atlas {
    shard: Shard<Self>,
    submitted: u64,
    reads: Reads,
}

type Ctx = Context<Message<Command>>;

impl Host for Atlas {
    type Payload = Command;
    type Message = Message<Command>;
}

impl Atlas {
    fn start(&mut self, command: Command, ctx: &mut Ctx) -> Option<Event> {
        self.submitted += 1;
        self.shard.submit(Dot::new(ctx.id(), self.submitted), command, ctx)
    }

    /// Follows `event` and those that it causes, then executes all that is ready.
    #[inline]
    fn settle(&mut self, mut event: Option<Event>, ctx: &mut Ctx) {
        while let Some(happened) = event {
            let log = &mut self.shard.log;
            event = match happened {
                Event::Chosen(dot, value) => log.broadcast_commit(dot, value, (), ctx),
                Event::Aborted(dot) => {
                    let lost = log.to_resubmit(dot, ctx);
                    lost.and_then(|command| self.start(command, ctx))
                }
                Event::Accepted(_) | Event::Committed(_) => None,
            };
        }
        self.shard.log.execute_ready(ctx);
        self.resume_reads(ctx);
    }
}

impl Protocol for Atlas {
    type Message = Message<Command>;

    fn describe() -> Description {
        let summary = "leaderless; orders commands by a dependency graph, with small fast quorums";
        Description::new("atlas", "Atlas", summary)
            .with_free_f()
            .with_options([prune_option(), reads::option()])
            .with_branches(&[
                "propose.no-fast-quorum",
                "recovery.accepted",
                "recovery.fast-path-possible",
                "recovery.no-fast-path",
                "recovery.no-op",
                "recovery.decided",
                "recovery.refused",
                "resend.payload",
                "resubmitted",
            ])
            .with_restarts(&[
                "id",
                "report",
                "fast-decision",
                "accepted-value",
                "ballot",
                "executions",
            ])
            .with_binding_messages(&["Collect", "CollectAck", "RecAck", "AcceptOk", "Executed"])
            .with_transfers()
            .with_seeded_bugs(bugs::NAMES)
    }

    fn new(config: &Config) -> Self {
        Self { shard: Shard::new(config), submitted: 0, reads: Reads::default() }
    }

    fn submit(&mut self, command: Command, ctx: &mut Ctx) {
        if command.is_local_read() {
            return self.start_read(command, ctx);
        }
        let event = self.start(command, ctx);
        self.settle(event, ctx);
    }

    fn handle(&mut self, from: ProcessId, message: Message<Command>, ctx: &mut Ctx) {
        let event = self.shard.handle(from.site, message, ctx);
        if self.shard.read_ack.is_some() {
            return self.handle_read_ack(from.site, ctx);
        }
        self.settle(event, ctx);
    }

    #[inline(always)]
    fn command_in(message: &Message<Command>) -> Option<&Command> {
        match message {
            Message::Collect { payload, .. } => Some(payload),
            _ => None,
        }
    }

    #[inline(always)]
    fn look_ahead(&self, command: &Command, lead: Lead) {
        self.shard.log.look_ahead(command, lead);
    }

    fn tick(&mut self, ctx: &mut Ctx) {
        self.shard.tick(ctx);
    }

    fn view_changed(&mut self, ctx: &mut Ctx) {
        self.shard.view_changed(ctx);
        self.widen_reads(ctx);
    }

    smrbench_protocol::saved_by_serde!();

    fn restarted(&mut self, restarts: u32, _ctx: &mut Ctx) {
        self.reads.restart(restarts);
    }

    fn catch_up(&mut self, donor: Self, ctx: &mut Ctx) {
        self.reads.forget();
        self.shard.catch_up(&donor.shard, ctx);
        self.settle(None, ctx);
    }

    fn retained(&self) -> usize {
        self.shard.log.retained() + self.reads.held()
    }

    fn stuck(&self) -> Option<String> {
        self.shard.log.stuck(Record::describe)
    }

    fn quorum(replicas: usize, f: usize) -> usize {
        Quorums::new(replicas, f).fast
    }

    fn reads_locally(config: &Config) -> bool {
        reads::are_fast(config)
    }

    fn variant(config: &Config) -> String {
        let reads = if reads::are_fast(config) { ", reads at a bare majority" } else { "" };
        Shard::<Self>::variant(config) + reads
    }
}
