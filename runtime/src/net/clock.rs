//! Time, and a timer finer than tokio's.

use std::io;
use std::task::Context;

use rustix::time::{ClockId, clock_gettime};

/// Deadlines are rounded up to this, which bounds the wake-ups that emulated delays cause.
pub(super) const GRAIN_US: u64 = 50;

/// The machine's monotonic clock. Unlike an `Instant`, it means the same in every process.
#[inline]
pub fn monotonic_us() -> u64 {
    let time = clock_gettime(ClockId::Monotonic);
    time.tv_sec as u64 * 1_000_000 + time.tv_nsec as u64 / 1_000
}

pub(super) fn thread_cpu_ns() -> u64 {
    let time = clock_gettime(ClockId::ThreadCPUTime);
    time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64
}

/// Wakes a task at a time of the monotonic clock. tokio's timers come up to 2 ms late, which
/// would add to every emulated delay, so on Linux this is a timerfd.
#[cfg(target_os = "linux")]
pub(super) struct Alarm {
    timer: tokio::io::unix::AsyncFd<std::os::fd::OwnedFd>,
    armed_us: u64,
}

#[cfg(target_os = "linux")]
impl Alarm {
    pub fn new() -> io::Result<Self> {
        use rustix::time::{TimerfdClockId, TimerfdFlags, timerfd_create};
        let flags = TimerfdFlags::NONBLOCK | TimerfdFlags::CLOEXEC;
        let timer = timerfd_create(TimerfdClockId::Monotonic, flags)?;
        #[allow(deprecated, reason = "unsound only for a type that may close its descriptor early")]
        let timer = tokio::io::unix::AsyncFd::with_interest(timer, tokio::io::Interest::READABLE)?;
        Ok(Self { timer, armed_us: u64::MAX })
    }

    /// The task wakes at `at_us` or before. Leaving an earlier alarm alone saves a system call.
    pub fn wake_by(&mut self, at_us: u64, cx: &mut Context<'_>) -> io::Result<()> {
        use rustix::time::{Itimerspec, TimerfdTimerFlags, Timespec, timerfd_settime};
        // Setting the timer empties it, so it is never read.
        while let std::task::Poll::Ready(rung) = self.timer.poll_read_ready(cx) {
            rung?.clear_ready();
            self.armed_us = u64::MAX;
        }
        if at_us < self.armed_us {
            self.armed_us = at_us;
            let it_value = Timespec {
                tv_sec: (at_us / 1_000_000) as _,
                tv_nsec: (at_us % 1_000_000 * 1_000) as _,
            };
            let once = Itimerspec { it_interval: Timespec::default(), it_value };
            timerfd_settime(&self.timer, TimerfdTimerFlags::ABSTIME, &once)?;
        }
        Ok(())
    }
}

#[cfg(not(target_os = "linux"))]
pub(super) struct Alarm(std::pin::Pin<Box<tokio::time::Sleep>>);

#[cfg(not(target_os = "linux"))]
impl Alarm {
    pub fn new() -> io::Result<Self> {
        Ok(Self(Box::pin(tokio::time::sleep(std::time::Duration::ZERO))))
    }

    pub fn wake_by(&mut self, at_us: u64, cx: &mut Context<'_>) -> io::Result<()> {
        let wait = std::time::Duration::from_micros(at_us.saturating_sub(monotonic_us()));
        self.0.as_mut().reset(tokio::time::Instant::now() + wait);
        if self.0.as_mut().poll(cx).is_ready() {
            cx.waker().wake_by_ref();
        }
        Ok(())
    }
}
