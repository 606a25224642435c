//! The parent's side: one cell's jobs, as processes that die with it. `job.rs` has the protocol.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Seek, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::path::Path;
use std::process::{ChildStdin, ChildStdout, Command, Stdio};

use minos_host::{CpuSet, Tid, affinity};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::job::{Outcome, Plan};
use crate::Error;
use crate::job::{Launcher, Process, wait_for_any};

pub(super) struct Rivals<'a> {
    jobs: Vec<Rival>,
    stop: BorrowedFd<'a>,
}

impl<'a> Rivals<'a> {
    pub fn start(
        launcher: &Launcher,
        plans: &[Plan],
        cpus: &CpuSet,
        stop: BorrowedFd<'a>,
    ) -> Result<Self, Error> {
        let mut jobs = Vec::new();
        for plan in plans {
            let mut job = Rival::spawn(launcher)?;
            // It has only one thread yet, and the others inherit from it.
            affinity::set(Tid(job.process.pid().0), cpus)?;
            job.send(plan)?;
            jobs.push(job);
        }
        let mut rivals = Self { jobs, stop };
        rivals.answers::<()>()?;
        Ok(rivals)
    }

    /// One trial. None if a job ran without the daemon at `socket`.
    pub fn run(&mut self, socket: &Path) -> Result<Option<Vec<Outcome>>, Error> {
        self.ask::<()>(&socket.as_os_str())?;
        let outcomes = self.ask::<Option<Outcome>>(&())?;
        self.ask::<()>(&())?;
        Ok(outcomes.into_iter().collect())
    }

    fn ask<T: DeserializeOwned>(&mut self, message: &impl Serialize) -> Result<Vec<T>, Error> {
        self.jobs.iter_mut().try_for_each(|job| job.send(message))?;
        self.answers()
    }

    fn answers<T: DeserializeOwned>(&mut self) -> Result<Vec<T>, Error> {
        let answer = |job: &mut Rival| {
            wait_for_any([job.stdout.get_ref().as_fd()], self.stop)?;
            let mut line = String::new();
            job.stdout.read_line(&mut line)?;
            serde_json::from_str(&line).map_err(|_| job.failure())
        };
        self.jobs.iter_mut().map(answer).collect()
    }
}

struct Rival {
    process: Process,
    stdin: ChildStdin,
    stdout: BufReader<ChildStdout>,
    /// A file, because a long backtrace would fill a pipe and stop the job.
    stderr: File,
}

impl Rival {
    fn spawn(launcher: &Launcher) -> io::Result<Self> {
        let stderr = tempfile::tempfile()?;
        let child = Command::new(&launcher.program)
            .args(&launcher.args)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(stderr.try_clone()?)
            .spawn()?;
        let mut process = Process(child);
        Ok(Self {
            stdin: process.0.stdin.take().expect("it is piped"),
            stdout: BufReader::new(process.0.stdout.take().expect("it is piped")),
            stderr,
            process,
        })
    }

    fn send(&mut self, message: &impl Serialize) -> Result<(), Error> {
        let line = serde_json::to_string(message).map_err(io::Error::from)? + "\n";
        (self.stdin.write_all(line.as_bytes())).map_err(|_| self.failure())
    }

    /// How the job ended, and the first thing that it said.
    fn failure(&mut self) -> Error {
        let _ = self.process.0.kill();
        let status = self.process.0.wait().map(|it| it.to_string());
        let _ = self.stderr.rewind();
        let mut lines = BufReader::new(&self.stderr).lines().map_while(Result::ok);
        let cause = lines.find(|line| !line.is_empty()).or(status.ok());
        Error::Grain(format!("a job ended early: {}", cause.unwrap_or_default()))
    }
}
