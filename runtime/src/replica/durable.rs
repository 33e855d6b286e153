//! A replica with a disk: how its host drives the journal, and how it restarts from the log.
//!
//! After each input the host calls [`Replica::hold_output`], and then takes all output from
//! [`Replica::poll_released`]. It carries out one [`Replica::poll_write`] at a time, and reports its
//! end with [`Replica::handle_synced`].

use smrbench_protocol::host::SavedNode;

use super::journal::{Input, Journal, Lasting, Released};
use super::mail::{Envelope, Kind};
use super::store::{Store, Values};
use super::{Node, Replica};
use crate::disk::{self, DiskError, Layout, Write};
use crate::spec::Timeouts;
use crate::support::codec::{self, CodecError};
use crate::voting::Speculation;
use crate::{Config, ProcessId, Protocol};

const SYNC_COVERS_LATER_WRITES: &str = "sync-covers-later-writes";
const CHECKPOINT_OMITS_CLIENTS: &str = "checkpoint-omits-clients";
const RESTART_UNANNOUNCED: &str = "restart-unannounced";

/// The host's own seeded bugs, under any protocol.
pub const DISK_BUGS: [&str; 3] =
    [SYNC_COVERS_LATER_WRITES, CHECKPOINT_OMITS_CLIENTS, RESTART_UNANNOUNCED];

type Checkpoint<P> = (SavedNode<P>, Store, Speculation, bool, Lasting);

impl<P: Protocol> Replica<P> {
    /// A replica at its first start, with the first checkpoint. That must be on its disk before it
    /// takes any input, so that a log without one is a lost log.
    pub fn with_disk(
        config: Config,
        timeouts: Timeouts,
        values: Values,
        layout: Layout,
    ) -> Result<(Self, Write), DiskError> {
        let mut journal = Box::new(Journal::new(&config, layout, 0, Lasting::new(&config)));
        let mut replica = Self::new(config, timeouts, values);
        replica.write_checkpoint(&mut journal)?;
        let first = journal.close_batch()?;
        journal.handle_synced(false);
        replica.journal = Some(journal);
        Ok((replica, first))
    }

    /// The replica as of the last step in its log. Call [`Self::resume`] next.
    pub fn recover(
        config: Config,
        timeouts: Timeouts,
        files: [&[u8]; 2],
        layout: Layout,
    ) -> Result<Self, DiskError> {
        let log = disk::recover(files, layout)?;
        let (node, mut store, speculation, is_warm, lasting): Checkpoint<P> =
            codec::decode_checkpoint(log.checkpoint)?;
        if config.seeded_bug(CHECKPOINT_OMITS_CLIENTS) {
            store.forget_clients();
        }
        let mut journal = Box::new(Journal::new(&config, layout, log.generation + 1, lasting));
        let node: Node<P> = node.restore(config);
        let mut replica = Self { speculation, is_warm, ..Self::around(node, timeouts, store) };
        for mut batch in log.batches {
            while !batch.is_empty() {
                replica.replay(&mut journal, &mut batch)?;
            }
        }
        replica.journal = Some(journal);
        Ok(replica)
    }

    /// Takes the next record of `batch`. The journal is apart, so that nothing is logged twice.
    fn replay(&mut self, journal: &mut Journal, batch: &mut &[u8]) -> Result<(), DiskError> {
        let now_us = journal.lasting.logged_us;
        match codec::decode_first(batch)? {
            Input::At(now_us) => journal.lasting.logged_us = now_us,
            Input::Submissions { bytes } => {
                let encoded = batch.split_off(..bytes).ok_or(CodecError::TrailingBytes)?;
                self.handle_submissions(now_us, encoded, |_| Ok::<_, CodecError>(()))?;
            }
            Input::Messages { from, bytes } => {
                let body = batch.split_off(..bytes).ok_or(CodecError::TrailingBytes)?;
                self.handle_encoded(now_us, from, body)?;
                self.end_together();
            }
            Input::EndTurn => self.end_turn(),
            Input::Tick => self.node.tick(now_us),
            Input::Wake => self.node.wake(now_us),
            Input::View(view) => self.node.set_view(now_us, &view),
            Input::Nearest(nearest) => self.node.set_nearest(now_us, &nearest),
            Input::EndWarmup => self.end_warmup(),
            Input::Receipt { from, count } => journal.take_receipt(from, count),
            Input::Standings(standings) => journal.set_standings(standings),
            Input::Sealed => journal.make_letters(),
            Input::Digest(digest) if digest == journal.lasting.digest => {}
            Input::Digest(_) => return Err(DiskError::Diverged),
        }
        self.post_messages(journal);
        self.replies.clear();
        self.node.output_mut().votes.clear();
        Ok(())
    }

    /// Goes on after [`Self::recover`]. `restarts` must be more than at any earlier start.
    pub fn resume(&mut self, now_us: u64, restarts: u32) {
        let Some(mut journal) = self.journal.take() else { return };
        self.end_turn();
        self.post_messages(&mut journal);
        journal.make_letters();
        journal.resume(restarts, !self.node.context().seeded_bug(RESTART_UNANNOUNCED));
        let excluded = &self.node.context().view().excluded;
        self.detector.resume(now_us, &journal.lasting.standings, excluded);
        self.followed = (self.leader(), false);
        self.node.step(now_us, |protocol, ctx| protocol.restarted(restarts, ctx));
        self.node.set_view(now_us, self.detector.view());
        self.end_turn();
        self.node.output_mut().has_new_wake = self.wake_us() < u64::MAX;
        // None of this was logged: the first write is a checkpoint.
        journal.lasting.logged_us = now_us;
        self.journal = Some(journal);
    }

    #[inline]
    pub fn has_disk(&self) -> bool {
        self.journal.is_some()
    }

    /// Logs an input that is about to be handled, if there is a disk.
    #[inline(always)]
    pub(super) fn record(&mut self, now_us: u64, input: impl FnOnce() -> Input) {
        if let Some(journal) = &mut self.journal {
            journal.record_at(now_us, &input());
        }
    }

    /// In place of [`Self::handle_together`]. `from` must be a process of this run.
    pub fn handle_letter(
        &mut self,
        now_us: u64,
        from: ProcessId,
        envelope: Envelope,
        body: &[u8],
    ) -> Result<(), CodecError> {
        let is_admitted = self.detector.heard(now_us, from);
        match (envelope.kind, &mut self.journal) {
            (Kind::State(piece), _) => self.take_piece(now_us, piece, body),
            (_, None) => Ok(()),
            _ if !is_admitted => Ok(()),
            (Kind::AskForState(standing), _) => self.give_state(from, standing),
            (_, Some(journal)) => match journal.open_letter(now_us, from, envelope, body) {
                true => self.handle_encoded(now_us, from, body),
                false => Ok(()),
            },
        }
    }

    /// After [`Self::recover`], whether the steps that it has replayed made this letter to `to`.
    pub fn has_made(&self, to: ProcessId, envelope: Envelope) -> bool {
        self.journal.as_ref().is_some_and(|journal| journal.has_made(to, envelope))
    }

    /// Hands the journal all output so far. Each comes back with `stamp`.
    pub fn hold_output(&mut self, stamp: u32) {
        let Some(mut journal) = self.journal.take() else { return };
        journal.stamp = stamp;
        self.hand_over(&mut journal);
        self.journal = Some(journal);
    }

    pub(super) fn hand_over(&mut self, journal: &mut Journal) {
        self.post_messages(journal);
        journal.seal();
        journal.hold_answers(self.all_answers());
        self.drain_decisions().for_each(|decision| journal.hold_decision(decision));
        self.drain_applications().for_each(|application| journal.hold_application(application));
    }

    fn post_messages(&mut self, journal: &mut Journal) {
        let output = self.node.output_mut();
        if std::mem::take(&mut output.must_persist) {
            journal.hold_everything();
        }
        for outgoing in output.outgoing.drain(..) {
            journal.post(&outgoing, false);
        }
        for synced in output.synced.drain(..) {
            journal.post(&synced.outgoing, true);
            if synced.is_urgent { journal.sync_at_once() } else { journal.sync_lazily() }
        }
    }

    #[inline]
    pub fn poll_released(&mut self) -> Option<(u32, Released)> {
        self.journal.as_mut()?.poll_released()
    }

    pub fn is_write_due(&self) -> bool {
        self.journal.as_ref().is_some_and(|journal| journal.is_write_due())
    }

    /// The next batch, if one is due and the last is synced. It may release output.
    pub fn poll_write(&mut self) -> Result<Option<Write>, DiskError> {
        let Some(mut journal) = self.journal.take_if(|journal| journal.is_write_due()) else {
            return Ok(None);
        };
        let write = self.close_batch(&mut journal);
        self.journal = Some(journal);
        write.map(Some)
    }

    fn close_batch(&mut self, journal: &mut Journal) -> Result<Write, DiskError> {
        if journal
            .log
            .needs_checkpoint(journal.lasting.logged_us.saturating_sub(journal.checkpoint_us))
        {
            self.write_checkpoint(journal)?;
        } else {
            self.hand_over(journal);
            journal.record(&Input::Digest(journal.lasting.digest));
        }
        journal.close_batch()
    }

    fn write_checkpoint(&mut self, journal: &mut Journal) -> Result<(), CodecError> {
        self.carry_out_remote_reads();
        self.hand_over(journal);
        journal.log.begin_checkpoint();
        journal.checkpoint_us = journal.lasting.logged_us;
        let state = (&self.node, &self.store, &self.speculation, self.is_warm, &journal.lasting);
        codec::encode(&state, journal.log.open_batch())
    }

    /// The last [`Self::poll_write`] is on disk.
    pub fn handle_synced(&mut self) {
        let is_buggy = self.node.context().seeded_bug(SYNC_COVERS_LATER_WRITES);
        self.journal.iter_mut().for_each(|journal| journal.handle_synced(is_buggy));
    }

    /// Lets the next batch have the memory of a write that has ended.
    pub fn reuse(&mut self, write: Write) {
        if let Some(journal) = &mut self.journal {
            journal.log.reuse(write);
        }
    }

    /// Gives back the room that queues took for a backlog, as while a replica was away.
    pub fn trim(&mut self) {
        self.journal.iter_mut().for_each(|journal| journal.trim());
        self.replies.shrink_to_fit();
        self.node.trim();
    }

    /// How much waits for the next sync to begin.
    pub fn unwritten_bytes(&self) -> usize {
        self.journal.as_ref().map_or(0, |journal| journal.log.open_bytes())
    }
}
