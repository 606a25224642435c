//! Starting processes that the command cannot see: not its children, and not on its terminal.
#![allow(unsafe_code)]

use std::fs::{self, File};
use std::io;
use std::os::fd::RawFd;
use std::panic::{AssertUnwindSafe, catch_unwind};

use minos_host::{Pid, process};
use nix::sys::signal::{SigHandler, Signal, signal};
use nix::sys::wait::{WaitStatus, waitpid};
use nix::unistd::{self, ForkResult};

/// Calls `body` in a new process, which then ends.
pub(crate) fn fork(body: impl FnOnce()) -> io::Result<Pid> {
    if process::threads(Pid::current())?.len() > 1 {
        return Err(io::Error::other(
            "a process with threads cannot fork safely",
        ));
    }
    // SAFETY: this is the only thread, so the child inherits no lock that is held.
    match unsafe { unistd::fork() }? {
        ForkResult::Parent { child } => Ok(Pid(child.as_raw())),
        ForkResult::Child => {
            let has_panicked = catch_unwind(AssertUnwindSafe(body)).is_err();
            // SAFETY: it ends the process, and runs none of the parent's destructors on the way.
            unsafe { nix::libc::_exit(has_panicked.into()) }
        }
    }
}

/// Waits for a child to end. True if it did so of its own accord.
pub(crate) fn wait(child: Pid) -> bool {
    loop {
        match waitpid(unistd::Pid::from_raw(child.0), None) {
            Err(nix::Error::EINTR) => {}
            status => return matches!(status, Ok(WaitStatus::Exited(_, 0))),
        }
    }
}

/// Leaves the terminal, the working directory and every descriptor but `kept`, so that nobody waits
/// for this process at the end of a pipe.
///
/// Call it only within [`fork`], whose body never returns to the owners of the other descriptors.
pub(crate) fn isolate(kept: &[RawFd]) -> io::Result<()> {
    unistd::setsid()?;
    unistd::chdir("/")?;
    // SAFETY: the default action is no handler. If the signal were ignored, `wait` would fail.
    unsafe { signal(Signal::SIGCHLD, SigHandler::SigDfl) }?;
    let null = File::options().read(true).write(true).open("/dev/null")?;
    unistd::dup2_stdin(&null)?;
    unistd::dup2_stdout(&null)?;
    unistd::dup2_stderr(&null)?;
    drop(null);
    let open = fs::read_dir("/proc/self/fd")?
        .filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok());
    for fd in Vec::<RawFd>::from_iter(open)
        .into_iter()
        .filter(|fd| *fd > 2 && !kept.contains(fd))
    {
        // SAFETY: the caller uses only `kept` from here on, and no destructor of the others runs.
        unsafe { nix::libc::close(fd) };
    }
    Ok(())
}
