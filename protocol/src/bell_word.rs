//! How one job tells another's worker that a core is free for it: one futex word per worker.
//!
//! ```text
//!        listen             ring(core)
//!  Deaf ───────▶ Listening ───────────▶ Rung(core) ── stop_listening ──▶ Deaf
//! ```
//!
//! A ring is remembered, because the worker may not have reached the kernel yet: the successor that
//! it woke on its way out often preempts it. Of `ring` and `stop_listening` one comes first, so
//! either the worker learns of the core or the ringer learns that it must ring the daemon.
//!
//! Every job can write every bell, so a bell is only a hint. It gives a worker nothing that the
//! daemon has not promised it in the job's own region.

use crate::ids::Core;
use crate::sync::{AtomicU32, Ordering};

const DEAF: u32 = 0;
const RUNG: u32 = 2;
const CORE_SHIFT: u32 = 16;

/// The word itself.
#[derive(Clone, Copy)]
pub struct BellWord<'a>(pub(crate) &'a AtomicU32);

impl<'a> BellWord<'a> {
    /// The value to sleep on.
    pub const LISTENING: u32 = 1;

    /// The futex to wait on, and to wake after a ring.
    pub fn futex(self) -> &'a AtomicU32 {
        self.0
    }

    /// Worker: before it tells the daemon that it sleeps.
    pub fn listen(self) {
        self.0.store(Self::LISTENING, Ordering::Release);
    }

    /// Worker: false if it has been rung, or somebody has scribbled on the word.
    pub fn is_listening(self) -> bool {
        self.0.load(Ordering::Acquire) == Self::LISTENING
    }

    /// Worker: whether it has stopped listening.
    pub fn is_deaf(self) -> bool {
        self.0.load(Ordering::Relaxed) == DEAF
    }

    /// Worker: the core that it was rung for, if any.
    pub fn stop_listening(self) -> Option<Core> {
        let bits = self.0.swap(DEAF, Ordering::AcqRel);
        (bits & ((1 << CORE_SHIFT) - 1) == RUNG).then_some(Core((bits >> CORE_SHIFT) as u16))
    }

    /// Departing worker: has released `core`. False if nobody listens.
    pub fn ring(self, core: Core) -> bool {
        let rung = RUNG | u32::from(core.0) << CORE_SHIFT;
        self.0
            .compare_exchange(Self::LISTENING, rung, Ordering::AcqRel, Ordering::Relaxed)
            .is_ok()
    }
}
