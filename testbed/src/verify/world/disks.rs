//! The inputs and outputs of replicas that have a disk.

use rand::Rng;
use smrbench_runtime::replica::{Letter, Released};
use smrbench_runtime::support::variant;
use smrbench_runtime::{ProcessId, Protocol};

use super::World;
use crate::verify::wire::Event;

impl<P: Protocol> World<'_, P> {
    /// Starts the next sync, and lets out what needs none. Tells whether that held a message or an
    /// answer.
    pub(super) fn release(
        &mut self,
        from: ProcessId,
        longest_sync_us: u64,
    ) -> Result<bool, String> {
        let (now_us, mut sent) = (self.now_us, false);
        let process = &mut self.processes[from.index(self.plan.spec.topology.sites)];
        process.replica.hold_output(0);
        let write =
            process.replica.poll_write().map_err(|error| format!("log: {from:?}: {error}"))?;
        if write.is_some() {
            process.syncing = write;
            let synced_us = now_us + self.rng.random_range(1..=longest_sync_us);
            self.wire.at(synced_us, Event::Synced(from, process.restarts));
        }
        while let Some((_, released)) = self.process(from).replica.poll_released() {
            match released {
                Released::Letter(to, letter) => {
                    if !letter.envelope.is_receipt() {
                        sent = true;
                        self.process(from).letters.push((to, letter.clone()));
                    }
                    let (sent_us, restarts) = (now_us, self.restarts_of(from, to));
                    let event =
                        || Event::Letter { from, to, sent_us, restarts, letter: letter.clone() };
                    self.wire.carry(self.plan, &mut self.rng, now_us, (from, to), event);
                }
                Released::Answer(region, answer) => {
                    sent = true;
                    self.send_answer(from, region, answer);
                }
                Released::Decision(decision) => self.audit.decided(from, decision)?,
                Released::Application(application) => self.audit_application(from, application)?,
            }
        }
        Ok(sent)
    }

    /// Call once `id` has replayed its log.
    pub(super) fn check_word_is_kept(&mut self, id: ProcessId) -> Result<(), String> {
        let (binding, process) = (P::describe().binding_messages, self.process(id));
        let undone = process.letters.drain(..);
        for (to, letter) in undone.filter(|(to, it)| !process.replica.has_made(*to, it.envelope)) {
            let mut messages = letter.messages::<P::Message>();
            if let Some(message) = messages.find(|it| binding.contains(&variant::name(it))) {
                return Err(format!(
                    "replay: {id:?} has forgotten that it told {to:?} {message:?}"
                ));
            }
        }
        Ok(())
    }

    fn restarts_of(&mut self, from: ProcessId, to: ProcessId) -> u32 {
        self.process(from).restarts + self.process(to).restarts
    }

    pub(super) fn deliver_letter(
        &mut self,
        (from, to): (ProcessId, ProcessId),
        sent_us: u64,
        restarts: u32,
        letter: Letter,
    ) -> Result<(), String> {
        let is_cut_off =
            restarts != self.restarts_of(from, to) && self.rng.random_bool(self.plan.loss_share);
        if self.process(to).is_down() || is_cut_off || self.is_lost(from) {
            return Ok(());
        }
        if self.setup.trace.is_some() || self.setup.sketch.is_some() {
            letter.messages().for_each(|it| self.show_message((from, to), sent_us, &it));
        }
        let (replica, local_us) = self.replica(to);
        let was_returning = !replica.detector().is_member();
        let handled = replica.handle_letter(local_us, from, letter.envelope, &letter.body);
        handled.map_err(|error| format!("encoding: {error}"))?;
        replica.end_together();
        if was_returning && replica.detector().is_member() {
            self.note(|| format!("{to:?} takes the state of {from:?}"));
            self.mark(to, || "takes state".into());
        }
        self.flush_replica(to, false)
    }

    pub(super) fn end_sync(&mut self, id: ProcessId, restarts: u32) -> Result<(), String> {
        let process = &mut self.processes[id.index(self.plan.spec.topology.sites)];
        let is_current = process.restarts == restarts;
        let Some(write) = process.syncing.take_if(|_| is_current) else { return Ok(()) };
        process.disk.write(&write);
        process.replica.handle_synced();
        self.holders.holds(id, &write.bytes);
        let what = if write.is_checkpoint() { "a checkpoint" } else { "its log" };
        self.note(|| format!("{id:?} has synced {what}"));
        self.flush_replica(id, false)
    }
}
