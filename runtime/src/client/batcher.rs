use std::collections::VecDeque;

use smallvec::SmallVec;

use crate::spec::Batch;
use crate::support::limits::MAX_BATCH_BYTES;
use crate::{Command, Request, Site};

/// Generous sizes on the wire, for the bound on a batch.
const REQUEST_BYTES: usize = 32;
const OP_BYTES: usize = 64;

#[derive(Clone, Default)]
struct OpenBatch {
    requests: Vec<Request>,
    bytes: usize,
    deadline_us: u64,
}

/// Turns requests into commands: one each, or one for all that arrive within a delay.
pub(super) struct Batcher {
    batch: Option<Batch>,
    region: u8,
    /// One, or one for each partition where a command may not span them.
    open: Vec<OpenBatch>,
    ready: VecDeque<Command>,
}

impl Batcher {
    pub fn new(batch: Option<Batch>, region: u8, workers: usize) -> Self {
        let workers = if batch.is_some() { workers } else { 0 };
        Self { batch, region, open: vec![OpenBatch::default(); workers], ready: VecDeque::new() }
    }

    #[inline]
    pub fn push(&mut self, now_us: u64, site: Site, request: Request) {
        let Some(batch) = self.batch else { return self.push_alone(site, request) };
        let worker = usize::from(request.ops[0].shard) % self.open.len();
        let open = &mut self.open[worker];
        if open.requests.is_empty() {
            open.deadline_us = now_us + batch.delay_us;
        }
        open.bytes += REQUEST_BYTES + OP_BYTES * request.ops.len() + request.payload.len();
        open.requests.push(request);
        if open.requests.len() >= batch.max || open.bytes >= MAX_BATCH_BYTES {
            self.close(worker, site);
        }
    }

    #[inline]
    pub fn push_alone(&mut self, site: Site, request: Request) {
        self.ready.push_back(Command::new(site, self.region, SmallVec::from_buf([request])));
    }

    #[inline]
    pub fn deadline_us(&self) -> Option<u64> {
        self.open.iter().filter(|open| !open.requests.is_empty()).map(|open| open.deadline_us).min()
    }

    pub fn close_due(&mut self, now_us: u64, site: Site) {
        for worker in 0..self.open.len() {
            if !self.open[worker].requests.is_empty() && self.open[worker].deadline_us <= now_us {
                self.close(worker, site);
            }
        }
    }

    fn close(&mut self, worker: usize, site: Site) {
        let requests = std::mem::take(&mut self.open[worker]).requests;
        self.ready.push_back(Command::new(site, self.region, requests.into()));
    }

    pub fn clear(&mut self) {
        self.open.fill_with(OpenBatch::default);
        self.ready.clear();
    }

    #[inline]
    pub fn poll(&mut self) -> Option<Command> {
        self.ready.pop_front()
    }
}
