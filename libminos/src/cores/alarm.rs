//! What wakes the monitor: one kernel timer, which any thread can bring forward.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::time::Duration;

use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};

use crate::os::lock::Mutex;

pub(crate) struct Alarm {
    timer: TimerFd,
    /// When it will ring, or has rung.
    time: Mutex<u64>,
}

impl Alarm {
    pub(super) fn new() -> io::Result<Self> {
        let flags = TimerFlags::TFD_CLOEXEC | TimerFlags::TFD_NONBLOCK;
        Ok(Self {
            timer: TimerFd::new(ClockId::CLOCK_MONOTONIC, flags)?,
            time: Mutex::new(u64::MAX),
        })
    }

    /// The monitor will look at the job by `deadline`, and see all that the caller has done.
    pub fn ring_by(&self, deadline: u64) {
        let mut time = self.time.lock();
        if deadline < *time {
            *time = deadline;
            // Zero would stop the timer.
            let expiry = Expiration::OneShot(Duration::from_nanos(deadline.max(1)).into());
            let _ = self.timer.set(expiry, TimerSetTimeFlags::TFD_TIMER_ABSTIME);
        }
    }

    pub fn ring(&self) {
        self.ring_by(0);
    }

    /// Monitor: forgets what was asked for, before it looks at the job. It must set the alarm again
    /// before it sleeps, which also silences it.
    pub fn reset(&self) {
        *self.time.lock() = u64::MAX;
    }
}

impl AsFd for Alarm {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.timer.as_fd()
    }
}
