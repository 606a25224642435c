//! Barriers.

use std::fmt;

use super::wait_list::{self, WaitList};
use crate::os::lock;

/// Holds threads back until a set number have arrived, round after round.
///
/// The threads may outnumber the cores.
///
/// ```
/// # minos::Builder::new().standalone().build_global().unwrap();
/// use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
///
/// let barrier = minos::sync::Barrier::new(100);
/// let arrived = AtomicUsize::new(0);
/// minos::scope(|s| {
///     for _ in 0..100 {
///         s.spawn(|_| {
///             arrived.fetch_add(1, Relaxed);
///             barrier.wait();
///             assert_eq!(arrived.load(Relaxed), 100);
///         });
///     }
/// });
/// ```
pub struct Barrier {
    threads: usize,
    waiters: lock::Mutex<WaitList>,
}

/// What [`Barrier::wait`] tells each thread.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BarrierWaitResult {
    is_leader: bool,
}

impl BarrierWaitResult {
    /// True for exactly one thread in each round.
    pub fn is_leader(&self) -> bool {
        self.is_leader
    }
}

impl Barrier {
    /// Creates a barrier for `threads` threads. With 0 or 1, nobody waits.
    pub const fn new(threads: usize) -> Self {
        Self {
            threads,
            waiters: lock::Mutex::new(WaitList::new()),
        }
    }

    /// Waits until all the threads of this round have arrived.
    pub fn wait(&self) -> BarrierWaitResult {
        let mut waiters = self.waiters.lock();
        let is_leader = waiters.len() + 1 >= self.threads;
        if is_leader {
            wait_list::wake_all(waiters, |list| list);
        } else {
            let ticket = waiters.join(());
            wait_list::wait(&mut waiters, |list| list, ticket, None);
        }
        BarrierWaitResult { is_leader }
    }

    pub(crate) fn has_waiters(&self) -> bool {
        !self.waiters.lock().is_empty()
    }
}

impl fmt::Debug for Barrier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Barrier")
            .field("threads", &self.threads)
            .finish_non_exhaustive()
    }
}
