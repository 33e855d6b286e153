//! The regions of one thread.

use smrbench_runtime::Protocol;
use smrbench_runtime::spec::RunSpec;
use smrbench_runtime::support::codec::CodecError;

use super::network::{Layout, NS_A_US};
use super::order::{Moment, Order, Report};
use super::packet::Contents;
use super::region::{Region, Surroundings};
use super::replay::Replay;
use super::team::{Member, Round, Seat};
use crate::explain::Visitor;

pub struct Group<'a, P: Protocol> {
    seat: Seat,
    regions: Vec<Region<'a, P>>,
    around: Surroundings<'a, P::Message>,
    window_ns: u64,
}

impl<'a, P: Protocol> Group<'a, P> {
    pub fn new(spec: &'a RunSpec, layout: Layout, seat: Seat, visit: Option<Visitor<'a>>) -> Self {
        // A replay's log needs all events in the order of their times.
        let window_ns = if visit.is_some() { 1 } else { layout.lookahead_ns };
        let count = spec.topology.regions.len();
        let mut around = Surroundings::new(count, layout, visit.map(Replay::new));
        let own = (0..count).filter(|&region| seat.thread_of(region) == seat.thread);
        let regions = own.map(|region| Region::new(spec, layout, region, &mut around)).collect();
        Self { seat, regions, around, window_ns }
    }

    fn run_up_to(&mut self, limit: Moment) {
        let (limit_ns, mut end_ns) = (limit.0 * NS_A_US, None);
        while end_ns < Some(limit_ns) {
            let first_ns = self.regions.iter().map(|region| region.next_ns(&self.around)).min();
            let last_ns = limit_ns.min(first_ns.unwrap_or(limit_ns) + self.window_ns - 1);
            for region in &mut self.regions {
                if region.next_ns(&self.around) <= last_ns {
                    region.run(last_ns, limit, &mut self.around);
                }
            }
            end_ns = Some(last_ns);
        }
    }

    fn obey(&mut self, order: Order) {
        match order {
            Order::RunUpTo(limit) => self.run_up_to(limit),
            Order::Finish => {
                (self.around.inboxes, self.around.contents) = (Vec::new(), Contents::new());
                self.regions.drain(..).for_each(|region| region.finish(&mut self.around));
            }
            _ => {}
        }
        self.regions.iter_mut().for_each(|region| region.obey(&order, &mut self.around));
        if let (Order::ReportClients | Order::ReportReplicas { .. }, Some(replay), [first, ..]) =
            (order, &mut self.around.replay, &self.regions[..])
        {
            replay.log.forget(first.now_us());
        }
    }

    fn note(&mut self, crossed: Result<(), CodecError>) {
        let failure = crossed.err().map(|error| (0, Report::Failed(error.to_string())));
        self.around.reports.extend(failure);
    }
}

impl<P: Protocol> Member for Group<'_, P> {
    fn play(&mut self, round: &mut Round) {
        for crossing in &mut round.crossings {
            let crossed = crossing.unload(&mut self.around.inboxes, &mut self.around.contents);
            self.note(crossed);
        }
        round.orders.drain(..).for_each(|order| self.obey(order));
        for region in 0..self.around.inboxes.len() {
            let thread = self.seat.thread_of(region);
            if thread != self.seat.thread {
                let Surroundings { inboxes, contents, .. } = &mut self.around;
                let crossed = round.crossings[thread].load(&mut inboxes[region], contents);
                self.note(crossed);
            }
        }
        std::mem::swap(&mut round.reports, &mut self.around.reports);
    }
}
