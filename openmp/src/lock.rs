//! OpenMP's locks, which are words in the program's memory.

use std::ptr;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU32, AtomicUsize};
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::errno::keeping_errno;
use crate::scheduler;
use crate::sleepers::Sleeper;

/// For the runtime's own short sections, which never wait or call the program.
#[inline]
pub(crate) fn hold<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    let wait = |_| keeping_errno(|| mutex.lock().unwrap_or_else(PoisonError::into_inner));
    mutex.try_lock().unwrap_or_else(wait)
}

const FREE: u32 = 0;
const HELD: u32 = 1;
/// Held, and somebody may be asleep on it.
const WANTED: u32 = 2;

/// Zero is a free lock.
#[repr(transparent)]
pub(crate) struct Lock(AtomicU32);

impl Lock {
    pub const fn new() -> Self {
        Self(AtomicU32::new(FREE))
    }

    #[inline]
    pub fn try_lock(&self) -> bool {
        self.take_as(HELD)
    }

    #[inline]
    fn take_as(&self, state: u32) -> bool {
        self.0
            .compare_exchange(FREE, state, Acquire, Relaxed)
            .is_ok()
    }

    #[inline]
    pub fn lock(&self) {
        if !self.try_lock() {
            self.wait();
        }
    }

    #[cold]
    fn wait(&self) {
        let (scheduler, lock) = (scheduler::get(), ptr::from_ref(self).addr());
        // One that has been woken answers for those that still sleep.
        let mut state = HELD;
        let id = ptr::from_ref(&state).addr();
        loop {
            while (scheduler.idle)(None, &|| self.0.load(Relaxed) == FREE) {
                if self.take_as(state) {
                    return;
                }
            }
            let mut sleepers = hold((scheduler::get().sleepers)(lock));
            if self.0.swap(WANTED, Acquire) == FREE {
                return;
            }
            sleepers.push_back(Sleeper {
                lock,
                id,
                waker: (scheduler.waker)(),
            });
            while sleepers.iter().rev().any(|it| it.id == id) {
                drop(sleepers);
                (scheduler.park)();
                sleepers = hold((scheduler::get().sleepers)(lock));
            }
            state = WANTED;
        }
    }

    #[inline]
    pub fn unlock(&self) {
        let lock = ptr::from_ref(self).addr();
        if self.0.swap(FREE, Release) == WANTED {
            wake_one(lock);
        }
    }
}

#[cold]
fn wake_one(lock: usize) {
    let mut sleepers = hold((scheduler::get().sleepers)(lock));
    let first = sleepers.iter().position(|it| it.lock == lock);
    let sleeper = first.and_then(|first| sleepers.remove(first));
    drop(sleepers);
    if let Some(sleeper) = sleeper {
        (scheduler::get().wake)(sleeper.waker);
    }
}

/// A lock that its owner, which is a task, may take again. It is the size of `omp_nest_lock_t`.
#[repr(C)]
pub(crate) struct NestLock {
    lock: Lock,
    depth: AtomicU32,
    owner: AtomicUsize,
}

impl NestLock {
    pub const fn new() -> Self {
        Self {
            lock: Lock::new(),
            depth: AtomicU32::new(0),
            owner: AtomicUsize::new(0),
        }
    }

    /// Gives the new depth, or zero if `take` fails.
    pub fn enter(&self, task: usize, take: impl FnOnce(&Lock) -> bool) -> u32 {
        if self.owner.load(Relaxed) != task && !take(&self.lock) {
            return 0;
        }
        let depth = self.depth.load(Relaxed) + 1;
        self.owner.store(task, Relaxed);
        self.depth.store(depth, Relaxed);
        depth
    }

    pub fn leave(&self) {
        let depth = self.depth.load(Relaxed).saturating_sub(1);
        self.depth.store(depth, Relaxed);
        if depth == 0 {
            self.owner.store(0, Relaxed);
            self.lock.unlock();
        }
    }
}
