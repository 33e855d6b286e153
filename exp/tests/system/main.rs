//! Tests that need root, `sshd`, network namespaces, `strace` or moto, or much memory. `.ci/system-tests`
//! installs what they need and runs them.

mod cloud;
mod delay_line;
mod etcd;
#[path = "../cluster/harness.rs"]
mod harness;
mod lab;
mod leftovers;
mod limits;
mod parallel;
mod preflight;
mod ssh;
mod stub;
mod syncs;
mod wide_area;
