//! Which site a region's clients use, as sites die, are given up and come back.

use super::Clients;
use super::patience::Patience;
use crate::Site;

impl Clients {
    /// The site that these clients use, or `None` if all are dead.
    #[inline]
    pub fn site(&self) -> Option<Site> {
        match &self.patience {
            None => self.sites.first().copied(),
            Some(patience) => patience.site(&self.sites),
        }
    }

    pub(super) fn handle_away(&mut self, now_us: u64, site: Site) {
        if self.sites.contains(&site) {
            self.handle_site_lost(now_us, site);
            self.away.insert(site);
        }
    }

    pub(super) fn handle_back(&mut self, now_us: u64, site: Site) {
        if self.sites.contains(&site) || self.away.contains(site) {
            self.handle_site_back(now_us, site);
        }
    }

    /// Notes that `site` is dead. If the clients were using it, they retry at the next nearest.
    pub fn handle_site_lost(&mut self, now_us: u64, site: Site) {
        let was_in_use = self.site() == Some(site);
        self.sites.retain(|&other| other != site);
        self.away = self.away.without(site);
        if self.sent_to.is_some() {
            self.abandon_those_at(now_us, site);
        } else if was_in_use {
            self.retry_all(now_us);
        }
    }

    /// Notes that `site` has restarted. If it is the nearest, the clients use it, and send it again
    /// what it may have lost.
    pub fn handle_site_back(&mut self, now_us: u64, site: Site) {
        let is_live = |other: &Site| *other == site || self.sites.contains(other);
        self.sites = self.nearest.iter().copied().filter(is_live).collect();
        self.away = self.away.without(site);
        self.patience.iter_mut().for_each(|patience| patience.note_reply(site));
        if self.sent_to.is_some() {
            self.abandon_those_at(now_us, site);
        } else if self.site() == Some(site) {
            self.retry_all(now_us);
        }
    }

    fn retry_all(&mut self, now_us: u64) {
        self.batcher.clear();
        self.patience.iter_mut().for_each(Patience::forget_all);
        for index in 0..self.clients.len() {
            if !self.clients[index].awaited.is_empty() {
                self.recorder.retried();
                self.send(now_us, index);
            }
        }
    }
}
