//! All that a protocol depends on. Learn two types first: a [`Protocol`] is a deterministic state
//! machine with no I/O, and its [`Context`] is all that it sees of the world and all that it can do
//! to it. The crate `smrbench` re-exports what these pages show.

mod command;
mod config;
mod context;
mod description;
mod durability;
mod id;
mod payload;
mod remote_read;
mod view;
mod voting;

#[doc(hidden)]
pub mod host;
#[doc(hidden)]
pub mod support;

use std::fmt::Debug;

use serde::de::DeserializeOwned;
use serde::{Deserializer, Serialize, Serializer};

pub use command::{Command, Op};
pub use config::Config;
pub use context::{Context, Path};
pub use description::{Description, OptionSpec, OptionValue};
pub use id::{Key, ProcessId, RequestId, Shard, ShardSet, Site, SiteSet};
pub use remote_read::ReadResult;
pub use view::View;
pub use voting::{Quorum, Serial};

/// One replica of one shard, as a deterministic state machine.
///
/// Links between live replicas lose nothing in the end, but may delay, reorder and repeat
/// messages. A crashed replica returns only from a disk: see [`Context::persist`]. Every command
/// given to [`Protocol::submit`] at a replica that stays up must reach [`Context::execute`] at every
/// live replica of every shard that it accesses, with conflicting commands in one order. Executing
/// a command again is harmless: the store applies each request once.
pub trait Protocol: Sized + 'static {
    type Message: Clone + Debug + Serialize + DeserializeOwned + 'static;

    /// Whether clients away from a replica send their commands to all replicas and count votes.
    /// Such a command is *direct*: see [`Self::submit_direct`], [`Context::vote`] and
    /// [`Context::speculate`]. Clients beside a replica still use [`Self::submit`].
    const CLIENTS_TAKE_PART: bool = false;

    /// With [`Self::reads_locally`], the most keys of a local read. With shards it is always 1.
    const LOCAL_READ_KEYS: usize = 1;

    /// The protocol's name and what it supports.
    fn describe() -> Description;

    fn new(config: &Config) -> Self;

    /// A client's command, whose home shard is this replica's.
    fn submit(&mut self, command: Command, ctx: &mut Context<Self::Message>);

    /// A direct command. Every live replica of its shard gets it in the end, perhaps late or twice.
    /// Once the replica at [`Command::site`] executes it, that answers the client as usual, so
    /// votes need not survive a fault.
    fn submit_direct(
        &mut self,
        _serial: Serial,
        command: Command,
        ctx: &mut Context<Self::Message>,
    ) {
        if command.site() == ctx.id().site {
            self.submit(command, ctx);
        }
    }

    fn handle(&mut self, from: ProcessId, message: Self::Message, ctx: &mut Context<Self::Message>);

    /// The command that `message` brings, for [`Self::look_ahead`].
    #[doc(hidden)]
    #[inline(always)]
    fn command_in(_message: &Self::Message) -> Option<&Command> {
        None
    }

    /// A hint that `command` will arrive soon: see [`support::cache`].
    #[doc(hidden)]
    #[inline(always)]
    fn look_ahead(&self, _command: &Command, _lead: support::cache::Lead) {}

    /// Called after the inputs that were waiting together, and after each other call. What they
    /// have in common can go out as one message here. At light load it follows each input at once.
    #[inline(always)]
    fn end_turn(&mut self, _ctx: &mut Context<Self::Message>) {}

    /// Called every few milliseconds.
    fn tick(&mut self, _ctx: &mut Context<Self::Message>) {}

    /// Called at the time given to [`Context::wake_at`], or as soon after it as can be.
    fn wake(&mut self, _ctx: &mut Context<Self::Message>) {}

    /// Called when [`Context::view`] or the order of [`Config::nearest`] has changed.
    fn view_changed(&mut self, _ctx: &mut Context<Self::Message>) {}

    /// Writes the whole state for a checkpoint. A protocol that declares
    /// [`Description::with_restarts`] needs it, and [`saved_by_serde`] writes it.
    fn save<S: Serializer>(&self, _serializer: S) -> Result<S::Ok, S::Error> {
        Err(serde::ser::Error::custom("the protocol has no `save`"))
    }

    /// The inverse of [`Self::save`].
    fn restore<'de, D: Deserializer<'de>>(_deserializer: D) -> Result<Self, D::Error> {
        Err(serde::de::Error::custom("the protocol has no `restore`"))
    }

    /// Called once the replica is back at a step from before its crash. Later steps are lost,
    /// though others may have seen what they sent without waiting for the disk. So stop leading, and
    /// skip numbers that were handed out so. `restarts` counts from 1, and is never repeated.
    fn restarted(&mut self, _restarts: u32, _ctx: &mut Context<Self::Message>) {}

    /// Called when this replica, which the others had given up, has taken the store of `donor`.
    /// Count all that the donor has executed as executed, or execute it again. Keep this replica's
    /// own ballots and votes on the rest, and take none of the donor's.
    ///
    /// The donor has executed all that this replica has, and all that any has collected. Since
    /// before its state was taken, all have waited for this replica again and lost no message to
    /// it. Earlier ones are lost, so start this replica's rounds again, and have the others repeat
    /// what they say only once. Clients send again. It needs [`Description::with_transfers`].
    fn catch_up(&mut self, _donor: Self, _ctx: &mut Context<Self::Message>) {}

    /// How many per-command records the replica holds. It must fall to 0 once the load has ended.
    fn retained(&self) -> usize;

    /// A line on the oldest command that this replica waits for, for the report of a stalled run.
    fn stuck(&self) -> Option<String> {
        None
    }

    /// The site that this replica takes for the leader, which is the one that `crash = "leader"`
    /// stops. Without an answer it is [`Context::leader`].
    fn leader(&self) -> Option<Site> {
        None
    }

    /// How many replicas, the coordinator or leader included, a command without conflicts awaits.
    fn quorum(replicas: usize, _f: usize) -> usize {
        replicas / 2 + 1
    }

    /// How long a command without conflicts takes at the replica `config.id`, from
    /// [`Self::submit`] to its execution, where that is not the round trip to [`Self::quorum`].
    fn latency_us(_config: &Config) -> Option<u64> {
        None
    }

    /// Whether a read of up to [`Self::LOCAL_READ_KEYS`] keys is [local](Command::is_local_read).
    fn reads_locally(_config: &Config) -> bool {
        false
    }

    /// Where clients take part and there is a leader: the fast quorum that the first leader starts
    /// with. The expected latencies follow from it.
    fn fast_quorum(config: &Config) -> Quorum {
        let size = Self::quorum(config.replicas, config.f);
        Quorum::all(config.nearest_to_leader.iter().copied().take(size).collect())
    }

    /// Which form of the protocol `config` selects, for the results.
    fn variant(_config: &Config) -> String {
        "standard".into()
    }
}
