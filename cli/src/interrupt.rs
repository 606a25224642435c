//! Holding back the signals that end a command until it has cleaned up.

use std::os::fd::{AsFd, BorrowedFd};
use std::{fs, io};

use nix::sys::signal::{SigSet, SigmaskHow, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};

/// Calls `work` with a descriptor that becomes readable on SIGINT, SIGTERM or SIGHUP.
///
/// The signal stays pending and takes effect when `work` returns, so a shell sees the command die
/// of it. No other thread may exist yet.
pub fn deferred<T>(work: impl FnOnce(BorrowedFd<'_>) -> T) -> io::Result<T> {
    let mut signals = SigSet::from_iter([Signal::SIGINT, Signal::SIGTERM]);
    // A blocked signal is queued even if it is ignored, which would defeat `nohup`.
    if !is_ignored(Signal::SIGHUP) {
        signals.add(Signal::SIGHUP);
    }
    let stop = SignalFd::with_flags(&signals, SfdFlags::SFD_CLOEXEC)?;
    let before = signals.thread_swap_mask(SigmaskHow::SIG_BLOCK)?;
    let result = work(stop.as_fd());
    before.thread_set_mask()?;
    Ok(result)
}

fn is_ignored(signal: Signal) -> bool {
    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    mask.and_then(|mask| u128::from_str_radix(mask.trim(), 16).ok())
        .is_some_and(|mask| mask & (1 << (signal as u32 - 1)) != 0)
}
