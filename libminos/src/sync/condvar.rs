//! Condition variables.

use std::fmt;
use std::time::{Duration, Instant};

use super::MutexGuard;
use super::wait_list::{self, WaitList};
use crate::os::lock;

/// Lets threads wait until the value in a [`Mutex`](super::Mutex) changes.
///
/// Waiters are notified in order of arrival. Another thread may take the mutex
/// before a notified one does, so check the condition again, or use
/// [`wait_while`](Self::wait_while).
///
/// ```
/// # minos::Builder::new().standalone().build_global().unwrap();
/// use minos::sync::{Condvar, Mutex};
///
/// static ANSWER: Mutex<Option<u32>> = Mutex::new(None);
/// static ANSWERED: Condvar = Condvar::new();
///
/// minos::spawn(|| {
///     *ANSWER.lock() = Some(42);
///     ANSWERED.notify_one();
/// });
/// let answer = ANSWERED.wait_while(ANSWER.lock(), |answer| answer.is_none());
/// assert_eq!(*answer, Some(42));
/// ```
pub struct Condvar {
    waiters: lock::Mutex<WaitList>,
}

/// How [`Condvar::wait_timeout`] ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WaitTimeoutResult {
    timed_out: bool,
}

impl WaitTimeoutResult {
    /// Whether the time ran out. If so, the wait used up no notification.
    pub fn timed_out(&self) -> bool {
        self.timed_out
    }
}

impl Condvar {
    /// Creates a condition variable with no waiters.
    pub const fn new() -> Self {
        Self {
            waiters: lock::Mutex::new(WaitList::new()),
        }
    }

    /// Unlocks the mutex, waits for a notification, and locks it again.
    pub fn wait<'a, T: ?Sized>(&self, mut guard: MutexGuard<'a, T>) -> MutexGuard<'a, T> {
        self.wait_until(&mut guard, None);
        guard
    }

    /// Waits for as long as `condition` holds.
    pub fn wait_while<'a, T: ?Sized>(
        &self,
        mut guard: MutexGuard<'a, T>,
        mut condition: impl FnMut(&mut T) -> bool,
    ) -> MutexGuard<'a, T> {
        while condition(&mut guard) {
            guard = self.wait(guard);
        }
        guard
    }

    /// Like [`wait`](Self::wait), but stops waiting for a notification after `timeout`.
    pub fn wait_timeout<'a, T: ?Sized>(
        &self,
        mut guard: MutexGuard<'a, T>,
        timeout: Duration,
    ) -> (MutexGuard<'a, T>, WaitTimeoutResult) {
        let timed_out = !self.wait_until(&mut guard, Instant::now().checked_add(timeout));
        (guard, WaitTimeoutResult { timed_out })
    }

    /// Wakes the thread that has waited longest, if any is waiting.
    pub fn notify_one(&self) {
        let mut waiters = self.waiters.lock();
        let first = waiters.pop().map(|waiter| waiter.thread);
        wait_list::unlock_and_wake(waiters, first);
    }

    /// Wakes every thread that is waiting.
    pub fn notify_all(&self) {
        wait_list::wake_all(self.waiters.lock(), |list| list);
    }

    pub(crate) fn has_waiters(&self) -> bool {
        !self.waiters.lock().is_empty()
    }

    /// Returns whether a notification came.
    fn wait_until<T: ?Sized>(
        &self,
        guard: &mut MutexGuard<'_, T>,
        deadline: Option<Instant>,
    ) -> bool {
        // Join before unlocking, so that whoever changes the value next finds us.
        let ticket = self.waiters.lock().join(());
        MutexGuard::unlocked(guard, || {
            wait_list::wait(&mut self.waiters.lock(), |list| list, ticket, deadline)
        })
    }
}

impl Default for Condvar {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Condvar {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Condvar").finish_non_exhaustive()
    }
}
