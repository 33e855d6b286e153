//! Checks each decision and execution as it happens, at crashed replicas too.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use smrbench_runtime::replica::{Application, Decision};
use smrbench_runtime::{ProcessId, Reply, RequestId, Shard, Site, SiteSet};

/// Where a request has been applied, and the last writers that it saw.
type Applied = (SiteSet, SmallVec<[RequestId; 2]>);

#[derive(Default)]
pub struct Audit {
    decided: FxHashMap<(Shard, u64), (Site, u64)>,
    applied: FxHashMap<(Shard, RequestId), Applied>,
}

impl Audit {
    pub fn decided(&mut self, by: ProcessId, decision: Decision) -> Result<(), String> {
        let Decision { instance, digest } = decision;
        let (site, first) = *self.decided.entry((by.shard, instance)).or_insert((by.site, digest));
        if first == digest {
            return Ok(());
        }
        let other = ProcessId::new(by.shard, site);
        Err(format!("agreement: {other:?} and {by:?} decided instance {instance} differently"))
    }

    /// What `id` saw where it was first applied or answered, which is `saw` if that is now.
    fn first(&mut self, shard: Shard, id: RequestId, saw: &[RequestId]) -> &mut Applied {
        self.applied.entry((shard, id)).or_insert_with(|| (SiteSet::EMPTY, saw.into()))
    }

    /// A client has accepted a speculative answer, so every replica must apply it so.
    pub fn speculated(&mut self, Reply { id, shard, saw, .. }: &Reply) -> Result<(), String> {
        let (sites, first_saw) = self.first(*shard, *id, saw);
        if first_saw == saw {
            return Ok(());
        }
        Err(format!("order: {id} saw {saw:?} speculatively, but {first_saw:?} at sites {sites:?}"))
    }

    /// It may apply again what it had not synced.
    pub fn restarted(&mut self, id: ProcessId) {
        let own = self.applied.iter_mut().filter(|((shard, _), _)| *shard == id.shard);
        own.for_each(|(_, (sites, _))| *sites = sites.without(id.site));
    }

    pub fn applied(&mut self, by: ProcessId, (id, saw): Application) -> Result<(), String> {
        let (sites, first_saw) = self.first(by.shard, id, &saw);
        if *first_saw != saw && sites.is_empty() {
            Err(format!(
                "order: {id} saw {saw:?} at {by:?}, but {first_saw:?} speculatively or before a restart"
            ))
        } else if *first_saw != saw {
            Err(format!("order: {id} saw {saw:?} at {by:?}, but {first_saw:?} at sites {sites:?}"))
        } else if !sites.insert(by.site) {
            Err(format!("exactly once: {by:?} applied {id} twice"))
        } else {
            Ok(())
        }
    }
}
