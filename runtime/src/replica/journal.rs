//! Logs a replica's inputs, holds its outputs back for the sync that they need, and commits in
//! groups: one batch is being synced while the next gathers.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::mail::{Envelope, Kind, Letter, Received, Sent};
use super::{Application, Decision, Outgoing};
use crate::disk::{DiskError, Layout, Log, Write};
use crate::support::blob::Blob;
use crate::support::codec::{self, CodecError};
use crate::voting::{Answer, Submission};
use crate::{Config, ProcessId, Site, SiteSet, View};

/// So much is synced though nothing waits for it.
const LAZY_BYTES: usize = 1 << 20;

/// A record of the log.
#[derive(Serialize, Deserialize)]
pub(super) enum Input {
    /// The time of those that follow.
    At(u64),
    Submission(Submission),
    /// The encoded message follows.
    Message {
        from: ProcessId,
        bytes: usize,
    },
    EndTurn,
    Tick,
    Wake,
    View(View),
    Nearest(Vec<Site>),
    EndWarmup,
    Receipt {
        from: ProcessId,
        count: u64,
    },
    Fenced(Vec<SiteSet>),
    /// Ends a batch with [`Lasting::digest`].
    Digest(u64),
}

/// What a replica with a disk lets out, in place of all its other output.
#[derive(Debug)]
pub enum Released {
    /// It may be for the replica itself.
    Letter(ProcessId, Letter),
    /// With the region of its client.
    Answer(u8, Answer),
    Decision(Decision),
    Application(Application),
}

enum Held {
    Letter { to: usize, number: u64 },
    Other(Released),
}

/// The batch whose sync something waits for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Awaited {
    None,
    Syncing,
    Open,
}

/// The journal's part of a checkpoint.
#[derive(Serialize, Deserialize)]
pub(super) struct Lasting {
    /// By process.
    sent: Vec<Sent>,
    /// By shard.
    pub fenced: Vec<SiteSet>,
    /// Of the sizes and receivers of all messages, plain and then synced. It shows a replay that
    /// has gone astray.
    digests: [u64; 2],
    pub logged_us: u64,
}

pub(super) struct Journal {
    pub log: Log,
    pub lasting: Lasting,
    replicas: usize,
    me: usize,
    restarts: u32,
    received: Vec<Received>,
    /// Outputs, each with its stamp, by what they wait for. `syncing` is `None` on an idle disk.
    released: VecDeque<(u32, Released)>,
    syncing: Option<Vec<(u32, Held)>>,
    open: Vec<(u32, Held)>,
    /// What all new output waits for.
    barrier: Awaited,
    /// What must be synced before heartbeats tell whom this replica has fenced.
    fencing: Awaited,
    /// When the open batch is to be synced: at once, after `lazy_us`, or never.
    due_us: u64,
    lazy_us: u64,
    pub stamp: u32,
    scratch: Vec<u8>,
    failure: Option<CodecError>,
}

impl Lasting {
    pub fn new(config: &Config) -> Self {
        Self {
            sent: (0..config.replicas * config.shards).map(|_| Sent::default()).collect(),
            fenced: vec![SiteSet::EMPTY; config.shards],
            digests: [0; 2],
            logged_us: 0,
        }
    }

    pub fn digest(&self) -> u64 {
        self.digests[0] ^ self.digests[1].rotate_left(32)
    }
}

impl Journal {
    /// Nothing leaves before the checkpoint of `generation` is synced.
    pub fn new(config: &Config, layout: Layout, generation: u64, lasting: Lasting) -> Self {
        Self {
            log: Log::new(layout, generation),
            received: lasting.sent.iter().map(|_| Received::default()).collect(),
            lasting,
            replicas: config.replicas,
            me: config.id.index(config.replicas),
            restarts: 0,
            released: VecDeque::new(),
            syncing: None,
            open: Vec::new(),
            barrier: Awaited::Open,
            fencing: Awaited::None,
            due_us: 0,
            lazy_us: config.retry_us,
            stamp: 0,
            scratch: Vec::new(),
            failure: None,
        }
    }

    #[inline(never)]
    pub fn record(&mut self, input: &Input) {
        self.failure = codec::encode(input, self.log.open_batch()).err().or(self.failure.take());
    }

    #[inline(never)]
    pub fn record_at(&mut self, now_us: u64, input: &Input) {
        if std::mem::replace(&mut self.lasting.logged_us, now_us) != now_us {
            self.record(&Input::At(now_us));
        }
        self.record(input);
    }

    /// Logs the message in a letter, unless it has none that is new. Tells which.
    pub fn open_letter(
        &mut self,
        now_us: u64,
        from: ProcessId,
        envelope: Envelope,
        body: &[u8],
    ) -> bool {
        let peer = from.index(self.replicas);
        if envelope.restarts > self.received[peer].restarts {
            self.meet_again(peer, envelope.restarts);
        }
        match envelope.kind {
            _ if envelope.restarts < self.received[peer].restarts => {}
            Kind::Receipt { restarts, count } if restarts == self.restarts => {
                self.record(&Input::Receipt { from, count });
                self.take_receipt(from, count);
            }
            Kind::Message { number, kept_before }
                if self.received[peer].admit(number, kept_before) =>
            {
                self.record_at(now_us, &Input::Message { from, bytes: body.len() });
                self.log.open_batch().extend_from_slice(body);
                self.sync_lazily();
                return true;
            }
            Kind::Receipt { .. } | Kind::Message { .. } => {}
        }
        false
    }

    pub fn take_receipt(&mut self, from: ProcessId, count: u64) {
        self.lasting.sent[from.index(self.replicas)].drop_first(count);
    }

    /// The peer has restarted. The receipt tells it whether this replica has too.
    #[cold]
    fn meet_again(&mut self, peer: usize, restarts: u32) {
        self.received[peer] = Received::after(restarts);
        let receipt = self.receipt(peer, self.received[peer].receipt());
        self.hold(receipt, self.barrier);
        let left: Vec<_> = self.lasting.sent[peer].numbers().filter(|&(_, left)| left).collect();
        for (number, _) in left {
            self.hold(Held::Letter { to: peer, number }, Awaited::None);
        }
    }

    /// After a replay, whose output goes nowhere. With `announces`, every peer hears of it.
    pub fn resume(&mut self, restarts: u32, announces: bool) {
        self.restarts = restarts;
        self.open.clear();
        self.received[self.me] = Received::after(restarts);
        for peer in 0..self.received.len() {
            self.lasting.sent[peer].hold_all();
            let kept = self.lasting.sent[peer].numbers();
            self.open
                .extend(kept.map(|(number, _)| (self.stamp, Held::Letter { to: peer, number })));
            if announces && peer != self.me && !self.is_fenced(peer) {
                let receipt = self.receipt(peer, self.received[peer].receipt());
                self.hold(receipt, Awaited::Open);
            }
        }
    }

    fn receipt(&self, peer: usize, kind: Kind) -> Held {
        let envelope = Envelope { restarts: self.restarts, kind };
        let to = ProcessId::from_index(peer, self.replicas);
        Held::Other(Released::Letter(to, Letter { envelope, body: Blob::default() }))
    }

    fn is_fenced(&self, peer: usize) -> bool {
        let id = ProcessId::from_index(peer, self.replicas);
        self.lasting.fenced[usize::from(id.shard)].contains(id.site)
    }

    /// Keeps nothing more for the `fenced`.
    pub fn fence(&mut self, fenced: Vec<SiteSet>) {
        self.lasting.fenced = fenced;
        for peer in 0..self.received.len() {
            if self.is_fenced(peer) {
                self.lasting.sent[peer].drop_first(u64::MAX);
            }
        }
    }

    /// Whether `fenced` is on disk. Others collect on the word of a heartbeat that tells of it.
    pub fn has_synced_fencing(&mut self, fenced: &[SiteSet]) -> bool {
        if self.lasting.fenced != fenced {
            self.record(&Input::Fenced(fenced.into()));
            self.fence(fenced.into());
            self.hold_everything();
            self.fencing = Awaited::Open;
        }
        self.fencing == Awaited::None
    }

    pub fn hold_everything(&mut self) {
        self.barrier = Awaited::Open;
        self.sync_at_once();
    }

    pub fn sync_at_once(&mut self) {
        self.due_us = 0;
    }

    pub fn sync_lazily(&mut self) {
        self.due_us = self.due_us.min(self.lasting.logged_us + self.lazy_us);
    }

    /// With `is_synced` it waits for the open batch, and otherwise only for what all output does.
    pub fn post<M: Serialize>(&mut self, outgoing: &Outgoing<M>, is_synced: bool) {
        self.scratch.clear();
        let encoded = codec::encode(&outgoing.message, &mut self.scratch);
        self.failure = encoded.err().or(self.failure.take());
        self.post_scratch(outgoing.shard, outgoing.sites, is_synced);
    }

    fn post_scratch(&mut self, shard: u8, sites: SiteSet, is_synced: bool) {
        const ODD_MIXER: u64 = 0x9e37_79b9_7f4a_7c15;
        let body = Blob(self.scratch[..].into());
        for site in sites.iter() {
            let to = ProcessId::new(shard, site).index(self.replicas);
            let digest = &mut self.lasting.digests[usize::from(is_synced)];
            *digest = (*digest ^ (body.len() << 16 | to) as u64).wrapping_mul(ODD_MIXER);
            if !self.lasting.fenced[usize::from(shard)].contains(site) {
                let number = self.lasting.sent[to].keep(body.clone());
                let awaited = if is_synced { Awaited::Open } else { self.barrier };
                self.hold(Held::Letter { to, number }, awaited);
            }
        }
    }

    pub fn hold_output(&mut self, output: Released) {
        self.hold(Held::Other(output), self.barrier);
    }

    fn hold(&mut self, held: Held, awaited: Awaited) {
        match (awaited, &mut self.syncing) {
            (Awaited::Open, _) => self.open.push((self.stamp, held)),
            (Awaited::Syncing, Some(syncing)) => syncing.push((self.stamp, held)),
            _ => self.release(self.stamp, held),
        }
    }

    fn release(&mut self, stamp: u32, held: Held) {
        let released = match held {
            Held::Other(released) => Some(released),
            Held::Letter { to, number } => self.lasting.sent[to]
                .send(self.restarts, number)
                .map(|letter| Released::Letter(ProcessId::from_index(to, self.replicas), letter)),
        };
        self.released.extend(released.map(|released| (stamp, released)));
    }

    pub fn poll_released(&mut self) -> Option<(u32, Released)> {
        self.released.pop_front()
    }

    pub fn is_write_due(&self) -> bool {
        self.syncing.is_none()
            && (self.due_us <= self.lasting.logged_us || self.log.open_bytes() >= LAZY_BYTES)
    }

    pub fn close_batch(&mut self) -> Result<Write, DiskError> {
        if let Some(failure) = self.failure.take() {
            return Err(failure.into());
        }
        for peer in 0..self.received.len() {
            if let Some(kind) = self.received[peer].next_receipt() {
                let receipt = self.receipt(peer, kind);
                self.hold(receipt, Awaited::Open);
            }
        }
        let next = Vec::with_capacity(self.open.len());
        (self.syncing, self.due_us) = (Some(std::mem::replace(&mut self.open, next)), u64::MAX);
        self.advance(Awaited::Open, Awaited::Syncing);
        Ok(self.log.close_batch())
    }

    /// With `credits_later_writes`, a seeded bug.
    pub fn handle_synced(&mut self, credits_later_writes: bool) {
        let later = if credits_later_writes { std::mem::take(&mut self.open) } else { Vec::new() };
        for (stamp, held) in self.syncing.take().into_iter().flatten().chain(later) {
            self.release(stamp, held);
        }
        self.advance(Awaited::Syncing, Awaited::None);
    }

    fn advance(&mut self, from: Awaited, to: Awaited) {
        for awaited in [&mut self.barrier, &mut self.fencing] {
            if *awaited == from {
                *awaited = to;
            }
        }
    }
}
