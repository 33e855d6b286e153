//! Replicas on real sockets.

use crate::Protocol;

pub struct Host;

pub type HostFn = fn() -> Host;

pub fn host<P: Protocol>() -> Host {
    Host
}
