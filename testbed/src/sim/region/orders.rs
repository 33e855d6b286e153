//! What a region does on the driver's orders.

use smrbench_runtime::replica::Replica;
use smrbench_runtime::result::measurement::ReplicaStats;
use smrbench_runtime::spec::{Effect, Injection};
use smrbench_runtime::{Protocol, Shard};

use super::{Around, Region};
use crate::explain::Party;
use crate::sim::faults::Outages;
use crate::sim::network::NS_A_US;
use crate::sim::order::{Order, Report, Survivor};
use crate::sim::packet::{Kind, Packet};

/// How often the check takes what the clients saw: while that is still in the cache.
const PIECE_OPEN_US: u64 = 50_000;

impl<P: Protocol> Region<'_, P> {
    pub fn obey(&mut self, order: &Order, around: &mut Around<P>) {
        let now_us = self.now_us();
        match *order {
            Order::RunUpTo((due_us, _)) => self.now_ns = self.now_ns.max(due_us * NS_A_US),
            Order::StartLoad => self.wake_clients(around, |clients| clients.start(now_us)),
            Order::StopLoad => self.clients.stop_load(now_us),
            Order::EndWarmup => self.replicas.iter_mut().for_each(Replica::end_warmup),
            Order::Slow(ref injection) => self.slow(injection),
            Order::Heal => {
                self.network.heal(now_us);
                self.disks.iter_mut().for_each(|disks| disks.slowdowns.heal(now_us));
            }
            Order::SetOutages(ref outages) => self.set_outages(outages, around),
            Order::LeaveSite(site) => {
                self.log_failover(around);
                self.wake_clients(around, |clients| clients.handle_site_lost(now_us, site));
            }
            Order::Tick => self.partitions().for_each(|partition| self.tick(partition, around)),
            Order::ReportClients => self.report_clients(around),
            Order::ReportReplicas { is_draining } => {
                for replica in &self.replicas {
                    let report = match replica.stopped() {
                        true => Report::Excluded(replica.id()),
                        false => Report::Replica(replica.id(), replica.status(is_draining)),
                    };
                    self.report(report, around);
                }
            }
            Order::ReportRequests => {
                self.report(Report::Requests(self.clients.requests_by_partition()), around);
            }
            Order::Finish => {}
        }
    }

    fn partitions(&self) -> impl Iterator<Item = Shard> + use<P> {
        (0..self.replicas.len()).map(|partition| partition as Shard)
    }

    /// Once for all regions.
    fn log_failover(&self, around: &mut Around<P>) {
        let replay = around.replay.iter_mut().filter(|_| self.site == 0);
        replay.for_each(|replay| replay.log.fail_over(self.now_us()));
    }

    fn slow(&mut self, Injection { effect, during_us }: &Injection) {
        let is_site = !self.replicas.is_empty();
        match (*effect, &mut self.disks) {
            (Effect::Delay { from, to, by_us }, _) if is_site && from.contains(self.site) => {
                self.network.slow(to, during_us, by_us);
            }
            (Effect::SlowCpu { site, by_us }, _) if site == self.site => {
                self.network.slow_cpus.add(during_us.clone(), by_us);
            }
            (Effect::SlowDisk { site, by_us }, Some(disks)) if site == self.site => {
                disks.slowdowns.add(during_us.clone(), by_us);
            }
            _ => {}
        }
    }

    fn set_outages(&mut self, outages: &Outages, around: &mut Around<P>) {
        let (now_us, back) = (self.now_us(), self.outages.crashed - outages.crashed);
        self.outages = outages.clone();
        for partition in self.partitions() {
            if outages.crashed.contains(self.site) {
                self.disks.iter_mut().for_each(|disks| disks.crash(now_us, partition));
            } else if back.contains(self.site) {
                self.restart(partition, around);
            }
        }
        for site in back.iter() {
            self.log_failover(around);
            self.wake_clients(around, |clients| clients.handle_site_back(now_us, site));
        }
        std::mem::take(&mut self.held).into_iter().for_each(|packet| self.deliver(packet, around));
    }

    fn tick(&mut self, partition: Shard, around: &mut Around<P>) {
        let (now_us, from, index) = (self.now_us(), self.id(partition), usize::from(partition));
        if self.replicas[index].stopped() {
            return self.report(Report::Excluded(from), around);
        }
        if !self.outages.runs(self.site) {
            return;
        }
        self.end_sync(partition, around);
        self.log_timer(Party::Replica(from), around);
        let heartbeat = self.replicas[index].tick(now_us);
        self.flush_replica(from, 0, around);
        let Some(heartbeat) = heartbeat else { return };
        for to in self.spec.topology.processes().filter(|&to| to != from) {
            let ticket = around.contents.heartbeats.put(heartbeat.clone(), 1);
            self.send(Packet::new(Kind::Heartbeat, (from, to), ticket, 0), around);
        }
    }

    fn report_clients(&mut self, around: &mut Around<P>) {
        let now_us = self.now_us();
        if self.network.weighs && self.usage.is_due(self.now_ns) {
            self.usage.sample(self.now_ns, self.spec, &self.network, &self.traffic);
        }
        let status = self.clients.status(now_us);
        self.report(Report::Clients(status), around);
        while let Some(piece) = self.clients.take_history(now_us, PIECE_OPEN_US) {
            self.report(Report::History(piece), around);
        }
    }

    pub fn finish(mut self, around: &mut Around<P>) {
        for (index, replica) in std::mem::take(&mut self.replicas).into_iter().enumerate() {
            if replica.stopped() || self.outages.crashed.contains(self.site) {
                continue;
            }
            let stats = ReplicaStats {
                bytes_in: self.traffic[index].bytes_in,
                bytes_out: self.traffic[index].bytes_out,
                cpu_ns: self.network.cpu_ns(self.now_ns, index) as u64,
                ..replica.final_stats()
            };
            let disk = self.disks.as_ref().map(|disks| disks.stats(index));
            let key_orders = self.spec.check.then(|| replica.key_orders());
            self.report(Report::Survivor(Box::new(Survivor { stats, disk, key_orders })), around);
        }
        let (recording, pieces) = self.clients.finish(self.now_ns / NS_A_US);
        let last = Report::Finished(Box::new(recording), self.usage.into_series());
        let reports = pieces.into_iter().map(Report::History).chain([last]);
        around.reports.extend(reports.map(|report| (self.site.into(), report)));
    }
}
