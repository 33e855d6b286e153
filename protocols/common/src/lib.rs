//! What two or more of smrbench's protocols share. It joins smrbench's own crates to each other and
//! may change in any release.
#![doc(hidden)]

mod ballot;
mod dot;
pub mod graph;
mod ledger;

pub use ballot::Ballot;
pub use dot::Dot;
pub use ledger::{Executed, Ledger};
