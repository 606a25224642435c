//! Suspending the calling thread until another wakes it, as `std::thread::park` does.
//!
//! A wake-up that comes early is remembered, and a park may end for no reason. A kernel thread
//! that is no worker parks in the kernel.

use std::sync::Arc;
use std::thread;
use std::time::Instant;

use minos_host::clock;

use super::Mailbox;
use super::context::{self, Context};
use super::fiber::FiberId;
use super::signal::Signal;

/// Wakes one thread.
#[derive(Clone)]
pub(crate) struct Unparker(pub(super) Arc<Parker>);

pub(super) enum Parker {
    User {
        signal: Signal,
        home: Arc<Mailbox>,
        fiber: FiberId,
    },
    Kernel(thread::Thread),
}

impl Unparker {
    pub(super) fn new(home: Arc<Mailbox>, fiber: FiberId) -> Self {
        Self(Arc::new(Parker::User {
            signal: Signal::default(),
            home,
            fiber,
        }))
    }

    pub fn unpark(&self) {
        match &*self.0 {
            Parker::Kernel(thread) => thread.unpark(),
            Parker::User {
                signal,
                home,
                fiber,
            } => {
                if signal.raise() {
                    context::with_current(|cx| match cx {
                        Some(cx) if Arc::ptr_eq(&cx.mailbox, home) => cx.make_runnable(*fiber),
                        _ => home.post(*fiber),
                    });
                }
            }
        }
    }
}

/// What wakes the calling thread from its next park.
pub(crate) fn current() -> Unparker {
    context::with_attached(|cx| match cx.filter(|cx| !cx.is_lending.get()) {
        Some(cx) => cx.fibers.with_unparker(Unparker::clone),
        None => Unparker(Arc::new(Parker::Kernel(thread::current()))),
    })
}

pub(crate) fn park() {
    context::enter_if_attached(|cx| cx.map_or_else(thread::park, Context::park));
}

pub(crate) fn park_until(deadline: Instant) {
    let patience = deadline.saturating_duration_since(Instant::now());
    context::enter_if_attached(|cx| {
        let Some(cx) = cx else {
            return thread::park_timeout(patience);
        };
        let patience = u64::try_from(patience.as_nanos()).unwrap_or(u64::MAX);
        let timer = (clock::now().saturating_add(patience), cx.fibers.running());
        cx.timers
            .borrow_mut()
            .insert(timer, cx.fibers.with_unparker(Unparker::clone));
        cx.park();
        cx.timers.borrow_mut().remove(&timer);
    });
}

impl Context {
    pub(super) fn park(&self) {
        self.fibers.with_unparker(|unparker| {
            let Parker::User { signal, .. } = &*unparker.0 else {
                unreachable!("a worker's threads are user-level")
            };
            // Only this worker resumes the thread, so a wake-up may arrive before it is suspended.
            if signal.sleep() {
                self.suspend();
            }
            signal.take();
        });
    }
}
