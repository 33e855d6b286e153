//! What a simulation does beyond its usual work, when it is replayed to explain commands.

use serde::Serialize;
use serde::de::DeserializeOwned;
use smrbench_runtime::ProcessId;
use smrbench_runtime::client::Ended;
use smrbench_runtime::spec::RunSpec;
use smrbench_runtime::support::variant;

use super::faults::Delivery;
use super::packet::Cargo;
use crate::explain::{Answered, Input, Log, Party, Visitor};

pub struct Replay<'a> {
    pub log: Log,
    visit: Visitor<'a>,
}

impl<'a> Replay<'a> {
    pub fn new(visit: Visitor<'a>) -> Self {
        Self { log: Log::default(), visit }
    }

    /// Returns its place in the log.
    #[cold]
    pub fn note_sending<M: Serialize + DeserializeOwned>(
        &mut self,
        to: ProcessId,
        cargo: &Cargo<M>,
        times_us: [u64; 3],
    ) -> u32 {
        let (log, replica) = (&mut self.log, Party::Replica(to));
        match cargo {
            Cargo::Message(it) => log.send(Input::Message(variant::name(it)), replica, times_us),
            Cargo::Letter(letter) => match letter.messages::<M>().next() {
                Some(first) => log.send(Input::Message(variant::name(&first)), replica, times_us),
                None => log.send_unowned(Input::Message("receipt"), replica, times_us),
            },
            Cargo::Heartbeat(_) => 0,
            Cargo::Submission(submission) => log.submit(&submission.command, replica, times_us),
            Cargo::Answer(answer) => {
                let clients = Party::Clients { region: to.site };
                log.send(Input::Message(answer.name()), clients, times_us)
            }
        }
    }

    #[cold]
    pub fn note_delivery(&mut self, now_us: u64, event: u32, delivery: Delivery) {
        match delivery {
            Delivery::Delivered => self.log.handle(now_us, event),
            _ => self.log.hold(now_us, event, delivery == Delivery::Lost),
        }
    }

    #[cold]
    pub fn show(&mut self, spec: &RunSpec, answer: Ended) {
        (self.visit)(&Answered { answer, spec, log: &self.log });
        self.log.close(answer.id);
    }
}
