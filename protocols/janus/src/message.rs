use serde::{Deserialize, Serialize};
use smrbench_atlas::Message as Atlas;
use smrbench_common::graph::{Deps, Edges};
use smrbench_common::{Body, Dot, consensus};
use smrbench_protocol::{Context, ShardSet};

pub type Ctx = Context<Message>;

/// All but the first two go between shards. An id is the one at the shard that the message goes to,
/// except in `InquireAck` and `CountsRequest`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Message {
    Atlas(Atlas<Body>),
    /// This shard has voted for the command, and the commit waits for other shards.
    Decided {
        dot: Dot,
        deps: Deps,
        body: Body,
    },
    /// From the origin to the coordinator of each other shard.
    Forward {
        dot: Dot,
        body: Body,
    },
    Vote {
        dot: Dot,
        vote: Vote,
    },
    VoteRequest {
        dot: Dot,
        body: Body,
    },
    /// Asks for the edges of a command's part.
    Inquire {
        dot: Dot,
    },
    /// No edges means that the part has executed, in no cycle that the asker can need.
    InquireAck {
        dot: Dot,
        edges: Edges,
    },
    /// Asks the origin of an aborted id how many commands it has sent to each shard.
    CountsRequest {
        dot: Dot,
    },
    Counts {
        dot: Dot,
        counts: Vec<u64>,
    },
    /// Asks what all replicas of the shard have executed.
    Poll,
    PollAck {
        collected: Deps,
    },
}

/// What one shard has decided for a command. The dependencies themselves stay in that shard.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Vote {
    Noop,
    /// For the command. The sender has executed all its dependencies there, so no cycle can pass
    /// through them and nobody need inquire.
    Clear,
    /// For the command, which may have unexecuted dependencies there.
    Entangled,
}

/// The votes on a command that one replica knows.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct ShardVotes {
    pub in_favour: ShardSet,
    pub entangled: ShardSet,
}

impl From<Atlas<Body>> for Message {
    fn from(message: Atlas<Body>) -> Self {
        Self::Atlas(message)
    }
}

impl From<consensus::Message<Body>> for Message {
    fn from(message: consensus::Message<Body>) -> Self {
        Self::Atlas(message.into())
    }
}
