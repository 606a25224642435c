//! A flag that is set once, and that one thread waits for.
#![allow(unsafe_code)]

use std::sync::Arc;
use std::sync::atomic::{AtomicPtr, Ordering};
use std::{hint, ptr};

use super::context::{self, Context};
use super::park::{self, Parker, Unparker};

/// No `Arc` has this address.
const SET: *mut Parker = ptr::without_provenance_mut(1);

/// About a microsecond: long enough to see the other half of a short loop finish.
const SPINS: u32 = 40;

/// Null, [`SET`], or the waiter's parker.
pub(crate) struct Latch(AtomicPtr<Parker>);

impl Latch {
    #[inline]
    pub fn new() -> Self {
        Self(AtomicPtr::new(ptr::null_mut()))
    }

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
            // SAFETY: `park_until_set` left this reference for the setter.
            Unparker(unsafe { Arc::from_raw(waiter) }).unpark();
        }
    }

    pub fn wait(&self) {
        if !self.is_set() {
            context::enter_if_attached(|cx| match cx {
                Some(cx) => self.wait_on(cx),
                None => self.park_until_set(),
            });
        }
    }

    pub fn wait_on(&self, cx: &Context) {
        let spins = if cx.has_local_work() { 0 } else { SPINS };
        for _ in 0..spins {
            if self.is_set() {
                return;
            }
            hint::spin_loop();
        }
        cx.pool.refuse_fork_child();
        self.park_until_set();
    }

    fn park_until_set(&self) {
        let waiter = Arc::into_raw(park::current().0).cast_mut();
        let (success, failure) = (Ordering::AcqRel, Ordering::Acquire);
        if self
            .0
            .compare_exchange(ptr::null_mut(), waiter, success, failure)
            .is_err()
        {
            // SAFETY: the reference from `into_raw` was not handed over.
            drop(unsafe { Arc::from_raw(waiter) });
        }
        while !self.is_set() {
            park::park();
        }
    }
}
