//! Suspending the calling thread until another wakes it, as `std::thread::park` does.
//!
//! A wake-up that comes early is remembered, and a park may end for no reason. A thread that has
//! no context parks in the kernel.

use std::sync::Arc;
use std::thread;
use std::time::Instant;

use minos_host::clock;

use super::context::{self, Context};
use super::pool::{Report, Thread};
use crate::cores::Look;

/// Wakes one thread.
#[derive(Clone)]
pub(crate) enum Unparker {
    Minos(Arc<Thread>),
    Kernel(thread::Thread),
}

impl Unparker {
    pub fn unpark(&self) {
        match self {
            Self::Minos(thread) => thread.unpark(),
            Self::Kernel(thread) => thread.unpark(),
        }
    }
}

/// What wakes the calling thread from its next park.
pub(crate) fn current() -> Unparker {
    context::with_attached(|cx| match cx.filter(|cx| !cx.is_lending()) {
        Some(cx) => Unparker::Minos(cx.thread.clone()),
        None => Unparker::Kernel(thread::current()),
    })
}

pub(crate) fn park() {
    context::enter_if_attached(|cx| cx.map_or_else(thread::park, Context::park));
}

pub(crate) fn park_until(deadline: Instant) {
    let patience = deadline.saturating_duration_since(Instant::now());
    context::enter_if_attached(|cx| match cx {
        None => thread::park_timeout(patience),
        Some(cx) if patience.is_zero() => cx.yield_now(),
        Some(cx) => {
            let patience = u64::try_from(patience.as_nanos()).unwrap_or(u64::MAX);
            let key = (clock::now().saturating_add(patience), cx.thread.address());
            cx.pool.scheduler.refuse_fork_child();
            if cx.pool.timers.insert(key, cx.thread.clone()) {
                cx.pool.scheduler.alarm.ring_by(key.0);
            }
            cx.park();
            cx.pool.timers.remove(key);
        }
    });
}

impl Context {
    /// A resident thread spins first, because putting its worker to sleep takes the kernel.
    pub(super) fn park(&self) {
        self.share_halves();
        if !self.is_carried() {
            let (seat, scheduler) = (self.seat(), &self.pool.scheduler);
            seat.spin(scheduler, |now| {
                now.inspect(|&now| self.pool.wake_sleepers(now));
                match self.thread.signal.is_raised() {
                    true => Look::Found(()),
                    false if seat.is_core_needed(scheduler, now) => Look::Leave,
                    false => Look::Nothing,
                }
            });
        }
        self.park_at_once();
    }

    pub(super) fn park_at_once(&self) {
        let signal = &self.thread.signal;
        if signal.is_raised() {
            // Threads that always wake each other in time reach no other scheduling point.
            self.checkpoint();
        } else if self.is_carried() {
            self.suspend(Report::Parked);
        } else {
            self.share_halves();
            self.seat().park(&self.pool.scheduler, || signal.sleep());
        }
        signal.take();
    }
}
