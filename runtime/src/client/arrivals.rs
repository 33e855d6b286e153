use rand::Rng;
use rand_distr::Exp1;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::seed::stream_rng;
use crate::spec::workload::{Drawn, Generator, Stream};
use crate::spec::{Length, RateClock, RunSpec};

/// An open loop: Poisson arrivals, each carried by an idle client of a pool.
pub(super) struct Arrivals {
    times: Xoshiro256PlusPlus,
    /// Commands follow the arrival and not its carrier, so every protocol gets the same ones.
    commands: Xoshiro256PlusPlus,
    stream: Stream,
    mean_gap_us: f64,
    clock: RateClock,
    /// In the past while the pool is used up: the queue of arrivals needs no memory.
    due_us: f64,
    remaining: u64,
    end_us: u64,
    /// Set once the run's time is up with arrivals still queued.
    cut_off: bool,
    idle: Vec<usize>,
    at_work: usize,
    pool: usize,
}

impl Arrivals {
    pub fn new(spec: &RunSpec, region: usize, commands_a_second: f64, pool: u32) -> Self {
        let rng = |purpose: u64| stream_rng(spec.seed, purpose << 32 | region as u64);
        let mut arrivals = Self {
            times: rng(1),
            commands: rng(2),
            stream: Stream {
                index: region as u32,
                of: spec.topology.regions.len() as u32,
                inserts: 0,
            },
            mean_gap_us: 1e6 / commands_a_second,
            clock: RateClock::new(&spec.clients),
            due_us: 0.0,
            remaining: match spec.clients.length {
                _ if pool == 0 => 0,
                Length::Commands(count) => count.into(),
                Length::Timed { .. } | Length::Steady { .. } => u64::MAX,
            },
            end_us: spec.clients.length.load_limit_us(),
            cut_off: false,
            idle: (0..pool as usize).rev().collect(),
            at_work: 0,
            pool: pool as usize,
        };
        arrivals.advance();
        arrivals
    }

    fn advance(&mut self) {
        let gap_us = self.times.sample::<f64, _>(Exp1) * self.mean_gap_us;
        self.due_us = self.clock.after_us(self.due_us, gap_us);
    }

    pub fn stop(&mut self, now_us: u64) {
        (self.end_us, self.cut_off) = (self.end_us.min(now_us), true);
    }

    /// Lets at most `most` clients of the pool be at work from now on.
    pub fn limit(&mut self, most: usize) {
        self.pool = self.pool.min(most);
    }

    fn is_used_up(&self) -> bool {
        self.at_work >= self.pool
    }

    /// When the next arrival is or was due.
    pub fn upcoming_us(&self) -> Option<u64> {
        Some(self.due_us as u64).filter(|&due_us| self.remaining > 0 && due_us < self.end_us)
    }

    pub fn ended(&self) -> bool {
        self.cut_off || self.upcoming_us().is_none()
    }

    /// When the next arrival can start. While the pool is used up, an answer starts it instead.
    pub fn next_us(&self) -> Option<u64> {
        self.upcoming_us().filter(|_| !self.cut_off && !self.is_used_up())
    }

    /// An arrival that is due, with its carrier.
    pub fn admit(&mut self, now_us: u64) -> Option<(u64, usize)> {
        self.cut_off |= now_us >= self.end_us && self.is_used_up();
        self.next_us()?;
        let admitted = (self.abandon(now_us)?, self.idle.pop()?);
        self.at_work += 1;
        Some(admitted)
    }

    /// Takes an arrival that is due off the queue, and returns its time.
    pub fn abandon(&mut self, now_us: u64) -> Option<u64> {
        let due_us = self.upcoming_us().filter(|&due_us| due_us <= now_us)?;
        self.remaining -= 1;
        self.advance();
        Some(due_us)
    }

    /// Returns whether the pool was used up.
    pub fn release(&mut self, client: usize) -> bool {
        let was_used_up = self.is_used_up();
        self.idle.push(client);
        self.at_work -= 1;
        was_used_up
    }

    pub fn draw(&mut self, generator: &Generator, client: u32) -> Drawn {
        generator.draw(client, &mut self.stream, &mut self.commands)
    }
}
