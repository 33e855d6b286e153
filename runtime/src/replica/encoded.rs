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

#[cfg(test)]
mod tests {
    use smallvec::smallvec;

    use super::*;
    use crate::replica::store::Values;
    use crate::spec::Timeouts;
    use crate::{Config, Context, Description, Op, Request};

    /// Keeps the numbers of its messages.
    struct Listener(Vec<usize>);

    impl Protocol for Listener {
        type Message = (usize, Option<Command>);

        fn describe() -> Description {
            Description::new("listener", "Listener", "")
        }

        fn new(_: &Config) -> Self {
            Self(Vec::new())
        }

        fn submit(&mut self, _: Command, _: &mut Context<Self::Message>) {}

        fn handle(&mut self, _: ProcessId, message: Self::Message, _: &mut Context<Self::Message>) {
            self.0.push(message.0);
        }

        fn command_in(message: &Self::Message) -> Option<&Command> {
            message.1.as_ref()
        }

        fn retained(&self) -> usize {
            0
        }
    }

    #[test]
    fn no_message_overtakes_one_that_waits_with_its_command_and_none_is_left_waiting() {
        let request = Request { ops: smallvec![Op::new(0, 0, true, 1)], ..Request::default() };
        let command = Command::new(0, 0, smallvec![request]);
        for (count, every) in (1..3 * DECODED_AHEAD).flat_map(|n| [1, 2, 11].map(|by| (n, by))) {
            let mut frame = Vec::new();
            for nth in 0..count {
                let message = (nth, (nth % every == every - 1).then(|| command.clone()));
                codec::encode(&message, &mut frame).unwrap();
            }
            let config = Config::new(ProcessId::new(0, 0), 3, 1, 1);
            let mut replica =
                Replica::<Listener>::new(config, Timeouts::default(), Values::Dropped);
            replica.handle_together(0, ProcessId::new(0, 1), &frame).unwrap();
            assert_eq!(replica.protocol().0, Vec::from_iter(0..count));
        }
    }
}
