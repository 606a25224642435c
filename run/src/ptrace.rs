//! The system calls with which the supervisor holds a thread. `holding.rs` says why these.
#![allow(unsafe_code)]

use std::ffi::c_void;
use std::ptr;

use minos_host::{Pid, Tid};
use nix::errno::Errno;
use nix::libc;
use nix::sys::signal::{SigHandler, SigSet, Signal, signal};
use nix::unistd::alarm;

/// The kinds of register that [`registers`] reads.
pub(crate) const GENERAL: usize = 1;
pub(crate) const VECTOR: usize = 2;

/// What has become of a traced thread.
pub(crate) enum Event {
    /// It has stopped as it was asked to.
    Held,
    /// It has stopped on the way to a signal, or for job control. It must be let go with this signal.
    Diverted(i32),
    Ended,
}

/// Makes a request that takes no pointer. C libraries differ on the type of the first argument.
fn request(request: i64, thread: Tid, number: usize) -> nix::Result<()> {
    // SAFETY: none of this module's requests that come here reads or writes our memory.
    let result = unsafe { libc::syscall(libc::SYS_ptrace, request, thread.0, 0usize, number) };
    Errno::result(result).map(drop)
}

/// Undoes what the caller of `minos run` may have done to the signal that [`stop`] relies on.
pub(crate) fn prepare() -> nix::Result<()> {
    // SAFETY: the default action is no handler.
    unsafe { signal(Signal::SIGALRM, SigHandler::SigDfl) }?;
    SigSet::from(Signal::SIGALRM).thread_unblock()
}

/// Asks `thread` to stop. [`next_event`] says when it has.
pub(crate) fn stop(thread: Tid) -> nix::Result<()> {
    // This waits for any `exec` in the process, which may wait for us to reap a thread that we hold.
    // Only our death ends that, and the guardian then frees the command.
    alarm::set(2);
    let seized = request(libc::PTRACE_SEIZE.into(), thread, 0);
    alarm::cancel();
    seized?;
    // If it has just ended, that is its event.
    let _ = request(libc::PTRACE_INTERRUPT.into(), thread, 0);
    Ok(())
}

/// Lets a stopped thread go, and gives it `signal` unless that is 0.
pub(crate) fn let_go(thread: Tid, signal: i32) {
    let _ = request(libc::PTRACE_DETACH.into(), thread, signal as usize);
}

/// The caller must have no children.
pub(crate) fn next_event() -> Option<(Tid, Event)> {
    let mut status = 0;
    // SAFETY: the call writes only `status`.
    let thread = unsafe { libc::waitpid(-1, &raw mut status, libc::WNOHANG | libc::__WALL) };
    let event = match (status >> 16, libc::WSTOPSIG(status)) {
        _ if !libc::WIFSTOPPED(status) => Event::Ended,
        (0, signal) => Event::Diverted(signal),
        (_, libc::SIGTRAP) => Event::Held,
        _ => Event::Diverted(0),
    };
    (thread > 0).then_some((Tid(thread), event))
}

fn transfer(request: i64, thread: Tid, kind: usize, words: &mut [u64]) -> Option<usize> {
    let mut buffer = libc::iovec {
        iov_base: words.as_mut_ptr().cast::<c_void>(),
        iov_len: size_of_val(words),
    };
    let address = ptr::from_mut(&mut buffer);
    // SAFETY: the kernel touches `buffer`, and no more of `words` than that gives it.
    let result = unsafe { libc::syscall(libc::SYS_ptrace, request, thread.0, kind, address) };
    (result == 0).then_some(buffer.iov_len / size_of::<u64>())
}

/// Those of a stopped thread, in the kernel's layout. Empty if it has gone.
pub(crate) fn registers(thread: Tid, kind: usize) -> Vec<u64> {
    let mut words = vec![0; 66];
    let count = transfer(libc::PTRACE_GETREGSET.into(), thread, kind, &mut words);
    words.truncate(count.unwrap_or(0));
    words
}

pub(crate) fn set_registers(thread: Tid, kind: usize, words: &mut [u64]) {
    transfer(libc::PTRACE_SETREGSET.into(), thread, kind, words);
}

/// Under Yama, lets `tracer` and its children trace this process, also after an `exec`.
pub(crate) fn allow(tracer: Pid) {
    // SAFETY: the call takes no pointer.
    unsafe { libc::prctl(libc::PR_SET_PTRACER, tracer.0 as libc::c_ulong, 0, 0, 0) };
}

/// Whether a supervisor could trace its command's threads here.
pub fn can_hold_threads() -> bool {
    let yama = std::fs::read_to_string("/proc/sys/kernel/yama/ptrace_scope").unwrap_or_default();
    // No thread has this id, so only a filter gives another error.
    let is_known = request(libc::PTRACE_SEIZE.into(), Tid(i32::MAX), 0) == Err(Errno::ESRCH);
    is_known && !yama.starts_with(['2', '3'])
}
