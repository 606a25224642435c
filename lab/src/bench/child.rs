//! Running probes, and programs that print as they do.

use std::fs::File;
use std::io::{self, Seek};
use std::os::fd::AsFd;
use std::path::Path;
use std::process::{Command, Stdio};

use minos_host::process;
use minos_protocol::socket::SOCKET_VARIABLE;

use super::Bench;
use super::probe::Probe;
use super::row::quantile;
use crate::Error;
use crate::job::{Process, wait_for_any};

/// A process that is killed if it is dropped before it ends.
pub(super) struct Child {
    process: Process,
    /// Its standard output and standard error. A pipe could fill up and stop it.
    output: File,
}

impl Child {
    pub fn start(command: &mut Command) -> io::Result<Self> {
        let output = tempfile::tempfile()?;
        let child = command
            .stdout(output.try_clone()?)
            .stderr(output.try_clone()?)
            .spawn()?;
        Ok(Self {
            process: Process(child),
            output,
        })
    }
}

impl Bench<'_> {
    pub(super) fn command(&self, probe: Probe, socket: &Path) -> Command {
        let mut command = Command::new(&self.probes.program);
        command
            .args(&self.probes.args)
            .env(SOCKET_VARIABLE, socket)
            .stdin(Stdio::null());
        command.arg(serde_json::to_string(&probe).expect("a probe is plain data"));
        command
    }

    pub(super) fn start(&self, probe: Probe, socket: &Path) -> io::Result<Child> {
        Child::start(&mut self.command(probe, socket))
    }

    /// Waits for the numbers that `child` prints.
    pub(super) fn collect(&self, mut child: Child) -> Result<Vec<f64>, Error> {
        wait_for_any([process::pidfd(child.process.pid())?.as_fd()], self.stop)?;
        let status = child.process.0.wait()?;
        child.output.rewind()?;
        let text = io::read_to_string(&child.output)?;
        let samples = serde_json::from_str(&text)
            .ok()
            .filter(|_| status.success());
        samples.ok_or_else(|| {
            Error::Probe(format!(
                "{status}: {}",
                text.trim().lines().next().unwrap_or_default()
            ))
        })
    }

    /// The median of what `probe` measures.
    pub(super) fn median(&self, probe: Probe, socket: &Path) -> Result<f64, Error> {
        median(&self.collect(self.start(probe, socket)?)?)
    }
}

pub(super) fn median(samples: &[f64]) -> Result<f64, Error> {
    quantile(samples, 0.5).ok_or_else(|| Error::Probe("it took no usable sample".into()))
}
