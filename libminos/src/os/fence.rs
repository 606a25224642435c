//! A fence that one thread runs on behalf of all, so that their fast paths need none.
#![allow(unsafe_code)]

use std::ffi::c_int;

use minos_host::{Pid, process};

use super::kernel_thread::Helper;

/// Has every running thread of the process pass a full memory fence. False if it cannot: before
/// [`prepare`] has taken effect, before Linux 4.14, or under a seccomp filter.
pub(crate) fn on_all_threads() -> bool {
    membarrier(libc::MEMBARRIER_CMD_PRIVATE_EXPEDITED)
}

/// Prepares now if that is free, as it is in a process of one thread.
pub(crate) fn prepare_if_alone() {
    if process::threads(Pid::current()).is_ok_and(|threads| threads.len() == 1) {
        register();
    }
}

/// Prepares in the background, since the kernel takes tens of milliseconds over it.
pub(crate) fn prepare(stack_overhead: usize) {
    let _ = Helper::start(c"minos-fence", stack_overhead, register);
}

fn register() {
    membarrier(libc::MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED);
}

fn membarrier(command: c_int) -> bool {
    // SAFETY: the call takes no pointer.
    unsafe { libc::syscall(libc::SYS_membarrier, command, 0, 0) == 0 }
}
