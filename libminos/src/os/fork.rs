//! Telling a process from its fork children.

use std::sync::atomic::{AtomicU32, Ordering};

static FORKS: AtomicU32 = AtomicU32::new(0);

/// Differs between a process and its fork children, once a runtime has started.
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
