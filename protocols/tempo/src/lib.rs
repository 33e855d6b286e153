//! Tempo, from "Efficient Replication via Timestamp Stability". Each handler cites its lines in
//! Algorithms 1 to 4, or for liveness in Algorithm 6, lines 75-89 and 95-96. The rest of appendix B
//! restates Algorithms 1 to 4, so look its lines up there.
//!
//! A *partition* is one key, and a command's keys within a *shard* share one proposal. A `dot` is
//! the paper's `id`. Each key has a *queue* of the commands that are committed and not executed.
//! A round is *widened* once its coordinator asks all replicas to propose.

mod bugs;
mod bump;
mod clock;
mod commit;
mod execution;
mod gaps;
mod liveness;
mod message;
mod queue;
mod record;
mod recovery;
mod stability;
mod transfer;

use serde::{Deserialize, Serialize};
use smrbench_common::{Dot, Ledger, Pace, Quorums, RecoveryTimer};
use smrbench_protocol::support::cache::Lead;
use smrbench_protocol::{Command, Config, Description, ProcessId, Protocol, SiteSet};

use bump::EarlyBumps;
use clock::Clocks;
use gaps::Gaps;
#[doc(hidden)]
pub use message::Message;
use message::{Ctx, Message::*};
use record::{Phase, Record};
use stability::send_promises;

const PACE: Pace = Pace { scans_a_retry: 5, backoff_retries: 1, most_doublings: 4 };

/// One replica of one shard of Tempo.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Tempo {
    quorums: Quorums,
    /// By shard, how many commands this process has sent there.
    submitted: Vec<u64>,
    records: Ledger<Record>,
    clocks: Clocks,
    early_bumps: EarlyBumps,
    /// By shard, the `MStable`s that go out at the next tick.
    unsent_stable: Vec<Vec<Dot>>,
    /// By origin, a count up to which all commands have executed and need no scan in this view.
    scanned: Vec<u64>,
    gaps: Gaps,
    timer: RecoveryTimer,
    next_catch_up_us: u64,
}

impl Protocol for Tempo {
    type Message = Message;

    fn describe() -> Description {
        let summary = "leaderless; executes in timestamp order once a timestamp is stable";
        Description::new("tempo", "Tempo", summary)
            .with_shards()
            .with_free_f()
            .with_branches(&[
                "propose.no-fast-quorum",
                "propose.widened",
                "recovery.start",
                "recovery.decided",
                "recovery.accepted",
                "recovery.no-fast-quorum",
                "recovery.coordinator-answered",
                "recovery.member-recovered",
                "recovery.fast-path-possible",
                "recovery.refused",
                "resend.payload",
                "resend.commit",
                "resend.promises",
                "promises.second-commit",
                "promises.gap",
            ])
            .with_restarts(&[
                "id",
                "proposal",
                "bump",
                "fast-decision",
                "accepted-value",
                "ballot",
                "executions",
            ])
            .with_binding_messages(&["MProposeAck", "MConsensusAck", "MRecAck", "MExecuted"])
            .with_transfers()
            .with_seeded_bugs(bugs::NAMES)
    }

    fn new(config: &Config) -> Self {
        let quorums = bugs::shrink(Quorums::new(config.replicas, config.f), config);
        Self {
            quorums,
            submitted: vec![0; config.shards],
            records: Ledger::new(config),
            clocks: Clocks::new(config, quorums.majority),
            early_bumps: EarlyBumps::default(),
            unsent_stable: vec![Vec::new(); config.shards],
            scanned: vec![0; config.replicas * config.shards],
            gaps: Gaps::default(),
            timer: RecoveryTimer::new(PACE),
            next_catch_up_us: 0,
        }
    }

    fn submit(&mut self, command: Command, ctx: &mut Ctx) {
        self.submit_to_coordinators(command, ctx);
    }

    fn handle(&mut self, from: ProcessId, mut message: Message, ctx: &mut Ctx) {
        bugs::tamper(&mut message, &mut self.records, ctx.config());
        match message {
            MSubmit { body, dot } => self.handle_submit(dot, body, ctx),
            MPayload { dot, body } => self.handle_payload(dot, body, ctx),
            MPropose { dot, body, quorum, t } => {
                self.handle_propose(from, dot, body, quorum, t, ctx)
            }
            MProposeAck { dot, proposal } => {
                self.handle_propose_ack(from.site, dot, &proposal, ctx)
            }
            MBump { keys, t, dot } => self.handle_bump(dot, &keys, t),
            MConsensus { dot, t, ballot } => self.handle_consensus(from, dot, t, ballot, ctx),
            MConsensusAck { dot, ballot } => self.handle_consensus_ack(from.site, dot, ballot, ctx),
            MCommit { dot, t, highest, piggyback } => {
                self.handle_commit(from.shard, dot, (t, highest), piggyback, ctx)
            }
            MPromises(promises) => self.handle_promises(from.site, &promises, ctx),
            MStable { dots } => self.handle_stable(from, &dots, ctx),
            MRec { dot, body, ballot } => self.handle_rec(from, dot, body, ballot, ctx),
            MRecAck { dot, ballot, report } => {
                self.handle_rec_ack(from.site, dot, ballot, *report, ctx)
            }
            MRecNAck { dot, ballot } => self.handle_rec_nack(dot, ballot, ctx),
            MCommitRequest { dot } => self.handle_commit_request(from, dot, ctx),
            MPromisesRequest { keys } => self.handle_promises_request(from, &keys, ctx),
            MExecuted(executed) => self.records.handle_executed(from.site, &executed),
            MReturned => self.restate(from.shard, SiteSet::only(from.site), ctx),
            MStableRequest { dots } => self.handle_stable_request(from, &dots, ctx),
        }
        if std::mem::take(&mut self.clocks.has_bumped) {
            ctx.persist("bump");
        }
        if !self.clocks.to_check.is_empty() {
            self.execute_stable(ctx);
        }
    }

    #[inline(always)]
    fn command_in(message: &Message) -> Option<&Command> {
        match message {
            MSubmit { body, .. } | MPayload { body, .. } | MPropose { body, .. } => {
                Some(&body.command)
            }
            _ => None,
        }
    }

    #[inline(always)]
    fn look_ahead(&self, command: &Command, lead: Lead) {
        self.clocks.keys.look_ahead(command, lead);
    }

    fn tick(&mut self, ctx: &mut Ctx) {
        send_promises(&mut self.clocks.unsent, ctx.config().other_sites(), ctx);
        self.send_owed_stables(ctx);
        self.records.collect(ctx, MExecuted);
        self.early_bumps.forget_orphans(ctx);
        self.scan(ctx);
    }

    fn view_changed(&mut self, ctx: &mut Ctx) {
        self.scanned.fill(0);
        self.timer.expire();
        self.scan(ctx);
    }

    smrbench_protocol::saved_by_serde!();

    fn catch_up(&mut self, donor: Self, ctx: &mut Ctx) {
        self.take_state(&donor, ctx);
    }

    fn retained(&self) -> usize {
        self.records.held() + self.gaps.len() + self.early_bumps.by_dot.len()
    }

    fn stuck(&self) -> Option<String> {
        let (dot, record) =
            self.records.unexecuted().min_by_key(|(_, record)| (record.phase, record.since_us))?;
        let awaited = match record.phase {
            Phase::Pending if record.body.is_none() => "its payload",
            Phase::Pending if record.decision.is_none() => "a quorum to decide its timestamp",
            Phase::Pending => "the timestamp of another shard",
            Phase::Commit => "a majority of promises, or an earlier command",
            Phase::Stable | Phase::Execute => "MStable from another shard",
        };
        Some(format!("command {dot:?} waits for {awaited}"))
    }

    fn quorum(replicas: usize, f: usize) -> usize {
        Quorums::new(replicas, f).fast
    }

    fn variant(_config: &Config) -> String {
        "a clock a key, piggybacked promises, MBump".into()
    }
}
