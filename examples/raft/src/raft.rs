//! Raft, from "In Search of an Understandable Consensus Algorithm", for replicas that crash and stay
//! down.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use smrbench::{Command, Config, Description, ProcessId, Protocol, RequestId, Site, SiteSet};

use crate::log::{Entry, Index, Log, Term};

pub type Context = smrbench::Context<Message>;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Message {
    pub term: Term,
    pub body: Body,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Body {
    Forward(Command),
    RequestVote {
        tip: (Term, Index),
    },
    Vote,
    Append(Append),
    Appended {
        matched: Index,
    },
    /// The follower's log does not reach the entries, or differs before them.
    Mismatch {
        resend_after: Index,
    },
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Append {
    pub previous: (Term, Index),
    pub entries: Vec<Entry>,
    pub commit: Index,
    /// Every replica holds the log this far.
    pub everywhere: Index,
}

pub enum Role {
    Follower {
        leader: Option<Site>,
    },
    Candidate {
        votes: SiteSet,
    },
    /// By site, how far its log is known to match.
    Leader {
        matched: Vec<Index>,
    },
}

pub struct Raft {
    site: Site,
    pub term: Term,
    pub voted: bool,
    pub role: Role,
    pub log: Log,
    /// Entries are executed as soon as they commit.
    pub commit: Index,
    /// Commands submitted here and not yet executed. Each new leader gets them again.
    pub pending: BTreeMap<RequestId, Command>,
    /// When to stand for election, while there is no trusted leader.
    pub election_us: Option<u64>,
}

impl Protocol for Raft {
    type Message = Message;

    fn describe() -> Description {
        Description::new("raft", "Raft", "one leader, a majority a command")
            .with_leader()
            .with_branches(&["election.started", "election.won", "vote.refused", "append.mismatch"])
    }

    fn new(config: &Config) -> Self {
        // Term 1 is given to the configured leader, so that a run starts without an election.
        let leader = config.succession[0];
        let role = if leader == config.id.site {
            Role::Leader { matched: vec![0; config.replicas] }
        } else {
            Role::Follower { leader: Some(leader) }
        };
        Self {
            site: config.id.site,
            term: 1,
            voted: true,
            role,
            log: Log::default(),
            commit: 0,
            pending: BTreeMap::new(),
            election_us: None,
        }
    }

    fn submit(&mut self, command: Command, ctx: &mut Context) {
        self.pending.insert(command.request_id(), command.clone());
        self.forward(command, ctx);
    }

    fn handle(&mut self, from: ProcessId, message: Message, ctx: &mut Context) {
        if message.term > self.term {
            (self.term, self.voted, self.role) =
                (message.term, false, Role::Follower { leader: None });
        }
        match message.body {
            // Any answer carries the newer term, which deposes the sender.
            Body::Append(_) if message.term < self.term => {
                self.send(from.site, Body::Appended { matched: 0 }, ctx)
            }
            _ if message.term < self.term => {}
            Body::Forward(command) => self.append(Some(command), ctx),
            Body::RequestVote { tip } => self.handle_request_vote(from.site, tip, ctx),
            Body::Vote => self.handle_vote(from.site, ctx),
            Body::Append(append) => self.handle_append(from.site, append, ctx),
            Body::Appended { matched } => self.handle_appended(from.site, matched, ctx),
            Body::Mismatch { resend_after } => {
                self.replicate(SiteSet::only(from.site), resend_after, ctx)
            }
        }
    }

    fn tick(&mut self, ctx: &mut Context) {
        self.watch_leader(ctx);
        self.collect(ctx);
    }

    fn retained(&self) -> usize {
        (self.log.last() - self.log.base()) as usize + self.pending.len()
    }

    fn leader(&self) -> Option<Site> {
        match self.role {
            Role::Follower { leader } => leader,
            Role::Candidate { .. } => None,
            Role::Leader { .. } => Some(self.site),
        }
    }

    fn stuck(&self) -> Option<String> {
        (self.retained() > 0).then(|| {
            format!("term {}: {} of {} entries committed", self.term, self.commit, self.log.last())
        })
    }
}

impl Raft {
    pub fn send(&self, to: Site, body: Body, ctx: &mut Context) {
        ctx.send_to_site(to, Message { term: self.term, body });
    }

    fn forward(&self, command: Command, ctx: &mut Context) {
        if let Some(leader) = self.leader() {
            self.send(leader, Body::Forward(command), ctx);
        }
    }

    /// A command may so enter the log twice. The store applies it once.
    pub fn forward_pending(&self, ctx: &mut Context) {
        self.pending.values().for_each(|command| self.forward(command.clone(), ctx));
    }
}
