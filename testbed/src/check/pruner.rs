//! Checks a history as it is made, and forgets what can no longer be part of a violation.
//!
//! It builds a serial order. The *earliest* command is the one that ended first of those not yet in
//! the order. Once all that began before that end have come, it goes in, after those that must come
//! before it. Where that is impossible the pruner stops and keeps everything, for the graph to say
//! what is wrong.

use std::collections::VecDeque;
use std::collections::hash_map::Entry as Slot;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use smrbench_runtime::result::history::{History, Observation, Piece};
use smrbench_runtime::spec::RunSpec;
use smrbench_runtime::{Key, RequestId};

use super::durability::floors_us;
use super::forgotten::Forgotten;

/// How far several machines' clocks may drift apart in a run, beyond their first reading's error.
const DRIFT_US: u64 = 1_000_000;

struct Command {
    seq: u32,
    region: u8,
    start_us: u64,
    end_us: u64,
    ops: SmallVec<[Observation; 2]>,
}

#[derive(Default)]
struct Client {
    /// Those not yet in the order.
    commands: VecDeque<Command>,
    /// Whether its first is on the path from the earliest command.
    is_on_path: bool,
}

struct Region {
    /// Its commands as they ended. Some may be in the order already.
    ends: VecDeque<(u64, RequestId)>,
    complete_before_us: u64,
    /// A write that took less is not durable.
    floor_us: u64,
}

/// The next command cannot be put in order.
struct Stuck;

pub struct Pruner {
    is_pruning: bool,
    clock_error_us: u64,
    forgotten: Forgotten,
    clients: Vec<Client>,
    regions: Vec<Region>,
    /// By key and writer, the commands that read that version. The first is not in the order.
    readers: FxHashMap<(Key, RequestId), VecDeque<RequestId>>,
    /// Clients, of which each one's first command must come before that of the one before.
    path: Vec<u32>,
    misread: Option<RequestId>,
    kept: Vec<History>,
}

impl Pruner {
    /// A history that is to be written out is kept whole.
    pub fn new(spec: &RunSpec) -> Self {
        let is_pruning = spec.check && !spec.history;
        let per_region = spec.clients.per_region();
        let region = |(&clients, floor_us): (&u32, u64)| Region {
            ends: VecDeque::new(),
            complete_before_us: if clients == 0 { u64::MAX } else { 0 },
            floor_us,
        };
        let clients = if is_pruning { per_region.iter().sum() } else { 0 };
        Self {
            is_pruning,
            clock_error_us: 0,
            forgotten: Forgotten::default(),
            clients: (0..clients).map(|_| Client::default()).collect(),
            regions: per_region.iter().zip(floors_us(spec)).map(region).collect(),
            readers: FxHashMap::default(),
            path: Vec::new(),
            misread: None,
            kept: Vec::new(),
        }
    }

    /// At most what the end of the run will find. Call it before the first piece.
    pub fn allow_clock_error(&mut self, error_us: u64) {
        self.clock_error_us = error_us;
    }

    /// Takes the next piece from the clients of `region`.
    pub fn add(&mut self, region: usize, Piece { history, complete_before_us }: Piece) {
        let is_known = |id: RequestId| (id.client as usize) < self.clients.len();
        self.is_pruning &= history.entries().iter().all(|entry| is_known(entry.id));
        let Some(region) = self.regions.get_mut(region).filter(|_| self.is_pruning) else {
            return self.kept.push(history);
        };
        region.complete_before_us = complete_before_us;
        self.misread = self.misread.or(history.misread);
        for entry in history.entries() {
            let ops = SmallVec::from_slice(history.ops(entry));
            for op in ops.iter().filter(|op: &&Observation| !op.write) {
                self.readers.entry((op.key, op.saw)).or_default().push_back(entry.id);
            }
            region.ends.push_back((entry.end_us, entry.id));
            let commands = &mut self.clients[entry.id.client as usize].commands;
            // Of a million clients, few ever have more than two.
            commands.reserve_exact(usize::from(commands.len() < 2));
            commands.push_back(Command {
                seq: entry.id.seq,
                region: entry.region,
                start_us: entry.start_us,
                end_us: entry.end_us,
                ops,
            });
        }
        self.is_pruning = self.prune().is_ok();
    }

    /// What was forgotten, and the rest of the history.
    pub fn finish(mut self) -> (Forgotten, History) {
        let mut rest = History::default();
        rest.misread = self.misread;
        for (client, Client { commands, .. }) in (0..).zip(self.clients) {
            for Command { seq, region, start_us, end_us, ops } in commands {
                rest.push(RequestId { client, seq }, region, (start_us, end_us), ops);
            }
        }
        self.kept.insert(0, rest);
        (self.forgotten, History::concat(self.kept))
    }

    fn prune(&mut self) -> Result<(), Stuck> {
        let drift_us = if self.clock_error_us == 0 { 0 } else { DRIFT_US };
        let complete_us = self.regions.iter().map(|region| region.complete_before_us).min();
        let limit_us = complete_us.unwrap_or(0).saturating_sub(self.clock_error_us + drift_us);
        while let Some((end_us, id)) = self.take_earliest(limit_us) {
            while !self.forgotten.contains(id) {
                self.put_in_order(id.client, end_us + self.clock_error_us)?;
            }
        }
        Ok(())
    }

    #[inline]
    fn take_earliest(&mut self, limit_us: u64) -> Option<(u64, RequestId)> {
        let end_us = |region: &&mut Region| region.ends.front().map_or(u64::MAX, |end| end.0);
        let region = self.regions.iter_mut().min_by_key(end_us)?;
        region.ends.pop_front_if(|(end_us, _)| *end_us < limit_us)
    }

    /// Forgets the first command of `client` and all that must come before it, none of which may
    /// have begun after `latest_us`.
    fn put_in_order(&mut self, mut client: u32, latest_us: u64) -> Result<(), Stuck> {
        loop {
            if let Some(before) = self.predecessor(client, latest_us)? {
                self.clients[client as usize].is_on_path = true;
                self.path.push(std::mem::replace(&mut client, before.client));
                self.clients.get(client as usize).filter(|it| !it.is_on_path).ok_or(Stuck)?;
            } else {
                self.forget_first(client);
                let Some(next) = self.path.pop() else { return Ok(()) };
                client = next;
            }
        }
    }

    /// A command that must come before the first of `client`, and is not yet in the order.
    #[inline]
    fn predecessor(&self, client: u32, latest_us: u64) -> Result<Option<RequestId>, Stuck> {
        let command = self.clients[client as usize].commands.front().ok_or(Stuck)?;
        let floor_us = self.regions.get(usize::from(command.region)).ok_or(Stuck)?.floor_us;
        if command.start_us > latest_us || command.seq != self.forgotten.commands_of(client) + 1 {
            return Err(Stuck);
        }
        for op in &command.ops {
            if op.saw != self.forgotten.last_writer(op.key) {
                return if self.forgotten.contains(op.saw) { Err(Stuck) } else { Ok(Some(op.saw)) };
            }
            if op.write && command.end_us.saturating_sub(command.start_us) < floor_us {
                return Err(Stuck);
            }
            if op.write
                && let Some(readers) = self.readers.get(&(op.key, op.saw))
            {
                return Ok(readers.front().copied());
            }
        }
        Ok(None)
    }

    #[inline]
    fn forget_first(&mut self, client: u32) {
        let state = &mut self.clients[client as usize];
        state.is_on_path = false;
        let Some(Command { seq, ops, .. }) = state.commands.pop_front() else { return };
        let written = ops.iter().filter(|op| op.write).map(|op| op.key);
        self.forgotten.add(RequestId { client, seq }, written);
        for op in ops.iter().filter(|op| !op.write) {
            let Slot::Occupied(mut readers) = self.readers.entry((op.key, op.saw)) else {
                continue;
            };
            while readers.get_mut().pop_front_if(|id| self.forgotten.contains(*id)).is_some() {}
            if readers.get().is_empty() {
                readers.remove();
            }
        }
    }
}
