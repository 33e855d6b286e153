//! The paper's reads that are not fault-tolerant.
//!
//! A read of one key asks a bare majority for the key's writes, and is answered here once they have
//! executed. It has no id in the graph, so nothing depends on it and nobody recovers it: after a
//! crash its client sends it again.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;
use smrbench_common::graph::Deps;
use smrbench_common::{Dot, first_number_after};
use smrbench_protocol::{Command, Config, OptionSpec, Path, Site, SiteSet};

use crate::message::Message::*;
use crate::{Atlas, Ctx};

const FAST_READS: &str = "fast_reads";

pub fn option() -> OptionSpec {
    let help = "a read of one key asks a bare majority, and is nobody's dependency";
    OptionSpec::flag(FAST_READS, false, help).verified_both_ways()
}

pub fn are_fast(config: &Config) -> bool {
    config.flag(FAST_READS) == Some(true)
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct PendingRead {
    command: Command,
    writes: Deps,
    asked: SiteSet,
    answered: SiteSet,
    /// When a majority had answered.
    decided_us: u64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Reads {
    started: u64,
    /// By number, those that lack a majority.
    asking: BTreeMap<u64, PendingRead>,
    /// By the write that each waits for.
    waiting: FxHashMap<Dot, SmallVec<[PendingRead; 1]>>,
}

impl Reads {
    pub fn restart(&mut self, restarts: u32) {
        self.started = first_number_after(restarts);
    }

    pub fn forget(&mut self) {
        *self = Self { started: self.started, ..Self::default() };
    }

    pub fn held(&self) -> usize {
        self.asking.len() + self.waiting.len()
    }
}

impl PendingRead {
    /// Asks those of the nearest majority that it has not asked, or all if there is none.
    fn ask(&mut self, number: u64, ctx: &mut Ctx) {
        let config = ctx.config();
        let majority = ctx.nearest_quorum(config.majority()).unwrap_or(config.all_sites());
        let others = majority - self.asked;
        self.asked = self.asked | others;
        ctx.multicast(others, Read { number, ops: self.command.ops().into() });
    }
}

impl Atlas {
    pub(crate) fn start_read(&mut self, command: Command, ctx: &mut Ctx) {
        let (writes, me) = (self.shard.log.conflicts(command.ops()), SiteSet::only(ctx.site()));
        let mut read = PendingRead { command, writes, asked: me, answered: me, decided_us: 0 };
        self.reads.started += 1;
        read.ask(self.reads.started, ctx);
        self.reads.asking.insert(self.reads.started, read);
    }

    /// Any majority will do, since every write that has ended was reported by one.
    pub(crate) fn handle_read_ack(&mut self, from: Site, ctx: &mut Ctx) {
        let Some((number, writes)) = self.shard.read_ack.take() else { return };
        let Some(read) = self.reads.asking.get_mut(&number) else { return };
        if !ctx.seeded_bug("ignore_read_acks") {
            read.writes.merge(&writes);
        }
        read.answered.insert(from);
        if read.answered.len() >= ctx.config().majority()
            && let Some(read) = self.reads.asking.remove(&number)
        {
            ctx.took(Path::Fast);
            self.answer_or_wait(PendingRead { decided_us: ctx.now_us(), ..read }, ctx);
        }
    }

    fn answer_or_wait(&mut self, read: PendingRead, ctx: &mut Ctx) {
        match self.shard.log.watch_unexecuted(read.command.ops(), &read.writes) {
            None => ctx.execute(read.command, read.decided_us),
            Some(write) => {
                ctx.waits(&read.command, "a write that it must see");
                self.reads.waiting.entry(write).or_default().push(read);
            }
        }
    }

    #[inline]
    pub(crate) fn resume_reads(&mut self, ctx: &mut Ctx) {
        while let Some(write) = self.shard.log.progressed.pop() {
            for read in self.reads.waiting.remove(&write).unwrap_or_default() {
                ctx.work(1);
                self.answer_or_wait(read, ctx);
            }
        }
    }

    /// Replaces the suspected among those that each read has asked.
    pub(crate) fn widen_reads(&mut self, ctx: &mut Ctx) {
        self.reads.asking.iter_mut().for_each(|(&number, read)| read.ask(number, ctx));
    }
}
