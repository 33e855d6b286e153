//! What the gateway asks of its member: commands, the first leader, and its state at the end.

use std::cell::{Cell, RefCell};
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use smrbench_runtime::replica::store::KeyOrder;
use smrbench_runtime::spec::RunSpec;
use smrbench_runtime::voting::Answer;
use smrbench_runtime::{Request, Site};
use tokio::sync::OnceCell;
use tokio::time::{Instant, sleep, timeout};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::system::{Access, Failure, System};
use crate::value;

/// What etcd's own client waits before it tries again.
const PAUSE: Duration = Duration::from_millis(25);
const MOST_REFUSALS: usize = 200;
/// A leader gives up on a successor that is not there yet, and then never answers the call.
const HAND_OVER_PATIENCE: Duration = Duration::from_secs(1);
const STATUS_PAUSE: Duration = Duration::from_millis(100);
/// Beside the round trips that an abandoned write may still need to be applied everywhere.
const LEAST_CALM: Duration = Duration::from_millis(200);
const PAGE_BYTES: usize = 8 << 20;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Phase {
    Starting,
    /// It has caught up, under the leader that the experiment asks for.
    Ready,
    Load,
    Draining,
}

/// A member that has applied everything, and has had nothing new for a while.
#[derive(Default)]
pub struct Settled {
    pub writes: u64,
    pub key_orders: Vec<KeyOrder>,
    pub damaged_values: u64,
}

pub struct Member<S> {
    spec: Arc<RunSpec>,
    site: Site,
    connection: OnceCell<S>,
    pub phase: Cell<Phase>,
    pub leader: Cell<Option<Site>>,
    /// Unlike `leader`, this outlasts an election.
    last_leader: Cell<Option<Site>>,
    pub leader_changes: Cell<u64>,
    pub refusals: Cell<u64>,
    pub settled: RefCell<Option<Settled>>,
}

impl<S: System> Member<S> {
    pub fn new(spec: Arc<RunSpec>, site: Site, phase: Phase) -> Self {
        Self {
            spec,
            site,
            connection: OnceCell::new(),
            phase: Cell::new(phase),
            leader: Cell::new(None),
            last_leader: Cell::new(None),
            leader_changes: Cell::new(0),
            refusals: Cell::new(0),
            settled: RefCell::new(None),
        }
    }

    pub fn is_connected(&self) -> bool {
        self.connection.initialized()
    }

    async fn system(&self) -> &S {
        let connect = async || loop {
            match S::connect(&self.spec).await {
                Ok(system) => return system,
                Err(_) => sleep(PAUSE).await,
            }
        };
        self.connection.get_or_init(connect).await
    }

    pub async fn answer(&self, request: Request) -> Result<Answer, String> {
        let written = request.writes_at(0).then(|| value::of(&request));
        let access = |op: &smrbench_runtime::Op| Access {
            key: op.key,
            written: written.clone().filter(|_| op.write),
        };
        let accesses: Vec<Access> = request.ops.iter().map(access).collect();
        for _ in 0..MOST_REFUSALS {
            match self.system().await.execute(&accesses).await {
                Ok(before) => return Ok(Answer::Reply(value::reply(&request, &before))),
                Err(Failure::Fatal(cause)) => return Err(cause),
                Err(Failure::Refused) if self.phase.get() != Phase::Draining => {
                    self.refusals.update(|count| count + 1);
                    sleep(PAUSE).await;
                }
                Err(Failure::Refused | Failure::Unknown) => break,
            }
        }
        Ok(Answer::Abandoned(request.id))
    }

    /// Does what each phase needs beside the commands.
    pub async fn tend(&self) -> Result<Infallible, String> {
        let system = self.system().await;
        let mut unchanged = None;
        loop {
            let step = async {
                self.follow(system.leader().await?);
                match self.phase.get() {
                    Phase::Starting | Phase::Ready => self.place_leader(system).await,
                    Phase::Load => Ok(()),
                    Phase::Draining => self.settle(system, &mut unchanged).await,
                }
            };
            if let Err(Failure::Fatal(cause)) = step.await {
                return Err(cause);
            }
            sleep(if self.phase.get() == Phase::Load { STATUS_PAUSE } else { PAUSE }).await;
        }
    }

    fn follow(&self, leader: Option<Site>) {
        self.leader.set(leader);
        let Some(leader) = leader else { return };
        let is_new = self.last_leader.replace(Some(leader)).is_some_and(|last| last != leader);
        if is_new && self.phase.get() == Phase::Load {
            self.leader_changes.update(|count| count + 1);
        }
    }

    async fn place_leader(&self, system: &S) -> Result<(), Failure> {
        let Some(leader) = self.leader.get() else { return Ok(()) };
        let wanted = self.spec.protocol.leader.unwrap_or(leader);
        if leader != wanted && leader == self.site {
            let asked = timeout(HAND_OVER_PATIENCE, system.hand_over(wanted));
            asked.await.unwrap_or(Err(Failure::Unknown))?;
        } else if leader == wanted && self.phase.get() == Phase::Starting {
            system.catch_up().await?;
            self.phase.update(|phase| if phase == Phase::Starting { Phase::Ready } else { phase });
        }
        Ok(())
    }

    /// `unchanged` is the count of writes last seen, and since when.
    async fn settle(
        &self,
        system: &S,
        unchanged: &mut Option<(u64, Instant)>,
    ) -> Result<(), Failure> {
        let longest_us = self.spec.topology.one_way_us.iter().flatten().max().map_or(0, |&us| us);
        let calm = LEAST_CALM + Duration::from_micros(4 * longest_us);
        let (asked, writes) = (Instant::now(), system.catch_up().await?);
        match *unchanged {
            Some((seen, since)) if seen == writes => {
                if asked >= since + calm && self.settled.borrow().is_none() {
                    self.settled.replace(Some(self.read_all(system, writes).await?));
                }
            }
            _ => {
                *unchanged = Some((writes, Instant::now()));
                self.settled.take();
            }
        }
        Ok(())
    }

    async fn read_all(&self, system: &S, writes: u64) -> Result<Settled, Failure> {
        let mut settled = Settled { writes, ..Settled::default() };
        let keys_a_page = PAGE_BYTES / (self.spec.workload.most_bytes() as usize + 100);
        let mut next = self.spec.check.then_some(0);
        while let Some(first) = next {
            let page = system.stored(first, keys_a_page).await?;
            next = page.last().and_then(|last| last.key.checked_add(1));
            for stored in page {
                settled.damaged_values += u64::from(!value::is_intact(&stored.value));
                let digest = xxh3_64_with_seed(&stored.value, stored.position) as u32;
                settled.key_orders.push(KeyOrder {
                    key: stored.key,
                    writes: stored.writes,
                    digest,
                });
            }
        }
        Ok(settled)
    }
}
