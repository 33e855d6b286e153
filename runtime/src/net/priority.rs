//! How soon a thread gets a core, on a machine with more threads than cores.

/// Has this thread run in short slices, with the same share as before. From Linux 6.12 on, it then
/// takes a core as it wakes, and does not wait for a busy thread's slice to end.
#[cfg(target_os = "linux")]
#[allow(unsafe_code, reason = "neither rustix nor the standard library sets a slice")]
pub(super) fn ask_for_short_slices() {
    const SHORTEST_SLICE_NS: u64 = 100_000;
    const THIS_THREAD: libc::pid_t = 0;
    // SAFETY: the structure is all integers, and the kernel touches at most its size.
    unsafe {
        let mut policy: libc::sched_attr = std::mem::zeroed();
        let bytes = size_of::<libc::sched_attr>() as libc::c_uint;
        if libc::syscall(libc::SYS_sched_getattr, THIS_THREAD, &raw mut policy, bytes, 0) == 0 {
            policy.sched_runtime = SHORTEST_SLICE_NS;
            libc::syscall(libc::SYS_sched_setattr, THIS_THREAD, &raw const policy, 0);
        }
    }
}

#[cfg(not(target_os = "linux"))]
pub(super) fn ask_for_short_slices() {}
