//! Figure 5: a new ballot, for a new leader or a new fast quorum.

use smrbench_common::{Ballot, Dot, Part, RecoveryTimer};
use smrbench_protocol::{ProcessId, Protocol, Quorum, Site};

use crate::SwiftPaxos;
use crate::merge::{Report, merge};
use crate::message::{Context, Entry, Message, NewLeaderAck, Sync};
use crate::quorums::Quorums;
use crate::state::{Election, Phase, Recovery, Term};

/// The fast quorum that this replica would now lead with.
pub fn best_fast_quorum(ctx: &Context) -> Quorum {
    let config = ctx.config();
    Quorums::choose_fast(&config.nearest, ctx.view().suspected(config.id.shard), config)
}

impl SwiftPaxos {
    /// Joins `ballot` if it is higher, which stops the normal path.
    #[inline]
    pub(crate) fn join(&mut self, ballot: Ballot, ctx: &mut Context) {
        if ballot > self.bal {
            (self.bal, self.recovery) = (ballot, Some(Recovery::default()));
            if std::mem::take(&mut self.term.speculating) {
                ctx.discard_speculation();
            }
        }
    }

    /// Keeps a message of the normal path that has overtaken its ballot's `Sync`. One of an earlier
    /// ballot is dropped.
    pub(crate) fn hold_for_sync(
        &mut self,
        from: ProcessId,
        ballot: Ballot,
        message: Message,
        ctx: &mut Context,
    ) {
        self.join(ballot, ctx);
        if let Some(recovery) = self.recovery.as_mut().filter(|_| ballot == self.bal) {
            ctx.count("held-for-sync");
            recovery.early.push((from, message));
        }
    }

    /// `recover`.
    pub(crate) fn start_ballot(&mut self, ctx: &mut Context) {
        self.join(self.bal.next_for(ctx.site(), self.replicas), ctx);
        if let Some(recovery) = &mut self.recovery {
            recovery.election = Some(Election::default());
        }
        ctx.send_to_all(Message::NewLeader { ballot: self.bal });
    }

    /// `NewLeader`. It may come after another message has made this replica join its ballot.
    pub(crate) fn handle_new_leader(&mut self, from: ProcessId, ballot: Ballot, ctx: &mut Context) {
        self.join(ballot, ctx);
        let Some(recovery) = self.recovery.as_mut().filter(|_| ballot == self.bal) else { return };
        if std::mem::replace(&mut recovery.answered, true) {
            return;
        }
        ctx.persist("ballot");
        let mut held = Vec::new();
        for (id, record) in self.records.iter() {
            let entry = Entry { id, command: record.command.clone() };
            match &record.phase {
                Phase::Accepted(proposal) => held.push((0, (Some(proposal.position), entry))),
                Phase::Voted(arrival) => held.push((*arrival, (None, entry))),
                Phase::Received => {}
            }
        }
        held.sort_by_key(|&(arrival, _)| arrival);
        let (cbal, fast) = (self.term.cbal, self.term.quorums.fast);
        for part in Part::split(held.into_iter().map(|held| held.1), |(_, e)| Some(&e.command)) {
            let ack = NewLeaderAck { ballot, cbal, fast, part };
            ctx.send(from, Message::NewLeaderAck(Box::new(ack)));
        }
    }

    /// `NewLeaderAck` from a majority.
    pub(crate) fn handle_new_leader_ack(
        &mut self,
        from: Site,
        ack: NewLeaderAck,
        ctx: &mut Context,
    ) {
        let NewLeaderAck { ballot, cbal, fast, part } = ack;
        let Some(recovery) = self.recovery.as_mut().filter(|_| ballot == self.bal) else { return };
        let Some(election) = &mut recovery.election else { return };
        if let Some(entries) = election.arriving.entry(from).or_default().add(part) {
            election.reports.insert(from, Report { cbal, fast, entries });
        }
        let majority = ctx.config().majority();
        let Some(election) = recovery.election.take_if(|e| e.reports.len() >= majority) else {
            return;
        };
        let (list, fast) = (merge(election.reports, ctx), best_fast_quorum(ctx));
        for part in Part::split(list, |entry| Some(&entry.command)) {
            let sync = Message::Sync(Box::new(Sync { ballot, fast, part }));
            ctx.send_to_all(sync);
        }
    }

    /// `Sync`. Unlike in the paper it is installed only once, as a repeat would erase later votes.
    pub(crate) fn handle_sync(&mut self, Sync { ballot, fast, part }: Sync, ctx: &mut Context) {
        self.join(ballot, ctx);
        let Some(recovery) = self.recovery.as_mut().filter(|_| ballot == self.bal) else { return };
        let Some(list) = recovery.sync.add(part) else { return };
        let early = std::mem::take(&mut recovery.early);
        (self.recovery, self.term) = (None, Term::new(ballot, fast, ctx.config()));
        self.timer = RecoveryTimer::default();
        ctx.persist("sync");
        self.install(list);
        self.acknowledge_prefix(ctx);
        self.take_up_unlisted(ctx);
        early.into_iter().for_each(|(from, message)| self.handle(from, message, ctx));
    }

    /// Accepts the list as a leader would. What is executed or collected here counts too, so that
    /// all replicas' digests agree.
    fn install(&mut self, list: Vec<Entry>) {
        for id in self.records.iter().map(|(id, _)| id).collect::<Vec<Dot>>() {
            self.records.get_mut(id).into_iter().for_each(|record| record.phase = Phase::Received);
        }
        for Entry { id, command } in list {
            self.keep(id, &command);
            self.order(id, &command);
        }
    }

    /// The leader has or will get those of a live origin. `chase_payloads` forwards the rest.
    fn take_up_unlisted(&mut self, ctx: &mut Context) {
        let unlisted = self.records.unexecuted().filter(|(_, record)| record.accepted().is_none());
        for (id, command) in unlisted.map(|(id, r)| (id, r.command.clone())).collect::<Vec<_>>() {
            ctx.count("recovery.left-out");
            self.take_up(id, &command, ctx);
        }
    }
}
