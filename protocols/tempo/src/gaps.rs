//! Promises that were lost for good.
//!
//! Those that rode on a crashed coordinator's `MCommit` may never arrive. Their owner then counts
//! toward no later timestamp of that key, which stays slow while farther replicas stand in for it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use smrbench_protocol::{Key, SiteSet};

use crate::clock::{Clocks, KeyClock};
use crate::message::{Ctx, Message::*, Timestamp};
use crate::record::Record;

/// Filled only once some replica has been suspected.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Gaps {
    /// The keys with a gap, each with its contiguous promises at the last comparison.
    watched: BTreeMap<Key, Vec<Timestamp>>,
    next_comparison_us: u64,
}

/// The replicas that have a gap at `clock` and can be asked to fill it.
fn owners(clock: &KeyClock, ctx: &Ctx) -> SiteSet {
    let trusted = ctx.config().other_sites() - ctx.suspected();
    clock.sites_with_gaps() & trusted
}

impl Gaps {
    pub fn len(&self) -> usize {
        self.watched.len()
    }

    #[inline]
    pub fn watch(&mut self, record: &Record, clocks: &mut Clocks, ctx: &Ctx) {
        if !ctx.view().ever_suspected() {
            return;
        }
        let Some(body) = &record.body else { return };
        for op in body.command.ops_at(ctx.shard()) {
            if !self.watched.contains_key(&op.key) && !owners(clocks.key(op.key), ctx).is_empty() {
                self.watched.insert(op.key, Vec::new());
            }
        }
    }

    /// Gaps come and go under contention, so it asks only for those that outlast a slow path.
    pub fn review(&mut self, clocks: &mut Clocks, ctx: &mut Ctx) {
        self.watched.retain(|&key, _| !owners(clocks.key(key), ctx).is_empty());
        if self.watched.is_empty() || ctx.now_us() < self.next_comparison_us {
            return;
        }
        self.next_comparison_us = ctx.now_us() + 2 * ctx.config().retry_us;
        let mut wanted = vec![Vec::new(); ctx.config().replicas];
        for (&key, before) in &mut self.watched {
            let clock = clocks.key(key);
            for site in owners(clock, ctx).iter().map(usize::from) {
                if before.get(site) == clock.contiguous.get(site) {
                    wanted[site].push(key);
                }
            }
            *before = clock.contiguous.to_vec();
        }
        for (site, keys) in (0..).zip(wanted) {
            if !keys.is_empty() {
                ctx.count("promises.gap");
                ctx.send_to_site(site, MPromisesRequest { keys });
            }
        }
    }
}
