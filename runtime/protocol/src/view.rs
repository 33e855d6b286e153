use serde::{Deserialize, Serialize};

use crate::{ProcessId, Shard, Site, SiteSet};

/// What the failure detector believes.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct View {
    #[doc(hidden)]
    pub suspected: Vec<SiteSet>,
    /// A subset of `suspected`.
    #[doc(hidden)]
    pub excluded: Vec<SiteSet>,
    #[doc(hidden)]
    pub ever_suspected: bool,
    /// Of this shard, where cut links make it another than the first unsuspected site.
    #[doc(hidden)]
    pub leader: Option<Site>,
}

impl View {
    #[doc(hidden)]
    pub fn new(shards: usize) -> Self {
        let nobody = vec![SiteSet::EMPTY; shards];
        Self { suspected: nobody.clone(), excluded: nobody, ever_suspected: false, leader: None }
    }

    /// The replicas of `shard` that seem down, or to which the link is cut either way. A crashed one
    /// is suspected in the end and for good; a live one may be suspected for a while.
    #[inline]
    pub fn suspected(&self, shard: Shard) -> SiteSet {
        self.suspected[usize::from(shard)]
    }

    #[inline]
    pub fn suspects(&self, process: ProcessId) -> bool {
        self.suspected(process.shard).contains(process.site)
    }

    /// The replicas of `shard`, at most `f`, that all the others have cut off. Garbage collection
    /// need not wait for them. Only [`crate::Protocol::catch_up`] brings one back.
    #[inline]
    pub fn excluded(&self, shard: Shard) -> SiteSet {
        self.excluded[usize::from(shard)]
    }

    /// Whether any replica has ever suspected another. Until then no message is lost, so a slow
    /// command is only queued, and recovering it would add to the load that delays it.
    #[inline]
    pub fn ever_suspected(&self) -> bool {
        self.ever_suspected
    }

    /// Another name for [`Self::ever_suspected`], for programs written against it.
    #[doc(hidden)]
    #[inline]
    pub fn troubled(&self) -> bool {
        self.ever_suspected
    }
}
