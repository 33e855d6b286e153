//! Inputs that come encoded, many to a frame. Those with a command are decoded a few ahead of their
//! handling, so that the waits for their keys' memory overlap.

use serde::de::DeserializeOwned;

use super::Replica;
use super::applying::APPLIED_TOGETHER;
use crate::support::cache::Lead;
use crate::support::codec::{self, CodecError};
use crate::voting::Submission;
use crate::{Command, ProcessId, Protocol};

const DECODED_AHEAD: usize = 8;

impl<P: Protocol> Replica<P> {
    /// As [`Self::handle_submission`], for several, each of which must pass `check`. After an error
    /// the replica must stop.
    #[inline(never)]
    pub fn handle_submissions<E: From<CodecError>>(
        &mut self,
        now_us: u64,
        encoded: &[u8],
        check: impl Fn(&Submission) -> Result<(), E>,
    ) -> Result<(), E> {
        if let Some(journal) = self.journal.as_mut().filter(|_| self.detector.is_member()) {
            journal.record_submissions(now_us, encoded);
        }
        self.take_each(
            encoded,
            |submission: &Submission| Some(&submission.command),
            #[inline(always)]
            |replica, it| check(&it).map(|()| replica.take_submission(now_us, it)),
        )
    }

    /// As [`Self::handle`], for several whose answers leave together anyway. Call
    /// [`Self::end_together`] after the last.
    #[inline(always)]
    pub fn handle_together(
        &mut self,
        now_us: u64,
        from: ProcessId,
        encoded: &[u8],
    ) -> Result<(), CodecError> {
        if self.detector.heard(now_us, from) {
            self.handle_encoded(now_us, from, encoded)?;
        }
        Ok(())
    }

    pub fn end_together(&mut self) {
        self.apply_executed(None);
    }

    #[inline(never)]
    pub(super) fn handle_encoded(
        &mut self,
        now_us: u64,
        from: ProcessId,
        encoded: &[u8],
    ) -> Result<(), CodecError> {
        self.take_each(
            encoded,
            P::command_in,
            #[inline(always)]
            |replica, message| {
                replica.node.output_mut().counts.messages += 1;
                replica.node.handle_made(now_us, from, || message);
                replica.speculate(None);
                if replica.node.output().executed.len() >= APPLIED_TOGETHER {
                    replica.apply_all(None);
                }
                Ok(())
            },
        )
    }

    /// Hands `take` each of the values that fill `encoded`, in their order.
    #[inline(always)]
    fn take_each<T: DeserializeOwned, E: From<CodecError>>(
        &mut self,
        encoded: &[u8],
        command_in: impl Fn(&T) -> Option<&Command>,
        take: impl Fn(&mut Self, T) -> Result<(), E>,
    ) -> Result<(), E> {
        let take_all = |replica: &mut Self, inputs: &mut Vec<T>| {
            let commands = inputs.iter().filter_map(&command_in);
            commands.for_each(|command| replica.protocol().look_ahead(command, Lead::Near));
            inputs.drain(..).try_for_each(|input| take(replica, input))
        };
        let mut waiting = Vec::new();
        codec::decode_each(
            encoded,
            #[inline(always)]
            |input| {
                match command_in(&input) {
                    Some(command) => self.protocol().look_ahead(command, Lead::Far),
                    None if waiting.is_empty() => return take(self, input),
                    None => {}
                }
                waiting.reserve(DECODED_AHEAD - waiting.len());
                waiting.push(input);
                match waiting.len() {
                    DECODED_AHEAD => take_all(self, &mut waiting),
                    _ => Ok(()),
                }
            },
        )?;
        take_all(self, &mut waiting)
    }
}
