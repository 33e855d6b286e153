use std::fmt;

use serde::{Deserialize, Serialize};
use smrbench_protocol::ProcessId;

const PROCESS_BITS: u32 = 16;
/// No shard has this bit.
const SECOND_CLOCK: u64 = 1 << 7;

/// A time in microseconds, and the process that issued it.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "u64")]
pub struct Timestamp(u64);

/// One from the network must leave the clock room to rise above it.
impl TryFrom<u64> for Timestamp {
    type Error = &'static str;

    #[inline]
    fn try_from(bits: u64) -> Result<Self, Self::Error> {
        if bits >> 63 == 0 { Ok(Self(bits)) } else { Err("the timestamp is years ahead") }
    }
}

impl Timestamp {
    /// Below every timestamp that is issued.
    pub const ZERO: Self = Self(0);

    #[inline]
    pub fn time_us(self) -> u64 {
        self.0 >> PROCESS_BITS
    }
}

impl fmt::Debug for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let process = ProcessId::new((self.0 & !SECOND_CLOCK) as u8, (self.0 >> 8) as u8);
        write!(f, "{}@{process:?}", self.time_us())
    }
}

/// Issues rising timestamps, so an origin's `t0` rises with its ids.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Clock {
    process: u64,
    last_us: u64,
}

impl Clock {
    pub fn new(process: ProcessId) -> Self {
        Self { process: u64::from(process.site) << 8 | u64::from(process.shard), last_us: 0 }
    }

    /// Another clock of the same process, which never issues a timestamp of the first.
    pub fn second(process: ProcessId) -> Self {
        Self { process: Self::new(process).process | SECOND_CLOCK, last_us: 0 }
    }

    /// A new timestamp that is above `floor` and not before `now_us`.
    #[inline]
    pub fn issue(&mut self, now_us: u64, floor: Timestamp) -> Timestamp {
        self.last_us = now_us.max(self.last_us.max(floor.time_us()) + 1);
        Timestamp(self.last_us << PROCESS_BITS | self.process)
    }
}
