//! Puts what a region's replicas and clients have produced into the inboxes of its receivers.

use serde::Serialize;
use smrbench_runtime::replica::Outgoing;
use smrbench_runtime::support::codec;
use smrbench_runtime::voting::Answer;
use smrbench_runtime::{ProcessId, Protocol, Shard, SiteSet};

use super::{Around, Region, work_of};
use crate::sim::network::{NS_A_US, Route};
use crate::sim::order::Timer;
use crate::sim::packet::{self, Cargo, Kind, Label, Packet};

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
        self.replicas[index].line_up_outgoing();
        while let Some(Outgoing { shard, sites, message }) = self.replicas[index].poll_outgoing() {
            let sender = (Kind::BetweenReplicas, from);
            bytes_out += self.multicast(sender, (shard, sites), message, Cargo::Message, around);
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
        let path = (from, packet::clients(region));
        let label = Label::new(Kind::ForClients, path, self.weigh(&answer));
        self.send(label, Cargo::Answer(answer), around)
    }

    /// The copies are made now, while `value` is in the cache, and the last receiver gets it.
    #[inline(always)]
    fn multicast<T: Clone + Serialize>(
        &mut self,
        (kind, from): (Kind, ProcessId),
        (shard, sites): (Shard, SiteSet),
        value: T,
        wrap: impl Fn(T) -> Cargo<P::Message>,
        around: &mut Around<P>,
    ) -> u64 {
        let (mut sites, bytes, mut bytes_out) = (sites.iter(), self.weigh(&value), 0);
        let label = |site| Label::new(kind, (from, ProcessId::new(shard, site)), bytes);
        let Some(mut site) = sites.next() else { return 0 };
        for next in sites {
            bytes_out += self.send(label(site), wrap(value.clone()), around);
            site = next;
        }
        bytes_out + self.send(label(site), wrap(value), around)
    }

    #[inline(always)]
    pub(in crate::sim) fn send(
        &mut self,
        mut label: Label,
        cargo: Cargo<P::Message>,
        around: &mut Around<P>,
    ) -> u64 {
        let region = usize::from(label.to.site);
        // Only the models know that a letter to oneself takes no time.
        let (fifo, arrival_ns) = if self.network.has_plain_routes && !self.flushes_always {
            let (delay_ns, fifo) = self.network.plain_routes[region];
            (fifo, self.now_ns + delay_ns)
        } else {
            let Route { fifo, left_ns, arrival_ns, bytes } = self.network.route(self.now_ns, label);
            label.bytes = bytes;
            if let Some(replay) = &mut around.replay {
                let times_us = [self.now_ns, left_ns, arrival_ns].map(|ns| ns / NS_A_US);
                label.event = replay.note_sending(label.to, &cargo, times_us);
            }
            (fifo, arrival_ns)
        };
        around.inboxes[region].push(fifo, arrival_ns, Packet { label, cargo });
        label.bytes.into()
    }

    /// The size of `value` on a link, or 0 if nothing models it.
    #[inline(always)]
    pub(in crate::sim) fn weigh(&self, value: &impl Serialize) -> u32 {
        let bytes = if self.network.weighs { codec::frame_size(value).unwrap_or(0) } else { 0 };
        bytes.try_into().unwrap_or(u32::MAX)
    }

    #[inline]
    pub(super) fn flush_clients(&mut self, around: &mut Around<P>) {
        while let Some((sites, submission)) = self.clients.poll_submission() {
            let sender = (Kind::FromClients, packet::clients(self.site));
            let to = (submission.command.home_shard(), sites);
            self.multicast(sender, to, submission, Cargo::Submission, around);
        }
        if let Some(due_us) = self.clients.next_timer_us().filter(|&us| us < self.client_timer_us) {
            self.client_timer_us = due_us;
            self.set(due_us, Timer::Clients);
        }
    }
}
