//! The global runtime, and what a `fork` does to it: the child forgets it, and starts another.
#![allow(unsafe_code)]

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicPtr, Ordering};
use std::{hint, ptr, thread};

use crate::job::{self, Job};
use crate::options::{BuildError, Options};
use crate::os::fork::{self, Generation};
use crate::switch;
use crate::threads::{Pool, context};

// Plain atomics and no `OnceLock`, because a fork child has to start over.
static GLOBAL: AtomicPtr<Job> = AtomicPtr::new(ptr::null_mut());
static IS_CLAIMED: AtomicBool = AtomicBool::new(false);

pub(crate) fn start(options: Options) -> Result<(), BuildError> {
    watch_for_forks();
    if IS_CLAIMED.swap(true, Ordering::Acquire) {
        return Err(BuildError::AlreadyStarted);
    }
    let job = (options.settings())
        .and_then(|settings| Ok(Job::start(settings)?))
        .inspect_err(|_| IS_CLAIMED.store(false, Ordering::Release))?;
    if job.pool.scheduler.settings.prints_stats {
        // A fork child inherits the handler, and may start a runtime of its own.
        static IS_REGISTERED: AtomicBool = AtomicBool::new(false);
        if !IS_REGISTERED.swap(true, Ordering::Relaxed) {
            // SAFETY: the handler is a plain function that does not unwind.
            unsafe { libc::atexit(print_stats) };
        }
    }
    GLOBAL.store(Box::into_raw(Box::new(job)), Ordering::Release);
    Ok(())
}

pub(crate) fn started() -> Option<&'static Arc<Pool>> {
    // SAFETY: the pointer is null or comes from `Box::into_raw`, and is never freed.
    unsafe { GLOBAL.load(Ordering::Acquire).as_ref() }.map(|job| &job.pool)
}

extern "C" fn print_stats() {
    started().inspect(|pool| job::print_stats(pool));
}

/// The global pool, started if need be. Panics, as `std::thread::spawn` does, if it cannot be.
pub(crate) fn pool() -> &'static Arc<Pool> {
    try_pool(Options::default).unwrap_or_else(|error| panic!("{error}"))
}

pub(crate) fn try_pool(options: impl Fn() -> Options) -> Result<&'static Arc<Pool>, BuildError> {
    loop {
        if let Some(pool) = started() {
            return Ok(pool);
        }
        match start(options()) {
            Ok(()) => {}
            Err(BuildError::AlreadyStarted) => thread::yield_now(),
            Err(error) => return Err(error),
        }
    }
}

pub(crate) fn is_claimed() -> bool {
    IS_CLAIMED.load(Ordering::Relaxed)
}

/// A fork that has begun ignores new handlers, so the first call would be too late.
#[used]
// SAFETY: the loader may call this function at any time, since it needs nothing set up.
#[unsafe(link_section = ".init_array")]
static AT_LOAD: extern "C" fn() = watch_for_forks;

/// Another constructor may start a runtime before [`AT_LOAD`] has run.
pub(crate) extern "C" fn watch_for_forks() {
    extern "C" fn in_child() {
        Generation::advance();
        context::forget_in_fork_child();
        switch::forget_carrier_in_fork_child();
        GLOBAL.store(ptr::null_mut(), Ordering::Relaxed);
        IS_CLAIMED.store(false, Ordering::Relaxed);
    }
    static IS_WATCHING: AtomicBool = AtomicBool::new(false);
    // Or a static link could leave it out.
    hint::black_box(&AT_LOAD);
    if !IS_WATCHING.swap(true, Ordering::Relaxed) {
        // SAFETY: the child's handler is async-signal-safe: it takes no lock and allocates nothing.
        unsafe { libc::pthread_atfork(Some(fork::before), Some(fork::in_parent), Some(in_child)) };
    }
}
