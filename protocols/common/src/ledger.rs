//! Per-command records in dense windows, and their garbage collection.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use smrbench_runtime::chunked::ChunkedQueue;
use smrbench_runtime::{Config, Context, ProcessId, Site};

use crate::Dot;

/// An id this far past its window comes from no real run, and would exhaust memory.
const MAX_WINDOW: u64 = 1 << 26;

/// What one replica has executed, as told to the others of its shard.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Executed {
    /// For each origin, every count up to this one.
    frontiers: Vec<u64>,
    /// Ids past the frontier of a suspected origin, which may have died leaving a hole for ever.
    beyond: BTreeSet<Dot>,
}

#[derive(Clone, Debug)]
enum Slot<T> {
    Vacant,
    Open(T),
    Executed(T),
    Collected,
}

#[derive(Clone, Debug)]
struct Window<T> {
    /// The count of `slots[0]`. All below are collected.
    base: u64,
    /// Every count up to this one is executed.
    frontier: u64,
    slots: ChunkedQueue<Slot<T>>,
}

/// One record for each command of a shard, from first mention until every replica has executed it.
/// Each origin must number the commands that it sends to this shard 1, 2, 3, with no gaps.
#[derive(Clone, Debug)]
pub struct Ledger<T> {
    replicas: usize,
    windows: Vec<Window<T>>,
    held: usize,
    /// By site.
    reported: Vec<Executed>,
    unreported: bool,
    next_report_us: u64,
}

impl<T> Slot<T> {
    #[inline]
    fn is_done(&self) -> bool {
        matches!(self, Self::Executed(_) | Self::Collected)
    }
}

impl<T> Window<T> {
    #[inline]
    fn slot(&self, seq: u64) -> Option<&Slot<T>> {
        self.slots.get(seq.wrapping_sub(self.base) as usize)
    }

    #[inline]
    fn slot_mut(&mut self, seq: u64) -> Option<&mut Slot<T>> {
        self.slots.get_mut(seq.wrapping_sub(self.base) as usize)
    }

    fn past_frontier(&self) -> impl Iterator<Item = (u64, &Slot<T>)> {
        (self.frontier + 1..).zip(self.slots.iter_from((self.frontier + 1 - self.base) as usize))
    }
}

impl<T> Ledger<T> {
    pub fn new(config: &Config) -> Self {
        let origins = config.replicas * config.shards;
        let window = |_| Window { base: 1, frontier: 0, slots: ChunkedQueue::default() };
        let nothing = Executed { frontiers: vec![0; origins], beyond: BTreeSet::new() };
        Self {
            replicas: config.replicas,
            windows: (0..origins).map(window).collect(),
            held: 0,
            reported: vec![nothing; config.replicas],
            unreported: false,
            next_report_us: 0,
        }
    }

    #[inline]
    fn window(&self, origin: ProcessId) -> Option<&Window<T>> {
        self.windows.get(origin.index(self.replicas))
    }

    #[inline]
    pub fn get(&self, dot: Dot) -> Option<&T> {
        match self.window(dot.origin())?.slot(dot.seq())? {
            Slot::Open(record) | Slot::Executed(record) => Some(record),
            Slot::Vacant | Slot::Collected => None,
        }
    }

    #[inline]
    pub fn get_mut(&mut self, dot: Dot) -> Option<&mut T> {
        match self.windows.get_mut(dot.origin().index(self.replicas))?.slot_mut(dot.seq())? {
            Slot::Open(record) | Slot::Executed(record) => Some(record),
            Slot::Vacant | Slot::Collected => None,
        }
    }

    /// The record of `dot`, made by `create` at its first mention. `None` once it is collected:
    /// messages about it are then stale.
    #[inline]
    pub fn entry(&mut self, dot: Dot, create: impl FnOnce() -> T) -> Option<&mut T> {
        let window = self.windows.get_mut(dot.origin().index(self.replicas))?;
        let offset =
            dot.seq().checked_sub(window.base).filter(|&offset| offset < MAX_WINDOW)? as usize;
        while window.slots.len() <= offset {
            window.slots.push_back(Slot::Vacant);
        }
        let slot = window.slots.get_mut(offset)?;
        if matches!(slot, Slot::Vacant) {
            *slot = Slot::Open(create());
            self.held += 1;
        }
        match slot {
            Slot::Open(record) | Slot::Executed(record) => Some(record),
            Slot::Vacant | Slot::Collected => None,
        }
    }

    /// Whether every replica that is not excluded has executed `dot`, and its record is gone.
    #[inline]
    pub fn is_collected(&self, dot: Dot) -> bool {
        self.window(dot.origin()).is_some_and(|window| {
            dot.seq() < window.base || matches!(window.slot(dot.seq()), Some(Slot::Collected))
        })
    }

    /// Whether this replica has executed `dot`, collected or not.
    #[inline]
    pub fn is_executed(&self, dot: Dot) -> bool {
        self.window(dot.origin()).is_some_and(|window| {
            dot.seq() <= window.frontier || window.slot(dot.seq()).is_some_and(Slot::is_done)
        })
    }

    /// This replica has executed every command of `origin` up to this count.
    #[inline]
    pub fn frontier(&self, origin: ProcessId) -> u64 {
        self.window(origin).map_or(0, |window| window.frontier)
    }

    /// Every command of `origin` up to this count is collected.
    pub fn collected(&self, origin: ProcessId) -> u64 {
        self.window(origin).map_or(0, |window| window.base - 1)
    }

    /// The highest count of `origin` that has been mentioned here.
    #[inline]
    pub fn highest(&self, origin: ProcessId) -> u64 {
        self.window(origin).map_or(0, |window| window.base + window.slots.len() as u64 - 1)
    }

    #[inline]
    pub fn mark_executed(&mut self, dot: Dot) {
        let Some(window) = self.windows.get_mut(dot.origin().index(self.replicas)) else { return };
        let Some(slot) = window.slot_mut(dot.seq()) else { return };
        *slot = match std::mem::replace(slot, Slot::Vacant) {
            Slot::Open(record) => Slot::Executed(record),
            other => other,
        };
        while window.slot(window.frontier + 1).is_some_and(Slot::is_done) {
            window.frontier += 1;
        }
        self.unreported = true;
    }

    /// Records held, executed or not.
    pub fn held(&self) -> usize {
        self.held
    }

    fn origins(&self) -> impl Iterator<Item = (ProcessId, &Window<T>)> {
        let origin = |index| ProcessId::from_index(index, self.replicas);
        self.windows.iter().enumerate().map(move |(index, window)| (origin(index), window))
    }

    /// The records not yet executed here, by origin, then count.
    pub fn unexecuted(&self) -> impl Iterator<Item = (Dot, &T)> {
        self.origins().flat_map(|(origin, window)| {
            window.past_frontier().filter_map(move |(seq, slot)| match slot {
                Slot::Open(record) => Some((Dot::new(origin, seq), record)),
                _ => None,
            })
        })
    }

    /// Every record held, by origin, then count.
    pub fn iter(&self) -> impl Iterator<Item = (Dot, &T)> {
        self.origins().flat_map(|(origin, window)| {
            (window.base..).zip(window.slots.iter_from(0)).filter_map(move |(seq, slot)| match slot
            {
                Slot::Open(record) | Slot::Executed(record) => {
                    Some((Dot::new(origin, seq), record))
                }
                _ => None,
            })
        })
    }

    /// Call on every tick. When it is time, tells the shard what is executed here, in the message
    /// that `wrap` makes, and drops each record that all have executed.
    pub fn collect<M: Clone>(&mut self, ctx: &mut Context<M>, wrap: impl FnOnce(Executed) -> M) {
        if ctx.now_us() < self.next_report_us {
            return;
        }
        self.next_report_us = ctx.now_us() + ctx.config().collect_us;
        let me = ctx.id();
        let ours = self.executed(ctx);
        let told = &self.reported[usize::from(me.site)];
        if std::mem::take(&mut self.unreported) || !ours.beyond.is_subset(&told.beyond) {
            self.handle_executed(me.site, &ours);
            ctx.multicast(ctx.config().other_sites(), wrap(ours));
        }

        let members = ctx.config().all_sites() - ctx.view().excluded(me.shard);
        let reports = || members.iter().map(|site| &self.reported[usize::from(site)]);
        for (index, window) in self.windows.iter_mut().enumerate() {
            let everywhere = reports().map(|report| report.frontiers[index]).min().unwrap_or(0);
            while window.base <= everywhere.min(window.frontier) {
                if let Some(slot @ Slot::Executed(_)) = window.slots.get_mut(0) {
                    *slot = Slot::Collected;
                    self.held -= 1;
                }
                window.slots.advance();
                window.base += 1;
            }
        }
        for &dot in &self.reported[usize::from(me.site)].beyond {
            let index = dot.origin().index(self.replicas);
            let has = |report: &Executed| {
                dot.seq() <= report.frontiers[index] || report.beyond.contains(&dot)
            };
            if let Some(slot @ Slot::Executed(_)) = self.windows[index].slot_mut(dot.seq())
                && reports().all(has)
            {
                *slot = Slot::Collected;
                self.held -= 1;
            }
        }
    }

    fn executed<M: Clone>(&self, ctx: &Context<M>) -> Executed {
        let suspected = self.origins().filter(|(origin, _)| ctx.view().suspects(*origin));
        let beyond = suspected.flat_map(|(origin, window)| {
            let done = window.past_frontier().filter(|(_, slot)| slot.is_done());
            done.map(move |(seq, _)| Dot::new(origin, seq))
        });
        Executed {
            frontiers: self.windows.iter().map(|window| window.frontier).collect(),
            beyond: beyond.collect(),
        }
    }

    /// Takes in what the replica at `site` has executed.
    pub fn handle_executed(&mut self, site: Site, executed: &Executed) {
        let Some(known) = self.reported.get_mut(usize::from(site)) else { return };
        for (known, &told) in known.frontiers.iter_mut().zip(&executed.frontiers) {
            *known = told.max(*known);
        }
        known.beyond.extend(&executed.beyond);
        let (frontiers, replicas) = (&known.frontiers, self.replicas);
        known.beyond.retain(|dot| {
            frontiers
                .get(dot.origin().index(replicas))
                .is_some_and(|&frontier| dot.seq() > frontier)
        });
    }

    /// Whether the replica at `site` has told that it executed `dot`.
    pub fn executed_at(&self, site: Site, dot: Dot) -> bool {
        self.reported.get(usize::from(site)).is_some_and(|report| {
            let frontier = report.frontiers.get(dot.origin().index(self.replicas));
            frontier.is_some_and(|&frontier| dot.seq() <= frontier) || report.beyond.contains(&dot)
        })
    }

    /// Ids that another replica has executed and this one has never heard of. Their messages may
    /// have died with their sender.
    pub fn missed(&self) -> impl Iterator<Item = Dot> {
        let below_frontiers = self.origins().enumerate().flat_map(|(index, (origin, window))| {
            let elsewhere =
                self.reported.iter().map(|report| report.frontiers[index]).max().unwrap_or(0);
            (window.frontier + 1..=elsewhere.min(window.base + MAX_WINDOW))
                .map(move |seq| Dot::new(origin, seq))
        });
        let beyond = self.reported.iter().flat_map(|report| report.beyond.iter().copied());
        below_frontiers
            .chain(beyond)
            .filter(|&dot| self.get(dot).is_none() && !self.is_collected(dot))
    }
}
