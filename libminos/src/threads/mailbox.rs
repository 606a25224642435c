//! The part of a worker that other kernel threads use.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Weak};

use crossbeam::queue::SegQueue;
use minos_protocol::Worker;

use super::fiber::FiberId;
use super::signal::Signal;
use crate::pool::Pool;

pub(crate) struct Mailbox {
    pool: Weak<Pool>,
    worker: Worker,
    /// Threads of this worker that others have woken.
    woken: SegQueue<FiberId>,
    signal: Signal,
    /// How many started threads the worker had when it last went to sleep.
    pub started_threads: AtomicUsize,
    /// Whether this is an application thread that is between Minos calls.
    pub is_outside: AtomicBool,
}

impl Mailbox {
    pub fn new(pool: &Arc<Pool>, worker: Worker) -> Arc<Self> {
        Arc::new(Self {
            pool: Arc::downgrade(pool),
            worker,
            woken: SegQueue::new(),
            signal: Signal::default(),
            started_threads: AtomicUsize::new(0),
            is_outside: AtomicBool::new(false),
        })
    }

    /// Makes `fiber` runnable, and finds its worker a core if that is asleep.
    pub(super) fn post(&self, fiber: FiberId) {
        self.woken.push(fiber);
        if self.signal.raise()
            && let Some(pool) = self.pool.upgrade().filter(|pool| !pool.is_inherited())
        {
            pool.change(|roster| roster.rouse(self.worker));
        }
    }

    #[inline]
    pub(super) fn has_mail(&self) -> bool {
        self.signal.is_raised()
    }

    pub(super) fn collect(&self) -> impl Iterator<Item = FiberId> {
        self.signal.take();
        std::iter::from_fn(|| self.woken.pop())
    }

    /// The worker means to sleep. False if it has mail. The roster must be locked, so that a
    /// poster who finds it asleep finds it so in the roster too.
    pub fn try_sleep(&self, started_threads: usize) -> bool {
        self.started_threads
            .store(started_threads, Ordering::Relaxed);
        self.signal.sleep()
    }
}
