//! A command that a test talks to, and what /proc says of its processes.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::mpsc::{self, Receiver, TryRecvError};
use std::thread;

use minos_host::process::{self, State};
use minos_host::{CpuSet, Pid, Tid, affinity};
use nix::sys::signal::{Signal, kill};
use nix::sys::wait::{Id, WaitPidFlag, WaitStatus, waitid};

use crate::{PATIENCE, wait_until};

/// Dropping it kills its process group.
pub struct Job {
    child: Child,
    lines: Receiver<String>,
    is_reaped: bool,
}

impl Job {
    pub fn start(command: &mut Command) -> Self {
        command.stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut child = command.process_group(0).spawn().unwrap();
        let output = BufReader::new(child.stdout.take().unwrap());
        let (sender, lines) = mpsc::channel();
        thread::spawn(move || {
            (output.lines().map_while(Result::ok)).try_for_each(|it| sender.send(it))
        });
        Self {
            child,
            lines,
            is_reaped: false,
        }
    }

    pub fn pid(&self) -> Pid {
        Pid(self.child.id().cast_signed())
    }

    pub fn is_served_by(&self, supervisor: i32) -> bool {
        // With `--stats`, the command is the child.
        let overseers =
            find_overseers(self.pid()).or_else(|| find_overseers(first_child(self.pid())?));
        overseers.is_some_and(|[_, own]| own.0 == supervisor)
    }

    pub fn type_in(&self, text: &str) {
        let mut input = self.child.stdin.as_ref().unwrap();
        input.write_all(text.as_bytes()).unwrap();
    }

    #[track_caller]
    pub fn line(&self) -> String {
        self.lines.recv_timeout(PATIENCE).expect("a line of output")
    }

    /// The lines that have come already.
    pub fn backlog(&self) -> Vec<String> {
        self.lines.try_iter().collect()
    }

    pub fn has_closed_output(&self) -> bool {
        self.lines.try_recv() == Err(TryRecvError::Disconnected)
    }

    /// Passes over lines until this one comes.
    #[track_caller]
    pub fn expect(&self, line: &str) {
        wait_until(&format!("it prints {line:?}"), || {
            self.lines.try_iter().any(|it| it == line)
        });
    }

    #[track_caller]
    pub fn ask(&self, line: &str) -> String {
        self.type_in(&format!("{line}\n"));
        self.line()
    }

    /// The id that is its next line.
    #[track_caller]
    pub fn id(&self) -> Pid {
        Pid(self.line().parse().unwrap())
    }

    /// Has its shell run a line that prints an id.
    #[track_caller]
    pub fn launch(&self, line: &str) -> Pid {
        Pid(self.ask(line).parse().unwrap())
    }

    /// Ends its input, and waits for it. It is not reaped, so the group's id stays its own.
    #[track_caller]
    pub fn close(&mut self) {
        drop(self.child.stdin.take());
        let id = nix::unistd::Pid::from_raw(self.pid().0);
        let flags = WaitPidFlag::WEXITED | WaitPidFlag::WNOHANG | WaitPidFlag::WNOWAIT;
        wait_until("the command ends", || {
            waitid(Id::Pid(id), flags) != Ok(WaitStatus::StillAlive)
        });
    }

    /// Its status, and the rest of its output.
    #[track_caller]
    pub fn finish(mut self) -> (ExitStatus, Vec<String>) {
        self.close();
        (self.reap(), self.lines.iter().collect())
    }

    fn reap(&mut self) -> ExitStatus {
        if !std::mem::replace(&mut self.is_reaped, true) {
            let _ = kill(nix::unistd::Pid::from_raw(-self.pid().0), Signal::SIGKILL);
        }
        self.child.wait().unwrap()
    }
}

impl Drop for Job {
    fn drop(&mut self) {
        self.reap();
    }
}

pub fn send(process: Pid, signal: Signal) {
    kill(nix::unistd::Pid::from_raw(process.0), signal).unwrap();
}

pub fn state(process: Pid) -> State {
    process::state(process, Tid(process.0)).unwrap_or(State::Dead)
}

#[track_caller]
pub fn wait_for_end(processes: &[Pid]) {
    wait_until("they end", || {
        processes.iter().all(|&it| state(it) == State::Dead)
    });
}

/// Its threads sleep, or are held.
pub fn is_asleep(process: Pid) -> bool {
    let sleeps = |thread| process::state(process, thread).is_ok_and(|it| it != State::Running);
    process::threads(process).is_ok_and(|threads| threads.into_iter().all(sleeps))
}

/// How many times its first thread has gone to sleep.
pub fn sleeps(process: Pid) -> u64 {
    let status = fs::read_to_string(format!("/proc/{process}/status")).unwrap();
    let mut lines = status.lines();
    let count = lines.find_map(|it| it.strip_prefix("voluntary_ctxt_switches:"));
    count.unwrap().trim().parse().unwrap()
}

/// Each thread's true affinity.
pub fn masks(process: Pid) -> Vec<CpuSet> {
    let threads = process::threads(process).unwrap().into_iter();
    threads.filter_map(|it| affinity::get(it).ok()).collect()
}

pub fn is_confined(process: Pid) -> bool {
    masks(process).iter().all(|mask| mask.len() == 1)
}

pub fn is_free(process: Pid) -> bool {
    let allowed = affinity::allowed().unwrap();
    masks(process).iter().all(|mask| *mask == allowed)
}

/// The guardian and the supervisor that `minos run` started for `process`. The command can be well
/// under way before there is a supervisor, so this waits.
#[track_caller]
pub fn overseers(process: Pid) -> [Pid; 2] {
    let mut found = None;
    wait_until("it has a supervisor", || {
        found = find_overseers(process);
        found.is_some()
    });
    found.unwrap()
}

fn find_overseers(process: Pid) -> Option<[Pid; 2]> {
    let environment = fs::read_to_string(format!("/proc/{process}/environ")).ok()?;
    let mut entries = environment.split('\0');
    let marker = entries.find(|it| it.starts_with("MINOS_RUN="))?;
    let guardian = Pid(marker.split('/').nth(2)?.parse().ok()?);
    Some([guardian, first_child(guardian)?])
}

/// Those of all its threads. A process that has gone has none.
pub fn children(process: Pid) -> Vec<Pid> {
    let threads = process::threads(process).unwrap_or_default().into_iter();
    let of = |thread| process::children(process, thread).unwrap_or_default();
    threads.flat_map(of).collect()
}

fn first_child(process: Pid) -> Option<Pid> {
    children(process).first().copied()
}
