//! Finds a closed loop that keeps the clock from moving, as reads under a lease do at the leader's
//! own site when nothing takes time there.

use smrbench_runtime::spec::{Length, RunSpec};

pub const STANDSTILL: &str = "clients are answered in no time, so their closed loop would never let \
    time pass; give the machines a `calibration`, or the clients a `rate_per_site`, a number of \
    `commands` or other `regions`";

pub struct Standstill {
    most_answers: u64,
    /// The last instant with a command that took no time, and how many did.
    instant_us: u64,
    answers: u64,
}

impl Standstill {
    pub fn new(spec: &RunSpec, region: usize) -> Self {
        /// Far more than a mix with any writes gives in a row.
        const ANSWERS: u64 = 1 << 20;
        const ANSWERS_A_CLIENT: u64 = 100;
        let most_answers = match spec.clients.length {
            Length::Commands(_) => u64::MAX,
            _ => ANSWERS + ANSWERS_A_CLIENT * u64::from(spec.clients.per_region()[region]),
        };
        Self { most_answers, instant_us: 0, answers: 0 }
    }

    /// Call for each command that took no time. It is true once, when they have become too many.
    #[cold]
    pub fn is_reached(&mut self, now_us: u64) -> bool {
        let is_same = std::mem::replace(&mut self.instant_us, now_us) == now_us;
        self.answers = if is_same { self.answers + 1 } else { 1 };
        self.answers == self.most_answers
    }
}
