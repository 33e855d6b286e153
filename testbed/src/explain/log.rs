//! The events of a replay since the oldest unanswered command began.

use std::collections::VecDeque;
use std::rc::Rc;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use smrbench_runtime::replica::Notes;
use smrbench_runtime::support::chunked::ChunkedQueue;
use smrbench_runtime::{Command, RequestId};

use super::event::{Event, EventId, Input, NOT_YET, Party, Submission};

#[derive(Default)]
pub struct Log {
    events: ChunkedQueue<Event>,
    first: EventId,
    /// The event that is being handled.
    current: EventId,
    /// By party, in the order of their handling, each with its time.
    handled: FxHashMap<Party, VecDeque<(u64, EventId)>>,
    /// From the oldest that awaits an answer.
    submissions: VecDeque<Rc<Submission>>,
    unanswered: FxHashMap<RequestId, SmallVec<[Rc<Submission>; 1]>>,
    /// When a replica began to suspect another.
    pub(super) suspicions_us: Vec<u64>,
    /// When clients gave up on a site.
    pub(super) failovers: Vec<(u64, &'static str)>,
}

impl Log {
    pub(super) fn get(&self, id: EventId) -> Option<&Event> {
        self.events.get(id.wrapping_sub(self.first) as usize)
    }

    fn get_mut(&mut self, id: EventId) -> Option<&mut Event> {
        self.events.get_mut(id.wrapping_sub(self.first) as usize)
    }

    pub(super) fn current(&self) -> Option<&Event> {
        self.get(self.current)
    }

    pub(super) fn cause_of(&self, event: &Event) -> Option<&Event> {
        self.get(event.cause?)
    }

    pub(super) fn submissions_of(&self, id: RequestId) -> &[Rc<Submission>] {
        self.unanswered.get(&id).map_or(&[], |all| all)
    }

    /// The latest first.
    pub(super) fn owned_by(&self, owner: &Submission) -> impl Iterator<Item = &Event> + use<'_> {
        let latest = owner.latest.get().and_then(|id| self.get(id));
        std::iter::successors(latest, |event| self.get(event.earlier?))
    }

    /// What `party` handled up to `until_us`, the latest first.
    pub(super) fn handled_by(&self, party: Party, until_us: u64) -> impl Iterator<Item = &Event> {
        let earlier =
            self.handled.get(&party).into_iter().flat_map(move |all| {
                all.range(..all.partition_point(|&(us, _)| us <= until_us)).rev()
            });
        earlier.map_while(|&(_, id)| self.get(id))
    }

    fn push(&mut self, mut event: Event) -> EventId {
        let id = self.first.wrapping_add(self.events.len() as u32);
        event.earlier = event.owner.as_ref().and_then(|owner| owner.latest.replace(Some(id)));
        self.events.push_back(event);
        id
    }

    pub fn fire_timer(&mut self, now_us: u64, at: Party) {
        let id = self.push(blank(Input::Timer, at, [now_us; 3]));
        self.handle(now_us, id);
    }

    /// The current event sends something. `times_us` are when it is sent, leaves and arrives.
    pub fn send(&mut self, input: Input, to: Party, times_us: [u64; 3]) -> EventId {
        let owner = self.current().and_then(|cause| cause.owner.clone());
        self.send_for(owner, blank(input, to, times_us))
    }

    /// As [`Self::send`], for what serves no command.
    pub fn send_unowned(&mut self, input: Input, to: Party, times_us: [u64; 3]) -> EventId {
        self.push(blank(input, to, times_us))
    }

    pub fn current_id(&self) -> EventId {
        self.current
    }

    /// While `handled` is, a disk lets out what `cause` gave it. What is sent next follows from that.
    pub fn release(&mut self, now_us: u64, handled: EventId, cause: EventId) {
        let held = self.get(cause).filter(|_| cause != handled).map(|it| (it.to, it.handled_us));
        self.current = handled;
        if let Some((at, since_us)) = held {
            self.current = cause;
            let id = self.send(Input::Sync, at, [since_us, since_us, now_us]);
            self.handle(now_us, id);
        }
    }

    /// As [`Self::send`], for the command that clients send. Copies for several replicas are one
    /// submission.
    pub fn submit(&mut self, command: &Command, to: Party, times_us: [u64; 3]) -> EventId {
        let [sent_us, ..] = times_us;
        let is_copy = |last: &Rc<Submission>| last.sent_us == sent_us && last.command == *command;
        if !self.submissions.back().is_some_and(is_copy) {
            let submission = Rc::new(Submission {
                command: command.clone(),
                sent_us,
                latest: None.into(),
                unanswered: command.requests().len().into(),
                reasons: Vec::new().into(),
            });
            for request in command.requests() {
                self.unanswered.entry(request.id).or_default().push(submission.clone());
            }
            self.submissions.push_back(submission);
        }
        self.send_for(self.submissions.back().cloned(), blank(Input::Submit, to, times_us))
    }

    fn send_for(&mut self, owner: Option<Rc<Submission>>, mut event: Event) -> EventId {
        let current = self.current;
        if let Some(cause) = self.get_mut(current) {
            cause.had_output = true;
            (event.from, event.cause) = (cause.to, Some(current));
        }
        self.push(Event { owner, ..event })
    }

    /// It will be through the receiver's link at `done_us`.
    pub fn receive(&mut self, done_us: u64, id: EventId) {
        self.get_mut(id).into_iter().for_each(|event| event.received_us = done_us);
    }

    /// A fault keeps it from its receiver, for a time or for good.
    pub fn hold(&mut self, now_us: u64, id: EventId, for_good: bool) {
        if let Some(event) = self.get_mut(id) {
            event.ready_us = event.ready_us.min(now_us);
            event.is_lost = for_good;
        }
    }

    pub fn handle(&mut self, now_us: u64, id: EventId) {
        self.current = id;
        let Some(event) = self.get_mut(id) else { return };
        (event.ready_us, event.handled_us) = (event.ready_us.min(now_us), now_us);
        let party = event.to;
        self.handled.entry(party).or_default().push_back((now_us, id));
    }

    /// Takes what a replica noted in handling the current event.
    pub fn take_notes(&mut self, notes: &mut Notes) {
        let Some(event) = self.get_mut(self.current) else { return };
        let (party, now_us) = (event.to, event.handled_us);
        if notes.executed.len() > 1 {
            event.executed = notes.executed.drain(..).collect();
        }
        notes.executed.clear();
        for (id, reason) in notes.waits.drain(..) {
            if let Some(submission) = self.submissions_of(id).last() {
                submission.reasons.borrow_mut().push((party, now_us, reason));
            }
        }
        if std::mem::take(&mut notes.began_to_suspect) {
            self.suspicions_us.push(now_us);
        }
    }

    pub fn fail_over(&mut self, now_us: u64) {
        self.failovers.push((now_us, "the suspicion timeout, after which it tries the next site"));
    }

    pub fn redirect(&mut self, now_us: u64) {
        self.failovers.push((now_us, "word that a replica was given up, or is back"));
    }

    pub fn close(&mut self, id: RequestId) {
        for submission in self.unanswered.remove(&id).into_iter().flatten() {
            submission.unanswered.set(submission.unanswered.get() - 1);
        }
    }

    /// Drops what no unanswered command can have on its path.
    pub fn forget(&mut self, now_us: u64) {
        while self.submissions.pop_front_if(|first| first.unanswered.get() == 0).is_some() {}
        let oldest_us = self.submissions.front().map_or(now_us, |first| first.sent_us);
        while let Some(event) = self.events.get_mut(0)
            && (event.handled_us < oldest_us || (event.is_lost && event.sent_us < oldest_us))
        {
            (event.owner, event.executed) = (None, Box::default());
            self.events.advance();
            self.first = self.first.wrapping_add(1);
        }
        for handled in self.handled.values_mut() {
            handled.drain(..handled.partition_point(|&(us, _)| us < oldest_us));
        }
    }
}

fn blank(input: Input, to: Party, [sent_us, left_us, arrived_us]: [u64; 3]) -> Event {
    Event {
        input,
        from: to,
        to,
        cause: None,
        owner: None,
        earlier: None,
        sent_us,
        left_us,
        arrived_us,
        received_us: arrived_us,
        ready_us: NOT_YET,
        handled_us: NOT_YET,
        is_lost: false,
        had_output: false,
        executed: Box::default(),
    }
}
