//! The second phase of recovery.
//!
//! A value that may have taken the fast path may also not have, and then some conflicting command
//! can have missed it. Such *witnesses* must be ruled out before it is proposed.

use smrbench_common::consensus::Stage;
use smrbench_common::graph::{Deps, Value};
use smrbench_common::{Ballot, Dot};
use smrbench_protocol::{Command, Site, SiteSet};

use crate::EPaxos;
use crate::message::Message::*;
use crate::message::{Ctx, Witnesses};
use crate::record::Candidate;

/// What is known here about a witness against a command.
enum Testimony {
    /// It cannot be ordered inconsistently with the command.
    Harmless,
    /// The command did not take the fast path, for the reason of this name.
    Refutes(&'static str),
    /// The witness itself did not, so its recovery need wait for nothing.
    Yields,
    Pending,
}

impl EPaxos {
    /// Unlike in EPaxos*, `Waiting` goes out first, and only if it can release another recovery.
    pub(crate) fn validate(&mut self, dot: Dot, candidate: Candidate, ctx: &mut Ctx) {
        let Some(record) = self.log.get_mut(dot) else { return };
        let Some(command) = record.payload.clone() else { return };
        if record.own.queued.as_ref().is_some_and(|queued| queued.was_not_fast) {
            return self.abort(dot, "recovery.told-not-fast", ctx);
        }
        if !candidate.barely && candidate.stamp.is_none() {
            ctx.send_to_all(Waiting { dot });
        }
        let (quorum, deps) = (candidate.quorum, candidate.deps.clone());
        let Some(ballot) = record.enter(Stage::Own(candidate), quorum) else { return };
        ctx.persist("validation");
        ctx.multicast(quorum, Validate { dot, ballot, command, deps });
    }

    pub(crate) fn handle_validate(
        &mut self,
        from: Site,
        dot: Dot,
        ballot: Ballot,
        command: Command,
        deps: Deps,
        ctx: &mut Ctx,
    ) {
        self.log.learn(dot, command.clone());
        let Some(record) = self.log.admit(from, dot, ballot, ctx) else { return };
        let other_candidate = *record.own.proposed.get_or_insert_with(|| deps.clone()) != deps;
        // From now on, conflicting commands depend on this one or find it as a witness.
        let Some(conflicts) = self.log.report(dot) else { return };
        let found = self.find_witnesses(dot, &command, &deps, &conflicts);
        let witnesses = Box::new(Witnesses { other_candidate, ..found });
        ctx.persist("validation");
        ctx.send_to_site(from, ValidateOk { dot, ballot, witnesses });
    }

    /// Looks among the ids in `conflicts` and outside `deps`. A collected command is no witness:
    /// it has executed everywhere, so it comes first everywhere.
    fn find_witnesses(
        &mut self,
        dot: Dot,
        command: &Command,
        deps: &Deps,
        conflicts: &Deps,
    ) -> Witnesses {
        let outside = conflicts.marks().iter().flat_map(|&mark| {
            let origin = mark.origin();
            let floor = deps.mark(origin).max(self.log.ledger.collected(origin));
            self.by_key.between(floor, mark, command, &self.log)
        });
        let mut witnesses = Witnesses::default();
        for other in outside.filter(|&other| other != dot) {
            let Some(record) = self.log.get(other) else { continue };
            let committed = record.committed;
            let theirs = if committed { record.value.deps() } else { record.own.proposed.as_ref() };
            if theirs.is_some_and(|theirs| !theirs.contains(dot))
                && record.payload.as_ref().is_some_and(|theirs| theirs.conflicts_with(command))
            {
                if committed {
                    return Witnesses { any_committed: true, ..Witnesses::default() };
                }
                witnesses.uncommitted.push(other);
            }
        }
        witnesses
    }

    /// `ValidateOK`. Unlike in EPaxos*, a committed witness ends the round before all have answered.
    pub(crate) fn handle_validate_ok(
        &mut self,
        from: Site,
        dot: Dot,
        ballot: Ballot,
        witnesses: Witnesses,
        ctx: &mut Ctx,
    ) {
        let Some(record) = self.log.get_mut(dot) else { return };
        let Some(Stage::Own(candidate)) = record.stage_in(ballot) else { return };
        if candidate.awaited.is_empty() {
            return;
        }
        if witnesses.any_committed {
            return self.abort(dot, "witness.committed", ctx);
        }
        if witnesses.other_candidate {
            return self.abort(dot, "recovery.other-candidate", ctx);
        }
        candidate.witnesses.extend(witnesses.uncommitted);
        candidate.awaited = candidate.awaited.without(from);
        if !candidate.awaited.is_empty() {
            record.needed = candidate.awaited;
            return;
        }
        let candidate = std::mem::take(candidate);
        let coordinators: SiteSet = candidate.witnesses.iter().map(|x| x.origin().site).collect();
        if candidate.witnesses.is_empty() {
            ctx.count("recovery.validated");
            self.log.propose(dot, Value::After(candidate.deps), ctx);
        } else if candidate.barely && !coordinators.is_subset(candidate.quorum) {
            // That coordinator would have been in the fast quorum, and ordered the two.
            self.abort(dot, "witness.coordinator-absent", ctx);
        } else {
            self.wait(dot, candidate, coordinators, ctx);
        }
    }

    /// Waits for the witnesses to commit. Recoveries cannot wait for each other in a ring: one that
    /// is not `barely` releases those that wait for it, and one that is has witnesses whose
    /// coordinators are alive. Should one of those fall silent, it starts again.
    fn wait(&mut self, dot: Dot, candidate: Candidate, coordinators: SiteSet, ctx: &mut Ctx) {
        ctx.count("recovery.wait");
        let Some(record) = self.log.get_mut(dot) else { return };
        let mut needed = if candidate.barely { coordinators } else { SiteSet::EMPTY };
        if let Some(standing) = candidate.standing(dot) {
            needed = coordinators & candidate.quorum;
            ctx.send_to_all(Stands(Box::new(standing)));
        }
        let witnesses = candidate.witnesses.clone();
        record.enter(Stage::Own(candidate), needed);
        for witness in witnesses {
            // The mention has the witness recovered too.
            if self.log.entry(witness).is_some_and(|record| !record.committed) {
                self.watched.entry(witness).or_default().push(dot);
            }
            self.review(dot, witness, ctx);
        }
    }

    pub(crate) fn handle_waiting(&mut self, dot: Dot, ctx: &mut Ctx) {
        if let Some(record) = self.log.entry(dot) {
            record.own.waiting = true;
            self.review_watchers(dot, ctx);
        }
    }

    /// `witness` has committed or is known to wait. Either ends all waiting for it.
    pub(crate) fn review_watchers(&mut self, witness: Dot, ctx: &mut Ctx) {
        for dot in self.watched.remove(&witness).unwrap_or_default() {
            self.review(dot, witness, ctx);
        }
    }

    pub(crate) fn review(&mut self, dot: Dot, witness: Dot, ctx: &mut Ctx) {
        let testimony = self.testimony(dot, witness, ctx.config().f);
        let record = self.log.get_mut(dot).filter(|record| !record.committed);
        let Some(round) = record.and_then(|record| record.round.as_mut()) else { return };
        let Stage::Own(candidate) = &mut round.stage else { return };
        match testimony {
            _ if !candidate.awaited.is_empty() => {}
            Testimony::Refutes(because) if candidate.witnesses.contains(&witness) => {
                self.abort(dot, because, ctx);
            }
            Testimony::Harmless => {
                candidate.witnesses.remove(&witness);
                if candidate.witnesses.is_empty() {
                    ctx.count("wait.clear");
                    let deps = candidate.deps.clone();
                    self.log.propose(dot, Value::After(deps), ctx);
                }
            }
            Testimony::Yields => ctx.send_to_all(NotFast { dot: witness }),
            Testimony::Refutes(_) | Testimony::Pending => {}
        }
    }

    fn testimony(&self, dot: Dot, witness: Dot, f: usize) -> Testimony {
        match self.log.get(witness) {
            None if self.log.ledger.is_collected(witness) => Testimony::Harmless,
            Some(record) if record.committed => match record.value.deps() {
                Some(deps) if !deps.contains(dot) => Testimony::Refutes("witness.committed-later"),
                _ => Testimony::Harmless,
            },
            // More than e replicas saw the witness first, and one of them is in any fast quorum.
            Some(record) if record.own.waiting => Testimony::Refutes("witness.waiting"),
            _ => self.compare_standings(dot, witness, f).unwrap_or(Testimony::Pending),
        }
    }

    /// Under queueing, where both commands wait.
    fn compare_standings(&self, dot: Dot, witness: Dot, f: usize) -> Option<Testimony> {
        let theirs = self.log.get(witness)?.own.queued.as_ref()?.standing.as_ref()?;
        let Stage::Own(candidate) = self.log.get(dot)?.stage()? else { return None };
        let ours = candidate.standing(dot).filter(|_| candidate.witnesses.contains(&witness))?;
        if theirs.deps.contains(dot) {
            Some(Testimony::Harmless)
        } else if theirs.precedes(&ours, f) {
            Some(Testimony::Refutes("witness.precedes"))
        } else {
            ours.precedes(theirs, f).then_some(Testimony::Yields)
        }
    }
}
