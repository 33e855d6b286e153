//! Follows a command back from its answer to its send.

use std::rc::Rc;

use smrbench_runtime::client::Ended;
use smrbench_runtime::result::explanation::{CriticalPath, Step, StepKind};
use smrbench_runtime::spec::RunSpec;
use smrbench_runtime::{Command, ProcessId};

use super::event::{Event, Input, NOT_YET, Party, Submission};
use super::log::Log;
use super::release;

pub struct Trail<'a> {
    pub log: &'a Log,
    pub spec: &'a RunSpec,
    pub answer: Ended,
    submissions: &'a [Rc<Submission>],
    /// All that the command owns, the last to be handled first.
    pub own: Vec<&'a Event>,
    /// The messages on the path.
    pub flights: Vec<&'a Event>,
    /// The events that ended a wait.
    pub releases: Vec<&'a Event>,
    /// The last first, each with where it begins.
    pub steps: Vec<(Party, Step)>,
    /// Where the steps so far begin.
    reached_us: u64,
}

/// Where causes that are not the command's own meet its progress.
struct Join<'a> {
    /// The place among those causes of the one that ended the wait.
    depth: usize,
    /// The event after which it began.
    since: &'a Event,
}

impl<'a> Trail<'a> {
    /// The log's current event must be the one that gave the answer.
    pub fn follow(log: &'a Log, spec: &'a RunSpec, answer: Ended) -> Self {
        let submissions = log.submissions_of(answer.id);
        let mut own: Vec<_> = submissions.iter().flat_map(|one| log.owned_by(one)).collect();
        own.sort_by_key(|event| std::cmp::Reverse(event.handled_us));
        let (flights, releases, steps) = (Vec::new(), Vec::new(), Vec::new());
        let reached_us = answer.end_us;
        let mut trail =
            Self { log, spec, answer, submissions, own, flights, releases, steps, reached_us };
        if let Some(reply) = log.current() {
            trail.fly(reply);
            let mut execution = log.cause_of(reply);
            if let Some(sync) = execution.filter(|event| event.input == Input::Sync) {
                trail.fly(sync);
                execution = log.cause_of(sync);
            }
            trail.go_back_from(execution);
        }
        trail.wait_at_client();
        trail
    }

    pub fn into_path(self) -> CriticalPath {
        CriticalPath {
            command: self.answer.id.to_string(),
            site: self.spec.topology.regions[usize::from(self.answer.region)].clone(),
            start_us: self.answer.start_us,
            end_us: self.answer.end_us,
            steps: self.steps.into_iter().rev().map(|(_, step)| step).collect(),
        }
    }

    fn is_own(&self, event: &Event) -> bool {
        let owner = event.owner.as_ref();
        owner.is_some_and(|owner| self.submissions.iter().any(|ours| Rc::ptr_eq(ours, owner)))
    }

    fn command(&self) -> Option<&'a Command> {
        self.submissions.last().map(|last| &last.command)
    }

    fn go_back_from(&mut self, mut next: Option<&'a Event>) {
        let mut commit = next.and_then(|execution| self.commit_before(execution));
        while let Some(event) = next {
            if self.is_own(event) {
                self.fly(event);
                next = self.log.cause_of(event).filter(|_| event.input != Input::Submit);
                continue;
            }
            let causes = self.causes_of(event);
            let join = match commit.take() {
                Some(commit) => {
                    self.join_at_timer(&causes).or(Some(Join { depth: 0, since: commit }))
                }
                None => self.join(&causes),
            };
            let Some(Join { depth, since }) = join else { return };
            causes[..depth].iter().for_each(|flight| self.fly(flight));
            self.wait(since, &causes[depth..]);
            next = Some(since);
        }
    }

    /// `event`, its cause, and so on to a timer, a submission or the command's start.
    fn causes_of(&self, event: &'a Event) -> Vec<&'a Event> {
        let next = |event: &&'a Event| {
            let cause = self.log.cause_of(event).filter(|_| event.input != Input::Submit);
            cause.filter(|cause| cause.handled_us >= self.answer.start_us)
        };
        std::iter::successors(Some(event), next).collect()
    }

    /// The event in which the answering replica committed the command, if that was earlier.
    fn commit_before(&self, execution: &Event) -> Option<&'a Event> {
        let committed_us = execution.handled_us.checked_sub(self.answer.waited_us)?;
        if self.answer.waited_us == 0 || committed_us < self.answer.start_us {
            return None;
        }
        let then = self.log.handled_by(execution.to, committed_us);
        let then = then.take_while(|event| event.handled_us == committed_us);
        then.max_by_key(|event| (self.is_own(event), event.had_output))
    }

    /// The last event before a timer that has to do with the command: its own, or a rival's.
    fn before_timer(&self, causes: &[&'a Event]) -> Option<&'a Event> {
        let timer = causes.last().filter(|root| root.input == Input::Timer)?;
        let ours = self.command()?;
        let is_rival =
            |event: &Event| event.owning_command().is_some_and(|c| c.conflicts_with(ours));
        let earlier = self.log.handled_by(timer.to, timer.handled_us);
        let mut earlier = earlier.take_while(|event| event.handled_us >= self.answer.start_us);
        earlier.find(|event| self.is_own(event) || is_rival(event))
    }

    /// A timer sends on what the command left at its replica.
    fn join_at_timer(&self, causes: &[&'a Event]) -> Option<Join<'a>> {
        let since = self.before_timer(causes).filter(|event| self.is_own(event))?;
        Some(Join { depth: causes.len() - 1, since })
    }

    fn own_before(&self, event: &Event) -> impl Iterator<Item = &'a Event> {
        let earlier = self.own.iter().copied();
        earlier.filter(move |own| own.to == event.to && own.handled_us <= event.handled_us)
    }

    /// For a wait before the commit, of which the framework knows only the ends.
    fn join(&self, causes: &[&'a Event]) -> Option<Join<'a>> {
        let last_own = |depth| Some(Join { depth, since: self.own_before(causes[depth]).next()? });
        // A request that went unanswered, at a replica that now writes to the one who asked.
        let late_answer = |depth: usize| {
            let is_open = |own: &&Event| {
                let is_reply = self.log.cause_of(own).is_some_and(|cause| cause.from == own.to);
                own.from == causes[depth - 1].to && !own.had_output && !is_reply
            };
            Some(Join { depth, since: self.own_before(causes[depth]).find(is_open)? })
        };
        let nearest = match causes[0].owner {
            None => (0..causes.len()).rev().find_map(last_own),
            Some(_) => (1..causes.len())
                .find_map(late_answer)
                .or_else(|| (0..causes.len()).find_map(last_own)),
        };
        nearest.or_else(|| {
            let since = self.own.iter().find(|own| own.handled_us <= causes[0].handled_us)?;
            Some(Join { depth: 0, since })
        })
    }

    /// Adds the step from `start_us` to those that there are, unless it has no length.
    fn step(&mut self, start_us: u64, kind: StepKind, at: Party, what: &str) -> Option<&mut Step> {
        let (start_us, end_us) = (start_us.max(self.answer.start_us), self.reached_us);
        if start_us >= end_us {
            return None;
        }
        self.reached_us = start_us;
        let step = Step {
            start_us,
            end_us,
            kind,
            at: at.name(&self.spec.topology),
            to: None,
            what: what.into(),
            waits_for: None,
            chain: 0,
            reason: None,
        };
        self.steps.push((at, step));
        self.steps.last_mut().map(|(_, step)| step)
    }

    fn fly(&mut self, event: &'a Event) {
        debug_assert!(event.handled_us != NOT_YET && event.handled_us == self.reached_us);
        let (name, to) = (event.input.name(), event.to.name(&self.spec.topology));
        if event.input == Input::Sync {
            self.step(event.sent_us, StepKind::Sync, event.to, name);
            return;
        }
        self.flights.push(event);
        self.step(event.ready_us, StepKind::Fault, event.to, name);
        self.step(event.received_us, StepKind::Processor, event.to, name);
        self.step(event.arrived_us, StepKind::Link, event.to, name);
        if let Some(step) = self.step(event.left_us, StepKind::Message, event.from, name) {
            step.to = Some(to);
        }
        self.step(event.sent_us, StepKind::Link, event.from, name);
    }

    /// From `since` to the first of `causes`.
    fn wait(&mut self, since: &Event, causes: &[&'a Event]) {
        let (release, start_us) = (causes[0], since.handled_us);
        let waited_us = release.handled_us - start_us;
        let chain = self.command().and_then(|ours| release::chain(release, ours, waited_us));
        let rival = || self.before_timer(causes).filter(|event| !self.is_own(event));
        let other = chain.as_ref().map(|chain| chain.last).or_else(|| {
            release.owning_command().or_else(|| rival()?.owning_command()).map(Command::request_id)
        });
        let is_within = |us: &u64| (start_us..=release.handled_us).contains(us);
        let (kind, what) = match (other, &chain) {
            _ if release.owner.is_none() && self.log.suspicions_us.iter().any(is_within) => {
                (StepKind::Timeout, "the suspicion timeout, and recovery".into())
            }
            (Some(other), Some(chain)) if chain.length > 1 => {
                let length = chain.length;
                (StepKind::Command, format!("{other}, the last of a chain of {length} commands"))
            }
            (Some(other), _) => (StepKind::Command, other.to_string()),
            _ if waited_us >= self.spec.config(ProcessId::new(0, 0)).retry_us => {
                (StepKind::Timeout, "a timeout of the protocol".into())
            }
            _ if release.input == Input::Timer => (StepKind::Tick, "the next tick".into()),
            _ => (StepKind::Tick, format!("a periodic {}", release.input.name())),
        };
        let reason = self.submissions.iter().rev().find_map(|submission| {
            let reasons = submission.reasons.borrow();
            let mut given = reasons.iter().rev();
            let given = given.find(|(at, us, _)| *at == release.to && *us < release.handled_us);
            given.map(|(_, _, reason)| reason.clone())
        });
        self.releases.push(release);
        if let Some(step) = self.step(start_us, kind, release.to, &what) {
            step.waits_for = other.map(|other| other.to_string());
            (step.chain, step.reason) = (chain.map_or(0, |chain| chain.length), reason);
        }
    }

    /// What passed before the submission that was answered left its clients.
    fn wait_at_client(&mut self) {
        let (at, start_us) = (Party::Clients { region: self.answer.region }, self.answer.start_us);
        let mut failovers = self.log.failovers.iter().copied();
        let failover = failovers.rfind(|(us, _)| (start_us..=self.reached_us).contains(us));
        if self.spec.clients.batch.is_some() {
            self.step(
                failover.map_or(start_us, |(us, _)| us),
                StepKind::Batch,
                at,
                "its batch to close",
            );
        }
        let what = match failover {
            Some((_, what)) => what,
            None if self.spec.clients.give_up_after_us.is_some() => "its client to give up",
            None => "its turn to be sent again",
        };
        self.step(start_us, StepKind::Timeout, at, what);
    }
}
