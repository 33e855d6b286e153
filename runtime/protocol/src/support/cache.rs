//! A run's state is far larger than a core's cache, so most of its time would go to waiting for
//! memory. Where the next access is known, it is asked for ahead.

const LINE_BYTES: usize = 64;

/// How soon a command will be handled. Each step reads what the one before has asked for.
#[derive(Clone, Copy)]
pub enum Lead {
    /// Ask for its keys' state.
    Far,
    /// Ask for what that state points to.
    Near,
}

/// State with parts elsewhere in memory.
pub trait Prefetch {
    fn prefetch_parts(&self) {}
}

/// Starts to load a `T` at `place`, which need not hold one, or its first three cache lines.
#[inline(always)]
pub fn prefetch<T>(place: *const T) {
    let last = size_of::<T>().clamp(1, 2 * LINE_BYTES + 1) - 1;
    let place = place.cast::<u8>();
    prefetch_line(place);
    if last > LINE_BYTES {
        prefetch_line(place.wrapping_add(LINE_BYTES));
    }
    if size_of::<T>() > align_of::<T>() {
        prefetch_line(place.wrapping_add(last));
    }
}

/// For a walk along an array: starts to load what comes a few lines after `item`.
#[inline(always)]
pub fn prefetch_after<T>(item: &T) {
    prefetch_line(std::ptr::from_ref(item).wrapping_byte_add(3 * LINE_BYTES));
}

/// Starts to load the cache line at `place`.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
#[allow(unsafe_code, reason = "the standard library has no stable, safe prefetch")]
pub fn prefetch_line<T>(place: *const T) {
    use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
    // SAFETY: every x86-64 has the instruction, and it neither reads nor faults at any address.
    unsafe { _mm_prefetch::<_MM_HINT_T0>(place.cast()) }
}

#[cfg(not(target_arch = "x86_64"))]
pub fn prefetch_line<T>(_: *const T) {}
