//! Reaping and ending all that a command started, for a process that is their subreaper.

use std::collections::HashSet;
use std::process::Child;
use std::thread;
use std::time::{Duration, Instant};

use minos_host::{Pid, Tid, process};
use nix::errno::Errno;
use nix::sys::signal::{Signal, kill};
use nix::sys::wait::{WaitPidFlag, WaitStatus, waitpid};
use nix::unistd;

/// The id of `command`.
pub fn id_of(command: &Child) -> unistd::Pid {
    unistd::Pid::from_raw(command.id().cast_signed())
}

/// Their ids are safe to signal: no other process can have one until this one has reaped it.
fn children() -> Vec<unistd::Pid> {
    let own = Pid::current();
    let is_child = |&pid: &Pid| process::parent(pid) == Some(own);
    let listed = process::children(own, Tid(own.0))
        .or_else(|_| process::all().map(|all| all.into_iter().filter(is_child).collect()));
    let ids = listed.into_iter().flatten();
    ids.map(|it| unistd::Pid::from_raw(it.0)).collect()
}

/// Reaps every child but `command`, as `init` would. A script may be waiting for one to disappear.
pub fn reap_orphans(command: Option<&Child>) {
    for child in children() {
        if Some(child) != command.map(id_of) {
            let _ = waitpid(child, Some(WaitPidFlag::WNOHANG));
        }
    }
}

/// Sends SIGTERM to each child but one that has been `asked`, and SIGKILL after `grace`, until none
/// is left or `patience` is over. Each generation becomes children as the one before it ends.
pub fn end_all(
    asked: Option<unistd::Pid>,
    grace: Duration,
    patience: Duration,
    mut meanwhile: impl FnMut(),
) {
    let (mut asked, start) = (HashSet::<_>::from_iter(asked), Instant::now());
    while start.elapsed() < patience {
        match waitpid(None, Some(WaitPidFlag::WNOHANG)) {
            Err(Errno::ECHILD) => return,
            Ok(WaitStatus::StillAlive) => {}
            _ => continue,
        }
        for child in children() {
            if start.elapsed() > grace {
                let _ = kill(child, Signal::SIGKILL);
            } else if asked.insert(child) {
                let _ = kill(child, Signal::SIGTERM);
                let _ = kill(child, Signal::SIGCONT);
            }
        }
        meanwhile();
        thread::sleep(Duration::from_millis(2));
    }
}
