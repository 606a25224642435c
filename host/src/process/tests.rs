use std::os::fd::AsFd;
use std::process::{Child, Command, Stdio};

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::signal::{Signal, kill};

use super::*;
use crate::testing::wait_until;

/// A child that sleeps until it is dropped.
struct Sleeper(Child);

impl Sleeper {
    fn start() -> (Self, Pid) {
        let child = Command::new("cat").stdin(Stdio::piped()).spawn().unwrap();
        let pid = Pid(child.id().cast_signed());
        (Self(child), pid)
    }
}

impl Drop for Sleeper {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

#[test]
fn calling_thread_is_listed_found_and_running() {
    let (process, me) = (Pid::current(), Tid::current());
    // A listing can skip an entry while other tests' threads exit.
    wait_until(|| threads(process).unwrap().contains(&me));
    assert_eq!(find_thread(process, me).unwrap(), me);
    assert_eq!(state(process, me).unwrap(), State::Running);
}

#[test]
fn child_is_followed_from_sleep_to_death() {
    let (mut child, pid) = Sleeper::start();
    let fd = pidfd(pid).unwrap();
    let has_ended = || {
        poll(
            &mut [PollFd::new(fd.as_fd(), PollFlags::POLLIN)],
            PollTimeout::ZERO,
        ) == Ok(1)
    };
    let reaches = |wanted| wait_until(|| state(pid, Tid(pid.0)).unwrap() == wanted);
    reaches(State::Sleeping);
    kill(nix::unistd::Pid::from_raw(pid.0), Signal::SIGSTOP).unwrap();
    reaches(State::Stopped);
    assert!(!has_ended());
    child.0.kill().unwrap();
    reaches(State::Dead);
    wait_until(has_ended);
    drop(child);
    assert_eq!(
        state(pid, Tid(pid.0)).unwrap_err().kind(),
        io::ErrorKind::NotFound
    );
}

#[test]
fn new_child_is_listed_and_changes_the_last_pid() {
    let before = last_pid().unwrap();
    let (_child, pid) = Sleeper::start();
    assert_ne!(last_pid().unwrap(), before);
    assert_eq!(children(Pid::current(), Tid::current()).unwrap(), [pid]);
}

#[test]
fn thread_of_another_process_is_not_found() {
    let (_child, pid) = Sleeper::start();
    assert_eq!(
        find_thread(pid, Tid::current()).unwrap_err().kind(),
        io::ErrorKind::NotFound
    );
}

#[test]
fn file_limit_is_raised_to_the_hard_limit() {
    let (_, hard) = getrlimit(Resource::RLIMIT_NOFILE).unwrap();
    setrlimit(Resource::RLIMIT_NOFILE, hard - 1, hard).unwrap();
    raise_file_limit().unwrap();
    assert_eq!(getrlimit(Resource::RLIMIT_NOFILE), Ok((hard, hard)));
}
