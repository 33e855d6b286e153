//! The process of one replica or load generator: a thread for each party.

use std::io::{Write, stdin, stdout};
use std::sync::{Arc, mpsc};
use std::thread;

use anyhow::{Context, Result, anyhow};
use smrbench_client::serve_clients;
use smrbench_runtime::ProcessId;
use smrbench_runtime::client::Support;
use smrbench_runtime::net::{Assignment, Home, NetError, Order, Party, Report, Wiring};
use smrbench_runtime::spec::RunSpec;
use tokio::sync::mpsc::{UnboundedSender, unbounded_channel};

use crate::real::wire::{self, FromMachine, Setup};

/// Enough that a party under load never waits, and few enough that a history is not held twice.
const QUEUED_REPORTS: usize = 64;
/// As much as a main thread has, so that a protocol that runs in the simulator runs here.
const STACK_BYTES: usize = 8 << 20;

/// What the parties of a real run do, for one protocol or program.
#[derive(Clone, Copy)]
pub struct Parties {
    pub support: fn(&RunSpec) -> Support,
    pub serve_replica: fn(Assignment, ProcessId) -> Result<(), NetError>,
}

enum Event {
    Report(Party, Report),
    Ended(Result<()>),
}

pub fn run(hosts: &[(&'static str, Parties)]) -> Result<()> {
    // A paused process cannot notice that its input has ended.
    #[cfg(target_os = "linux")]
    rustix::process::set_parent_process_death_signal(Some(rustix::process::Signal::KILL))?;

    let (setup, homes): (Setup, Vec<Home>) =
        wire::read_blocking(&mut stdin()).context("cannot read the setup")?;
    let spec: Arc<RunSpec> = serde_json::from_str(&setup.spec).context("cannot read the run")?;
    let name = &spec.protocol.name;
    let known = hosts.iter().find(|(known, _)| known == name);
    let &(_, host) = known.with_context(|| format!("this binary has no protocol {name:?}"))?;
    tracing::info!("{} runs {name} as process {}", setup.label, std::process::id());

    let wirings = Wiring::between(&setup.parties, spec.topology.bandwidth_mbit);
    let (events, inbox) = mpsc::sync_channel(QUEUED_REPORTS);
    let mut orders = Vec::new();
    for ((&party, wiring), home) in setup.parties.iter().zip(wirings).zip(homes) {
        let (sender, receiver) = unbounded_channel();
        orders.push((party, sender));
        let (reports, events) = (events.clone(), events.clone());
        let assignment = Assignment {
            party,
            spec: spec.clone(),
            token: setup.token,
            address: setup.address,
            home,
            wiring,
            orders: receiver,
            report: Box::new(move |report| drop(reports.send(Event::Report(party, report)))),
        };
        let thread = thread::Builder::new().name(format!("{party:?}")).stack_size(STACK_BYTES);
        let most = setup.most_outstanding;
        thread.spawn(move || events.send(Event::Ended(serve(assignment, host, most))).is_ok())?;
    }
    thread::spawn(move || events.send(Event::Ended(relay_orders(&orders))).is_ok());

    let mut running = setup.parties.len();
    while running > 0 {
        match inbox.recv()? {
            Event::Ended(result) => running -= result.map(|()| 1)?,
            Event::Report(party, report) => {
                let cause = match &report {
                    Report::Excluded => Some("the others have excluded it"),
                    Report::DiskFailed(cause) => Some(&**cause),
                    _ => None,
                };
                if let Some(cause) = cause {
                    tracing::info!("{party:?} stops, and this process with it, since {cause}");
                    running = 0;
                }
                stdout().write_all(&wire::encode(&FromMachine::Report(party, report))?)?;
                stdout().flush()?;
            }
        }
    }
    Ok(())
}

fn serve(assignment: Assignment, host: Parties, most_outstanding: usize) -> Result<()> {
    let (party, support) = (assignment.party, (host.support)(&assignment.spec));
    let served = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| match party {
        Party::Replica(id) => (host.serve_replica)(assignment, id),
        Party::Clients(region) => serve_clients(assignment, region, support, most_outstanding),
    }));
    served.map_err(|_| anyhow!("{party:?} panicked"))?.with_context(|| format!("{party:?}"))
}

fn relay_orders(orders: &[(Party, UnboundedSender<Order>)]) -> Result<()> {
    loop {
        let (to, order): (Party, Order) =
            wire::read_blocking(&mut stdin()).context("the agent is gone")?;
        if let Some((_, sender)) = orders.iter().find(|(party, _)| *party == to) {
            // A party that has ended needs none.
            let _ = sender.send(order);
        }
    }
}
