//! Tests that need root, `sshd`, network namespaces or moto, or much memory. `.ci/system-tests`
//! installs what they need and runs them.

mod cloud;
#[path = "../cluster/harness.rs"]
mod harness;
mod lab;
mod limits;
mod ssh;
mod stub;
