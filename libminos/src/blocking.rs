//! Waiting in the kernel without wasting a core.

use crate::threads::context;

/// Calls `wait`, which may block in the kernel, and lends the core to other work meanwhile.
///
/// `wait` runs unpinned and on one kernel thread, so this is also the place to start kernel threads
/// and child processes.
///
/// ```
/// # minos::Builder::new().standalone().build_global().unwrap();
/// let uptime = minos::spawn(|| minos::blocking(|| std::fs::read_to_string("/proc/uptime")));
/// assert!(uptime.join().unwrap().is_ok());
/// ```
pub fn blocking<T: Send>(wait: impl FnOnce() -> T + Send) -> T {
    context::enter_if_attached(|cx| match cx {
        None => wait(),
        Some(cx) => cx.lend_core(wait),
    })
}
