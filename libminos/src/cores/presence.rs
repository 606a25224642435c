//! Whether one of the application's threads is inside a Minos call, where alone it may be pinned.
//!
//! ```text
//!  Outside ── enter ──▶ Inside ── claim ──▶ Claimed
//!     ▲────── leave ──────┴───────────────────┘
//! ```

use super::sync::{AtomicU8, Ordering::Relaxed};

const OUTSIDE: u8 = 0;
const INSIDE: u8 = 1;
const CLAIMED: u8 = 2;

pub(crate) struct Presence(AtomicU8);

impl Presence {
    pub(super) fn new(is_outside: bool) -> Self {
        Self(AtomicU8::new(if is_outside { OUTSIDE } else { INSIDE }))
    }

    /// Between calls a thread has no scheduling points.
    pub fn is_outside(&self) -> bool {
        self.0.load(Relaxed) == OUTSIDE
    }

    /// Monitor, with the state locked: true if it may pin the thread before it unlocks.
    pub fn claim(&self) -> bool {
        self.0.compare_exchange(INSIDE, CLAIMED, Relaxed, Relaxed) != Err(OUTSIDE)
    }

    pub(super) fn is_claimed(&self) -> bool {
        self.0.load(Relaxed) == CLAIMED
    }

    #[inline]
    pub(super) fn enter(&self) {
        self.0.store(INSIDE, Relaxed);
    }

    /// True if the thread must wait for the state's lock, and then unpin itself.
    #[inline]
    pub(super) fn leave(&self) -> bool {
        self.0.swap(OUTSIDE, Relaxed) == CLAIMED
    }
}
