//! Puts what a region's replicas and clients have produced into the inboxes of its receivers.

use serde::Serialize;
use smrbench_runtime::support::codec;
use smrbench_runtime::voting::Answer;
use smrbench_runtime::{ProcessId, Protocol};

use super::{Around, Region, work_of};
use crate::sim::network::{NS_A_US, Route};
use crate::sim::order::Timer;
use crate::sim::packet::{self, Kind, Packet};

impl<P: Protocol> Region<'_, P> {
    /// Sends what `from` has produced in handling an input of `bytes_in`.
    #[inline]
    pub(in crate::sim) fn flush_replica(
        &mut self,
        from: ProcessId,
        bytes_in: u64,
        around: &mut Around<P>,
    ) {
        let index = usize::from(from.shard);
        if let Some(replay) = &mut around.replay {
            replay.log.take_notes(self.replicas[index].notes());
        }
        let bytes_out = match self.disks {
            Some(_) => self.release(from, around),
            None => self.send_output(from, around),
        };
        if let Some(due_us) = self.replicas[index].take_new_wake_us() {
            self.set(due_us.max(self.now_us()), Timer::Wake(from.shard));
        }
        if self.network.weighs {
            self.traffic[index].bytes_in += bytes_in;
            self.traffic[index].bytes_out += bytes_out;
            let work = work_of(&self.replicas[index]);
            let charged = std::mem::replace(&mut self.charged_work[index], work);
            let more = std::array::from_fn(|i| work[i] - charged[i]);
            self.network.charge(self.now_ns, index, bytes_out, more);
        }
    }

    /// Without a disk. This and the next three return the bytes put on links.
    #[inline(always)]
    fn send_output(&mut self, from: ProcessId, around: &mut Around<P>) -> u64 {
        let (index, mut bytes_out) = (usize::from(from.shard), 0);
        let (replica, weighs) = (&mut self.replicas[index], self.network.weighs);
        replica.line_up_outgoing();
        while let Some((shard, sites, message)) = self.replicas[index].next_outgoing() {
            let bytes = weigh(weighs, message);
            let replica = &mut self.replicas[index];
            if sites.is_empty() {
                replica.take_outgoing();
                continue;
            }
            let ticket = around.contents.messages.put_made(sites.len(), || replica.take_outgoing());
            for to in sites.iter().map(|site| ProcessId::new(shard, site)) {
                bytes_out +=
                    self.send(Packet::new(Kind::Message, (from, to), ticket, bytes), around);
            }
        }
        while let Some((region, answer)) = self.replicas[index].poll_answer() {
            bytes_out += self.send_answer(from, region, answer, around);
        }
        bytes_out
    }

    #[inline(always)]
    pub(in crate::sim) fn send_answer(
        &mut self,
        from: ProcessId,
        region: u8,
        answer: Answer,
        around: &mut Around<P>,
    ) -> u64 {
        if region == self.site {
            self.clients.prefetch(answer.request());
        }
        let (bytes, path) = (weigh(self.network.weighs, &answer), (from, packet::clients(region)));
        let ticket = around.contents.answers.put(answer, 1);
        self.send(Packet::new(Kind::Answer, path, ticket, bytes), around)
    }

    #[inline(always)]
    pub(in crate::sim) fn send(&mut self, packet: Packet, around: &mut Around<P>) -> u64 {
        // Only the models know that a letter to oneself takes no time.
        if self.flushes_always || !self.network.has_plain_routes {
            return self.send_by_models(packet, around);
        }
        let region = usize::from(packet.receiver().site);
        let (delay_ns, fifo) = self.network.plain_routes[region];
        around.inboxes[region].push(fifo, self.now_ns + delay_ns, packet);
        0
    }

    #[inline(never)]
    fn send_by_models(&mut self, packet: Packet, around: &mut Around<P>) -> u64 {
        let Route { fifo, left_ns, arrival_ns, bytes } = self.network.route(self.now_ns, packet);
        let mut packet = packet.with_bytes(bytes);
        if let Some(replay) = &mut around.replay {
            let times_us = [self.now_ns, left_ns, arrival_ns].map(|ns| ns / NS_A_US);
            packet = packet.with_event(replay.note_sending(packet, &around.contents, times_us));
        }
        around.inboxes[usize::from(packet.receiver().site)].push(fifo, arrival_ns, packet);
        bytes
    }

    #[inline]
    pub(super) fn flush_clients(&mut self, around: &mut Around<P>) {
        let from = packet::clients(self.site);
        while let Some((sites, submission)) = self.clients.poll_submission() {
            let shard = submission.command.home_shard();
            let bytes = weigh(self.network.weighs, &submission);
            let ticket = around.contents.submissions.put(submission, sites.len());
            for to in sites.iter().map(|site| ProcessId::new(shard, site)) {
                self.send(Packet::new(Kind::Submission, (from, to), ticket, bytes), around);
            }
        }
        if let Some(due_us) = self.clients.next_timer_us().filter(|&us| us < self.client_timer_us) {
            self.client_timer_us = due_us;
            self.set(due_us, Timer::Clients);
        }
    }
}

/// The size of `value` on a link, or 0 if nothing models it.
#[inline(always)]
pub fn weigh(is_modelled: bool, value: &impl Serialize) -> u64 {
    if is_modelled { codec::frame_size(value).unwrap_or(0) as u64 } else { 0 }
}
