//! What the controller of a run and each party tell each other.

use std::net::SocketAddr;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::{LinkSamples, Party};
use crate::client::{ClientStatus, Recording};
use crate::replica::ReplicaStatus;
use crate::replica::store::KeyOrder;
use crate::result::disk::DiskStats;
use crate::result::history::Piece;
use crate::result::measurement::ReplicaStats;
use crate::result::transport::ProgramStart;
use crate::spec::Injection;

pub const KEY_ORDERS_A_REPORT: usize = 1 << 18;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Route {
    pub peer: Party,
    /// Where to dial, or `None` if the peer does.
    pub address: Option<SocketAddr>,
    /// Added to all that is sent to the peer.
    pub delay_us: u64,
    /// Of the real network.
    pub round_trip_us: u64,
    /// How many to dial.
    pub connections: u8,
    /// The rate at which filler goes to the peer before the load.
    pub warm_bytes_a_second: u64,
}

impl Route {
    /// One connection, which the peer dials, with no delay.
    pub fn direct(peer: Party) -> Self {
        Self {
            peer,
            address: None,
            delay_us: 0,
            round_trip_us: 0,
            connections: 1,
            warm_bytes_a_second: 0,
        }
    }
}

/// In the order in which they come.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Order {
    Connect(Vec<Route>),
    /// A replica's links take their part in it. It may also come during the load.
    Inject(Injection),
    /// A replica is to count in this span.
    Measure(Range<u64>),
    /// The load starts at this time of the party's [`super::monotonic_us`].
    Start {
        epoch_us: u64,
    },
    /// A load generator is to have at most so many commands in flight.
    Limit(usize),
    /// A piece of the history has come, so a load generator may send another.
    MoreHistory,
    /// A load generator is to start no more commands.
    StopLoad,
    /// The load has ended: so do faults, and statuses come more often.
    Heal,
    Finish,
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Report {
    /// A load generator has no port.
    Ready {
        port: Option<u16>,
    },
    /// It has started a program in its own place.
    Program(ProgramStart),
    /// Its links are up and warm.
    Connected,
    Status(Traffic, Status),
    /// The others have excluded this replica, and its process is about to exit.
    Excluded,
    /// Its log has failed for this cause, and its process is about to exit.
    DiskFailed(String),
    Disk(Box<DiskStats>),
    History(Piece),
    /// They come in many pieces, to keep within the frame limit.
    KeyOrders(Vec<KeyOrder>),
    Link(LinkSamples),
    /// A load generator's last report, with how many requests it made of each partition.
    Region(Box<Recording>, Vec<u64>),
    /// A worker's last report.
    Replica(Box<ReplicaStats>),
}

/// The bytes that a party had received and sent by `at_us`.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Traffic {
    pub at_us: u64,
    pub bytes_in: u64,
    pub bytes_out: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Status {
    Clients(ClientStatus),
    Replica(ReplicaStatus),
}
