//! The only part of the network host that is compiled for each protocol. It is called once for a
//! chunk of frames, so the dynamic call costs nothing.

use super::frame::{self, Kind};
use super::{Mesh, NetError, Party};
use crate::client::Support;
use crate::replica::detector::{Detector, Heartbeat};
use crate::replica::store::{KeyOrder, Values};
use crate::replica::{Counts, Replica, ReplicaStatus};
use crate::result::measurement::ReplicaStats;
use crate::spec::{RunSpec, Timeouts};
use crate::support::codec;
use crate::voting::Submission;
use crate::{Config, Protocol};

/// A protocol, ready to be run on sockets.
pub struct Host {
    pub support: fn(&RunSpec) -> Support,
    pub(super) build: fn(Config, Timeouts) -> Box<dyn Hosted>,
}

pub type HostFn = fn() -> Host;

pub fn host<P: Protocol>() -> Host {
    Host {
        support: Support::of::<P>,
        build: |config, timeouts| Box::new(Replica::<P>::new(config, timeouts, Values::Kept)),
    }
}

pub(super) trait Hosted {
    fn receive(&mut self, from: Party, frames: &[u8], mesh: &mut Mesh) -> Result<(), NetError>;
    fn tick(&mut self, mesh: &mut Mesh) -> Result<Option<Heartbeat>, NetError>;
    /// Also wakes the protocol if it is time, and tells when that is next.
    fn end_turn(&mut self, mesh: &mut Mesh) -> Result<u64, NetError>;
    fn detector(&mut self) -> &mut Detector;
    fn end_warmup(&mut self);
    fn status(&self, is_draining: bool) -> ReplicaStatus;
    fn counts(&self) -> &Counts;
    fn final_stats(&self) -> ReplicaStats;
    fn key_orders(&self) -> Vec<KeyOrder>;
}

impl<P: Protocol> Hosted for Replica<P> {
    fn receive(&mut self, from: Party, frames: &[u8], mesh: &mut Mesh) -> Result<(), NetError> {
        let (now_us, me) = (mesh.now_us(), self.id());
        for (kind, body) in frame::split(frames) {
            if kind == Kind::Data {
                mesh.begin_input();
            }
            match (kind, from) {
                (Kind::Data, Party::Replica(from)) => self.handle_together(now_us, from, body)?,
                (Kind::Data, Party::Clients(region)) => {
                    let submission: Submission = codec::decode(body)?;
                    if !submission.may_pass(region, me) {
                        return Err(NetError::Unexpected("a command for another replica"));
                    }
                    self.handle_submission(now_us, submission);
                }
                (Kind::Heartbeat, Party::Replica(from)) => {
                    self.handle_heartbeat(now_us, from, &codec::decode(body)?);
                }
                _ => {}
            }
            if self.has_output() {
                send_output(self, mesh)?;
            }
        }
        self.end_together();
        send_output(self, mesh)
    }

    fn tick(&mut self, mesh: &mut Mesh) -> Result<Option<Heartbeat>, NetError> {
        let heartbeat = self.tick(mesh.now_us());
        send_output(self, mesh)?;
        Ok(heartbeat)
    }

    fn end_turn(&mut self, mesh: &mut Mesh) -> Result<u64, NetError> {
        match mesh.now_us() >= self.wake_us() {
            true => self.wake(mesh.now_us()),
            false => self.end_turn(),
        }
        if self.has_output() {
            send_output(self, mesh)?;
        }
        Ok(self.take_new_wake_us().unwrap_or(self.wake_us()))
    }

    fn detector(&mut self) -> &mut Detector {
        self.detector()
    }

    fn end_warmup(&mut self) {
        self.end_warmup();
    }

    fn status(&self, is_draining: bool) -> ReplicaStatus {
        self.status(is_draining)
    }

    fn counts(&self) -> &Counts {
        self.counts()
    }

    fn final_stats(&self) -> ReplicaStats {
        self.final_stats()
    }

    fn key_orders(&self) -> Vec<KeyOrder> {
        self.key_orders()
    }
}

#[inline]
fn send_output<P: Protocol>(replica: &mut Replica<P>, mesh: &mut Mesh) -> Result<(), NetError> {
    for outgoing in replica.drain_outgoing().as_slice() {
        mesh.multicast(outgoing.shard, outgoing.sites, &outgoing.message)?;
    }
    for (region, answer) in replica.drain_answers() {
        mesh.send(Party::Clients(region), &answer)?;
    }
    Ok(())
}
