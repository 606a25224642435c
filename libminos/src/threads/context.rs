//! A thread's private state, how a Minos call finds it, and its scheduling points.
#![allow(unsafe_code)]

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::ptr::{self, NonNull};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::thread;

use super::pool::{Host, Order, Pool, Report, Thread};
use super::refill::Arrival;
use crate::cores::Seat;
use crate::switch::Suspender;
use crate::tasks::{HalfHeader, Kind, Lineage, Task};

/// One per thread, used by that thread alone.
pub(crate) struct Context {
    pub pool: Arc<Pool>,
    pub(super) thread: Arc<Thread>,
    /// That of the worker which runs the thread now.
    seat: Cell<NonNull<Seat>>,
    /// The worker's own thread, if that is waiting for this one's team.
    host: Cell<Option<Host>>,
    /// That of the running code.
    pub lineage: Cell<Lineage>,
    /// None for a resident thread.
    suspender: Option<NonNull<Suspender<Order, Report>>>,
    pub(super) is_applications: bool,
    /// The addresses of the pools whose calls this one is nested in.
    outer_pools: Vec<usize>,
    /// Inside `blocking`, waits are the kernel's.
    is_lending: Cell<bool>,
    /// Whether the pool counts the thread as interrupted.
    is_interrupted: Cell<bool>,
    /// A carried thread that this one keeps at hand for its next task.
    pub(super) spare: Cell<Option<Arc<Thread>>>,
}

thread_local! {
    /// This thread's context, if it has one.
    static ATTACHED: Cell<*const Context> = const { Cell::new(ptr::null()) };
    /// The same, but only while the thread is inside a Minos call and has not lent its core.
    static CURRENT: Cell<*const Context> = const { Cell::new(ptr::null()) };
    /// The address of the pool that started this thread. It outlasts the thread's context.
    static STARTED_BY: Cell<usize> = const { Cell::new(0) };
}

/// Whether `pool` waits for the calling thread before it ends, be that in a thread-local's destructor.
pub(crate) fn is_awaited_by(pool: &Arc<Pool>) -> bool {
    STARTED_BY.get() == Arc::as_ptr(pool).addr()
        || with_attached(|cx| cx.is_some_and(|cx| cx.is_within(pool)))
}

/// The caller's context, if it is inside a Minos call.
#[inline]
pub(crate) fn with_current<R>(body: impl FnOnce(Option<&Context>) -> R) -> R {
    // SAFETY: an `Installed` further up this thread's stack borrows the context.
    body(unsafe { CURRENT.get().as_ref() })
}

/// The caller's context, inside a Minos call or between two.
#[inline]
pub(crate) fn with_attached<R>(body: impl FnOnce(Option<&Context>) -> R) -> R {
    // SAFETY: as in `with_current`, or else `attach` was promised that it lives.
    body(unsafe { ATTACHED.get().as_ref() })
}

/// Runs `body` as a Minos call that need not have a core. A thread with no context, or one that has
/// lent its core, gets None.
#[inline]
pub(crate) fn enter_if_attached<R>(body: impl FnOnce(Option<&Context>) -> R) -> R {
    with_attached(|cx| match cx.filter(|cx| !cx.is_lending.get()) {
        Some(cx) if CURRENT.get().is_null() => cx.call(|| body(Some(cx))),
        cx => body(cx),
    })
}

/// Makes `cx` this thread's context between calls. Null undoes that.
///
/// # Safety
/// `cx` must live until that is undone, which must not be inside a Minos call.
pub(crate) unsafe fn attach(cx: *const Context) {
    ATTACHED.set(cx);
}

pub(crate) fn forget_in_fork_child() {
    with_attached(|cx| cx.map(|cx| cx.seat().unpin_in_fork_child(&cx.pool.scheduler)));
    ATTACHED.set(ptr::null());
    CURRENT.set(ptr::null());
    STARTED_BY.set(0);
}

/// Puts the thread-locals back.
struct Installed<'a> {
    cx: &'a Context,
    attached: *const Context,
    current: *const Context,
}

impl Drop for Installed<'_> {
    #[inline]
    fn drop(&mut self) {
        if self.cx.is_applications {
            self.cx.seat().end_call(&self.cx.pool.scheduler);
        }
        if !self.cx.pool.scheduler.is_inherited() {
            ATTACHED.set(self.attached);
            CURRENT.set(self.current);
        }
    }
}

impl Context {
    /// # Safety
    /// Whenever the context is used, the last seat that it was given must be alive and belong to
    /// the calling kernel thread, and `suspender` must be alive and the calling thread's.
    pub(super) unsafe fn new(
        thread: Arc<Thread>,
        seat: NonNull<Seat>,
        suspender: Option<NonNull<Suspender<Order, Report>>>,
        is_applications: bool,
    ) -> Self {
        if !is_applications {
            STARTED_BY.set(Arc::as_ptr(&thread.pool).addr());
        }
        Self {
            pool: thread.pool.clone(),
            thread,
            seat: Cell::new(seat),
            host: Cell::new(None),
            lineage: Cell::new(Lineage::NONE),
            suspender,
            is_applications,
            outer_pools: with_attached(|cx| cx.into_iter().flat_map(Self::pools).collect()),
            is_lending: Cell::new(false),
            is_interrupted: Cell::new(false),
            spare: Cell::new(None),
        }
    }

    /// The reference must not be kept across anything that may suspend the thread, a task included.
    #[inline]
    pub(super) fn seat(&self) -> &Seat {
        // SAFETY: promised in `new`.
        unsafe { self.seat.get().as_ref() }
    }

    fn pools(&self) -> impl Iterator<Item = usize> {
        let own = Arc::as_ptr(&self.pool).addr();
        self.outer_pools.iter().copied().chain([own])
    }

    /// Whether `pool` counts this thread as one of its own, here or further up the stack.
    fn is_within(&self, pool: &Arc<Pool>) -> bool {
        self.pools().any(|it| it == Arc::as_ptr(pool).addr())
    }

    pub fn is_lending(&self) -> bool {
        self.is_lending.get()
    }

    pub fn is_spawned(&self) -> bool {
        !self.is_applications
    }

    pub(super) fn is_hosted(&self) -> bool {
        self.host.get().is_some()
    }

    #[inline]
    pub fn is_host_ready(&self) -> bool {
        // SAFETY: the host came with the last order, and waits until it hears back.
        self.host.get().is_some_and(|it| unsafe { it.is_ready() })
    }

    pub(super) fn is_carried(&self) -> bool {
        self.suspender.is_some()
    }

    /// Runs `body` as an outermost Minos call of this thread.
    #[inline]
    pub fn call<R>(&self, body: impl FnOnce() -> R) -> R {
        if self.is_applications {
            self.seat().begin_call();
        }
        let _installed = Installed {
            cx: self,
            attached: ATTACHED.replace(self),
            current: CURRENT.replace(self),
        };
        body()
    }

    /// A carried thread: returns to its carrier, until one takes it on again. Gives its next task,
    /// if it has finished one and is not ending.
    pub(super) fn suspend(&self, report: Report) -> Option<Task> {
        self.share_halves();
        self.pool.scheduler.refuse_fork_child();
        let (is_interrupted, count) = (report != Report::Finished, &self.pool.interrupted);
        match (self.is_interrupted.replace(is_interrupted), is_interrupted) {
            (false, true) => _ = count.fetch_add(1, Ordering::Relaxed),
            (true, false) => _ = count.fetch_sub(1, Ordering::Relaxed),
            _ => {}
        }
        // SAFETY: promised in `new`.
        let suspender = unsafe { self.suspender.expect("it is carried").as_ref() };
        self.host.set(None);
        let order = suspender.suspend(report)?;
        self.host.set(order.host);
        self.seat.set(order.seat);
        order.task
    }

    /// Whether a scheduling point would have anything to do.
    #[inline]
    pub fn is_disturbed(&self) -> bool {
        !self.seat().is_undisturbed()
    }

    /// A scheduling point.
    #[inline]
    pub fn checkpoint(&self) {
        if self.is_disturbed() {
            self.check_in(false);
        }
    }

    #[cold]
    fn check_in(&self, yields: bool) {
        let arrival = Arrival::at(self.seat());
        self.share_halves();
        let scheduler = &self.pool.scheduler;
        if self.seat().check_in(scheduler, yields, self.is_carried()) {
            self.suspend(Report::Preempted);
        }
        arrival.depart(self.seat());
    }

    pub fn yield_now(&self) {
        self.checkpoint();
        self.share_halves();
        let scheduler = &self.pool.scheduler;
        if scheduler.waiting() > 0 || !scheduler.tasks.is_empty() {
            self.check_in(true);
        } else {
            // What the caller waits for may be a kernel thread that needs this CPU.
            thread::yield_now();
        }
    }

    /// Calls `body` without a core, and then waits for one.
    pub fn lend_core<R>(&self, body: impl FnOnce() -> R) -> R {
        self.share_halves();
        self.seat().lend(&self.pool.scheduler);
        self.is_lending.set(true);
        CURRENT.set(ptr::null());
        let result = catch_unwind(AssertUnwindSafe(body));
        CURRENT.set(self);
        self.is_lending.set(false);
        self.checkpoint();
        result.unwrap_or_else(|panic| resume_unwind(panic))
    }

    /// Runs `task` on this thread's stack.
    #[inline]
    pub(super) fn run(&self, task: Task) {
        let outer = self.lineage.replace(task.lineage());
        task.run();
        self.lineage.set(outer);
    }

    /// Queues a task on the thread's core.
    #[inline]
    pub fn push(&self, task: Task) {
        let (tasks, may_preempt) = (&self.seat().tasks, task.kind() != Kind::Piece);
        tasks.push(task);
        self.pool.scheduler.announce(tasks.queued(), may_preempt);
    }

    /// Queues a thread with a life of its own. Only one of the pool's may have to wait here.
    pub fn spawn(&self, task: Task) {
        if self.is_applications || self.is_lending.get() {
            self.pool.submit(task);
        } else {
            self.push(task);
            self.checkpoint();
        }
    }

    #[inline]
    pub fn is_piece_wanted(&self) -> bool {
        self.seat().tasks.is_piece_wanted()
    }

    /// Offers the second half of a join to other cores, as cheaply as the job's hunger allows.
    ///
    /// # Safety
    /// As for [`Task::new`], until [`Self::take_back_half`] gives true or the task has run.
    #[inline]
    pub unsafe fn offer_half(&self, half: NonNull<HalfHeader>) {
        // SAFETY: the caller's promise. Halves are shared before their thread leaves its worker.
        if unsafe { self.seat().tasks.keep_half(half) } {
            self.share_halves();
        }
    }

    /// True if nobody else has seen `half`, the thread's newest.
    #[inline]
    pub fn take_back_half(&self, half: &HalfHeader) -> bool {
        self.seat().tasks.take_back_half(half)
    }

    #[inline(never)]
    pub fn share_halves(&self) {
        let tasks = &self.seat().tasks;
        if tasks.share_halves() {
            self.pool.scheduler.announce(tasks.queued(), true);
        }
    }

    pub fn mark_critical(&self) {
        let pool = &self.pool;
        pool.critical
            .store(self.thread.address(), Ordering::Relaxed);
        pool.scheduler.state().set_critical(self.seat().worker);
    }
}
