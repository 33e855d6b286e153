//! Packets between threads. What they carry is encoded, since a message need not be `Send`.

use serde::Serialize;
use serde::de::DeserializeOwned;
use smrbench_runtime::support::codec::{self, CodecError};

use super::packet::{Contents, Inbox, Kind, Packet};
use super::slab::{Slab, Ticket};

#[derive(Clone, Default)]
pub struct Crossing {
    /// Each with its FIFO and its time. A message's ticket is its place in `tickets`.
    packets: Vec<(Packet, u32, u64)>,
    contents: Vec<u8>,
    /// Of the distinct messages, on the thread that has this. Each is encoded once.
    tickets: Vec<Ticket>,
    /// By ticket, its place in `tickets` if it has one, and otherwise any number.
    places: Vec<u32>,
}

impl Crossing {
    /// Empties `inbox`, which stands in for that of a region on another thread.
    pub fn load<M: Clone + Serialize>(
        &mut self,
        inbox: &mut Inbox,
        contents: &mut Contents<M>,
    ) -> Result<(), CodecError> {
        let load = |fifo: usize, time_ns, mut packet: Packet| {
            let (ticket, out) = (packet.ticket(), &mut self.contents);
            match packet.kind() {
                Kind::Message => {
                    packet = packet.with_ticket(self.load_message(ticket, &mut contents.messages)?);
                }
                Kind::Heartbeat => codec::encode(&contents.heartbeats.take(ticket), out)?,
                Kind::Submission => codec::encode(&contents.submissions.take(ticket), out)?,
                Kind::Answer => codec::encode(&contents.answers.take(ticket), out)?,
                Kind::Letter => codec::encode(&contents.letters.take(ticket), out)?,
            }
            self.packets.push((packet, fifo as u32, time_ns));
            Ok(())
        };
        codec::within_process(|| inbox.clear_with(load))
    }

    #[inline]
    fn load_message<M: Clone + Serialize>(
        &mut self,
        ticket: Ticket,
        messages: &mut Slab<M>,
    ) -> Result<Ticket, CodecError> {
        self.places.resize(self.places.len().max(ticket.0 as usize + 1), 0);
        let place = &mut self.places[ticket.0 as usize];
        if self.tickets.get(*place as usize) != Some(&ticket) {
            *place = self.tickets.len() as u32;
            self.tickets.push(ticket);
            codec::encode(messages.peek(ticket), &mut self.contents)?;
        }
        messages.release(ticket);
        Ok(Ticket(*place))
    }

    /// `inboxes` is by region.
    pub fn unload<M: Clone + DeserializeOwned>(
        &mut self,
        inboxes: &mut [Inbox],
        contents: &mut Contents<M>,
    ) -> Result<(), CodecError> {
        let (bytes, tickets) = (&mut &self.contents[..], &mut self.tickets);
        tickets.clear();
        let unload = |(packet, fifo, time_ns): (Packet, u32, u64)| {
            let ticket = match packet.kind() {
                Kind::Message => match tickets.get(packet.ticket().0 as usize) {
                    Some(&known) => contents.messages.share(known),
                    None => *tickets.push_mut(decode(bytes, &mut contents.messages)?),
                },
                Kind::Heartbeat => decode(bytes, &mut contents.heartbeats)?,
                Kind::Submission => decode(bytes, &mut contents.submissions)?,
                Kind::Answer => decode(bytes, &mut contents.answers)?,
                Kind::Letter => decode(bytes, &mut contents.letters)?,
            };
            let inbox = &mut inboxes[usize::from(packet.receiver().site)];
            inbox.push(fifo as usize, time_ns, packet.with_ticket(ticket));
            Ok(())
        };
        let unloaded = codec::within_process(|| self.packets.drain(..).try_for_each(unload));
        self.contents.clear();
        self.tickets.clear();
        unloaded
    }
}

#[inline(always)]
fn decode<T: Clone + DeserializeOwned>(
    bytes: &mut &[u8],
    slab: &mut Slab<T>,
) -> Result<Ticket, CodecError> {
    codec::decode_first_into(bytes, |value| slab.put(value, 1))
}
