//! What Atlas keeps for each command beyond Paxos.

use std::marker::PhantomData;

use serde::{Deserialize, Serialize};
use smrbench_common::Dot;
use smrbench_common::consensus::{Extension, Record};
use smrbench_protocol::SiteSet;

use crate::message::{Host, Report};

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(bound = "")]
pub struct Collecting<H> {
    /// The fast quorum, at the members that have reported.
    pub(crate) quorum: SiteSet,
    host: PhantomData<H>,
}

impl<H> Default for Collecting<H> {
    fn default() -> Self {
        Self { quorum: SiteSet::EMPTY, host: PhantomData }
    }
}

impl<H: Host> Extension for Collecting<H> {
    type Payload = H::Payload;
    type Message = H::Message;
    type Report = Report;
    /// At the coordinator, the watermarks that members have added to `past`, once for each member.
    type Stage = Vec<Dot>;
    const FINISHES_ROUNDS: bool = true;

    fn under_way(record: &Record<Self>) -> bool {
        let round = record.round.as_ref();
        round.map_or(!record.needed.is_empty(), |round| round.ballot == record.bal)
    }
}
