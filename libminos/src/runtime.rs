//! Starting and ending runtimes, and the global one.
#![allow(unsafe_code)]

use std::sync::atomic::{AtomicBool, AtomicPtr, Ordering};
use std::sync::{Arc, Once};
use std::thread::{self, JoinHandle};
use std::{fmt, ptr};

use crate::cores::Steward;
use crate::pool::{Pool, Settings};
use crate::threads::{context, guest, overflow};
use crate::{BuildError, Builder, fork};

/// A set of workers and their standing with the daemon. Most programs use the global one.
///
/// Dropping a runtime waits for the threads that were spawned on it, and gives its cores back.
pub struct Runtime {
    pool: Arc<Pool>,
    steward: Option<JoinHandle<()>>,
}

impl Runtime {
    pub(crate) fn start(settings: Settings) -> Result<Self, BuildError> {
        fork::watch();
        overflow::install_handler();
        let (pool, steward) = Steward::start(settings)?;
        Ok(Self {
            pool,
            steward: Some(steward),
        })
    }

    /// As [`run`], with every Minos call inside `body` using this runtime. To another runtime that
    /// the caller belongs to, this is a [`blocking`](crate::blocking) call.
    pub fn run<R: Send>(&self, body: impl FnOnce() -> R + Send) -> R {
        guest::visit(&self.pool, body)
    }
}

impl Drop for Runtime {
    fn drop(&mut self) {
        let Some(steward) = self.steward.take() else {
            return;
        };
        if self.pool.is_inherited() {
            // The thread is the parent's.
            return std::mem::forget(steward);
        }
        crate::info::print_stats(&self.pool);
        self.pool.change(|roster| roster.close());
        self.pool.wake_steward();
        // One of the runtime's own threads cannot wait for itself.
        if !context::is_inside(&self.pool) {
            let _ = crate::blocking(|| steward.join());
        }
    }
}

impl fmt::Debug for Runtime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Runtime")
            .field("name", &self.pool.settings.name)
            .finish_non_exhaustive()
    }
}

/// Calls `body` on this thread as one long Minos call.
///
/// Between Minos calls an application's thread keeps its core but is not pinned to it. Inside
/// `run` it stays pinned, serial phases included.
///
/// ```
/// # minos::Builder::new().standalone().build_global().unwrap();
/// let sum = minos::run(|| {
///     let numbers: Vec<u64> = (1..=100).collect();
///     minos::parallel_reduce(0..numbers.len(), || 0, |i| numbers[i], |a, b| a + b)
/// });
/// assert_eq!(sum, 5050);
/// ```
pub fn run<R>(body: impl FnOnce() -> R) -> R {
    context::enter(|_| body())
}

// Plain atomics and no `OnceLock`, because a fork child has to start over.
static GLOBAL: AtomicPtr<Runtime> = AtomicPtr::new(ptr::null_mut());
static IS_CLAIMED: AtomicBool = AtomicBool::new(false);

pub(crate) fn start_global(builder: Builder) -> Result<(), BuildError> {
    fork::watch();
    if IS_CLAIMED.swap(true, Ordering::Acquire) {
        return Err(BuildError::AlreadyStarted);
    }
    let runtime = builder
        .build()
        .inspect_err(|_| IS_CLAIMED.store(false, Ordering::Release))?;
    if runtime.pool.settings.prints_stats {
        // A fork child inherits the handler, and may start a runtime of its own.
        static AT_EXIT: Once = Once::new();
        // SAFETY: the handler is a plain function that does not unwind.
        AT_EXIT.call_once(|| _ = unsafe { libc::atexit(print_global_stats) });
    }
    GLOBAL.store(Box::into_raw(Box::new(runtime)), Ordering::Release);
    Ok(())
}

fn started_global() -> Option<&'static Arc<Pool>> {
    // SAFETY: the pointer is null or comes from `Box::into_raw`, and is never freed.
    unsafe { GLOBAL.load(Ordering::Acquire).as_ref() }.map(|runtime| &runtime.pool)
}

extern "C" fn print_global_stats() {
    started_global().inspect(|pool| crate::info::print_stats(pool));
}

/// The global pool, started if need be. Panics, as `std::thread::spawn` does, if it cannot be.
pub(crate) fn global() -> &'static Arc<Pool> {
    try_global(Builder::new).unwrap_or_else(|error| panic!("{error}"))
}

pub(crate) fn try_global(options: fn() -> Builder) -> Result<&'static Arc<Pool>, BuildError> {
    loop {
        if let Some(pool) = started_global() {
            return Ok(pool);
        }
        match start_global(options()) {
            Ok(()) => {}
            Err(BuildError::AlreadyStarted) => thread::yield_now(),
            Err(error) => return Err(error),
        }
    }
}

pub(crate) fn is_global_claimed() -> bool {
    IS_CLAIMED.load(Ordering::Relaxed)
}

pub(crate) fn forget_global() {
    GLOBAL.store(ptr::null_mut(), Ordering::Relaxed);
    IS_CLAIMED.store(false, Ordering::Relaxed);
}
