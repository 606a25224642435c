//! Sleeping on words that processes share.
//!
//! Deadlines are absolute, in the nanoseconds of [`crate::clock::now`].

#![allow(unsafe_code)]

use std::ptr;
use std::sync::atomic::{AtomicU8, AtomicU32, Ordering::Relaxed};

use nix::errno::Errno;

const NANOS_PER_SECOND: u64 = 1_000_000_000;

/// Why a wait ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wake {
    /// A word was woken or did not hold the expected value, or a signal
    /// arrived. The caller must look again.
    Word,
    /// The deadline passed.
    TimedOut,
}

/// The kernel's `struct futex_waitv`.
#[repr(C)]
struct Waiter {
    expected: u64,
    address: u64,
    flags: u32,
    reserved: u32,
}

impl Waiter {
    fn new(word: *const u32, expected: u32) -> Self {
        const SIZE_U32: u32 = 2;
        Self {
            expected: expected.into(),
            address: word.expose_provenance() as u64,
            flags: SIZE_U32,
            reserved: 0,
        }
    }
}

/// Sleeps while `word` holds `expected`, until a [`wake`] or the deadline.
pub fn wait(word: &AtomicU32, expected: u32, deadline: Option<u64>) -> Wake {
    let deadline = deadline.map(|nanos| libc::timespec {
        tv_sec: (nanos / NANOS_PER_SECOND)
            .try_into()
            .unwrap_or(libc::time_t::MAX),
        tv_nsec: (nanos % NANOS_PER_SECOND) as _,
    });
    // SAFETY: the kernel only reads the word and the deadline, which outlive the call.
    let result = unsafe {
        libc::syscall(
            libc::SYS_futex,
            word.as_ptr(),
            // Unlike FUTEX_WAIT, this takes an absolute time.
            libc::FUTEX_WAIT_BITSET,
            expected,
            deadline.as_ref().map_or(ptr::null(), ptr::from_ref),
            ptr::null::<u32>(),
            libc::FUTEX_BITSET_MATCH_ANY,
        )
    };
    match Errno::result(result) {
        Err(Errno::ETIMEDOUT) => Wake::TimedOut,
        _ => Wake::Word,
    }
}

/// Like [`wait`], but also sleeps only while `bell` holds `silent`, and until that is woken.
///
/// Unless [`can_wait_either`], the bell is not heard.
pub fn wait_either(
    word: &AtomicU32,
    expected: u32,
    (bell, silent): (&AtomicU32, u32),
    deadline: Option<u64>,
) -> Wake {
    if !can_wait_either() {
        return wait(word, expected, deadline);
    }
    let waiters = [
        Waiter::new(word.as_ptr(), expected),
        Waiter::new(bell.as_ptr(), silent),
    ];
    match wait_any(&waiters, deadline) {
        Ok(_) | Err(Errno::EAGAIN | Errno::EINTR) => Wake::Word,
        Err(Errno::ETIMEDOUT) => Wake::TimedOut,
        // Out of memory, or a seccomp filter that came after the probe: do not spin.
        Err(_) => wait(word, expected, deadline),
    }
}

/// Whether [`wait_either`] hears its bell. It does not before Linux 5.16, or
/// under a seccomp filter that refuses `futex_waitv`.
pub fn can_wait_either() -> bool {
    const UNKNOWN: u8 = 0;
    const YES: u8 = 1;
    const NO: u8 = 2;
    // Not a `OnceLock`: a fork during the probe would leave that locked in the child.
    static SUPPORT: AtomicU8 = AtomicU8::new(UNKNOWN);
    if SUPPORT.load(Relaxed) == UNKNOWN {
        let word = 0;
        let works = wait_any(&[Waiter::new(&word, 1)], None) == Err(Errno::EAGAIN);
        SUPPORT.store(if works { YES } else { NO }, Relaxed);
    }
    SUPPORT.load(Relaxed) == YES
}

/// Wakes one thread that sleeps on `word`, and says whether there was one.
pub fn wake(word: &AtomicU32) -> bool {
    // SAFETY: the kernel uses the address only as a key.
    unsafe { libc::syscall(libc::SYS_futex, word.as_ptr(), libc::FUTEX_WAKE, 1) > 0 }
}

/// Wakes every thread that sleeps on `word`.
pub fn wake_all(word: &AtomicU32) {
    // SAFETY: the kernel uses the address only as a key.
    unsafe { libc::syscall(libc::SYS_futex, word.as_ptr(), libc::FUTEX_WAKE, i32::MAX) };
}

fn wait_any(waiters: &[Waiter], deadline: Option<u64>) -> nix::Result<libc::c_long> {
    // `struct __kernel_timespec` is two 64-bit numbers on every architecture.
    let deadline = deadline.map(|nanos| [nanos / NANOS_PER_SECOND, nanos % NANOS_PER_SECOND]);
    // SAFETY: the kernel only reads: the list and the deadline, which outlive
    // the call, and the listed words, whose addresses it checks.
    Errno::result(unsafe {
        libc::syscall(
            libc::SYS_futex_waitv,
            waiters.as_ptr(),
            waiters.len(),
            0,
            deadline.as_ref().map_or(ptr::null(), ptr::from_ref),
            libc::CLOCK_MONOTONIC,
        )
    })
}

#[cfg(test)]
mod tests;
