//! A private daemon, and commands that know of no other.

use std::env;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use minos_host::{CpuSet, Pid, affinity};
use minos_protocol::socket;
use minos_protocol::status::JobStatus;
use minosd::{Config, Cpus, Loopback};
use tempfile::TempDir;

use crate::job::Job;
use crate::{compiled, wait_until};

pub const MINOS: &str = env!("CARGO_BIN_EXE_minos");

/// What commands keep of the test's environment.
const KEPT: [&str; 5] = [
    "PATH",
    "HOME",
    "CARGO_HOME",
    "RUSTUP_HOME",
    "RUSTUP_TOOLCHAIN",
];

pub struct Machine {
    pub socket: PathBuf,
    pub daemon: Option<Loopback>,
    folder: TempDir,
}

pub fn daemon(cpus: Cpus) -> Loopback {
    let mut config = Config::default();
    config.cpus = cpus;
    // Or it would leave CPUs to the tests that run beside it.
    config.avoids_busy_cpus = false;
    Loopback::start(config).unwrap()
}

/// None, and the test is skipped, on a host with one CPU.
pub fn two_cpus() -> Option<CpuSet> {
    let cpus: CpuSet = affinity::allowed().unwrap().iter().take(2).collect();
    if cpus.len() < 2 {
        crate::skip("confinement needs two CPUs");
        return None;
    }
    Some(cpus)
}

impl Machine {
    /// Four virtual cores, and teams of four.
    pub fn new() -> Self {
        Self::with(Cpus::Virtual(4))
    }

    /// Two real CPUs.
    pub fn real() -> Option<Self> {
        Some(Self::with(Cpus::Listed(two_cpus()?)))
    }

    pub fn with(cpus: Cpus) -> Self {
        let daemon = daemon(cpus);
        Self {
            socket: daemon.socket().into(),
            daemon: Some(daemon),
            ..Self::without_daemon()
        }
    }

    pub fn without_daemon() -> Self {
        let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
        Self {
            socket: "/nonexistent/minosd.sock".into(),
            daemon: None,
            folder,
        }
    }

    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    pub fn plain(&self, words: &[&str]) -> Command {
        let mut command = Command::new(words[0]);
        command
            .args(&words[1..])
            .current_dir(self.folder())
            .env_clear()
            .envs(
                KEPT.iter()
                    .filter_map(|name| Some((name, env::var_os(name)?))),
            )
            .env("MINOS_SOCKET", &self.socket)
            .env("XDG_CACHE_HOME", self.folder())
            .env("TMPDIR", self.folder())
            .env("OMP_NUM_THREADS", "4");
        command
    }

    /// `minos run OPTIONS -- WORDS`.
    pub fn run(&self, options: &str, words: &[&str]) -> Command {
        let options = Vec::from_iter(options.split_whitespace());
        self.plain(&[&[MINOS, "run"], &options[..], &["--"], words].concat())
    }

    pub fn start(&self, options: &str, words: &[&str]) -> Job {
        Job::start(&mut self.run(options, words))
    }

    /// A job with this many runnable threads, once the daemon knows of them.
    pub fn hungry(&self, options: &str, threads: u32) -> Job {
        let job = self.start(options, &[&compiled::plain("spin"), &threads.to_string()]);
        job.line();
        self.wait_for(&job, "its threads are demand", |it| it.demand > 1);
        job
    }

    /// A rigid team that wants every core, once it has them.
    pub fn team(&self, options: &str) -> Job {
        let job = self.start(options, &[&compiled::openmp("shapes"), "one_region"]);
        // A team with a CPU for each member is never found to spin.
        let rival = self.hungry(options, 4);
        self.wait_for(&job, "it takes turns", |it| it.rigid);
        drop(rival);
        self.wait_for(&job, "it has every core", |it| it.cores.len() == 4);
        job
    }

    pub fn jobs(&self) -> Vec<JobStatus> {
        socket::status(&self.socket).map_or(Vec::new(), |it| it.jobs)
    }

    pub fn status(&self, job: &Job) -> Option<JobStatus> {
        // A job whose welcome is late is joined by its supervisor, under that one's id.
        let is_it = |it: &JobStatus| it.pid == job.pid().0 || job.is_served_by(it.pid);
        let jobs = self.jobs().into_iter().filter(is_it);
        // An OpenMP program has a second job, under the same id.
        jobs.min_by_key(|it| !it.supervised)
    }

    /// The job that `process` has joined as by itself.
    pub fn linked(&self, process: Pid) -> Option<JobStatus> {
        (self.jobs().into_iter()).find(|it| it.pid == process.0 && !it.supervised)
    }

    #[track_caller]
    pub fn wait_for_linked(&self, process: Pid, what: &str, is_so: impl Fn(&JobStatus) -> bool) {
        wait_until(what, || self.linked(process).as_ref().is_some_and(&is_so));
    }

    /// The cores that all the jobs of a command want, and that they hold.
    pub fn totals(&self, job: &Job) -> (usize, usize) {
        let command = self.status(job).and_then(|it| it.command);
        let is_member = |it: &JobStatus| command.is_some() && it.command == command;
        let members = self.jobs().into_iter().filter(is_member);
        members.fold((0, 0), |(wanted, held), it| {
            (wanted + it.demand as usize, held + it.cores.len())
        })
    }

    #[track_caller]
    pub fn wait_for(&self, job: &Job, what: &str, is_so: impl Fn(&JobStatus) -> bool) {
        wait_until(what, || self.status(job).as_ref().is_some_and(&is_so));
    }
}

/// The output of a command that must succeed with no input, and write no warning.
#[track_caller]
pub fn output(command: &mut Command) -> String {
    let output = command.stdin(Stdio::null()).output().unwrap();
    assert!(
        output.status.success() && output.stderr.is_empty(),
        "{output:?}"
    );
    String::from_utf8(output.stdout).unwrap().trim_end().into()
}
