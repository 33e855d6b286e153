//! Promises that were lost for good.
//!
//! Those that rode on a crashed coordinator's `MCommit` may never arrive. Their owner then counts
//! toward no later timestamp of that key, which stays slow while farther replicas stand in for it.

use std::collections::BTreeMap;

use smrbench_runtime::{Key, ProcessId, SiteSet};

use crate::clock::{Clocks, KeyClock};
use crate::message::{Context, Message::*, Timestamp};
use crate::record::Record;

/// Filled only once some replica has been suspected.
#[derive(Clone, Debug, Default)]
pub struct Gaps {
    /// The keys with a gap, each with its contiguous promises at the last comparison.
    watched: BTreeMap<Key, Vec<Timestamp>>,
    next_comparison_us: u64,
}

/// The replicas that have a gap at `clock` and can be asked to fill it.
fn owners(clock: &KeyClock, ctx: &Context) -> SiteSet {
    let trusted = ctx.config().other_sites() - ctx.view().suspected(ctx.id().shard);
    clock.sites_with_gaps() & trusted
}

impl Gaps {
    pub fn len(&self) -> usize {
        self.watched.len()
    }

    #[inline]
    pub fn watch(&mut self, record: &Record, clocks: &mut Clocks, ctx: &Context) {
        let Some(body) = record.body.as_ref().filter(|_| ctx.view().ever_suspected()) else {
            return;
        };
        for op in body.command.ops_at(ctx.id().shard) {
            if !self.watched.contains_key(&op.key) && !owners(clocks.key(op.key), ctx).is_empty() {
                self.watched.insert(op.key, Vec::new());
            }
        }
    }

    /// Under contention gaps come and go. One that has not moved for as long as a slow path takes
    /// is asked for.
    pub fn review(&mut self, clocks: &mut Clocks, ctx: &mut Context) {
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
                ctx.send(ProcessId::new(ctx.id().shard, site), MPromisesRequest { keys });
            }
        }
    }
}
