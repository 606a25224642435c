//! For `--stats`: standing between the caller and the command, so as to have the last word.
#![allow(unsafe_code)]

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Child, Command, ExitCode, ExitStatus};

use minos_host::process::{self, State};
use minos_host::{Pid, Tid};
use minos_protocol::socket;
use minos_protocol::status::JobStatus;
use nix::sys::prctl;
use nix::sys::resource::{Resource, setrlimit};
use nix::sys::signal::{SigHandler, SigSet, SigmaskHow, Signal, signal};
use nix::sys::signalfd::{SfdFlags, SignalFd, siginfo};
use nix::sys::wait::{Id, WaitPidFlag, WaitStatus, waitid};
use nix::{libc, unistd};

use crate::page::Page;

/// Runs `command`, prints its account, and ends as it did.
pub(crate) fn run_and_report(command: Command, page: &Page) -> io::Result<ExitCode> {
    page.announce_waiter();
    let signals = SignalFd::with_flags(&SigSet::all(), SfdFlags::SFD_CLOEXEC)?;
    let mut child = start(command)?;
    // Whoever is at the other end must see the command close these.
    if let Ok(null) = File::options().read(true).write(true).open("/dev/null") {
        let _ = (unistd::dup2_stdin(&null), unistd::dup2_stdout(&null));
    }
    let status = follow(&mut child, &signals)?;
    let jobs = socket::status(&socket::default_path())
        .map(|it| it.jobs)
        .unwrap_or_default();
    let _ = match jobs.iter().find(|job| job.id == page.job()) {
        Some(job) if jobs.iter().any(|it| is_nested(job, it)) => writeln!(
            io::stderr(),
            "minos: {job}; any OpenMP process is left out, and has a line of its own"
        ),
        Some(job) => writeln!(io::stderr(), "minos: {job}"),
        None => writeln!(
            io::stderr(),
            "minos: statistics are unavailable: the job has lost the daemon"
        ),
    };
    if let Some(signal) = status.signal() {
        // Any core dump is the command's.
        let _ = setrlimit(Resource::RLIMIT_CORE, 0, 0);
        suffer(signal, || true);
    }
    let code = status.code().or(status.signal().map(|it| 128 + it));
    Ok(ExitCode::from(code.unwrap_or(1) as u8))
}

/// Whether the daemon adds the accounts of `job`'s OpenMP processes to that of `outer` instead.
fn is_nested(job: &JobStatus, outer: &JobStatus) -> bool {
    let is_same_command = (job.user, job.command) == (outer.user, outer.command);
    job.command.is_some() && is_same_command && outer.supervised && outer.id < job.id
}

/// Blocks every signal here, and starts the command with the signals that this process had.
fn start(mut command: Command) -> io::Result<Child> {
    let mask = SigSet::all().thread_swap_mask(SigmaskHow::SIG_BLOCK)?;
    // SAFETY: the default action is no handler. If the signal were ignored, the status would be lost.
    let on_child = unsafe { signal(Signal::SIGCHLD, SigHandler::SigDfl) }?;
    let parent = unistd::getpid();
    let prepare = move || {
        // SIGKILL cannot be passed on in any other way.
        prctl::set_pdeathsig(Signal::SIGKILL)?;
        if unistd::getppid() != parent {
            return Err(nix::Error::ESRCH.into());
        }
        // SAFETY: this is the action that the process started with.
        unsafe { signal(Signal::SIGCHLD, on_child) }?;
        Ok(mask.thread_set_mask()?)
    };
    // SAFETY: `prepare` makes system calls only.
    unsafe { command.pre_exec(prepare) }.spawn()
}

/// Passes signals on to `child`, and stops when it does, until it ends.
fn follow(child: &mut Child, signals: &SignalFd) -> io::Result<ExitStatus> {
    let pid = Pid(child.id().cast_signed());
    let mut is_asked_to_stop = false;
    loop {
        if let Some(status) = child.try_wait()? {
            return Ok(status);
        }
        let id = Id::Pid(unistd::Pid::from_raw(pid.0));
        if let Ok(WaitStatus::Stopped(_, cause)) =
            waitid(id, WaitPidFlag::WSTOPPED | WaitPidFlag::WNOHANG)
        {
            // Whoever sends SIGSTOP to the command alone will wake only the command. But a program
            // may also answer Ctrl-Z by sending it to itself.
            let cause = match cause {
                Signal::SIGSTOP => is_asked_to_stop.then_some(Signal::SIGTSTP),
                cause => Some(cause),
            };
            let is_stopped =
                || process::state(pid, Tid(pid.0)).is_ok_and(|it| it == State::Stopped);
            cause.inspect(|&it| suffer(it as i32, is_stopped));
        }
        let Ok(Some(info)) = signals.read_signal() else {
            continue;
        };
        let number = info.ssi_signo.cast_signed();
        match number {
            libc::SIGTSTP | libc::SIGTTIN | libc::SIGTTOU => is_asked_to_stop = true,
            libc::SIGCONT => is_asked_to_stop = false,
            _ => {}
        }
        if is_only_ours(&info, pid) {
            // SAFETY: the child has not been reaped, so the id is still its own.
            unsafe { libc::kill(pid.0, number) };
        }
    }
}

/// Whether `child` would have had this signal in our place, and has not.
fn is_only_ours(info: &siginfo, child: Pid) -> bool {
    match info.ssi_signo.cast_signed() {
        _ if info.ssi_code <= libc::SI_USER => info.ssi_pid.cast_signed() != child.0,
        // A terminal signals the whole process group, but tells only the session's leader of a hang-up.
        libc::SIGHUP | libc::SIGCONT => unistd::getsid(None) == Ok(unistd::getpid()),
        // The caller may have set it.
        libc::SIGALRM => true,
        _ => false,
    }
}

/// Takes the default action of `signal`, if it `is_due`. That is asked once the signal is pending, so
/// that a SIGCONT either comes before the question or cancels a stop.
fn suffer(signal: i32, is_due: impl FnOnce() -> bool) {
    // SAFETY: neither action is a handler, and the set is initialised before it is read.
    unsafe {
        libc::signal(signal, libc::SIG_DFL);
        libc::raise(signal);
        if !is_due() {
            // This discards it.
            libc::signal(signal, libc::SIG_IGN);
        }
        let mut others = *SigSet::all().as_ref();
        libc::sigdelset(&raw mut others, signal);
        libc::sigprocmask(libc::SIG_SETMASK, &raw const others, std::ptr::null_mut());
    }
    let _ = SigSet::all().thread_block();
}
