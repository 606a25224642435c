//! Which thread is running: a kernel thread, or one call of a callback.
//!
//! `pthread_self` cannot tell: callbacks nest on one stack, and later ones use it again.

use std::cell::Cell;
use std::sync::atomic::{AtomicU64, Ordering};

/// Never reused.
pub(crate) type Id = u64;

/// No thread. One that runs under this id gets its own when it first needs one.
pub(crate) const NOBODY: Id = 0;

thread_local! {
    static RUNNING: Cell<Id> = const { Cell::new(NOBODY) };
}

pub(crate) fn fresh() -> Id {
    static NEXT: AtomicU64 = AtomicU64::new(NOBODY + 1);
    NEXT.fetch_add(1, Ordering::Relaxed)
}

pub(crate) fn current() -> Id {
    RUNNING.with(|running| {
        if running.get() == NOBODY {
            running.set(fresh());
        }
        running.get()
    })
}

/// Runs as `id` until the result is dropped.
pub(crate) fn assume(id: Id) -> Previous {
    Previous(RUNNING.replace(id))
}

pub(crate) struct Previous(Id);

impl Drop for Previous {
    fn drop(&mut self) {
        RUNNING.set(self.0);
    }
}
