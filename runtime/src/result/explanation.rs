//! Where a command's time went. Results store these types, so a new field needs a serde default.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// What the report shows of one run's tail.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Explanation {
    /// Over the commands from the 45th to the 55th percentile.
    pub median: Split,
    /// Over those from the 99th on.
    pub slowest: Split,
    /// The command at the 99.9th percentile.
    pub example: CriticalPath,
    pub diagram: Diagram,
}

/// The time of some commands, summed by the kind of step.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Split {
    pub commands: u64,
    pub total_us: BTreeMap<StepKind, u64>,
}

/// Each step starts where the last one ended, from the client's send to its answer.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct CriticalPath {
    pub command: String,
    pub site: String,
    pub start_us: u64,
    pub end_us: u64,
    pub steps: Vec<Step>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Step {
    pub start_us: u64,
    pub end_us: u64,
    pub kind: StepKind,
    /// The replica or clients where it begins.
    pub at: String,
    /// Where a message goes.
    pub to: Option<String>,
    /// The message's name, or what is waited for, in words.
    pub what: String,
    /// The id of the command that ended the wait.
    pub waits_for: Option<String>,
    /// How many conflicting commands were committed during the wait, and could execute only then.
    pub chain: usize,
    /// What the protocol gave to [`crate::Context::waits`].
    pub reason: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum StepKind {
    Message,
    Link,
    Processor,
    Batch,
    Tick,
    Command,
    Timeout,
    Fault,
    Sync,
}

impl StepKind {
    pub fn words(self) -> &'static str {
        match self {
            Self::Message => "message",
            Self::Link => "link queue",
            Self::Processor => "processor",
            Self::Batch => "batch",
            Self::Tick => "tick",
            Self::Command => "other command",
            Self::Timeout => "timeout",
            Self::Fault => "held by a fault",
            Self::Sync => "disk",
        }
    }
}

impl Split {
    pub fn add(&mut self, steps: &[Step]) {
        self.commands += 1;
        for step in steps {
            *self.total_us.entry(step.kind).or_default() += step.end_us - step.start_us;
        }
    }
}

/// A space-time diagram: a row for each party, and an arrow for each message.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Diagram {
    pub title: String,
    pub note: String,
    pub rows: Vec<String>,
    pub start_us: u64,
    pub end_us: u64,
    /// Whether its times only give an order, as in a scripted scenario.
    pub logical: bool,
    pub arrows: Vec<Arrow>,
    pub spans: Vec<Span>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Arrow {
    /// Both index [`Diagram::rows`].
    pub from: usize,
    pub to: usize,
    pub sent_us: u64,
    pub arrived_us: u64,
    pub label: String,
    pub weight: Weight,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Weight {
    /// Of another command.
    Faint,
    Plain,
    /// On the critical path.
    Critical,
}

/// A wait on the critical path or, with no length, something that happened to a party.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Span {
    pub row: usize,
    pub start_us: u64,
    pub end_us: u64,
    pub label: String,
}

impl Diagram {
    /// The row of that name, which is added if it is new.
    pub fn row(&mut self, name: &str) -> usize {
        self.rows.iter().position(|row| row == name).unwrap_or_else(|| {
            self.rows.push(name.into());
            self.rows.len() - 1
        })
    }
}
