//! The stacks of one worker, and switching between them.
//!
//! A fiber is a stack that runs one thread after another. The worker's own stack, the *root*,
//! resumes fibers, and they suspend back to it. A fiber never leaves its kernel thread.
#![allow(unsafe_code)]

use std::cell::{Cell, RefCell};
use std::ops::Range;
use std::ptr::NonNull;
use std::sync::Arc;

use corosensei::{Coroutine, CoroutineResult, Yielder};

use super::park::Unparker;
use super::stack::Stack;
use super::{Mailbox, Reserve, Task, overflow};

/// How many stacks a worker keeps for later.
const SPARE_STACKS: usize = 64;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct FiberId(u32);

impl FiberId {
    pub const ROOT: Self = Self(u32::MAX);
}

enum Order {
    Start(Task),
    Resume,
    End,
}

enum Report {
    Suspended,
    Finished,
}

/// What the thread on a fiber needs in order to wait.
struct Identity {
    id: FiberId,
    unparker: Unparker,
    /// Set once the fiber has run. It lives at the bottom of the fiber's stack.
    yielder: Cell<Option<NonNull<Yielder<Order, Report>>>>,
}

struct Fiber {
    coroutine: Coroutine<Order, Report, (), Stack>,
    identity: std::rc::Rc<Identity>,
    guard: Range<usize>,
}

impl Drop for Fiber {
    fn drop(&mut self) {
        // Only spare fibers are dropped. Ending them by hand also works with `panic = "abort"`.
        self.coroutine.resume(Order::End);
    }
}

pub(crate) struct Fibers {
    mailbox: Arc<Mailbox>,
    stacks: Arc<Reserve>,
    root: Unparker,
    /// None while the root runs.
    running: Cell<Option<NonNull<Identity>>>,
    /// By id: the fibers whose thread is waiting.
    suspended: RefCell<Vec<Option<Box<Fiber>>>>,
    #[expect(
        clippy::vec_box,
        reason = "a fiber moves between lists on every switch"
    )]
    spare: RefCell<Vec<Box<Fiber>>>,
    unused_ids: RefCell<Vec<FiberId>>,
    started: Cell<usize>,
}

impl Fibers {
    pub(super) fn new(mailbox: Arc<Mailbox>, stacks: Arc<Reserve>) -> Self {
        Self {
            root: Unparker::new(mailbox.clone(), FiberId::ROOT),
            mailbox,
            stacks,
            running: Cell::new(None),
            suspended: RefCell::default(),
            spare: RefCell::default(),
            unused_ids: RefCell::default(),
            started: Cell::new(0),
        }
    }

    fn identity(&self) -> Option<&Identity> {
        // SAFETY: `switch_to` holds the fiber while `running` points to it, and code on the fiber
        // can use the reference only during some later `switch_to` of the same fiber.
        self.running
            .get()
            .map(|identity| unsafe { identity.as_ref() })
    }

    pub(super) fn running(&self) -> FiberId {
        self.identity()
            .map_or(FiberId::ROOT, |identity| identity.id)
    }

    pub(super) fn with_unparker<R>(&self, body: impl FnOnce(&Unparker) -> R) -> R {
        body(
            self.identity()
                .map_or(&self.root, |identity| &identity.unparker),
        )
    }

    /// Threads that have started on a fiber and not finished.
    pub fn started(&self) -> usize {
        self.started.get()
    }

    /// Root: runs `task` until it finishes or waits.
    pub(super) fn start(&self, task: Task) {
        let spare = self.spare.borrow_mut().pop();
        let fiber = spare.unwrap_or_else(|| self.create());
        self.started.set(self.started.get() + 1);
        self.switch_to(fiber, Order::Start(task));
    }

    /// Root: goes on with a thread that was suspended.
    pub(super) fn resume(&self, id: FiberId) {
        let fiber = self.suspended.borrow_mut()[id.0 as usize].take();
        self.switch_to(
            fiber.expect("a runnable thread is suspended"),
            Order::Resume,
        );
    }

    /// Switches to the root until resumed. False, at once, if this is the root.
    pub(super) fn suspend(&self) -> bool {
        let Some(yielder) = self.identity().and_then(|identity| identity.yielder.get()) else {
            return false;
        };
        // SAFETY: it is the yielder of the coroutine that this code runs on.
        unsafe { yielder.as_ref() }.suspend(Report::Suspended);
        true
    }

    fn switch_to(&self, mut fiber: Box<Fiber>, order: Order) {
        self.running.set(Some(NonNull::from(&*fiber.identity)));
        let outer_guard = overflow::watch(fiber.guard.clone());
        let report = fiber.coroutine.resume(order);
        overflow::watch(outer_guard);
        self.running.set(None);

        let id = fiber.identity.id;
        if let CoroutineResult::Yield(Report::Suspended) = report {
            self.suspended.borrow_mut()[id.0 as usize] = Some(fiber);
            return;
        }
        self.started.set(self.started.get() - 1);
        let mut spare = self.spare.borrow_mut();
        if spare.len() < SPARE_STACKS && !self.stacks.is_short() {
            spare.push(fiber);
        } else {
            self.unused_ids.borrow_mut().push(id);
        }
    }

    #[cold]
    fn create(&self) -> Box<Fiber> {
        let stack = self.stacks.obtain().unwrap_or_else(|errno| {
            crate::fail(
                format_args!(
                    "no stack for thread {} of a worker: {errno}",
                    self.started() + 1
                ),
                "have fewer threads waiting at once, or raise vm.max_map_count and `ulimit -v`",
            )
        });
        let id = self.unused_ids.borrow_mut().pop().unwrap_or_else(|| {
            let mut suspended = self.suspended.borrow_mut();
            suspended.push(None);
            FiberId(suspended.len() as u32 - 1)
        });
        let unparker = Unparker::new(self.mailbox.clone(), id);
        let identity = std::rc::Rc::new(Identity {
            id,
            unparker,
            yielder: Cell::new(None),
        });
        let (guard, own) = (stack.guard(), identity.clone());
        let coroutine = Coroutine::with_stack(stack, move |yielder, mut order| {
            own.yielder.set(Some(NonNull::from(yielder)));
            while let Order::Start(task) = order {
                task.run();
                order = yielder.suspend(Report::Finished);
            }
        });
        Box::new(Fiber {
            coroutine,
            identity,
            guard,
        })
    }
}
