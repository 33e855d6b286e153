//! Reads and writes, apart. Results store these types, so a new field needs a serde default.

use serde::{Deserialize, Serialize};

use crate::result::histogram::{Histogram, SparseHistogram};

/// A command that writes any key is a write.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Access {
    Read,
    Write,
}

impl Access {
    pub const BOTH: [Self; 2] = [Self::Read, Self::Write];

    pub fn name(self) -> &'static str {
        match self {
            Self::Read => "read",
            Self::Write => "write",
        }
    }

    pub fn plural(self) -> &'static str {
        match self {
            Self::Read => "reads",
            Self::Write => "writes",
        }
    }
}

/// Latencies while they are recorded. Each goes into one histogram only.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Latencies([SparseHistogram; 2]);

impl Latencies {
    #[inline]
    pub fn record(&mut self, access: Access, value_us: u64) {
        self.0[access as usize].record(value_us);
    }

    pub fn merge(&mut self, other: &Self) {
        self.0.iter_mut().zip(&other.0).for_each(|(own, other)| own.merge(other));
    }

    pub fn count(&self) -> u64 {
        self.0.iter().map(SparseHistogram::count).sum()
    }

    pub fn sum_us(&self) -> u64 {
        self.0.iter().map(SparseHistogram::sum_us).fold(0, u64::saturating_add)
    }

    pub fn of(&self, access: Access) -> &SparseHistogram {
        &self.0[access as usize]
    }

    pub fn all(&self) -> SparseHistogram {
        let mut all = self.0[0].clone();
        all.merge(&self.0[1]);
        all
    }
}

/// How a region's measured latencies divide.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ByAccess {
    Only(Access),
    Both { reads: Box<Histogram>, writes: Box<Histogram> },
}

impl From<&Latencies> for ByAccess {
    fn from(latencies: &Latencies) -> Self {
        match &latencies.0 {
            [reads, _] if reads.count() == 0 => Self::Only(Access::Write),
            [_, writes] if writes.count() == 0 => Self::Only(Access::Read),
            [reads, writes] => {
                Self::Both { reads: Box::new(reads.into()), writes: Box::new(writes.into()) }
            }
        }
    }
}
