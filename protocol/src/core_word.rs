//! Who has a core, as one job sees it: one atomic word per job and core.
//!
//! ```text
//!            grant                     offer
//!  Absent ───────────▶ Busy(worker) ◀─────────▶ Willing ── revoke ──▶ Absent
//!    │                  ▲    │         reclaim
//!    │ promise   accept │    │ offer, when revoked or a successor is named
//!    ▼                  │    ▼
//!  Promised(worker) ────┘  Released ── revoke ──▶ Absent
//! ```
//!
//! Each step that both sides can contend for is one compare-and-swap, so of `reclaim` and `revoke`
//! exactly one wins, and likewise of `accept` and `withdraw_promise`. A core has one owner because
//! the daemon grants it only after taking it from its last job, and a successor accepts it only
//! after its bell, which the last job rings after `Released`.

use std::num::NonZeroU32;

use crate::ids::{Bell, Worker};
use crate::sync::{AtomicU64, Ordering};

const PHASE: u64 = 0b111;
const BUSY: u64 = 1;
const WILLING: u64 = 2;
const RELEASED: u64 = 3;
const PROMISED: u64 = 4;
const FLAGGED: u64 = 1 << 3;
const REVOKED: u64 = 1 << 4;
const WORKER_SHIFT: u32 = 16;
const NO_WORKER: u16 = u16::MAX;
const BELL_SHIFT: u32 = 32;
const ALL_BUT_BELL: u64 = (1 << BELL_SHIFT) - 1;

/// How often the daemon retries against a job that keeps changing the word. An honest job changes
/// it once per idle period.
const DAEMON_ATTEMPTS: usize = 64;

/// Where a core stands with one job.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    /// The job does not have the core. Garbage reads as this too.
    Absent,
    /// A worker of the job is on the core.
    Busy,
    /// The job has the core, has no use for it, and is willing to yield it.
    Willing,
    /// The job has let the core go, and the daemon has yet to notice.
    Released,
    /// A worker of the job gets the core when its present job lets go.
    Promised,
}

/// A snapshot of a [`CoreWord`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CoreState(u64);

impl CoreState {
    #[inline]
    fn new(phase: u64, worker: Option<Worker>) -> Self {
        Self(phase | u64::from(worker.map_or(NO_WORKER, |worker| worker.0)) << WORKER_SHIFT)
    }

    /// Where the core stands.
    pub fn phase(self) -> Phase {
        match self.0 & PHASE {
            BUSY => Phase::Busy,
            WILLING => Phase::Willing,
            RELEASED => Phase::Released,
            PROMISED => Phase::Promised,
            _ => Phase::Absent,
        }
    }

    /// The worker that is on the core, was on it last, or is promised it.
    pub fn worker(self) -> Option<Worker> {
        let worker = (self.0 >> WORKER_SHIFT) as u16;
        (self.phase() != Phase::Absent && worker != NO_WORKER).then_some(Worker(worker))
    }

    /// Whether `worker` is on the core, even if it has been asked to leave.
    pub fn is_held_by(self, worker: Worker) -> bool {
        self.phase() == Phase::Busy && self.worker() == Some(worker)
    }

    /// Whether the daemon wants the core back.
    pub fn is_revoked(self) -> bool {
        self.0 & REVOKED != 0
    }

    /// Whether the job has asked its own worker to check in.
    pub fn is_flagged(self) -> bool {
        self.0 & FLAGGED != 0
    }

    /// The bell to ring on leaving the core.
    pub fn successor(self) -> Option<Bell> {
        NonZeroU32::new((self.0 >> BELL_SHIFT) as u32).map(Bell)
    }

    fn with_successor(self, bell: Option<Bell>) -> Self {
        let bell = bell.map_or(0, |bell| bell.0.get());
        Self(self.0 & ALL_BUT_BELL | u64::from(bell) << BELL_SHIFT)
    }
}

/// What became of a core that its worker left.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Offer {
    /// It stays with the job, willing to yield.
    Kept,
    /// It is gone. The worker must ring this bell, or else the daemon.
    Released(Option<Bell>),
    /// It had been taken already.
    Lost,
}

/// What came of the daemon's asking for a core.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Revocation {
    /// The daemon has it. This was its last state.
    Taken(CoreState),
    /// A worker is on it and will leave at its next scheduling point.
    Asked,
}

/// The word itself.
#[derive(Clone, Copy)]
pub struct CoreWord<'a>(pub(crate) &'a AtomicU64);

impl CoreWord<'_> {
    /// The present state.
    pub fn load(self) -> CoreState {
        CoreState(self.0.load(Ordering::Acquire))
    }

    /// The test at every scheduling point: `worker` is on the core and nobody wants its attention.
    #[inline]
    pub fn is_undisturbed(self, worker: Worker) -> bool {
        self.0.load(Ordering::Relaxed) as u32 == CoreState::new(BUSY, Some(worker)).0 as u32
    }

    /// Applies `step` atomically, and returns the state that it changed.
    fn step(self, step: impl Fn(CoreState) -> Option<CoreState>) -> Option<CoreState> {
        let next = |word| step(CoreState(word)).map(|state| state.0);
        let before = self
            .0
            .fetch_update(Ordering::AcqRel, Ordering::Acquire, next);
        before.ok().map(CoreState)
    }

    fn exchange(self, before: CoreState, after: CoreState) -> bool {
        self.0
            .compare_exchange(before.0, after.0, Ordering::AcqRel, Ordering::Acquire)
            .is_ok()
    }

    /// Job: `worker` leaves the core.
    pub fn offer(self, worker: Worker) -> Offer {
        let is_wanted = |state: CoreState| state.is_revoked() || state.successor().is_some();
        let before = self.step(|state| {
            let phase = if is_wanted(state) { RELEASED } else { WILLING };
            state
                .is_held_by(worker)
                .then(|| CoreState::new(phase, Some(worker)))
        });
        match before {
            Some(state) if is_wanted(state) => Offer::Released(state.successor()),
            Some(_) => Offer::Kept,
            None => Offer::Lost,
        }
    }

    /// Job: takes a willing core back for `worker`, unless it has been given away.
    pub fn reclaim(self, worker: Worker) -> bool {
        let busy = CoreState::new(BUSY, Some(worker));
        self.step(|state| (state.phase() == Phase::Willing).then_some(busy))
            .is_some()
    }

    /// Job: swaps one of its workers for another, unless the daemon wants the core.
    pub fn pass(self, from: Worker, to: Worker) -> bool {
        let busy = CoreState::new(BUSY, Some(to));
        self.step(|state| {
            let may_pass = state.is_held_by(from) && !state.is_revoked();
            may_pass.then(|| busy.with_successor(state.successor()))
        })
        .is_some()
    }

    /// Job: asks `worker` to check in at its next scheduling point.
    pub fn flag(self, worker: Worker) {
        self.step(|state| {
            state
                .is_held_by(worker)
                .then_some(CoreState(state.0 | FLAGGED))
        });
    }

    /// Job: `worker` has checked in.
    pub fn unflag(self, worker: Worker) {
        self.step(|state| {
            state
                .is_held_by(worker)
                .then_some(CoreState(state.0 & !FLAGGED))
        });
    }

    /// Job: `worker` heard its bell and takes the core, unless the promise was withdrawn.
    pub fn accept(self, worker: Worker) -> bool {
        self.exchange(
            CoreState::new(PROMISED, Some(worker)),
            CoreState::new(BUSY, Some(worker)),
        )
    }

    /// Daemon: gives the job a core that nobody has, for `worker` or to use as it likes.
    pub fn grant(self, worker: Option<Worker>) {
        let phase = if worker.is_some() { BUSY } else { WILLING };
        self.0
            .store(CoreState::new(phase, worker).0, Ordering::Release);
    }

    /// Daemon: takes the core if no worker is on it, and otherwise asks for it.
    pub fn revoke(self, successor: Option<Bell>) -> Revocation {
        for _ in 0..DAEMON_ATTEMPTS {
            let state = self.load();
            if state.phase() != Phase::Busy {
                if self.exchange(state, CoreState(0)) {
                    return Revocation::Taken(state);
                }
            } else if self.exchange(
                state,
                CoreState(state.0 | REVOKED).with_successor(successor),
            ) {
                return Revocation::Asked;
            }
        }
        Revocation::Taken(self.seize())
    }

    /// Daemon: takes the core whatever its state. A worker on it finds out at its next
    /// scheduling point.
    pub fn seize(self) -> CoreState {
        CoreState(self.0.swap(0, Ordering::AcqRel))
    }

    /// Daemon: says whom to wake on leaving the core. Fails unless a worker is on it.
    pub fn name_successor(self, successor: Option<Bell>) -> bool {
        for _ in 0..DAEMON_ATTEMPTS {
            let state = self.load();
            if state.phase() != Phase::Busy {
                return false;
            }
            if self.exchange(state, state.with_successor(successor)) {
                return true;
            }
        }
        false
    }

    /// Daemon: lets `worker` accept the core when its bell rings. Comes before `name_successor`.
    pub fn promise(self, worker: Worker) {
        self.0
            .store(CoreState::new(PROMISED, Some(worker)).0, Ordering::Release);
    }

    /// Daemon: takes a promise back. Fails if the worker has accepted.
    pub fn withdraw_promise(self, worker: Worker) -> bool {
        self.exchange(CoreState::new(PROMISED, Some(worker)), CoreState(0))
    }
}
