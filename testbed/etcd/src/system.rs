//! What the gateway needs of a replicated store that someone else wrote.

use std::io;

use bytes::Bytes;
use smrbench_runtime::spec::RunSpec;
use smrbench_runtime::{Description, Key, Site};

/// A value of this type is a connection to the member at one site. Paths are relative to the
/// member's folder.
pub trait System: Sized + 'static {
    /// Ends the message that its binary cannot be found.
    const HOW_TO_INSTALL: &str;

    fn describe() -> Description;

    fn variant(spec: &RunSpec) -> String;

    /// Why it cannot do this run.
    fn refusal(spec: &RunSpec) -> Option<String>;

    fn arguments(spec: &RunSpec, site: Site) -> Vec<String>;

    fn environment() -> &'static [(&'static str, &'static str)];

    /// The member at `site` listens there, and the others dial it.
    fn peer_socket(site: Site) -> String;

    /// Fails until the member listens.
    async fn connect(spec: &RunSpec) -> io::Result<Self>;

    /// Does all `accesses` at one instant, and gives each key's value before it.
    async fn execute(&self, accesses: &[Access]) -> Result<Vec<Option<Bytes>>, Failure>;

    async fn leader(&self) -> Result<Option<Site>, Failure>;

    /// Only the leader is asked.
    async fn hand_over(&self, to: Site) -> Result<(), Failure>;

    /// Waits until the member has applied all that is committed, and tells how many writing
    /// commands that is.
    async fn catch_up(&self) -> Result<u64, Failure>;

    /// The member's own copies of up to `most` keys from `first` on, in order.
    async fn stored(&self, first: Key, most: usize) -> Result<Vec<Stored>, Failure>;
}

pub struct Access {
    pub key: Key,
    /// `None` for a read.
    pub written: Option<Bytes>,
}

pub struct Stored {
    pub key: Key,
    pub value: Bytes,
    pub writes: u32,
    /// The place of its last write among all writes.
    pub position: u64,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Failure {
    /// It had no effect, and may be tried again.
    Refused,
    /// It may have taken effect, or may yet.
    Unknown,
    /// The run cannot go on.
    Fatal(String),
}
