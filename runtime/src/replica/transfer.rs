//! A returning replica takes the state of a *donor*, another replica of its shard.
//!
//! Until then it takes no input, and sends its clients elsewhere. It keeps its own protocol, with
//! all that it has promised, and [`Protocol::catch_up`] adds what it has missed. A crash before the
//! next checkpoint only starts the transfer again.

use std::collections::BTreeMap;

use smrbench_protocol::host::SavedNode;
use xxhash_rust::xxh3::xxh3_64;

use super::Replica;
use super::journal::Journal;
use super::mail::Piece;
use super::membership::Standing;
use super::store::Store;
use crate::support::codec::{self, CodecError};
use crate::voting::{Answer, Speculation};
use crate::{ProcessId, Protocol, Site};

/// The counters of the times that a replica has asked for state, given it, and taken it.
const ASKED: &str = "state.asked";
const GIVEN: &str = "state.given";
pub const STATE_TAKEN: &str = "state.taken";
pub const TRANSFER_COUNTERS: [&str; 3] = [ASKED, GIVEN, STATE_TAKEN];

/// The wait for a donor doubles so often, since a large state is long in the making.
const MOST_DOUBLINGS: u32 = 5;

/// What a returning replica has asked for, and got so far.
pub(super) struct Transfer {
    standing: Standing,
    attempts: u32,
    /// With when it was asked, or its last piece came.
    donor: Option<(Site, u64)>,
    /// By the checksum of the whole, since a request may come twice, and then by place.
    pieces: BTreeMap<u64, BTreeMap<u32, Vec<u8>>>,
}

impl<P: Protocol> Replica<P> {
    /// In place of a tick.
    #[cold]
    pub(super) fn ask_for_state(&mut self, now_us: u64) {
        let Some(journal) = &mut self.journal else { return };
        let (config, standing) = (self.node.context().config(), self.detector.own_standing());
        if self.transfer.as_ref().is_none_or(|transfer| transfer.standing != standing) {
            let pieces = BTreeMap::new();
            self.transfer = Some(Box::new(Transfer { standing, attempts: 0, donor: None, pieces }));
            tell_clients(journal, config.regions, &Answer::Away);
        }
        let (Some(transfer), donors) = (&mut self.transfer, self.detector.donors()) else { return };
        let patience_us = self.detector.suspect_after_us() << transfer.attempts.min(MOST_DOUBLINGS);
        let is_awaited =
            |(site, since_us)| donors.contains(site) && now_us < since_us + patience_us;
        if transfer.donor.is_some_and(is_awaited) {
            return;
        }
        let nearest = config.nearest.iter().copied().filter(|&site| donors.contains(site));
        if let Some(site) = nearest.cycle().nth(transfer.attempts as usize) {
            (transfer.donor, transfer.attempts) = (Some((site, now_us)), transfer.attempts + 1);
            journal.ask_for_state(ProcessId::new(config.id.shard, site), standing);
            self.node.output_mut().counts.add(ASKED, 1);
        }
    }

    #[cold]
    pub(super) fn turn_away(&mut self, region: u8) {
        if let Some(journal) = &mut self.journal {
            journal.hold_answers(&mut [(region, Answer::Away)].into());
        }
    }

    #[cold]
    pub(super) fn give_state(
        &mut self,
        to: ProcessId,
        standing: Standing,
    ) -> Result<(), CodecError> {
        if to.shard != self.id().shard || self.detector.standing(to) != standing {
            return Ok(());
        }
        self.speculate(None);
        self.apply_all(None);
        self.node.output_mut().counts.add(GIVEN, 1);
        let mut state = Vec::new();
        codec::encode(&(&self.node, &self.store), &mut state)?;
        self.journal.iter_mut().for_each(|journal| journal.give_state(to, standing, &state));
        Ok(())
    }

    #[cold]
    pub(super) fn take_piece(
        &mut self,
        now_us: u64,
        Piece { standing, checksum, place, count }: Piece,
        bytes: &[u8],
    ) -> Result<(), CodecError> {
        let is_current = standing == self.detector.own_standing();
        let Some(transfer) = self.transfer.as_mut().filter(|_| is_current) else { return Ok(()) };
        transfer.donor.iter_mut().for_each(|(_, since_us)| *since_us = now_us);
        let pieces = transfer.pieces.entry(checksum).or_default();
        pieces.insert(place, bytes.into());
        if pieces.len() < count as usize {
            return Ok(());
        }
        let state = std::mem::take(pieces).into_values().reduce(|mut state, piece| {
            state.extend_from_slice(&piece);
            state
        });
        let Some(state) = state.filter(|state| xxh3_64(state) == checksum) else { return Ok(()) };
        let (donor, store): (SavedNode<P>, Store) = codec::decode_checkpoint(&state)?;
        drop(state);
        self.carry_out_remote_reads();
        // The protocol will not execute anything again. The donor soon will have, and is asked anew.
        if store.covers(&self.store) {
            self.install(now_us, donor, store);
        }
        Ok(())
    }

    fn install(&mut self, now_us: u64, donor: SavedNode<P>, store: Store) {
        let Some(mut journal) = self.journal.take() else { return };
        self.hand_over(&mut journal);
        (self.store, self.speculation, self.transfer) = (store, Speculation::default(), None);
        self.detector.end_return();
        journal.rejoin(self.detector.standings());
        tell_clients(&mut journal, self.node.context().config().regions, &Answer::Back);
        self.node.output_mut().counts.add(STATE_TAKEN, 1);
        self.node.catch_up(now_us, donor, self.detector.view());
        self.followed = (self.leader(), false);
        self.end_turn();
        self.apply_executed(None);
        self.node.output_mut().has_new_wake = self.wake_us() < u64::MAX;
        self.journal = Some(journal);
    }
}

fn tell_clients(journal: &mut Journal, regions: usize, answer: &Answer) {
    for region in (0..).take(regions) {
        journal.hold_answers(&mut [(region, answer.clone())].into());
    }
}
