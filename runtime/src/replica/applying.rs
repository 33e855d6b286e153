//! Applies what a protocol has executed to the store, and makes the answers.

use smallvec::SmallVec;
use smrbench_protocol::host::RemoteRead;

use super::store::Applied;
use super::{Outgoing, Replica};
use crate::voting::Answer;
use crate::{Protocol, ReadResult, Reply, SiteSet};

/// The counter of writes that were applied with another value than their client sent.
pub const DAMAGED_WRITES: &str = "check.damaged-writes";
/// The counter of writes that were answered in the very step that took them from their client, or
/// with a speculative result that `f` votes make final.
pub const UNREPLICATED_WRITES: &str = "check.unreplicated-writes";

/// Applying several commands at once overlaps their cache misses.
pub(super) const APPLIED_TOGETHER: usize = 16;

impl<P: Protocol> Replica<P> {
    /// `submitted` is the address of the command that this step took from a client.
    #[inline]
    pub(super) fn apply_executed(&mut self, submitted: Option<usize>) {
        self.speculate(submitted);
        let (executed, me) = (&self.node.output().executed, self.id().site);
        if executed.len() > self.unapplied {
            let answers =
                executed[self.unapplied..].iter().any(|(command, _)| command.site() == me);
            self.unapplied = executed.len();
            if answers || self.unapplied >= APPLIED_TOGETHER {
                self.apply_all(submitted);
            }
        }
    }

    #[inline]
    pub(super) fn speculate(&mut self, submitted: Option<usize>) {
        if !P::CLIENTS_TAKE_PART || self.node.output().speculated.is_empty() {
            return;
        }
        let (mut steps, mut applied) = (std::mem::take(&mut self.node.output_mut().speculated), 0);
        for (executed, step) in steps.drain(..) {
            if executed > applied {
                self.apply_first(executed - applied, submitted);
                applied = executed;
            }
            self.speculation.take_step(step, &self.store, &mut self.node);
        }
        self.node.output_mut().speculated = steps;
    }

    #[inline]
    pub(super) fn apply_all(&mut self, submitted: Option<usize>) {
        self.apply_first(self.node.output().executed.len(), submitted);
    }

    fn apply_first(&mut self, count: usize, submitted: Option<usize>) {
        let ctx = self.node.context();
        let (me, now_us, least_bytes) = (ctx.id(), ctx.now_us(), ctx.config().least_payload_bytes);
        let output = self.node.output_mut();
        let (mut damaged, mut unreplicated) = (0, 0);
        self.unapplied = 0;
        self.store.fetch(&output.executed);
        for (command, committed_us) in output.executed.drain(..count) {
            let answers = command.site() == me.site;
            let at_once = answers && submitted == Some(command.address());
            let doubtful = at_once || !command.is_intact(least_bytes);
            let waited_us = || now_us.saturating_sub(committed_us).try_into().unwrap_or(u32::MAX);
            for request in command.requests() {
                if P::CLIENTS_TAKE_PART {
                    self.speculation.settle(request);
                }
                let saw = match self.store.apply(request) {
                    Applied::Fresh(saw) => {
                        output.counts.executed += 1;
                        output.counts.keys += saw.len() as u64;
                        if doubtful && request.writes_at(me.shard) {
                            damaged += u64::from(request.intact_bytes() < Some(least_bytes));
                            unreplicated += u64::from(at_once);
                        }
                        if let Some(applications) = &mut self.applications {
                            applications.push((request.id, SmallVec::from_slice(saw)));
                        }
                        saw
                    }
                    Applied::Repeated(saw) => saw,
                    Applied::LocalRead if answers => {
                        output.counts.local_reads += 1;
                        output.counts.keys += request.ops.len() as u64;
                        let reply = self.store.peek_reply(request, waited_us());
                        self.replies.push_back((command.region(), Answer::Reply(reply)));
                        continue;
                    }
                    Applied::LocalRead | Applied::Ignored => continue,
                };
                if answers {
                    let reply = Reply {
                        id: request.id,
                        shard: me.shard,
                        saw: SmallVec::from_slice(saw),
                        waited_us: waited_us(),
                        value: self.store.read(request),
                    };
                    self.replies.push_back((command.region(), Answer::Reply(reply)));
                }
            }
        }
        if damaged + unreplicated > 0 {
            let counts = [(DAMAGED_WRITES, damaged), (UNREPLICATED_WRITES, unreplicated)];
            for (name, count) in counts.into_iter().filter(|(_, count)| *count > 0) {
                output.counts.add(name, count);
            }
        }
    }

    #[inline(never)]
    pub(super) fn carry_out_remote_reads(&mut self) {
        self.speculate(None);
        self.apply_all(None);
        let (shard, output) = (self.id().shard, self.node.output_mut());
        for read in output.remote_reads.drain(..) {
            match read {
                RemoteRead::Serve { command, number, message } => {
                    let requests = command.requests();
                    output.counts.local_reads += requests.len() as u64;
                    output.counts.keys += command.ops().len() as u64;
                    let replies = requests.iter().map(|it| self.store.peek_reply(it, 0)).collect();
                    let sites = SiteSet::only(command.site());
                    let message = message(number, ReadResult { replies });
                    output.outgoing.push(Outgoing { shard, sites, message });
                }
                RemoteRead::Answer { region, result } => {
                    let replies = result.replies.into_iter().map(Answer::Reply);
                    self.replies.extend(replies.map(|reply| (region, reply)));
                }
            }
        }
    }
}
