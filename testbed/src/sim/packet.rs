//! What travels between the parties of a simulation.

use smrbench_runtime::ProcessId;
use smrbench_runtime::replica::Letter;
use smrbench_runtime::replica::detector::Heartbeat;
use smrbench_runtime::voting::{Answer, Submission};

use super::fifos::Fifos;
use super::slab::{Slab, Ticket};

/// All that is on its way to one region, or waits in its queues.
pub type Inbox = Fifos<Packet>;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Message,
    Heartbeat,
    Submission,
    Answer,
    /// What replicas with a disk send in place of a message.
    Letter,
}

/// Two words, so that it moves in registers. What it carries lies in [`Contents`].
#[derive(Clone, Copy)]
pub struct Packet {
    /// The receiver, the sender and the ticket.
    label: u64,
    /// The kind, the bytes on links and, in a replay, its place in the log.
    details: u64,
}

/// The address of a region's clients.
#[inline]
pub fn clients(region: u8) -> ProcessId {
    ProcessId::new(0, region)
}

const KIND_BITS: u32 = 3;

impl Packet {
    /// For clients' addresses, see [`clients`].
    #[inline(always)]
    pub fn new(kind: Kind, (from, to): (ProcessId, ProcessId), ticket: Ticket, bytes: u64) -> Self {
        let address = |id: ProcessId| u64::from(id.shard) << 8 | u64::from(id.site);
        let label = u64::from(ticket.0) << 32 | address(from) << 16 | address(to);
        Self { label, details: kind as u64 }.with_bytes(bytes)
    }

    #[inline(always)]
    pub fn with_bytes(self, bytes: u64) -> Self {
        let bytes = bytes.min((u32::MAX >> KIND_BITS).into());
        Self { details: bytes << KIND_BITS | self.details & !(!0 << KIND_BITS), ..self }
    }

    #[inline]
    pub fn with_ticket(self, ticket: Ticket) -> Self {
        Self { label: u64::from(ticket.0) << 32 | u64::from(self.label as u32), ..self }
    }

    /// Call after [`Self::with_bytes`].
    pub fn with_event(self, event: u32) -> Self {
        Self { details: u64::from(event) << 32 | self.details, ..self }
    }

    #[inline(always)]
    pub fn kind(self) -> Kind {
        match self.details & !(!0 << KIND_BITS) {
            0 => Kind::Message,
            1 => Kind::Heartbeat,
            2 => Kind::Submission,
            3 => Kind::Answer,
            _ => Kind::Letter,
        }
    }

    #[inline(always)]
    pub fn sender(self) -> ProcessId {
        ProcessId::new((self.label >> 24) as u8, (self.label >> 16) as u8)
    }

    #[inline(always)]
    pub fn receiver(self) -> ProcessId {
        ProcessId::new((self.label >> 8) as u8, self.label as u8)
    }

    #[inline(always)]
    pub fn ticket(self) -> Ticket {
        Ticket((self.label >> 32) as u32)
    }

    #[inline(always)]
    pub fn bytes(self) -> u64 {
        (self.details as u32 >> KIND_BITS).into()
    }

    #[inline(always)]
    pub fn event(self) -> u32 {
        (self.details >> 32) as u32
    }

    #[inline]
    pub fn is_from_clients(self) -> bool {
        self.kind() == Kind::Submission
    }

    #[inline]
    pub fn is_for_clients(self) -> bool {
        self.kind() == Kind::Answer
    }
}

/// By [`Kind`]. A message moved through the queues with its packet would cost more than this
/// detour does, since the processor stalls on each copy of what was just written.
pub struct Contents<M> {
    pub messages: Slab<M>,
    pub heartbeats: Slab<Heartbeat>,
    pub submissions: Slab<Submission>,
    pub answers: Slab<Answer>,
    pub letters: Slab<Letter>,
}

impl<M: Clone> Contents<M> {
    pub fn new() -> Self {
        Self {
            messages: Slab::default(),
            heartbeats: Slab::default(),
            submissions: Slab::default(),
            answers: Slab::default(),
            letters: Slab::default(),
        }
    }

    #[cold]
    pub fn discard(&mut self, packet: Packet) {
        let ticket = packet.ticket();
        match packet.kind() {
            Kind::Message => self.messages.release(ticket),
            Kind::Heartbeat => self.heartbeats.release(ticket),
            Kind::Submission => self.submissions.release(ticket),
            Kind::Answer => self.answers.release(ticket),
            Kind::Letter => self.letters.release(ticket),
        }
    }
}
