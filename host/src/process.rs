//! Processes and their threads.

mod procfs;

use std::os::fd::{FromRawFd, OwnedFd, RawFd};
use std::time::Duration;
use std::{fs, io};

use nix::errno::Errno;
use nix::sys::resource::{Resource, getrlimit, setrlimit};

use crate::{Pid, Tid};
pub use procfs::Procfs;

/// What a thread is doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    /// On a CPU or waiting for one.
    Running,
    /// Waiting in the kernel, interruptibly or not.
    Sleeping,
    /// Stopped by a signal or a debugger.
    Stopped,
    /// Ended, whether or not it has been reaped.
    Dead,
}

/// A descriptor that becomes readable when `process` ends, and closes on `exec`.
///
/// Needs Linux 5.3.
#[allow(unsafe_code)]
pub fn pidfd(process: Pid) -> io::Result<OwnedFd> {
    // SAFETY: the call takes no pointer.
    let fd = Errno::result(unsafe { libc::syscall(libc::SYS_pidfd_open, process.0, 0) })?;
    // SAFETY: the descriptor is new, so nothing else owns it.
    Ok(unsafe { OwnedFd::from_raw_fd(fd as RawFd) })
}

/// The threads of `process`, in ascending order.
pub fn threads(process: Pid) -> io::Result<Vec<Tid>> {
    Procfs::host().threads(process)
}

/// The child processes that `thread` of `process` has started and not reaped.
///
/// The kernel may miss a child while another one exits. Kernels built without
/// `CONFIG_PROC_CHILDREN` give [`io::ErrorKind::NotFound`].
pub fn children(process: Pid, thread: Tid) -> io::Result<Vec<Pid>> {
    Procfs::host().children(process, thread)
}

/// The parent of `process`, unless either is beyond this PID namespace or has ended.
pub fn parent(process: Pid) -> Option<Pid> {
    Procfs::host().parent(process)
}

/// What `thread` of `process` is doing.
///
/// A thread that no longer exists gives [`io::ErrorKind::NotFound`].
pub fn state(process: Pid, thread: Tid) -> io::Result<State> {
    Procfs::host().state(process, thread)
}

/// As [`state`], with the thread's name.
pub fn name_and_state(process: Pid, thread: Tid) -> io::Result<(String, State)> {
    Procfs::host().name_and_state(process, thread)
}

/// The id most recently given to a thread or process in this PID namespace.
///
/// While it stays the same, none has been started.
pub fn last_pid() -> io::Result<i32> {
    Procfs::host().last_pid()
}

/// Our id for the thread of `process` that knows itself as `inner`.
///
/// The two differ when `process` is in a nested PID namespace. If it has no such
/// thread, the error is [`io::ErrorKind::NotFound`].
pub fn find_thread(process: Pid, inner: Tid) -> io::Result<Tid> {
    Procfs::host().find_thread(process, inner)
}

/// Whether `process` knows itself by the same id as we do, and so its threads too.
pub fn shares_pid_namespace(process: Pid) -> bool {
    let leader = Tid(process.0);
    Procfs::host().inner_id(process, leader) == Some(leader)
}

/// Whether `thread` is a live thread of `process`. Costs one system call.
#[allow(unsafe_code)]
pub fn has_thread(process: Pid, thread: Tid) -> bool {
    // SAFETY: signal 0 is never delivered; the call only looks the thread up.
    let result = unsafe { libc::syscall(libc::SYS_tgkill, process.0, thread.0, 0) };
    // The kernel checks membership before permission.
    matches!(nix::Error::result(result), Ok(_) | Err(nix::Error::EPERM))
}

/// Every process that /proc shows.
pub fn all() -> io::Result<Vec<Pid>> {
    let entries = fs::read_dir("/proc")?.flatten();
    Ok(entries
        .filter_map(|entry| entry.file_name().to_str()?.parse().ok().map(Pid))
        .collect())
}

/// How long `thread` of this process has been runnable without a CPU, in all.
pub fn run_delay(thread: Tid) -> io::Result<Duration> {
    let fields = fs::read_to_string(format!("/proc/self/task/{thread}/schedstat"))?;
    let nanos = fields
        .split_whitespace()
        .nth(1)
        .and_then(|field| field.parse().ok());
    Ok(Duration::from_nanos(
        nanos.ok_or(io::ErrorKind::InvalidData)?,
    ))
}

/// Whether this process has `CAP_SYS_NICE`, which setting other users' affinity takes.
pub fn may_pin_others() -> bool {
    const CAP_SYS_NICE: u32 = 23;
    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status
        .lines()
        .find_map(|line| u64::from_str_radix(line.strip_prefix("CapEff:")?.trim(), 16).ok());
    mask.is_some_and(|mask| mask & 1 << CAP_SYS_NICE != 0)
}

/// Undoes an inherited choice to ignore SIGCHLD, under which no child's status can be had.
#[allow(unsafe_code)]
pub fn keep_child_statuses() {
    // SAFETY: the default action is no handler.
    unsafe { libc::signal(libc::SIGCHLD, libc::SIG_DFL) };
}

/// Raises this process's limit on open files as far as it may.
pub fn raise_file_limit() -> io::Result<()> {
    let (_, hard) = getrlimit(Resource::RLIMIT_NOFILE)?;
    Ok(setrlimit(Resource::RLIMIT_NOFILE, hard, hard)?)
}

#[cfg(test)]
mod tests;
