//! What `minos mix` leaves behind when it is cut short.

use std::io::Read;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Child, Stdio};
use std::time::{Duration, Instant};
use std::{fs, thread};

use minos_host::{Pid, process};
use minos_protocol::socket;
use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::signal::{Signal, kill};

use crate::Sandbox;

const PATIENCE_MS: u16 = 60_000;

/// A mix that would run for many minutes, with both jobs at work.
struct LongMix {
    minos: Child,
    jobs: Vec<(Pid, OwnedFd)>,
    sandbox: Sandbox,
}

impl LongMix {
    fn start() -> Self {
        let sandbox = Sandbox::new();
        let mut command = sandbox.minos("mix 4 --scale 1000 --policy dynamic --virtual-cpus 2");
        let minos = command
            .process_group(0)
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let mut mix = Self {
            minos,
            jobs: Vec::new(),
            sandbox,
        };
        let deadline = Instant::now() + Duration::from_millis(PATIENCE_MS.into());
        while mix.jobs.len() < 2 {
            assert!(Instant::now() < deadline, "the jobs never joined");
            thread::sleep(Duration::from_millis(2));
            let entries = fs::read_dir(mix.sandbox.0.path()).unwrap().flatten();
            mix.jobs = entries
                .filter_map(|entry| socket::status(&entry.path().join("minosd.sock")).ok())
                .flat_map(|status| status.jobs)
                .map(|job| (Pid(job.pid), process::pidfd(Pid(job.pid)).unwrap()))
                .collect();
        }
        mix
    }

    fn pid(&self) -> i32 {
        self.minos.id().cast_signed()
    }

    /// Waits for the jobs to end, and gives what minos said.
    fn last_words(&mut self) -> String {
        for (_, exit) in &self.jobs {
            let mut watched = [PollFd::new(exit.as_fd(), PollFlags::POLLIN)];
            assert_eq!(poll(&mut watched, PATIENCE_MS), Ok(1), "a job lives on");
        }
        let mut text = String::new();
        self.minos
            .stderr
            .take()
            .unwrap()
            .read_to_string(&mut text)
            .unwrap();
        text
    }
}

impl Drop for LongMix {
    fn drop(&mut self) {
        let _ = self.minos.kill();
        let _ = self.minos.wait();
    }
}

fn send(pid: i32, signal: Signal) {
    kill(nix::unistd::Pid::from_raw(pid), signal).unwrap();
}

#[test]
fn ctrl_c_leaves_no_job_and_no_file_and_blames_no_job() {
    let mut mix = LongMix::start();
    send(-mix.pid(), Signal::SIGINT);
    let message = mix.last_words();
    assert!(!message.contains("failed"), "{message}");
    assert!(!mix.minos.wait().unwrap().success());
    assert!(mix.sandbox.is_empty());
}

#[test]
fn sigterm_takes_effect_after_cleaning_up() {
    let mut mix = LongMix::start();
    send(mix.pid(), Signal::SIGTERM);
    assert_eq!(mix.last_words(), "");
    assert_eq!(
        mix.minos.wait().unwrap().signal(),
        Some(Signal::SIGTERM as i32)
    );
    assert!(mix.sandbox.is_empty());
}

#[test]
fn jobs_die_with_a_killed_minos() {
    let mut mix = LongMix::start();
    send(mix.pid(), Signal::SIGKILL);
    assert_eq!(mix.last_words(), "");
}

#[test]
fn terminated_job_fails_the_mix_and_takes_the_other_along() {
    let mut mix = LongMix::start();
    send(mix.jobs[1].0.0, Signal::SIGTERM);
    let message = mix.last_words();
    assert!(message.starts_with("error: gravity failed") && message.contains("SIGTERM"));
    assert_eq!(mix.minos.wait().unwrap().code(), Some(1));
    assert!(mix.sandbox.is_empty());
}
