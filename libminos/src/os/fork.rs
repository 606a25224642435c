//! Telling a process from its fork children.
//!
//! The application may fork at any moment, and the child keeps whichever lock was held. So nothing
//! that outlives a fork has a lock or a `Once`, and a fork waits while Minos has the loader's lock or
//! is installing a handler.

use std::sync::atomic::{AtomicU32, Ordering};
use std::thread;
use std::time::{Duration, Instant};

static FORKS: AtomicU32 = AtomicU32::new(0);
/// The threads that are within [`exclude`], and those that are forking.
static SETTING_UP: AtomicU32 = AtomicU32::new(0);
static FORKING: AtomicU32 = AtomicU32::new(0);

/// The other side may be waiting for a lock of the caller's, through a fork handler of the program's.
const PATIENCE: Duration = Duration::from_secs(1);

/// Counts the caller among `own`, once nobody is among `others`.
fn enter(own: &AtomicU32, others: &AtomicU32, gives_way: bool) {
    let start = Instant::now();
    own.fetch_add(1, Ordering::SeqCst);
    while others.load(Ordering::SeqCst) > 0 && start.elapsed() < PATIENCE {
        own.fetch_sub(gives_way.into(), Ordering::SeqCst);
        thread::sleep(Duration::from_micros(50));
        own.fetch_add(gives_way.into(), Ordering::SeqCst);
    }
}

/// Runs `step` between forks.
pub(crate) fn exclude(step: impl FnOnce()) {
    enter(&SETTING_UP, &FORKING, true);
    step();
    SETTING_UP.fetch_sub(1, Ordering::SeqCst);
}

pub(crate) extern "C" fn before() {
    enter(&FORKING, &SETTING_UP, false);
}

pub(crate) extern "C" fn in_parent() {
    FORKING.fetch_sub(1, Ordering::SeqCst);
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
        SETTING_UP.store(0, Ordering::SeqCst);
        FORKING.store(0, Ordering::SeqCst);
    }
}
