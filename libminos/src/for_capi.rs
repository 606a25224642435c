//! What `minos-capi` needs in order to return errors where Rust would panic or abort.
//! Not a stable API.

use std::io;
use std::panic::catch_unwind;

use crate::builder::Builder;
use crate::enter::with_context;
use crate::options::BuildError;
use crate::os::fork;
use crate::spawn::{JoinHandle, spawn};
use crate::sync::{Barrier, Condvar};
use crate::threads::context;
use crate::{global, monitor};

/// Whether every option is in range.
pub fn check(builder: &Builder) -> Result<(), BuildError> {
    builder.0.check()
}

/// Whether it is too late for options.
pub fn has_started() -> bool {
    global::is_claimed()
}

/// Makes the calling kernel thread a worker. If need be, starts the global runtime from `options`.
#[inline]
pub fn attach(options: fn() -> Builder) -> Result<(), BuildError> {
    if context::with_attached(|cx| cx.is_some()) {
        return Ok(());
    }
    global::try_pool(|| options().0)?;
    // Enrolling panics when the job has no room for another worker.
    catch_unwind(|| with_context(|_| ()))
        .map_err(|_| io::Error::from(io::ErrorKind::QuotaExceeded).into())
}

/// As [`spawn`], but makes sure of the thread's stack first.
pub fn try_spawn<T: Send + 'static>(
    body: impl FnOnce() -> T + Send + 'static,
) -> io::Result<JoinHandle<T>> {
    with_context(|cx| {
        cx.pool.stacks.book().or_else(|_| {
            monitor::free_idle_stacks(&cx.pool);
            cx.pool.stacks.book()
        })?;
        Ok(spawn(|| {
            with_context(|cx| cx.pool.stacks.settle());
            body()
        }))
    })
}

/// A number that differs between a process and its fork children, once a runtime has started.
pub fn fork_generation() -> u32 {
    fork::Generation::current().0
}

/// Whether a thread waits for a notification.
pub fn condvar_has_waiters(condvar: &Condvar) -> bool {
    condvar.has_waiters()
}

/// Whether a round has begun and not ended.
pub fn barrier_has_waiters(barrier: &Barrier) -> bool {
    barrier.has_waiters()
}
