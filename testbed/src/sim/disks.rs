//! Simulated disks, and what a region does for replicas that have one.

use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;
use smrbench_runtime::disk::{DiskError, Layout, MemoryDisk, Write};
use smrbench_runtime::replica::store::Values;
use smrbench_runtime::replica::{Letter, Released, Replica};
use smrbench_runtime::result::disk::DiskStats;
use smrbench_runtime::spec::{Disk, Fault, RunSpec, Slowdowns};
use smrbench_runtime::{ProcessId, Protocol, Shard};

use super::network::NS_A_US;
use super::order::{Report, Timer};
use super::packet::{Kind, Packet};
use super::queue::Queue;
use super::region::{Around, Region, weigh, work_of};
use crate::explain::Party;

/// One replica's.
struct SimulatedLog {
    /// `None` where nothing restarts, so that nothing would read it.
    synced: Option<MemoryDisk>,
    /// With when its sync ends.
    syncing: Option<(Write, u64)>,
    /// Whether [`Timer::Write`] is set.
    has_timer: bool,
    stats: DiskStats,
}

/// One site's.
pub struct Disks {
    disk: Disk,
    /// By partition.
    logs: Vec<SimulatedLog>,
    /// By machine, since its workers share the bandwidth.
    transfers: Vec<Queue>,
    pub slowdowns: Slowdowns,
    /// For what a crash leaves of a write.
    rng: Xoshiro256PlusPlus,
}

impl Disks {
    /// With a replica on each.
    pub fn new<P: Protocol>(
        spec: &RunSpec,
        disk: Disk,
        ids: &[ProcessId],
    ) -> Result<(Self, Vec<Replica<P>>), DiskError> {
        let (mut logs, mut replicas) = (Vec::new(), Vec::new());
        for &id in ids {
            let (replica, first) =
                Replica::with_disk(spec.config(id), spec.timeouts, Values::Dropped, Layout::USUAL)?;
            let mut synced = spec.faults.iter().any(Fault::restarts).then(MemoryDisk::default);
            synced.iter_mut().for_each(|synced| synced.write(&first));
            let stats = DiskStats::new(id, 0);
            logs.push(SimulatedLog { synced, syncing: None, has_timer: false, stats });
            replicas.push(replica);
        }
        let site = ids.first().map_or(0, |id| u64::from(id.site));
        let disks = Self {
            disk,
            logs,
            transfers: vec![Queue::default(); spec.topology.shards],
            slowdowns: Slowdowns::default(),
            rng: Xoshiro256PlusPlus::seed_from_u64(spec.seed ^ site << 56),
        };
        Ok((disks, replicas))
    }

    pub fn stats(&self, index: usize) -> DiskStats {
        self.logs[index].stats.clone()
    }

    /// Returns when its sync will end.
    fn begin_write(&mut self, now_ns: u64, index: usize, machine: usize, write: Write) -> u64 {
        let (log, now_us) = (&mut self.logs[index], now_ns / NS_A_US);
        let transfer_ns = self.disk.transfer_ns(write.bytes.len());
        let written_us = self.transfers[machine].serve(now_ns, transfer_ns).div_ceil(NS_A_US);
        let slowed_us = self.slowdowns.at_us(now_us);
        let synced_us = written_us + self.disk.sync_us + slowed_us;
        log.stats.add_write(&write);
        log.stats.syncs.record(synced_us - now_us);
        log.syncing = Some((write, synced_us));
        synced_us
    }

    /// Tells whether a sync has ended by `now_us`.
    fn end_write(&mut self, now_us: u64, index: usize) -> bool {
        let log = &mut self.logs[index];
        let Some((write, _)) = log.syncing.take_if(|(_, synced_us)| *synced_us <= now_us) else {
            return false;
        };
        log.synced.iter_mut().for_each(|synced| synced.write(&write));
        true
    }

    pub fn crash(&mut self, now_us: u64, partition: Shard) {
        self.end_write(now_us, partition.into());
        let log = &mut self.logs[usize::from(partition)];
        if let (Some((write, _)), Some(synced)) = (log.syncing.take(), &mut log.synced) {
            synced.tear(&write, &mut self.rng);
        }
    }
}

impl<P: Protocol> Region<'_, P> {
    /// Sends what needs no more syncs. Returns the bytes put on links.
    #[inline(never)]
    pub(super) fn release(&mut self, from: ProcessId, around: &mut Around<P>) -> u64 {
        let (index, now_us, mut bytes_out) = (usize::from(from.shard), self.now_us(), 0);
        let event = around.replay.as_ref().map_or(0, |replay| replay.log.current_id());
        self.replicas[index].hold_output(event);
        // A timer, so that the inputs of one instant share a sync, as those of a real turn do.
        if let Some(disks) = self.disks.as_mut().filter(|_| self.replicas[index].is_write_due())
            && !std::mem::replace(&mut disks.logs[index].has_timer, true)
        {
            self.set(now_us, Timer::Write(from.shard));
        }
        while let Some((cause, released)) = self.replicas[index].poll_released() {
            around.replay.iter_mut().for_each(|replay| replay.log.release(now_us, event, cause));
            bytes_out += match released {
                Released::Letter(to, letter) => {
                    let body_bytes = if self.network.weighs { letter.body.len() } else { 0 };
                    let bytes = weigh(self.network.weighs, &letter.envelope) + body_bytes as u64;
                    let ticket = around.contents.letters.put(letter, 1);
                    self.send(Packet::new(Kind::Letter, (from, to), ticket, bytes), around)
                }
                Released::Answer(region, answer) => self.send_answer(from, region, answer, around),
                Released::Decision(_) | Released::Application(_) => 0,
            };
        }
        bytes_out
    }

    #[inline(never)]
    pub(super) fn deliver_letter(&mut self, packet: Packet, around: &mut Around<P>) {
        let (from, to) = (packet.sender(), packet.receiver());
        let Letter { envelope, body } = around.contents.letters.take(packet.ticket());
        let (now_us, replica) = (self.now_us(), &mut self.replicas[usize::from(to.shard)]);
        match replica.handle_letter(now_us, from, envelope, &body) {
            Ok(()) => replica.end_together(),
            Err(error) => self.fail(to, &error.into(), around),
        }
    }

    pub(super) fn begin_sync(&mut self, partition: Shard, around: &mut Around<P>) {
        let (index, Some(disks)) = (usize::from(partition), &mut self.disks) else { return };
        disks.logs[index].has_timer = false;
        match self.outages.runs(self.site).then(|| self.replicas[index].poll_write()) {
            Some(Ok(Some(write))) => {
                let machine = self.spec.topology.shard_of(partition);
                let synced_us = disks.begin_write(self.now_ns, index, machine, write);
                self.set(synced_us, Timer::Synced(partition));
            }
            Some(Err(error)) => self.fail(self.id(partition), &error, around),
            Some(Ok(None)) | None => {}
        }
    }

    /// A replica that is paused learns of it at its next tick.
    pub(super) fn end_sync(&mut self, partition: Shard, around: &mut Around<P>) {
        let (now_us, id, index) = (self.now_us(), self.id(partition), usize::from(partition));
        if self.outages.runs(id.site)
            && self.disks.as_mut().is_some_and(|disks| disks.end_write(now_us, index))
        {
            self.log_timer(Party::Replica(id), around);
            self.replicas[index].handle_synced();
            self.flush_replica(id, 0, around);
        }
    }

    pub(super) fn restart(&mut self, partition: Shard, around: &mut Around<P>) {
        let (now_us, spec, id) = (self.now_us(), self.spec, self.id(partition));
        let index = usize::from(partition);
        let Some(log) = self.disks.as_mut().map(|disks| &mut disks.logs[index]) else { return };
        let files = log.synced.as_ref().map_or([&[][..]; 2], MemoryDisk::files);
        let mut replica =
            match Replica::recover(spec.config(id), spec.timeouts, files, Layout::USUAL) {
                Ok(replica) => replica,
                Err(error) => return self.fail(id, &error, around),
            };
        log.stats.restarts += 1;
        replica.resume(now_us, log.stats.restarts);
        if (1..=now_us).contains(&spec.clients.length.warmup_us()) {
            replica.end_warmup();
        }
        self.charged_work[index] = work_of(&replica);
        self.replicas[index] = replica;
        self.report(Report::Restarted(id), around);
        self.log_timer(Party::Replica(id), around);
        self.flush_replica(id, 0, around);
    }

    /// A simulated disk never fails, so the protocol's state is at fault.
    #[cold]
    fn fail(&self, id: ProcessId, error: &DiskError, around: &mut Around<P>) {
        self.report(Report::Failed(format!("replica {id:?} stopped: {error}")), around);
    }
}
