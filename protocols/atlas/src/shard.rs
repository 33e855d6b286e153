//! The state of one replica's agreement on dependencies, which Atlas and Janus* share.

use serde::{Deserialize, Serialize};
use smrbench_common::Quorums;
use smrbench_common::consensus::{Event, Log};
use smrbench_common::graph::Deps;
use smrbench_protocol::{Config, OptionSpec, Site, SiteSet};

use crate::bugs;
use crate::message::Message::*;
use crate::message::{Ctx, Host, Message};
use crate::record::Collecting;

const PRUNE: &str = "prune";

/// One replica's share in choosing the dependencies of its shard's commands. The coordinator of an
/// id is the replica at the site of its origin. What is [`Event::Chosen`] is the caller's to commit.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(bound = "")]
pub struct Shard<H: Host> {
    pub log: Log<Collecting<H>>,
    /// The nearest fast quorum of unsuspected replicas, if there is one.
    pub(crate) fast_quorum: Option<SiteSet>,
    pub(crate) prune: bool,
    /// Left for Atlas to take. To pick it out before `handle` would have every message copied.
    #[serde(skip)]
    pub(crate) read_ack: Option<(u64, Deps)>,
}

pub fn prune_option() -> OptionSpec {
    let help = "on the slow path, propose only the dependencies that f replicas reported";
    OptionSpec::flag(PRUNE, false, help).verified_both_ways()
}

impl<H: Host> Shard<H> {
    pub fn new(config: &Config) -> Self {
        let quorums = bugs::shrink(Quorums::new(config.replicas, config.f), config);
        let nearest = config.nearest.iter().copied();
        Self {
            log: Log::new(config, quorums),
            fast_quorum: Some(nearest.take(quorums.fast).collect()),
            prune: config.flag(PRUNE) == Some(true),
            read_ack: None,
        }
    }

    pub fn variant(config: &Config) -> String {
        let pruned = config.flag(PRUNE) == Some(true);
        format!("watermark dependencies, {}", if pruned { "pruned" } else { "not pruned" })
    }

    #[inline]
    pub fn handle(
        &mut self,
        from: Site,
        mut message: Message<H::Payload>,
        ctx: &mut Ctx<H>,
    ) -> Option<Event> {
        bugs::tamper(&mut message, ctx.config());
        match message {
            Collect { dot, payload, past, quorum } => {
                self.handle_collect(from, dot, payload, past, quorum, ctx);
            }
            CollectAck { dot, added } => {
                return self.handle_collect_ack(from, dot, &added, ctx);
            }
            Rec { dot, ballot, payload } => {
                self.handle_rec(from, dot, ballot, payload, ctx);
            }
            RecAck { dot, ballot, report, payload } => {
                self.log.learn(dot, payload);
                self.handle_rec_ack(from, dot, ballot, *report, ctx);
            }
            Consensus(message) => {
                return self.log.handle(from, message, ctx);
            }
            Read { number, ops } => {
                ctx.send_to_site(from, ReadAck { number, writes: self.log.conflicts(&ops) });
            }
            ReadAck { number, writes } => self.read_ack = Some((number, writes)),
        }
        None
    }

    pub fn tick(&mut self, ctx: &mut Ctx<H>) {
        self.log.collect(ctx);
        self.scan(ctx);
    }

    pub fn catch_up(&mut self, donor: &Self, ctx: &mut Ctx<H>) {
        for dot in self.log.catch_up(&donor.log, ctx) {
            self.recover(dot, ctx);
        }
    }

    pub fn view_changed(&mut self, ctx: &mut Ctx<H>) {
        self.fast_quorum = ctx.nearest_quorum(self.log.quorums.fast);
        self.log.timer.expire();
        self.scan(ctx);
    }
}
