//! The life of one party: connect, start, turn until told to finish, report.

use std::future::poll_fn;
use std::net::IpAddr;
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use serde::{Deserialize, Serialize};
use tokio::sync::mpsc::UnboundedReceiver;

use super::{Mesh, NetError, Order, Party, Report, STATUS_US, Status, Token, Traffic, Wiring};
use crate::spec::RunSpec;

const DRAINING_STATUS_US: u64 = 20_000;

pub type Reporter = Box<dyn Fn(Report) + Send>;

/// All that a party's thread is given.
pub struct Assignment {
    pub party: Party,
    pub spec: Arc<RunSpec>,
    pub token: Token,
    /// Where the other parties reach this machine.
    pub address: IpAddr,
    pub home: Home,
    pub wiring: Wiring,
    pub orders: UnboundedReceiver<Order>,
    pub report: Reporter,
}

/// What outlasts a crash of a replica. A load generator has the default.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Home {
    /// 0 for any that is free.
    pub port: u16,
    /// For the data of its process, whose workers share it. It is removed after the run.
    pub folder: PathBuf,
    /// After the first start, the orders so far come again, so the load's start is in the past.
    pub earlier_starts: u32,
}

/// What a party does with its links.
pub trait Driver {
    /// Its turn before the load. Tells whether it is ready for that.
    fn prepare(&mut self, _mesh: &mut Mesh, _cx: &mut Context<'_>) -> Result<bool, NetError> {
        Ok(true)
    }

    fn start(&mut self, mesh: &mut Mesh);

    /// Handles what has come and what is due. It goes on with the time of its next timer, or
    /// breaks off with a last report.
    fn turn(
        &mut self,
        mesh: &mut Mesh,
        cx: &mut Context<'_>,
    ) -> Result<ControlFlow<Report, u64>, NetError>;

    /// Its links have taken their part in the order already.
    fn obey(&mut self, _now_us: u64, _order: &Order) {}

    /// Reports what goes out before each status.
    fn tell(&mut self, _now_us: u64, _report: &Reporter) {}

    fn status(&mut self, now_us: u64, is_draining: bool) -> Status;

    fn finish(self, mesh: &Mesh, report: &Reporter);
}

/// Runs a party on this thread until it is told to finish, or no more orders can come.
pub fn serve(assignment: Assignment, driver: impl Driver) -> Result<(), NetError> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    let runtime = runtime.map_err(|error| NetError::Io("start a runtime", error))?;
    // A turn is bounded already, and tokio's budget would cut one with many links short.
    runtime.block_on(tokio::task::coop::unconstrained(live(assignment, driver)))
}

async fn live(assignment: Assignment, mut driver: impl Driver) -> Result<(), NetError> {
    let Assignment { party, spec, token, address, home, wiring, mut orders, report } = assignment;
    let mut mesh = Mesh::new(party, token, home.earlier_starts, &spec)?;
    let port = match party {
        Party::Replica(_) => Some(mesh.listen(address, home.port)?),
        Party::Clients(_) => None,
    };
    report(Report::Ready { port });

    let Some(Order::Connect(routes)) = orders.recv().await else { return Ok(()) };
    mesh.add_links(&routes, wiring, &spec);
    let mut connected = false;
    let epoch_us = poll_fn(|cx| {
        let is_ready = mesh.prepare(cx)? & driver.prepare(&mut mesh, cx)?;
        if is_ready && !std::mem::replace(&mut connected, true) {
            // A replay has touched enough.
            if home.earlier_starts == 0 {
                touch_heap();
            }
            report(Report::Connected);
        }
        loop {
            match ready!(orders.poll_recv(cx)) {
                None | Some(Order::Finish) => return Poll::Ready(Ok::<_, NetError>(None)),
                Some(Order::Start { epoch_us }) => return Poll::Ready(Ok(Some(epoch_us))),
                Some(order) => obey(&mut mesh, &mut driver, &order),
            }
        }
    });
    let Some(epoch_us) = epoch_us.await? else { return Ok(()) };
    poll_fn(|cx| driver.prepare(&mut mesh, cx).map(|_| mesh.poll_start(epoch_us, cx))?).await?;
    tracing::info!("the load starts for {party:?}");

    let (mut started, mut is_draining, mut status_us) = (false, false, STATUS_US);
    let last_report = poll_fn(|cx| {
        mesh.begin_turn(cx);
        if !std::mem::replace(&mut started, true) {
            driver.start(&mut mesh);
        }
        while let Poll::Ready(order) = orders.poll_recv(cx) {
            match order {
                None | Some(Order::Finish) => return Poll::Ready(Ok::<_, NetError>(None)),
                Some(order) => {
                    if matches!(order, Order::Heal) {
                        (is_draining, status_us) = (true, 0);
                    }
                    obey(&mut mesh, &mut driver, &order);
                }
            }
        }
        let timer_us = match driver.turn(&mut mesh, cx)? {
            ControlFlow::Continue(timer_us) => timer_us,
            ControlFlow::Break(last_report) => return Poll::Ready(Ok(Some(last_report))),
        };
        let at_us = mesh.now_us();
        if at_us >= status_us {
            status_us = (at_us + 1).next_multiple_of(if is_draining {
                DRAINING_STATUS_US
            } else {
                STATUS_US
            });
            if !is_draining {
                mesh.sample_links();
            }
            driver.tell(at_us, &report);
            let (bytes_in, bytes_out) = mesh.traffic();
            let traffic = Traffic { at_us, bytes_in, bytes_out };
            report(Report::Status(traffic, driver.status(at_us, is_draining)));
        }
        mesh.end_turn(timer_us.min(status_us), cx)?;
        Poll::Pending
    })
    .await?;

    match last_report {
        Some(last_report) => report(last_report),
        None => {
            mesh.link_samples().cloned().map(Report::Link).for_each(&report);
            driver.finish(&mesh, &report);
        }
    }
    Ok(())
}

fn obey(mesh: &mut Mesh, driver: &mut impl Driver, order: &Order) {
    match order {
        Order::Inject(injection) => mesh.inject(injection),
        Order::Heal => mesh.heal(),
        _ => {}
    }
    driver.obey(mesh.now_us(), order);
}

/// The first touch of a page can take milliseconds, in a virtual machine or with huge pages. This
/// leaves touched pages with the allocator, so that the first commands do not measure that.
fn touch_heap() {
    const BLOCK_BYTES: usize = 4 << 10;
    const BLOCKS: usize = 1_500;
    drop(std::hint::black_box(vec![vec![1u8; BLOCK_BYTES]; BLOCKS]));
}
