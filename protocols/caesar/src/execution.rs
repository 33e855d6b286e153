//! Stability, and execution after the predecessors with lower timestamps.

use smrbench_common::{Ballot, Dot};

use crate::message::{Decision, Pred};
use crate::record::{Record, Status};
use crate::{Caesar, Context};

impl Caesar {
    pub(crate) fn handle_stable(
        &mut self,
        dot: Dot,
        decision: Decision,
        confirmed: bool,
        ctx: &mut Context,
    ) {
        let Some(record) = self.records.entry(dot, || Record::new(ctx.now_us())) else { return };
        ctx.decide(dot.as_u64(), &decision.t);
        // A recovery that has heard from this replica may decide other predecessors, and relies on
        // its letting commands pass by those alone.
        let outdated =
            !confirmed && record.bal != Ballot::ZERO && !ctx.seeded_bug("late-fast-decision");
        if record.status == Status::Stable || outdated {
            return;
        }
        if let Some(command) = record.command.as_ref().filter(|_| record.value.t != decision.t) {
            self.index.move_to(dot, command, decision.t);
        }
        match decision.t {
            Some(_) if record.command.is_none() => {
                return record.rare().early = Some((decision, confirmed));
            }
            Some(t) => self.clock = self.clock.max(t),
            None => {}
        }
        let lost =
            record.command.clone().filter(|_| decision.t.is_none() && dot.origin() == ctx.id());
        (record.status, record.value, record.confirmed) = (Status::Stable, decision, confirmed);
        (record.since_us, record.replied) = (ctx.now_us(), None);
        self.runnable.extend(record.successors.drain(..));
        self.runnable.push(dot);
        self.wake_blocked(dot, ctx);
        while let Some(dot) = self.runnable.pop() {
            self.try_execute(dot, ctx);
        }
        if let Some(command) = lost {
            ctx.count("resubmit");
            self.fast_propose(command, ctx);
        }
    }

    /// Resumes at the predecessor at which it last stopped.
    fn try_execute(&mut self, dot: Dot, ctx: &mut Context) {
        let Some(record) = self.records.get(dot) else { return };
        let holds_back = |&other: &Dot| {
            // Loops are broken by timestamp: a stable predecessor above this command is none.
            let above =
                |other: &Record| other.status == Status::Stable && other.value.t > record.value.t;
            other != dot
                && !self.records.is_executed(other)
                && !self.records.get(other).is_some_and(above)
        };
        let rest = if self.execute_at_commit {
            &[]
        } else {
            &record.value.pred.0[record.passed as usize..]
        };
        let stop = rest.iter().position(holds_back).map(|at| (at, rest[at]));
        ctx.work(stop.map_or(rest.len(), |(at, _)| at + 1) as u64);

        let Some(record) = self.records.get_mut(dot) else { return };
        if let Some((at, awaited)) = stop {
            record.passed += at as u32;
            if let Some(awaited) = self.records.entry(awaited, || Record::new(ctx.now_us())) {
                awaited.successors.push(dot);
            }
            return;
        }
        self.runnable.extend(std::mem::take(&mut record.successors));
        let (command, t, stable_us) = (record.command.clone(), record.value.t, record.since_us);
        // Recovery tests direct membership in predecessor sets, and resends them. Nothing else does once
        // all of a command's predecessors are stable.
        if !self.recovers && !self.execute_at_commit {
            record.value.pred = Pred::default();
            record.rare = None;
        }
        self.records.mark_executed(dot);
        if let (Some(command), Some(t)) = (command, t) {
            if !self.recovers {
                ctx.work(
                    self.index.drop_covered(&command, t, |other| self.records.is_executed(other)),
                );
            }
            ctx.execute(command, stable_us);
        }
    }
}
