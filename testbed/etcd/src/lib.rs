//! A real etcd in the place of smrbench's replicas. This crate joins smrbench's own crates to each
//! other and may change in any release.
//!
//! At each site a *gateway* takes the replica's place on the links of the run, and starts one
//! *member* of the program beside it. It turns the clients' commands into calls, and carries the
//! members' connections to each other over those links, where they meet the delays and faults.
//! A member listens only on Unix sockets in its own folder, so it can reach no other etcd, and
//! nothing else can reach it.
//!
//! All that is particular to etcd is in `etcd/`, behind the trait in `system.rs`.
#![doc(hidden)]

mod etcd;
mod gateway;
mod member;
mod process;
mod system;
mod tunnel;
mod value;

use smrbench_runtime::net::Program;

pub fn etcd() -> Program {
    program::<etcd::Etcd>()
}

fn program<S: system::System>() -> Program {
    Program {
        description: S::describe(),
        variant: S::variant,
        refusal: S::refusal,
        serve_replica: gateway::serve::<S>,
    }
}
