//! The lock for the runtime's own short sections.
//!
//! All its state is in its word. `parking_lot`'s locks share one table of waiters, which a fork child
//! may inherit locked.
#![allow(unsafe_code)]

use std::hint;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use minos_host::futex;
use parking_lot::lock_api::{self, GuardNoSend, RawMutex};

pub(crate) type Mutex<T> = lock_api::Mutex<Word, T>;
pub(crate) type MutexGuard<'a, T> = lock_api::MutexGuard<'a, Word, T>;

const FREE: u32 = 0;
const HELD: u32 = 1;
/// Held, and somebody may be asleep on it.
const WANTED: u32 = 2;

/// About as long as it takes to sleep and be woken.
const SPINS: u32 = 200;

pub(crate) struct Word(AtomicU32);

// SAFETY: only one caller finds the word free, and it stays otherwise until `unlock`.
unsafe impl RawMutex for Word {
    const INIT: Self = Self(AtomicU32::new(FREE));
    type GuardMarker = GuardNoSend;

    #[inline]
    fn lock(&self) {
        if !self.try_lock() {
            self.wait();
        }
    }

    #[inline]
    fn try_lock(&self) -> bool {
        self.0
            .compare_exchange(FREE, HELD, Acquire, Relaxed)
            .is_ok()
    }

    #[inline]
    unsafe fn unlock(&self) {
        if self.0.swap(FREE, Release) == WANTED {
            futex::wake(&self.0);
        }
    }
}

impl Word {
    #[cold]
    fn wait(&self) {
        for _ in 0..SPINS {
            hint::spin_loop();
            if self.0.load(Relaxed) == FREE && self.try_lock() {
                return;
            }
        }
        while self.0.swap(WANTED, Acquire) != FREE {
            futex::wait(&self.0, WANTED, None);
        }
    }
}
