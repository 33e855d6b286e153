//! Holding commands back, so that every replica takes them in the order of their stamps.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use serde::{Deserialize, Serialize};
use smrbench_protocol::Context;

use crate::Dot;

/// Releases commands in order of stamp, each at its time on this replica's clock. Safety must not
/// rest on that time: a command may come late, or from a clock that is further off than planned.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ReorderBuffer<S: Ord> {
    /// Each with when to release it.
    held: BinaryHeap<Reverse<(S, Dot, u64)>>,
    /// Nothing is held for longer, but behind a lower stamp.
    longest_hold_us: u64,
}

impl<S: Ord + Copy> ReorderBuffer<S> {
    pub fn new(longest_hold_us: u64) -> Self {
        Self { held: BinaryHeap::new(), longest_hold_us }
    }

    pub fn held(&self) -> usize {
        self.held.len()
    }

    /// Even a command that is due waits for [`Self::release`] in [`smrbench_protocol::Protocol::wake`],
    /// as one with a lower stamp may come in the same instant.
    pub fn hold<M: Clone>(&mut self, dot: Dot, stamp: S, until_us: u64, ctx: &mut Context<M>) {
        let until_us = until_us.min(ctx.now_us() + self.longest_hold_us);
        self.held.push(Reverse((stamp, dot, until_us)));
        ctx.wake_at(until_us);
    }

    /// The next command that is due. If there is none, it asks to be woken for the next.
    pub fn release<M: Clone>(&mut self, ctx: &mut Context<M>) -> Option<(S, Dot)> {
        let &Reverse((stamp, dot, until_us)) = self.held.peek()?;
        if until_us > ctx.now_us() {
            ctx.wake_at(until_us);
            return None;
        }
        self.held.pop();
        Some((stamp, dot))
    }
}
