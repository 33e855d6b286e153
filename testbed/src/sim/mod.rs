//! The discrete-event simulator. One spec gives one outcome, bit for bit, on any number of threads.
//!
//! A [`region::Region`] has a site's replicas and clients, with its own time and events. Nothing
//! reaches it from another in less than their delay, so a [`group::Group`] runs its regions in turn,
//! each through a window of that length. A [`team::Team`] has a group on each thread. They meet every
//! few ticks, where the [`driver::Driver`] gives the controller their reports and them its orders.

mod crossing;
mod disks;
mod driver;
mod faults;
mod fifos;
mod group;
mod network;
mod order;
mod packet;
mod queue;
mod region;
mod replay;
mod slab;
mod team;
mod usage;

use smrbench_runtime::Protocol;
use smrbench_runtime::spec::RunSpec;

use crate::controller::Controller;
use crate::explain::Visitor;
use crate::{Outcome, Progress};
use driver::Driver;
use group::Group;
use network::{Layout, NS_A_US};
use team::{Member, Seat, Team};

/// Runs `spec` on the calling thread.
pub fn run<P: Protocol>(spec: &RunSpec, progress: &Progress) -> Outcome {
    run_with::<P>(spec, progress, Manner::Threads(1))
}

pub(crate) enum Manner<'a> {
    /// At most so many.
    Threads(usize),
    /// It logs what caused what.
    Replay(Visitor<'a>),
}

type Build = for<'a> fn(&'a RunSpec, Layout, Seat, Option<Visitor<'a>>) -> Box<dyn Member + 'a>;

pub(crate) fn run_with<P: Protocol>(spec: &RunSpec, progress: &Progress, how: Manner) -> Outcome {
    drive(spec, progress, how, |spec, layout, seat, visit| {
        Box::new(Group::<P>::new(spec, layout, seat, visit))
    })
}

fn drive(spec: &RunSpec, progress: &Progress, how: Manner, build: Build) -> Outcome {
    let controller = Controller::new(spec);
    let layout = Layout::new(spec, controller.may_delay_links());
    let (threads, visit) = match how {
        Manner::Threads(most) if layout.lookahead_ns > spec.timeouts.tick_us * NS_A_US => {
            (most.clamp(1, spec.topology.sites), None)
        }
        Manner::Threads(_) => (1, None),
        Manner::Replay(visit) => (1, Some(visit as Visitor)),
    };
    let collected = std::thread::scope(|scope| {
        let own = build(spec, layout, Seat { thread: 0, threads }, visit);
        let team = Team::new(scope, own, threads, move |seat| build(spec, layout, seat, None));
        Driver::new(spec, controller, team, layout).run(progress)
    });
    collected.conclude(spec)
}
