//! The hidden subcommand that the controller starts on every machine. See [`super::wire`].

mod data_folder;
mod faults;
mod freeze;
mod machine;
mod member;
mod monitor;
mod output;
mod probe;
mod process;

use std::process::ExitCode;

use anyhow::anyhow;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

pub use member::Parties;

/// Runs `smrbench agent ARGS...` with the protocols that the binary holds.
pub fn agent(hosts: &[(&'static str, Parties)], args: &[String]) -> ExitCode {
    // It fails only if the caller has set up logging, which then serves.
    let _ = tracing_subscriber::fmt().with_writer(std::io::stderr).with_target(false).try_init();
    allow_many_connections();
    let result = match args.first().map(String::as_str) {
        Some("machine") => machine::run(),
        // The label that follows is only for `ps`.
        Some("member") => member::run(hosts),
        _ => Err(anyhow!("`agent` is started by `run`, and is of no use by hand")),
    };
    result.map_or_else(
        |error| {
            crate::say!("error: {error:#}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}

/// If this fails, a run that needs more says so when it runs out.
fn allow_many_connections() {
    let maximum = getrlimit(Resource::Nofile).maximum;
    let _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
}
