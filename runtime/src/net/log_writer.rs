//! Writes and syncs a replica's log on a thread of its own, so that the protocol goes on meanwhile.

use std::sync::mpsc;
use std::task::{Context, Poll};
use std::thread;
use std::time::{Duration, Instant};

use tokio::sync::mpsc::{UnboundedReceiver, unbounded_channel};

use super::priority;
use crate::disk::{DiskError, Files, Write};
use crate::result::disk::DiskStats;
use crate::spec::{Disk, Slowdowns};

/// The bounds of [`LogWriter::looks_again`].
const AMPLE_BYTES: usize = 256 << 10;
const MOST_LOOKS: u32 = 16;

/// With the least time that it is to take, and what a fault adds to that.
type Job = (Write, Duration, Duration);

pub(super) struct LogWriter {
    jobs: mpsc::Sender<Job>,
    synced: UnboundedReceiver<Result<(Write, Duration), DiskError>>,
    disk: Disk,
    /// For the write that is due.
    looks: u32,
    pub slowdowns: Slowdowns,
    pub stats: DiskStats,
}

impl LogWriter {
    pub fn start(mut files: Files, disk: Disk, stats: DiskStats) -> Result<Self, DiskError> {
        let stats = DiskStats { is_in_memory: files.are_in_memory(), ..stats };
        let ((jobs, inbox), (outbox, synced)) = (mpsc::channel::<Job>(), unbounded_channel());
        let work = move || {
            // It wakes about three times for each sync, and the replica's output waits for all.
            priority::ask_for_short_slices();
            for (write, least, added) in inbox {
                let began = Instant::now();
                let written = files.write_and_sync(&write);
                thread::sleep(least.saturating_sub(began.elapsed()) + added);
                let _ = outbox.send(written.map(|()| (write, began.elapsed())));
            }
        };
        let thread = thread::Builder::new().name(format!("log of {:?}", stats.id));
        thread.spawn(work).map_err(|error| DiskError::Io("start a thread for", error))?;
        Ok(Self { jobs, synced, disk, looks: 0, slowdowns: Slowdowns::default(), stats })
    }

    /// Whether the worker is to look at its links again before it hands over a write of `bytes`. Input
    /// that has come meanwhile would wait for a second sync, and nothing waits for what has not.
    pub fn looks_again(&mut self, bytes: usize, has_found_input: bool) -> bool {
        self.looks += 1;
        bytes < AMPLE_BYTES && self.looks <= MOST_LOOKS && (has_found_input || self.looks == 1)
    }

    pub fn write(&mut self, now_us: u64, write: Write) {
        self.looks = 0;
        self.stats.add_write(&write);
        let transfer = Duration::from_nanos(self.disk.transfer_ns(write.bytes.len()) as u64);
        let least = Duration::from_micros(self.disk.sync_us) + transfer;
        let _ = self.jobs.send((write, least, Duration::from_micros(self.slowdowns.at_us(now_us))));
    }

    /// The last write, once it has been synced. Until then, the task is woken when it has.
    pub fn poll_synced(&mut self, cx: &mut Context<'_>) -> Result<Option<Write>, DiskError> {
        let mut last = None;
        while let Poll::Ready(Some(synced)) = self.synced.poll_recv(cx) {
            let (write, took) = synced?;
            self.stats.syncs.record(took.as_micros() as u64);
            last = Some(write);
        }
        Ok(last)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ProcessId;
    use crate::disk::{Layout, Log};

    #[test]
    fn a_write_is_put_off_only_while_input_keeps_coming_and_then_not_for_long() {
        let folder = tempfile::tempdir().unwrap();
        let layout = Layout { generation_bytes: 64 << 10, ..Layout::USUAL };
        let files = Files::create(folder.path(), 0, layout).unwrap();
        let stats = DiskStats::new(ProcessId::new(0, 0), 0);
        let mut writer = LogWriter::start(files, Disk::default(), stats).unwrap();
        let mut looks = |bytes, busy_turns: usize| {
            let turns = (0..99).take_while(|&turn| writer.looks_again(bytes, turn < busy_turns));
            let count = turns.count();
            writer.write(0, Log::new(layout, 0).close_batch());
            count
        };
        assert_eq!([0, 1, 5, 99].map(|busy_turns| looks(100, busy_turns)), [1, 1, 5, 16]);
        assert_eq!(looks(AMPLE_BYTES, 99), 0);
    }
}
