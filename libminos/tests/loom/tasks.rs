//! The deques, as one count. It is relaxed, so all ordering comes from the scheduler.
#![allow(unsafe_code)]

use std::sync::Arc;

use crate::sync::{AtomicUsize, Ordering::Relaxed};

pub struct Tasks(AtomicUsize);

impl Tasks {
    pub fn new() -> Self {
        Self(AtomicUsize::new(0))
    }

    /// Returns how many are queued.
    pub fn submit(&self) -> usize {
        self.0.fetch_add(1, Relaxed) + 1
    }

    pub fn take(&self) -> bool {
        let take = |queued: usize| queued.checked_sub(1);
        self.0.fetch_update(Relaxed, Relaxed, take).is_ok()
    }

    pub fn count(&self, _enough: usize) -> usize {
        self.0.load(Relaxed)
    }

    pub fn is_empty(&self) -> bool {
        self.count(1) == 0
    }

    pub fn expose_halves(&self) -> bool {
        false
    }

    pub fn change_appetite(&self, _: usize, _: usize) {}
}

pub struct LocalTasks {
    pub restraint: Restraint,
}

impl LocalTasks {
    /// # Safety
    /// Nothing is asked. The real one is unsafe.
    pub unsafe fn new(_: Arc<Tasks>, _: usize) -> Self {
        let restraint = Restraint;
        Self { restraint }
    }

    pub fn move_to(&self, _: usize) {}
}

pub struct Restraint;

impl Restraint {
    pub fn allows_stealing(&self) -> bool {
        true
    }
}
