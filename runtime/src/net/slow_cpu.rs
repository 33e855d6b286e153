//! The fault of a slow processor, in a real replica.

use std::time::{Duration, Instant};

use crate::spec::Slowdowns;

/// It sleeps and does not spin, since other replicas may share the machine.
#[derive(Default)]
pub struct SlowCpu {
    pub slowdowns: Slowdowns,
    /// How much longer than asked it has slept, which the next inputs are spared.
    overslept: Duration,
}

impl SlowCpu {
    /// Takes the time that faults add to `count` inputs.
    #[cold]
    pub fn take_inputs(&mut self, now_us: u64, count: u64) {
        let due = Duration::from_micros(self.slowdowns.at_us(now_us) * count);
        let Some(left) = due.checked_sub(self.overslept) else { return self.overslept -= due };
        let began = Instant::now();
        std::thread::sleep(left);
        self.overslept = began.elapsed().saturating_sub(left);
    }
}
