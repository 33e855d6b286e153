//! Janus*: Janus, from "Consolidating Concurrency Control and Consensus for Commits under
//! Conflicts" (OSDI 2016), with the quorums and fast path of Atlas in each shard.
//!
//! Each shard that a command accesses runs Atlas to decide a *vote*: the command's dependencies
//! there, or a no-op. The command commits once every shard has voted for it. The dependency graph
//! spans all shards, so a replica *inquires* about the parts of it that other shards hold.
//!
//! A command's *part* at a shard is its id and vertex there. A part is *entangled* if its shard had
//! not executed all its dependencies when it voted, so that a cycle may pass through it.

mod aborted;
mod bugs;
mod cycles;
mod execution;
mod inquiry;
mod message;
mod voting;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
use smrbench_atlas::Message::Collect;
use smrbench_atlas::{Host, Shard, prune_option};
use smrbench_common::consensus::Record;
use smrbench_common::graph::Value;
use smrbench_common::{Body, Dot, Quorums, RecoveryTimer};
use smrbench_protocol::support::cache::Lead;
use smrbench_protocol::{Command, Config, Description, ProcessId, Protocol};

use aborted::Aborted;
use cycles::Cycles;
use inquiry::Inquiries;
#[doc(hidden)]
pub use message::Message;
use message::Message::*;
use message::{Ctx, ShardVotes};

/// The first three are those of Atlas.
const SEEDED_BUGS: &[&str] =
    &["small_fast_quorum", "ignore_accepted", "recover_from_all", "hide_vote", "forget_cycles"];

/// One replica of one shard of Janus*.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Janus {
    shard: Shard<Self>,
    /// By shard, how many commands this replica has sent there.
    submitted: Vec<u64>,
    /// The votes known here for the uncommitted commands that span shards.
    known_votes: FxHashMap<Dot, ShardVotes>,
    vote_timer: RecoveryTimer,
    aborted: Aborted,
    inquiries: Inquiries,
    cycles: Cycles,
}

impl Host for Janus {
    type Payload = Body;
    type Message = Message;
}

impl Protocol for Janus {
    type Message = Message;

    fn describe() -> Description {
        let summary = "Atlas in each shard, with one dependency graph over all shards";
        Description::new("janus", "Janus*", summary)
            .with_shards()
            .with_free_f()
            .with_option(prune_option())
            .with_branches(&[
                "propose.no-fast-quorum",
                "recovery.accepted",
                "recovery.fast-path-possible",
                "recovery.no-fast-path",
                "recovery.no-op",
                "recovery.decided",
                "vote.answered",
                "recovery.refused",
                "resend.payload",
                "resubmitted",
                "vote.requested",
                "vote.from-collected",
                "vote.aborted-by-other-shard",
                "inquiry.repeated",
                "inquiry.answered-from-cycle",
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
            .with_seeded_bugs(SEEDED_BUGS)
    }

    fn new(config: &Config) -> Self {
        Self {
            shard: Shard::new(config),
            submitted: vec![0; config.shards],
            known_votes: FxHashMap::default(),
            vote_timer: RecoveryTimer::default(),
            aborted: Aborted::default(),
            inquiries: Inquiries::default(),
            cycles: Cycles::default(),
        }
    }

    fn submit(&mut self, command: Command, ctx: &mut Ctx) {
        self.start(command, ctx);
        self.execute_ready(ctx);
    }

    fn handle(&mut self, from: ProcessId, message: Message, ctx: &mut Ctx) {
        let Some(message) = self.tamper(from, message, ctx) else { return self.execute_ready(ctx) };
        match message {
            Message::Atlas(message) => self.handle_atlas(from, message, ctx),
            Decided { dot, deps, body } => {
                self.shard.log.learn(dot, body);
                self.handle_chosen(dot, Value::After(deps), ctx);
            }
            Forward { dot, body } => self.coordinate(dot, body, ctx),
            Message::Vote { dot, vote } => self.handle_vote(from.shard, dot, vote, ctx),
            VoteRequest { dot, body } => {
                self.handle_vote_request(from, dot, body, ctx);
            }
            Inquire { dot } => self.handle_inquire(from, dot, ctx),
            InquireAck { dot, edges } => self.handle_inquire_ack(from, dot, edges, ctx),
            CountsRequest { dot } => {
                ctx.send(from, Counts { dot, counts: self.submitted.clone() });
            }
            Counts { dot, counts } => self.aborted.note_counts(dot, counts),
            Poll => self.handle_poll(from, ctx),
            PollAck { collected } => self.cycles.note_collected(from.shard, &collected),
        }
        self.execute_ready(ctx);
    }

    #[inline(always)]
    fn command_in(message: &Message) -> Option<&Command> {
        match message {
            Forward { body, .. } | Message::Atlas(Collect { payload: body, .. }) => {
                Some(&body.command)
            }
            _ => None,
        }
    }

    #[inline(always)]
    fn look_ahead(&self, command: &Command, lead: Lead) {
        self.shard.log.look_ahead(command, lead);
    }

    fn tick(&mut self, ctx: &mut Ctx) {
        self.shard.tick(ctx);
        self.request_missing_votes(ctx);
        self.cycles.collect(ctx);
        self.aborted.collect(&self.cycles, ctx);
        self.inquiries.forget_old(self.shard.log.graph.held(), ctx);
    }

    fn view_changed(&mut self, ctx: &mut Ctx) {
        self.shard.view_changed(ctx);
        self.vote_timer.expire();
        self.request_missing_votes(ctx);
        self.inquiries.repeat_unanswered(ctx);
    }

    smrbench_protocol::saved_by_serde!();

    fn catch_up(&mut self, donor: Self, ctx: &mut Ctx) {
        self.shard.catch_up(&donor.shard, ctx);
        let ledger = &self.shard.log.ledger;
        self.known_votes.retain(|&dot, _| !ledger.is_executed(dot));
        self.aborted.merge(donor.aborted);
        self.cycles.merge(donor.cycles);
        self.mention_last_ids(ctx);
        // The graph starts afresh, and asks again.
        let mut held: Vec<_> = std::mem::take(&mut self.inquiries).held.into_iter().collect();
        held.sort_unstable();
        for (dot, askers) in held {
            askers.into_iter().for_each(|asker| self.handle_inquire(asker, dot, ctx));
        }
        self.execute_ready(ctx);
    }

    fn retained(&self) -> usize {
        let ordering = self.inquiries.len() + self.cycles.edges.len();
        self.shard.log.retained() + self.known_votes.len() + self.aborted.len() + ordering
    }

    fn stuck(&self) -> Option<String> {
        let local = self.shard.log.stuck(Record::describe)?;
        Some(match self.inquiries.oldest() {
            Some((part, asked)) => format!("{local}; {asked:?} has not told the edges of {part:?}"),
            None => local,
        })
    }

    fn quorum(replicas: usize, f: usize) -> usize {
        Quorums::new(replicas, f).fast
    }

    fn variant(config: &Config) -> String {
        Shard::<Self>::variant(config)
    }
}
