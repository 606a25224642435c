//! Clocks.

use std::io;
use std::time::Duration;

use nix::time::{ClockId, clock_gettime};

use crate::Tid;

/// Nanoseconds on `CLOCK_MONOTONIC`, which all processes in a time namespace share.
#[inline]
pub fn now() -> u64 {
    let time = clock_gettime(ClockId::CLOCK_MONOTONIC).expect("Linux has a monotonic clock");
    time.tv_sec() as u64 * 1_000_000_000 + time.tv_nsec() as u64
}

/// The CPU time that `thread` has used. Fails unless it is a live thread of this process.
pub fn thread_cpu_time(thread: Tid) -> io::Result<Duration> {
    // The kernel's encoding of CPU clocks, as `pthread_getcpuclockid` makes them.
    const PER_THREAD: libc::clockid_t = 4;
    const SCHEDULER_TIME: libc::clockid_t = 2;
    const ID_BITS: u32 = 28;
    if !(1..1 << ID_BITS).contains(&thread.0) {
        return Err(nix::Error::EINVAL.into());
    }
    let clock = ClockId::from_raw((!thread.0 << 3) | PER_THREAD | SCHEDULER_TIME);
    Ok(clock_gettime(clock)?.into())
}

#[cfg(test)]
mod tests;
