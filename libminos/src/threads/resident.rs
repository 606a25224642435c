//! A kernel thread's membership of a pool.
#![allow(unsafe_code)]

use std::ops::Deref;
use std::ptr::NonNull;
use std::sync::Arc;

use super::context::Context;
use super::pool::{Body, Pool, Thread};
use crate::cores::{Owner, Seat};
use crate::os::overflow::SignalStack;

/// The calling kernel thread as a worker, and as the thread that resides on it.
pub(crate) struct Resident {
    cx: Context,
    seat: NonNull<Seat>,
    _signal_stack: SignalStack,
}

impl Resident {
    /// None if the job has no room for another worker.
    pub fn enrol(pool: &Arc<Pool>, owner: Owner) -> Option<Self> {
        let seat = Box::new(Seat::enrol(&pool.scheduler, owner)?);
        let thread = Thread::new(pool, Body::Resident(seat.worker));
        let seat = NonNull::from(Box::leak(seat));
        Some(Self {
            // SAFETY: the seat lives as long as the context. The type is not `Send`, and a carried
            // thread that enrols has lent its core, and so stays on its kernel thread.
            cx: unsafe { Context::new(thread, seat, None, owner == Owner::Application) },
            seat,
            _signal_stack: SignalStack::ensure(),
        })
    }
}

impl Deref for Resident {
    type Target = Context;

    fn deref(&self) -> &Context {
        &self.cx
    }
}

impl Drop for Resident {
    fn drop(&mut self) {
        let scheduler = &self.cx.pool.scheduler;
        if !scheduler.is_inherited() {
            self.cx.keep_spare(None);
            // SAFETY: `enrol` leaked the box, and the context is not used again.
            unsafe { Box::from_raw(self.seat.as_ptr()) }.resign(scheduler);
        }
    }
}
