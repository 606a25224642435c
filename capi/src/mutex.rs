//! `minos_mutex`: a mutex that knows its owner, and keeps the guard that C has no place for.

use std::cell::Cell;
use std::ffi::c_int;
use std::mem;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU64, AtomicUsize};

use crate::boundary::{Out, call};
use crate::error::{Error, Result};
use crate::handle::Handle;
use crate::thread_id::{self, NOBODY};

type Guard<'a> = minos::sync::MutexGuard<'a, ()>;

#[derive(Default)]
pub(crate) struct Mutex {
    /// Borrows `lock`. Only the owner touches it.
    guard: Cell<Option<Guard<'static>>>,
    /// A thread reads its own id here only if it wrote it, so no ordering is needed.
    owner: AtomicU64,
    /// Threads that wait for the lock, or on a condition variable with it.
    waiters: AtomicUsize,
    lock: minos::sync::Mutex<()>,
}

impl Mutex {
    fn lock(&self) -> Result {
        match self.lock.try_lock() {
            Some(guard) => self.keep(guard),
            None if self.is_held_by_caller() => return Err(Error::Deadlock),
            None => self.keep(self.wait(|| self.lock.lock())),
        }
        Ok(())
    }

    /// Gives the caller's guard to a condition variable's `wait`.
    pub fn lend<R>(&self, wait: impl FnOnce(Guard<'_>) -> (Guard<'_>, R)) -> Result<R> {
        let guard = self.give_up()?;
        let (guard, result) = self.wait(|| wait(guard));
        self.keep(guard);
        Ok(result)
    }

    fn wait<R>(&self, until_locked: impl FnOnce() -> R) -> R {
        self.waiters.fetch_add(1, Relaxed);
        let result = until_locked();
        self.waiters.fetch_sub(1, Release);
        result
    }

    fn keep(&self, guard: Guard<'_>) {
        // SAFETY: the guard is of `self.lock`, which does not move and is not freed while locked.
        let guard = unsafe { mem::transmute::<Guard<'_>, Guard<'static>>(guard) };
        self.guard.set(Some(guard));
        self.owner.store(thread_id::current(), Relaxed);
    }

    fn give_up(&self) -> Result<Guard<'_>> {
        if !self.is_held_by_caller() {
            return Err(Error::NotOwner);
        }
        self.owner.store(NOBODY, Relaxed);
        Ok(self.guard.take().expect("the owner has a guard"))
    }

    fn is_held_by_caller(&self) -> bool {
        self.owner.load(Relaxed) == thread_id::current()
    }

    fn is_busy(&self) -> bool {
        // With the lock held here, no waiter can stop waiting unseen.
        let guard = self.lock.try_lock();
        guard.is_none() || self.waiters.load(Acquire) > 0
    }
}

#[unsafe(no_mangle)]
extern "C" fn minos_mutex_create(out: Out<'_, Handle<Mutex>>) -> c_int {
    Handle::create(out, Ok(Mutex::default()))
}

#[unsafe(no_mangle)]
extern "C" fn minos_mutex_destroy(mutex: Handle<Mutex>) -> c_int {
    mutex.destroy(Mutex::is_busy)
}

#[unsafe(no_mangle)]
extern "C" fn minos_mutex_lock(mutex: Handle<Mutex>) -> c_int {
    call(|| mutex.get()?.lock())
}

#[unsafe(no_mangle)]
extern "C" fn minos_mutex_trylock(mutex: Handle<Mutex>) -> c_int {
    call(|| {
        let mutex = mutex.get()?;
        mutex.keep(mutex.lock.try_lock().ok_or(Error::Busy)?);
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn minos_mutex_unlock(mutex: Handle<Mutex>) -> c_int {
    call(|| mutex.hold()?.give_up().map(drop))
}
