//! How a host takes the messages and answers of a replica without a disk.

use std::collections::VecDeque;

use super::{Outgoing, Replica};
use crate::voting::Answer;
use crate::{Protocol, Shard, SiteSet};

impl<P: Protocol> Replica<P> {
    /// Whether there are messages or answers to send, or a timer to set.
    #[inline]
    pub fn has_output(&self) -> bool {
        !self.node.output().outgoing.is_empty()
            || !self.replies.is_empty()
            || self.node.output().has_new_wake
            || (P::CLIENTS_TAKE_PART && !self.node.output().votes.is_empty())
    }

    /// Call before [`Self::next_outgoing`], and then take all. There are seldom two, for which this
    /// costs less than a queue.
    #[inline(always)]
    pub fn line_up_outgoing(&mut self) {
        self.node.output_mut().outgoing.reverse();
    }

    /// Fenced processes are left out, so there may be no sites.
    #[inline(always)]
    pub fn next_outgoing(&self) -> Option<(Shard, SiteSet, &P::Message)> {
        let Outgoing { shard, sites, message } = self.node.output().outgoing.last()?;
        Some((*shard, *sites - self.detector.fenced(*shard), message))
    }

    /// The message of [`Self::next_outgoing`].
    #[inline(always)]
    pub fn take_outgoing(&mut self) -> Option<P::Message> {
        self.node.output_mut().outgoing.pop().map(|outgoing| outgoing.message)
    }

    /// They must all be taken.
    pub fn drain_outgoing(&mut self) -> impl Iterator<Item = Outgoing<P::Message>> {
        self.line_up_outgoing();
        std::iter::from_fn(|| {
            let (shard, sites, _) = self.next_outgoing()?;
            Some(Outgoing { shard, sites, message: self.take_outgoing()? })
        })
    }

    /// As [`Self::drain_outgoing`], for a host that encodes each where it lies.
    #[inline(always)]
    pub fn show_outgoing<E>(
        &mut self,
        mut send: impl FnMut(Shard, SiteSet, &P::Message) -> Result<(), E>,
    ) -> Result<(), E> {
        let all = &mut self.node.output_mut().outgoing;
        for Outgoing { shard, sites, message } in all.iter() {
            send(*shard, *sites - self.detector.fenced(*shard), message)?;
        }
        all.clear();
        Ok(())
    }

    /// The same for [`Self::drain_answers`].
    #[inline(always)]
    pub fn show_answers<E>(
        &mut self,
        mut send: impl FnMut(u8, &Answer) -> Result<(), E>,
    ) -> Result<(), E> {
        self.all_answers().iter().try_for_each(|(region, answer)| send(*region, answer))?;
        self.replies.clear();
        Ok(())
    }

    /// The replies, and then the votes.
    #[inline(always)]
    pub(super) fn all_answers(&mut self) -> &mut VecDeque<(u8, Answer)> {
        if P::CLIENTS_TAKE_PART {
            let votes = self.node.output_mut().votes.drain(..);
            self.replies.extend(votes.map(|(region, vote)| (region, Answer::Vote(vote))));
        }
        &mut self.replies
    }

    /// The next answer to send, with the region of its client.
    #[inline(always)]
    pub fn poll_answer(&mut self) -> Option<(u8, Answer)> {
        let votes = &mut self.node.output_mut().votes;
        match self.replies.pop_front() {
            Some(answer) => Some(answer),
            None if !P::CLIENTS_TAKE_PART => None,
            None => votes.pop_front().map(|(region, vote)| (region, Answer::Vote(vote))),
        }
    }

    #[inline(always)]
    pub fn drain_answers(&mut self) -> impl Iterator<Item = (u8, Answer)> {
        std::iter::from_fn(
            #[inline(always)]
            || self.poll_answer(),
        )
    }
}
