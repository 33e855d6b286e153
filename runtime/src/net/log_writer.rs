//! Writes and syncs a replica's log on a thread of its own, so that the protocol goes on meanwhile.

use std::sync::mpsc;
use std::task::{Context, Poll};
use std::thread;
use std::time::{Duration, Instant};

use tokio::sync::mpsc::{UnboundedReceiver, unbounded_channel};

use crate::disk::{DiskError, Files, Write};
use crate::result::disk::DiskStats;
use crate::spec::{Disk, Slowdowns};

/// With the least time that it is to take, and what a fault adds to that.
type Job = (Write, Duration, Duration);

pub(super) struct LogWriter {
    jobs: mpsc::Sender<Job>,
    synced: UnboundedReceiver<Result<Duration, DiskError>>,
    disk: Disk,
    pub slowdowns: Slowdowns,
    pub stats: DiskStats,
}

impl LogWriter {
    pub fn start(files: Files, disk: Disk, stats: DiskStats) -> Result<Self, DiskError> {
        let stats = DiskStats { is_in_memory: files.are_in_memory(), ..stats };
        let ((jobs, inbox), (outbox, synced)) = (mpsc::channel::<Job>(), unbounded_channel());
        let work = move || {
            for (write, least, added) in inbox {
                let began = Instant::now();
                let written = files.write_and_sync(&write);
                thread::sleep(least.saturating_sub(began.elapsed()) + added);
                let _ = outbox.send(written.map(|()| began.elapsed()));
            }
        };
        let thread = thread::Builder::new().name(format!("log of {:?}", stats.id));
        thread.spawn(work).map_err(|error| DiskError::Io("start a thread for", error))?;
        Ok(Self { jobs, synced, disk, slowdowns: Slowdowns::default(), stats })
    }

    pub fn write(&mut self, now_us: u64, write: Write) {
        self.stats.add_write(&write);
        let transfer = Duration::from_nanos(self.disk.transfer_ns(write.bytes.len()) as u64);
        let least = Duration::from_micros(self.disk.sync_us) + transfer;
        let _ = self.jobs.send((write, least, Duration::from_micros(self.slowdowns.at_us(now_us))));
    }

    /// Whether the last write has been synced. If not, the task is woken when it has.
    pub fn poll_synced(&mut self, cx: &mut Context<'_>) -> Result<bool, DiskError> {
        let mut has_synced = false;
        while let Poll::Ready(Some(took)) = self.synced.poll_recv(cx) {
            self.stats.syncs.record(took?.as_micros() as u64);
            has_synced = true;
        }
        Ok(has_synced)
    }
}
