//! A thread as others see it, and everything that the threads of one runtime share.
#![allow(unsafe_code)]

use std::collections::VecDeque;
use std::io;
use std::ptr::{self, NonNull};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};

use minos_host::Tid;
use minos_protocol::Worker;

use super::signal::Signal;
use super::timers::Timers;
use crate::cores::{Cause, Link, Scheduler, Seat, Settings};
use crate::os::lock::Mutex;
use crate::os::{Reserve, kernel_thread};
use crate::switch::{self, Ending, Identity};
use crate::tasks::Task;

pub(crate) struct Thread {
    pub(super) pool: Arc<Pool>,
    pub(super) signal: Signal,
    pub(super) body: Body,
    /// The team that it is a member of, or zero.
    pub(super) team: AtomicUsize,
}

pub(super) enum Body {
    Resident(Worker),
    /// Locked by its carrier. None before it is born, and once it is ending.
    Carried(Mutex<Option<Identity<Order, Report>>>),
}

/// What a carrier tells the thread that it takes on.
pub(super) struct Order {
    pub seat: NonNull<Seat>,
    /// None resumes the task that it has.
    pub task: Option<Task>,
    pub host: Option<Host>,
}

/// Tells a carried thread whether its carrier, which is waiting for it, could go on.
#[derive(Clone, Copy)]
pub(super) struct Host(NonNull<dyn Fn() -> bool + Sync>);

impl Host {
    pub fn lend<R>(is_ready: &(dyn Fn() -> bool + Sync), body: impl FnOnce(Self) -> R) -> R {
        type Question<'a> = NonNull<dyn Fn() -> bool + Sync + 'a>;
        // SAFETY: only the lifetime changes, and `is_ready` asks for it in its place.
        body(Self(unsafe {
            std::mem::transmute::<Question<'_>, Question<'static>>(is_ready.into())
        }))
    }

    /// # Safety
    /// The carrier must still be inside [`Self::lend`].
    pub unsafe fn is_ready(self) -> bool {
        // SAFETY: the caller's promise.
        unsafe { self.0.as_ref()() }
    }
}

// SAFETY: the carrier lends its seat until it hears back, and both run on one kernel thread.
unsafe impl Send for Order {}

/// Why a carried thread has stopped.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Report {
    Finished,
    Parked,
    Preempted,
}

impl Thread {
    pub(super) fn new(pool: &Arc<Pool>, body: Body) -> Arc<Self> {
        Arc::new(Self {
            pool: pool.clone(),
            signal: Signal::default(),
            body,
            team: AtomicUsize::new(0),
        })
    }

    pub(super) fn address(&self) -> usize {
        ptr::from_ref(self).addr()
    }

    /// Ends the thread's park, or the next one.
    pub(super) fn unpark(self: &Arc<Self>) {
        // In a fork child, the thread has stayed with the parent.
        if !self.signal.raise() || self.pool.scheduler.is_inherited() {
            return;
        }
        let cause = match self.pool.critical.load(Ordering::Relaxed) == self.address() {
            true => Cause::Critical,
            false => Cause::Woken,
        };
        match self.body {
            Body::Resident(worker) => self.pool.scheduler.wake_worker(worker, cause),
            Body::Carried(_) => self.pool.scheduler.make_ready(self.clone(), cause),
        }
    }
}

pub(crate) struct Pool {
    pub scheduler: Scheduler<Arc<Thread>>,
    pub stacks: Reserve,
    /// Found once, because that takes a lock of the loader's, which a fork would leave held.
    pub stack_overhead: usize,
    pub is_closing: AtomicBool,
    /// Counts up when somebody needs the stacks of idle threads, and again when they are free.
    pub stack_shortage: AtomicUsize,
    /// When the monitor last saw threads kept waiting for a core, and the cores that the job had.
    pub shortage: [AtomicU64; 2],
    pub(super) timers: Timers<Arc<Thread>>,
    pub(super) spares: Mutex<Spares>,
    /// Carried threads whose task has had to stop, and has not finished.
    pub(super) interrupted: AtomicUsize,
    /// The kernel threads that sleep for carried threads.
    pub anchors: Mutex<Vec<Tid>>,
    /// The address of the thread that is most critical to the job's progress.
    pub(super) critical: AtomicUsize,
}

/// Carried threads with no task.
#[derive(Default)]
pub(super) struct Spares {
    /// Most recently used last.
    pub threads: VecDeque<Arc<Thread>>,
    /// How many have not been needed since the monitor last asked.
    pub unneeded: usize,
}

impl Pool {
    pub fn new(settings: Settings, link: Link) -> io::Result<Arc<Self>> {
        let stack_overhead = kernel_thread::stack_overhead();
        Ok(Arc::new(Self {
            stacks: Reserve::new(settings.stack_size + stack_overhead + switch::STACK_OVERHEAD),
            stack_overhead,
            scheduler: Scheduler::new(settings, link)?,
            is_closing: AtomicBool::new(false),
            stack_shortage: AtomicUsize::new(0),
            shortage: Default::default(),
            timers: Timers::new(),
            spares: Mutex::default(),
            interrupted: AtomicUsize::new(0),
            anchors: Mutex::default(),
            critical: AtomicUsize::new(0),
        }))
    }

    /// Queues a task for any core. It never waits.
    pub fn submit(&self, task: Task) {
        let queued = self.scheduler.tasks.submit(task);
        self.scheduler.announce(queued, true);
    }

    #[inline]
    pub fn wake_sleepers(&self, now: u64) {
        while let Some(sleeper) = self.timers.take_expired(now) {
            sleeper.unpark();
        }
    }

    pub fn next_deadline(&self) -> u64 {
        self.timers.earliest()
    }

    /// Whether no thread has a task, and no task is queued.
    pub fn is_at_rest(&self) -> bool {
        let state = self.scheduler.state();
        state.is_at_rest()
            && self.scheduler.tasks.is_empty()
            && self.interrupted.load(Ordering::Relaxed) == 0
    }

    /// How many spare threads have not been needed since the last call.
    pub fn count_unneeded_spares(&self) -> usize {
        let mut spares = self.spares.lock();
        let len = spares.threads.len();
        std::mem::replace(&mut spares.unneeded, len)
    }

    /// Ends the spare thread that was used longest ago, if there is one.
    pub fn end_spare(&self) -> Option<Ending> {
        let mut spares = self.spares.lock();
        let thread = spares.threads.pop_front()?;
        spares.unneeded = spares.unneeded.saturating_sub(1);
        drop(spares);
        let Body::Carried(identity) = &thread.body else {
            unreachable!("spare threads are carried")
        };
        let identity = identity.lock().take()?;
        if let Some(anchor) = identity.anchor() {
            self.anchors.lock().retain(|&it| it != anchor);
        }
        Some(identity.end())
    }
}
