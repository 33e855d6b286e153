//! The party that stands for a member on the links of a run.

use std::convert::Infallible;
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::rc::Rc;
use std::task::{Context, Poll};

use futures::future::LocalBoxFuture;
use futures::stream::FuturesUnordered;
use futures::{FutureExt, StreamExt};
use smrbench_runtime::net::frame::{self, Kind};
use smrbench_runtime::net::{self, Assignment, Driver, Mesh, NetError, Party, Report, Reporter};
use smrbench_runtime::net::{KEY_ORDERS_A_REPORT, Status};
use smrbench_runtime::replica::{DAMAGED_WRITES, LEADER_CHANGES, ReplicaStatus};
use smrbench_runtime::result::measurement::ReplicaStats;
use smrbench_runtime::support::codec;
use smrbench_runtime::voting::{Answer, Submission};
use smrbench_runtime::{ProcessId, Site};

use crate::member::{Member, Phase};
use crate::process::Process;
use crate::system::System;
use crate::tunnel::Tunnel;

/// The counter of calls that had no effect and were made again.
const REFUSED_CALLS: &str = "call.refused";
/// The counter of commands whose outcome the member could not tell.
const ABANDONED_CALLS: &str = "call.abandoned";

struct Gateway<S> {
    id: ProcessId,
    peer_sockets: Vec<PathBuf>,
    process: Process,
    member: Rc<Member<S>>,
    /// From the first turn on, as its sockets need the runtime.
    tunnel: Option<Tunnel>,
    tending: LocalBoxFuture<'static, Result<Infallible, String>>,
    /// Each ends with the region of its client.
    calls: FuturesUnordered<LocalBoxFuture<'static, (u8, Result<Answer, String>)>>,
    commands: u64,
    abandoned: u64,
}

pub fn serve<S: System>(assignment: Assignment, id: ProcessId) -> Result<(), NetError> {
    let Assignment { spec, home, report, .. } = &assignment;
    let process = Process::start::<S>(spec, id.site, &home.folder).map_err(NetError::Program)?;
    report(Report::Program(process.start.clone()));
    // One that restarts leaves the leader where it is.
    let phase = if home.earlier_starts == 0 { Phase::Starting } else { Phase::Load };
    let member = Rc::new(Member::<S>::new(spec.clone(), id.site, phase));
    let (tended, sites) = (member.clone(), 0..spec.topology.sites as Site);
    let gateway = Gateway {
        id,
        peer_sockets: sites.map(|site| S::peer_socket(site).into()).collect(),
        process,
        member,
        tunnel: None,
        tending: async move { tended.tend().await }.boxed_local(),
        calls: FuturesUnordered::new(),
        commands: 0,
        abandoned: 0,
    };
    net::serve(assignment, gateway)
}

impl<S: System> Gateway<S> {
    fn relay(&mut self, mesh: &mut Mesh, cx: &mut Context<'_>) -> Result<(), NetError> {
        let tunnel = match &mut self.tunnel {
            Some(tunnel) => tunnel,
            none => {
                let tunnel = Tunnel::new(self.id.site, &self.peer_sockets);
                none.insert(tunnel.map_err(|error| NetError::Io("listen for the member", error))?)
            }
        };
        for link in 0..mesh.link_count() {
            mesh.read(link, cx)?;
            let from = mesh.peer(link);
            if let Party::Replica(peer) = from
                && mesh.take_restart(link)
            {
                tunnel.handle_restart(peer.site);
            }
            while let Some(frames) = mesh.take(link) {
                for (_, body) in frame::split(&frames).filter(|(kind, _)| *kind == Kind::Data) {
                    match from {
                        Party::Replica(peer) => codec::decode_each(body, |piece| {
                            tunnel.handle_piece(peer.site, piece);
                            Ok::<_, NetError>(())
                        })?,
                        Party::Clients(region) => codec::decode_each(body, |it: Submission| {
                            for request in it.command.requests().iter().cloned() {
                                let member = self.member.clone();
                                let call = async move { (region, member.answer(request).await) };
                                self.calls.push(call.boxed_local());
                                self.commands += 1;
                            }
                            Ok::<_, NetError>(())
                        })?,
                    }
                }
            }
            if let Party::Replica(peer) = from {
                tunnel.handle_link(peer.site, mesh.broken_since_us(link).is_none());
            }
        }
        for (site, piece) in tunnel.poll_pieces(cx) {
            mesh.send(Party::Replica(ProcessId::new(0, site)), &piece)?;
        }
        while let Poll::Ready(Some((region, answer))) = self.calls.poll_next_unpin(cx) {
            let answer = answer.map_err(NetError::Program)?;
            self.abandoned += u64::from(matches!(answer, Answer::Abandoned(_)));
            mesh.send(Party::Clients(region), &answer)?;
        }
        match self.tending.poll_unpin(cx) {
            Poll::Ready(Err(cause)) => Err(NetError::Program(cause)),
            Poll::Pending => Ok(()),
        }
    }
}

impl<S: System> Driver for Gateway<S> {
    fn prepare(&mut self, mesh: &mut Mesh, cx: &mut Context<'_>) -> Result<bool, NetError> {
        self.process.check_alive().map_err(NetError::Program)?;
        mesh.without_delays(cx, |mesh, cx| self.relay(mesh, cx))?;
        Ok(self.member.phase.get() != Phase::Starting)
    }

    fn start(&mut self, _mesh: &mut Mesh) {
        self.member.phase.set(Phase::Load);
    }

    fn turn(
        &mut self,
        mesh: &mut Mesh,
        cx: &mut Context<'_>,
    ) -> Result<ControlFlow<Report, u64>, NetError> {
        // A member that has died breaks its connection. One that never listened has none.
        if !self.member.is_connected() {
            self.process.check_alive().map_err(NetError::Program)?;
        }
        self.relay(mesh, cx)?;
        Ok(ControlFlow::Continue(u64::MAX))
    }

    /// Nobody knows how many abandoned writes will be applied, so it shows none until it settles.
    fn status(&mut self, _now_us: u64, is_draining: bool) -> Status {
        if is_draining {
            self.member.phase.set(Phase::Draining);
        }
        let writes = self.member.settled.borrow().as_ref().map(|settled| settled.writes);
        Status::Replica(ReplicaStatus {
            executed: writes.unwrap_or(0),
            leader: self.member.leader.get(),
            retained: writes.is_some().then_some(0),
        })
    }

    fn finish(self, mesh: &Mesh, report: &Reporter) {
        let settled = self.member.settled.take().unwrap_or_default();
        for piece in settled.key_orders.chunks(KEY_ORDERS_A_REPORT) {
            report(Report::KeyOrders(piece.to_vec()));
        }
        let counters = [
            (REFUSED_CALLS, self.member.refusals.get()),
            (ABANDONED_CALLS, self.abandoned),
            (LEADER_CHANGES, self.member.leader_changes.get()),
            (DAMAGED_WRITES, settled.damaged_values),
        ];
        let counters = counters.into_iter().filter(|&(_, count)| count > 0);
        let (bytes_in, bytes_out) = mesh.traffic();
        report(Report::Replica(Box::new(ReplicaStats {
            executed: settled.writes,
            messages: self.commands,
            bytes_in,
            bytes_out,
            counters: counters.map(|(name, count)| (name.into(), count)).collect(),
            ..ReplicaStats::new(self.id)
        })));
    }
}
