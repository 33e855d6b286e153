//! A hostile network: it delays, reorders and repeats, but loses only what a crash explains.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rand::Rng;
use smrbench_runtime::{Command, ProcessId, Reply, Site};

use super::plan::Plan;

/// A late message outlasts the suspicion timeout and several retries.
const LATEST_US: u64 = 180_000;

pub enum Event<M> {
    Message { from: ProcessId, to: ProcessId, message: M },
    Submit(Command),
    Reply { region: u8, reply: Reply },
    SiteLost { region: u8, site: Site },
    Tick(ProcessId),
    Review,
}

pub struct Wire<M> {
    /// Each a time and an index into `events`, which also breaks ties.
    order: BinaryHeap<Reverse<(u64, u32)>>,
    events: Vec<Option<Event<M>>>,
}

impl<M: Clone> Wire<M> {
    pub fn new() -> Self {
        Self { order: BinaryHeap::with_capacity(256), events: Vec::with_capacity(2048) }
    }

    pub fn at(&mut self, due_us: u64, event: Event<M>) {
        self.order.push(Reverse((due_us, self.events.len() as u32)));
        self.events.push(Some(event));
    }

    pub fn pop(&mut self) -> Option<(u64, Event<M>)> {
        let Reverse((due_us, index)) = self.order.pop()?;
        Some((due_us, self.events[index as usize].take()?))
    }

    pub fn events_so_far(&self) -> usize {
        self.events.len()
    }

    /// Whether a message or command is on its way.
    pub fn busy(&self) -> bool {
        let mut pending =
            self.order.iter().map(|Reverse((_, index))| &self.events[*index as usize]);
        pending.any(|event| matches!(event, Some(Event::Message { .. } | Event::Submit(_))))
    }

    pub fn send(
        &mut self,
        plan: &Plan,
        rng: &mut impl Rng,
        now_us: u64,
        (from, to): (ProcessId, ProcessId),
        message: &M,
    ) {
        let chaotic = now_us < plan.calm_us;
        let usual_us = plan.spec.topology.one_way_us[usize::from(from.site)][usize::from(to.site)];
        let sent_us = stalled_until_us(plan, now_us, from, to).unwrap_or(now_us);
        for copy in 0..=u8::from(chaotic && rng.random_bool(plan.duplicate_share)) {
            let late = copy > 0 || (chaotic && rng.random_bool(plan.late_share));
            let spread_us = if late { LATEST_US >> rng.random_range(0..4) } else { usual_us };
            let due_us = sent_us + usual_us / 2 + rng.random_range(0..=spread_us);
            self.at(due_us, Event::Message { from, to, message: message.clone() });
        }
    }
}

#[inline]
pub fn stalled_until_us(plan: &Plan, now_us: u64, from: ProcessId, to: ProcessId) -> Option<u64> {
    let bit = |id: ProcessId| 1 << id.index(plan.spec.topology.sites);
    let active = plan.stalls.iter().filter(|stall| stall.during_us.contains(&now_us));
    let holding = active.filter(|stall| stall.from & bit(from) != 0 && stall.to & bit(to) != 0);
    holding.map(|stall| stall.during_us.end).max()
}
