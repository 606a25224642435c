//! One run of all the commands in one mode.

use std::env;
use std::ffi::OsString;
use std::io::{self, BufRead, BufReader, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdout, Command, Stdio};
use std::time::Duration;

use minos_host::topology::Topology;
use minos_host::{CpuSet, Tid, affinity, clock};
use minos_lab::Error;
use minos_policies::Policy;
use minos_protocol::socket::SOCKET_VARIABLE;
use minosd::{Config, Cpus, Loopback};
use nix::poll::PollTimeout;
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use tempfile::TempDir;

use super::experiment::Subject;
use super::keeper::{self, Ending, first_readable};
use super::mode::{self, Mode};

/// `minos run` serves these a jobserver, if they are its command and no shell is in between.
const BUILD_TOOLS: [&str; 4] = ["make", "gmake", "cargo", "ninja"];

/// What came of one command in one run.
#[derive(Clone, Copy, Debug)]
pub struct Response {
    /// From the common start.
    pub seconds: f64,
    /// Of its standard output. It has none if it was cut off.
    pub digest: Option<u64>,
}

/// Why a run has no times.
pub enum Setback {
    /// The command at this position failed.
    Command(usize, Ending),
    Other(Error),
}

impl<E: Into<Error>> From<E> for Setback {
    fn from(error: E) -> Self {
        Self::Other(error.into())
    }
}

/// What all runs share.
pub struct Rig<'a> {
    pub cpus: CpuSet,
    pub minos: PathBuf,
    pub folder: TempDir,
    pub policy: Policy,
    run_flags: Vec<&'static str>,
    topology: Topology,
    /// A run gives up once this is readable.
    stop: BorrowedFd<'a>,
    /// Readable once this process has been stopped and has gone on, as by Ctrl-Z and `fg`.
    resumptions: SignalFd,
}

impl<'a> Rig<'a> {
    pub fn new(
        cpus: CpuSet,
        run_flags: Vec<&'static str>,
        stop: BorrowedFd<'a>,
    ) -> Result<Self, Error> {
        // The daemon is a thread of this process, and must have no CPU that the commands lack.
        affinity::set(Tid::current(), &cpus)?;
        let resumed = SigSet::from(Signal::SIGCONT);
        resumed.thread_block().map_err(io::Error::from)?;
        let flags = SfdFlags::SFD_NONBLOCK | SfdFlags::SFD_CLOEXEC;
        Ok(Self {
            resumptions: SignalFd::with_flags(&resumed, flags).map_err(io::Error::from)?,
            cpus,
            minos: env::current_exe()?,
            folder: tempfile::Builder::new().prefix("minos-").tempdir()?,
            policy: Policy::default(),
            run_flags,
            topology: Topology::host(),
            stop,
        })
    }

    /// Each subject's response. No process of theirs is left when it returns.
    pub fn run(
        &self,
        subjects: &[Subject],
        mode: Mode,
        timeout: Option<Duration>,
    ) -> Result<Vec<Response>, Setback> {
        loop {
            let responses = self.run_once(subjects, mode, timeout)?;
            // The commands go on while the clock and the daemon stand still.
            if !matches!(self.resumptions.read_signal(), Ok(Some(_))) {
                return Ok(responses);
            }
        }
    }

    fn run_once(
        &self,
        subjects: &[Subject],
        mode: Mode,
        timeout: Option<Duration>,
    ) -> Result<Vec<Response>, Setback> {
        let daemon = (mode == Mode::Minos).then(|| self.daemon()).transpose()?;
        // With a socket named, no command finds the user's own daemon, or starts it.
        let absent = self.folder.path().join("absent.sock");
        let socket = daemon.as_ref().map_or(&*absent, Loopback::socket);
        let shares = match mode {
            Mode::Split => mode::split(&self.cpus, subjects.len(), &self.topology),
            _ => vec![self.cpus.clone(); subjects.len()],
        };
        let mut keepers = Keepers(Vec::new());
        for (subject, cpus) in subjects.iter().zip(&shares) {
            let mut command = Command::new(&self.minos);
            command.args([keeper::NAME, &cpus.to_string(), "--"]);
            command.args(self.words(subject, mode));
            command.env(SOCKET_VARIABLE, socket);
            command.envs((mode == Mode::Passive).then_some(("OMP_WAIT_POLICY", "passive")));
            keepers.0.push(Keeper::spawn(&mut command)?);
        }
        for keeper in &mut keepers.0 {
            while self.wait([&*keeper], None)?.is_none() {}
            keeper.line()?;
        }
        let at_once = match mode {
            Mode::Serial => 1,
            _ => subjects.len(),
        };
        self.time(&mut keepers.0, at_once, timeout)
    }

    fn daemon(&self) -> Result<Loopback, minosd::Error> {
        let mut config = Config::default();
        config.cpus = Cpus::Listed(self.cpus.clone());
        config.policy = self.policy;
        Loopback::start(config)
    }

    fn words(&self, subject: &Subject, mode: Mode) -> Vec<OsString> {
        let mut words = vec!["/bin/sh", "-c", "--", &subject.script];
        if mode != Mode::Minos || subject.is_linked {
            return words.into_iter().map(Into::into).collect();
        }
        if is_bare_build(&subject.script) {
            words = subject.script.split_whitespace().collect();
        }
        let words = [&["run"], &self.run_flags[..], &["--"], &words].concat();
        let minos = [self.minos.clone().into()].into_iter();
        minos.chain(words.into_iter().map(Into::into)).collect()
    }

    fn time(
        &self,
        keepers: &mut [Keeper],
        at_once: usize,
        timeout: Option<Duration>,
    ) -> Result<Vec<Response>, Setback> {
        let cut_off = Response {
            seconds: timeout.unwrap_or_default().as_secs_f64(),
            digest: None,
        };
        let mut responses = vec![cut_off; keepers.len()];
        let (mut waiting, mut running) = (0..keepers.len(), Vec::new());
        let start = clock::now();
        let since_start = |time: u64| Duration::from_nanos(time.saturating_sub(start));
        loop {
            for position in waiting.by_ref().take(at_once - running.len()) {
                keepers[position].start()?;
                running.push(position);
            }
            if running.is_empty() {
                return Ok(responses);
            }
            let left = timeout.map(|it| it.saturating_sub(since_start(clock::now())));
            match self.wait(running.iter().map(|&it| &keepers[it]), left)? {
                Some(at) => {
                    let position = running.swap_remove(at);
                    let ending = keepers[position].ending()?;
                    if ending.failure.is_some() {
                        return Err(Setback::Command(position, ending));
                    }
                    responses[position] = Response {
                        seconds: since_start(ending.time).as_secs_f64(),
                        digest: Some(ending.digest),
                    };
                }
                None if left == Some(Duration::ZERO) => return Ok(responses),
                None => {}
            }
        }
    }

    /// The position of a keeper with something to say.
    fn wait<'k>(
        &'k self,
        keepers: impl IntoIterator<Item = &'k Keeper>,
        limit: Option<Duration>,
    ) -> Result<Option<usize>, Error> {
        let millis = limit.map(|it| it.as_nanos().div_ceil(1_000_000));
        let limit = millis.map(|it| PollTimeout::try_from(it).unwrap_or(PollTimeout::MAX));
        let outputs = keepers.into_iter().map(|it| it.output.get_ref().as_fd());
        let sources = [self.stop].into_iter().chain(outputs);
        let found = first_readable(sources, limit.unwrap_or(PollTimeout::NONE))?;
        (found.map(|at| at.checked_sub(1).ok_or(Error::Interrupted))).transpose()
    }
}

/// Whether `script` is a build tool with arguments that a shell would pass as they are.
pub fn is_bare_build(script: &str) -> bool {
    let is_plain = |it: char| it.is_ascii_alphanumeric() || " -_./=,:+@%".contains(it);
    let program = script.split_whitespace().next().unwrap_or_default();
    let is_tool = |tool| Path::new(program).ends_with(tool);
    script.chars().all(is_plain) && !program.contains('=') && BUILD_TOOLS.iter().any(is_tool)
}

struct Keeper {
    process: Child,
    output: BufReader<ChildStdout>,
}

impl Keeper {
    fn spawn(command: &mut Command) -> io::Result<Self> {
        // Out of the terminal's group, it lives through Ctrl-C and Ctrl-\ to clean up.
        command.process_group(0);
        let mut process = (command.stdin(Stdio::piped()).stdout(Stdio::piped())).spawn()?;
        let output = BufReader::new(process.stdout.take().expect("it is piped"));
        Ok(Self { process, output })
    }

    fn start(&mut self) -> io::Result<()> {
        (self.process.stdin.as_mut().expect("it is piped")).write_all(b"\n")
    }

    fn line(&mut self) -> io::Result<String> {
        let mut line = String::new();
        match self.output.read_line(&mut line)? {
            0 => Err(io::Error::other("a command's parent process was killed")),
            _ => Ok(line),
        }
    }

    fn ending(&mut self) -> io::Result<Ending> {
        serde_json::from_str::<Result<Ending, String>>(&self.line()?)?.map_err(io::Error::other)
    }
}

/// Dropping them ends their commands, all at once.
struct Keepers(Vec<Keeper>);

impl Drop for Keepers {
    fn drop(&mut self) {
        self.0.iter_mut().for_each(|it| it.process.stdin = None);
        for mut keeper in self.0.drain(..) {
            // Nothing reads it now, so a keeper must not wait to write to it.
            drop(keeper.output);
            let _ = keeper.process.wait();
        }
    }
}
