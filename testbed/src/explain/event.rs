//! What the log remembers of one input.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use smrbench_runtime::spec::Topology;
use smrbench_runtime::{Command, ProcessId};

/// Counts events as they are sent, and wraps.
pub type EventId = u32;

/// A time that has not come.
pub const NOT_YET: u64 = u64::MAX;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Party {
    Clients { region: u8 },
    Replica(ProcessId),
}

impl Party {
    pub fn name(self, topology: &Topology) -> String {
        let region = |region: u8| &topology.regions[usize::from(region)];
        match self {
            Self::Clients { region: at } => format!("client in {}", region(at)),
            Self::Replica(id) if topology.partitions() == 1 => region(id.site).clone(),
            Self::Replica(id) => format!("{}/{}", region(id.site), id.shard),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Input {
    Timer,
    Submit,
    /// The end of the sync that its cause's output has waited for.
    Sync,
    Message(&'static str),
}

impl Input {
    pub fn name(self) -> &'static str {
        match self {
            Self::Timer => "timer",
            Self::Submit => "request",
            Self::Sync => "a sync",
            Self::Message(name) => name,
        }
    }
}

pub struct Event {
    pub input: Input,
    pub from: Party,
    pub to: Party,
    pub cause: Option<EventId>,
    pub owner: Option<Rc<Submission>>,
    /// The owner's event before this one.
    pub earlier: Option<EventId>,
    /// These six follow each other. It leaves the sender's link, arrives, is through the receiver's
    /// link, is through its processor, and is handled as soon as no fault holds it.
    pub sent_us: u64,
    pub left_us: u64,
    pub arrived_us: u64,
    pub received_us: u64,
    pub ready_us: u64,
    pub handled_us: u64,
    pub is_lost: bool,
    pub had_output: bool,
    /// What its handling executed, each with how long it had been committed. Kept only if several.
    pub executed: Box<[(Command, u64)]>,
}

impl Event {
    pub fn owning_command(&self) -> Option<&Command> {
        self.owner.as_ref().map(|owner| &owner.command)
    }
}

/// One sending of a command by its clients. A retry is another.
pub struct Submission {
    pub command: Command,
    pub sent_us: u64,
    pub latest: Cell<Option<EventId>>,
    pub unanswered: Cell<usize>,
    /// What protocols said that it waits for: where, when and why.
    pub reasons: RefCell<Vec<(Party, u64, String)>>,
}
