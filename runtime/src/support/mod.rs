//! What the other folders share: containers, the wire encoding and limits.

pub mod blob;
pub mod chunked;
pub mod codec;
pub mod variant;

pub use smrbench_protocol::support::{cache, key_map, limits};
