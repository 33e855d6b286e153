//! smrbench compares state-machine replication protocols in a simulator, on a cluster or on EC2.
//!
//! To add a protocol of your own, implement [`Protocol`] and hand it to [`Bench`]. Your binary then
//! has the whole command line, with your protocol beside the built-in ones:
//!
//! ```no_run
//! # type MyProtocol = smrbench_fpaxos::FPaxos;
//! fn main() -> std::process::ExitCode {
//!     smrbench::Bench::new().with::<MyProtocol>().main()
//! }
//! ```
//!
//! The default feature `mimalloc` makes that the allocator of any binary that uses this crate, so
//! that all protocols are measured with the same one. The default feature `cloud` adds EC2.

mod calibrate;
mod cli;
mod error;
mod experiment;
mod explain;
mod inputs;
mod limits;
mod machines;
mod output;
mod part;
mod place;
mod results;
mod run;
mod signal;
mod verify;

use std::process::ExitCode;

pub use smrbench_runtime::{
    Command, Config, Context, Description, Key, Op, OptionSpec, OptionValue, Path, ProcessId,
    Protocol, Quorum, ReadResult, RequestId, Serial, Shard, ShardSet, Site, SiteSet, View,
    saved_by_serde, script,
};
use smrbench_testbed::Registered;

#[cfg(feature = "mimalloc")]
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// The `smrbench` command line, with the protocols that it knows.
#[must_use = "nothing happens until `main` is called"]
pub struct Bench {
    protocols: Vec<Registered>,
}

impl Bench {
    /// With the built-in protocols.
    pub fn new() -> Self {
        Self { protocols: smrbench_builtins::built_in() }
    }

    /// Adds a protocol under the name in its [`Description`], in place of any other of that name.
    pub fn with<P: Protocol>(mut self) -> Self {
        let added = Registered::of::<P>();
        match self
            .protocols
            .iter_mut()
            .find(|known| known.description.name == added.description.name)
        {
            Some(known) => *known = added,
            None => self.protocols.push(added),
        }
        self
    }

    /// Does what the process's arguments say. The status is 0 when all is well, 1 when a run failed
    /// or a check found a violation, and 2 for bad input.
    ///
    /// Real runs start this same program again as their replicas, so call it first thing in `main`.
    pub fn main(self) -> ExitCode {
        cli::main(&self.protocols)
    }
}

impl Default for Bench {
    fn default() -> Self {
        Self::new()
    }
}
