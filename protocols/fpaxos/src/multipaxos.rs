//! Multi-Paxos as it is deployed: majorities, every value sent to all, and reads beside the log.

use serde::{Deserialize, Serialize};
use smrbench_common::Ballot;
use smrbench_common::reads::{self, ReadPath, Reads, Round, Vow, heartbeat_us};
use smrbench_protocol::{Command, Config, Description, ProcessId, Protocol, Site};

use crate::FPaxos;
use crate::message::Message::{self, Alive, Heartbeat, Prepare, Refused, Resigned, Returned};
use crate::message::{Ctx, Slot};
use crate::role::Role;

/// One replica of Multi-Paxos.
#[derive(Serialize, Deserialize)]
pub struct MultiPaxos {
    paxos: FPaxos,
    reads: Reads,
    /// The ballot that `reads` takes this replica to lead.
    led: Option<Ballot>,
    /// The highest ballot whose leader it has heard. Reads go there, and so does `vow`.
    followed: Ballot,
    vow: Vow,
    /// The highest ballot whose leader has resigned.
    resigned: Ballot,
    /// The highest `Prepare` that waits for `vow` to end.
    deferred: Option<(ProcessId, Ballot, Slot)>,
    next_beat_us: u64,
    /// A replica that was cut off waits to hear who leads before it stands.
    settled_us: u64,
}

impl Protocol for MultiPaxos {
    type Message = Message;

    const LOCAL_READ_KEYS: usize = usize::MAX;

    fn describe() -> Description {
        let summary = "Multi-Paxos: one leader, which asks all and awaits a majority";
        Description::new("multipaxos", "Multi-Paxos", summary)
            .with_options(reads::Settings::options())
            .with_leader()
            .with_leases()
            .with_branches(&[
                "new-leader",
                "prepare.preempted",
                "prepare.deferred",
                "lease.resigned",
                "recovery.committed",
                "recovery.accepted",
                "forward.repeated",
                "fetch",
            ])
            .with_restarts(&["ballot", "vote", "own-vote", "executions"])
            .with_binding_messages(&["Promise", "Status"])
            .with_transfers()
            .with_seeded_bugs(&[
                "read-unconfirmed",
                "read-joins-old-round",
                "read-before-no-op",
                "lease-ignores-drift",
            ])
    }

    fn new(config: &Config) -> Self {
        let (mut paxos, mut reads) = (FPaxos::new(config), Reads::new(config));
        (paxos.quorums.slow, paxos.quorums.recovery) = (config.majority(), config.majority());
        paxos.variant.thrifty = false;
        let led = matches!(paxos.role, Role::Leader { .. }).then_some(paxos.bal);
        if led.is_some() {
            reads.lead(0, config);
        }
        Self {
            followed: paxos.bal,
            paxos,
            reads,
            led,
            vow: Vow::default(),
            resigned: Ballot::ZERO,
            deferred: None,
            next_beat_us: 0,
            settled_us: 0,
        }
    }

    fn submit(&mut self, command: Command, ctx: &mut Ctx) {
        match command.is_local_read() {
            true => self.reads.submit(command),
            false => self.paxos.submit(command, ctx),
        }
    }

    #[inline]
    fn handle(&mut self, from: ProcessId, message: Message, ctx: &mut Ctx) {
        match message {
            Message::Reads(message) => self.reads.handle(from.site, message, ctx),
            Heartbeat { ballot, round } => self.handle_heartbeat(from, ballot, round, ctx),
            Alive { ballot, round } if self.led == Some(ballot) => {
                self.reads.handle_round_answer(from.site, round);
            }
            Resigned { ballot } => self.handle_resigned(ballot, ctx),
            Prepare { ballot, first_slot } if self.is_bound_against(from.site, ctx) => {
                ctx.count("prepare.deferred");
                self.paxos.join(ballot, ctx);
                self.deferred = self.deferred.filter(|&(_, other, _)| other > ballot);
                self.deferred.get_or_insert((from, ballot, first_slot));
            }
            Returned => {
                // It may not know who leads, and so where its reads go.
                self.send_heartbeats(ctx);
                self.paxos.handle(from, Returned, ctx);
            }
            message => self.paxos.handle(from, message, ctx),
        }
        self.note_role(ctx);
    }

    #[inline]
    fn end_turn(&mut self, ctx: &mut Ctx) {
        self.reads.end_turn(self.paxos.log.executed, ctx);
        if self.reads.needs_round() {
            self.send_heartbeats(ctx);
        }
    }

    fn tick(&mut self, ctx: &mut Ctx) {
        self.review_bonds(ctx);
        self.paxos.tick(ctx);
        self.note_role(ctx);
        if self.takes_leases() && ctx.now_us() >= self.next_beat_us {
            self.next_beat_us = ctx.now_us() + heartbeat_us(ctx.config());
            self.send_heartbeats(ctx);
        }
    }

    fn view_changed(&mut self, ctx: &mut Ctx) {
        self.review_bonds(ctx);
        self.paxos.view_changed(ctx);
        self.note_role(ctx);
    }

    smrbench_protocol::saved_by_serde!();

    /// It may have lost a vow, and to whom it made it.
    fn restarted(&mut self, restarts: u32, ctx: &mut Ctx) {
        self.paxos.restarted(restarts, ctx);
        self.note_role(ctx);
        self.reads.restart(restarts);
        if self.takes_leases() {
            (self.followed, self.vow) = (Ballot::ZERO, Vow::new(ctx.now_us(), ctx.config()));
        }
    }

    fn catch_up(&mut self, donor: Self, ctx: &mut Ctx) {
        self.paxos.catch_up(donor.paxos, ctx);
        self.note_role(ctx);
        self.reads.forget();
    }

    fn retained(&self) -> usize {
        self.paxos.retained() + self.reads.retained()
    }

    fn stuck(&self) -> Option<String> {
        let (reads, ballot) = (self.reads.retained(), self.followed);
        let waits = || format!("{reads} reads wait for the leader of ballot {ballot:?}");
        self.paxos.stuck().or_else(|| (reads > 0).then(waits))
    }

    fn leader(&self) -> Option<Site> {
        self.paxos.leader()
    }

    fn reads_locally(config: &Config) -> bool {
        reads::Settings::new(config).reads_locally()
    }

    fn variant(config: &Config) -> String {
        format!("majorities, sent to all, {}", reads::Settings::new(config).name(config))
    }
}

impl MultiPaxos {
    fn takes_leases(&self) -> bool {
        self.reads.path() == ReadPath::Lease
    }

    /// Tells `reads` when this replica has begun or ceased to lead.
    #[inline]
    fn note_role(&mut self, ctx: &mut Ctx) {
        let leads = matches!(self.paxos.role, Role::Leader { .. }).then_some(self.paxos.bal);
        if leads != self.led {
            self.change_role(leads, ctx);
        }
    }

    fn change_role(&mut self, leads: Option<Ballot>, ctx: &mut Ctx) {
        if let Some(ballot) = std::mem::replace(&mut self.led, leads) {
            self.reads.step_down();
            if self.takes_leases() {
                ctx.count("lease.resigned");
                ctx.send_to_others(Resigned { ballot });
            }
        }
        if let Role::Leader { next_slot } = self.paxos.role {
            // Reads await every slot that phase 1 found. The heartbeat has their sites ask again.
            (self.followed, self.vow) = (self.paxos.bal, Vow::default());
            self.reads.lead(next_slot, ctx.config());
            self.send_heartbeats(ctx);
        }
    }

    fn send_heartbeats(&mut self, ctx: &mut Ctx) {
        if let Some(ballot) = self.led {
            ctx.send_to_others(Heartbeat { ballot, round: self.reads.start_round(ctx.now_us()) });
        }
    }

    fn handle_heartbeat(&mut self, from: ProcessId, ballot: Ballot, round: Round, ctx: &mut Ctx) {
        if ballot < self.paxos.bal {
            return ctx.send(from, Refused { ballot: self.paxos.bal });
        }
        self.paxos.join(ballot, ctx);
        if ballot <= self.resigned {
            return;
        }
        if std::mem::replace(&mut self.followed, ballot) != ballot {
            self.reads.follow(Some(from.site));
        }
        if self.takes_leases() {
            self.vow = Vow::new(ctx.now_us(), ctx.config());
        }
        ctx.send(from, Alive { ballot, round });
    }

    fn handle_resigned(&mut self, ballot: Ballot, ctx: &mut Ctx) {
        self.resigned = self.resigned.max(ballot);
        if self.followed == ballot {
            self.vow = Vow::default();
            self.review_bonds(ctx);
        }
    }

    /// A vow does not bind against its own leader, whose lease has ended before it asks again.
    fn is_bound_against(&self, candidate: Site, ctx: &Ctx) -> bool {
        self.vow.holds(ctx.now_us())
            && self.followed.owner(ctx.config().replicas) != Some(candidate)
            && !ctx.seeded_bug("prepare-ignores-vow")
    }

    /// Does what had to wait for a vow or a partition to end.
    fn review_bonds(&mut self, ctx: &mut Ctx) {
        let (now_us, config) = (ctx.now_us(), ctx.config());
        if config.replicas - ctx.suspected().len() < config.majority() {
            self.settled_us = now_us + config.retry_us;
        }
        // Its heartbeats would bind the site that should lead, and all that site's voters.
        if self.takes_leases() && self.led.is_some() && ctx.leader() != ctx.site() {
            self.paxos.role = Role::Follower;
            self.note_role(ctx);
        }
        if let Some((from, ballot, first_slot)) = self.deferred
            && !self.is_bound_against(from.site, ctx)
        {
            self.deferred = None;
            self.paxos.handle_prepare(from, ballot, first_slot, ctx);
        }
        let may_stand = now_us >= self.settled_us && !self.is_bound_against(ctx.site(), ctx);
        let could_stand = std::mem::replace(&mut self.paxos.may_stand, may_stand);
        if may_stand && !could_stand {
            self.paxos.seek_leadership(ctx);
        }
    }
}
