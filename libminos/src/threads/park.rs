//! Suspending the calling thread until another wakes it, as `std::thread::park` does.
//!
//! A wake-up that comes early is remembered, and a park may end for no reason. A thread that has
//! no context parks in the kernel.

use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use crossbeam::sync::{self, Parker};
use minos_host::clock;

use super::context::{self, Context};
use super::pool::{Report, Thread};
use crate::cores::Look;

/// How often a thread that has lost its thread-locals looks for what it awaits.
const POLL: Duration = Duration::from_micros(100);

thread_local! {
    // Not `std`'s, which panics in the destructor of a pthread key.
    static PARKER: Parker = Parker::new();
}

/// Wakes one thread.
#[derive(Clone)]
pub(crate) enum Unparker {
    Minos(Arc<Thread>),
    Kernel(sync::Unparker),
    /// The thread is ending, and wakes by itself.
    Needless,
}

impl Unparker {
    pub fn unpark(&self) {
        match self {
            Self::Minos(thread) => thread.unpark(),
            Self::Kernel(thread) => thread.unpark(),
            Self::Needless => {}
        }
    }
}

/// What wakes the calling thread from its next park.
pub(crate) fn current() -> Unparker {
    context::with_attached(|cx| match cx.filter(|cx| !cx.is_lending()) {
        Some(cx) => Unparker::Minos(cx.thread.clone()),
        None => (PARKER.try_with(|it| Unparker::Kernel(it.unparker().clone())))
            .unwrap_or(Unparker::Needless),
    })
}

pub(crate) fn park() {
    context::enter_if_attached(|cx| {
        cx.map_or_else(|| park_in_kernel(Duration::MAX), Context::park)
    });
}

fn park_in_kernel(patience: Duration) {
    if PARKER.try_with(|it| it.park_timeout(patience)).is_err() {
        thread::sleep(patience.min(POLL));
    }
}

pub(crate) fn park_until(deadline: Instant) {
    let patience = deadline.saturating_duration_since(Instant::now());
    context::enter_if_attached(|cx| match cx {
        None => park_in_kernel(patience),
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

    pub fn park_at_once(&self) {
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
