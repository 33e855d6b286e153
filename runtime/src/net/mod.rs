//! Replicas and clients on real sockets.
//!
//! A [`Party`] (one worker of a replica, or the clients of one region) is one thread that runs
//! [`serve`]. It owns a [`Mesh`] of reliable links to the other parties. Each turn of its loop reads
//! once from every ready link, handles all that came, and writes once to every link with something
//! due. So writes coalesce exactly as much as the load makes them, and nothing waits when idle.

mod bandwidth;
mod bundle;
mod clock;
mod control;
mod error;
pub mod frame;
mod handshake;
mod hosted;
mod inbox;
mod link;
mod log_writer;
mod mesh;
mod outbox;
mod party;
mod port;
mod priority;
mod program;
mod sampler;
mod segment;
mod serve;
mod slow_cpu;
mod stream;
mod tape;
mod tcp;
#[cfg(test)]
mod tests;
mod warming;
mod wiring;
mod worker;

pub use bundle::MAX_CONNECTIONS;
pub use clock::monotonic_us;
pub use control::{KEY_ORDERS_A_REPORT, Order, Report, Route, Status, Traffic};
pub use error::NetError;
pub use handshake::Token;
pub use hosted::{Host, host};
pub use mesh::Mesh;
pub use party::{Party, STATUS_US};
pub use port::{ReservedPort, bind};
pub use program::{PROGRAM_PID_FILE, Program};
pub use sampler::{LinkSamples, LinkSecond};
pub use serve::{Assignment, Driver, Home, Reporter, serve};
pub use warming::longest_warming_us;
pub use wiring::Wiring;
pub use worker::serve_replica;
