//! When to look for unfinished commands, and when to act on each.

use rustc_hash::{FxHashMap, FxHashSet};
use serde::{Deserialize, Serialize};
use smrbench_protocol::Context;

use crate::Dot;

/// The slow path takes two round trips, and must not be cut short.
const FIRST_WAIT_RETRIES: u64 = 2;

/// A timer's intervals, relative to `Config::retry_us`.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Pace {
    pub scans_a_retry: u64,
    /// The wait after the first attempt. Each further one doubles it.
    pub backoff_retries: u64,
    pub most_doublings: u32,
}

impl Default for Pace {
    fn default() -> Self {
        Self { scans_a_retry: 8, backoff_retries: 2, most_doublings: 3 }
    }
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Wait {
    /// The last attempt, or before any, the first scan that met the command.
    since_us: u64,
    attempts: u32,
}

/// Paces a protocol's *scans* of its unfinished commands, and its attempts to finish each. Until
/// some replica is suspected no message is lost, so there are no scans.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct RecoveryTimer {
    pace: Pace,
    next_scan_us: u64,
    waits: FxHashMap<Dot, Wait>,
    /// Those of the last scan. The ones that this scan does not ask about are forgotten.
    earlier: FxHashMap<Dot, Wait>,
    doubted: FxHashSet<Dot>,
}

impl RecoveryTimer {
    pub fn new(pace: Pace) -> Self {
        Self { pace, ..Self::default() }
    }

    /// Makes the next scan due now, as when the view has changed.
    pub fn expire(&mut self) {
        self.next_scan_us = 0;
    }

    /// Starts a scan if it is time. The scan passes each unfinished id to [`Self::is_due`].
    pub fn start_scan<M: Clone>(&mut self, ctx: &Context<M>) -> bool {
        if !ctx.view().ever_suspected() || ctx.now_us() < self.next_scan_us {
            return false;
        }
        self.next_scan_us = ctx.now_us() + ctx.config().retry_us / self.pace.scans_a_retry;
        std::mem::swap(&mut self.waits, &mut self.earlier);
        self.waits.clear();
        self.waits.shrink_to(2 * self.earlier.len());
        true
    }

    /// Whether to act on `dot` now. The first wait counts from `since_us`, or else from the first
    /// scan that met it. One that is `orphaned`, or left to a suspected replica, skips that wait.
    pub fn is_due<M: Clone>(
        &mut self,
        dot: Dot,
        since_us: Option<u64>,
        orphaned: bool,
        ctx: &Context<M>,
    ) -> bool {
        let (now_us, retry_us) = (ctx.now_us(), ctx.config().retry_us);
        let new = Wait { since_us: now_us, attempts: 0 };
        let wait = self.earlier.get(&dot).copied().unwrap_or(new);
        if wait.attempts > 0 || since_us.is_none() {
            self.waits.insert(dot, wait);
        }
        if wait.attempts == 0 {
            let since_us = since_us.unwrap_or(wait.since_us);
            return orphaned || now_us >= since_us + FIRST_WAIT_RETRIES * retry_us;
        }
        let doublings = (wait.attempts - 1).min(self.pace.most_doublings);
        now_us >= wait.since_us + (self.pace.backoff_retries << doublings) * retry_us
    }

    /// Call on acting, after [`Self::is_due`], so that the next attempt backs off.
    pub fn note_attempt(&mut self, dot: Dot, now_us: u64) {
        let before = self.waits.get(&dot).map_or(0, |wait| wait.attempts);
        self.waits.insert(dot, Wait { since_us: now_us, attempts: before + 1 });
    }

    /// Call with all open rounds when a replica returns. It has missed what was sent while it was
    /// given up, so any of them may wait for it in vain.
    pub fn doubt(&mut self, dots: impl IntoIterator<Item = Dot>) {
        self.doubted = dots.into_iter().collect();
    }

    /// Whether `dot` was doubted, once.
    pub fn take_doubt(&mut self, dot: Dot) -> bool {
        self.doubted.remove(&dot)
    }

    /// Starts the first wait of `dot` again.
    pub fn restart(&mut self, dot: Dot, now_us: u64) {
        self.waits.insert(dot, Wait { since_us: now_us, attempts: 0 });
    }
}
