//! Reads that bypass a leader's log, after section 6.4 of Ongaro's thesis.
//!
//! A read is safe once the leader has executed all that earlier leaders may have committed, and has
//! made sure, after the read arrived, that it still leads. A *round* of heartbeats that a majority
//! answers does that, and so does a *lease*. The protocol carries the heartbeats.

mod lease;
mod rounds;
mod settings;

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};
use smrbench_protocol::{Command, Config, Context, ReadResult, Site, SiteSet};

use crate::{Proposal, Unanswered};
pub use lease::{Vow, heartbeat_us, timeout_us};
pub use rounds::Round;
use rounds::Rounds;
pub use settings::{ReadPath, Settings};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum ReadMessage {
    /// For all of the sender's reads with a number below `before`.
    AskIndex {
        before: u64,
    },
    /// Serve those once `index` entries are executed.
    ReadIndex {
        before: u64,
        index: u64,
    },
    /// For the leader's store to serve.
    Read(Proposal),
    ReadAnswer {
        number: u64,
        result: ReadResult,
    },
}

#[derive(Serialize, Deserialize)]
enum Request {
    Index { site: Site, before: u64 },
    Value(Proposal),
}

#[derive(Serialize, Deserialize)]
struct Leading {
    /// Once so many entries are executed, so is all that earlier leaders committed.
    inherited: u64,
    /// Each with the first round that left, or will leave, after it came.
    waiting: VecDeque<(Round, Request)>,
}

/// One replica's part in reads, as its clients' site and as the leader.
#[derive(Serialize, Deserialize)]
pub struct Reads {
    settings: Settings,
    own: Unanswered,
    leader: Option<Site>,
    /// `leader` has been asked for the reads below this number.
    asked: u64,
    /// The `before` and `index` of the leaders' answers, rising in the first.
    granted: VecDeque<(u64, u64)>,
    rounds: Rounds,
    leading: Option<Leading>,
}

impl Reads {
    /// They go to the first leader, which must call [`Self::lead`].
    pub fn new(config: &Config) -> Self {
        let settings = Settings::new(config);
        Self {
            settings,
            own: Unanswered::default(),
            leader: Some(config.succession[0]),
            asked: 0,
            granted: VecDeque::new(),
            rounds: Rounds::new(config, settings.path == ReadPath::Lease),
            leading: None,
        }
    }

    pub fn restart(&mut self, restarts: u32) {
        (self.own, self.leading) = (Unanswered::after(restarts), None);
        self.granted.clear();
        self.follow(self.leader);
    }

    /// After a transfer of state, when clients send again.
    pub fn forget(&mut self) {
        self.own.forget();
        self.granted.clear();
        self.follow(self.leader);
    }

    pub fn path(&self) -> ReadPath {
        self.settings.path
    }

    /// Takes a [local read](Command::is_local_read).
    #[inline]
    pub fn submit(&mut self, command: Command) {
        self.own.push(command);
    }

    /// Call once for each new term, even of the same leader: one that stepped down dropped its reads.
    pub fn follow(&mut self, leader: Option<Site>) {
        (self.leader, self.asked) = (leader, self.own.first());
    }

    pub fn lead(&mut self, inherited: u64, config: &Config) {
        let inherited = if config.seeded_bug("read-before-no-op") { 0 } else { inherited };
        self.leading = Some(Leading { inherited, waiting: VecDeque::new() });
        self.rounds.begin_term();
        self.follow(Some(config.id.site));
    }

    pub fn step_down(&mut self) {
        self.leading = None;
    }

    /// Ends the lease, and takes no other in this term.
    pub fn give_up_lease(&mut self) {
        self.rounds.give_up_lease();
    }

    /// Undoes [`Self::give_up_lease`], which only a seeded bug does.
    pub fn resume_leases(&mut self) {
        self.rounds.resume_leases();
    }

    /// Whether reads wait for a round that has yet to leave.
    #[inline]
    pub fn needs_round(&self) -> bool {
        let last = self.leading.as_ref().and_then(|leading| leading.waiting.back());
        last.is_some_and(|&(round, _)| round >= self.rounds.next())
    }

    /// The number for heartbeats that leave no earlier than `now_us`.
    pub fn start_round(&mut self, now_us: u64) -> Round {
        self.rounds.start(now_us)
    }

    /// `from` has answered a heartbeat of the term that this replica leads.
    pub fn handle_round_answer(&mut self, from: Site, round: Round) {
        self.rounds.handle_answer(from, round);
    }

    pub fn handle<M: Clone>(&mut self, from: Site, message: ReadMessage, ctx: &mut Context<M>) {
        match message {
            ReadMessage::AskIndex { before } => {
                if ctx.seeded_bug("round-named-by-request") {
                    self.rounds.name_next_after((from, before));
                }
                self.enqueue(Request::Index { site: from, before }, ctx.config());
            }
            ReadMessage::ReadIndex { before, index } => self.handle_index(before, index),
            ReadMessage::Read(read) if read.command.site() == from => {
                self.enqueue(Request::Value(read), ctx.config());
            }
            ReadMessage::Read(_) => {}
            ReadMessage::ReadAnswer { number, result } => {
                if let Some(command) = self.own.remove(number) {
                    ctx.answer(&command, result);
                }
            }
        }
    }

    fn enqueue(&mut self, request: Request, config: &Config) {
        if let Some(leading) = &mut self.leading {
            let round = self.rounds.next() - u64::from(config.seeded_bug("read-joins-old-round"));
            leading.waiting.push_back((round, request));
        }
    }

    fn handle_index(&mut self, before: u64, index: u64) {
        let known = self.granted.back().map_or(self.own.first(), |&(before, _)| before);
        if known < before && before <= self.own.end() {
            self.granted.push_back((before, index));
        }
    }

    /// Asks for the turn's reads, and serves what it can. Returns the other sites that it told to
    /// wait for `executed` entries. Call [`Self::needs_round`] next.
    #[inline(always)]
    pub fn end_turn<M>(&mut self, executed: u64, ctx: &mut Context<M>) -> SiteSet
    where
        M: Clone + From<ReadMessage>,
    {
        if self.own.is_empty() && self.leading.as_ref().is_none_or(|it| it.waiting.is_empty()) {
            return SiteSet::EMPTY;
        }
        self.advance(executed, ctx)
    }

    #[inline(never)]
    fn advance<M>(&mut self, executed: u64, ctx: &mut Context<M>) -> SiteSet
    where
        M: Clone + From<ReadMessage>,
    {
        self.ask(ctx);
        let told = self.release(executed, ctx);
        while let Some((before, _)) = self.granted.pop_front_if(|(_, index)| *index <= executed) {
            while self.own.first() < before
                && let Some(command) = self.own.remove(self.own.first())
            {
                ctx.execute(command, ctx.now_us());
            }
        }
        told
    }

    fn ask<M: Clone + From<ReadMessage>>(&mut self, ctx: &mut Context<M>) {
        let before = self.own.end();
        let Some(leader) = self.leader.filter(|_| self.asked < before) else { return };
        let first = std::mem::replace(&mut self.asked, before);
        if leader == ctx.site() {
            self.enqueue(Request::Index { site: leader, before }, ctx.config());
        } else if self.settings.follower_reads {
            ctx.send_to_site(leader, ReadMessage::AskIndex { before });
        } else {
            for read in self.own.starting_at(first) {
                ctx.send_to_site(leader, ReadMessage::Read(read));
            }
        }
    }

    fn release<M>(&mut self, executed: u64, ctx: &mut Context<M>) -> SiteSet
    where
        M: Clone + From<ReadMessage>,
    {
        let mut told = SiteSet::EMPTY;
        // The turn's time was read after its inputs came, so no pause can hide behind it.
        let is_sure = self.rounds.has_lease(ctx.now_us()) || ctx.seeded_bug("read-unconfirmed");
        let confirmed = if is_sure { Round::MAX } else { self.rounds.confirmed() };
        while let Some(leading) = self.leading.as_mut().filter(|it| it.inherited <= executed)
            && let Some((_, request)) =
                leading.waiting.pop_front_if(|(round, _)| *round <= confirmed)
        {
            match request {
                Request::Index { site, before } if site == ctx.site() => {
                    self.handle_index(before, executed);
                }
                Request::Index { site, before } => {
                    told.insert(site);
                    ctx.send_to_site(site, ReadMessage::ReadIndex { before, index: executed });
                }
                Request::Value(Proposal { number, command }) => {
                    let answer = |number, result| ReadMessage::ReadAnswer { number, result }.into();
                    ctx.read_for_site(command, number, answer);
                }
            }
        }
        told
    }

    pub fn retained(&self) -> usize {
        self.own.len() + self.leading.as_ref().map_or(0, |leading| leading.waiting.len())
    }
}
