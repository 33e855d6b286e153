use serde::{Deserialize, Serialize};
use smrbench_common::reads::{ReadMessage, Round};
use smrbench_common::{Ballot, Part, Proposal};

pub type Ctx = smrbench_protocol::Context<Message>;
pub type Slot = u64;

/// `None` is a no-op.
pub type Value = Option<Proposal>;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Message {
    Forward(Proposal),
    Accept {
        ballot: Ballot,
        slot: Slot,
        value: Value,
    },
    Accepted {
        ballot: Ballot,
        slot: Slot,
    },
    Chosen {
        slot: Slot,
        value: Value,
    },
    /// For the acceptors that voted, so that each follower gets the payload once.
    ChosenAsVoted {
        slot: Slot,
    },
    /// For those that were sent `Accept` in `ballot` and have not answered yet.
    ChosenIn {
        ballot: Ballot,
        slot: Slot,
    },
    Prepare {
        ballot: Ballot,
        first_slot: Slot,
    },
    Promise(Box<Promise>),
    /// The sender has joined this higher ballot.
    Refused {
        ballot: Ballot,
    },
    Status(Status),
    Fetch {
        first_slot: Slot,
    },
    /// This and the next three are Multi-Paxos's alone.
    Heartbeat {
        ballot: Ballot,
        round: Round,
    },
    Alive {
        ballot: Ballot,
        round: Round,
    },
    /// The leader of `ballot` has given up its lease, which frees its followers of their vows.
    Resigned {
        ballot: Ballot,
    },
    Reads(ReadMessage),
    /// The sender was given up, and has taken another replica's state.
    Returned,
}

impl From<ReadMessage> for Message {
    fn from(message: ReadMessage) -> Self {
        Self::Reads(message)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Promise {
    pub ballot: Ballot,
    pub part: Part<Vote>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Vote {
    pub slot: Slot,
    pub chosen: bool,
    pub abal: Ballot,
    pub value: Value,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Status {
    pub ballot: Ballot,
    /// The first slot not executed.
    pub executed: Slot,
    /// The first slot past all that the sender knows of.
    pub end: Slot,
}
