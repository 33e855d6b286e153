//! The faults that are signals to processes. The replicas apply the others themselves.

use std::collections::VecDeque;

use smrbench_runtime::Site;
use smrbench_runtime::spec::{Effect, Injection};

/// At one instant they come in this order, so that a pause that follows another leaves no gap.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum ProcessFault {
    Crash,
    CrashForGood,
    Pause,
    Resume,
    Restart,
}

/// Earliest first, in time since the start of the load.
#[derive(Default)]
pub struct PlannedFaults(VecDeque<(u64, ProcessFault, Site)>);

impl PlannedFaults {
    pub fn add(&mut self, Injection { effect, during_us }: Injection) {
        match effect {
            Effect::Crash(site) if during_us.end == u64::MAX => {
                self.0.push_back((during_us.start, ProcessFault::CrashForGood, site));
            }
            Effect::Crash(site) => self.0.extend([
                (during_us.start, ProcessFault::Crash, site),
                (during_us.end, ProcessFault::Restart, site),
            ]),
            Effect::Pause(site) => self.0.extend([
                (during_us.start, ProcessFault::Pause, site),
                (during_us.end, ProcessFault::Resume, site),
            ]),
            Effect::Hold { .. }
            | Effect::Delay { .. }
            | Effect::SlowCpu { .. }
            | Effect::SlowDisk { .. } => {}
        }
        self.0.make_contiguous().sort_unstable();
    }

    pub fn next_us(&self) -> Option<u64> {
        self.0.front().map(|&(at_us, ..)| at_us)
    }

    pub fn pop(&mut self) -> Option<(ProcessFault, Site)> {
        self.0.pop_front().map(|(_, fault, site)| (fault, site))
    }
}
