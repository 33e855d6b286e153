//! Getting each command to the leader, again if the leader changes.

use serde::{Deserialize, Serialize};
use smrbench_common::{Proposal, Unanswered};
use smrbench_protocol::{Command, Site};

use crate::message::Ctx;
use crate::message::Message::*;

#[derive(Serialize, Deserialize)]
pub struct Forwarder {
    /// The commands submitted here and not yet executed here.
    commands: Unanswered,
    /// When the oldest became the oldest, or was last sent. A slow but moving leader gets no repeats.
    oldest_since_us: u64,
    leader: Site,
}

impl Forwarder {
    pub fn new(leader: Site) -> Self {
        Self { commands: Unanswered::default(), oldest_since_us: 0, leader }
    }

    pub fn restart(&mut self, restarts: u32) {
        self.commands = Unanswered::after(restarts);
    }

    pub fn forget(&mut self) {
        self.commands.forget();
    }

    pub fn len(&self) -> usize {
        self.commands.len()
    }

    pub fn forward(&mut self, command: Command, ctx: &mut Ctx) {
        if self.commands.is_empty() {
            self.oldest_since_us = ctx.now_us();
        }
        let number = self.commands.push(command.clone());
        ctx.send_to_site(self.leader, Forward(Proposal { number, command }));
    }

    pub fn answer(&mut self, number: u64, now_us: u64) {
        let is_oldest = number == self.commands.first();
        if self.commands.remove(number).is_some() && is_oldest {
            self.oldest_since_us = now_us;
        }
    }

    pub fn follow_leader(&mut self, ctx: &mut Ctx) {
        if self.leader != ctx.leader() {
            self.leader = ctx.leader();
            self.forward_again(ctx);
        }
    }

    pub fn forward_overdue(&mut self, ctx: &mut Ctx) {
        // Twice the usual wait: a command takes one round trip to the leader and one from there.
        if ctx.now_us() >= self.oldest_since_us + 2 * ctx.config().retry_us {
            self.forward_again(ctx);
        }
    }

    fn forward_again(&mut self, ctx: &mut Ctx) {
        self.oldest_since_us = ctx.now_us();
        for proposal in self.commands.starting_at(0) {
            ctx.count("forward.repeated");
            ctx.send_to_site(self.leader, Forward(proposal));
        }
    }
}
