//! Clients that give up on a site which leaves a command unanswered for too long.
//!
//! That command goes again to the next nearest site, and so do the region's later ones. A copy of
//! one of them goes to the site that was left from time to time, and its answer brings the clients
//! back. A store applies a command once, however many copies come.

use std::collections::VecDeque;

use crate::{Site, SiteSet};

/// A command that was sent.
#[derive(Clone, Copy)]
pub(super) struct Sent {
    pub client: usize,
    pub seq: u32,
    pub site: Site,
    pub at_us: u64,
}

pub(super) struct Patience {
    give_up_after_us: u64,
    /// Oldest first. The first is still awaited.
    sent: VecDeque<Sent>,
    left: SiteSet,
    next_probe_us: u64,
}

impl Patience {
    pub fn new(give_up_after_us: u64) -> Self {
        Self { give_up_after_us, sent: VecDeque::new(), left: SiteSet::EMPTY, next_probe_us: 0 }
    }

    /// The first of `live` that has not been left, or else the first.
    pub fn site(&self, live: &[Site]) -> Option<Site> {
        live.iter().find(|&&site| !self.left.contains(site)).or(live.first()).copied()
    }

    /// Returns the sites that were left, if it is time to send them a copy.
    pub fn note_sent(&mut self, sent: Sent) -> SiteSet {
        self.sent.push_back(sent);
        if sent.at_us < self.next_probe_us {
            return SiteSet::EMPTY;
        }
        self.next_probe_us = sent.at_us + self.give_up_after_us;
        self.left.without(sent.site)
    }

    pub fn note_reply(&mut self, from: Site) {
        self.left = self.left.without(from);
    }

    /// Call after an answer, and before [`Self::take_overdue`].
    pub fn forget_the_answered(&mut self, is_awaited: impl Fn(&Sent) -> bool) {
        while self.sent.pop_front_if(|sent| !is_awaited(sent)).is_some() {}
    }

    /// For when every command is about to be sent again.
    pub fn forget_all(&mut self) {
        self.sent.clear();
    }

    pub fn deadline_us(&self) -> Option<u64> {
        self.sent.front().map(|sent| sent.at_us + self.give_up_after_us)
    }

    /// A client whose command must be sent again. Once all of `live` are left, they start over.
    pub fn take_overdue(&mut self, now_us: u64, live: &[Site]) -> Option<usize> {
        self.deadline_us().filter(|&deadline_us| deadline_us <= now_us)?;
        let sent = self.sent.pop_front()?;
        if self.site(live) == Some(sent.site) {
            self.left.insert(sent.site);
            if live.iter().all(|&site| self.left.contains(site)) {
                self.left = SiteSet::EMPTY;
            }
        }
        Some(sent.client)
    }
}
