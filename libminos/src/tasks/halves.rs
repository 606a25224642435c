//! The halves of a running thread's joins that are in no deque.
//!
//! Keeping one costs its owner no atomic operation, and yet another thread can expose it:
//!
//! | The owner, to take a half back | Another thread, under the lock |
//! |---|---|
//! | Unlinks it | Sets `is_watched` |
//! | (no fence) | Fences on all threads |
//! | Reads `is_watched`, and if it is set takes the lock | Walks the list |
//!
//! So either the walk does not find the half, or its owner waits for the walk to end.
#![allow(unsafe_code)]

use std::cell::Cell;
use std::ptr::{self, NonNull};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicUsize, Ordering, compiler_fence};

use super::deque::Deque;
use super::task::{Header, Task};
use crate::os::lock::{Mutex, MutexGuard};

/// The first field of a half.
#[repr(C)]
pub(crate) struct HalfHeader {
    pub header: Header,
    older: Cell<*mut HalfHeader>,
    /// Written under the lock.
    is_exposed: Cell<bool>,
}

impl HalfHeader {
    #[inline]
    pub fn new(header: Header) -> Self {
        Self {
            header,
            older: Cell::new(ptr::null_mut()),
            is_exposed: Cell::new(false),
        }
    }
}

/// One per worker. It is empty whenever the worker changes thread.
#[derive(Default)]
#[repr(align(128))]
pub(super) struct Halves {
    /// Only the owner writes it.
    newest: AtomicPtr<HalfHeader>,
    is_watched: AtomicBool,
    /// The number of the owner's deque.
    pub deque: AtomicUsize,
    /// Room to put halves in order.
    lock: Mutex<Vec<Task>>,
}

impl Halves {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.newest.load(Ordering::Relaxed).is_null()
    }

    /// # Safety
    /// Only for the owner. As for [`Task::new`], and the half must live until it has been given
    /// to [`Self::take_back`], or the list to [`Self::share`].
    #[inline]
    pub unsafe fn keep(&self, half: NonNull<HalfHeader>) {
        let older = self.newest.load(Ordering::Relaxed);
        // SAFETY: the caller's promise. Nobody else can see the half yet.
        unsafe { half.as_ref() }.older.set(older);
        self.newest.store(half.as_ptr(), Ordering::Release);
    }

    /// Owner: true if nobody else has seen `half`, the newest that it has not asked for.
    #[inline]
    pub fn take_back(&self, half: &HalfHeader) -> bool {
        if !ptr::eq(self.newest.load(Ordering::Relaxed), half) {
            return false;
        }
        self.newest.store(half.older.get(), Ordering::Release);
        compiler_fence(Ordering::SeqCst);
        !self.is_watched.load(Ordering::Relaxed) || self.take_back_watched(half)
    }

    #[cold]
    fn take_back_watched(&self, half: &HalfHeader) -> bool {
        let _lock = self.lock.lock();
        self.is_watched.store(false, Ordering::Relaxed);
        // Exposed halves leave the list, since taking one back from now on would skip the lock.
        let mut link = self.newest.as_ptr();
        // SAFETY: listed halves are alive, and under the lock nobody else reads the links. The
        // head may be read meanwhile, so it is written atomically.
        unsafe {
            while let Some(older) = link.read().as_ref().filter(|it| !it.is_exposed.get()) {
                link = older.older.as_ptr();
            }
            AtomicPtr::from_ptr(link).store(ptr::null_mut(), Ordering::Relaxed);
        }
        !half.is_exposed.get()
    }

    /// Owner: moves every half to `deque`.
    pub fn share(&self, deque: &Deque) {
        let mut lock = self.lock.lock();
        // SAFETY: the owner is here, so it is taking none back.
        unsafe { self.expose(&mut lock, deque) };
        self.newest.store(ptr::null_mut(), Ordering::Relaxed);
        self.is_watched.store(false, Ordering::Relaxed);
    }

    /// Another thread: the first step in exposing the halves. None if there is no need.
    pub fn watch(&self) -> Option<Watched<'_>> {
        let lock = (!self.is_empty()).then(|| self.lock.try_lock())??;
        self.is_watched.store(true, Ordering::Relaxed);
        Some(Watched { halves: self, lock })
    }

    /// # Safety
    /// The owner must be unable to finish taking a half back.
    unsafe fn expose(&self, found: &mut Vec<Task>, deque: &Deque) -> bool {
        let mut next = self.newest.load(Ordering::Acquire);
        // SAFETY: by the caller's promise, listed halves stay alive. The mark makes each a task
        // once, as `keep` was promised that it may be.
        unsafe {
            while let Some(half) = NonNull::new(next).filter(|it| !it.as_ref().is_exposed.get()) {
                half.as_ref().is_exposed.set(true);
                next = half.as_ref().older.get();
                found.push(Task::new(half.cast()));
            }
        }
        let has_any = !found.is_empty();
        deque.push(found.drain(..).rev());
        has_any
    }
}

pub(super) struct Watched<'a> {
    pub halves: &'a Halves,
    lock: MutexGuard<'a, Vec<Task>>,
}

impl Watched<'_> {
    /// False if every half was exposed already.
    ///
    /// # Safety
    /// A fence on all threads must have come since [`Halves::watch`].
    pub unsafe fn expose(mut self, deque: &Deque) -> bool {
        // SAFETY: after the fence the owner sees `is_watched`, and waits for the lock.
        unsafe { self.halves.expose(&mut self.lock, deque) }
    }
}
