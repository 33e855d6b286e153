//! Atlas, from "State-Machine Replication for Planet-Scale Systems" (EuroSys 2020).
//!
//! A coordinator collects a command's conflicts from a fast quorum of ⌊r/2⌋ + f replicas. It
//! commits their union at once if f of them reported each, and after a round of consensus if not.
//! Commands execute in the order of the dependency graph.

mod commit;
mod consensus;
mod message;
mod recovery;
mod shard;

use smrbench_common::Dot;
use smrbench_common::graph::{Graph, Part};
use smrbench_runtime::{Command, Config, Context, Description, OptionSpec, ProcessId, Protocol};

#[doc(hidden)]
pub use message::{Message, Report};
#[doc(hidden)]
pub use shard::{Event, Instance, Quorums, Shard};

const PRUNE: &str = "prune";

/// One replica of Atlas.
#[derive(Clone, Debug)]
pub struct Atlas {
    shard: Shard<Command>,
    graph: Graph,
    submitted: u64,
}

type Ctx = Context<Message<Command>>;

/// The option that Janus* has too.
#[doc(hidden)]
pub fn prune_option() -> OptionSpec {
    let help = "on the slow path, propose only the dependencies that f replicas reported";
    OptionSpec::flag(PRUNE, false, help).verified_both_ways()
}

impl Atlas {
    fn start(&mut self, command: Command, ctx: &mut Ctx) {
        self.submitted += 1;
        self.shard.submit(Dot::new(ctx.id(), self.submitted), command, ctx);
    }

    #[inline]
    fn settle(&mut self, ctx: &mut Ctx) {
        while let Some(event) = self.shard.next_event() {
            if let Event::Aborted(dot) = event {
                self.handle_aborted(dot, ctx);
            }
        }
        self.shard.log.execute_ready(&mut self.graph, ctx);
    }

    fn handle_aborted(&mut self, dot: Dot, ctx: &mut Ctx) {
        self.graph.wake(Part { shard: ctx.id().shard, dot });
        if let Some(command) = self.shard.own_payload(dot, ctx) {
            ctx.count("resubmitted");
            self.start(command, ctx);
        }
    }
}

impl Protocol for Atlas {
    type Message = Message<Command>;

    fn describe() -> Description {
        let summary = "leaderless; orders commands by a dependency graph, with small fast quorums";
        Description::new("atlas", "Atlas", summary)
            .with_free_f()
            .with_option(prune_option())
            .with_branches(&[
                "no_fast_quorum",
                "recovered_accepted",
                "recovered_from_fast_quorum",
                "recovered_from_all",
                "recovered_noop",
                "answered_with_commit",
                "ballot_refused",
                "payload_fetched",
                "resubmitted",
            ])
            .with_seeded_bugs(&[
                "small_fast_quorum",
                "small_slow_quorum",
                "ignore_accepted",
                "recover_from_all",
                "always_fast",
            ])
    }

    fn new(config: &Config) -> Self {
        Self { shard: Shard::new(config), graph: Graph::default(), submitted: 0 }
    }

    fn submit(&mut self, command: Command, ctx: &mut Ctx) {
        self.start(command, ctx);
        self.settle(ctx);
    }

    #[inline]
    fn handle(&mut self, from: ProcessId, message: Self::Message, ctx: &mut Ctx) {
        self.shard.handle(from.site, message, ctx);
        self.settle(ctx);
    }

    fn tick(&mut self, ctx: &mut Ctx) {
        self.shard.tick(ctx);
    }

    fn view_changed(&mut self, ctx: &mut Ctx) {
        self.shard.view_changed(ctx);
    }

    fn retained(&self) -> usize {
        self.shard.log.ledger().held() + self.graph.len()
    }

    fn stuck(&self) -> Option<String> {
        self.shard.stuck()
    }

    fn quorum(replicas: usize, f: usize) -> usize {
        Quorums::new(replicas, f).fast
    }

    fn variant(config: &Config) -> String {
        Shard::<Command>::variant(config)
    }
}
