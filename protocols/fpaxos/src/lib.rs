//! Multi-Paxos with the quorums of "Flexible Paxos: Quorum Intersection Revisited": a leader orders
//! every command at `f + 1` replicas, and a new leader asks `r − f`. [`MultiPaxos`] runs on the same code.

mod bugs;
mod catch_up;
mod commit;
mod forward;
mod leader_change;
mod log;
mod message;
mod multipaxos;
mod role;
mod variant;

use serde::{Deserialize, Serialize};
use smrbench_common::{Ballot, Proposal, Quorums};
use smrbench_protocol::{Command, Config, Description, ProcessId, Protocol, Site};

use forward::Forwarder;
use log::Log;
#[doc(hidden)]
pub use message::Message;
use message::Message::*;
use message::{Ctx, Status};
pub use multipaxos::MultiPaxos;
use role::Role;
use variant::Variant;

/// One replica of Flexible Paxos.
#[derive(Serialize, Deserialize)]
pub struct FPaxos {
    quorums: Quorums,
    variant: Variant,
    /// The highest ballot joined, for all slots.
    bal: Ballot,
    /// The highest ballot whose `Prepare` is answered.
    promised: Ballot,
    role: Role,
    /// Only [`MultiPaxos`] ever holds a replica back.
    may_stand: bool,
    log: Log,
    unanswered: Forwarder,
    /// Proposals that reached this replica before it could lead.
    backlog: Vec<Proposal>,
    /// By site.
    statuses: Vec<Status>,
    next_status_us: u64,
    /// Whether to send one though it has not changed, after a transfer of state.
    owes_status: bool,
    /// When the log last advanced, or a retry last gave it a chance to.
    progress_us: u64,
}

impl Protocol for FPaxos {
    type Message = Message;

    fn describe() -> Description {
        let summary = "Flexible Paxos: one leader, f + 1 acceptors a command";
        Description::new("fpaxos", "FPaxos", summary)
            .with_options(Variant::options())
            .with_leader()
            .with_free_f()
            .with_branches(&[
                "new-leader",
                "prepare.preempted",
                "recovery.committed",
                "recovery.accepted",
                "recovery.no-op",
                "recovery.stale-vote",
                "accept.widened",
                "forward.repeated",
                "fetch",
            ])
            .with_restarts(&["ballot", "vote", "own-vote", "executions"])
            .with_binding_messages(&["Promise", "Status"])
            .with_transfers()
            .with_seeded_bugs(bugs::NAMES)
    }

    fn new(config: &Config) -> Self {
        let first_leader = config.succession[0];
        Self {
            quorums: bugs::shrink(Quorums::new(config.replicas, config.f), config),
            variant: Variant::new(config),
            // The lowest ballot in use has no votes before it, so its owner skips phase 1.
            bal: Ballot::initial(first_leader),
            promised: Ballot::ZERO,
            role: if first_leader == config.id.site {
                Role::Leader { next_slot: 0 }
            } else {
                Role::Follower
            },
            may_stand: true,
            log: Log::default(),
            unanswered: Forwarder::new(first_leader),
            backlog: Vec::new(),
            statuses: vec![Status::default(); config.replicas],
            next_status_us: 0,
            owes_status: false,
            progress_us: 0,
        }
    }

    fn submit(&mut self, command: Command, ctx: &mut Ctx) {
        self.unanswered.forward(command, ctx);
    }

    fn handle(&mut self, from: ProcessId, mut message: Message, ctx: &mut Ctx) {
        bugs::tamper(&mut message, ctx.config());
        match message {
            Forward(proposal) => self.handle_forward(proposal, ctx),
            Accept { ballot, slot, value } => self.handle_accept(from, ballot, slot, value, ctx),
            Accepted { ballot, slot } => self.handle_accepted(from.site, ballot, slot, ctx),
            Chosen { slot, value } => self.handle_chosen(slot, Some(value), ctx),
            ChosenAsVoted { slot } => self.handle_chosen(slot, None, ctx),
            ChosenIn { ballot, slot } => self.handle_chosen_in(ballot, slot, ctx),
            Prepare { ballot, first_slot } => self.handle_prepare(from, ballot, first_slot, ctx),
            Message::Promise(promise) => self.handle_promise(from.site, *promise, ctx),
            Refused { ballot } => self.join(ballot, ctx),
            Message::Status(status) => self.handle_status(from.site, status, ctx),
            Fetch { first_slot } => self.handle_fetch(from, first_slot, ctx),
            Returned => self.owes_status = true,
            Heartbeat { .. } | Alive { .. } | Resigned { .. } | Reads(_) => {}
        }
    }

    fn tick(&mut self, ctx: &mut Ctx) {
        self.share_status_and_collect(ctx);
        if !ctx.view().ever_suspected() {
            return;
        }
        self.unanswered.forward_overdue(ctx);
        if ctx.now_us() >= self.progress_us + ctx.config().retry_us {
            self.progress_us = ctx.now_us();
            self.retry(ctx);
        }
    }

    fn view_changed(&mut self, ctx: &mut Ctx) {
        self.unanswered.follow_leader(ctx);
        self.retry(ctx);
    }

    smrbench_protocol::saved_by_serde!();

    /// It may have proposed values in its ballot that it has lost, so it needs a new one.
    fn restarted(&mut self, restarts: u32, ctx: &mut Ctx) {
        if !ctx.seeded_bug("leader-resumes") {
            self.role = Role::Follower;
        }
        self.unanswered.restart(restarts);
        self.progress_us = 0;
    }

    fn catch_up(&mut self, donor: Self, ctx: &mut Ctx) {
        self.take_state(&donor, ctx);
    }

    fn retained(&self) -> usize {
        self.log.len() + self.unanswered.len() + self.backlog.len()
    }

    fn stuck(&self) -> Option<String> {
        (self.log.executed < self.log.end() || self.unanswered.len() > 0).then(|| {
            let role = match self.role {
                Role::Follower => "follower",
                Role::Candidate(_) => "candidate",
                Role::Leader { .. } => "leader",
            };
            format!("slot {} is not chosen; {role} in ballot {:?}", self.log.executed, self.bal)
        })
    }

    fn leader(&self) -> Option<Site> {
        self.bal.owner(self.statuses.len())
    }

    fn quorum(replicas: usize, f: usize) -> usize {
        Quorums::new(replicas, f).slow
    }

    fn latency_us(config: &Config) -> Option<u64> {
        Variant::new(config).all_learn.then(|| variant::direct_latency_us(config))
    }

    fn variant(config: &Config) -> String {
        Variant::new(config).name()
    }
}

impl FPaxos {
    fn retry(&mut self, ctx: &mut Ctx) {
        self.seek_leadership(ctx);
        self.widen_accepts(ctx);
        self.fetch_missing(ctx);
    }
}
