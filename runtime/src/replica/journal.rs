//! Logs a replica's inputs, holds its outputs back for the sync that they need, and commits in
//! groups: one batch is being synced while the next gathers.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use super::mail::{
    Draft, Envelope, Incarnation, Kind, LETTER_BYTES, Letter, Piece, Received, Sent,
};
use super::membership::{Standing, Standings};
use super::{Application, Decision, Outgoing};
use crate::disk::{DiskError, Layout, Log, Write};
use crate::support::codec::{self, CodecError};
use crate::voting::{Answer, Submission};
use crate::{Config, ProcessId, Site, View};

/// So much is synced though nothing waits for it.
const LAZY_BYTES: usize = 1 << 20;

/// A record of the log.
#[derive(Serialize, Deserialize)]
pub(super) enum Input {
    /// The time of those that follow.
    At(u64),
    /// Encoded submissions follow.
    Submissions {
        bytes: usize,
    },
    /// The encoded messages of a letter follow.
    Messages {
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
    Standings(Standings),
    /// The messages so far were put in letters.
    Sealed,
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
    Other(Output),
}

enum Output {
    /// The next so many of [`Journal::answers`].
    Answers(usize),
    One(Released),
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
    pub standings: Standings,
    /// Of the sizes and receivers of all letters. It shows a replay that has gone astray.
    pub digest: u64,
    pub logged_us: u64,
}

pub(super) struct Journal {
    pub log: Log,
    pub lasting: Lasting,
    pub checkpoint_us: u64,
    replicas: usize,
    me: usize,
    incarnation: Incarnation,
    received: Vec<Received>,
    /// By process, the plain messages and then those that wait for the open batch.
    drafts: Vec<Draft>,
    /// The places of those that are not empty.
    drafted: Vec<usize>,
    /// Outputs, each with its stamp, by what they wait for. `syncing` is `None` on an idle disk.
    released: VecDeque<(u32, Output)>,
    syncing: Option<Vec<(u32, Held)>>,
    open: Vec<(u32, Held)>,
    /// Each with the region of its client. None overtakes another, so they need not move.
    answers: VecDeque<(u8, Answer)>,
    /// What all new output waits for.
    barrier: Awaited,
    /// What must be synced before heartbeats tell of its standings.
    fencing: Awaited,
    /// When the open batch is to be synced: at once, after `lazy_us`, or never.
    due_us: u64,
    lazy_us: u64,
    pub stamp: u32,
    failure: Option<CodecError>,
    scratch: Vec<u8>,
}

impl Lasting {
    pub fn new(config: &Config) -> Self {
        Self {
            sent: (0..config.replicas * config.shards).map(|_| Sent::default()).collect(),
            standings: Standings::default(),
            digest: 0,
            logged_us: 0,
        }
    }
}

impl Journal {
    /// Nothing leaves before the checkpoint of `generation` is synced.
    pub fn new(config: &Config, layout: Layout, generation: u64, lasting: Lasting) -> Self {
        Self {
            log: Log::new(layout, generation),
            received: lasting.sent.iter().map(|_| Received::default()).collect(),
            drafts: (0..2 * lasting.sent.len()).map(|_| Draft::default()).collect(),
            drafted: Vec::new(),
            lasting,
            checkpoint_us: 0,
            replicas: config.replicas,
            me: config.id.index(config.replicas),
            incarnation: Incarnation::default(),
            released: VecDeque::new(),
            syncing: None,
            open: Vec::new(),
            answers: VecDeque::new(),
            barrier: Awaited::Open,
            fencing: Awaited::None,
            due_us: 0,
            lazy_us: config.retry_us,
            stamp: 0,
            failure: None,
            scratch: Vec::new(),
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

    /// As they came, which spares encoding them again.
    pub fn record_submissions(&mut self, now_us: u64, encoded: &[u8]) {
        self.record_at(now_us, &Input::Submissions { bytes: encoded.len() });
        self.log.open_batch().extend_from_slice(encoded);
    }

    #[inline(never)]
    pub fn record_submission(&mut self, now_us: u64, submission: &Submission) {
        let mut encoded = std::mem::take(&mut self.scratch);
        encoded.clear();
        self.failure = codec::encode(submission, &mut encoded).err().or(self.failure.take());
        self.record_submissions(now_us, &encoded);
        self.scratch = encoded;
    }

    /// Logs the messages in a letter, unless it has none that is new. Tells which.
    pub fn open_letter(
        &mut self,
        now_us: u64,
        from: ProcessId,
        envelope: Envelope,
        body: &[u8],
    ) -> bool {
        let peer = from.index(self.replicas);
        if envelope.incarnation > self.received[peer].incarnation {
            self.meet_again(peer, envelope.incarnation);
        }
        match envelope.kind {
            _ if envelope.incarnation < self.received[peer].incarnation => {}
            Kind::Receipt { incarnation, count } if incarnation == self.incarnation => {
                self.record(&Input::Receipt { from, count });
                self.take_receipt(from, count);
            }
            Kind::Messages { number, kept_before }
                if self.received[peer].admit(number, kept_before) =>
            {
                self.record_at(now_us, &Input::Messages { from, bytes: body.len() });
                self.log.open_batch().extend_from_slice(body);
                self.sync_lazily();
                return true;
            }
            _ => {}
        }
        false
    }

    pub fn take_receipt(&mut self, from: ProcessId, count: u64) {
        self.lasting.sent[from.index(self.replicas)].drop_first(count);
    }

    /// The peer is in a new incarnation. The receipt tells it whether this replica is too.
    #[cold]
    fn meet_again(&mut self, peer: usize, incarnation: Incarnation) {
        self.received[peer] = Received::of(incarnation);
        let receipt = self.unkept(peer, self.received[peer].receipt(), &[]);
        self.hold(receipt, self.barrier);
        let left: Vec<_> = self.lasting.sent[peer].numbers().filter(|&(_, left)| left).collect();
        for (number, _) in left {
            self.hold(Held::Letter { to: peer, number }, Awaited::None);
        }
    }

    /// After a replay, whose output goes nowhere. With `announces`, every peer hears of it.
    pub fn resume(&mut self, restarts: u32, announces: bool) {
        self.open.clear();
        self.reincarnate(Incarnation::after_restarts(restarts), announces);
    }

    /// The replica has taken a donor's state, which only a checkpoint can record. The letters that
    /// it passed over while it waited come again.
    pub fn rejoin(&mut self, standings: &Standings) {
        self.has_synced_standings(standings);
        self.log.demand_checkpoint();
        self.reincarnate(self.incarnation.with_standing(standings.of(self.me)), true);
    }

    fn reincarnate(&mut self, incarnation: Incarnation, announces: bool) {
        self.incarnation = incarnation;
        self.received[self.me] = Received::of(incarnation);
        for peer in 0..self.received.len() {
            self.lasting.sent[peer].hold_all();
            let kept = self.lasting.sent[peer].numbers();
            self.open
                .extend(kept.map(|(number, _)| (self.stamp, Held::Letter { to: peer, number })));
            if announces && peer != self.me && !self.is_fenced(peer) {
                let receipt = self.unkept(peer, self.received[peer].receipt(), &[]);
                self.hold(receipt, Awaited::Open);
            }
        }
    }

    fn unkept(&self, peer: usize, kind: Kind, body: &[u8]) -> Held {
        let envelope = Envelope { incarnation: self.incarnation, kind };
        let to = ProcessId::from_index(peer, self.replicas);
        Held::Other(Output::One(Released::Letter(
            to,
            Letter { envelope, body: body.to_vec().into() },
        )))
    }

    pub fn ask_for_state(&mut self, donor: ProcessId, standing: Standing) {
        let request = self.unkept(donor.index(self.replicas), Kind::AskForState(standing), &[]);
        self.hold(request, self.barrier);
    }

    /// It leaves once it is on disk here, since it holds decisions that a crash could undo.
    pub fn give_state(&mut self, to: ProcessId, standing: Standing, state: &[u8]) {
        let (checksum, count) = (xxh3_64(state), state.len().div_ceil(LETTER_BYTES) as u32);
        self.sync_at_once();
        for (place, bytes) in (0..).zip(state.chunks(LETTER_BYTES)) {
            let kind = Kind::State(Piece { standing, checksum, place, count });
            self.hold(self.unkept(to.index(self.replicas), kind, bytes), Awaited::Open);
        }
    }

    /// Whether this letter to `to` is among those that the log has made.
    pub fn has_made(&self, to: ProcessId, envelope: Envelope) -> bool {
        let count = self.lasting.sent[to.index(self.replicas)].count();
        !matches!(envelope.kind, Kind::Messages { number, .. } if number >= count)
    }

    fn is_fenced(&self, peer: usize) -> bool {
        self.lasting.standings.of(peer).is_fenced()
    }

    /// Keeps nothing more for those that are fenced.
    pub fn set_standings(&mut self, standings: Standings) {
        self.lasting.standings = standings;
        for peer in 0..self.received.len() {
            if self.is_fenced(peer) {
                self.lasting.sent[peer].drop_first(u64::MAX);
            }
        }
    }

    /// Whether `standings` are on disk. Others act on the word of a heartbeat that tells of them.
    pub fn has_synced_standings(&mut self, standings: &Standings) -> bool {
        if self.lasting.standings != *standings {
            self.record(&Input::Standings(standings.clone()));
            self.set_standings(standings.clone());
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
    #[inline]
    pub fn post<M: Serialize>(&mut self, outgoing: &Outgoing<M>, is_synced: bool) {
        let mut first: Option<(usize, usize)> = None;
        for site in outgoing.sites.iter() {
            let to = ProcessId::new(outgoing.shard, site).index(self.replicas);
            let place = 2 * to + usize::from(is_synced);
            if self.drafts[place].is_empty() {
                self.drafted.push(place);
            }
            if let Some((first, start)) = first
                && let Ok([first, draft]) = self.drafts.get_disjoint_mut([first, place])
            {
                draft.room().extend_from_slice(first.since(start));
                continue;
            }
            let room = self.drafts[place].room();
            first = Some((place, room.len()));
            if let Err(failure) = codec::encode(&outgoing.message, room) {
                self.failure = Some(failure);
            }
        }
    }

    /// Puts the messages so far in letters, and logs that, so that a replay makes the same.
    pub fn seal(&mut self) {
        if !self.drafted.is_empty() {
            self.record(&Input::Sealed);
            self.make_letters();
        }
    }

    pub fn make_letters(&mut self) {
        const ODD_MIXER: u64 = 0x9e37_79b9_7f4a_7c15;
        let (mut drafted, mut drafts) =
            (std::mem::take(&mut self.drafted), std::mem::take(&mut self.drafts));
        drafted.sort_unstable();
        drafted.dedup();
        for place in drafted.drain(..) {
            let (to, awaited) = (place / 2, [self.barrier, Awaited::Open][place % 2]);
            for body in drafts[place].take_letters() {
                let mark = (body.len() << 16 | place) as u64;
                self.lasting.digest = (self.lasting.digest ^ mark).wrapping_mul(ODD_MIXER);
                if !self.is_fenced(to) {
                    let number = self.lasting.sent[to].keep(body);
                    self.hold(Held::Letter { to, number }, awaited);
                }
            }
        }
        (self.drafted, self.drafts) = (drafted, drafts);
    }

    pub fn hold_decision(&mut self, decision: Decision) {
        self.hold(Held::Other(Output::One(Released::Decision(decision))), self.barrier);
    }

    pub fn hold_application(&mut self, application: Application) {
        self.hold(Held::Other(Output::One(Released::Application(application))), self.barrier);
    }

    /// Empties `answers`.
    #[inline]
    pub fn hold_answers(&mut self, answers: &mut VecDeque<(u8, Answer)>) {
        let count @ 1.. = answers.len() else { return };
        match self.answers.is_empty() {
            true => std::mem::swap(&mut self.answers, answers),
            false => self.answers.append(answers),
        }
        self.hold(Held::Other(Output::Answers(count)), self.barrier);
    }

    #[inline]
    fn hold(&mut self, held: Held, awaited: Awaited) {
        match (awaited, &mut self.syncing) {
            (Awaited::Open, _) => self.open.push((self.stamp, held)),
            (Awaited::Syncing, Some(syncing)) => syncing.push((self.stamp, held)),
            _ => self.release(self.stamp, held),
        }
    }

    #[inline]
    fn release(&mut self, stamp: u32, held: Held) {
        let released = match held {
            Held::Other(released) => Some(released),
            Held::Letter { to, number } => self.lasting.sent[to]
                .send(self.incarnation, number)
                .map(|letter| Released::Letter(ProcessId::from_index(to, self.replicas), letter))
                .map(Output::One),
        };
        self.released.extend(released.map(|released| (stamp, released)));
    }

    #[inline]
    pub fn poll_released(&mut self) -> Option<(u32, Released)> {
        let (stamp, output) = self.released.front_mut()?;
        let stamp = *stamp;
        if let Output::Answers(left @ 2..) = output {
            *left -= 1;
        } else if let Some((_, Output::One(released))) = self.released.pop_front() {
            return Some((stamp, released));
        }
        self.answers.pop_front().map(|(region, answer)| (stamp, Released::Answer(region, answer)))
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
                let receipt = self.unkept(peer, kind, &[]);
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

    pub fn trim(&mut self) {
        self.lasting.sent.iter_mut().for_each(Sent::trim);
        self.drafts.iter_mut().for_each(Draft::trim);
        self.log.trim();
        self.released.shrink_to_fit();
        self.answers.shrink_to_fit();
    }

    fn advance(&mut self, from: Awaited, to: Awaited) {
        for awaited in [&mut self.barrier, &mut self.fencing] {
            if *awaited == from {
                *awaited = to;
            }
        }
    }
}
