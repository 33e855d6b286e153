//! Raft, in the form that etcd gives it, without changes of membership. Comments cite Figure 2 of
//! "In Search of an Understandable Consensus Algorithm".

mod bugs;
mod commit;
mod election;
mod follower;
mod heartbeat;
mod log;
mod message;
mod progress;
mod replication;
mod role;
mod settings;
mod snapshot;
mod transfer;

use serde::{Deserialize, Serialize};
use smrbench_common::reads::{self, Reads, Vow};
use smrbench_common::{Proposal, Unanswered};
use smrbench_protocol::{Command, Config, Description, ProcessId, Protocol, Site};

use election::Timer;
use log::Log;
#[doc(hidden)]
pub use message::Message;
use message::Message::*;
use message::{Ctx, Index, Term};
use role::{Following, Leading, Role};
use settings::Limits;

/// One replica of Raft.
#[derive(Serialize, Deserialize)]
pub struct Raft {
    limits: Limits,
    term: Term,
    voted_for: Option<Site>,
    /// Of `term`, once it is known.
    leader: Option<Site>,
    role: Role,
    following: Following,
    log: Log,
    /// Every entry up to this one is committed, and executed too.
    commit: Index,
    /// Every replica that is not excluded holds the log up to here.
    held_by_all: Index,
    vow: Vow,
    timer: Timer,
    /// The commands submitted here and not yet executed here, but for local reads.
    unanswered: Unanswered,
    reads: Reads,
}

impl Protocol for Raft {
    type Message = Message;

    const LOCAL_READ_KEYS: usize = usize::MAX;

    fn describe() -> Description {
        Description::new("raft", "Raft", "Raft as in etcd: one leader, a majority a command")
            .with_options(reads::Settings::options())
            .with_options(Limits::options())
            .with_option(settings::election_option())
            .with_leader()
            .with_leases()
            .with_branches(&[
                "pre-vote",
                "pre-vote.ignored",
                "pre-vote.yielded",
                "election",
                "vote.refused",
                "new-leader",
                "leader.lost-quorum",
                "leader.outdated",
                "append.rejected",
                "append.cut-log",
                "forward.repeated",
                "transfer",
                "transfer.abandoned",
            ])
            .with_restarts(&["vote", "entries", "own-entries"])
            .with_binding_messages(&["RequestVote", "Appended"])
            .with_transfers()
            .with_seeded_bugs(bugs::FOUND_BY_VERIFY)
    }

    /// Term 1 belongs to the first leader. It follows no other, so it needs no election or no-op.
    fn new(config: &Config) -> Self {
        let (first_leader, mut reads) = (config.succession[0], Reads::new(config));
        let role = if first_leader == config.id.site {
            reads.lead(0, config);
            Role::Leader(Box::new(Leading::first(config)))
        } else {
            Role::Follower
        };
        Self {
            limits: Limits::new(config),
            term: 1,
            voted_for: Some(first_leader),
            leader: Some(first_leader),
            role,
            following: Following::default(),
            log: Log::default(),
            commit: 0,
            held_by_all: 0,
            vow: Vow::default(),
            timer: Timer::default(),
            unanswered: Unanswered::default(),
            reads,
        }
    }

    fn submit(&mut self, command: Command, ctx: &mut Ctx) {
        if command.is_local_read() {
            return self.reads.submit(command);
        }
        let number = self.unanswered.push(command.clone());
        self.forward(Proposal { number, command }, ctx);
    }

    fn handle(&mut self, from: ProcessId, message: Message, ctx: &mut Ctx) {
        let from = from.site;
        match message {
            Forward(proposal) => self.propose(proposal),
            Append { term, prev, prev_term, entries, commit } => {
                if self.hear_leader(from, term, commit, ctx) {
                    self.handle_append(from, prev, prev_term, entries, ctx);
                }
            }
            Appended { term, matched } => self.handle_appended(from, term, matched, ctx),
            Rejected { term, prev, hint, hint_term } => {
                self.handle_rejected(from, term, prev, (hint, hint_term));
            }
            Commit { term, commit, held_by_all } => {
                if self.hear_leader(from, term, commit, ctx) {
                    self.held_by_all = self.held_by_all.max(held_by_all);
                }
            }
            Heartbeat { term, round, commit } => {
                if self.hear_leader(from, term, commit, ctx) {
                    ctx.send_to_site(from, Alive { term, round });
                }
            }
            Alive { term, round } => self.handle_alive(from, term, round),
            Outdated { term } => self.adopt(term, ctx),
            PreVote { term, last } => self.handle_pre_vote(from, term, last, ctx),
            PreVoted { term, granted } => self.handle_pre_voted(from, term, granted, ctx),
            RequestVote { term, last, forced } => {
                self.handle_request_vote(from, term, last, forced, ctx);
            }
            Voted { term, granted } => self.handle_voted(from, term, granted, ctx),
            TimeoutNow { term } => self.handle_timeout_now(term, ctx),
            Reads(message) => self.reads.handle(from, message, ctx),
            Returned { commit } => self.handle_returned(from, commit, ctx),
        }
    }

    /// One append, answer, notice and round of heartbeats for all that the turn brought.
    #[inline(always)]
    fn end_turn(&mut self, ctx: &mut Ctx) {
        self.answer_and_commit(ctx);
        let readers = self.reads.end_turn(self.commit, ctx);
        if let Role::Leader(leading) = &mut self.role {
            leading.awaiting_commit = leading.awaiting_commit | readers;
            let owes_notices = !leading.awaiting_commit.is_empty();
            if leading.may_send {
                self.send_appends(ctx);
            }
            if owes_notices {
                self.send_commit_notices(ctx);
            }
            if self.reads.needs_round() {
                self.send_heartbeats(ctx);
            }
        }
    }

    fn tick(&mut self, ctx: &mut Ctx) {
        self.check_quorum(ctx);
        self.beat(ctx);
        self.steer_transfer(ctx);
        self.spread_commit(ctx);
        self.stand_if_due(ctx);
        self.log.discard_through(self.held_by_all.min(self.commit));
    }

    smrbench_protocol::saved_by_serde!();

    /// It may have sent entries of this term that it has lost, and made a vow that it has too.
    fn restarted(&mut self, restarts: u32, ctx: &mut Ctx) {
        if !ctx.seeded_bug("leader-resumes") {
            self.become_follower(self.term, ctx);
            self.reads.restart(restarts);
        }
        self.unanswered = Unanswered::after(restarts);
        self.vow = Vow::new(ctx.now_us(), ctx.config());
        self.timer.restart(ctx.now_us());
    }

    fn catch_up(&mut self, donor: Self, ctx: &mut Ctx) {
        self.take_state(donor, ctx);
    }

    fn retained(&self) -> usize {
        let queued = self.role.leading().map_or(0, |leading| leading.queued.len());
        self.log.len() + self.unanswered.len() + queued + self.reads.retained()
    }

    fn stuck(&self) -> Option<String> {
        let (commit, last) = (self.commit, self.log.last().index);
        let waiting = self.unanswered.len() + self.reads.retained();
        (commit < last || waiting > 0).then(|| {
            let (role, term) = (self.role.name(), self.term);
            format!("{commit} of {last} entries are committed and {waiting} commands wait; {role} in term {term}")
        })
    }

    fn leader(&self) -> Option<Site> {
        self.leader
    }

    fn reads_locally(config: &Config) -> bool {
        reads::Settings::new(config).reads_locally()
    }

    fn variant(config: &Config) -> String {
        format!("pre-vote, pipelined appends, {}", reads::Settings::new(config).name(config))
    }
}
