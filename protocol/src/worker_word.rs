//! How a worker sleeps and is woken: one futex word per worker.
//!
//! ```text
//!         fall_asleep          claim            seat(core)
//!  Awake ────────────▶ Asleep ◀──────▶ Claimed ───────────▶ Seated(core) ── get_up ──▶ Awake
//!                               drop
//! ```
//!
//! The daemon and the job both wake workers. Whoever wins the claim may pin the worker and give it
//! a core, so a worker never gets two. The sleeper waits on the value that it last read and the
//! waker changes the value before it calls the kernel, so no wake-up is lost. `recall` overrides
//! every state, so a daemon that dies holding a claim strands nobody.

use crate::ids::Core;
use crate::sync::{AtomicU32, Ordering};

const AWAKE: u32 = 0;
const ASLEEP: u32 = 1;
const CLAIMED: u32 = 2;
const RECALLED: u32 = 3;
const SEATED: u32 = 4;
const CORE_SHIFT: u32 = 16;

/// A snapshot of a [`WorkerWord`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WorkerState {
    /// Not waiting for a core. Garbage reads as this too.
    Awake,
    /// Waiting, and free to be claimed.
    Asleep,
    /// Waiting, while somebody pins it.
    Claimed,
    /// Given this core.
    Seated(Core),
    /// The job has left this region, and the worker must look at the new one.
    Recalled,
}

impl WorkerState {
    /// The futex value of this state.
    pub fn bits(self) -> u32 {
        match self {
            Self::Awake => AWAKE,
            Self::Asleep => ASLEEP,
            Self::Claimed => CLAIMED,
            Self::Recalled => RECALLED,
            Self::Seated(core) => SEATED | u32::from(core.0) << CORE_SHIFT,
        }
    }
}

/// The word itself.
#[derive(Clone, Copy)]
pub struct WorkerWord<'a>(pub(crate) &'a AtomicU32);

/// The sole right to pin a sleeping worker and seat it. Dropping it lets the worker sleep on.
#[must_use]
pub struct Claim<'a>(WorkerWord<'a>);

impl<'a> WorkerWord<'a> {
    /// The present state.
    pub fn load(self) -> WorkerState {
        let bits = self.0.load(Ordering::Acquire);
        match bits & ((1 << CORE_SHIFT) - 1) {
            ASLEEP => WorkerState::Asleep,
            CLAIMED => WorkerState::Claimed,
            RECALLED => WorkerState::Recalled,
            SEATED => WorkerState::Seated(Core((bits >> CORE_SHIFT) as u16)),
            _ => WorkerState::Awake,
        }
    }

    /// The futex to wait on, and to wake after `seat` or `recall`.
    pub fn futex(self) -> &'a AtomicU32 {
        self.0
    }

    fn exchange(self, before: WorkerState, after: WorkerState) -> bool {
        self.0
            .compare_exchange(
                before.bits(),
                after.bits(),
                Ordering::AcqRel,
                Ordering::Acquire,
            )
            .is_ok()
    }

    /// Worker: starts to wait for a core.
    pub fn fall_asleep(self) {
        self.exchange(WorkerState::Awake, WorkerState::Asleep);
    }

    /// Worker: has seen that it is seated on `core`.
    pub fn get_up(self, core: Core) {
        self.exchange(WorkerState::Seated(core), WorkerState::Awake);
    }

    /// Either side: reserves the worker, if it is asleep and nobody else has.
    pub fn claim(self) -> Option<Claim<'a>> {
        self.exchange(WorkerState::Asleep, WorkerState::Claimed)
            .then(|| Claim(self))
    }

    /// Job: ends all waiting on this word, for good.
    pub fn recall(self) {
        self.0.swap(RECALLED, Ordering::AcqRel);
    }
}

impl Claim<'_> {
    /// Tells the worker that it has `core`. Fails if it was recalled meanwhile.
    pub fn seat(self, core: Core) -> bool {
        let word = self.0;
        // Once seated, the worker may sleep and be claimed by somebody else before a drop ran.
        std::mem::forget(self);
        word.exchange(WorkerState::Claimed, WorkerState::Seated(core))
    }

    /// Job: ends the wait with no core, and leaves the word for another worker to use.
    pub fn dismiss(self) {
        let word = self.0;
        std::mem::forget(self);
        word.exchange(WorkerState::Claimed, WorkerState::Awake);
    }
}

impl Drop for Claim<'_> {
    fn drop(&mut self) {
        self.0.exchange(WorkerState::Claimed, WorkerState::Asleep);
    }
}
