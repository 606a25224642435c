//! A resident thread's side of the fast switch: taking a carried thread on, and making new ones.
#![allow(unsafe_code)]

use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use super::context::Context;
use super::pool::{Body, Host, Order, Pool, Report, Thread};
use crate::os::lock::Mutex;
use crate::os::{self, Stack};
use crate::switch::{Identity, Suspender};
use crate::tasks::Task;

/// How many carried threads keep a kernel thread's id, besides two for each core.
const ANCHORS: usize = 64;

impl Context {
    /// Runs `task` on a carried thread, until it finishes or has to stop.
    pub(super) fn carry_task(&self, task: Task) -> Report {
        let thread = match self.pool.scheduler.settings.reuses_threads() {
            true => self.spare.take().unwrap_or_else(|| self.pool.take_spare()),
            false => self.pool.create_thread(),
        };
        self.carry(thread, Some(task), None)
    }

    /// Runs `thread` until it stops. A preempted one is queued, but not announced.
    pub(super) fn carry(
        &self,
        thread: Arc<Thread>,
        mut task: Option<Task>,
        host: Option<Host>,
    ) -> Report {
        let Body::Carried(identity) = &thread.body else {
            unreachable!("a resident thread is queued by its worker")
        };
        loop {
            let order = Order {
                seat: self.seat().into(),
                task: task.take(),
                host,
            };
            let report = (identity.lock().as_mut())
                .expect("only a spare thread ends")
                .resume(order);
            match report {
                // Only now is it off its stack, so only now may a waker queue it.
                Report::Parked if !thread.signal.sleep() => continue,
                Report::Parked => {}
                Report::Preempted => self.seat().requeue(&self.pool.scheduler, thread),
                Report::Finished => self.keep_spare(Some(thread)),
            }
            return report;
        }
    }

    /// Keeps `thread` at hand, and leaves the last one to the pool.
    pub(super) fn keep_spare(&self, thread: Option<Arc<Thread>>) {
        let last = match self.pool.scheduler.settings.reuses_threads() {
            true => self.spare.replace(thread),
            false => thread,
        };
        if let Some(last) = last {
            self.pool.spares.lock().threads.push_back(last);
        }
    }
}

impl Pool {
    fn take_spare(self: &Arc<Self>) -> Arc<Thread> {
        let mut spares = self.spares.lock();
        let thread = spares.threads.pop_back();
        spares.unneeded = spares.unneeded.min(spares.threads.len());
        drop(spares);
        thread.unwrap_or_else(|| self.create_thread())
    }

    #[cold]
    fn create_thread(self: &Arc<Self>) -> Arc<Thread> {
        const ATTEMPTS: u32 = 100;
        let thread = Thread::new(self, Body::Carried(Mutex::new(None)));
        let most_anchors = ANCHORS + 2 * self.scheduler.state().link().max_cores;
        let mut attempt = 0;
        let identity = loop {
            // Kernel threads may be short only for a moment, while others end.
            let is_anchored = attempt == 0 && self.anchors.lock().len() < most_anchors;
            let own = thread.clone();
            let body = move |suspender: &_, order| live(own, suspender, order);
            match Identity::new(self.obtain_stack(), is_anchored, body) {
                Ok(identity) => break identity,
                Err(_) if attempt < ATTEMPTS => std::thread::sleep(Duration::from_millis(10)),
                Err(error) => os::fail(
                    format_args!("cannot start a thread: {error}"),
                    "raise `ulimit -u` or the cgroup's pids.max",
                ),
            }
            attempt += 1;
        };
        if let Some(anchor) = identity.anchor() {
            self.anchors.lock().push(anchor);
            self.scheduler.settings.unpin(anchor, None);
        }
        if let Body::Carried(place) = &thread.body {
            *place.lock() = Some(identity);
        }
        thread
    }

    fn obtain_stack(&self) -> Stack {
        self.stacks.obtain().unwrap_or_else(|errno| {
            let number = self.interrupted.load(Ordering::Relaxed) + 1;
            os::fail(
                format_args!("no stack for thread {number}: {errno}"),
                "have fewer threads waiting at once, or raise vm.max_map_count and `ulimit -v`",
            )
        })
    }
}

/// The life of a carried thread: one task after another.
fn live(thread: Arc<Thread>, suspender: &Suspender<Order, Report>, first: Order) {
    // SAFETY: every order brings the seat of the carrier, which waits until it hears back. Once the
    // thread is ending, and has no carrier, nothing below uses the seat.
    let cx = unsafe { Context::new(thread, first.seat, Some(NonNull::from(suspender)), false) };
    cx.call(|| {
        let mut next = first.task;
        while let Some(task) = next {
            cx.run(task);
            next = cx.suspend(Report::Finished);
        }
    });
}
