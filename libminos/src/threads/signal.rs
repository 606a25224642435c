//! A wake-up that is remembered if it comes early. A thread parks on one.
//!
//! ```text
//!  Clear ── sleep ──▶ Asleep ── raise (true) ──▶ Raised ── take ──▶ Clear
//!    └─────────────── raise (false) ───────────────▲
//! ```
//!
//! Every step is one atomic operation on one word. So either `sleep` finds the signal raised and
//! fails, or `raise` finds the owner asleep, and exactly one raiser is told to wake it.

use super::sync::{AtomicU8, Ordering};

const CLEAR: u8 = 0;
const RAISED: u8 = 1;
const ASLEEP: u8 = 2;

#[derive(Default)]
pub(crate) struct Signal(AtomicU8);

impl Signal {
    /// Anyone: true if the caller must now wake the owner.
    pub fn raise(&self) -> bool {
        self.0.swap(RAISED, Ordering::AcqRel) == ASLEEP
    }

    /// Owner: a cheap look, which orders nothing.
    #[inline]
    pub fn is_raised(&self) -> bool {
        self.0.load(Ordering::Relaxed) == RAISED
    }

    /// Owner: is awake, and clears the signal. True if it was raised.
    pub fn take(&self) -> bool {
        self.0.swap(CLEAR, Ordering::AcqRel) == RAISED
    }

    /// Owner: true if it may sleep, and false if the signal is raised.
    pub fn sleep(&self) -> bool {
        self.0
            .compare_exchange(CLEAR, ASLEEP, Ordering::AcqRel, Ordering::Acquire)
            != Err(RAISED)
    }
}
