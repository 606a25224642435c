//! What it costs jobs to be watched by the real `minos top` or `minos trace`.

use std::fs::File;
use std::io::{self, Read};
use std::os::fd::AsFd;
use std::path::Path;
use std::process::Command;
use std::thread::{self, JoinHandle};

use minos_host::process;
use minos_host::terminal::Pty;
use nix::sys::signal::{Signal, kill};

use super::jobs::{Side, response};
use super::{Bench, Row};
use crate::Error;
use crate::job::{Process, wait_for_any};
use crate::mix::Mix;

const TARGET: f64 = 1.02;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Tool {
    Top,
    Trace,
}

pub(super) fn rows(bench: &Bench<'_>) -> Result<Vec<Row>, Error> {
    let mix = Mix::all().last().expect("the paper has six mixes");
    let (daemon, workloads) = (bench.daemon()?, mix.workloads(bench.scale, 1));
    let sides = [Some(Tool::Top), Some(Tool::Trace), None];
    let [top, trace, unwatched] = bench.alternate(sides, |tool| {
        let watcher = tool.map(|tool| Watcher::start(bench, tool, daemon.socket()));
        let watcher = watcher.transpose()?;
        let response = response(bench, &daemon, &workloads, Side::Minos)?;
        watcher.map(|it| it.stop(bench)).transpose()?;
        Ok(response)
    })?;
    let row = |name, watched| Row::beside(name, "s", watched, ("unwatched", &unwatched));
    let rows = [
        row("mix 6 under top", &top),
        row("mix 6 under trace", &trace),
    ];
    Ok(rows.map(|row| row.aiming_at(TARGET)).into())
}

/// A tool on a terminal of its own.
struct Watcher {
    process: Process,
    /// Reads what it shows, as a terminal would, and gives all of that.
    reader: JoinHandle<Vec<u8>>,
}

impl Watcher {
    /// Returns once the tool has heard from the daemon.
    fn start(bench: &Bench<'_>, tool: Tool, socket: &Path) -> Result<Self, Error> {
        let Pty { mut user, program } = Pty::open((80, 24))?;
        let mut command = Command::new(bench.minos);
        let sign_of_life = match tool {
            Tool::Top => {
                command.args(["top", "--interval", "1s"]);
                "DEMAND"
            }
            Tool::Trace => {
                let file = socket.with_file_name("trace.json");
                command.args(["trace", "--output"]).arg(file);
                "tracing to"
            }
        };
        command.arg("--socket").arg(socket).env("TERM", "xterm");
        command
            .stdin(program.try_clone()?)
            .stdout(program.try_clone()?);
        let process = Process(command.stderr(program).spawn()?);
        // Reading ends only when every copy of the program's end is closed.
        drop(command);

        let mut shown = Vec::new();
        while !String::from_utf8_lossy(&shown).contains(sign_of_life) {
            wait_for_any([user.as_fd()], bench.stop)?;
            if !read_more(&mut user, &mut shown) {
                return Err(failure("did not start", &shown));
            }
        }
        let reader = thread::spawn(move || {
            while read_more(&mut user, &mut shown) {}
            shown
        });
        Ok(Self { process, reader })
    }

    /// Fails if the tool did not last the whole run.
    fn stop(mut self, bench: &Bench<'_>) -> Result<(), Error> {
        let pid = self.process.pid();
        let has_lasted = self.process.0.try_wait()?.is_none();
        if has_lasted {
            kill(nix::unistd::Pid::from_raw(pid.0), Signal::SIGTERM).map_err(io::Error::from)?;
            wait_for_any([process::pidfd(pid)?.as_fd()], bench.stop)?;
        }
        // To die of the signal is no failure.
        let has_failed = self.process.0.wait()?.code().is_some_and(|code| code != 0);
        let shown = self.reader.join().unwrap_or_default();
        match has_lasted && !has_failed {
            true => Ok(()),
            false => Err(failure("did not last", &shown)),
        }
    }
}

/// False once the program has gone.
fn read_more(terminal: &mut File, shown: &mut Vec<u8>) -> bool {
    let mut bytes = [0; 4096];
    let count = terminal.read(&mut bytes).unwrap_or(0);
    shown.extend(&bytes[..count]);
    count > 0
}

fn failure(what: &str, shown: &[u8]) -> Error {
    let shown = String::from_utf8_lossy(shown);
    let cause = shown.lines().find_map(|line| line.split_once("error: "));
    let cause = cause.map_or("it gave no reason", |(_, cause)| cause);
    Error::Probe(format!("the watching tool {what}: {cause}"))
}
