//! Telling a process from its fork children.
//!
//! The application may fork at any moment, and the child keeps whichever lock was held. So nothing
//! that outlives a fork has a lock or a `Once`, and a fork waits while Minos has the loader's lock.

use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::thread;

static FORKS: AtomicU32 = AtomicU32::new(0);
static IS_HELD_UP: AtomicBool = AtomicBool::new(false);

/// Makes any fork wait until [`allow`]. Nothing may allocate meanwhile.
pub(crate) extern "C" fn hold_up() {
    while IS_HELD_UP.swap(true, Ordering::Acquire) {
        thread::yield_now();
    }
}

pub(crate) extern "C" fn allow() {
    IS_HELD_UP.store(false, Ordering::Release);
}

/// Differs between a process and its fork children.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Generation(pub u32);

impl Generation {
    pub fn current() -> Self {
        Self(FORKS.load(Ordering::Relaxed))
    }

    /// For a new fork child. Async-signal-safe.
    pub fn advance() {
        FORKS.fetch_add(1, Ordering::Relaxed);
    }
}
