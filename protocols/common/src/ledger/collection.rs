//! Replicas tell each other what they have executed, and drop each record that all have.

use serde::{Deserialize, Serialize};
use smrbench_protocol::{Context, Site};

use super::Ledger;
use super::page::{Holder, up_to};
use super::window::Window;

/// What one replica has executed, as told to the others of its shard.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Executed {
    /// For each origin, every count up to this one. With none, it asks for a whole report.
    frontiers: Vec<u64>,
    /// What has overtaken a waiting command: an origin, a page and its executed ids. A page is
    /// listed only when it has changed, so a report's size follows the load and not the backlog.
    beyond: Vec<(u16, u64, u64)>,
}

impl<T: Holder> Ledger<T> {
    /// Call on every tick. When it is time, tells the shard what is executed here, in the message
    /// that `wrap` makes, and drops each record that all have executed.
    pub fn collect<M: Clone>(&mut self, ctx: &mut Context<M>, wrap: impl Fn(Box<Executed>) -> M) {
        if ctx.now_us() < self.next_report_us {
            return;
        }
        self.next_report_us = ctx.now_us() + ctx.config().collect_us;
        let others = ctx.config().other_sites();
        if std::mem::take(&mut self.asks_for_reports) {
            ctx.send_synced_lazily("executions", ctx.shard(), others, wrap(Box::default()));
        }
        let has_news = self.windows.iter().any(|window| !window.unreported.is_empty());
        if std::mem::take(&mut self.owes_report) || has_news {
            let report = wrap(Box::new(self.report()));
            ctx.send_synced_lazily("executions", ctx.shard(), others, report);
        }
        let members = others - ctx.view().excluded(ctx.shard());
        if std::mem::replace(&mut self.members, members) != members {
            self.windows.iter_mut().for_each(|window| window.touch_between(0, u64::MAX));
        }
        let compact_us = ctx.now_us() + ctx.config().retry_us;
        (0..self.windows.len()).for_each(|origin| self.collect_changed(origin, compact_us));
        while let Some((_, origin, number)) =
            self.thinned.pop_front_if(|(due_us, ..)| *due_us <= ctx.now_us())
        {
            if let Some(page) = self.windows[origin].page_mut(number) {
                page.thinned = false;
                page.compact();
            }
        }
    }

    pub(super) fn report_all_again(&mut self) {
        self.owes_report = true;
        self.windows.iter_mut().for_each(Window::mark_all_unreported);
    }

    fn report(&mut self) -> Executed {
        let mut beyond = Vec::new();
        for (origin, window) in (0..).zip(&mut self.windows) {
            let frontier = window.frontier;
            while let Some(number) = window.unreported.pop() {
                window.touch(number);
                let Some(page) = window.page_mut(number) else { continue };
                page.unreported = false;
                if page.executed & !up_to(frontier, number) != 0 {
                    beyond.push((origin, number, page.executed));
                }
            }
        }
        Executed { frontiers: self.windows.iter().map(|window| window.frontier).collect(), beyond }
    }

    fn collect_changed(&mut self, origin: usize, compact_us: u64) {
        let window = &mut self.windows[origin];
        while let Some(number) = window.changed.pop() {
            let Some(page) = window.page(number) else { continue };
            let mut ids = page.executed & !page.collected;
            for site in self.members.iter().map(usize::from) {
                ids &= up_to(window.told[site], number) | page.executed_by.get(site).unwrap_or(&0);
            }
            let Some(page) = window.page_mut(number) else { continue };
            page.changed = false;
            if ids == 0 {
                continue;
            }
            page.collect(ids);
            self.held -= ids.count_ones() as usize;
            if page.collected != u64::MAX && !std::mem::replace(&mut page.thinned, true) {
                self.thinned.push_back((compact_us, origin, number));
            }
        }
        window.drop_collected_pages();
    }

    /// Takes in what the replica at `site` has executed.
    pub fn handle_executed(&mut self, site: Site, executed: &Executed) {
        if executed.frontiers.is_empty() {
            return self.report_all_again();
        }
        let (site, replicas) = (usize::from(site), self.replicas);
        for (window, &frontier) in self.windows.iter_mut().zip(&executed.frontiers) {
            let Some(&before) = window.told.get(site) else { break };
            window.touch_between(before, frontier);
            window.told[site] = frontier.max(before);
        }
        for &(origin, number, ids) in &executed.beyond {
            let Some(window) = self.windows.get_mut(usize::from(origin)) else { continue };
            // No id has a count of more than 48 bits.
            let page = (number >> 42 == 0).then(|| window.open(number)).flatten();
            let Some(page) = page.filter(|page| page.collected != u64::MAX) else { continue };
            if page.executed_by.is_empty() {
                page.executed_by = vec![0; replicas].into();
            }
            page.executed_by.get_mut(site).into_iter().for_each(|known| *known |= ids);
            window.touch(number);
        }
    }
}
