//! SwiftPaxos, from "SwiftPaxos: Fast Geo-Replicated State Machines". Every replica gets a command
//! at once. It is decided in two message delays if a fast quorum orders it as the leader does, and
//! otherwise in three, once a majority has adopted the leader's order.
//!
//! | Word | Meaning |
//! |---|---|
//! | home | The replica nearest to a command's client. It answers if the votes have not. |
//! | origin | Who numbers a command: its home, or its clients if they are away from any replica |
//! | voter | A follower in a fast quorum |
//! | position | A command's place in the leader's order, counted from 0 in each ballot |
//! | digest | A hash of a command's dependency paths: equal digests mean equal ancestors |
//! | pending | Received, and not yet accepted. A voter keeps these in order of arrival. |
//! | accepted | Holding the leader's proposal, as do all of its ancestors |
//! | recovering | Having joined a ballot whose `Sync` has not arrived |

mod accept;
mod bugs;
mod commit;
mod digest;
mod keys;
mod leader_change;
mod liveness;
mod log;
mod merge;
mod message;
mod propagate;
mod quorums;
mod state;

use serde::{Deserialize, Serialize};
use smrbench_common::{Ballot, Dot, Ledger, RecoveryTimer};
use smrbench_protocol::support::cache::Lead;
use smrbench_protocol::{
    Command, Config, Description, OptionSpec, ProcessId, Protocol, Quorum, Serial, Site,
};

use message::Context;
#[doc(hidden)]
pub use message::Message;
use quorums::Quorums;
use state::{Record, Recovery, Term};

/// One replica of SwiftPaxos.
#[derive(Serialize, Deserialize)]
pub struct SwiftPaxos {
    replicas: usize,
    /// The highest ballot joined.
    bal: Ballot,
    /// Present while `bal` is above the ballot of `term`, which stands still until then.
    recovery: Option<Recovery>,
    term: Term,
    records: Ledger<Record>,
    /// How many commands this replica has taken from the clients beside it.
    submitted: u64,
    timer: RecoveryTimer,
    next_review_us: u64,
}

impl Protocol for SwiftPaxos {
    type Message = Message;

    const CLIENTS_TAKE_PART: bool = true;

    fn describe() -> Description {
        let summary = "a leader, and a fast path when its quorum agrees with it; clients take part";
        let members = "the fast quorum; default: the leader's nearest majority";
        let c1 = "any three quarters of the replicas are a fast quorum, whatever `members` says";
        Description::new("swiftpaxos", "SwiftPaxos", summary)
            .with_leader()
            .with_option(OptionSpec::majority(quorums::MEMBERS, members))
            .with_option(OptionSpec::flag(quorums::C1, false, c1))
            .with_branches(&[
                "new-leader",
                "new-quorum",
                "held-for-sync",
                "recovery.stale-answer",
                "recovery.accepted",
                "recovery.pending-c1",
                "recovery.pending-c2",
                "recovery.left-out",
                "fetch",
                "forward.repeated",
            ])
            .with_restarts(&[
                "id",
                "position",
                "fast-vote",
                "slow-vote",
                "ballot",
                "sync",
                "executions",
            ])
            .with_binding_messages(&["Proposal", "FastAck", "SlowAck", "NewLeaderAck", "Executed"])
            .with_transfers()
            .with_seeded_bugs(bugs::NAMES)
    }

    fn new(config: &Config) -> Self {
        // No ballot comes before the first leader's, so it needs no `Sync`.
        let bal = Ballot::initial(config.succession[0]);
        Self {
            replicas: config.replicas,
            bal,
            recovery: None,
            term: Term::new(bal, Self::fast_quorum(config), config),
            records: Ledger::with_origins(config.replicas + config.regions, config),
            submitted: 0,
            timer: RecoveryTimer::default(),
            next_review_us: 0,
        }
    }

    fn submit(&mut self, command: Command, ctx: &mut Context) {
        self.submitted += 1;
        let id = Dot::new(ProcessId::new(0, ctx.site()), self.submitted);
        let propagate = Message::Propagate { id, command: command.clone() };
        ctx.persist("id");
        ctx.send_to_others(propagate);
        self.handle_propagate(id, command, ctx);
    }

    /// Among the origins, the regions come after the replicas.
    fn submit_direct(&mut self, serial: Serial, command: Command, ctx: &mut Context) {
        let origin = self.replicas + usize::from(serial.region);
        let id = Dot::new(ProcessId::from_index(origin, self.replicas), serial.number);
        self.handle_propagate(id, command, ctx);
    }

    #[inline]
    fn handle(&mut self, from: ProcessId, mut message: Message, ctx: &mut Context) {
        bugs::tamper(&mut message, ctx.config());
        if let Some(ballot) = message.normal_ballot()
            && (ballot != self.bal || self.recovery.is_some())
        {
            return self.hold_for_sync(from, ballot, message, ctx);
        }
        match message {
            Message::Propagate { id, command } => self.handle_propagate(id, command, ctx),
            Message::Proposal { id, proposal, .. } => self.handle_proposal(id, proposal, ctx),
            Message::FastAck { id, digest, .. } => {
                self.handle_ack(from.site, id, Some(digest), ctx)
            }
            Message::SlowAck { id, .. } => self.handle_ack(from.site, id, None, ctx),
            Message::SlowAcks { end, .. } => self.handle_slow_acks(from.site, end, ctx),
            Message::Fetch { id } => self.handle_fetch(from, id, ctx),
            Message::Joined { ballot } => self.handle_joined(ballot, ctx),
            Message::NewLeader { ballot } => self.handle_new_leader(from, ballot, ctx),
            Message::NewLeaderAck(ack) => self.handle_new_leader_ack(from.site, *ack, ctx),
            Message::Sync(sync) => self.handle_sync(*sync, ctx),
            Message::Executed(executed) => self.records.handle_executed(from.site, &executed),
        }
    }

    #[inline(always)]
    fn command_in(message: &Message) -> Option<&Command> {
        match message {
            Message::Propagate { command, .. } => Some(command),
            _ => None,
        }
    }

    #[inline(always)]
    fn look_ahead(&self, command: &Command, lead: Lead) {
        self.term.keys.states.look_ahead(command, lead);
    }

    fn tick(&mut self, ctx: &mut Context) {
        self.acknowledge_prefix(ctx);
        self.records.collect(ctx, Message::Executed);
        if ctx.now_us() >= self.next_review_us {
            self.review_leadership(ctx);
        }
        self.chase_payloads(ctx);
    }

    fn view_changed(&mut self, ctx: &mut Context) {
        self.review_leadership(ctx);
        self.timer.expire();
    }

    smrbench_protocol::saved_by_serde!();

    /// Its digests and positions are out of date, and only a ballot's `Sync` starts them afresh.
    fn catch_up(&mut self, donor: Self, ctx: &mut Context) {
        self.records.skip_collected(&donor.records, |_, _| {});
        for (id, theirs) in donor.records.iter() {
            self.keep(id, &theirs.command);
            if donor.records.is_executed(id) {
                self.records.mark_executed(id);
            }
        }
        self.join(donor.bal, ctx);
        self.start_ballot(ctx);
    }

    fn retained(&self) -> usize {
        self.records.held() + self.term.retained()
    }

    fn stuck(&self) -> Option<String> {
        if self.recovery.is_some() {
            return Some(format!("ballot {:?} waits for its Sync", self.bal));
        }
        let (id, record) = self.records.unexecuted().next()?;
        let awaited = if record.accepted().is_some() { "a quorum" } else { "the leader" };
        Some(format!("command {id:?} waits for {awaited} in ballot {:?}", self.bal))
    }

    fn leader(&self) -> Option<Site> {
        self.bal.owner(self.replicas)
    }

    fn fast_quorum(config: &Config) -> Quorum {
        Quorums::choose_fast(&config.nearest_to_leader, Default::default(), config)
    }

    fn variant(config: &Config) -> String {
        let design = if quorums::is_c1(config) { "C1" } else { "C2" };
        format!("{design}, speculation at the leader only")
    }
}
