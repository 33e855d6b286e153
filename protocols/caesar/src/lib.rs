//! Caesar, from "Speeding up Consensus by Chasing Fast Decisions". The commit protocol is the
//! paper's. Its recovery is unsafe, so this crate has its own: see `recovery.rs`.
//!
//! A `dot` is a command's id. A command is *decided* here once it is accepted or stable. A *blocker*
//! is a conflicting command above it that is not yet decided, and an *overtaker* one that is decided
//! without it. The index *holds* a decided command until it executes.

mod accesses;
mod bugs;
mod commit;
mod execution;
mod index;
mod liveness;
mod message;
mod record;
mod recovery;
mod transfer;
mod validation;
mod wait;

use serde::{Deserialize, Serialize};
use smrbench_common::{Dot, Ledger, Pace, RecoveryTimer};
use smrbench_protocol::support::cache::Lead;
use smrbench_protocol::{Command, Config, Description, OptionSpec, ProcessId, Protocol};

use index::Index;
#[doc(hidden)]
pub use message::Message;
use message::Message::*;
use message::{Ctx, Timestamp};
use record::{Record, Status};

const PACE: Pace = Pace { scans_a_retry: 5, backoff_retries: 1, most_doublings: 3 };
const EXECUTE_AT_COMMIT: &str = "execute_at_commit";
const RECOVERY: &str = "recovery";
const WAIT: &str = "wait";

/// One replica of Caesar.
#[derive(Serialize, Deserialize)]
pub struct Caesar {
    fast_quorum: usize,
    recovery_quorum: usize,
    submitted: u64,
    /// Past every timestamp seen here.
    clock: Timestamp,
    records: Ledger<Record>,
    index: Index,
    /// Stable commands that may now be able to execute.
    runnable: Vec<Dot>,
    /// Whether commands can be recovered, for which every slow decision takes one more round trip.
    recovers: bool,
    execute_at_commit: bool,
    /// Whether a blocked proposal waits. Otherwise it is rejected at once.
    waits: bool,
    /// Whether a majority is unsuspected. Without one, the wait condition is not what stalls a run.
    has_majority: bool,
    timer: RecoveryTimer,
}

fn recovers(config: &Config) -> bool {
    config.flag(RECOVERY) == Some(true)
}

impl Protocol for Caesar {
    type Message = Message;

    fn describe() -> Description {
        let at_commit = "execute at commit, whatever the predecessors; not linearizable";
        let recovery =
            "recover commands, at a round trip more for slow decisions; on if faults are set";
        let wait = "hold a blocked proposal back, as published; if false, reject it at once";
        let summary = "leaderless; agrees on timestamps and their predecessors";
        let at_commit = OptionSpec::flag(EXECUTE_AT_COMMIT, false, at_commit);
        let recovery = OptionSpec::flag(RECOVERY, false, recovery);
        Description::new("caesar", "Caesar", summary)
            .with_option(at_commit.breaking_linearizability())
            .with_option(recovery.giving_up_recovery_when(false).set_under_faults(true))
            .with_option(OptionSpec::flag(WAIT, true, wait))
            .with_branches(&[
                "propose.no-fast-quorum",
                "recovery.start",
                "recovery.confirmed",
                "recovery.fast-decision",
                "recovery.no-fast-path",
                "recovery.validate",
                "recovery.validated",
                "recovery.refuted",
                "recovery.refused",
                "resend.stable",
                "resubmitted",
            ])
            .with_rare_branches(&["recovery.refuted"])
            .with_restarts(&[
                "id",
                "verdict",
                "fast-decision",
                "retry",
                "confirmation",
                "ballot",
                "validation",
                "executions",
            ])
            .with_binding_messages(&[
                "FastPropose",
                "ProposeReply",
                "RetryAck",
                "ConfirmAck",
                "RecoveryAck",
                "ValidateReply",
                "Executed",
            ])
            .with_transfers()
            .with_seeded_bugs(&[
                "small-fast-quorum",
                "small-recovery-quorum",
                "ignore-abal",
                "skip-validation",
                "always-no-op",
            ])
    }

    fn new(config: &Config) -> Self {
        let smaller = |bug| usize::from(config.seeded_bug(bug));
        Self {
            fast_quorum: Self::quorum(config.replicas, config.f) - smaller("small-fast-quorum"),
            recovery_quorum: config.majority() - smaller("small-recovery-quorum"),
            submitted: 0,
            clock: Timestamp::default(),
            records: Ledger::new(config),
            index: Index::new(config),
            runnable: Vec::new(),
            recovers: recovers(config),
            execute_at_commit: config.flag(EXECUTE_AT_COMMIT) == Some(true),
            waits: config.flag(WAIT) != Some(false),
            has_majority: true,
            timer: RecoveryTimer::new(PACE),
        }
    }

    fn submit(&mut self, command: Command, ctx: &mut Ctx) {
        self.fast_propose(command, ctx);
    }

    fn handle(&mut self, from: ProcessId, mut message: Message, ctx: &mut Ctx) {
        self.tamper(from, &mut message, ctx);
        match message {
            FastPropose { dot, command, t } => self.handle_fast_propose(dot, command, t, ctx),
            ProposeReply { dot, nack, pred } => {
                self.handle_propose_reply(from.site, dot, nack, &pred, ctx)
            }
            Message::Retry(retry) => self.handle_retry(from, *retry, ctx),
            RetryAck { dot, ballot, pred } => {
                self.handle_retry_ack(from.site, dot, ballot, &pred, ctx)
            }
            Confirm { dot, ballot, decision } => {
                self.handle_confirm(from, dot, ballot, *decision, ctx)
            }
            ConfirmAck { dot, ballot } => self.handle_confirm_ack(from.site, dot, ballot, ctx),
            Stable { dot, decision, confirmed } => {
                self.handle_stable(dot, decision, confirmed, ctx)
            }
            Recovery { dot, ballot } => self.handle_recovery(from, dot, ballot, ctx),
            RecoveryAck { dot, ballot, report } => {
                self.handle_recovery_ack(from.site, dot, ballot, *report, ctx)
            }
            Validate { dot, ballot, command, t } => {
                self.handle_validate(from, dot, ballot, (command, t), ctx)
            }
            ValidateReply { dot, ballot, verdict } => {
                self.handle_validate_reply(from.site, dot, ballot, *verdict, ctx)
            }
            Refused { dot, ballot } => self.handle_refused(dot, ballot, ctx),
            Stuck { dot, ballot } => self.handle_stuck(from, dot, ballot, ctx),
            Payload { dot, command, t } => self.learn(dot, command, t, ctx),
            Executed(executed) => self.records.handle_executed(from.site, &executed),
            Returned => self.handle_returned(ctx),
        }
    }

    #[inline(always)]
    fn command_in(message: &Message) -> Option<&Command> {
        match message {
            FastPropose { command, .. } => Some(command),
            _ => None,
        }
    }

    #[inline(always)]
    fn look_ahead(&self, command: &Command, lead: Lead) {
        self.index.keys.look_ahead(command, lead);
    }

    fn tick(&mut self, ctx: &mut Ctx) {
        self.records.collect(ctx, Executed);
        self.scan(ctx);
    }

    fn view_changed(&mut self, ctx: &mut Ctx) {
        self.has_majority = ctx.nearest_quorum(ctx.config().majority()).is_some();
        self.timer.expire();
        self.scan(ctx);
    }

    smrbench_protocol::saved_by_serde!();

    fn catch_up(&mut self, donor: Self, ctx: &mut Ctx) {
        self.take_state(&donor, ctx);
    }

    fn retained(&self) -> usize {
        self.records.held()
    }

    fn stuck(&self) -> Option<String> {
        if let Some(convoy) = self.convoy().filter(|_| self.has_majority) {
            return Some(convoy);
        }
        let is_stable = |record: &Record| record.status == Status::Stable;
        let (dot, record) = self
            .records
            .unexecuted()
            .min_by_key(|(_, record)| (is_stable(record), record.since_us))?;
        Some(format!(
            "command {dot:?} is {:?} in ballot {:?}, and not executed",
            record.status, record.bal
        ))
    }

    fn quorum(replicas: usize, _f: usize) -> usize {
        (3 * replicas).div_ceil(4)
    }

    fn variant(config: &Config) -> String {
        let mut variant = String::from(match recovers(config) {
            true => "safe recovery, slow decisions confirmed",
            false => "published commit, no recovery",
        });
        if config.flag(WAIT) == Some(false) {
            variant += ", rejects in place of waiting";
        }
        if config.flag(EXECUTE_AT_COMMIT) == Some(true) {
            variant += ", executes at commit";
        }
        variant
    }
}
