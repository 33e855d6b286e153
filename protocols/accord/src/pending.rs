//! The commands on one key whose payload is here, and that have not executed.

use std::collections::{BTreeMap, VecDeque};

use serde::{Deserialize, Serialize};
use smrbench_common::Dot;
use smrbench_common::graph::Deps;
use smrbench_protocol::ProcessId;

use crate::timestamp::Timestamp;

/// One command's access to the key.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Access {
    pub dot: Dot,
    pub t0: Timestamp,
    pub write: bool,
}

/// In its methods, `write` tells whether the command that asks writes the key.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub enum Pending {
    #[default]
    None,
    /// With its `t` once it is decided, and zero before.
    One(Access, Timestamp),
    Many(Box<Many>),
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Many {
    queues: Vec<Queue>,
    /// By `t`: the reads, then the writes.
    decided: [BTreeMap<Timestamp, Dot>; 2],
}

/// One origin's reads, or its writes. The order of their ids is also that of their `t0`.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Queue {
    origin: ProcessId,
    write: bool,
    all: VecDeque<(Dot, Timestamp)>,
    undecided: VecDeque<Dot>,
}

/// Ids mostly come in order.
#[inline]
fn insert_sorted<T: Ord>(sorted: &mut VecDeque<T>, item: T) {
    match sorted.back() {
        Some(last) if *last > item => sorted.insert(sorted.partition_point(|i| *i < item), item),
        _ => sorted.push_back(item),
    }
}

/// And they mostly leave in order.
#[inline]
fn remove_sorted<T: Ord>(sorted: &mut VecDeque<T>, item: T) {
    if sorted.front() == Some(&item) {
        sorted.pop_front();
    } else if let Ok(at) = sorted.binary_search(&item) {
        sorted.remove(at);
    }
}

impl Many {
    fn queue(&mut self, access: Access) -> &mut Queue {
        let (origin, write) = (access.dot.origin(), access.write);
        let at = self.queues.iter().position(|q| q.origin == origin && q.write == write);
        let at = at.unwrap_or_else(|| {
            let (all, undecided) = Default::default();
            self.queues.push(Queue { origin, write, all, undecided });
            self.queues.len() - 1
        });
        &mut self.queues[at]
    }

    fn conflicting(&self, write: bool) -> impl Iterator<Item = &Queue> {
        self.queues.iter().filter(move |queue| write || queue.write)
    }

    fn insert(&mut self, access: Access) {
        let queue = self.queue(access);
        insert_sorted(&mut queue.all, (access.dot, access.t0));
        insert_sorted(&mut queue.undecided, access.dot);
    }

    fn decide(&mut self, access: Access, t: Timestamp) {
        remove_sorted(&mut self.queue(access).undecided, access.dot);
        self.decided[usize::from(access.write)].insert(t, access.dot);
    }

    /// Tells whether that was the last.
    fn remove(&mut self, access: Access, t: Timestamp) -> bool {
        let was_decided = self.decided[usize::from(access.write)].remove(&t).is_some();
        let queue = self.queue(access);
        remove_sorted(&mut queue.all, (access.dot, access.t0));
        if !was_decided {
            remove_sorted(&mut queue.undecided, access.dot);
        }
        self.queues.iter().all(|queue| queue.all.is_empty())
    }
}

impl Pending {
    #[inline]
    pub fn insert(&mut self, access: Access) {
        match self {
            Self::None => *self = Self::One(access, Timestamp::ZERO),
            &mut Self::One(other, t) => {
                let mut many = Box::<Many>::default();
                many.insert(other);
                if t != Timestamp::ZERO {
                    many.decide(other, t);
                }
                many.insert(access);
                *self = Self::Many(many);
            }
            Self::Many(many) => many.insert(access),
        }
    }

    #[inline]
    pub fn decide(&mut self, access: Access, t: Timestamp) {
        match self {
            Self::None => {}
            Self::One(_, decided) => *decided = t,
            Self::Many(many) => many.decide(access, t),
        }
    }

    /// `t` is zero for a command that was never decided.
    #[inline]
    pub fn remove(&mut self, access: Access, t: Timestamp) {
        let emptied = if let Self::Many(many) = self { many.remove(access, t) } else { true };
        if emptied {
            *self = Self::None;
        }
    }

    /// Adds the conflicting commands whose `t0` is below `bound` to `deps`.
    #[inline]
    pub fn below(&self, write: bool, bound: Timestamp, deps: &mut Deps) {
        match self {
            Self::One(only, _) if (write || only.write) && only.t0 < bound => deps.insert(only.dot),
            Self::Many(many) => {
                for Queue { all, .. } in many.conflicting(write) {
                    let last = all.back().filter(|(_, t0)| *t0 < bound).or_else(|| {
                        all.get(all.partition_point(|(_, t0)| *t0 < bound).checked_sub(1)?)
                    });
                    last.into_iter().for_each(|&(dot, _)| deps.insert(dot));
                }
            }
            _ => {}
        }
    }

    /// The conflicting decided command that comes last before `t`. The one that asks is pending
    /// too, so if there is only one, there is no other.
    #[inline]
    pub fn decided_before(&self, write: bool, t: Timestamp) -> Option<Dot> {
        let Self::Many(many) = self else { return None };
        let kinds = &many.decided[usize::from(!write)..];
        kinds.iter().filter_map(|kind| kind.range(..t).next_back()).max().map(|(_, &dot)| dot)
    }

    /// A conflicting member of `deps` that is not decided: its origin's last, which is likely to
    /// be decided last. As above, the one that asks is pending.
    #[inline]
    pub fn undecided_in(&self, write: bool, deps: &Deps) -> Option<Dot> {
        let Self::Many(many) = self else { return None };
        many.conflicting(write).find_map(|Queue { origin, undecided, .. }| {
            let mark = Dot::new(*origin, deps.mark(*origin));
            undecided.front().filter(|&&first| first <= mark)?;
            undecided.get(undecided.partition_point(|&dot| dot <= mark).checked_sub(1)?).copied()
        })
    }

    /// Every conflicting command, with its `t0`. As above, the one that asks is pending; it may be
    /// among them.
    pub fn conflicting(&self, write: bool) -> impl Iterator<Item = (Dot, Timestamp)> {
        let many = if let Self::Many(many) = self { Some(many) } else { None };
        let queues = many.into_iter().flat_map(move |many| many.conflicting(write));
        queues.flat_map(|queue| queue.all.iter().copied())
    }
}
