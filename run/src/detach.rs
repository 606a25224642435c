//! Keeping out of the command's sight: processes that are not its children and not on its terminal,
//! and signals as its caller left them.
#![allow(unsafe_code)]

use std::ffi::OsStr;
use std::fs::{self, File};
use std::os::fd::{AsRawFd, OwnedFd, RawFd};
use std::os::unix::process::CommandExt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::process::Command;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::{env, io, path};

use minos_host::{Pid, process};
use minos_protocol::socket::SOCKET_VARIABLE;
use nix::libc;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::sys::signal::{SigHandler, Signal, kill, signal};
use nix::sys::wait::{WaitPidFlag, WaitStatus, waitpid};
use nix::unistd::{self, ForkResult};

static WAS_SIGPIPE_IGNORED: AtomicBool = AtomicBool::new(false);

/// Rust ignores SIGPIPE before `main`, so what the caller chose can be read only before that.
#[used]
// SAFETY: the loader may call this function at any time, since it needs nothing set up.
#[unsafe(link_section = ".init_array")]
static NOTE_SIGPIPE: extern "C" fn() = {
    extern "C" fn note() {
        // SAFETY: zeros are a valid action, and with no new one the call only reads the present one.
        let handler = unsafe {
            let mut present: libc::sigaction = std::mem::zeroed();
            libc::sigaction(libc::SIGPIPE, std::ptr::null(), &raw mut present);
            present.sa_sigaction
        };
        WAS_SIGPIPE_IGNORED.store(handler == libc::SIG_IGN, Relaxed);
    }
    note
};

/// Has `command` ignore SIGPIPE if this process was started so. Rust would give it the default.
pub(crate) fn keep_sigpipe(command: &mut Command) {
    if WAS_SIGPIPE_IGNORED.load(Relaxed) {
        // SAFETY: `signal` is async-signal-safe, and installs no handler here.
        unsafe { command.pre_exec(|| Ok(signal(Signal::SIGPIPE, SigHandler::SigIgn).map(drop)?)) };
    }
}

fn check_for_threads() -> io::Result<()> {
    match process::threads(Pid::current())?.len() {
        1 => Ok(()),
        _ => Err(io::Error::other("this process has other threads")),
    }
}

/// Sets or removes a variable of this process's own.
pub(crate) fn set_variable(name: &str, value: Option<&OsStr>) -> io::Result<()> {
    check_for_threads()?;
    // SAFETY: this is the only thread.
    unsafe {
        match value {
            Some(value) => env::set_var(name, value),
            None => env::remove_var(name),
        }
    }
    Ok(())
}

/// Starts `command` as nobody's child, in a session of its own, with no descriptor of this process's
/// but `output` and `errors`, and as few of its limits as can be.
pub(crate) fn spawn(mut command: Command, output: OwnedFd, errors: OwnedFd) -> io::Result<()> {
    let kept = [output.as_raw_fd(), errors.as_raw_fd()];
    command.stdout(output).stderr(errors);
    let between = fork(|| {
        // Ctrl-C must not find it in the caller's process group once the caller goes on.
        let _ = unistd::setsid();
        shed_limits();
        // SAFETY: `command` has no descriptors but those kept.
        let _ = unsafe { fork_isolated(&kept, || drop(command.exec())) };
    })?;
    wait(between, || false);
    Ok(())
}

/// Undoes `ulimit`, `chrt` and `nice`, as far as the kernel lets it.
fn shed_limits() {
    use Resource::{RLIMIT_AS, RLIMIT_CPU, RLIMIT_DATA, RLIMIT_FSIZE, RLIMIT_NPROC};
    for limit in [
        RLIMIT_AS,
        RLIMIT_CPU,
        RLIMIT_DATA,
        RLIMIT_FSIZE,
        RLIMIT_NPROC,
    ] {
        let _ = getrlimit(limit).and_then(|(_, hard)| setrlimit(limit, hard, hard));
    }
    // SAFETY: zeros are valid parameters, and the kernel only reads them.
    unsafe {
        let parameters: libc::sched_param = std::mem::zeroed();
        libc::sched_setscheduler(0, libc::SCHED_OTHER, &raw const parameters);
        libc::setpriority(libc::PRIO_PROCESS, 0, 0);
    }
}

/// Calls `body` in a new process, which then ends.
pub(crate) fn fork(body: impl FnOnce()) -> io::Result<Pid> {
    check_for_threads()?;
    // SAFETY: this is the only thread, so the child inherits no lock that is held.
    match unsafe { unistd::fork() }? {
        ForkResult::Parent { child } => Ok(Pid(child.as_raw())),
        ForkResult::Child => {
            let has_panicked = catch_unwind(AssertUnwindSafe(body)).is_err();
            // SAFETY: it ends the process, and runs none of the parent's destructors on the way.
            unsafe { libc::_exit(has_panicked.into()) }
        }
    }
}

/// Waits for a child to end. True if it did so of its own accord. It is killed if it is stopped
/// at a time when it `must_not_stop`.
pub(crate) fn wait(child: Pid, must_not_stop: impl Fn() -> bool) -> bool {
    let child = unistd::Pid::from_raw(child.0);
    loop {
        match waitpid(child, Some(WaitPidFlag::WUNTRACED)) {
            Ok(WaitStatus::Stopped(..)) if must_not_stop() => _ = kill(child, Signal::SIGKILL),
            Ok(WaitStatus::Stopped(..)) | Err(nix::Error::EINTR) => {}
            status => return matches!(status, Ok(WaitStatus::Exited(_, 0))),
        }
    }
}

/// As [`fork`], but the process first leaves the terminal, the working directory and every
/// descriptor but `kept`, so that nobody waits for it at the end of a pipe.
///
/// # Safety
///
/// `body` must use no other descriptor that is open now, nor drop its owner.
pub(crate) unsafe fn fork_isolated(kept: &[RawFd], body: impl FnOnce()) -> io::Result<Pid> {
    fork(|| {
        // SAFETY: the new process has one thread, and ends with `body`.
        unsafe { isolate(kept) }.expect("the command then runs unmanaged");
        body();
    })
}

/// # Safety
///
/// The process must have one thread, and never return to the owners of the other descriptors.
unsafe fn isolate(kept: &[RawFd]) -> io::Result<()> {
    unistd::setsid()?;
    if let Some(Ok(socket)) = env::var_os(SOCKET_VARIABLE).map(path::absolute) {
        // SAFETY: the process has one thread.
        unsafe { env::set_var(SOCKET_VARIABLE, socket) };
    }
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
        unsafe { libc::close(fd) };
    }
    Ok(())
}
