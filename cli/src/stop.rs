//! `minos stop`.

use std::path::{Path, PathBuf};
use std::thread;
use std::time::{Duration, Instant};

use minos_host::process::{self, State};
use minos_host::text::printable;
use minos_host::{Pid, Tid};
use minos_protocol::message::{Reply, Request};
use minos_protocol::socket::{self, Call, ClientError};
use nix::sys::signal::{Signal, kill};
use serde::Serialize;

use crate::layout::count;
use crate::output::{self, Failure};

const ANSWER_TIME: Duration = Duration::from_secs(3);
const ENDING_TIME: Duration = Duration::from_secs(10);

#[derive(clap::Args)]
#[command(after_help = "\
Its jobs go on as under plain Linux, and join the next daemon that appears.
A shared daemon is stopped only if --socket names it.

Example:
  minos stop")]
pub struct Arguments {
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// The daemon's socket [default: $MINOS_SOCKET, or /tmp/minos-UID/minosd.sock]
    #[arg(long, value_name = "PATH")]
    socket: Option<PathBuf>,
}

#[derive(Default, Serialize)]
struct Outcome {
    /// The daemon's process. None if none was running.
    stopped: Option<i32>,
    /// None if it could not say.
    freed_jobs: Option<usize>,
}

pub fn run(arguments: Arguments) -> Result<(), Failure> {
    let path = arguments.socket.unwrap_or_else(|| {
        let own = Some(minos_run::own_socket()).filter(|it| socket::is_listening(it));
        own.unwrap_or_else(|| socket::listening_path(false))
    });
    let outcome = match Call::start(&path, &Request::Status) {
        Err(ClientError::NoDaemon(_)) => Outcome::default(),
        call => stop(call?)?,
    };
    output::print(&outcome, arguments.json, |it| vec![describe(it, &path)])
}

fn describe(outcome: &Outcome, path: &Path) -> String {
    match (outcome.stopped, outcome.freed_jobs) {
        (None, _) => printable(&format!(
            "no daemon of yours is running on {}",
            path.display()
        )),
        (Some(pid), None | Some(0)) => format!("stopped minosd (process {pid})"),
        (Some(pid), Some(jobs)) => {
            format!(
                "stopped minosd (process {pid}), and freed {}",
                count(jobs, "job")
            )
        }
    }
}

/// A signal ends a daemon of any release, and one that no longer answers.
fn stop(call: Call) -> Result<Outcome, Failure> {
    let daemon = socket::peer(&call).ok_or_else(|| {
        Failure::new(
            "the daemon runs outside this container",
            "run `minos stop` where it was started",
        )
    })?;
    let found = || process::name_and_state(daemon, Tid(daemon.0));
    // Any other program that has the socket is left alone.
    let freed_jobs = match call.finish(ANSWER_TIME).map(|it| it.reply) {
        Ok(Reply::Status(status)) => Some(status.jobs.len()),
        _ if found().is_ok_and(|it| it.0 == minos_run::DAEMON_NAME) => None,
        Ok(_) => return Err(ClientError::Unexpected.into()),
        Err(error) => return Err(error.into()),
    };
    send(daemon, Signal::SIGTERM)?;
    send(daemon, Signal::SIGCONT)?;
    let deadline = Instant::now() + ENDING_TIME;
    while found().is_ok_and(|it| it.1 != State::Dead) {
        if Instant::now() > deadline {
            return Err(Failure::new(
                format!("minosd (process {daemon}) has not ended after {ENDING_TIME:?}"),
                format!("end it with `kill -KILL {daemon}`; its jobs then free themselves"),
            ));
        }
        thread::sleep(Duration::from_millis(1));
    }
    Ok(Outcome {
        stopped: Some(daemon.0),
        freed_jobs,
    })
}

fn send(daemon: Pid, signal: Signal) -> Result<(), Failure> {
    match kill(nix::unistd::Pid::from_raw(daemon.0), signal) {
        Ok(()) | Err(nix::Error::ESRCH) => Ok(()),
        Err(_) => Err(Failure::new(
            format!("minosd (process {daemon}) belongs to another user"),
            "ask its owner, or stop a shared one with `sudo systemctl stop minosd`",
        )),
    }
}
