//! The reorder buffer of the whitepaper, "CEP-15: Fast General Purpose Transactions".
//!
//! A replica votes for a command only once no lower `t0` can still arrive. The origin's own vote
//! waits too, so no coordinator is privileged: the origin asks every replica itself, the fast quorum
//! is larger, and recovery needs neither `FastAccept` nor rivals.

use serde::{Deserialize, Serialize};
use smrbench_common::graph::Deps;
use smrbench_common::{Dot, ReorderBuffer};
use smrbench_protocol::{Config, OptionSpec, Site};

use crate::Accord;
use crate::message::{Context, Message, broadcast};
use crate::quorums::Quorums;
use crate::timestamp::{Clock, Timestamp};
use crate::transaction::Transaction;

const REORDER: &str = "reorder";

pub fn option() -> OptionSpec {
    let help = "vote in order of timestamp, after a wait: a longer mean and a shorter tail";
    OptionSpec::flag(REORDER, false, help).verified_both_ways()
}

pub fn is_on(config: &Config) -> bool {
    config.flag(REORDER) == Some(true)
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Reorder {
    pub buffer: ReorderBuffer<Timestamp>,
    /// From `t0` to this replica's vote.
    wait_us: u64,
    /// For votes against `t0`. The first clock is ahead of every command that is still held.
    votes: Clock,
}

impl Reorder {
    pub fn new(config: &Config) -> Option<Self> {
        let wait_us = wait_us(config.id.site, config);
        let buffer = ReorderBuffer::new(2 * wait_us);
        is_on(config).then_some(Self { buffer, wait_us, votes: Clock::second(config.id) })
    }

    /// As low as can be. A vote from the present would bar the held commands, whose votes would
    /// bar the next: one late message would cost a busy key its fast path for good.
    pub fn vote_above(&mut self, highest: Timestamp) -> Timestamp {
        self.votes.issue(0, highest)
    }
}

/// The clocks' skew, and the longest way to `site`.
fn wait_us(site: Site, config: &Config) -> u64 {
    let delays_us = config.all_sites().without(site).iter().map(|from| config.delay_us(from, site));
    config.clock_skew_us + delays_us.max().unwrap_or(0)
}

/// Until the vote that completes a fast quorum is back.
pub fn latency_us(config: &Config) -> u64 {
    let me = config.id.site;
    let back_us = |site| if site == me { 0 } else { config.delay_us(site, me) };
    let vote_us = |site| wait_us(site, config) + back_us(site);
    let mut votes_us: Vec<u64> = config.all_sites().iter().map(vote_us).collect();
    votes_us.sort_unstable();
    votes_us[Quorums::unprivileged(config.replicas, config.f).fast - 1]
}

impl Accord {
    /// `PreAccept` leaves before any vote, so it has no coordinator's vote or set to carry.
    pub(crate) fn ask_all(&mut self, dot: Dot, transaction: &Transaction, ctx: &mut Context) {
        broadcast(dot, Some(transaction), ctx, |dot| Message::PreAccept {
            dot,
            transaction: transaction.clone(),
            d0: Deps::default(),
            vote: transaction.t0,
        });
    }

    /// The payload is taken in at once. Only the vote waits.
    pub(crate) fn hold_vote(&mut self, dot: Dot, transaction: Transaction, ctx: &mut Context) {
        let t0 = transaction.t0;
        self.learn(dot, transaction, ctx);
        if let Some(Reorder { buffer, wait_us, .. }) = &mut self.reorder {
            buffer.hold(dot, t0, t0.time_us() + *wait_us, ctx);
        }
    }

    pub(crate) fn cast_due_votes(&mut self, ctx: &mut Context) {
        while let Some((t0, dot)) = self.reorder.as_mut().and_then(|it| it.buffer.release(ctx)) {
            // The origin needs no answer about a command that is already stable.
            if !self.is_complete(dot) {
                self.vote(dot, None, Some((t0, Deps::default())), ctx);
            }
        }
    }
}
