//! The hidden subcommand that runs one command once, and then ends all that it started.
//!
//! A keeper writes an empty line when it is ready, starts the command when it reads a byte, and
//! writes a line of JSON when the command ends. It adopts the command's orphans, and ends them all
//! when its input closes. So nothing escapes by `setsid`, or outlives a killed `minos compare`.

use std::ffi::OsString;
use std::fs::File;
use std::hash::{DefaultHasher, Hasher};
use std::io::{self, Read, Write};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, ExitCode, Stdio};
use std::time::Duration;

use minos_host::{CpuSet, Tid, affinity, clock};
use minos_lab::descendants::{self, id_of, reap_orphans};
use nix::errno::Errno;
use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::prctl;
use nix::sys::signal::{SigSet, Signal, killpg};
use nix::sys::signalfd::SignalFd;
use nix::sys::wait::{Id, WaitPidFlag, WaitStatus, waitid};
use serde::{Deserialize, Serialize};

pub const NAME: &str = "internal-keeper";

/// How much of each output is kept, to show if the command fails.
const TAIL_BYTES: usize = 2048;
/// The most that a pipe holds, unless root has raised the limit.
const PIPE_BYTES: usize = 1 << 20;
/// How long a process has to remove its files after SIGTERM.
const GRACE: Duration = Duration::from_secs(1);
/// When to give up on a process that cannot be killed, such as another user's.
const PATIENCE: Duration = Duration::from_secs(10);

#[derive(clap::Args)]
pub struct Arguments {
    cpus: CpuSet,
    program: OsString,
    #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
    args: Vec<OsString>,
}

/// How a command ended.
#[derive(Debug, Serialize, Deserialize)]
pub struct Ending {
    /// On [`clock::now`].
    pub time: u64,
    /// Its exit status in words, unless it succeeded.
    pub failure: Option<String>,
    /// Of all of its standard output.
    pub digest: u64,
    /// The ends of its standard output and standard error.
    pub tails: [String; 2],
}

pub fn run(arguments: Arguments) -> ExitCode {
    let (mut command, mut outputs) = (None, Vec::new());
    if let Err(error) = keep(&arguments, &mut command, &mut outputs) {
        let _ = tell(Err(error.to_string()));
    }
    end_descendants(command, &mut outputs);
    ExitCode::SUCCESS
}

fn tell(outcome: Result<Ending, String>) -> io::Result<()> {
    writeln!(io::stdout(), "{}", serde_json::to_string(&outcome)?)
}

/// Returns when the run is over. `running` holds the command until it has been reaped.
fn keep(
    arguments: &Arguments,
    running: &mut Option<Child>,
    outputs: &mut Vec<Output>,
) -> io::Result<()> {
    let input = io::stdin();
    writeln!(io::stdout())?;
    if input.lock().read(&mut [0])? == 0 {
        return Ok(());
    }
    prctl::set_child_subreaper(true)?;
    affinity::set(Tid::current(), &arguments.cpus)?;
    // The command would inherit the signals that `minos compare` holds back.
    SigSet::empty().thread_set_mask()?;
    let command = running.insert(
        // With a group of its own, its `kill 0` reaches nobody else. A session of its own would
        // change the experiment, since Linux may schedule each session as one.
        Command::new(&arguments.program)
            .args(&arguments.args)
            .process_group(0)
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()?,
    );
    *outputs = vec![
        Output::new(command.stdout.take().expect("it is piped"))?,
        Output::new(command.stderr.take().expect("it is piped"))?,
    ];
    let signals = SigSet::from_iter([Signal::SIGCHLD, Signal::SIGINT, Signal::SIGTERM]);
    signals.thread_block()?;
    let signals = SignalFd::new(&signals)?;

    let mut buffer = vec![0; PIPE_BYTES];
    loop {
        let status = running.as_mut().map(Child::try_wait).transpose()?.flatten();
        if status.is_some() || running.as_ref().is_some_and(has_stopped_for_terminal) {
            let time = clock::now();
            let failure = match status {
                Some(status) => (!status.success()).then(|| status.to_string()),
                None => Some("it asked for the terminal".into()),
            };
            running.take_if(|_| status.is_some());
            outputs.iter_mut().for_each(|it| it.read(&mut buffer));
            tell(Ok(Ending {
                time,
                failure,
                digest: outputs[0].hasher.finish(),
                tails: [0, 1].map(|at| String::from_utf8_lossy(&outputs[at].tail).into()),
            }))?;
        }
        let pipes = outputs.iter().filter_map(|it| it.pipe.as_ref());
        let sources = [input.as_fd(), signals.as_fd()].into_iter();
        match first_readable(sources.chain(pipes.map(File::as_fd)), PollTimeout::NONE)? {
            Some(0) => return Ok(()),
            Some(1) => match signals.read_signal()? {
                Some(it) if it.ssi_signo != Signal::SIGCHLD as u32 => return Ok(()),
                _ => reap_orphans(running.as_ref()),
            },
            _ => outputs.iter_mut().for_each(|it| it.read(&mut buffer)),
        }
    }
}

/// The position of the first source that is readable or closed, unless the wait ends before that.
pub fn first_readable<'a>(
    sources: impl IntoIterator<Item = BorrowedFd<'a>>,
    timeout: PollTimeout,
) -> io::Result<Option<usize>> {
    let watch = |fd| PollFd::new(fd, PollFlags::POLLIN);
    let mut watched = Vec::from_iter(sources.into_iter().map(watch));
    match poll(&mut watched, timeout) {
        Ok(_) => Ok(watched.iter().position(|it| it.any() != Some(false))),
        Err(Errno::EINTR) => Ok(None),
        Err(errno) => Err(errno.into()),
    }
}

/// A stream of any length, in bounded memory.
struct Output {
    pipe: Option<File>,
    hasher: DefaultHasher,
    tail: Vec<u8>,
}

impl Output {
    fn new(pipe: impl Into<OwnedFd>) -> io::Result<Self> {
        let pipe = File::from(pipe.into());
        fcntl(&pipe, FcntlArg::F_SETFL(OFlag::O_NONBLOCK))?;
        Ok(Self {
            pipe: Some(pipe),
            hasher: DefaultHasher::new(),
            tail: Vec::new(),
        })
    }

    fn read(&mut self, buffer: &mut [u8]) {
        match self.pipe.as_mut().map(|pipe| pipe.read(buffer)) {
            Some(Ok(0)) => self.pipe = None,
            Some(Ok(count)) => {
                self.hasher.write(&buffer[..count]);
                (self.tail).extend(&buffer[count.saturating_sub(TAIL_BYTES)..count]);
                (self.tail).drain(..self.tail.len().saturating_sub(TAIL_BYTES));
            }
            Some(Err(_)) | None => {}
        }
    }
}

/// As a prompt for a password does. Nobody would ever answer it.
fn has_stopped_for_terminal(command: &Child) -> bool {
    let flags = WaitPidFlag::WSTOPPED | WaitPidFlag::WNOHANG;
    matches!(
        waitid(Id::Pid(id_of(command)), flags),
        Ok(WaitStatus::Stopped(_, Signal::SIGTTIN | Signal::SIGTTOU))
    )
}

fn end_descendants(command: Option<Child>, outputs: &mut [Output]) {
    let (group, mut buffer) = (command.as_ref().map(id_of), vec![0; PIPE_BYTES]);
    if let Some(group) = group {
        let _ = killpg(group, Signal::SIGTERM);
        let _ = killpg(group, Signal::SIGCONT);
    }
    // They may have something to say as they tidy up.
    let listen = || outputs.iter_mut().for_each(|it| it.read(&mut buffer));
    descendants::end_all(group, GRACE, PATIENCE, listen);
}
