//! The only part of the network host that is compiled for each protocol. It is called once for a
//! chunk of frames, so the dynamic call costs nothing.

use super::frame::{self, Kind};
use super::{Mesh, NetError, Party};
use crate::disk::{DiskError, Files, Layout, Write};
use crate::replica::detector::{Detector, Heartbeat};
use crate::replica::store::{KeyOrder, Values};
use crate::replica::{Counts, Released, Replica, ReplicaStatus};
use crate::result::measurement::ReplicaStats;
use crate::spec::Timeouts;
use crate::support::codec::{self, CodecError};
use crate::{Config, ProcessId, Protocol};

/// A protocol, ready to be run on sockets.
pub struct Host {
    pub(super) build: fn(Config, Timeouts, Start<'_>) -> Built,
}

type Built = Result<Box<dyn Hosted>, DiskError>;

/// What a replica starts from.
pub(super) enum Start<'a> {
    WithoutDisk,
    NewLog(&'a mut Files),
    Log([&'a [u8]; 2]),
}

pub fn host<P: Protocol>() -> Host {
    Host { build: build::<P> }
}

fn build<P: Protocol>(config: Config, timeouts: Timeouts, start: Start<'_>) -> Built {
    Ok(Box::new(match start {
        Start::WithoutDisk => Replica::<P>::new(config, timeouts, Values::Kept),
        Start::NewLog(files) => {
            let (replica, first) =
                Replica::with_disk(config, timeouts, Values::Kept, Layout::USUAL)?;
            files.write_and_sync(&first)?;
            replica
        }
        Start::Log(contents) => Replica::recover(config, timeouts, contents, Layout::USUAL)?,
    }))
}

pub(super) trait Hosted {
    fn receive(&mut self, from: Party, frames: &[u8], mesh: &mut Mesh) -> Result<(), NetError>;
    fn tick(&mut self, mesh: &mut Mesh) -> Result<Option<Heartbeat>, NetError>;
    /// Also wakes the protocol if it is time, and tells when that is next.
    fn end_turn(&mut self, mesh: &mut Mesh) -> Result<u64, NetError>;
    fn resume(&mut self, now_us: u64, restarts: u32);
    fn handle_synced(&mut self, write: Write, mesh: &mut Mesh) -> Result<(), NetError>;
    fn poll_write(&mut self, mesh: &mut Mesh) -> Result<Option<Write>, NetError>;
    fn unwritten_bytes(&self) -> usize;
    fn trim(&mut self);
    fn is_write_due(&self) -> bool;
    fn detector(&mut self) -> &mut Detector;
    fn end_warmup(&mut self);
    fn status(&self, is_draining: bool) -> ReplicaStatus;
    fn counts(&self) -> &Counts;
    fn final_stats(&self) -> ReplicaStats;
    fn key_orders(&self) -> Vec<KeyOrder>;
}

impl<P: Protocol> Hosted for Replica<P> {
    fn receive(&mut self, from: Party, frames: &[u8], mesh: &mut Mesh) -> Result<(), NetError> {
        let (now_us, has_disk) = (mesh.now_us(), self.has_disk());
        for (kind, body) in frame::split(frames) {
            let inputs_before = self.counts().messages;
            match (kind, from) {
                (Kind::Data, Party::Replica(from)) if has_disk => {
                    receive_letter(self, now_us, from, body)?
                }
                (Kind::Data, Party::Replica(from)) => self.handle_together(now_us, from, body)?,
                (Kind::Data, Party::Clients(region)) => {
                    let (me, stray) = (self.id(), "a command for another replica");
                    self.handle_submissions(now_us, body, |submission| {
                        match submission.may_pass(region, me) {
                            true => Ok(()),
                            false => Err(NetError::Unexpected(stray)),
                        }
                    })?
                }
                (Kind::Heartbeat, Party::Replica(from)) => {
                    self.handle_heartbeat(now_us, from, &codec::decode(body)?);
                }
                _ => {}
            }
            mesh.end_inputs(self.counts().messages.saturating_sub(inputs_before));
            if !has_disk && self.has_output() {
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
        if self.has_output() || self.has_disk() {
            send_output(self, mesh)?;
        }
        Ok(self.take_new_wake_us().unwrap_or(self.wake_us()))
    }

    fn resume(&mut self, now_us: u64, restarts: u32) {
        self.resume(now_us, restarts);
    }

    fn handle_synced(&mut self, write: Write, mesh: &mut Mesh) -> Result<(), NetError> {
        self.handle_synced();
        self.reuse(write);
        release(self, mesh)
    }

    fn poll_write(&mut self, mesh: &mut Mesh) -> Result<Option<Write>, NetError> {
        let write = self.poll_write()?;
        release(self, mesh)?;
        Ok(write)
    }

    fn unwritten_bytes(&self) -> usize {
        self.unwritten_bytes()
    }

    fn is_write_due(&self) -> bool {
        self.is_write_due()
    }
    fn trim(&mut self) {
        self.trim();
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
    if replica.has_disk() {
        return release(replica, mesh);
    }
    replica.show_outgoing(|shard, sites, message| mesh.multicast(shard, sites, message))?;
    replica.show_answers(|region, answer| mesh.send(Party::Clients(region), answer))
}

#[inline(never)]
fn receive_letter<P: Protocol>(
    replica: &mut Replica<P>,
    now_us: u64,
    from: ProcessId,
    mut frame: &[u8],
) -> Result<(), CodecError> {
    let envelope = codec::decode_first(&mut frame)?;
    replica.handle_letter(now_us, from, envelope, frame)
}

#[inline(never)]
fn release<P: Protocol>(replica: &mut Replica<P>, mesh: &mut Mesh) -> Result<(), NetError> {
    replica.hold_output(0);
    while let Some((_, released)) = replica.poll_released() {
        match released {
            Released::Letter(to, letter) if to == replica.id() => {
                replica.handle_letter(mesh.now_us(), to, letter.envelope, &letter.body)?;
                replica.end_together();
                replica.hold_output(0);
            }
            Released::Letter(to, letter) => mesh.send_letter(to, &letter)?,
            Released::Answer(region, answer) => mesh.send(Party::Clients(region), &answer)?,
            Released::Decision(_) | Released::Application(_) => {}
        }
    }
    Ok(())
}
