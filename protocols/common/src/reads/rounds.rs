//! A leader's rounds of heartbeats: which a majority has answered, and the lease that follows.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};
use smrbench_protocol::{Config, Site};

use super::lease::Lease;
use crate::reached_by;

/// Counts from 1, and goes on over a replica's terms.
pub type Round = u64;

#[derive(Serialize, Deserialize)]
pub struct Rounds {
    me: Site,
    majority: usize,
    /// By site, the highest answered. The leader answers each as it starts it. What is left from
    /// an earlier term is below every round that a read or a lease of this term waits for.
    answered: Vec<Round>,
    confirmed: Round,
    /// `None` where reads take no leases.
    lease: Option<Lease>,
    has_given_up_lease: bool,
    /// The rounds that could still extend the lease, each with its start.
    starts_us: VecDeque<(Round, u64)>,
    /// For a seeded bug: the request that names each round.
    names: Vec<((Site, u64), Round)>,
}

impl Rounds {
    pub fn new(config: &Config, takes_leases: bool) -> Self {
        Self {
            me: config.id.site,
            majority: config.majority(),
            answered: vec![0; config.replicas],
            confirmed: 0,
            lease: takes_leases.then(|| Lease::new(config)),
            has_given_up_lease: false,
            starts_us: VecDeque::new(),
            names: Vec::new(),
        }
    }

    pub fn begin_term(&mut self) {
        self.give_up_lease();
        self.resume_leases();
    }

    pub fn give_up_lease(&mut self) {
        self.lease.iter_mut().for_each(Lease::end);
        self.starts_us.clear();
        self.has_given_up_lease = true;
    }

    pub fn resume_leases(&mut self) {
        self.has_given_up_lease = false;
    }

    #[inline]
    pub fn next(&self) -> Round {
        self.answered[usize::from(self.me)] + 1
    }

    #[inline]
    pub fn confirmed(&self) -> Round {
        self.confirmed
    }

    #[inline]
    pub fn has_lease(&self, now_us: u64) -> bool {
        self.lease.as_ref().is_some_and(|lease| lease.holds(now_us))
    }

    pub fn start(&mut self, now_us: u64) -> Round {
        let round = self.next();
        self.answered[usize::from(self.me)] = round;
        if let Some(lease) = self.lease.as_ref().filter(|_| !self.has_given_up_lease) {
            let is_too_old =
                |&mut (_, sent_us): &mut (Round, u64)| sent_us + lease.length_us < now_us;
            while self.starts_us.pop_front_if(is_too_old).is_some() {}
            self.starts_us.push_back((round, now_us));
        }
        round
    }

    pub fn handle_answer(&mut self, from: Site, round: Round) {
        let round = self.last_of_the_same_name(round);
        if round <= self.confirmed.max(self.answered[usize::from(from)]) || round >= self.next() {
            return;
        }
        self.answered[usize::from(from)] = round;
        self.confirmed = reached_by(self.majority, &self.answered);
        while let Some((_, sent_us)) = self.starts_us.pop_front_if(|(it, _)| *it <= self.confirmed)
        {
            self.lease.iter_mut().for_each(|lease| lease.extend(sent_us));
        }
    }

    pub fn name_next_after(&mut self, request: (Site, u64)) {
        self.names.push((request, self.next()));
    }

    fn last_of_the_same_name(&self, round: Round) -> Round {
        let name = self.names.iter().find(|(_, named)| *named == round).map(|(name, _)| name);
        let last = self.names.iter().rfind(|(other, _)| Some(other) == name);
        last.map_or(round, |&(_, last)| last)
    }
}
