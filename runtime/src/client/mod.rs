//! The clients of one region, without their I/O. The simulator, `verify` and the load generator
//! all drive this one type.

mod abandon;
mod arrivals;
mod batcher;
mod patience;
mod pieces;
mod recorder;
mod recording;
mod seed;
mod sites;
mod starts;

use std::collections::VecDeque;

use rand_xoshiro::Xoshiro256PlusPlus;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;
use smrbench_protocol::host::is_read_from;

use crate::result::access::Access;
use crate::result::history::{Observation, Piece, UNANSWERED};
use crate::spec::workload::{Generator, Stream};
use crate::spec::{Length, Load, Mode, RunSpec};
use crate::support::cache::prefetch;
use crate::voting::{Answer, Submission, Voters};
use crate::{
    Op, Payload, ProcessId, Protocol, Reply, Request, RequestId, Shard, ShardSet, Site, SiteSet,
};
use arrivals::Arrivals;
use batcher::Batcher;
use patience::{Patience, Sent};
use pieces::Pieces;
use recorder::Recorder;
pub use recording::{Cohort, Grid, NewSlices, Recording};
use seed::stream_rng;
use starts::Starts;

/// A client has at most one request out, which is what lets a store answer a retry.
#[repr(align(64))]
struct Client {
    rng: Xoshiro256PlusPlus,
    seq: u32,
    inserts: u32,
    /// The shards yet to answer. Empty while the client is idle.
    awaited: ShardSet,
    /// When the request was due, from which latency counts.
    due_us: u64,
    /// When it was made, from which the history counts.
    sent_us: u64,
    payload_bytes: u32,
    read_bytes: u32,
    ops: SmallVec<[(Op, RequestId); 2]>,
}

/// The times of a command that has just been answered.
#[derive(Clone, Copy, Debug)]
pub struct Ended {
    pub id: RequestId,
    pub region: u8,
    pub access: Access,
    /// From which latency counts. In an open loop it may have waited for a client until `start_us`.
    pub due_us: u64,
    pub start_us: u64,
    pub end_us: u64,
    /// From commit to execution, at the replica that answered last.
    pub waited_us: u64,
}

/// How one region's clients stand.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct ClientStatus {
    pub at_us: u64,
    /// Warm-up included.
    pub answered: u64,
    /// Commands in flight.
    pub outstanding: usize,
    /// The last answer, or the start of a wait after a time without any.
    pub progress_us: u64,
    /// Whether every command has been made and answered.
    pub finished: bool,
    pub slices: NewSlices,
}

/// What a protocol supports, as far as its clients must know.
#[derive(Clone, Copy, Debug)]
pub struct Support {
    /// Without it, a batch stays within one worker.
    pub spans_partitions: bool,
    /// A read of up to so many keys takes no place among its client's numbered requests.
    pub local_read_keys: usize,
    /// [`Protocol::CLIENTS_TAKE_PART`].
    pub clients_take_part: bool,
    /// Whether a request that is sent again is applied once. Otherwise it is abandoned instead.
    pub removes_repeats: bool,
}

impl Support {
    /// Of a real program in the place of a protocol.
    pub const PROGRAM: Self = Self {
        spans_partitions: false,
        local_read_keys: usize::MAX,
        clients_take_part: false,
        removes_repeats: false,
    };

    pub fn of<P: Protocol>(spec: &RunSpec) -> Self {
        Self::with::<P>(&spec.config(ProcessId::new(0, 0)))
    }

    pub(crate) fn with<P: Protocol>(config: &crate::Config) -> Self {
        let spans_partitions = P::describe().shards;
        let most_keys = if spans_partitions { 1 } else { P::LOCAL_READ_KEYS };
        let local_read_keys = if P::reads_locally(config) { most_keys } else { 0 };
        Self {
            spans_partitions,
            local_read_keys,
            clients_take_part: P::CLIENTS_TAKE_PART,
            removes_repeats: true,
        }
    }
}

pub struct Clients {
    region: u8,
    first_client: u32,
    streams: u32,
    partitions: usize,
    length: Length,
    generator: Generator,
    clients: Vec<Client>,
    /// Requests made, by client and partition.
    made: Vec<u32>,
    local_read_keys: usize,
    /// By client, where its request went. `None` where a request may be sent again.
    sent_to: Option<Vec<Site>>,
    outstanding: usize,
    most_outstanding: usize,
    /// Closed-loop clients that wait their turn, while the most are out.
    held: VecDeque<usize>,
    /// `None` in a closed loop.
    arrivals: Option<Arrivals>,
    /// Of no clients in an open loop.
    starts: Starts,
    /// All sites, and those not known to be dead, nearest first.
    nearest: Vec<Site>,
    sites: Vec<Site>,
    /// The live sites that are left out of `sites` until a replica there is [`Answer::Back`].
    away: SiteSet,
    /// `None` for clients that wait as long as their site lives.
    patience: Option<Patience>,
    batcher: Batcher,
    voters: Voters,
    recorder: Recorder,
    history: Option<Pieces>,
    writes_history: bool,
    /// The fewest bytes of a stored value. `None` in the simulator, whose reads return filler.
    least_value_bytes: Option<u32>,
}

impl Clients {
    pub fn new(spec: &RunSpec, region: usize, support: Support) -> Self {
        let per_region = spec.clients.per_region();
        let first_client: u32 = per_region[..region].iter().sum();
        let count = per_region[region];
        let partitions = spec.topology.partitions();
        let client = |id: u32| Client {
            rng: stream_rng(spec.seed, id.into()),
            seq: 0,
            inserts: 0,
            awaited: ShardSet::EMPTY,
            due_us: 0,
            sent_us: 0,
            payload_bytes: 0,
            read_bytes: 0,
            ops: SmallVec::new(),
        };
        let arrivals = match &spec.clients.load {
            Load::Closed { .. } => None,
            Load::Open { commands_a_second } => {
                Some(Arrivals::new(spec, region, commands_a_second[region], count))
            }
        };
        let closed = if arrivals.is_none() { count as usize } else { 0 };
        Self {
            starts: Starts::new(
                spec,
                region,
                closed,
                stream_rng(spec.seed, 3 << 32 | region as u64),
            ),
            region: region as u8,
            first_client,
            streams: per_region.iter().sum(),
            partitions,
            length: spec.clients.length,
            generator: Generator::new(&spec.workload, region),
            clients: (first_client..first_client + count).map(client).collect(),
            made: vec![0; count as usize * partitions],
            local_read_keys: support.local_read_keys,
            sent_to: (!support.removes_repeats).then(|| vec![0; count as usize]),
            outstanding: 0,
            most_outstanding: usize::MAX,
            held: VecDeque::new(),
            arrivals,
            nearest: spec.topology.nearest_sites(region),
            sites: spec.topology.nearest_sites(region),
            away: SiteSet::EMPTY,
            patience: spec.clients.give_up_after_us.map(Patience::new),
            batcher: Batcher::new(
                spec.clients.batch,
                region as u8,
                if support.spans_partitions { 1 } else { partitions },
            ),
            voters: Voters::new(support.clients_take_part, partitions),
            recorder: Recorder::new(spec),
            history: (spec.check || spec.history).then(Pieces::default),
            writes_history: spec.history,
            least_value_bytes: (spec.mode != Mode::Sim).then(|| spec.workload.least_bytes()),
        }
    }

    /// Starts the load. Times count from here, so `now_us` is 0 or near it.
    pub fn start(&mut self, now_us: u64) {
        self.starts.begin(now_us);
        self.handle_timer(now_us);
    }

    /// For the controller of the run.
    pub fn status(&mut self, now_us: u64) -> ClientStatus {
        let unstarted_us = self.arrivals.as_ref().and_then(Arrivals::upcoming_us);
        ClientStatus {
            at_us: now_us,
            answered: self.answered(),
            outstanding: self.outstanding,
            progress_us: self.recorder.progress_us(),
            finished: self.finished(),
            slices: self.recorder.new_slices(now_us, unstarted_us.unwrap_or(u64::MAX)),
        }
    }

    /// Starts no more commands. Left alone, a timed load stops at [`Length::load_limit_us`].
    pub fn stop_load(&mut self, now_us: u64) {
        self.recorder.stop_load(now_us);
        self.starts.stop();
        self.held.clear();
        self.arrivals.iter_mut().for_each(|arrivals| arrivals.stop(now_us));
    }

    /// Makes no request while `most` are out: arrivals queue, and closed-loop clients take turns.
    /// The limit only ever falls.
    pub fn limit_outstanding(&mut self, most: usize) {
        self.most_outstanding = self.most_outstanding.min(most.max(1));
        self.arrivals.iter_mut().for_each(|arrivals| arrivals.limit(most.max(1)));
    }

    /// It goes to the replicas of its command's home shard at the sites given.
    #[inline(always)]
    pub fn poll_submission(&mut self) -> Option<(SiteSet, Submission)> {
        Some(self.voters.address(self.batcher.poll()?, &self.sites))
    }

    #[inline(always)]
    pub fn drain_submissions(&mut self) -> impl Iterator<Item = (SiteSet, Submission)> {
        std::iter::from_fn(|| self.poll_submission())
    }

    /// When [`Self::handle_timer`] is next due.
    #[inline]
    pub fn next_timer_us(&self) -> Option<u64> {
        let arrival_us = self.arrivals.as_ref().and_then(Arrivals::next_us);
        let start_us = arrival_us.or(self.starts.next_us());
        let give_up_us = self.patience.as_ref().and_then(Patience::deadline_us);
        start_us.into_iter().chain(self.batcher.deadline_us()).chain(give_up_us).min()
    }

    pub fn handle_timer(&mut self, now_us: u64) {
        while let Some(index) =
            self.patience.as_mut().and_then(|patience| patience.take_overdue(now_us, &self.sites))
        {
            if self.sent_to.is_some() {
                let (client, seq) = (self.first_client + index as u32, self.clients[index].seq);
                self.abandon(now_us, RequestId { client, seq });
            } else {
                self.recorder.retried();
                self.send(now_us, index);
            }
            self.forget_the_answered();
        }
        self.admit_arrivals(now_us, false);
        while let Some(index) = self.starts.wake(now_us) {
            self.take_turn(now_us, index);
        }
        if let Some(site) = self.site() {
            self.batcher.close_due(now_us, site);
        }
    }

    /// Asks for the memory that an answer to `id` will touch.
    #[inline]
    pub fn prefetch(&self, id: RequestId) {
        let index = id.client.wrapping_sub(self.first_client) as usize;
        prefetch(self.clients.as_ptr().wrapping_add(index));
    }

    /// Shows `visit` each reply that `answer` brings, with its command if that has now ended.
    /// Answers that are stale, repeated or not for these clients change nothing.
    #[inline(always)]
    pub fn handle_answer(
        &mut self,
        now_us: u64,
        from: Site,
        answer: Answer,
        mut visit: impl FnMut(&Reply, Option<Ended>),
    ) {
        match answer {
            Answer::Reply(reply) => {
                self.patience.iter_mut().for_each(|patience| patience.note_reply(from));
                visit(&reply, self.take_reply(now_us, &reply))
            }
            Answer::Abandoned(id) => self.abandon(now_us, id),
            Answer::Away => self.handle_away(now_us, from),
            Answer::Back => self.handle_back(now_us, from),
            Answer::Vote(vote) => {
                let index = vote.request.client.wrapping_sub(self.first_client) as usize;
                if self.clients.get(index).is_some_and(|it| it.awaits(vote.request.seq)) {
                    for reply in self.voters.count(index, from, vote).iter().flatten() {
                        visit(reply, self.take_reply(now_us, reply));
                    }
                }
            }
        }
    }

    fn take_reply(&mut self, now_us: u64, reply: &Reply) -> Option<Ended> {
        let index = reply.id.client.wrapping_sub(self.first_client) as usize;
        let client = self.clients.get_mut(index)?;
        if client.seq != reply.id.seq || !client.awaited.contains(reply.shard) {
            return None;
        }
        let answered = client.ops.iter_mut().filter(|(op, _)| op.shard == reply.shard);
        answered.zip(&reply.saw).for_each(|((_, saw), &writer)| *saw = writer);
        if client.read_bytes > 0
            && let Some(history) = &mut self.history
            && !has_values(reply, client.read_bytes as usize, self.least_value_bytes)
        {
            history.note_misread(reply.id);
        }
        client.awaited = client.awaited.without(reply.shard);
        if !client.awaited.is_empty() {
            return None;
        }
        self.outstanding -= 1;
        let access = client.access();
        self.recorder.answered(access, client.due_us, now_us, reply.waited_us.into());
        if let Some(history) = &mut self.history {
            history.end(reply.id, self.region, (client.sent_us, now_us), client.observations());
        }
        let (id, region, waited_us) = (reply.id, self.region, reply.waited_us.into());
        let Client { due_us, sent_us: start_us, .. } = *client;
        self.free_client(now_us, index);
        Some(Ended { id, region, access, due_us, start_us, end_us: now_us, waited_us })
    }

    #[inline(always)]
    fn free_client(&mut self, now_us: u64, index: usize) {
        self.forget_the_answered();
        match &mut self.arrivals {
            None => self.continue_closed_loop(now_us, index),
            Some(arrivals) => {
                let was_used_up = arrivals.release(index);
                self.admit_arrivals(now_us, was_used_up);
            }
        }
    }

    #[inline]
    fn forget_the_answered(&mut self) {
        if let Some(patience) = &mut self.patience {
            patience.forget_the_answered(|sent| self.clients[sent.client].awaits(sent.seq));
        }
    }

    /// Whether every command has been made and answered.
    #[inline]
    pub fn finished(&self) -> bool {
        self.outstanding == 0
            && self.starts.next_us().is_none()
            && self.arrivals.as_ref().is_none_or(Arrivals::ended)
    }

    /// Answers so far, warm-up included.
    pub fn answered(&self) -> u64 {
        self.recorder.answers()
    }

    /// How many requests they have sent each partition, not counting retries.
    pub fn requests_by_partition(&self) -> Vec<u64> {
        let sent_to = |partition| self.made.iter().skip(partition).step_by(self.partitions);
        (0..self.partitions).map(|it| sent_to(it).copied().map(u64::from).sum()).collect()
    }

    /// The next piece of the history, if one is full or has been filling for `open_us`. There is
    /// none unless the run checks or keeps it.
    #[inline]
    pub fn take_history(&mut self, now_us: u64, open_us: u64) -> Option<Piece> {
        self.history.as_mut()?.take(now_us, open_us)
    }

    /// Ends the run, with the pieces of the history that have not been taken.
    pub fn finish(mut self, now_us: u64) -> (Recording, Vec<Piece>) {
        while let Some(due_us) =
            self.arrivals.as_mut().and_then(|arrivals| arrivals.abandon(now_us))
        {
            self.recorder.offered(due_us, true);
        }
        if let Some(history) = &mut self.history {
            for (client, id) in self.clients.iter().zip(self.first_client..) {
                if !client.awaited.is_empty() {
                    let id = RequestId { client: id, seq: client.seq };
                    history.end(
                        id,
                        self.region,
                        (client.sent_us, UNANSWERED),
                        client.observations(),
                    );
                }
            }
        }
        let pieces = self.history.map(|history| history.finish(now_us));
        (self.recorder.finish(now_us), pieces.unwrap_or_default())
    }

    #[inline]
    fn continue_closed_loop(&mut self, now_us: u64, index: usize) {
        let Client { seq, due_us, .. } = self.clients[index];
        if matches!(self.length, Length::Commands(each) if seq >= each) {
            self.recorder.dwindled(now_us);
        } else if now_us < self.recorder.load_stops_us()
            && !self.starts.rests(now_us, index, seq, now_us.saturating_sub(due_us))
        {
            return self.take_turn(now_us, index);
        }
        self.admit_held(now_us);
    }

    #[inline]
    fn take_turn(&mut self, now_us: u64, index: usize) {
        self.held.push_back(index);
        self.admit_held(now_us);
    }

    #[inline]
    fn admit_held(&mut self, now_us: u64) {
        while self.outstanding < self.most_outstanding
            && let Some(index) = self.held.pop_front()
        {
            self.make_request(now_us, now_us, index, false);
        }
    }

    /// `queued` if those that are due have been waiting for an idle client.
    fn admit_arrivals(&mut self, now_us: u64, queued: bool) {
        while let Some((due_us, index)) =
            self.arrivals.as_mut().and_then(|arrivals| arrivals.admit(now_us))
        {
            self.make_request(now_us, due_us, index, queued);
            if self.arrivals.as_ref().is_some_and(Arrivals::ended) {
                self.recorder.dwindled(now_us);
            }
        }
    }

    fn make_request(&mut self, now_us: u64, due_us: u64, index: usize, queued: bool) {
        let id = self.first_client + index as u32;
        let client = &mut self.clients[index];
        let drawn = match &mut self.arrivals {
            Some(arrivals) => arrivals.draw(&self.generator, id),
            None => {
                let mut stream = Stream { index: id, of: self.streams, inserts: client.inserts };
                let drawn = self.generator.draw(id, &mut stream, &mut client.rng);
                client.inserts = stream.inserts;
                drawn
            }
        };
        client.seq += 1;
        (client.due_us, client.sent_us) = (due_us, now_us);
        (client.payload_bytes, client.read_bytes) = (drawn.payload_bytes, drawn.read_bytes);
        client.ops.clear();
        let is_local =
            drawn.keys.len() <= self.local_read_keys && drawn.keys.iter().all(|&(_, write)| !write);
        for &(key, write) in &drawn.keys {
            let shard =
                if self.partitions == 1 { 0 } else { (key % self.partitions as u64) as Shard };
            let made = &mut self.made[index * self.partitions + usize::from(shard)];
            *made += u32::from(client.awaited.insert(shard) && !is_local);
            let nth = if is_local { 0 } else { *made };
            client.ops.push((Op::new(key, shard, write, nth), RequestId::NONE));
        }
        self.outstanding += 1;
        self.recorder.started(due_us, now_us, queued);
        if let Some(history) = &mut self.history {
            history.begin(now_us);
            if self.writes_history && due_us < now_us {
                history.note_due(RequestId { client: id, seq: client.seq }, due_us);
            }
        }
        self.send(now_us, index);
    }

    #[inline]
    fn send(&mut self, now_us: u64, index: usize) {
        let Some(mut site) = self.site() else { return };
        let client = &self.clients[index];
        let id = RequestId { client: self.first_client + index as u32, seq: client.seq };
        let mut request = Request {
            id,
            ops: SmallVec::new(),
            payload: Payload::of(id, client.payload_bytes as usize),
            read_bytes: client.read_bytes,
        };
        client.ops.iter().for_each(|(op, _)| request.ops.push(*op));
        if let Some(patience) = &mut self.patience {
            let probed =
                patience.note_sent(Sent { client: index, seq: id.seq, site, at_us: now_us });
            for &left in self.sites.iter().filter(|&&site| probed.contains(site)) {
                match self.sent_to {
                    // No copy may be made, so the command itself tries the site that was left.
                    Some(_) => site = left,
                    None => self.batcher.push_alone(left, request.clone()),
                }
            }
        }
        self.sent_to.iter_mut().for_each(|sent_to| sent_to[index] = site);
        self.batcher.push(now_us, site, request);
    }
}

/// Whether `reply` holds `size` bytes for each key, and they are those of the writer that it names.
fn has_values(reply: &Reply, size: usize, least_value_bytes: Option<u32>) -> bool {
    let bytes = reply.value.as_ref().map_or(&[][..], |value| value);
    bytes.len() == size * reply.saw.len()
        && least_value_bytes.is_none_or(|least| {
            let mut values = bytes.chunks(size).zip(&reply.saw);
            values.all(|(value, &writer)| is_read_from(value, writer, least as usize))
        })
}

impl Client {
    #[inline]
    fn access(&self) -> Access {
        if self.ops.iter().any(|(op, _)| op.write) { Access::Write } else { Access::Read }
    }

    fn awaits(&self, seq: u32) -> bool {
        self.seq == seq && !self.awaited.is_empty()
    }

    fn observations(&self) -> impl Iterator<Item = Observation> {
        self.ops.iter().map(|&(op, saw)| Observation { key: op.key, write: op.write, saw })
    }
}
