//! For `--stats`: standing between the caller and the command, so as to have the last word.
#![allow(unsafe_code)]

use std::io::{self, Write};
use std::os::fd::AsFd;
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, ExitCode};

use minos_host::{Pid, process};
use minos_protocol::socket;
use nix::libc;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::resource::{Resource, setrlimit};
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};

use crate::page::Page;

pub(crate) fn wait_and_report(mut child: Child, page: &Page) -> io::Result<ExitCode> {
    forward_signals(Pid(child.id().cast_signed()))?;
    let status = child.wait()?;
    let jobs = socket::status(&socket::default_path())
        .map(|it| it.jobs)
        .unwrap_or_default();
    let _ = match jobs.iter().find(|job| job.id == page.job()) {
        Some(job) => writeln!(io::stderr(), "minos: {job}"),
        None => writeln!(
            io::stderr(),
            "minos: statistics are unavailable: the daemon has gone"
        ),
    };
    if let Some(signal) = status.signal() {
        // Any core dump is the command's.
        let _ = setrlimit(Resource::RLIMIT_CORE, 0, 0);
        // SAFETY: the default action is no handler, and `raise` has no precondition.
        unsafe {
            libc::signal(signal, libc::SIG_DFL);
            libc::raise(signal);
        }
        SigSet::empty().thread_set_mask()?;
    }
    Ok(ExitCode::from(
        status
            .code()
            .or(status.signal().map(|it| 128 + it))
            .unwrap_or(1) as u8,
    ))
}

/// Until `child` ends. Signals that stop a job keep their effect, so both stop together.
fn forward_signals(child: Pid) -> io::Result<()> {
    let mut signals = SigSet::all();
    [
        Signal::SIGTSTP,
        Signal::SIGTTIN,
        Signal::SIGTTOU,
        Signal::SIGCHLD,
    ]
    .into_iter()
    .for_each(|it| signals.remove(it));
    signals.thread_block()?;
    let (received, end) = (
        SignalFd::with_flags(&signals, SfdFlags::SFD_NONBLOCK)?,
        process::pidfd(child)?,
    );
    loop {
        let mut sources =
            [end.as_fd(), received.as_fd()].map(|fd| PollFd::new(fd, PollFlags::POLLIN));
        if poll(&mut sources, PollTimeout::NONE).is_ok() && sources[0].any() == Some(true) {
            return Ok(());
        }
        // Those from the terminal have reached the whole process group.
        if let Some(info) = received
            .read_signal()?
            .filter(|info| info.ssi_code <= libc::SI_USER)
        {
            // SAFETY: the child has not been reaped, so the id is still its own.
            unsafe { libc::kill(child.0, info.ssi_signo.cast_signed()) };
        }
    }
}
