use serde::{Deserialize, Serialize};
use smrbench_common::{Ballot, Dot, Holder, Ledger};
use smrbench_protocol::{Command, Site, SiteSet};

use crate::message::{Ctx, Decision, Pred, Report, Timestamp};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Status {
    /// Not proposed here. Its payload may be known.
    #[default]
    Unproposed,
    /// Fast-pending, with the reply held back by the wait condition.
    Waiting,
    /// Fast-pending, and answered OK.
    Ok,
    Rejected,
    Accepted,
    Stable,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Record {
    pub status: Status,
    /// Once set, the command is in the index.
    pub command: Option<Command>,
    pub first_t: Timestamp,
    /// The timestamp and predecessors, final once stable. A coordinator gathers its replies here.
    pub value: Decision,
    /// Whether the stable value went through `Confirm`.
    pub confirmed: bool,
    /// Zero for the first coordinator's proposal and retry.
    pub bal: Ballot,
    /// At the first coordinator, who has answered `FastPropose`, until it moves on.
    pub replied: Option<SiteSet>,
    /// Whether the index holds it at `value.t`.
    pub held: bool,
    /// When it was first mentioned here, then when it became stable.
    pub since_us: u64,
    pub rare: Option<Box<Rare>>,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Rare {
    /// Watermarks of the conflicting commands that stood above `first_t` when this one was indexed. All
    /// later reports of this replica include this command, so no other can block it.
    pub above: Pred,
    /// Stable commands whose execution watches this one.
    pub successors: Vec<Dot>,
    /// Commands whose wait condition watches this one.
    pub blocked: Vec<Dot>,
    /// The recovery that waits for this replica's verdict.
    pub validator: Option<(Site, Ballot)>,
    /// At the first coordinator, the highest timestamp in a Nack.
    pub nack: Option<Timestamp>,
    /// A decision that overtook the payload, and whether it is confirmed.
    pub early: Option<(Decision, bool)>,
    pub confirming: Option<(Ballot, Decision)>,
    /// What this replica leads in the ballot `Record::bal`.
    pub round: Round,
}

#[derive(Default, Serialize, Deserialize)]
pub enum Round {
    #[default]
    None,
    Retry {
        acks: SiteSet,
    },
    Recovery(Vec<(Site, Report)>),
    /// `oks` are the predecessor sets that may have made a fast decision.
    Validate {
        oks: Vec<Pred>,
        clear: SiteSet,
        pred: Pred,
    },
    Confirm {
        decision: Decision,
        acks: SiteSet,
    },
}

/// The record of `dot`, made at its first mention. `None` once it is collected.
pub fn mention<'a>(all: &'a mut Ledger<Record>, dot: Dot, ctx: &Ctx) -> Option<&'a mut Record> {
    all.entry(dot, || Record { since_us: ctx.now_us(), ..Record::default() })
}

impl Holder for Record {
    fn command(&self) -> Option<&Command> {
        self.command.as_ref()
    }

    fn unshare(&mut self) {
        self.command.iter_mut().for_each(Command::unshare);
    }
}

impl Record {
    pub fn rare(&mut self) -> &mut Rare {
        self.rare.get_or_insert_default()
    }

    /// Whether it is indexed, or a no-op.
    pub fn is_known(&self) -> bool {
        self.command.is_some() || self.status == Status::Stable
    }

    /// What this replica leads, if it is still in `ballot`.
    pub fn round_in(&mut self, ballot: Ballot) -> Option<&mut Round> {
        (self.bal == ballot).then(|| &mut self.rare().round)
    }

    /// Joins `ballot` if it is higher, and drops whatever this replica led.
    pub fn join(&mut self, ballot: Ballot) {
        if ballot > self.bal {
            self.bal = ballot;
            self.replied = None;
            self.rare().round = Round::None;
        }
    }

    #[inline]
    pub fn wake_successors(&mut self, runnable: &mut Vec<Dot>) {
        if let Some(rare) = &mut self.rare {
            runnable.extend(std::mem::take(&mut rare.successors));
        }
    }
}
