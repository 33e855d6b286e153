//! A hostile network: it delays, reorders and repeats, but loses only what a crash explains.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rand::Rng;
use smrbench_runtime::replica::Letter;
use smrbench_runtime::voting::{Answer, Submission};
use smrbench_runtime::{ProcessId, Site};

use super::faults::Injections;
use super::plan::{HeldLinks, Plan, only};

/// A late message outlasts the suspicion timeout and several retries.
const LATEST_US: u64 = 180_000;

pub enum Event<M> {
    Message {
        from: ProcessId,
        to: ProcessId,
        sent_us: u64,
        message: M,
    },
    /// With how often both ends had restarted when it was sent.
    Letter {
        from: ProcessId,
        to: ProcessId,
        sent_us: u64,
        restarts: u32,
        letter: Letter,
    },
    Submission {
        to: ProcessId,
        submission: Submission,
    },
    Answer {
        from: ProcessId,
        region: u8,
        answer: Answer,
    },
    SiteLost {
        region: u8,
        site: Site,
    },
    SiteBack {
        region: u8,
        site: Site,
    },
    ClientTimer {
        region: u8,
    },
    /// An index into the plan's false suspicions.
    Misjudge(usize),
    Tick(ProcessId),
    Wake(ProcessId),
    /// With how often the process had restarted when the sync began.
    Synced(ProcessId, u32),
    Restart(ProcessId),
    /// An injected crash may be due.
    Faults,
    Controller,
    Review,
}

impl<M> Event<M> {
    /// The site of the replica that takes a step in it.
    pub fn site(&self) -> Option<Site> {
        match self {
            Self::Message { to, .. } | Self::Letter { to, .. } | Self::Submission { to, .. } => {
                Some(to.site)
            }
            Self::Tick(id) | Self::Wake(id) | Self::Synced(id, _) => Some(id.site),
            _ => None,
        }
    }
}

pub struct Wire<M> {
    /// Each a time, a number that breaks ties, and an index into `events`.
    order: BinaryHeap<Reverse<(u64, u32, u32)>>,
    events: Vec<Option<Event<M>>>,
    vacant: Vec<u32>,
    events_so_far: u32,
    held_links: Vec<HeldLinks>,
    pub injections: Injections,
}

impl<M: Clone> Wire<M> {
    pub fn new(plan: &Plan) -> Self {
        Self {
            order: BinaryHeap::with_capacity(256),
            events: Vec::with_capacity(256),
            vacant: Vec::new(),
            events_so_far: 0,
            held_links: plan.all_held_links(),
            injections: Injections::default(),
        }
    }

    pub fn at(&mut self, due_us: u64, event: Event<M>) {
        let index = self.vacant.pop().unwrap_or_else(|| {
            self.events.push(None);
            self.events.len() as u32 - 1
        });
        self.events[index as usize] = Some(event);
        self.order.push(Reverse((due_us, self.events_so_far, index)));
        self.events_so_far += 1;
    }

    pub fn pop(&mut self) -> Option<(u64, Event<M>)> {
        let Reverse((due_us, _, index)) = self.order.pop()?;
        self.vacant.push(index);
        Some((due_us, self.events[index as usize].take()?))
    }

    pub fn events_so_far(&self) -> u32 {
        self.events_so_far
    }

    /// Whether a message or command is on its way.
    pub fn busy(&self) -> bool {
        let mut pending = self.events.iter().flatten();
        pending.any(|event| {
            matches!(event, Event::Message { .. } | Event::Letter { .. } | Event::Submission { .. })
        })
    }

    pub fn send(
        &mut self,
        plan: &Plan,
        rng: &mut impl Rng,
        now_us: u64,
        (from, to): (ProcessId, ProcessId),
        message: &M,
    ) {
        self.carry(plan, rng, now_us, (from, to), || Event::Message {
            from,
            to,
            sent_us: now_us,
            message: message.clone(),
        });
    }

    /// Gives `event` the delays and repeats of a message between two replicas.
    pub fn carry(
        &mut self,
        plan: &Plan,
        rng: &mut impl Rng,
        now_us: u64,
        (from, to): (ProcessId, ProcessId),
        event: impl Fn() -> Event<M>,
    ) {
        let chaotic = plan.chaos_us.contains(&now_us);
        let usual_us = plan.spec.topology.one_way_us[usize::from(from.site)][usize::from(to.site)];
        let mut sent_us = self.held_until_us(now_us, from, to).unwrap_or(now_us);
        sent_us += self.injections.delay_us(now_us, from.site, to.site);
        if now_us < plan.opening_us && rng.random_bool(plan.held_share) {
            sent_us += rng.random_range(LATEST_US / 8..LATEST_US / 2);
        }
        for copy in 0..=u8::from(chaotic && rng.random_bool(plan.duplicate_share)) {
            let late = copy > 0 || (chaotic && rng.random_bool(plan.late_share));
            let spread_us = if late { LATEST_US >> rng.random_range(0..4) } else { usual_us };
            let due_us = sent_us + usual_us / 2 + rng.random_range(0..=spread_us);
            self.at(due_us, event());
        }
    }

    #[inline]
    pub fn held_until_us(&self, now_us: u64, from: ProcessId, to: ProcessId) -> Option<u64> {
        let active = self.held_links.iter().filter(|links| links.during_us.contains(&now_us));
        let holding =
            active.filter(|links| links.from & only(from) != 0 && links.to & only(to) != 0);
        let held_until_us = self.injections.held_until_us(now_us, from.site, to.site);
        holding.map(|links| links.during_us.end).max().max(held_until_us)
    }
}
