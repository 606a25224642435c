//! Waiting in the kernel without wasting a core.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use minos_host::Tid;
use parking_lot::Mutex;

use crate::builder::DEFAULT_STACK_SIZE;
use crate::park;
use crate::threads::context::{self, Context};

/// Calls `wait`, which may block in the kernel, and lends the core to other work meanwhile.
///
/// `wait` runs unpinned, so this is also the place to start kernel threads and child processes.
/// It runs on a kernel thread of its own if the caller's worker has other threads to serve.
///
/// ```
/// # minos::Builder::new().standalone().build_global().unwrap();
/// let uptime = minos::spawn(|| minos::blocking(|| std::fs::read_to_string("/proc/uptime")));
/// assert!(uptime.join().unwrap().is_ok());
/// ```
pub fn blocking<T: Send>(wait: impl FnOnce() -> T + Send) -> T {
    context::enter_if_attached(|cx| match cx {
        None => wait(),
        Some(cx) if cx.hosts_other_threads() || cx.pool.roster().is_crowded() => {
            elsewhere(cx, wait)
        }
        Some(cx) => cx.lend_core(wait),
    })
}

/// Started threads cannot leave this worker, and `wait` may be waiting for one of them.
fn elsewhere<T: Send>(cx: &Context, wait: impl FnOnce() -> T + Send) -> T {
    let wait = Mutex::new(Some(wait));
    let call = || wait.lock().take().map(|wait| wait());
    let (caller, is_done) = (park::current(), AtomicBool::new(false));
    let settings = &cx.pool.settings;

    let outcome = thread::scope(|scope| {
        // The C library carves thread-locals out of the stack, so a small one is not passed on.
        let helper = thread::Builder::new()
            .name("minos-blocking".into())
            .stack_size(settings.stack_size.max(DEFAULT_STACK_SIZE));
        let helper = helper.spawn_scoped(scope, || {
            settings.unpin(Tid::current(), None);
            let outcome = catch_unwind(AssertUnwindSafe(call));
            is_done.store(true, Ordering::Release);
            caller.unpark();
            outcome
        });
        let helper = helper.ok()?;
        while !is_done.load(Ordering::Acquire) {
            park::park();
        }
        Some(helper.join().flatten())
    });
    let result = match outcome {
        Some(outcome) => outcome.unwrap_or_else(|panic| resume_unwind(panic)),
        // With no kernel thread to be had, holding up the others is the lesser harm.
        None => cx.lend_core(call),
    };
    result.expect("the closure is called once")
}
