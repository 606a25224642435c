//! A worker's private state, and how a Minos call finds it.
#![allow(unsafe_code)]

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, VecDeque};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::ptr;
use std::sync::Arc;

use minos_host::CpuSet;

use super::deque::Deque;
use super::fiber::{FiberId, Fibers};
use super::overflow::SignalStack;
use super::park::Unparker;
use super::restraint::Restraint;
use super::{Header, Mailbox, RawDeque, Task, Tree, guest};
use crate::cores::{Kind, Seat};
use crate::pool::Pool;

/// How many join halves a worker keeps in view of thieves even when the job has no spare core.
const SHARED_HALVES: usize = 3;

/// One per worker, used by its kernel thread alone.
pub(crate) struct Context {
    pub pool: Arc<Pool>,
    pub seat: Seat,
    pub deque: Deque,
    pub mailbox: Arc<Mailbox>,
    pub fibers: Fibers,
    /// The tree of the running thread.
    pub tree: Cell<Tree>,
    pub(super) runnable: RefCell<VecDeque<FiberId>>,
    pub(super) timers: RefCell<BTreeMap<(u64, FiberId), Unparker>>,
    /// How many started threads get a turn before the next unstarted one does.
    pub(super) turns_left: Cell<usize>,
    /// Decides where the next round of stealing starts.
    pub(super) steal_round: Cell<usize>,
    pub(super) restraint: Restraint,
    /// Inside `blocking`, waits are the kernel's: a thread that started here would be held up.
    pub(super) is_lending: Cell<bool>,
    _signal_stack: SignalStack,
}

thread_local! {
    /// This kernel thread's context, if it is a worker.
    static ATTACHED: Cell<*const Context> = const { Cell::new(ptr::null()) };
    /// The same, but only while the thread is inside a Minos call.
    static CURRENT: Cell<*const Context> = const { Cell::new(ptr::null()) };
}

/// The caller's context, if it is inside a Minos call.
#[inline]
pub(crate) fn with_current<R>(body: impl FnOnce(Option<&Context>) -> R) -> R {
    // SAFETY: an `Installed` further up this kernel thread's root stack borrows the context, and
    // no fiber is left suspended when that ends.
    body(unsafe { CURRENT.get().as_ref() })
}

/// The caller's context, inside a Minos call or between two.
#[inline]
pub(super) fn with_attached<R>(body: impl FnOnce(Option<&Context>) -> R) -> R {
    // SAFETY: as in `with_current`, or else `attach` was promised that it lives.
    body(unsafe { ATTACHED.get().as_ref() })
}

/// Runs `body` as a Minos call. A kernel thread that is no worker becomes one, of the global pool.
#[inline]
pub(crate) fn enter<R>(body: impl FnOnce(&Context) -> R) -> R {
    with_current(|cx| match cx {
        Some(cx) => body(cx),
        None => guest::call(body),
    })
}

/// As [`enter`], but a kernel thread that is no worker, or has lent its core, stays that way.
#[inline]
pub(crate) fn enter_if_attached<R>(body: impl FnOnce(Option<&Context>) -> R) -> R {
    if ATTACHED.get().is_null() {
        body(None)
    } else {
        enter(|cx| body(Some(cx).filter(|cx| !cx.is_lending.get())))
    }
}

#[inline]
pub(crate) fn is_attached() -> bool {
    !ATTACHED.get().is_null()
}

pub(crate) fn is_inside(pool: &Arc<Pool>) -> bool {
    with_current(|cx| cx.is_some_and(|cx| Arc::ptr_eq(&cx.pool, pool)))
}

/// The job's CPUs, if the caller is inside a Minos call and so may be pinned.
pub(crate) fn unpinned_cpus() -> Option<CpuSet> {
    with_current(|cx| cx.map(|cx| cx.pool.settings.allowed.read().clone()))
}

/// Makes `cx` this kernel thread's context between calls. Null undoes that.
///
/// # Safety
/// `cx` must live until that is undone, which must not be inside a Minos call.
pub(super) unsafe fn attach(cx: *const Context) {
    ATTACHED.set(cx);
}

pub(crate) fn forget_in_fork_child() {
    with_attached(|cx| cx.map(|cx| cx.seat.unpin_in_fork_child(&cx.pool)));
    ATTACHED.set(ptr::null());
    CURRENT.set(ptr::null());
}

/// Puts the thread-locals back.
struct Installed<'a> {
    cx: &'a Context,
    attached: *const Context,
    current: *const Context,
}

impl Drop for Installed<'_> {
    fn drop(&mut self) {
        if !self.cx.pool.is_inherited() {
            ATTACHED.set(self.attached);
            CURRENT.set(self.current);
        }
    }
}

impl Context {
    /// Enrols the calling kernel thread with `pool`, with no core yet.
    pub(super) fn new(pool: &Arc<Pool>, kind: Kind) -> Self {
        let (seat, mailbox, deque) = Seat::enrol(pool, kind);
        Self {
            pool: pool.clone(),
            deque: Deque::new(deque),
            fibers: Fibers::new(mailbox.clone(), pool.stacks.clone()),
            mailbox,
            tree: Cell::new(if seat.is_guest() {
                Tree::of(seat.worker)
            } else {
                Tree::NONE
            }),
            runnable: RefCell::default(),
            timers: RefCell::default(),
            turns_left: Cell::new(0),
            steal_round: Cell::new(seat.worker.index()),
            restraint: Restraint::default(),
            is_lending: Cell::new(false),
            seat,
            _signal_stack: SignalStack::ensure(),
        }
    }

    /// Calls `body` with this as the kernel thread's context.
    pub(super) fn install<R>(&self, body: impl FnOnce() -> R) -> R {
        let _installed = Installed {
            cx: self,
            attached: ATTACHED.replace(self),
            current: CURRENT.replace(self),
        };
        body()
    }

    /// A scheduling point.
    #[inline]
    pub fn checkpoint(&self) {
        if !self.seat.is_undisturbed() {
            self.check_in();
        }
    }

    #[cold]
    fn check_in(&self) {
        self.is_lending.set(false);
        self.share_deferred();
        self.seat.check_in(&self.pool);
    }

    /// Whether a loop should give half of itself away.
    #[inline]
    pub fn is_work_wanted(&self) -> bool {
        self.deque.shared.len() <= self.pool.queues.appetite()
    }

    /// What a join does after deferring its second half.
    #[inline]
    pub fn share_and_check_in(&self) {
        if self.deque.shared.len() < SHARED_HALVES + self.pool.queues.appetite() {
            self.share_deferred();
        }
        self.checkpoint();
    }

    #[inline(never)]
    pub fn share_deferred(&self) {
        if self.deque.share(self.tree.get()) {
            self.announce();
        }
    }

    fn announce(&self) {
        if self
            .pool
            .queues
            .coverage
            .is_exceeded_by(|| self.deque.shared.len())
        {
            self.pool.rebalance();
        }
    }

    /// Queues a thread of a scope.
    #[inline]
    pub fn push(&self, task: Task) {
        // The deque stays in order of age, so that each owner finds its own at the top.
        self.deque.share(self.tree.get());
        self.deque.shared.push(task);
        self.announce();
        self.checkpoint();
    }

    /// Queues a thread that belongs to no tree.
    pub fn push_detached(&self, task: Task) {
        if self.seat.is_guest() {
            self.pool.inject(task);
            self.checkpoint();
        } else {
            self.push(task);
        }
    }

    /// The newest queued thread, if `is_mine` says so.
    pub fn take_back(&self, is_mine: impl FnOnce(&Header) -> bool) -> Option<Task> {
        let task = self.deque.shared.pop()?;
        if is_mine(task.header()) {
            return Some(task);
        }
        self.deque.shared.push(task);
        // A worker may have found the deque empty just now, and gone to sleep.
        self.announce();
        None
    }

    pub fn has_local_work(&self) -> bool {
        !self.deque.shared.is_empty() || !self.runnable.borrow().is_empty()
    }

    /// Whether blocking this kernel thread would hold up any thread but the caller.
    pub fn hosts_other_threads(&self) -> bool {
        self.fibers.started() + usize::from(self.seat.is_guest()) > 1
    }

    /// Calls `body` without a core, and then waits for one.
    pub fn lend_core<R>(&self, body: impl FnOnce() -> R) -> R {
        self.share_deferred();
        self.seat.lend(&self.pool);
        self.is_lending.set(true);
        let result = catch_unwind(AssertUnwindSafe(body));
        self.checkpoint();
        result.unwrap_or_else(|panic| resume_unwind(panic))
    }
}

impl Drop for Context {
    fn drop(&mut self) {
        if !self.pool.is_inherited() {
            let deque = std::mem::replace(&mut self.deque.shared, RawDeque::new_lifo());
            self.seat.resign(&self.pool, deque);
        }
    }
}
