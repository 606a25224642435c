//! Applications as child processes that start together and die with their parent.
//!
//! A child arranges to die with its parent, writes one byte to say that it is ready, and waits for
//! one on its standard input. So loading the program is in no response time, and a parent that
//! dies before the arrangement holds leaves a child that reads end of file and exits.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, Write};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdin, ChildStdout, Command, ExitCode, Stdio};
use std::time::{Duration, Instant};

use minos_apps::App;
use minos_host::{CpuSet, Pid, Tid, affinity, process};
use minos_protocol::socket::SOCKET_VARIABLE;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::prctl;
use nix::sys::signal::{SigSet, Signal};
use serde::{Deserialize, Serialize};

use crate::Error;

/// How to start a process that calls [`main`]. The application's name and its arguments follow.
#[derive(Clone, Debug)]
pub struct Launcher {
    /// The executable.
    pub program: PathBuf,
    /// The arguments that come first.
    pub args: Vec<OsString>,
}

/// What one job computes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Workload {
    /// The application.
    pub app: App,
    /// Its `--size`.
    pub size: usize,
    /// Its `--repeat`.
    pub repeat: u64,
    /// Its `--seed`.
    pub seed: u64,
}

/// The child's side: waits for the common start, then runs `app`.
pub fn main(app: App, args: impl IntoIterator<Item = OsString>) -> ExitCode {
    match wait_for_start() {
        Ok(()) => minos_apps::main(app, args),
        Err(error) => {
            let _ = writeln!(io::stderr(), "error: the job was not started: {error}");
            ExitCode::FAILURE
        }
    }
}

fn wait_for_start() -> io::Result<()> {
    prctl::set_pdeathsig(Signal::SIGKILL)?;
    // The parent's blocked signals are inherited.
    SigSet::empty().thread_set_mask()?;
    io::stdout().write_all(b"\n")?;
    io::stdout().flush()?;
    io::stdin().read_exact(&mut [0])
}

/// A job that ran to its end.
#[derive(Debug)]
pub(crate) struct Finished {
    pub pid: Pid,
    /// From the common start to the exit of the process.
    pub response: Duration,
    pub output: Output,
}

/// What an application prints.
#[derive(Debug, Deserialize)]
pub(crate) struct Output {
    pub checksum: String,
    pub elapsed_s: f64,
}

/// Runs one process per workload on `cpus`, unless `stop` becomes readable first.
pub(crate) fn run_together(
    launcher: &Launcher,
    workloads: &[Workload],
    socket: &Path,
    cpus: &CpuSet,
    stop: BorrowedFd<'_>,
) -> Result<Vec<Finished>, Error> {
    let spawn = |workload| Job::spawn(launcher, workload, socket);
    let mut jobs = workloads.iter().map(spawn).collect::<Result<Vec<_>, _>>()?;
    for job in &mut jobs {
        wait_for_any([job.stdout.as_fd()], stop)?;
        job.stdout
            .read_exact(&mut [0])
            .map_err(|_| job.failure("it never got ready"))?;
        // It has only one thread yet, and the others inherit from it.
        affinity::set(Tid(job.process.pid().0), cpus)?;
    }

    let start = Instant::now();
    for job in &mut jobs {
        job.stdin
            .write_all(b"\n")
            .map_err(|_| job.failure("it ended before the start"))?;
    }
    let mut running: Vec<_> = jobs.into_iter().enumerate().collect();
    let mut finished = Vec::new();
    while !running.is_empty() {
        let position = wait_for_any(running.iter().map(|(_, job)| job.exit.as_fd()), stop)?;
        let response = start.elapsed();
        let (index, job) = running.swap_remove(position);
        finished.push((index, job.finish(response)?));
    }
    finished.sort_by_key(|&(index, _)| index);
    Ok(finished.into_iter().map(|(_, job)| job).collect())
}

/// The position of a source that is readable or closed.
fn wait_for_any<'a>(
    sources: impl IntoIterator<Item = BorrowedFd<'a>>,
    stop: BorrowedFd<'a>,
) -> Result<usize, Error> {
    // `stop` comes first because Ctrl-C ends the jobs too, and that is no failure of theirs.
    let watched = [stop].into_iter().chain(sources);
    let mut watched: Vec<_> = watched
        .map(|fd| PollFd::new(fd, PollFlags::POLLIN))
        .collect();
    loop {
        match poll(&mut watched, PollTimeout::NONE) {
            Ok(_) | Err(nix::Error::EINTR) => {}
            Err(errno) => return Err(io::Error::from(errno).into()),
        }
        if let Some(position) = watched.iter().position(|fd| fd.any() != Some(false)) {
            return position.checked_sub(1).ok_or(Error::Interrupted);
        }
    }
}

struct Job {
    app: App,
    process: Process,
    exit: OwnedFd,
    stdin: ChildStdin,
    stdout: ChildStdout,
    /// A file, because a long backtrace would fill a pipe and stop the job.
    stderr: File,
}

impl Job {
    fn spawn(launcher: &Launcher, workload: &Workload, socket: &Path) -> Result<Self, Error> {
        let stderr = tempfile::tempfile()?;
        let child = Command::new(&launcher.program)
            .args(&launcher.args)
            .args([workload.app.name(), "--json"])
            .arg(format!("--size={}", workload.size))
            .arg(format!("--repeat={}", workload.repeat))
            .arg(format!("--seed={}", workload.seed))
            .env(SOCKET_VARIABLE, socket)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(stderr.try_clone()?)
            .spawn()?;
        let mut process = Process(child);
        Ok(Self {
            app: workload.app,
            exit: process::pidfd(process.pid())?,
            stdin: process.0.stdin.take().expect("it is piped"),
            stdout: process.0.stdout.take().expect("it is piped"),
            stderr,
            process,
        })
    }

    fn finish(mut self, response: Duration) -> Result<Finished, Error> {
        let status = self.process.0.wait()?;
        if !status.success() {
            return Err(self.failure(&status.to_string()));
        }
        let output = serde_json::from_reader(BufReader::new(&mut self.stdout))
            .map_err(|error| self.failure(&format!("its result is unreadable ({error})")))?;
        Ok(Finished {
            pid: self.process.pid(),
            response,
            output,
        })
    }

    /// `what` happened, with the beginning of what the job had to say.
    fn failure(&mut self, what: &str) -> Error {
        let _ = self.stderr.rewind();
        let lines = BufReader::new(&self.stderr).lines().map_while(Result::ok);
        // Its advice is about flags that the user did not type.
        let said = lines.filter(|line| !line.is_empty() && !line.starts_with("help:"));
        let parts: Vec<_> = [what.to_owned()].into_iter().chain(said.take(3)).collect();
        Error::Job {
            app: self.app,
            cause: parts.join("; "),
        }
    }
}

/// A child that is killed and reaped when it is dropped.
struct Process(Child);

impl Process {
    fn pid(&self) -> Pid {
        Pid(self.0.id().cast_signed())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
