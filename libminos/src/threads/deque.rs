//! One worker's unstarted threads.
//!
//! Thieves see a work-stealing deque. In front of it the worker keeps a private list of join
//! halves, which costs no atomic operation. Halves move to the deque when it runs low, and before
//! their thread stops running, so the list only ever holds halves of the running thread.
#![allow(unsafe_code)]

use std::cell::Cell;
use std::ptr::{self, NonNull};

use super::{Header, Task, Tree};

pub(crate) type RawDeque = crossbeam::deque::Worker<Task>;

pub(crate) struct Deque {
    pub shared: RawDeque,
    /// The address of the newest private half, or zero. Each half's tag leads to the next older.
    deferred: Cell<usize>,
}

impl Deque {
    pub fn new(shared: RawDeque) -> Self {
        Self {
            shared,
            deferred: Cell::new(0),
        }
    }

    /// # Safety
    /// As for [`Task::new`], until [`Self::undefer`] gives true or the task has been taken.
    #[inline]
    pub unsafe fn defer(&self, half: NonNull<Header>) {
        let older = self.deferred.replace(half.as_ptr().expose_provenance());
        // SAFETY: the caller's promise.
        unsafe { half.as_ref() }.tag.set(older);
    }

    /// Takes `half` back if it is still private.
    #[inline]
    pub fn undefer(&self, half: NonNull<Header>) -> bool {
        let is_private = self.deferred.get() == half.addr().get();
        if is_private {
            // SAFETY: it is on the list, so it is alive.
            self.deferred.set(unsafe { half.as_ref() }.tag.get());
        }
        is_private
    }

    /// Moves the private halves to the deque, oldest first. False if there were none.
    pub fn share(&self, tree: Tree) -> bool {
        let half_at = |address| NonNull::new(ptr::with_exposed_provenance_mut::<Header>(address));
        let (mut unvisited, mut oldest) = (self.deferred.take(), 0);
        while let Some(half) = half_at(unvisited) {
            // SAFETY: it is on the list, so it is alive and nobody else can see it.
            let older = unsafe { half.as_ref() }.tag.replace(oldest);
            (oldest, unvisited) = (unvisited, older);
        }
        let has_any = oldest != 0;
        while let Some(half) = half_at(oldest) {
            // SAFETY: promised in `defer`, and it has left the list.
            let task = unsafe { Task::new(half) };
            oldest = task.header().tag.take();
            task.header().tree.set(tree);
            self.shared.push(task);
        }
        has_any
    }
}
