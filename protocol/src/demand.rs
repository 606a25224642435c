//! How a job tells the daemon what it needs, and rings only when that is news.

use crate::sync::{AtomicU32, Ordering, fence};

/// The number of cores that a job could use, and the number that the daemon last saw.
///
/// A fall costs nothing, and neither does a rise back to what the daemon believes. Each side
/// writes its word, fences, and reads the other's, so a rise is seen by the daemon or rung by
/// the job.
#[derive(Clone, Copy)]
pub struct Demand<'a> {
    pub(crate) cores: &'a AtomicU32,
    pub(crate) seen: &'a AtomicU32,
}

impl Demand<'_> {
    /// Job: publishes its demand. True if that is more than the daemon knows of.
    pub fn publish(self, cores: u32) -> bool {
        self.cores.store(cores, Ordering::Release);
        // Against `observe` lowering `seen` while this reads its old value.
        fence(Ordering::SeqCst);
        cores > self.seen.load(Ordering::Relaxed)
    }

    /// Daemon: reads the demand, and arranges to be rung when it rises.
    pub fn observe(self) -> u32 {
        let first = self.cores.load(Ordering::Acquire);
        self.seen.store(first, Ordering::Relaxed);
        // Against a rise in `publish` that still compared with the old `seen`.
        fence(Ordering::SeqCst);
        first.max(self.cores.load(Ordering::Acquire))
    }

    /// Daemon: arranges to be rung when the job next has any demand.
    pub fn forget(self) {
        self.seen.store(0, Ordering::Relaxed);
    }

    /// Daemon: reads the demand, under a policy that need not hear of changes.
    pub fn observe_without_rings(self) -> u32 {
        self.seen.store(u32::MAX, Ordering::Relaxed);
        self.cores.load(Ordering::Acquire)
    }
}

/// The number of jobs with unmet demand. The daemon has the word, and a job has a way to read it.
///
/// The daemon raises it and then looks at the cores. A job offers a core and then reads it. Both
/// fence in between, so an offer is seen by the daemon or rung by the job.
pub(crate) struct Asking<Access>(pub(crate) Access);

impl Asking<&AtomicU32> {
    pub(crate) fn set(self, jobs: u32) {
        self.0.store(jobs, Ordering::Relaxed);
        // Against a job that offers a core and still reads zero.
        fence(Ordering::SeqCst);
    }
}

impl<Load: Fn() -> u32> Asking<Load> {
    pub(crate) fn is_offer_wanted(&self) -> bool {
        // Against `set`, after which the daemon looks for offers.
        fence(Ordering::SeqCst);
        self.0() != 0
    }
}

/// Folds any number of rings into one system call.
#[derive(Clone, Copy)]
pub struct Doorbell<'a>(pub(crate) &'a AtomicU32);

impl Doorbell<'_> {
    /// Job: call after changing the region. True if the job must now write to the event
    /// descriptor; otherwise an earlier ring is unanswered, and its answer will see the change.
    pub fn press(self) -> bool {
        self.0.swap(1, Ordering::AcqRel) == 0
    }

    /// Daemon: call on a ring, before reading the region.
    pub fn answer(self) {
        self.0.swap(0, Ordering::AcqRel);
    }
}
