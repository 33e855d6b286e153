//! One worker of a replica: feeds it from its links, ticks it, and bounds what it may queue.

use std::ops::ControlFlow;
use std::task::Context;
use std::time::Instant;

use super::clock::thread_cpu_ns;
use super::control::KEY_ORDERS_A_REPORT;
use super::frame::Kind;
use super::hosted::{Hosted, Start};
use super::link::Link;
use super::log_writer::LogWriter;
use super::{
    Assignment, Driver, Host, Mesh, NetError, Order, Party, Report, Reporter, Status, serve,
};
use crate::ProcessId;
use crate::disk::{DiskError, Files, Layout};
use crate::replica::Counts;
use crate::result::disk::DiskStats;
use crate::result::measurement::{Effort, ReplicaStats};
use crate::spec::{Effect, Injection};
use crate::support::codec;

/// A live peer that lags by this much slows the clients down. Otherwise a replica outside every
/// quorum could fall behind without bound.
const MAX_LAG_BYTES: u64 = 64 << 20;
/// A silent peer for which this much waits is fenced. Until it can be, the clients wait.
const MAX_UNSENT_BYTES: u64 = 512 << 20;
/// While this much waits for a sync to begin, so do the clients.
const MAX_UNWRITTEN_BYTES: usize = 64 << 20;
/// How long one [`Kind::Hold`] lasts. It is repeated, so a crash cannot leave the clients held.
const HOLD_TICKS: u64 = 4;
const SHORTEST_HOLD_US: u64 = 20_000;
/// With a disk, the room that another replica's absence took is given back within this.
const TRIM_US: u64 = 10_000_000;

struct Worker {
    replica: Box<dyn Hosted>,
    /// Only with a disk.
    log: Option<LogWriter>,
    check: bool,
    /// Two heartbeats and a half.
    silent_after_us: u64,
    warmup_us: Option<u64>,
    /// When the measured window ends, until it has.
    window_end_us: Option<u64>,
    before_window: Effort,
    window: Option<Effort>,
    tick_every_us: u64,
    tick_us: u64,
    trim_us: u64,
    holding_clients: bool,
    /// By link, whether its backlog has been dropped.
    fenced: Vec<bool>,
    cpu_at_start_ns: u64,
}

/// Runs worker `id` on this thread.
pub fn serve_replica(assignment: Assignment, id: ProcessId, host: &Host) -> Result<(), NetError> {
    let spec = &assignment.spec;
    if !spec.check {
        smrbench_protocol::host::trust_payloads();
    }
    let (replica, log) = match build(&assignment, id, host) {
        Err(error) if assignment.home.earlier_starts > 0 => {
            (assignment.report)(Report::DiskFailed(error.to_string()));
            return Ok(());
        }
        built => built?,
    };
    let worker = Worker {
        replica,
        log,
        check: spec.check,
        silent_after_us: spec.timeouts.suspect_after_us / 4,
        warmup_us: None,
        window_end_us: None,
        before_window: Effort::default(),
        window: None,
        tick_every_us: spec.timeouts.tick_us.max(1),
        tick_us: 0,
        trim_us: if spec.disk.is_some() { TRIM_US } else { u64::MAX },
        holding_clients: false,
        fenced: Vec::new(),
        cpu_at_start_ns: 0,
    };
    serve(assignment, worker)
}

fn build(
    Assignment { spec, home, .. }: &Assignment,
    id: ProcessId,
    host: &Host,
) -> Result<(Box<dyn Hosted>, Option<LogWriter>), DiskError> {
    let build = |start: Start<'_>| (host.build)(spec.config(id), spec.timeouts, start);
    let Some(disk) = spec.disk else { return Ok((build(Start::WithoutDisk)?, None)) };
    let (began, mut stats) = (Instant::now(), DiskStats::new(id, home.earlier_starts));
    let (replica, files) = if home.earlier_starts == 0 {
        let mut files = Files::create(&home.folder, id.shard, Layout::USUAL)?;
        (build(Start::NewLog(&mut files))?, files)
    } else {
        let (files, [even, odd]) = Files::open(&home.folder, id.shard)?;
        let replica = build(Start::Log([&even, &odd]))?;
        stats.recovery_us = began.elapsed().as_micros() as u64;
        (replica, files)
    };
    Ok((replica, Some(LogWriter::start(files, disk, stats)?)))
}

impl Driver for Worker {
    fn start(&mut self, mesh: &mut Mesh) {
        if let Some(restarts @ 1..) = self.log.as_ref().map(|log| log.stats.restarts) {
            self.replica.resume(mesh.now_us(), restarts);
        }
        self.fenced = vec![false; mesh.link_count()];
        self.cpu_at_start_ns = thread_cpu_ns();
    }

    fn turn(
        &mut self,
        mesh: &mut Mesh,
        cx: &mut Context<'_>,
    ) -> Result<ControlFlow<Report, u64>, NetError> {
        match self.log.as_mut().map_or(Ok(None), |log| log.poll_synced(cx)) {
            Ok(Some(write)) => self.replica.handle_synced(write, mesh)?,
            Ok(None) => {}
            Err(error) => return Ok(ControlFlow::Break(Report::DiskFailed(error.to_string()))),
        }
        let earlier_reads = mesh.reads;
        for link in 0..mesh.link_count() {
            let from = mesh.peer(link);
            match from {
                Party::Clients(_) if self.holding_clients => {}
                Party::Clients(_) => drop(mesh.read(link, cx)?),
                // Any bytes are a sign of life, so that overload causes no suspicion.
                Party::Replica(id) => {
                    if mesh.read(link, cx)? {
                        self.replica.detector().heard(mesh.now_us(), id);
                    }
                }
            }
            while let Some(frames) = mesh.take(link) {
                codec::sharing(&frames, || self.replica.receive(from, &frames, mesh))?;
            }
        }
        if mesh.now_us() >= self.tick_us {
            let was_holding = self.holding_clients;
            self.tick(mesh)?;
            if was_holding && !self.holding_clients {
                return Ok(ControlFlow::Continue(mesh.now_us()));
            }
        }
        if self.replica.detector().stopped() {
            return Ok(ControlFlow::Break(Report::Excluded));
        }
        let wake_us = self.replica.end_turn(mesh)?;
        if let Some(log) = &mut self.log
            && self.replica.is_write_due()
        {
            if log.looks_again(self.replica.unwritten_bytes(), mesh.reads > earlier_reads) {
                return Ok(ControlFlow::Continue(mesh.now_us()));
            }
            if let Some(write) = self.replica.poll_write(mesh)? {
                log.write(mesh.now_us(), write);
            }
        }
        Ok(ControlFlow::Continue(self.tick_us.min(wake_us)))
    }

    fn obey(&mut self, now_us: u64, order: &Order) {
        match (order, &mut self.log) {
            (Order::Measure(window_us), _) => {
                self.warmup_us = Some(window_us.start).filter(|&warmup_us| warmup_us > 0);
                self.window_end_us = Some(window_us.end);
            }
            (Order::Inject(Injection { effect, during_us }), Some(log)) => {
                if let Effect::SlowDisk { site, by_us } = *effect
                    && site == log.stats.id.site
                {
                    log.slowdowns.add(during_us.clone(), by_us);
                }
            }
            (Order::Heal, Some(log)) => log.slowdowns.heal(now_us),
            _ => {}
        }
    }

    fn status(&mut self, _now_us: u64, is_draining: bool) -> Status {
        Status::Replica(self.replica.status(is_draining))
    }

    fn finish(self, mesh: &Mesh, report: &Reporter) {
        let ((bytes_in, bytes_out), cpu_ns) = (mesh.traffic(), self.effort(mesh).cpu_ns);
        if self.check {
            for piece in self.replica.key_orders().chunks(KEY_ORDERS_A_REPORT) {
                report(Report::KeyOrders(piece.to_vec()));
            }
        }
        self.log.into_iter().for_each(|log| report(Report::Disk(Box::new(log.stats))));
        let window = self.window;
        let stats =
            ReplicaStats { bytes_in, bytes_out, cpu_ns, window, ..self.replica.final_stats() };
        report(Report::Replica(Box::new(stats)));
    }
}

impl Worker {
    fn tick(&mut self, mesh: &mut Mesh) -> Result<(), NetError> {
        let now_us = mesh.now_us();
        self.tick_us = (now_us + 1).next_multiple_of(self.tick_every_us);
        if self.warmup_us.take_if(|warmup_us| *warmup_us <= now_us).is_some() {
            self.replica.end_warmup();
            self.before_window = self.effort(mesh);
        }
        if self.window_end_us.take_if(|end_us| *end_us <= now_us).is_some() {
            self.window = Some(self.effort(mesh).since(self.before_window));
        }
        if now_us >= self.trim_us {
            self.trim_us = now_us + TRIM_US;
            self.replica.trim();
            for link in &mut mesh.links {
                link.outbox.trim();
                if now_us - link.heard_us > self.silent_after_us {
                    link.inbox.trim();
                }
            }
        }
        let heartbeat = self.replica.tick(mesh)?;
        self.drop_backlogs_of_the_fenced(mesh);
        let is_disk_behind = self.replica.unwritten_bytes() > MAX_UNWRITTEN_BYTES;
        let detector = &*self.replica.detector();
        let fenced = |id: ProcessId| detector.fenced(id.shard).contains(id.site);
        if let Some(heartbeat) = heartbeat {
            // A fenced peer must hear of it, but heartbeats must not pile up for a dead one.
            const PILE_BYTES: u64 = 4 << 10;
            let wanted = |id, link: &Link| !fenced(id) || link.outbox.unsent_bytes() < PILE_BYTES;
            mesh.signal(Kind::Heartbeat, &heartbeat, wanted)?;
        }
        let congested = mesh.links.iter().zip(&self.fenced).any(|(link, fenced)| {
            let lags = now_us - link.heard_us < self.silent_after_us
                && link.outbox.overdue_bytes() > MAX_LAG_BYTES;
            let full = link.outbox.unsent_bytes() > MAX_UNSENT_BYTES;
            matches!(link.peer, Party::Replica(_)) && !fenced && (lags || full)
        });
        let congested = congested || is_disk_behind;
        // Commands that come in at other sites add to this backlog too, as at a leader.
        if congested {
            mesh.signal(Kind::Hold, &(), |id, link| {
                !fenced(id) && link.outbox.overdue_bytes() < MAX_LAG_BYTES
            })?;
        }
        let hold_us = SHORTEST_HOLD_US.max(HOLD_TICKS * self.tick_every_us);
        let mut asked_us = mesh.links.iter().filter_map(|link| link.hold_asked_us);
        self.holding_clients = congested || asked_us.any(|asked_us| now_us < asked_us + hold_us);
        Ok(())
    }

    /// Since the start of the load.
    fn effort(&self, mesh: &Mesh) -> Effort {
        let &Counts { executed, local_reads, keys, messages, work, .. } = self.replica.counts();
        let executed = executed + local_reads;
        let (cpu_ns, (bytes_in, bytes_out)) =
            (thread_cpu_ns() - self.cpu_at_start_ns, mesh.traffic());
        let (span_us, bytes) = (mesh.now_us(), bytes_in + bytes_out);
        Effort {
            span_us,
            cpu_ns,
            executed,
            keys,
            messages,
            work,
            bytes,
            reads: mesh.reads,
            sent: mesh.sent,
            bytes_out,
        }
    }

    fn drop_backlogs_of_the_fenced(&mut self, mesh: &mut Mesh) {
        let detector = self.replica.detector();
        for (link, fenced) in mesh.links.iter_mut().zip(&mut self.fenced) {
            let Party::Replica(id) = link.peer else { continue };
            let unsent_bytes = link.outbox.unsent_bytes();
            if unsent_bytes > MAX_UNSENT_BYTES {
                detector.fence(id);
            }
            let was_fenced = std::mem::replace(fenced, detector.fenced(id.shard).contains(id.site));
            if *fenced && !was_fenced {
                tracing::info!("{id:?} is fenced, and the {unsent_bytes} bytes for it are dropped");
                link.outbox.discard_unsent();
            }
        }
    }
}
