//! Any number of threads that borrow from their caller.
#![allow(unsafe_code)]

use std::any::Any;
use std::fmt;
use std::marker::PhantomData;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::ptr::{self, NonNull};
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::enter::enter;
use crate::os::lock::Mutex;
use crate::tasks::{Header, Kind, Lineage, Task};
use crate::threads::context::{self, Context};
use crate::threads::{Latch, Pool};

/// Calls `body`, and waits for every thread that it or they spawn on the scope.
///
/// If any of them panics, the others still finish, and then `scope` panics with the first.
///
/// ```
/// # minos::Builder::new().standalone().build_global().unwrap();
/// let mut rows = vec![vec![1; 10]; 4];
/// minos::scope(|s| {
///     for row in &mut rows {
///         s.spawn(move |_| row.push(2));
///     }
/// });
/// assert!(rows.iter().all(|row| row.len() == 11));
/// ```
///
/// A thread can borrow only what outlives the whole scope.
///
/// ```compile_fail,E0373
/// minos::scope(|s| {
///     let inner = 1;
///     s.spawn(|_| assert_eq!(inner, 1));
/// });
/// ```
pub fn scope<'scope, R>(body: impl FnOnce(&Scope<'scope>) -> R) -> R {
    enter(|cx| {
        let scope = Scope {
            unfinished: AtomicUsize::new(1),
            finished: Latch::new(),
            panic: Mutex::new(None),
            pool: NonNull::from(&*cx.pool),
            header: Header::new(|_| (), cx.lineage.get(), Kind::Scoped),
            borrows: PhantomData,
        };
        let result = catch_unwind(AssertUnwindSafe(|| body(&scope)));
        scope.wait(cx);
        let panic = scope.panic.lock().take();
        match (result, panic) {
            (Ok(result), None) => result,
            (Err(panic), _) | (_, Some(panic)) => resume_unwind(panic),
        }
    })
}

/// Spawns threads that may borrow anything that lives for `'scope`. See [`scope`].
pub struct Scope<'scope> {
    /// The threads that have not finished, and one for the body.
    unfinished: AtomicUsize,
    finished: Latch,
    panic: Mutex<Option<Box<dyn Any + Send>>>,
    pool: NonNull<Pool>,
    /// Only for the lineage of its threads. It is never a task.
    header: Header,
    /// Invariant, so that `'scope` cannot shrink to fit a shorter borrow.
    borrows: PhantomData<fn(&'scope ()) -> &'scope ()>,
}

// SAFETY: `pool` stands for a `&Pool`, which is `Sync`, as are the other fields.
unsafe impl Sync for Scope<'_> {}

#[repr(C)]
struct Scoped<'scope, F> {
    header: Header,
    scope: *const Scope<'scope>,
    body: F,
}

impl<'scope> Scope<'scope> {
    /// Starts a thread. It is given the scope, so that it can start more.
    pub fn spawn<F: FnOnce(&Scope<'scope>) + Send + 'scope>(&self, body: F) {
        let header = Header::new(Self::execute::<F>, Lineage::of(&self.header), Kind::Scoped);
        let scoped = NonNull::from(Box::leak(Box::new(Scoped {
            header,
            scope: self,
            body,
        })));
        // The caller is itself counted, so this cannot race with the count's reaching zero.
        self.unfinished.fetch_add(1, Ordering::Relaxed);
        // SAFETY: the header comes first in the box, which `execute` frees. The body is `Send`,
        // and `scope` waits for it before anything that it borrows, or its lineage, can end.
        let task = unsafe { Task::new(scoped.cast()) };
        // SAFETY: the context of the `scope` call holds the pool until the scope has ended.
        let pool = unsafe { self.pool.as_ref() };
        context::with_current(|cx| match cx {
            Some(cx) if ptr::eq(&*cx.pool, pool) => {
                cx.push(task);
                cx.checkpoint();
            }
            _ => pool.submit(task),
        });
    }

    unsafe fn execute<F: FnOnce(&Scope<'scope>)>(header: NonNull<Header>) {
        // SAFETY: `spawn` leaked this box, and a task runs once.
        let Scoped { scope, body, .. } =
            *unsafe { Box::from_raw(header.cast::<Scoped<'scope, F>>().as_ptr()) };
        // SAFETY: the scope lasts until this thread has been counted as finished.
        let borrowed = unsafe { &*scope };
        if let Err(panic) = catch_unwind(AssertUnwindSafe(|| body(borrowed))) {
            borrowed.keep_first(panic);
        }
        if borrowed.unfinished.fetch_sub(1, Ordering::AcqRel) == 1 {
            // SAFETY: the body has ended, so the owner waits for the latch.
            unsafe { Latch::set(&raw const (*scope).finished) };
        }
    }

    #[cold]
    fn keep_first(&self, panic: Box<dyn Any + Send>) {
        let mut first = self.panic.lock();
        if first.is_none() {
            *first = Some(panic);
        } else {
            drop(first);
            // A payload's destructor may panic too, and must not stop the count.
            std::mem::forget(catch_unwind(AssertUnwindSafe(|| drop(panic))));
        }
    }

    /// Runs the scope's threads on this stack while they are at hand, then waits for the rest.
    fn wait(&self, cx: &Context) {
        cx.run_own_tasks(&self.header);
        if self.unfinished.fetch_sub(1, Ordering::AcqRel) != 1 {
            cx.join(&self.header, &self.finished);
        }
    }
}

impl fmt::Debug for Scope<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Scope").finish_non_exhaustive()
    }
}
