//! What a simulation does beyond its usual work, when it is replayed to explain commands.

use serde::Serialize;
use serde::de::DeserializeOwned;
use smrbench_runtime::client::Ended;
use smrbench_runtime::spec::RunSpec;
use smrbench_runtime::support::variant;

use super::faults::Delivery;
use super::packet::{Contents, Kind, Packet};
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
    pub fn note_sending<M: Clone + Serialize + DeserializeOwned>(
        &mut self,
        packet: Packet,
        contents: &Contents<M>,
        times_us: [u64; 3],
    ) -> u32 {
        let (log, ticket, to) = (&mut self.log, packet.ticket(), packet.receiver());
        let (replica, clients) = (Party::Replica(to), Party::Clients { region: to.site });
        match packet.kind() {
            Kind::Message => {
                let name = variant::name(contents.messages.peek(ticket));
                log.send(Input::Message(name), replica, times_us)
            }
            Kind::Letter => match contents.letters.peek(ticket).messages::<M>().next() {
                Some(first) => log.send(Input::Message(variant::name(&first)), replica, times_us),
                None => log.send_unowned(Input::Message("receipt"), replica, times_us),
            },
            Kind::Heartbeat => 0,
            Kind::Submission => {
                log.submit(&contents.submissions.peek(ticket).command, replica, times_us)
            }
            Kind::Answer => {
                log.send(Input::Message(contents.answers.peek(ticket).name()), clients, times_us)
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
