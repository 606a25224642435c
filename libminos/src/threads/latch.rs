//! A flag that is set once, and that one thread waits for.
#![allow(unsafe_code)]

use std::ptr;
use std::sync::atomic::{AtomicPtr, Ordering};

use super::park::{self, Unparker};

/// Nothing has this address.
const SET: *mut Unparker = ptr::without_provenance_mut(1);

/// Null, [`SET`], or the waiter's boxed unparker.
pub(crate) struct Latch(AtomicPtr<Unparker>);

impl Latch {
    #[inline]
    pub fn new() -> Self {
        Self(AtomicPtr::new(ptr::null_mut()))
    }

    #[inline]
    pub fn is_set(&self) -> bool {
        self.0.load(Ordering::Acquire) == SET
    }

    /// Takes a pointer because the waiter may free the latch before this returns.
    ///
    /// # Safety
    /// `latch` must be alive, and not yet set.
    pub unsafe fn set(latch: *const Self) {
        // SAFETY: the caller's promise. This is the last use of the latch.
        let waiter = unsafe { &(*latch).0 }.swap(SET, Ordering::AcqRel);
        if !waiter.is_null() {
            // SAFETY: `wait` left this box for the setter.
            unsafe { Box::from_raw(waiter) }.unpark();
        }
    }

    /// Calls `park`, which parks the calling thread, until the latch is set.
    pub fn wait(&self, park: impl Fn()) {
        if self.is_set() {
            return;
        }
        let waiter = Box::into_raw(Box::new(park::current()));
        let (success, failure) = (Ordering::AcqRel, Ordering::Acquire);
        if self
            .0
            .compare_exchange(ptr::null_mut(), waiter, success, failure)
            .is_err()
        {
            // SAFETY: the box was not handed over.
            drop(unsafe { Box::from_raw(waiter) });
        }
        while !self.is_set() {
            park();
        }
    }
}
