//! Per-key state, which every command touches at every replica.

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::cache::{Lead, Prefetch, prefetch};
use crate::{Command, Key};

/// Workloads number their keys from 0, the hottest first. Those below this may have a direct place,
/// which costs one memory access and no hashing.
const DIRECT_KEYS: Key = 1 << 28;
/// Places are added once the hashed keys would fill one in so many, so that memory follows the keys
/// that are used.
const PLACES_A_KEY: usize = 4;
/// Up to so many places cost little, and may be four times as sparse.
const FEW_PLACES: usize = 1 << 17;

const CACHED_PLACES: usize = 1 << 14;

/// A map from the keys of one partition, in which an untouched key may have a blank value.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct KeyMap<T> {
    partition: u32,
    partitions: u32,
    direct: Vec<T>,
    /// Holds no key whose place is within `direct`.
    hashed: FxHashMap<Key, T>,
    /// By the bits in their place, how many of the hashed keys may have one.
    asked: Vec<usize>,
    /// Past the last place that any has asked for.
    asked_end: usize,
}

impl<T> KeyMap<T> {
    pub fn new(partition: u8, partitions: usize) -> Self {
        let partitions = partitions as u32;
        Self {
            partition: partition.into(),
            partitions,
            direct: Vec::new(),
            hashed: FxHashMap::default(),
            asked: vec![0; 1 + DIRECT_KEYS.ilog2() as usize],
            asked_end: 0,
        }
    }

    /// Past all places if the key has none.
    #[inline(always)]
    fn place(&self, key: Key) -> usize {
        if self.partitions == 1 {
            return usize::try_from(key).unwrap_or(usize::MAX);
        }
        let is_direct = key < DIRECT_KEYS && key as u32 % self.partitions == self.partition;
        if is_direct { (key as u32 / self.partitions) as usize } else { usize::MAX }
    }

    #[inline(always)]
    pub fn get(&self, key: Key) -> Option<&T> {
        self.direct.get(self.place(key)).or_else(|| self.get_hashed(key))
    }

    #[inline(never)]
    fn get_hashed(&self, key: Key) -> Option<&T> {
        self.hashed.get(&key)
    }

    #[inline(always)]
    pub fn prefetch(&self, key: Key) {
        prefetch(self.direct.as_ptr().wrapping_add(self.place(key)));
    }

    #[inline(always)]
    pub fn look_ahead(&self, command: &Command, lead: Lead)
    where
        T: Prefetch,
    {
        command.ops().iter().for_each(|op| self.look_ahead_at(op.key, lead));
    }

    #[inline(always)]
    pub fn look_ahead_at(&self, key: Key, lead: Lead)
    where
        T: Prefetch,
    {
        match (self.direct.get(self.place(key)), lead) {
            (Some(state), Lead::Far) => prefetch(state),
            (Some(state), Lead::Near) => state.prefetch_parts(),
            (None, _) => {}
        }
    }

    /// Whether its state is far beyond a core's own cache.
    #[inline]
    pub fn is_large(&self) -> bool {
        self.direct.len() > CACHED_PLACES
    }

    #[inline(always)]
    pub fn entry(&mut self, key: Key, blank: impl FnMut() -> T) -> &mut T {
        match self.place(key) {
            place if place < self.direct.len() => &mut self.direct[place],
            _ => self.entry_elsewhere(key, blank),
        }
    }

    #[inline(never)]
    fn entry_elsewhere(&mut self, key: Key, blank: impl FnMut() -> T) -> &mut T {
        let place = self.place(key);
        let asks = place < DIRECT_KEYS as usize && !self.hashed.contains_key(&key);
        let Some(places) = asks.then(|| self.ask_for(place)).flatten() else {
            return self.hashed.entry(key).or_insert_with(blank);
        };
        self.direct.reserve_exact(places - self.direct.len());
        self.direct.resize_with(places, blank);
        for (key, value) in std::mem::take(&mut self.hashed) {
            match self.place(key) {
                place if place < self.direct.len() => self.direct[place] = value,
                _ => drop(self.hashed.insert(key, value)),
            }
        }
        &mut self.direct[place]
    }

    /// Counts a new key beyond `direct`. Tells how many places to have, if it is time for more.
    fn ask_for(&mut self, place: usize) -> Option<usize> {
        let (bits, power) =
            ((usize::BITS - place.leading_zeros()) as usize, (place + 1).next_power_of_two());
        self.asked[bits] += 1;
        self.asked_end = self.asked_end.max(place + 1);
        let places = power.min(self.asked_end.next_multiple_of(power.div_ceil(8)));
        let places_a_key = PLACES_A_KEY * if places <= FEW_PLACES { 4 } else { 1 };
        let waiting = &mut self.asked[..=bits];
        (places - self.direct.len() <= waiting.iter().sum::<usize>() * places_a_key).then(|| {
            waiting.fill(0);
            places
        })
    }

    /// Gives each value of `other` to `merge`, with this map's for the same key.
    pub fn merge(
        &mut self,
        other: &Self,
        blank: impl Fn() -> T,
        mut merge: impl FnMut(&mut T, &T),
    ) {
        other.iter().for_each(|(key, theirs)| merge(self.entry(key, &blank), theirs));
    }

    /// In no set order, blank values too.
    pub fn iter(&self) -> impl Iterator<Item = (Key, &T)> {
        let keys = (Key::from(self.partition)..).step_by(self.partitions as usize);
        keys.zip(&self.direct).chain(self.hashed.iter().map(|(&key, value)| (key, value)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn low_high_and_foreign_keys_each_keep_their_own_value() {
        let keys = [1, 2, 4, 7, DIRECT_KEYS - 1, DIRECT_KEYS + 2, Key::MAX];
        let mut map = KeyMap::new(1, 3);
        keys.iter().for_each(|&key| *map.entry(key, || 0) = key);
        assert!(keys.iter().all(|key| map.get(*key) == Some(key)));
        let mut listed: Vec<_> = map
            .iter()
            .filter(|(_, value)| **value != 0)
            .map(|(key, value)| (key, *value))
            .collect();
        listed.sort_unstable();
        assert_eq!(listed, keys.map(|key| (key, key)));
    }

    #[test]
    fn memory_follows_the_keys_used_and_their_values_move_with_them() {
        for (places, used, most_a_key) in [(FEW_PLACES, 20_000, 16), (4 * FEW_PLACES, 250_000, 4)] {
            let scattered = || (0..used).map(|index| index * 40_503 % places as Key);
            let mut map = KeyMap::new(0, 1);
            for (used, key) in scattered().enumerate() {
                *map.entry(key, || 0) = key + 1;
                assert!(map.direct.len() <= ((used + 1) * most_a_key).max(FEW_PLACES));
                assert!(map.direct.len() <= (used + 1) * 16);
            }
            assert!(scattered().all(|key| map.get(key) == Some(&(key + 1))));
            assert_eq!((map.direct.len(), map.hashed.len()), (places, 0));
        }
    }

    #[test]
    fn once_all_keys_of_a_range_are_used_few_are_hashed_whatever_its_length() {
        for count in [1_009, 163_841, 262_147, 327_673, 400_009] {
            let mut map = KeyMap::new(0, 1);
            (0..count).for_each(|index| *map.entry(index * 40_503 % count, || 0u8) = 1);
            assert!(map.hashed.len() < count as usize / 16, "{} of {count}", map.hashed.len());
            assert!(map.direct.len() <= count as usize * 5 / 4);
        }
    }
}
