//! Private daemons.

use std::path::{Path, PathBuf};

use minos_protocol::socket;
use minos_protocol::status::{JobStatus, Status};
use tempfile::TempDir;

use crate::{Fixture, Process, wait_for};

/// A place for a socket that nothing else uses. Nothing listens there at first.
#[derive(Debug)]
pub struct Socket {
    path: PathBuf,
    _directory: TempDir,
}

impl Socket {
    /// A path in a new directory.
    pub fn private() -> Self {
        let directory = TempDir::with_prefix("minos-").expect("a temporary directory");
        Self {
            path: directory.path().join("minosd.sock"),
            _directory: directory,
        }
    }

    /// The path.
    pub fn path(&self) -> &Path {
        &self.path
    }
}

/// `minosd` as a process. For one inside the test's own process, see [`minosd::Loopback`].
#[derive(Debug)]
pub struct Daemon {
    /// The process, to signal or kill.
    pub process: Process,
    fixture: Fixture,
    options: String,
    socket: Socket,
}

impl Daemon {
    /// Starts `minosd` with `options`, which are split at spaces, and waits until it answers.
    #[track_caller]
    pub fn start(fixture: Fixture, options: &str) -> Self {
        let socket = Socket::private();
        Self {
            process: launch(fixture, &socket, options),
            fixture,
            options: options.to_owned(),
            socket,
        }
    }

    /// Kills the daemon if it is alive, and starts another on the same socket.
    #[track_caller]
    pub fn restart(&mut self) {
        self.process.kill();
        self.process = launch(self.fixture, &self.socket, &self.options);
    }

    /// Restarts it with other options.
    #[track_caller]
    pub fn restart_with(&mut self, options: &str) {
        options.clone_into(&mut self.options);
        self.restart();
    }

    /// Where it listens.
    pub fn socket(&self) -> &Path {
        self.socket.path()
    }

    /// Starts a job that will join this daemon. `role` is split at spaces.
    pub fn job(&self, role: &str) -> Process {
        self.job_with(&Vec::from_iter(role.split_whitespace()))
    }

    /// The same, from separate words.
    pub fn job_with(&self, args: &[&str]) -> Process {
        self.fixture.start(self.socket(), args)
    }

    /// The cores and jobs as they are now.
    #[track_caller]
    pub fn status(&self) -> Status {
        socket::status(self.socket()).expect("the daemon answers")
    }

    /// Waits until the daemon's account of `job` is `wanted`, and returns it.
    #[track_caller]
    pub fn wait_for_job(
        &self,
        job: &Process,
        what: &str,
        wanted: impl Fn(&JobStatus) -> bool,
    ) -> JobStatus {
        let is_it = |it: &JobStatus| it.pid == job.pid().0 && wanted(it);
        let what = format!("job {} {what}", job.pid());
        let status = wait_for(&what, || self.status(), |it| it.jobs.iter().any(is_it));
        status.jobs.into_iter().find(is_it).expect("it was there")
    }

    /// Waits until `job` holds exactly `count` cores, and returns its account.
    #[track_caller]
    pub fn wait_for_cores(&self, job: &Process, count: usize) -> JobStatus {
        let what = format!("holds {count} cores");
        self.wait_for_job(job, &what, |it| it.cores.len() == count)
    }
}

#[track_caller]
fn launch(fixture: Fixture, socket: &Socket, options: &str) -> Process {
    let mut args = Vec::from_iter(["minosd"].into_iter().chain(options.split_whitespace()));
    if !args.contains(&"--config") {
        // Or it would read the file of whoever runs the tests.
        args.extend(["--config", "/dev/null"]);
    }
    if !args.contains(&"--avoid-busy-cpus") {
        // Or it would leave CPUs to the tests that run beside it.
        args.extend(["--avoid-busy-cpus", "false"]);
    }
    let process = fixture.start(socket.path(), &args);
    let ask = || socket::status(socket.path());
    let _ = wait_for("the daemon answers", ask, Result::is_ok);
    process
}
