//! What a simulation does beyond its usual work, when it is replayed to explain commands.

use smrbench_runtime::Protocol;
use smrbench_runtime::client::Ended;
use smrbench_runtime::spec::RunSpec;

use super::Simulation;
use super::faults::Delivery;
use crate::explain::{Answered, Log, Party, Visitor};

impl<'a, P: Protocol> Simulation<'a, P> {
    pub(super) fn begin_replay(&mut self, visit: Visitor<'a>) {
        (self.visit, self.network.log) = (Some(visit), Some(Box::default()));
        self.flushes_always = true;
        self.replicas.iter_mut().for_each(|replica| *replica.notes() = Default::default());
    }

    #[cold]
    pub(super) fn log_delivery(&mut self, event: u32, delivery: Delivery) {
        let now_us = self.now_us();
        match (&mut self.network.log, delivery) {
            (Some(log), Delivery::Delivered) => log.handle(now_us, event),
            (Some(log), _) => log.hold(now_us, event, delivery == Delivery::Lost),
            (None, _) => {}
        }
    }

    #[inline]
    pub(super) fn log_timer(&mut self, at: Party) {
        let now_us = self.now_us();
        self.network.log.iter_mut().for_each(|log| log.fire_timer(now_us, at));
    }
}

#[cold]
pub(super) fn show(visit: &mut Visitor, spec: &RunSpec, log: &mut Log, answer: Ended) {
    visit(&Answered { answer, spec, log });
    log.close(answer.id);
}
