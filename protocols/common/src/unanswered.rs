//! The commands that a site has handed to a leader, kept in case the leader changes.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};
use smrbench_protocol::Command;

/// Above all that an earlier process handed out, some of them in steps that its crash has undone.
pub fn first_number_after(restarts: u32) -> u64 {
    u64::from(restarts) << 40
}

/// A command with the number that its site gave it, by which that site stops forwarding it.
#[derive(Clone, Debug, Hash, Serialize, Deserialize)]
pub struct Proposal {
    pub number: u64,
    pub command: Command,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Unanswered {
    /// The number of `commands[0]`, which is never `None`.
    first: u64,
    commands: VecDeque<Option<Command>>,
}

impl Unanswered {
    /// For a replica that has restarted, and whose clients send again what they wait for.
    pub fn after(restarts: u32) -> Self {
        Self { first: first_number_after(restarts), commands: VecDeque::new() }
    }

    /// For a replica that has taken another's state, in which any of them may have executed.
    pub fn forget(&mut self) {
        *self = Self { first: self.end(), commands: VecDeque::new() };
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.commands.len()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.commands.is_empty()
    }

    /// The number of the oldest.
    #[inline]
    pub fn first(&self) -> u64 {
        self.first
    }

    /// The number that the next will get.
    #[inline]
    pub fn end(&self) -> u64 {
        self.first + self.len() as u64
    }

    #[inline]
    pub fn push(&mut self, command: Command) -> u64 {
        self.commands.push_back(Some(command));
        self.end() - 1
    }

    #[inline]
    pub fn remove(&mut self, number: u64) -> Option<Command> {
        let command = self.commands.get_mut(number.wrapping_sub(self.first) as usize)?.take();
        while self.commands.pop_front_if(|command| command.is_none()).is_some() {
            self.first += 1;
        }
        command
    }

    pub fn starting_at(&self, number: u64) -> impl Iterator<Item = Proposal> {
        let first = number.clamp(self.first, self.end());
        let numbered = (first..).zip(self.commands.range((first - self.first) as usize..));
        numbered
            .filter_map(|(number, command)| Some(Proposal { number, command: command.clone()? }))
    }
}
