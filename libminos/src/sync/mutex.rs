//! Mutual exclusion.

use std::fmt;
use std::ops::{Deref, DerefMut};

use parking_lot::lock_api;

use super::raw_mutex::RawMutex;

/// A lock whose waiters leave their workers free.
///
/// A thread may wait, sleep or yield while it holds the lock. Waiters are served
/// in order. A running thread may overtake them, but only until the first has
/// been first for a millisecond, so none starves. There is no poisoning.
///
/// ```
/// # minos::Builder::new().standalone().build_global().unwrap();
/// use minos::sync::Mutex;
///
/// let total = Mutex::new(0);
/// minos::scope(|s| {
///     for n in 1..=4 {
///         let total = &total;
///         s.spawn(move |_| *total.lock() += n);
///     }
/// });
/// assert_eq!(total.into_inner(), 10);
/// ```
///
/// Only a value that may move between threads can be shared through a mutex:
///
/// ```compile_fail,E0277
/// let shared = minos::sync::Mutex::new(std::rc::Rc::new(0));
/// minos::join(|| drop(shared.lock()), || drop(shared.lock()));
/// ```
#[derive(Default)]
pub struct Mutex<T: ?Sized>(lock_api::Mutex<RawMutex, T>);

impl<T> Mutex<T> {
    /// Creates an unlocked mutex that holds `value`.
    pub const fn new(value: T) -> Self {
        Self(lock_api::Mutex::new(value))
    }

    /// Returns the value.
    pub fn into_inner(self) -> T {
        self.0.into_inner()
    }
}

impl<T: ?Sized> Mutex<T> {
    /// Waits for the lock. A thread that already holds it waits forever.
    #[inline]
    pub fn lock(&self) -> MutexGuard<'_, T> {
        MutexGuard(self.0.lock())
    }

    /// Takes the lock if it is free.
    ///
    /// This never lets another thread run, so a loop around it must call
    /// [`yield_now`](crate::yield_now).
    #[inline]
    pub fn try_lock(&self) -> Option<MutexGuard<'_, T>> {
        self.0.try_lock().map(MutexGuard)
    }

    /// Borrows the value without locking, as nobody else can hold the mutex.
    pub fn get_mut(&mut self) -> &mut T {
        self.0.get_mut()
    }
}

impl<T> From<T> for Mutex<T> {
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

impl<T: ?Sized + fmt::Debug> fmt::Debug for Mutex<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Access to the value in a locked [`Mutex`]. Dropping it unlocks the mutex.
#[must_use = "the mutex unlocks as soon as the guard is dropped"]
pub struct MutexGuard<'a, T: ?Sized>(lock_api::MutexGuard<'a, RawMutex, T>);

impl<T: ?Sized> MutexGuard<'_, T> {
    /// Unlocks the mutex for the length of `f`.
    pub(super) fn unlocked<R>(guard: &mut Self, f: impl FnOnce() -> R) -> R {
        lock_api::MutexGuard::unlocked(&mut guard.0, f)
    }
}

impl<T: ?Sized> Deref for MutexGuard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T: ?Sized> DerefMut for MutexGuard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.0
    }
}

impl<T: ?Sized + fmt::Debug> fmt::Debug for MutexGuard<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (**self).fmt(f)
    }
}

impl<T: ?Sized + fmt::Display> fmt::Display for MutexGuard<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (**self).fmt(f)
    }
}
