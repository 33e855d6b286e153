//! Two parties on loopback, which count to each other.

use std::io::{Read, Write};
use std::net::{Ipv4Addr, Shutdown, SocketAddr, TcpListener, TcpStream};
use std::ops::ControlFlow;
use std::sync::{Arc, mpsc};
use std::task::Context;
use std::thread;
use std::time::Duration;

use tokio::sync::mpsc::{UnboundedSender, unbounded_channel};

use super::*;
use crate::client::ClientStatus;
use crate::spec::{Effect, Injection, RunSpec};
use crate::support::codec;
use crate::{Payload, ProcessId, SiteSet};

const A: Party = Party::Replica(ProcessId::new(0, 0));
const B: Party = Party::Replica(ProcessId::new(0, 1));
const PATIENCE: Duration = Duration::from_secs(60);
const FILLER_BYTES: usize = 1_000;

/// Sends the numbers up to `count` at the start, and expects the same in order.
struct Counter {
    count: u64,
    received: u64,
    last_us: u64,
}

impl Driver for Counter {
    fn start(&mut self, mesh: &mut Mesh) {
        for number in 0..self.count {
            mesh.send(mesh.peer(0), &(number, Payload::zeros(FILLER_BYTES))).unwrap();
        }
    }

    fn turn(
        &mut self,
        mesh: &mut Mesh,
        cx: &mut Context<'_>,
    ) -> Result<ControlFlow<Report, u64>, NetError> {
        mesh.read(0, cx)?;
        while let Some(frames) = mesh.take(0) {
            for (_, body) in frame::split(&frames).filter(|(kind, _)| *kind == frame::Kind::Data) {
                codec::decode_each(body, |(number, _): (u64, Payload)| {
                    assert_eq!(number, self.received);
                    (self.received, self.last_us) = (self.received + 1, mesh.now_us());
                    Ok::<_, NetError>(())
                })?;
            }
        }
        Ok(ControlFlow::Continue(u64::MAX))
    }

    fn status(&mut self, _: u64, _: bool) -> Status {
        let finished = self.received == self.count;
        Status::Clients(ClientStatus { finished, progress_us: self.last_us, ..Default::default() })
    }

    fn finish(self, _: &Mesh, _: &Reporter) {}
}

struct Running {
    orders: UnboundedSender<Order>,
    reports: mpsc::Receiver<Report>,
    address: SocketAddr,
}

impl Running {
    fn new(party: Party, spec: &RunSpec, count: u64) -> Self {
        let (orders, inbox) = unbounded_channel();
        let (report, reports) = mpsc::channel();
        let assignment = Assignment {
            home: Default::default(),
            party,
            spec: Arc::new(spec.clone()),
            token: Token([7; 16]),
            address: Ipv4Addr::LOCALHOST.into(),
            wiring: Wiring::between(&[party], spec.topology.bandwidth_mbit).remove(0),
            orders: inbox,
            report: Box::new(move |news| drop(report.send(news))),
        };
        thread::spawn(move || {
            serve(assignment, Counter { count, received: 0, last_us: 0 }).unwrap()
        });
        let Ok(Report::Ready { port: Some(port) }) = reports.recv() else { panic!("no port") };
        Self { orders, reports, address: (Ipv4Addr::LOCALHOST, port).into() }
    }

    /// When the last number came.
    fn finished_us(&self) -> u64 {
        for _ in 0..PATIENCE.as_micros() as u64 / STATUS_US {
            if let Report::Status(
                _,
                Status::Clients(status @ ClientStatus { finished: true, .. }),
            ) = self.reports.recv_timeout(PATIENCE).unwrap()
            {
                return status.progress_us;
            }
        }
        panic!("numbers are missing");
    }
}

/// Has A dial the address that `via` gives for B's, and returns when each had all its numbers.
fn exchange(
    spec: &RunSpec,
    count: u64,
    link: (u64, u8),
    via: impl FnOnce(SocketAddr) -> SocketAddr,
) -> [u64; 2] {
    exchange_under(None, spec, count, link, via)
}

fn exchange_under(
    fault: Option<Injection>,
    spec: &RunSpec,
    count: u64,
    (delay_us, connections): (u64, u8),
    via: impl FnOnce(SocketAddr) -> SocketAddr,
) -> [u64; 2] {
    let both = [A, B].map(|party| Running::new(party, spec, count));
    let routes = [(B, Some(via(both[1].address))), (A, None)];
    for (party, (peer, address)) in both.iter().zip(routes) {
        let route = Route {
            address,
            delay_us,
            connections,
            round_trip_us: 1_000,
            warm_bytes_a_second: 100_000,
            ..Route::direct(peer)
        };
        party.orders.send(Order::Connect(vec![route])).unwrap();
        fault.iter().for_each(|fault| party.orders.send(Order::Inject(fault.clone())).unwrap());
    }
    for party in &both {
        assert!(matches!(party.reports.recv_timeout(PATIENCE), Ok(Report::Connected)));
    }
    let epoch_us = monotonic_us() + 10_000;
    both.iter().for_each(|party| party.orders.send(Order::Start { epoch_us }).unwrap());
    both.each_ref().map(Running::finished_us)
}

fn spec() -> RunSpec {
    RunSpec::new("counter", 1)
}

/// Relays `connections` to `target`, the `nth` for `limit(nth)` bytes each way. Each is announced.
fn relay(
    target: SocketAddr,
    connections: u64,
    limit: impl Fn(u64) -> u64 + Send + 'static,
    made: mpsc::Sender<()>,
) -> SocketAddr {
    let proxy = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
    let address = proxy.local_addr().unwrap();
    thread::spawn(move || {
        for nth in 1..=connections {
            let (near, far) = (proxy.accept().unwrap().0, TcpStream::connect(target).unwrap());
            let _ = made.send(());
            for (from, to) in [(&near, &far), (&far, &near)] {
                let (from, mut to) = (from.try_clone().unwrap(), to.try_clone().unwrap());
                let limit = limit(nth);
                thread::spawn(move || {
                    let _ = std::io::copy(&mut (&from).take(limit), &mut to);
                    let _ = (from.shutdown(Shutdown::Both), to.shutdown(Shutdown::Both));
                });
            }
        }
    });
    address
}

#[test]
fn broken_connections_lose_and_repeat_nothing() {
    const CUTS: u64 = 12;
    let (made, connections) = mpsc::channel();
    // Odd sizes, so that cuts fall within frames, with more bytes in flight.
    let limit = |nth| if nth > CUTS { u64::MAX } else { nth * 33_331 };
    exchange(&spec(), 5_000, (0, 1), |target| relay(target, CUTS + 1, limit, made));
    assert_eq!(connections.iter().count() as u64, CUTS + 1);
}

#[test]
fn a_bundle_that_breaks_loses_and_repeats_nothing() {
    const CUTS: u64 = 8;
    let (made, connections) = mpsc::channel();
    let limit = |nth| if nth > 4 * CUTS { u64::MAX } else { 100_000 + nth * 7_919 };
    exchange(&spec(), 20_000, (0, 4), |target| relay(target, u64::MAX, limit, made));
    assert!(connections.try_iter().count() as u64 >= 4 * (CUTS + 1));
}

#[test]
fn the_largest_bundle_keeps_the_order() {
    exchange(&spec(), 30_000, (0, MAX_CONNECTIONS as u8), |address| address);
}

#[test]
fn a_slow_link_delays_what_is_sent_while_it_lasts() {
    let both = SiteSet::first(2);
    let effect = Effect::Delay { from: both, to: both, by_us: 150_000 };
    let fault = Some(Injection { effect, during_us: 0..60_000_000 });
    let times_us = exchange_under(fault, &spec(), 1, (0, 1), |address| address);
    assert!(times_us.iter().all(|&us| us >= 150_000));
}

#[test]
fn a_connection_without_the_token_is_closed_and_harms_nothing() {
    let mut silent = None;
    exchange(&spec(), 100, (0, 1), |address| {
        let wrong_token = [&[8; 16][..], &[1, 0, 0], &[0; 8]].concat();
        for garbage in [&wrong_token[..], b"GET / HTTP/1.1\r\n\r\n", &[0xff; 4096]] {
            let mut stranger = TcpStream::connect(address).unwrap();
            stranger.set_read_timeout(Some(PATIENCE)).unwrap();
            stranger.write_all(garbage).unwrap();
            let answer = stranger.read(&mut [0; 16]).map_err(|error| error.kind());
            assert!(
                matches!(answer, Ok(0) | Err(std::io::ErrorKind::ConnectionReset)),
                "{answer:?}"
            );
        }
        silent = Some(TcpStream::connect(address).unwrap());
        address
    });
}

#[test]
fn nothing_arrives_before_its_delay() {
    assert!(exchange(&spec(), 1, (150_000, 1), |address| address).iter().all(|&us| us >= 150_000));
}

#[test]
fn nothing_arrives_faster_than_the_bandwidth() {
    let mut spec = spec();
    spec.topology.bandwidth_mbit = Some(8.0);
    assert!(exchange(&spec, 200, (0, 1), |address| address).iter().all(|&us| us >= 200_000));
}

#[test]
fn a_link_holds_messages_until_the_fault_ends() {
    let effect = Effect::Hold { from: SiteSet::first(2), to: SiteSet::first(2) };
    let fault = Some(Injection { effect, during_us: 0..200_000 });
    let times_us = exchange_under(fault, &spec(), 10, (20_000, 1), |address| address);
    assert!(times_us.iter().all(|&us| us >= 200_000));
}
