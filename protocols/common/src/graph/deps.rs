//! Dependency sets as watermarks, whose size is bounded by the number of origins.

use std::fmt;
use std::rc::Rc;

use serde::de::{SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use smallvec::SmallVec;
use smrbench_protocol::ProcessId;
use smrbench_protocol::support::cache::prefetch;

use crate::Dot;

/// At most one id for each origin, which stands for all of that origin's ids up to it. A command
/// depends on those among them that it conflicts with.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct Deps(Marks);

/// A command that only follows its own client's last one needs no allocation.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
enum Marks {
    #[default]
    None,
    One(Dot),
    /// Two or more, sorted by origin.
    Many(Rc<SmallVec<[Dot; 6]>>),
}

/// What the replicas agree on for an id.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Value {
    /// Nothing executes under this id.
    #[default]
    Noop,
    /// The submitted command, after these dependencies.
    After(Deps),
}

impl Value {
    pub fn deps(&self) -> Option<&Deps> {
        match self {
            Self::Noop => None,
            Self::After(deps) => Some(deps),
        }
    }

    pub fn is_noop(&self) -> bool {
        matches!(self, Self::Noop)
    }
}

impl Deps {
    /// The highest id of each origin, sorted by origin.
    pub fn marks(&self) -> &[Dot] {
        match &self.0 {
            Marks::None => &[],
            Marks::One(mark) => std::slice::from_ref(mark),
            Marks::Many(marks) => marks,
        }
    }

    #[inline]
    pub fn prefetch(&self) {
        if let Marks::Many(marks) = &self.0 {
            prefetch(Rc::as_ptr(marks));
        }
    }

    pub fn is_empty(&self) -> bool {
        matches!(self.0, Marks::None)
    }

    /// The highest count of `origin` in the set, or 0.
    #[inline]
    pub fn mark(&self, origin: ProcessId) -> u64 {
        self.marks().iter().find(|mark| mark.origin() == origin).map_or(0, |mark| mark.seq())
    }

    #[inline]
    pub fn contains(&self, dot: Dot) -> bool {
        dot.seq() <= self.mark(dot.origin())
    }

    /// Adds `dot`, and with it every earlier id of its origin.
    #[inline]
    pub fn insert(&mut self, dot: Dot) {
        match &mut self.0 {
            Marks::None => self.0 = Marks::One(dot),
            Marks::One(mark) if mark.origin() == dot.origin() => *mark = dot.max(*mark),
            _ => self.insert_among_others(dot),
        }
    }

    fn insert_among_others(&mut self, dot: Dot) {
        if self.contains(dot) {
            return;
        }
        if let Marks::One(mark) = self.0 {
            self.0 = Marks::Many(Rc::new(SmallVec::from_slice(&[mark])));
        }
        if let Marks::Many(marks) = &mut self.0 {
            let marks = Rc::make_mut(marks);
            match marks.binary_search_by_key(&dot.origin(), |mark| mark.origin()) {
                Ok(at) => marks[at] = dot,
                Err(at) => marks.insert(at, dot),
            }
        }
    }

    /// Set union.
    #[inline]
    pub fn merge(&mut self, other: &Self) {
        if self.is_empty() {
            self.clone_from(other);
        } else {
            other.marks().iter().for_each(|&mark| self.insert(mark));
        }
    }

    /// The marks that `base` lacks. Merged into `base`, they give the union of the two.
    #[inline]
    pub fn beyond(&self, base: &Self) -> Self {
        self.marks().iter().copied().filter(|&mark| !base.contains(mark)).collect()
    }
}

impl FromIterator<Dot> for Deps {
    #[inline]
    fn from_iter<I: IntoIterator<Item = Dot>>(dots: I) -> Self {
        let mut deps = Self::default();
        dots.into_iter().for_each(|dot| deps.insert(dot));
        deps
    }
}

impl fmt::Debug for Deps {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.marks()).finish()
    }
}

impl Serialize for Deps {
    #[inline]
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.marks().serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Deps {
    #[inline]
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_seq(Self::default())
    }
}

impl<'de> Visitor<'de> for Deps {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a list of ids")
    }

    #[inline]
    fn visit_seq<A: SeqAccess<'de>>(mut self, mut marks: A) -> Result<Self, A::Error> {
        while let Some(mark) = marks.next_element()? {
            self.insert(mark);
        }
        Ok(self)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use smrbench_runtime::support::codec;

    use super::*;

    fn dot((site, seq): (u8, u64)) -> Dot {
        Dot::new(ProcessId::new(site % 2, site / 2), seq)
    }

    fn deps() -> impl Strategy<Value = Deps> {
        let dots = prop::collection::vec((0..8u8, 1..6u64), 0..10);
        dots.prop_map(|dots| dots.into_iter().map(dot).collect())
    }

    proptest! {
        #[test]
        fn merging_is_set_union_in_one_canonical_form(a in deps(), b in deps()) {
            let (mut ab, mut ba) = (a.clone(), b.clone());
            ab.merge(&b);
            ba.merge(&a.beyond(&b));
            prop_assert_eq!(&ab, &ba);
            for id in (0..8).flat_map(|site| (1..7).map(move |seq| dot((site, seq)))) {
                prop_assert_eq!(ab.contains(id), a.contains(id) || b.contains(id));
            }
            let mut bytes = Vec::new();
            codec::encode(&ab, &mut bytes).unwrap();
            prop_assert_eq!(codec::decode::<Deps>(&bytes).unwrap(), ab);
        }
    }
}
