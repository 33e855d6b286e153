use std::fmt;
use std::ops::Deref;

use serde::{Deserialize, Serialize};
use smrbench_common::Proposal;
use smrbench_common::reads::{ReadMessage, Round};

pub type Ctx = smrbench_protocol::Context<Message>;
pub type Term = u32;
/// Counts from 1.
pub type Index = u64;

/// Those of one append. Under a light load there is one.
#[derive(Clone, Serialize, Deserialize)]
pub enum Entries {
    One(Entry),
    Several(Vec<Entry>),
}

impl Deref for Entries {
    type Target = [Entry];

    #[inline]
    fn deref(&self) -> &[Entry] {
        match self {
            Self::One(entry) => std::slice::from_ref(entry),
            Self::Several(entries) => entries,
        }
    }
}

impl fmt::Debug for Entries {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (**self).fmt(f)
    }
}

#[derive(Clone, Debug, Hash, Serialize, Deserialize)]
pub struct Entry {
    pub term: Term,
    /// `None` is a new leader's no-op.
    pub proposal: Option<Proposal>,
}

/// The end of a log. The greater is the more up to date (section 5.4.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Last {
    pub term: Term,
    pub index: Index,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Message {
    Forward(Proposal),
    /// Figure 2's AppendEntries.
    Append {
        term: Term,
        prev: Index,
        prev_term: Term,
        entries: Entries,
        commit: Index,
    },
    /// The sender's log is the leader's up to `matched`.
    Appended {
        term: Term,
        matched: Index,
    },
    /// `hint` is the sender's last entry that might match.
    Rejected {
        term: Term,
        prev: Index,
        hint: Index,
        hint_term: Term,
    },
    /// It has no answer.
    Commit {
        term: Term,
        commit: Index,
        held_by_all: Index,
    },
    Heartbeat {
        term: Term,
        round: Round,
        commit: Index,
    },
    Alive {
        term: Term,
        round: Round,
    },
    /// To the leader of an earlier term.
    Outdated {
        term: Term,
    },
    /// Would the receiver vote for the sender in `term`?
    PreVote {
        term: Term,
        last: Last,
    },
    /// A grant has the term that was asked about, and a refusal the voter's.
    PreVoted {
        term: Term,
        granted: bool,
    },
    /// It is `forced` if the leader has asked for it.
    RequestVote {
        term: Term,
        last: Last,
        forced: bool,
    },
    Voted {
        term: Term,
        granted: bool,
    },
    TimeoutNow {
        term: Term,
    },
    Reads(ReadMessage),
    /// The sender was given up, and has taken another replica's state.
    Returned {
        commit: Index,
    },
}

impl From<ReadMessage> for Message {
    fn from(message: ReadMessage) -> Self {
        Self::Reads(message)
    }
}
