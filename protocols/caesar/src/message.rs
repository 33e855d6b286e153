use std::fmt;

use serde::{Deserialize, Serialize};
use smrbench_common::graph::Deps;
use smrbench_common::{Ballot, Dot, Executed};
use smrbench_protocol::{Command, Site};

pub type Ctx = smrbench_protocol::Context<Message>;

/// Predecessors: a watermark for each origin stands for all its conflicting commands up to that one.
///
/// An origin's first timestamps rise with its ids. So this holds the paper's set, and beyond it
/// little but commands that have retried at a higher timestamp. A larger set is safe: execution
/// waits for whatever it lets through the wait condition.
pub type Pred = Deps;

/// A counter and the site that issued it, so no two commands share one.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Timestamp(u64);

impl Timestamp {
    pub const MAX: Self = Self(u64::MAX);
    const SITE_BITS: u32 = 5;

    /// Advances a clock, and returns its new value.
    pub fn issue(&mut self, site: Site) -> Self {
        self.0 = ((self.0 >> Self::SITE_BITS) + 1) << Self::SITE_BITS | u64::from(site);
        *self
    }
}

impl fmt::Debug for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "t{}/{}", self.0 >> Self::SITE_BITS, self.0 % (1 << Self::SITE_BITS))
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Decision {
    /// `None` for a no-op.
    pub t: Option<Timestamp>,
    pub pred: Pred,
    /// The members of `pred` that a fast decision, if there was one, also has. The rest are doubtful:
    /// execution waits for them, but the wait condition counts them as absent. Only recovery sets it.
    pub certain: Option<Box<Pred>>,
}

impl Decision {
    pub fn new(t: Timestamp, pred: Pred) -> Self {
        Self { t: Some(t), pred, certain: None }
    }

    /// What the wait condition may count among the predecessors.
    pub fn vouched(&self) -> &Pred {
        self.certain.as_deref().unwrap_or(&self.pred)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Message {
    FastPropose {
        dot: Dot,
        command: Command,
        t: Timestamp,
    },
    /// OK, or a Nack with a fresh timestamp.
    ProposeReply {
        dot: Dot,
        nack: Option<Timestamp>,
        pred: Pred,
    },
    Retry(Box<Retry>),
    RetryAck {
        dot: Dot,
        ballot: Ballot,
        pred: Pred,
    },
    /// Phase 2 of Paxos on the whole decision.
    Confirm {
        dot: Dot,
        ballot: Ballot,
        decision: Box<Decision>,
    },
    ConfirmAck {
        dot: Dot,
        ballot: Ballot,
    },
    Stable {
        dot: Dot,
        decision: Decision,
        confirmed: bool,
    },
    Recovery {
        dot: Dot,
        ballot: Ballot,
    },
    RecoveryAck {
        dot: Dot,
        ballot: Ballot,
        report: Box<Report>,
    },
    /// Asks for the wait condition's last word on the command at its first timestamp.
    Validate {
        dot: Dot,
        ballot: Ballot,
        command: Command,
        t: Timestamp,
    },
    ValidateReply {
        dot: Dot,
        ballot: Ballot,
        verdict: Box<Verdict>,
    },
    /// The sender has joined this higher ballot.
    Refused {
        dot: Dot,
        ballot: Ballot,
    },
    /// The sender, in `ballot`, has waited too long for a decision.
    Stuck {
        dot: Dot,
        ballot: Ballot,
    },
    Payload {
        dot: Dot,
        command: Command,
        t: Timestamp,
    },
    Executed(Box<Executed>),
    /// The sender was given up, and has taken another replica's state.
    Returned,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Retry {
    pub dot: Dot,
    pub ballot: Ballot,
    pub command: Command,
    pub first_t: Timestamp,
    pub t: Timestamp,
    pub pred: Pred,
}

/// What a replica tells a recovery.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Report {
    /// The payload and its first timestamp.
    pub proposal: Option<(Command, Timestamp)>,
    pub vote: Vote,
    /// Its last vote in a `Confirm` round.
    pub confirming: Option<(Ballot, Decision)>,
}

/// How far a replica went with the first coordinator.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Vote {
    Silent,
    Ok(Pred),
    Rejected,
    Accepted(Timestamp, Pred),
    Stable(Decision),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Verdict {
    /// Nothing blocks the command here; these are the conflicts below it.
    Clear(Pred),
    /// It cannot have taken the fast path.
    Refuted,
    /// It did.
    Decided(Decision),
}
