//! Clients that take part in a protocol: they send a command to every replica, and count votes on
//! a speculative result. See [`crate::Protocol::CLIENTS_TAKE_PART`].
//!
//! The seam is two types. Clients send [`Submission`]s and replicas send [`Answer`]s, whatever the
//! protocol, and a mode carries both without opening them.

mod counter;
pub mod latency;
mod speculation;
mod voters;

use std::num::NonZeroU64;

use serde::{Deserialize, Serialize};
use smrbench_protocol::host::Vote;

use crate::{Command, ProcessId, Reply, RequestId, Serial, Site};
pub(crate) use speculation::Speculation;
pub(crate) use voters::Voters;

/// A command on its way from clients to a replica of its home shard.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Submission {
    /// Of a direct command.
    number: Option<NonZeroU64>,
    pub command: Command,
}

impl Submission {
    /// `None` unless it goes to every replica.
    #[inline]
    pub fn serial(&self) -> Option<Serial> {
        self.number.map(|number| Serial::new(self.command.region(), number.get()))
    }

    /// Whether the clients in `region` may send it to `replica`.
    #[inline]
    pub fn may_pass(&self, region: u8, replica: ProcessId) -> bool {
        let Self { number, command } = self;
        (command.region(), command.home_shard()) == (region, replica.shard)
            && (number.is_some() || command.site() == replica.site)
    }
}

/// What a replica sends to clients.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Answer {
    Reply(Reply),
    Vote(Vote),
    /// From a real program: it may have applied the request, or may yet, and will not tell.
    Abandoned(RequestId),
    /// The replica was given up, and takes no command until it has another's state.
    Away,
    /// It has that state, and has forgotten the commands that it took before.
    Back,
}

impl Answer {
    #[inline]
    pub fn request(&self) -> RequestId {
        match self {
            Self::Reply(reply) => reply.id,
            Self::Vote(vote) => vote.request,
            Self::Abandoned(id) => *id,
            Self::Away | Self::Back => RequestId::NONE,
        }
    }

    /// For a vote, the site whose reply would end the command without it.
    pub fn vote_home(&self) -> Option<Site> {
        match self {
            Self::Vote(vote) => Some(vote.home),
            _ => None,
        }
    }

    /// As `explain` shows it.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Reply(_) | Self::Abandoned(_) => "answer",
            Self::Vote(_) => "vote",
            Self::Away => "away",
            Self::Back => "back",
        }
    }
}
