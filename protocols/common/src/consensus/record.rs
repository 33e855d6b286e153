//! What a replica keeps for one command.

use std::fmt::Debug;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use smrbench_protocol::{Command, Context, Op, Site, SiteSet};

use super::message::{Message, Proposal};
use crate::graph::Value;
use crate::{Ballot, Holder};

pub type Ctx<X> = Context<<X as Extension>::Message>;

/// A protocol's own part of a [`Record`], and the types that it uses.
pub trait Extension: Clone + Debug + Default + Serialize + DeserializeOwned {
    type Payload: Proposal;
    type Message: Clone + From<Message<Self::Payload>>;
    /// What a replica tells a recovery.
    type Report: Clone + Debug + Serialize + DeserializeOwned;
    /// What it keeps in a round that Paxos does not have.
    type Stage: Clone + Debug + Serialize + DeserializeOwned;
    /// Whether a replica goes on leading its round once it has joined a higher ballot. Either is safe.
    const FINISHES_ROUNDS: bool;

    /// Whether this replica leads a round that every live replica answers or refuses. Under
    /// overload such a round outlasts any timeout, and starting again would keep it from ending.
    fn under_way(record: &Record<Self>) -> bool;
}

type Payload<X> = <X as Extension>::Payload;
pub(super) type Note<X> = <Payload<X> as Proposal>::Note;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(bound = "")]
pub struct Record<X: Extension> {
    /// It stays when the value is a no-op, since a later ballot may yet choose the command.
    pub payload: Option<Payload<X>>,
    /// The papers' `dep`: the protocol's working value, and the final one once committed.
    pub value: Value,
    pub committed: bool,
    /// Whether it is in `Log::awaiting_commit`.
    pub(super) awaited: bool,
    /// Whether to tell `Log::progressed` of it.
    pub(super) watched: bool,
    pub(super) committed_us: u64,
    /// The highest ballot joined. Once it is not zero, the fast path is closed here.
    pub bal: Ballot,
    /// The ballot in which the value was accepted. The first slow path has a ballot above zero.
    pub abal: Ballot,
    /// The replicas without each of which the round led here cannot end. Empty if any quorum does.
    pub needed: SiteSet,
    pub round: Option<Box<Round<X>>>,
    /// The value is chosen and needs no recovery, but the protocol holds its commit back.
    pub deferred: bool,
    /// What came with the commit.
    pub note: Note<X>,
    pub own: X,
}

/// A ballot that this replica leads.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(bound = "")]
pub struct Round<X: Extension> {
    pub ballot: Ballot,
    pub stage: Stage<X>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(bound = "")]
pub enum Stage<X: Extension> {
    Recover(Vec<(Site, X::Report)>),
    Own(X::Stage),
    Accept { value: Value, acks: SiteSet },
}

impl<X: Extension> Holder for Record<X> {
    fn command(&self) -> Option<&Command> {
        self.payload.as_ref().map(Proposal::command)
    }

    fn unshare(&mut self) {
        self.payload.iter_mut().for_each(Proposal::unshare);
    }
}

impl<X: Extension> Record<X> {
    /// Whether it is known which keys the id can ever touch.
    pub(super) fn is_known(&self) -> bool {
        self.payload.is_some() || (self.committed && self.value.is_noop())
    }

    pub(super) fn ops(&self) -> &[Op] {
        self.command().map_or(&[], Command::ops)
    }

    /// Joins `ballot` if it is higher.
    pub fn join(&mut self, ballot: Ballot) {
        if ballot > self.bal {
            self.bal = ballot;
            self.needed = SiteSet::EMPTY;
            self.round.take_if(|_| !X::FINISHES_ROUNDS);
        }
    }

    pub(super) fn lead(&mut self, ballot: Ballot, stage: Stage<X>, needed: SiteSet) {
        self.join(ballot);
        self.round = Some(Box::new(Round { ballot, stage }));
        self.needed = needed;
    }

    /// Moves the round that this replica leads on to `stage`, and returns its ballot.
    pub fn enter(&mut self, stage: Stage<X>, needed: SiteSet) -> Option<Ballot> {
        let round = self.round.as_mut()?;
        round.stage = stage;
        self.needed = needed;
        Some(round.ballot)
    }

    /// Ends the round with the record's value chosen, but not committed.
    pub fn defer(&mut self) {
        self.deferred = true;
        self.round = None;
        self.needed = SiteSet::EMPTY;
    }

    /// The stage of the round that this replica leads.
    pub fn stage(&self) -> Option<&Stage<X>> {
        self.round.as_ref().map(|round| &round.stage)
    }

    /// The stage of `ballot`, if this replica still leads it.
    pub fn stage_in(&mut self, ballot: Ballot) -> Option<&mut Stage<X>> {
        self.round.as_mut().filter(|round| round.ballot == ballot).map(|round| &mut round.stage)
    }

    /// Why the command is not committed, for the report of a stalled run.
    pub fn describe(&self) -> String {
        let ballot = self.round.as_ref().map_or(self.bal, |round| round.ballot);
        match self.stage() {
            _ if self.deferred => {
                "its value is chosen, and its commit waits for other shards".into()
            }
            Some(Stage::Recover(reports)) => format!("{} have joined {ballot:?}", reports.len()),
            Some(Stage::Accept { acks, .. }) => format!("sites {acks:?} accepted {ballot:?}"),
            _ if !self.needed.is_empty() => format!("it awaits sites {:?}", self.needed),
            _ => format!("another replica leads it, in {:?}", self.bal),
        }
    }
}
