//! Each key's clock, the promises known for it, and its queue of committed commands.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;
use smrbench_common::Dot;
use smrbench_protocol::support::cache::{Prefetch, prefetch};
use smrbench_protocol::support::key_map::KeyMap;
use smrbench_protocol::{Config, Key, Site, SiteSet};

use crate::message::{Piggyback, Promises, Span, Timestamp};
use crate::queue::{Place, Queue};

/// One cache line with up to five sites.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[repr(align(64))]
pub struct KeyClock {
    pub clock: Timestamp,
    /// By site, `highest_contiguous_promise` of Algorithm 2, lines 54-55.
    pub contiguous: SmallVec<[Timestamp; 5]>,
    /// Only while the key is contended.
    backlog: Option<Box<Backlog>>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Backlog {
    /// By site, the starts and ends of its promises past a gap, rising and with gaps between them.
    ahead: SmallVec<[VecDeque<(Timestamp, Timestamp)>; 3]>,
    /// The sites that have any.
    gapped: SiteSet,
    queue: Queue,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Clocks {
    pub keys: KeyMap<KeyClock>,
    replicas: usize,
    pub me: Site,
    /// How many sites' promises make a timestamp stable.
    pub quorum: usize,
    /// Keys whose first command may have become stable.
    pub to_check: Vec<Key>,
    /// This process's promises that no other message carries.
    pub unsent: Promises,
    /// Whether the current step has made such a promise.
    pub has_bumped: bool,
    /// Empty ones, kept for their memory: every command of several keys needs one at each.
    #[serde(skip)]
    #[expect(clippy::vec_box, reason = "keys hold them boxed")]
    spare: Vec<Box<Backlog>>,
}

impl Clocks {
    pub fn new(config: &Config, quorum: usize) -> Self {
        Self {
            keys: KeyMap::new(config.id.shard, config.shards),
            replicas: config.replicas,
            me: config.id.site,
            quorum,
            to_check: Vec::new(),
            unsent: Promises::default(),
            has_bumped: false,
            spare: Vec::new(),
        }
    }

    #[inline(always)]
    pub fn key(&mut self, key: Key) -> &mut KeyClock {
        self.keys.entry(key, || KeyClock::new(self.replicas))
    }

    fn backlog(&mut self, key: Key) -> &mut Backlog {
        let clock = self.keys.entry(key, || KeyClock::new(self.replicas));
        clock.backlog.get_or_insert_with(|| self.spare.pop().unwrap_or_default())
    }

    /// Adds the promises `start..=end` of `site`.
    #[inline(always)]
    pub fn promise(&mut self, site: Site, Span { key, start, end }: Span) {
        let clock = self.key(key);
        let Some(contiguous) = clock.contiguous.get_mut(usize::from(site)) else { return };
        if start <= *contiguous + 1 {
            *contiguous = end.max(*contiguous);
            if let Some(backlog) = clock.backlog.as_mut().filter(|it| it.gapped.contains(site)) {
                backlog.close_gaps(site, contiguous);
            }
        } else {
            self.backlog(key).keep_ahead(site, start, end);
        }
    }

    /// Adds the promises that came with a commit, of which this is the `nth` key in this shard.
    #[inline(always)]
    pub fn take_piggyback(&mut self, key: Key, piggyback: &Piggyback, nth: usize) {
        for site in piggyback.plain.iter() {
            self.promise(site, Span::only(key, piggyback.plain_t));
        }
        for (site, theirs) in piggyback.others() {
            self.promise(*site, Span { key, start: theirs.start(nth), end: theirs.t });
        }
    }

    pub fn enqueue(&mut self, key: Key, place: Place) {
        self.backlog(key).queue.insert(place);
    }

    /// The first in the queue of `key`, the first time that it is found stable.
    pub fn newly_stable(&mut self, key: Key) -> Option<Dot> {
        let quorum = self.quorum;
        let clock = self.key(key);
        let first = clock.first().filter(|first| clock.is_stable(first.t, quorum))?;
        clock.backlog.as_mut()?.queue.fix_first().then_some(first.dot)
    }

    pub fn dequeue(&mut self, key: Key) {
        self.backlog(key).queue.remove_first();
        self.review(key);
    }

    /// After a transfer of state, for the commands that have executed at the donor.
    pub fn dequeue_all_but(&mut self, waits: impl Fn(Dot) -> bool) {
        let queued = self.keys.iter().filter(|(_, clock)| clock.first().is_some());
        let mut keys: Vec<Key> = queued.map(|(key, _)| key).collect();
        keys.sort_unstable();
        for key in keys {
            self.backlog(key).queue.retain(&waits);
            self.review(key);
        }
    }

    /// Call after a change that may let the first command at `key` become stable.
    #[inline(always)]
    pub fn review(&mut self, key: Key) {
        let clock = self.key(key);
        if clock.first().is_some() {
            self.to_check.push(key);
        } else if let Some(empty) = clock.backlog.take_if(|backlog| backlog.gapped.is_empty()) {
            self.spare.push(empty);
        }
    }

    /// Gives back the room that a replica's absence took.
    pub fn trim(&mut self) {
        self.spare = Vec::new();
        self.unsent.detached.shrink_to_fit();
        self.unsent.attached.shrink_to_fit();
    }
}

impl KeyClock {
    fn new(replicas: usize) -> Self {
        Self { clock: 0, contiguous: SmallVec::from_elem(0, replicas), backlog: None }
    }

    /// The sites of which a promise is missing before a later one.
    pub fn sites_with_gaps(&self) -> SiteSet {
        self.backlog.as_ref().map_or(SiteSet::EMPTY, |backlog| backlog.gapped)
    }

    /// `t ≤ h[⌊r/2⌋]` of Algorithm 2, lines 50-51, and Algorithm 3, lines 61-62, without the sort:
    /// a timestamp is stable once a majority has promised all up to it.
    pub fn is_stable(&self, t: Timestamp, quorum: usize) -> bool {
        self.contiguous.iter().filter(|&&promised| promised >= t).count() >= quorum
    }

    pub fn first(&self) -> Option<Place> {
        self.backlog.as_ref()?.queue.first()
    }
}

impl Prefetch for KeyClock {
    #[inline]
    fn prefetch_parts(&self) {
        self.backlog.iter().for_each(|backlog| prefetch(&raw const **backlog));
    }
}

impl Backlog {
    fn close_gaps(&mut self, site: Site, contiguous: &mut Timestamp) {
        let ahead = &mut self.ahead[usize::from(site)];
        while let Some((_, end)) = ahead.pop_front_if(|(start, _)| *start <= *contiguous + 1) {
            *contiguous = end.max(*contiguous);
        }
        if ahead.is_empty() {
            self.gapped = self.gapped.without(site);
        }
    }

    /// Joins neighbours, so that a gap that lasts costs one entry.
    fn keep_ahead(&mut self, site: Site, start: Timestamp, end: Timestamp) {
        self.ahead.resize_with(self.ahead.len().max(usize::from(site) + 1), VecDeque::new);
        self.gapped.insert(site);
        let ahead = &mut self.ahead[usize::from(site)];
        let touches = |next: &(Timestamp, _), end: Timestamp| next.0 <= end.saturating_add(1);
        let at = ahead.partition_point(|before| !touches(&(start, end), before.1));
        let Some(joined) = ahead.get_mut(at).filter(|next| touches(next, end)) else {
            return ahead.insert(at, (start, end));
        };
        *joined = (start.min(joined.0), end.max(joined.1));
        while let Some(&next) = ahead.get(at + 1).filter(|next| touches(next, ahead[at].1)) {
            ahead[at].1 = next.1.max(ahead[at].1);
            ahead.remove(at + 1);
        }
    }
}

#[cfg(test)]
mod tests {
    use smrbench_protocol::ProcessId;

    use super::*;

    #[test]
    fn a_gap_that_lasts_costs_one_entry_in_any_order_of_arrival() {
        let mut clocks = Clocks::new(&Config::new(ProcessId::new(0, 0), 3, 1, 1), 2);
        (1..50)
            .flat_map(|pair| [2 * pair + 1, 2 * pair])
            .for_each(|t| clocks.promise(1, Span::only(0, t)));
        assert_eq!(clocks.backlog(0).ahead[1].len(), 1);
        clocks.promise(1, Span::only(0, 1));
        let key = clocks.key(0);
        assert_eq!((&key.contiguous[..], key.sites_with_gaps()), (&[0, 99, 0][..], SiteSet::EMPTY));
    }

    #[test]
    fn promises_count_up_to_the_first_gap_however_their_spans_overlap() {
        for step in 1..40 {
            let mut clocks = Clocks::new(&Config::new(ProcessId::new(0, 0), 3, 1, 1), 2);
            let mut promised = [false; 48];
            for nth in 1..=41 {
                let (start, more) = (1 + nth * step % 41, nth * nth % 4);
                clocks.promise(2, Span { key: 0, start, end: start + more });
                promised[start as usize..=(start + more) as usize].fill(true);
                let contiguous = promised[1..].iter().take_while(|&&it| it).count();
                let key = clocks.key(0);
                assert_eq!(key.contiguous[2], contiguous as u64);
                let has_gap = promised[contiguous + 1..].contains(&true);
                assert_eq!(key.sites_with_gaps().contains(2), has_gap);
            }
        }
    }

    /// The paper's Figure 2.
    #[test]
    fn stable_timestamps_for_different_sets_of_promises() {
        let (a, b, c) = (0, 1, 2);
        let x: &[(Site, Timestamp)] = &[(a, 1), (c, 3)];
        let y: &[(Site, Timestamp)] = &[(b, 1), (b, 2), (b, 3)];
        let z: &[(Site, Timestamp)] = &[(a, 2), (c, 1), (c, 2)];
        let stable = |sets: &[&[(Site, Timestamp)]]| {
            let mut clocks = Clocks::new(&Config::new(ProcessId::new(0, 0), 3, 1, 1), 2);
            sets.concat().into_iter().for_each(|(site, t)| clocks.promise(site, Span::only(0, t)));
            (1..).take_while(|&t| clocks.key(0).is_stable(t, 2)).count()
        };
        assert_eq!([stable(&[x]), stable(&[y]), stable(&[z])], [0, 0, 0]);
        assert_eq!(stable(&[x, y]), 1);
        assert_eq!([stable(&[x, z]), stable(&[y, z])], [2, 2]);
        assert_eq!(stable(&[x, y, z]), 3);
    }
}
