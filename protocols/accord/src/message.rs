use serde::{Deserialize, Serialize};
use smallvec::SmallVec;
use smrbench_common::graph::Deps;
use smrbench_common::{Dot, Executed};

use crate::ballot::Ballot;
use crate::record::{Report, WaitSet};
use crate::timestamp::Timestamp;
use crate::transaction::Transaction;
use crate::value::{Sets, Value};

pub type Context = smrbench_protocol::Context<Message>;

/// The payload, in the messages that seldom carry it: those of recovery.
pub type Attached = Option<Box<Transaction>>;

/// `dot` is always the command's id in the receiver's shard.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Message {
    Submit {
        dot: Dot,
        transaction: Transaction,
    },
    /// With the coordinator's own dependencies and vote.
    PreAccept {
        dot: Dot,
        transaction: Transaction,
        d0: Deps,
        vote: Timestamp,
    },
    PreAcceptOk {
        dot: Dot,
        vote: Timestamp,
        deps: Deps,
    },
    FastAccept {
        dot: Dot,
        value: Value,
    },
    FastAcceptOk {
        dot: Dot,
    },
    Accept {
        dot: Dot,
        ballot: Ballot,
        value: Value,
        transaction: Attached,
    },
    AcceptOk {
        dot: Dot,
        ballot: Ballot,
        deps: Deps,
    },
    Commit {
        dot: Dot,
        ballot: Ballot,
        value: Value,
        transaction: Attached,
    },
    CommitOk {
        dot: Dot,
        ballot: Ballot,
    },
    Stable {
        dot: Dot,
        value: Value,
        extra: Option<Box<Sets>>,
        transaction: Attached,
    },
    /// These are ready at the sender, which is in another shard.
    Ready {
        dots: SmallVec<[Dot; 2]>,
    },
    Recover {
        dot: Dot,
        ballot: Ballot,
        transaction: Transaction,
    },
    RecoverOk {
        dot: Dot,
        ballot: Ballot,
        report: Box<Report>,
    },
    /// `Recover` from a replica of the same shard that lacks the payload.
    BareRecover {
        dot: Dot,
        ballot: Ballot,
    },
    NoPayload {
        dot: Dot,
        ballot: Ballot,
    },
    Payload {
        dot: Dot,
        transaction: Transaction,
    },
    /// Asks for an answer once `set` is stable, or the command is superseded.
    Await {
        dot: Dot,
        ballot: Ballot,
        transaction: Transaction,
        set: Box<WaitSet>,
    },
    AwaitOk {
        dot: Dot,
        ballot: Ballot,
        superseded: bool,
    },
    /// The sender has joined this higher ballot.
    Refuse {
        dot: Dot,
        ballot: Ballot,
    },
    /// The sender knows the command as `asker`, has joined `ballot`, and has waited too long.
    Query {
        dot: Dot,
        asker: Dot,
        ballot: Ballot,
        lacks_payload: bool,
        transaction: Attached,
    },
    /// The sender, which is in another shard, has collected the command.
    Collected {
        dot: Dot,
    },
    Executed(Box<Executed>),
    /// The sender was given up and has taken another replica's state.
    Returned,
    /// Asks for `Ready` again. Each id comes with the one in the sender's shard.
    ReadyRequest {
        dots: Vec<(Dot, Dot)>,
    },
}

/// Sends to every replica of every accessed shard, or without the payload to this shard's. `make`
/// is given the command's id in each.
#[inline]
pub fn broadcast(
    dot: Dot,
    transaction: Option<&Transaction>,
    ctx: &mut Context,
    mut make: impl FnMut(Dot) -> Message,
) {
    let all = ctx.config().all_sites();
    let Some(transaction) = transaction.filter(|transaction| transaction.spans_shards()) else {
        return ctx.multicast(all, make(dot));
    };
    for shard in transaction.shards().iter() {
        ctx.multicast_to(shard, all, make(transaction.dot_at(shard, dot)));
    }
}
