//! Getting each command to the leader, again if the leader changes.

use std::collections::VecDeque;

use smrbench_runtime::{Command, ProcessId, Site};

use crate::message::{Message, Proposal};
use crate::{Context, FPaxos};

/// The commands submitted here and not yet executed here.
pub struct Unanswered {
    /// The number of `commands[0]`, which is never `None`.
    first: u64,
    commands: VecDeque<Option<Command>>,
    /// When the oldest became the oldest, or was last sent. A slow but moving leader gets no repeats.
    oldest_since_us: u64,
    leader: Site,
}

impl Unanswered {
    pub fn new(leader: Site) -> Self {
        Self { first: 0, commands: VecDeque::new(), oldest_since_us: 0, leader }
    }

    pub fn len(&self) -> usize {
        self.commands.len()
    }

    #[inline]
    pub fn answer(&mut self, number: u64, now_us: u64) {
        if let Some(command) = self.commands.get_mut(number.wrapping_sub(self.first) as usize) {
            *command = None;
        }
        while self.commands.pop_front_if(|command| command.is_none()).is_some() {
            self.first += 1;
            self.oldest_since_us = now_us;
        }
    }
}

impl FPaxos {
    pub(crate) fn forward(&mut self, command: Command, ctx: &mut Context) {
        let unanswered = &mut self.unanswered;
        if unanswered.commands.is_empty() {
            unanswered.oldest_since_us = ctx.now_us();
        }
        let proposal = Proposal {
            number: unanswered.first + unanswered.len() as u64,
            command: command.clone(),
        };
        unanswered.commands.push_back(Some(command));
        ctx.send(ProcessId::new(ctx.id().shard, unanswered.leader), Message::Forward(proposal));
    }

    pub(crate) fn follow_leader(&mut self, ctx: &mut Context) {
        if std::mem::replace(&mut self.unanswered.leader, ctx.leader()) != ctx.leader() {
            self.forward_again(ctx);
        }
    }

    pub(crate) fn forward_overdue(&mut self, ctx: &mut Context) {
        // Twice the usual wait: a command takes one round trip to the leader and one from there.
        if ctx.now_us() >= self.unanswered.oldest_since_us + 2 * ctx.config().retry_us {
            self.forward_again(ctx);
        }
    }

    fn forward_again(&mut self, ctx: &mut Context) {
        let unanswered = &mut self.unanswered;
        unanswered.oldest_since_us = ctx.now_us();
        for (number, command) in (unanswered.first..).zip(&unanswered.commands) {
            if let Some(command) = command.clone() {
                ctx.count("forward.repeated");
                let leader = ProcessId::new(ctx.id().shard, unanswered.leader);
                ctx.send(leader, Message::Forward(Proposal { number, command }));
            }
        }
    }
}
