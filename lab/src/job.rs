//! Applications as child processes that start together and die with their parent.
//!
//! A child arranges to die with its parent, writes one byte to say that it is ready, and waits for
//! one on its standard input. So loading the program is in no response time, and a parent that
//! dies before the arrangement holds leaves a child that reads end of file and exits.

use std::collections::HashMap;
use std::ffi::OsString;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, Write};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdin, ChildStdout, Command, ExitCode, Stdio};
use std::time::Duration;

use minos_apps::App;
use minos_host::counters::{Counters, Reading};
use minos_host::{CpuSet, Pid, Tid, affinity, clock, process};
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
    /// The arguments that come last.
    pub app_args: Vec<OsString>,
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

pub(crate) fn die_with_parent() -> io::Result<()> {
    prctl::set_pdeathsig(Signal::SIGKILL)?;
    // The parent's blocked signals are inherited.
    Ok(SigSet::empty().thread_set_mask()?)
}

fn wait_for_start() -> io::Result<()> {
    die_with_parent()?;
    io::stdout().write_all(b"\n")?;
    io::stdout().flush()?;
    io::stdin().read_exact(&mut [0])
}

/// A job that ran to its end.
#[derive(Debug)]
pub(crate) struct Finished {
    pub pid: Pid,
    /// Its workload's position.
    pub position: usize,
    /// From its start to the exit of the process.
    pub response: Duration,
    pub output: Output,
    pub counters: Option<Reading>,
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
    let batch = Batch {
        launcher,
        socket,
        cpus,
        stop,
        is_steady: false,
        is_counted: false,
    };
    Ok(batch.run(workloads)?.finished)
}

/// How to run jobs side by side.
pub(crate) struct Batch<'a> {
    pub launcher: &'a Launcher,
    pub socket: &'a Path,
    pub cpus: &'a CpuSet,
    /// The batch gives up once this is readable.
    pub stop: BorrowedFd<'a>,
    /// Replace each finished job at once, until every workload has finished once.
    pub is_steady: bool,
    /// Attach performance counters to each job.
    pub is_counted: bool,
}

/// What came of a [`Batch`].
pub(crate) struct Outcome {
    /// The common start, on [`clock::now`].
    pub start: u64,
    /// In the order of the workloads. A replacement that was cut short is not among them.
    pub finished: Vec<Finished>,
    /// The workload of every process that was started, by pid.
    pub positions: HashMap<i32, usize>,
}

/// One workload's place in a batch.
struct Seat {
    position: usize,
    job: Job,
    since: u64,
    /// Loaded ahead of time, so that the seat is never empty.
    spare: Option<Job>,
    has_finished: bool,
}

impl Batch<'_> {
    pub fn run(&self, workloads: &[Workload]) -> Result<Outcome, Error> {
        let spawn = |position: usize| Job::spawn(self.launcher, &workloads[position], self.socket);
        let mut seats = Vec::new();
        for position in 0..workloads.len() {
            seats.push(Seat {
                position,
                job: spawn(position)?,
                since: 0,
                spare: self.is_steady.then(|| spawn(position)).transpose()?,
                has_finished: false,
            });
        }
        for seat in &mut seats {
            self.prepare(&mut seat.job)?;
            seat.spare.iter_mut().try_for_each(|it| self.prepare(it))?;
        }

        let start = clock::now();
        let (mut finished, mut positions) = (Vec::new(), HashMap::new());
        for seat in &mut seats {
            seat.since = start;
            seat.job.start()?;
            positions.insert(seat.job.process.pid().0, seat.position);
        }
        while seats.iter().any(|seat| !seat.has_finished) {
            let at = self.next_exit(&mut seats)?;
            let seat = seats.swap_remove(at);
            let position = seat.position;
            let response = Duration::from_nanos(clock::now() - seat.since);
            let is_needed = seats.iter().any(|seat| !seat.has_finished);
            if let Some(mut job) = seat.spare.filter(|_| is_needed) {
                self.prepare(&mut job)?;
                let since = clock::now();
                job.start()?;
                positions.insert(job.process.pid().0, position);
                seats.push(Seat {
                    position,
                    job,
                    since,
                    spare: Some(spawn(position)?),
                    has_finished: true,
                });
            }
            finished.push(seat.job.finish(position, response)?);
        }
        finished.sort_by_key(|job| job.position);
        Ok(Outcome {
            start,
            finished,
            positions,
        })
    }

    /// The index of a seat whose job has exited. Meanwhile, prepares spares as they get ready.
    fn next_exit(&self, seats: &mut [Seat]) -> Result<usize, Error> {
        loop {
            let count = seats.len();
            let (mut exits, mut loading) = (Vec::new(), Vec::new());
            for Seat { job, spare, .. } in seats.iter_mut() {
                exits.push(job.exit.as_fd());
                loading.extend(spare.as_mut().filter(|it| !it.is_ready));
            }
            let outputs = loading.iter().map(|spare| spare.stdout.as_fd());
            match wait_for_any(exits.into_iter().chain(outputs), self.stop)? {
                at if at < count => return Ok(at),
                at => self.prepare(loading[at - count])?,
            }
        }
    }

    /// Waits until `job` is loaded, and leaves it needing only [`Job::start`].
    fn prepare(&self, job: &mut Job) -> Result<(), Error> {
        if job.is_ready {
            return Ok(());
        }
        wait_for_any([job.stdout.as_fd()], self.stop)?;
        (job.stdout.read_exact(&mut [0])).map_err(|_| job.failure("it never got ready"))?;
        // It has only one thread yet, and the others inherit from it.
        let pid = job.process.pid();
        affinity::set(Tid(pid.0), self.cpus)?;
        job.counters = self.is_counted.then(|| Counters::for_process(pid));
        job.is_ready = true;
        Ok(())
    }
}

/// The position of a source that is readable or closed.
pub(crate) fn wait_for_any<'a>(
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
    is_ready: bool,
    counters: Option<Counters>,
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
            .args(&launcher.app_args)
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
            is_ready: false,
            counters: None,
            process,
        })
    }

    fn start(&mut self) -> Result<(), Error> {
        (self.stdin.write_all(b"\n")).map_err(|_| self.failure("it ended before the start"))
    }

    fn finish(mut self, position: usize, response: Duration) -> Result<Finished, Error> {
        let status = self.process.0.wait()?;
        if !status.success() {
            return Err(self.failure(&status.to_string()));
        }
        let output = serde_json::from_reader(BufReader::new(&mut self.stdout))
            .map_err(|error| self.failure(&format!("its result is unreadable ({error})")))?;
        Ok(Finished {
            pid: self.process.pid(),
            position,
            response,
            output,
            counters: self.counters.as_mut().map(Counters::read),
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
pub(crate) struct Process(pub Child);

impl Process {
    pub fn pid(&self) -> Pid {
        Pid(self.0.id().cast_signed())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
