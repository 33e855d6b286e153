use smallvec::SmallVec;
use smrbench_common::{Ballot, Dot};
use smrbench_runtime::{Command, Site, SiteSet};

use crate::message::{Decision, Pred, Report, Timestamp};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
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

#[derive(Default)]
pub struct Record {
    pub status: Status,
    /// Once set, the command is in the index, unless it is a no-op.
    pub command: Option<Command>,
    pub first_t: Timestamp,
    /// The current timestamp and predecessors, final once stable. A coordinator gathers its replies
    /// here.
    pub value: Decision,
    /// Whether the stable value went through `Confirm`.
    pub confirmed: bool,
    /// Zero for the first coordinator's proposal and retry.
    pub bal: Ballot,
    /// At the first coordinator, who has answered `FastPropose`, until it moves on.
    pub replied: Option<SiteSet>,
    /// How many of the predecessors no longer hold back execution.
    pub passed: u32,
    /// When it was first mentioned here, then when it became stable.
    pub since_us: u64,
    /// Stable commands whose execution waits for this one.
    pub successors: SmallVec<[Dot; 2]>,
    pub rare: Option<Box<Rare>>,
}

#[derive(Default)]
pub struct Rare {
    /// The conflicting commands that stood above `first_t` when this one was indexed, and have yet
    /// to let it pass. All later reports of this replica include this command, so none is added.
    pub blockers: Vec<Dot>,
    /// How many of them must change before it is worth looking at all again.
    pub awaited: usize,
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
    pub nudges: u32,
    pub nudged_us: u64,
}

#[derive(Default)]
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

impl Record {
    #[inline]
    pub fn new(now_us: u64) -> Self {
        Self { since_us: now_us, ..Self::default() }
    }

    pub fn rare(&mut self) -> &mut Rare {
        self.rare.get_or_insert_default()
    }

    /// Joins `ballot` if it is higher, and drops whatever this replica led.
    pub fn join(&mut self, ballot: Ballot) {
        if ballot > self.bal {
            (self.bal, self.replied) = (ballot, None);
            self.rare().round = Round::None;
        }
    }

    /// Whether the wait condition may count `dot` among the predecessors.
    pub fn vouches_for(&self, dot: Dot) -> bool {
        self.value.pred.contains(dot)
            && !self.value.doubtful.as_ref().is_some_and(|doubtful| doubtful.contains(dot))
    }
}
