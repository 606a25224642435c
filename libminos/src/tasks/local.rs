//! The tasks as one worker sees them: its own halves, its core's deque, and then the rest.
#![allow(unsafe_code)]

use std::cell::Cell;
use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::deque::Deque;
use super::halves::{HalfHeader, Halves};
use super::restraint::Restraint;
use super::shared::Tasks;
use super::task::Task;

pub(crate) struct LocalTasks {
    all: Arc<Tasks>,
    // Both point into `all`, where nothing moves. They save a join two look-ups.
    halves: NonNull<Halves>,
    deque: Cell<NonNull<Deque>>,
    next_victim: Cell<usize>,
    pub restraint: Restraint,
}

impl LocalTasks {
    /// # Safety
    /// There must be no other of the same `worker` for as long as this one is in use.
    pub unsafe fn new(all: Arc<Tasks>, worker: usize) -> Self {
        Self {
            halves: all.halves(worker).into(),
            deque: Cell::new(all.inbox().into()),
            next_victim: Cell::new(worker),
            restraint: Restraint::default(),
            all,
        }
    }

    #[inline]
    fn halves(&self) -> &Halves {
        // SAFETY: `all` keeps it alive.
        unsafe { self.halves.as_ref() }
    }

    #[inline]
    fn deque(&self) -> &Deque {
        // SAFETY: `all` keeps it alive.
        unsafe { self.deque.get().as_ref() }
    }

    /// The worker is on the job's core `number`.
    pub fn move_to(&self, number: usize) {
        self.deque.set(self.all.deque(number).into());
        self.halves().deque.store(number, Ordering::Relaxed);
    }

    /// How many tasks the core's deque holds.
    #[inline]
    pub fn queued(&self) -> usize {
        self.deque().len()
    }

    /// Whether a loop should give half of itself away.
    #[inline]
    pub fn is_piece_wanted(&self) -> bool {
        self.queued() <= self.all.appetite()
    }

    /// Keeps `half` private. True if the worker should share its halves now.
    ///
    /// # Safety
    /// As for [`Task::new`], and the half must live until it has been given to
    /// [`Self::take_back_half`] or has been shared.
    #[inline]
    pub unsafe fn keep_half(&self, half: NonNull<HalfHeader>) -> bool {
        // SAFETY: the caller's promise, and `new` was promised that this is the one owner.
        unsafe { self.halves().keep(half) };
        self.all.is_half_wanted(self.queued())
    }

    /// True if nobody else has seen `half`, the running thread's newest.
    #[inline]
    pub fn take_back_half(&self, half: &HalfHeader) -> bool {
        self.halves().take_back(half)
    }

    /// Moves the private halves to the core's deque. False if there were none.
    #[inline]
    pub fn share_halves(&self) -> bool {
        let has_any = !self.halves().is_empty();
        if has_any {
            self.halves().share(self.deque());
        }
        has_any
    }

    #[inline]
    pub fn push(&self, task: Task) {
        // The deque stays in order of age, so that a thread finds its own task on top.
        self.share_halves();
        self.deque().push([task]);
    }

    /// The core's newest task, if it is `wanted`.
    #[inline]
    pub fn take_newest(&self, wanted: impl FnOnce(&Task) -> bool) -> Option<Task> {
        self.deque().take_newest(wanted)
    }

    /// The oldest task of some deque, if it is `wanted`. The deques take turns at going first.
    pub fn steal(&self, wanted: impl Fn(&Task) -> bool) -> Option<Task> {
        if !self.restraint.allows_stealing() {
            return None;
        }
        let mut deques = self.all.deques_from(self.next_victim.get());
        let (index, task) =
            deques.find_map(|(index, it)| Some((index, it.take_oldest(&wanted)?)))?;
        self.next_victim.set(index + 1);
        Some(task)
    }
}
