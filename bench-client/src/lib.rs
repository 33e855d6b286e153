//! The load generator: all the logical clients of one region, on one thread and one link to
//! each worker. This crate joins smrbench's own crates to each other and may change in any release.
#![doc(hidden)]

use std::ops::ControlFlow;
use std::task::Context;

use smrbench_runtime::client::{Clients, Support};
use smrbench_runtime::net::frame::{self, Kind};
use smrbench_runtime::net::{
    Assignment, Driver, Mesh, NetError, Order, Party, Report, Reporter, Status, serve,
};
use smrbench_runtime::support::codec;
use smrbench_runtime::voting::Answer;
use smrbench_runtime::{ProcessId, Site, SiteSet};

/// Pieces of the history that may be on their way to the controller. The rest wait here, so that a
/// slow control connection never holds up the load.
const PIECES_UNDER_WAY: usize = 4;
/// After this, a piece goes though it is not full.
const PIECE_OPEN_US: u64 = 500_000;

/// It is connected to every site from the start, so a retry needs no new connection and no answer
/// can be lost while one is made.
struct LoadGenerator {
    clients: Clients,
    dead_after_us: u64,
    dead: SiteSet,
    /// Sites at which some worker has restarted, and others may yet.
    returning: SiteSet,
    pieces_under_way: usize,
}

/// Runs the clients of `region` on this thread.
pub fn serve_clients(
    assignment: Assignment,
    region: u8,
    support: Support,
    most_outstanding: usize,
) -> Result<(), NetError> {
    let spec = &assignment.spec;
    let mut clients = Clients::new(spec, region.into(), support);
    clients.limit_outstanding(most_outstanding);
    let generator = LoadGenerator {
        clients,
        dead_after_us: assignment.spec.timeouts.suspect_after_us,
        dead: SiteSet::EMPTY,
        returning: SiteSet::EMPTY,
        pieces_under_way: 0,
    };
    serve(assignment, generator)
}

impl Driver for LoadGenerator {
    fn start(&mut self, mesh: &mut Mesh) {
        self.clients.start(mesh.now_us());
    }

    fn turn(
        &mut self,
        mesh: &mut Mesh,
        cx: &mut Context<'_>,
    ) -> Result<ControlFlow<Report, u64>, NetError> {
        for link in 0..mesh.link_count() {
            mesh.read(link, cx)?;
            let Party::Replica(from) = mesh.peer(link) else { continue };
            while let Some(frames) = mesh.take(link) {
                codec::sharing(&frames, || self.handle_answers(from.site, &frames, mesh))?;
            }
        }
        self.return_to_restarted_sites(mesh);
        let verdict_us = self.leave_dead_sites(mesh);
        if self.clients.next_timer_us().is_some_and(|timer_us| timer_us <= mesh.now_us()) {
            self.clients.handle_timer(mesh.now_us());
        }
        self.send_commands(mesh)?;
        Ok(ControlFlow::Continue(self.clients.next_timer_us().unwrap_or(u64::MAX).min(verdict_us)))
    }

    fn obey(&mut self, now_us: u64, order: &Order) {
        match *order {
            Order::Limit(most) => self.clients.limit_outstanding(most),
            Order::MoreHistory => self.pieces_under_way = self.pieces_under_way.saturating_sub(1),
            Order::StopLoad => self.clients.stop_load(now_us),
            _ => {}
        }
    }

    fn tell(&mut self, now_us: u64, report: &Reporter) {
        while self.pieces_under_way < PIECES_UNDER_WAY
            && let Some(piece) = self.clients.take_history(now_us, PIECE_OPEN_US)
        {
            self.pieces_under_way += 1;
            report(Report::History(piece));
        }
    }

    fn status(&mut self, now_us: u64, _is_draining: bool) -> Status {
        Status::Clients(self.clients.status(now_us))
    }

    fn finish(self, mesh: &Mesh, report: &Reporter) {
        let requests = self.clients.requests_by_partition();
        let (stats, history) = self.clients.finish(mesh.now_us());
        history.into_iter().for_each(|piece| report(Report::History(piece)));
        report(Report::Region(Box::new(stats), requests));
    }
}

impl LoadGenerator {
    fn handle_answers(
        &mut self,
        from: Site,
        frames: &[u8],
        mesh: &mut Mesh,
    ) -> Result<(), NetError> {
        // An answer waits while the next is decoded, and its client's state is fetched.
        let mut waiting = None;
        for (_, body) in frame::split(frames).filter(|(kind, _)| *kind == Kind::Data) {
            codec::decode_each(body, |answer: Answer| {
                self.clients.prefetch(answer.request());
                if let Some(answer) = waiting.replace(answer) {
                    self.clients.handle_answer(mesh.now_us(), from, answer, |_, _| {});
                }
                // At once, so that the next command reuses this one's memory.
                self.send_commands(mesh)
            })?;
        }
        if let Some(answer) = waiting {
            self.clients.handle_answer(mesh.now_us(), from, answer, |_, _| {});
        }
        self.send_commands(mesh)
    }

    #[inline]
    fn send_commands(&mut self, mesh: &mut Mesh) -> Result<(), NetError> {
        while let Some((sites, submission)) = self.clients.poll_submission() {
            mesh.multicast(submission.command.home_shard(), sites, &submission)?;
        }
        Ok(())
    }

    fn return_to_restarted_sites(&mut self, mesh: &mut Mesh) {
        let mut broken = SiteSet::EMPTY;
        for link in 0..mesh.link_count() {
            let site = mesh.peer(link).region() as Site;
            if mesh.take_restart(link) {
                self.returning.insert(site);
            }
            if mesh.broken_since_us(link).is_some() {
                broken.insert(site);
            }
        }
        for site in (self.returning - broken).iter() {
            tracing::info!("at {} µs site {site} is back", mesh.now_us());
            (self.returning, self.dead) = (self.returning.without(site), self.dead.without(site));
            self.clients.handle_site_back(mesh.now_us(), site);
        }
    }

    /// A site is dead once a connection to it has stayed broken; a pause or a partition breaks
    /// none. Returns when the next broken one will have stayed so long enough.
    fn leave_dead_sites(&mut self, mesh: &Mesh) -> u64 {
        let mut next_us = u64::MAX;
        for link in 0..mesh.link_count() {
            if let Some(broken_us) = mesh.broken_since_us(link)
                && let Party::Replica(ProcessId { site, .. }) = mesh.peer(link)
                && !self.dead.contains(site)
            {
                let dead_us = broken_us + self.dead_after_us;
                if dead_us > mesh.now_us() {
                    next_us = next_us.min(dead_us);
                    continue;
                }
                tracing::info!("at {} µs site {site} counts as dead", mesh.now_us());
                self.dead.insert(site);
                self.clients.handle_site_lost(mesh.now_us(), site);
            }
        }
        next_us
    }
}
