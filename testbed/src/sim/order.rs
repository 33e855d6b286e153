//! What the driver and the regions tell each other.

use smrbench_runtime::client::{ClientStatus, Recording};
use smrbench_runtime::replica::ReplicaStatus;
use smrbench_runtime::replica::store::KeyOrder;
use smrbench_runtime::result::disk::DiskStats;
use smrbench_runtime::result::history::Piece;
use smrbench_runtime::result::measurement::{ReplicaStats, ResourceSeries};
use smrbench_runtime::spec::Injection;
use smrbench_runtime::{ProcessId, Shard, Site};

use super::faults::Outages;

/// At one instant they fire in this order, after its packets.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Timer {
    Controller,
    Faults,
    SiteLost(Site),
    EndWarmup,
    /// This, the next two and the last are a region's own.
    Clients,
    Synced(Shard),
    Wake(Shard),
    Tick,
    Write(Shard),
}

/// A timer with its time in µs.
pub type Moment = (u64, Timer);

/// Every region gets each, and carries it out at the time of the last [`Order::RunUpTo`].
#[derive(Clone)]
pub enum Order {
    RunUpTo(Moment),
    StartLoad,
    StopLoad,
    EndWarmup,
    /// A delay, or a slow processor or disk.
    Slow(Injection),
    /// Ends those.
    Heal,
    SetOutages(Outages),
    LeaveSite(Site),
    Tick,
    ReportClients,
    ReportReplicas {
        is_draining: bool,
    },
    ReportRequests,
    Finish,
}

pub enum Report {
    Clients(ClientStatus),
    History(Piece),
    Replica(ProcessId, ReplicaStatus),
    Excluded(ProcessId),
    Restarted(ProcessId),
    /// By partition.
    Requests(Vec<u64>),
    Failed(String),
    Survivor(Box<Survivor>),
    Finished(Box<Recording>, Vec<ResourceSeries>),
}

/// A replica that is up at the end.
pub struct Survivor {
    pub stats: ReplicaStats,
    pub disk: Option<DiskStats>,
    /// Only if the run is checked.
    pub key_orders: Option<Vec<KeyOrder>>,
}
