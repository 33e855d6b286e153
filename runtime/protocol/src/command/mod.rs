mod packed;
mod reply;
pub(crate) mod spares;
mod wire;

use std::fmt;
use std::hash::{Hash, Hasher};
use std::rc::Rc;

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use crate::payload::Payload;
use crate::support::cache::prefetch;
use crate::{Key, RequestId, Shard, ShardSet, Site};
pub use reply::Reply;
use wire::HeadInFrame;

/// One access to one key.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Op {
    pub key: Key,
    pub shard: Shard,
    pub write: bool,
    /// How many requests its client has sent to this shard, this one included. Being dense, it
    /// lets a store remember all that it applied in one number a client. A local read has 0.
    #[doc(hidden)]
    pub nth: u32,
}

impl Op {
    #[doc(hidden)]
    pub fn new(key: Key, shard: Shard, write: bool, nth: u32) -> Self {
        Self { key, shard, write, nth }
    }
}

impl fmt::Debug for Op {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", if self.write { 'w' } else { 'r' }, self.key)
    }
}

/// What one client asks for. Its keys are distinct.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Request {
    pub id: RequestId,
    pub ops: SmallVec<[Op; 2]>,
    /// Written to every key that the request writes.
    pub payload: Payload,
    /// How many bytes of each key's value go back to the client.
    pub read_bytes: u32,
}

impl Request {
    #[inline]
    pub fn writes_at(&self, shard: Shard) -> bool {
        self.ops.iter().any(|op| op.write && op.shard == shard)
    }

    #[inline]
    pub fn is_local_read(&self) -> bool {
        self.ops.iter().all(|op| op.nth == 0 && !op.write)
    }

    /// The payload's length, if it is what the client sent or the start of that.
    #[inline]
    pub fn intact_bytes(&self) -> Option<u32> {
        self.payload.passes_for(self.id).then_some(self.payload.size())
    }
}

/// What a protocol orders: one client's request, or a batch of them. Cloning is cheap, and
/// takes no atomic step, since workers share nothing.
#[derive(Clone, PartialEq, Eq)]
pub struct Command(Rc<Body>);

/// Two cache lines with the count of references. In this order, what every replica reads is in
/// the first.
#[derive(Default, PartialEq, Eq)]
#[repr(C)]
struct Body {
    site: Site,
    region: u8,
    /// Whether every write has the value that its client sent.
    intact: bool,
    head_in_frame: HeadInFrame,
    shortest_write: u32,
    shards: ShardSet,
    ops: Ops,
    /// Never empty.
    requests: SmallVec<[Request; 1]>,
}

#[derive(Default, PartialEq, Eq)]
enum Ops {
    Only(Op),
    /// Those of a single request.
    #[default]
    AsRequested,
    /// A batch's distinct keys, in rising order.
    #[expect(clippy::box_collection, reason = "every command pays for the size")]
    Merged(Box<Vec<Op>>),
}

impl Body {
    /// Fills in what follows from the requests.
    #[inline(always)]
    fn index(&mut self) {
        match &self.requests[..] {
            [only] if let [op] = only.ops[..] => {
                (self.ops, self.shards) = (Ops::Only(op), ShardSet::only(op.shard));
                self.note_writes(if op.write { only.intact_bytes() } else { Some(u32::MAX) });
            }
            _ => self.index_many(),
        }
    }

    fn index_many(&mut self) {
        if self.requests.len() > 1 {
            let mut ops: Vec<Op> =
                self.requests.iter().flat_map(|request| &request.ops).copied().collect();
            ops.sort_unstable_by_key(|op| (op.key, !op.write));
            ops.dedup_by_key(|op| op.key);
            self.ops = Ops::Merged(Box::new(ops));
        } else {
            self.ops = Ops::AsRequested;
        }
        let mut writes = self.requests.iter().filter(|r| r.ops.iter().any(|op| op.write));
        let shortest = writes.try_fold(u32::MAX, |least, r| Some(least.min(r.intact_bytes()?)));
        self.note_writes(shortest);
        self.shards = self.ops().iter().map(|op| op.shard).collect();
    }

    #[inline(always)]
    fn note_writes(&mut self, shortest_if_intact: Option<u32>) {
        self.intact = shortest_if_intact.is_some();
        self.shortest_write = shortest_if_intact.unwrap_or(0);
    }

    #[inline]
    fn ops(&self) -> &[Op] {
        match &self.ops {
            Ops::Only(op) => std::slice::from_ref(op),
            Ops::AsRequested => &self.requests[0].ops,
            Ops::Merged(ops) => ops,
        }
    }
}

impl Command {
    /// A command from the clients in `region`, which the replicas at `site` answer.
    #[doc(hidden)]
    #[inline]
    pub fn new(site: Site, region: u8, requests: SmallVec<[Request; 1]>) -> Self {
        assert!(!requests.is_empty(), "a command holds a request");
        let mut shared = spares::take();
        let body = Rc::get_mut(&mut shared).expect("a spare has one owner");
        (body.site, body.region, body.requests) = (site, region, requests);
        body.index();
        Self(shared)
    }

    /// Every key that the command accesses, once each.
    #[inline]
    pub fn ops(&self) -> &[Op] {
        self.0.ops()
    }

    /// The part of [`Self::ops`] that `shard` holds.
    #[inline]
    pub fn ops_at(&self, shard: Shard) -> impl Iterator<Item = &Op> + Clone {
        self.ops().iter().filter(move |op| op.shard == shard)
    }

    #[inline]
    pub fn shards(&self) -> ShardSet {
        self.0.shards
    }

    /// The shard to which the client submits the command.
    #[inline]
    pub fn home_shard(&self) -> Shard {
        self.ops().first().map_or(0, |op| op.shard)
    }

    /// The site at which the command was submitted. Its replicas answer the client.
    #[inline]
    pub fn site(&self) -> Site {
        self.0.site
    }

    /// Whether clients that take part send it to every replica: they are away from its site, and it
    /// stays within one shard.
    #[inline]
    pub fn is_direct(&self) -> bool {
        self.0.region != self.0.site && self.0.shards.len() == 1
    }

    /// The id of the command's first request. A retry repeats it, so it does not name a command.
    #[inline]
    pub fn request_id(&self) -> RequestId {
        self.0.requests[0].id
    }

    /// Whether it is only reads, for a protocol that
    /// [answers those locally](crate::Protocol::reads_locally). Only the replica at [`Self::site`]
    /// need execute it, which answers from the store as it then is.
    #[inline]
    pub fn is_local_read(&self) -> bool {
        self.requests().iter().all(Request::is_local_read)
    }

    /// Whether the two share a key that at least one writes.
    pub fn conflicts_with(&self, other: &Self) -> bool {
        let clashes =
            |ours: &Op, theirs: &Op| ours.key == theirs.key && (ours.write || theirs.write);
        self.ops().iter().any(|ours| match &other.0.ops {
            Ops::Merged(sorted) => sorted
                .binary_search_by_key(&ours.key, |op| op.key)
                .is_ok_and(|at| clashes(ours, &sorted[at])),
            _ => other.ops().iter().any(|theirs| clashes(ours, theirs)),
        })
    }

    /// The bytes that the command writes.
    pub fn payload_bytes(&self) -> usize {
        self.requests().iter().map(|request| request.payload.len()).sum()
    }

    /// Copies the payloads out of the buffer in which they arrived. That buffer holds other commands
    /// too, so call this on a command that is kept much longer than its neighbours.
    pub fn unshare(&mut self) {
        if self.requests().iter().any(|request| request.payload.is_shared()) {
            let copy = |request: &Request| Request {
                payload: request.payload.to_vec().into(),
                ..request.clone()
            };
            *self =
                Self::new(self.site(), self.region(), self.requests().iter().map(copy).collect());
        }
    }

    /// Whether every write has its client's value, and at least `least_bytes` of it.
    #[doc(hidden)]
    #[inline]
    pub fn is_intact(&self, least_bytes: u32) -> bool {
        self.0.intact && self.0.shortest_write >= least_bytes
    }

    /// The same for its clones, and another for a retry.
    #[doc(hidden)]
    #[inline]
    pub fn address(&self) -> usize {
        Rc::as_ptr(&self.0).addr()
    }

    #[doc(hidden)]
    #[inline]
    pub fn prefetch(&self) {
        prefetch(Rc::as_ptr(&self.0));
    }

    #[doc(hidden)]
    #[inline]
    pub fn region(&self) -> u8 {
        self.0.region
    }

    #[doc(hidden)]
    #[inline]
    pub fn requests(&self) -> &[Request] {
        &self.0.requests
    }
}

impl Drop for Command {
    #[inline]
    fn drop(&mut self) {
        if Rc::strong_count(&self.0) == 1 {
            spares::keep(&mut self.0);
        }
    }
}

impl Hash for Command {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.site().hash(state);
        self.requests().iter().for_each(|request| request.id.hash(state));
    }
}

impl fmt::Debug for Command {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.requests().iter().try_for_each(|request| write!(f, "{}{:?}", request.id, request.ops))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_command_with_its_count_of_references_fills_two_cache_lines() {
        assert_eq!(2 * size_of::<usize>() + size_of::<Body>(), 128);
    }
}
