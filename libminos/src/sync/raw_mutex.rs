//! The lock behind [`Mutex`](super::Mutex).
//!
//! `LOCKED` may be taken by anyone who finds it clear, even past a queue: a
//! running thread should not wait for a parked one to wake. `QUEUED` changes
//! only under the queue's lock, and outside it is set exactly when a thread is
//! queued. It makes the owner's unlock take that lock too, so no waiter is missed.
//!
//! An unlock wakes the first waiter, which keeps its place until it wins. Once it
//! has been first for `PATIENCE`, the next unlock leaves `LOCKED` set and removes
//! it from the queue, which makes it the owner. So nobody starves.

#![allow(unsafe_code)]

use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::{Duration, Instant};
use std::{hint, mem};

use parking_lot::lock_api;

use super::wait_list::{WaitList, unlock_and_wake};
use crate::os::lock;
use crate::threads::park::{self, Unparker};

const LOCKED: u8 = 1;
const QUEUED: u8 = 2;

/// Long enough that hand-overs, which idle the lock for a wake-up, stay rare.
const PATIENCE: Duration = Duration::from_millis(1);

/// Few, because the owner may need this very core in order to go on.
const SPINS: u32 = 40;

pub(super) struct RawMutex {
    state: AtomicU8,
    /// Made at the first contention, so that a mutex is small.
    queue: lock::Mutex<Option<Box<Queue>>>,
}

struct Queue {
    waiters: WaitList,
    /// When the first waiter became first.
    first_since: Instant,
    /// The first waiter has been unparked and has yet to try the lock.
    first_is_awake: bool,
}

impl Queue {
    fn in_slot(slot: &mut Option<Box<Self>>) -> &mut Self {
        slot.get_or_insert_with(|| {
            Box::new(Self {
                waiters: WaitList::new(),
                first_since: Instant::now(),
                first_is_awake: false,
            })
        })
    }

    fn note_new_first(&mut self) {
        self.first_since = Instant::now();
        self.first_is_awake = false;
    }
}

// SAFETY: a thread becomes the owner only by being the one to set `LOCKED`, with
// acquire ordering, or by being the one waiter that the owner removes from the
// queue, under the queue's lock. Only the owner clears `LOCKED`, with release ordering.
unsafe impl lock_api::RawMutex for RawMutex {
    const INIT: Self = Self {
        state: AtomicU8::new(0),
        queue: lock::Mutex::new(None),
    };

    type GuardMarker = lock_api::GuardNoSend;

    #[inline]
    fn lock(&self) {
        if self
            .state
            .compare_exchange(0, LOCKED, Acquire, Relaxed)
            .is_err()
        {
            self.lock_contended();
        }
    }

    #[inline]
    fn try_lock(&self) -> bool {
        self.state.fetch_or(LOCKED, Acquire) & LOCKED == 0
    }

    #[inline]
    unsafe fn unlock(&self) {
        if self
            .state
            .compare_exchange(LOCKED, 0, Release, Relaxed)
            .is_err()
        {
            self.unlock_contended();
        }
    }
}

impl RawMutex {
    #[cold]
    fn lock_contended(&self) {
        for _ in 0..SPINS {
            if self.take_if_free() {
                return;
            }
            hint::spin_loop();
        }
        self.wait_in_queue();
    }

    /// Looks before it writes, to leave the cache line with the owner.
    fn take_if_free(&self) -> bool {
        self.state.load(Relaxed) & LOCKED == 0 && lock_api::RawMutex::try_lock(self)
    }

    fn wait_in_queue(&self) {
        let mut slot = self.queue.lock();
        let queue = Queue::in_slot(&mut slot);
        if self.state.fetch_or(LOCKED | QUEUED, Acquire) & LOCKED == 0 {
            return self.clear_queued_if_empty(queue);
        }
        if queue.waiters.is_empty() {
            queue.note_new_first();
        }
        let ticket = queue.waiters.join(());
        loop {
            lock::MutexGuard::unlocked(&mut slot, park::park);
            let queue = Queue::in_slot(&mut slot);
            match queue.waiters.position(ticket) {
                // The lock was handed over.
                None => return,
                Some(0) if lock_api::RawMutex::try_lock(self) => {
                    self.remove_first(queue);
                    return;
                }
                Some(0) => queue.first_is_awake = false,
                Some(_) => {}
            }
        }
    }

    #[cold]
    fn unlock_contended(&self) {
        let mut slot = self.queue.lock();
        let queue = Queue::in_slot(&mut slot);
        let to_wake = if queue.first_since.elapsed() >= PATIENCE {
            self.remove_first(queue)
        } else {
            self.state.store(QUEUED, Release);
            let was_awake = mem::replace(&mut queue.first_is_awake, true);
            queue
                .waiters
                .threads()
                .next()
                .filter(|_| !was_awake)
                .cloned()
        };
        unlock_and_wake(slot, to_wake);
    }

    /// Only for the owner.
    fn remove_first(&self, queue: &mut Queue) -> Option<Unparker> {
        let first = queue.waiters.pop()?;
        queue.note_new_first();
        self.clear_queued_if_empty(queue);
        Some(first.thread)
    }

    /// Only for the owner.
    fn clear_queued_if_empty(&self, queue: &Queue) {
        if queue.waiters.is_empty() {
            self.state.store(LOCKED, Relaxed);
        }
    }
}
