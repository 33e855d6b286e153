//! Simulated disks, and what the simulation does for replicas that have one.

use std::cmp::Reverse;

use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;
use smrbench_runtime::disk::{DiskError, Layout, MemoryDisk, Write};
use smrbench_runtime::replica::store::Values;
use smrbench_runtime::replica::{Letter, Released, Replica};
use smrbench_runtime::result::disk::DiskStats;
use smrbench_runtime::spec::{Disk, Fault, RunSpec, Slowdowns};
use smrbench_runtime::support::codec;
use smrbench_runtime::{ProcessId, Protocol};

use super::Simulation;
use super::driver::Timer;
use super::network::NS_A_US;
use super::packet::{Kind, Packet};
use super::queue::Queue;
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

pub struct Disks {
    disk: Disk,
    /// By process.
    logs: Vec<SimulatedLog>,
    /// By machine, since its workers share the bandwidth.
    transfers: Vec<Queue>,
    /// By site.
    pub slowdowns: Vec<Slowdowns>,
    /// For what a crash leaves of a write.
    rng: Xoshiro256PlusPlus,
}

impl Disks {
    /// With a replica on each.
    pub fn new<P: Protocol>(
        spec: &RunSpec,
        disk: Disk,
    ) -> Result<(Self, Vec<Replica<P>>), DiskError> {
        let (topology, mut logs, mut replicas) = (&spec.topology, Vec::new(), Vec::new());
        for id in topology.processes() {
            let (replica, first) =
                Replica::with_disk(spec.config(id), spec.timeouts, Values::Dropped, Layout::USUAL)?;
            let mut synced = spec.faults.iter().any(Fault::restarts).then(MemoryDisk::default);
            synced.iter_mut().for_each(|synced| synced.write(&first));
            let stats = DiskStats::new(id, 0);
            logs.push(SimulatedLog { synced, syncing: None, has_timer: false, stats });
            replicas.push(replica);
        }
        let disks = Self {
            disk,
            logs,
            transfers: vec![Queue::default(); topology.shards * topology.sites],
            slowdowns: vec![Slowdowns::default(); topology.sites],
            rng: Xoshiro256PlusPlus::seed_from_u64(spec.seed),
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
        let slowed_us = self.slowdowns[usize::from(log.stats.id.site)].at_us(now_us);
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

    pub fn crash(&mut self, now_us: u64, index: usize) {
        self.end_write(now_us, index);
        let log = &mut self.logs[index];
        if let (Some((write, _)), Some(synced)) = (log.syncing.take(), &mut log.synced) {
            synced.tear(&write, &mut self.rng);
        }
    }
}

impl<P: Protocol> Simulation<'_, P> {
    /// Sends what needs no more syncs. Returns the bytes put on links.
    #[inline(never)]
    pub(super) fn release(&mut self, from: ProcessId) -> u64 {
        let (index, mut bytes_out) = (from.index(self.spec.topology.sites), 0);
        let event = self.network.log.as_ref().map_or(0, |log| log.current_id());
        self.replicas[index].hold_output(event);
        // A timer, so that the inputs of one instant share a sync, as those of a real turn do.
        if let Some(disks) = self.disks.as_mut().filter(|_| self.replicas[index].is_write_due())
            && !std::mem::replace(&mut disks.logs[index].has_timer, true)
        {
            self.timers.push(Reverse((self.now_ns / NS_A_US, Timer::Write { index })));
        }
        while let Some((cause, released)) = self.replicas[index].poll_released() {
            let now_us = self.now_us();
            if let Some(log) = &mut self.network.log {
                log.release(now_us, event, cause);
            }
            bytes_out += match released {
                Released::Letter(to, letter) => self.send_letter((from, to), letter),
                Released::Answer(region, answer) => self.send_answer(from, region, answer),
                Released::Decision(_) | Released::Application(_) => 0,
            };
        }
        bytes_out
    }

    fn send_letter(&mut self, path: (ProcessId, ProcessId), letter: Letter) -> u64 {
        let bytes = match self.network.weighs {
            true => codec::frame_size(&letter.envelope).unwrap_or(0) + letter.body.len(),
            false => 0,
        };
        let ticket = self.network.contents.letters.put(letter, 1);
        // Only the models know that a message within a machine takes no time.
        self.network
            .send_by_models(self.now_ns, Packet::new(Kind::Letter, path, ticket, bytes as u64))
    }

    #[inline(never)]
    pub(super) fn deliver_letter(&mut self, packet: Packet) {
        let (now_us, to) = (self.now_us(), packet.receiver());
        let Letter { envelope, body } = self.network.contents.letters.take(packet.ticket());
        let replica = &mut self.replicas[to.index(self.spec.topology.sites)];
        match replica.handle_letter(now_us, packet.sender(), envelope, &body) {
            Ok(()) => replica.end_together(),
            Err(error) => self.fail(to, &error.into()),
        }
    }

    pub(super) fn begin_sync(&mut self, index: usize) {
        let (id, topology) = (self.replicas[index].id(), &self.spec.topology);
        let Some(disks) = &mut self.disks else { return };
        disks.logs[index].has_timer = false;
        match self.outages.runs(id.site).then(|| self.replicas[index].poll_write()) {
            Some(Ok(Some(write))) => {
                let machine = topology.shard_of(id.shard) * topology.sites + usize::from(id.site);
                let synced_us = disks.begin_write(self.now_ns, index, machine, write);
                self.timers.push(Reverse((synced_us, Timer::Synced { index })));
            }
            Some(Err(error)) => self.fail(id, &error),
            Some(Ok(None)) | None => {}
        }
    }

    /// A replica that is paused learns of it at its next tick.
    pub(super) fn end_sync(&mut self, index: usize) {
        let (now_us, id) = (self.now_us(), self.replicas[index].id());
        if self.outages.runs(id.site)
            && self.disks.as_mut().is_some_and(|disks| disks.end_write(now_us, index))
        {
            self.log_timer(Party::Replica(id));
            self.replicas[index].handle_synced();
            self.flush_replica(id, 0);
        }
    }

    pub(super) fn restart(&mut self, id: ProcessId) {
        let (now_us, spec, index) = (self.now_us(), self.spec, id.index(self.spec.topology.sites));
        let Some(log) = self.disks.as_mut().map(|disks| &mut disks.logs[index]) else { return };
        let files = log.synced.as_ref().map_or([&[][..]; 2], MemoryDisk::files);
        let mut replica =
            match Replica::recover(spec.config(id), spec.timeouts, files, Layout::USUAL) {
                Ok(replica) => replica,
                Err(error) => return self.fail(id, &error),
            };
        log.stats.restarts += 1;
        replica.resume(now_us, log.stats.restarts);
        if (1..=now_us).contains(&spec.clients.length.warmup_us()) {
            replica.end_warmup();
        }
        self.charged_work[index] = super::work_of(&replica);
        self.replicas[index] = replica;
        self.controller.handle_up(id);
        self.log_timer(Party::Replica(id));
        self.flush_replica(id, 0);
    }

    /// A simulated disk never fails, so the protocol's state is at fault.
    #[cold]
    fn fail(&mut self, id: ProcessId, error: &DiskError) {
        self.controller.handle_failure(format!("replica {id:?} stopped: {error}"));
    }
}
