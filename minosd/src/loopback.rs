//! The daemon on a thread of the calling process.

use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver};
use std::sync::{Mutex, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use minos_protocol::socket::{self, ClientError};
use minos_protocol::status::{JobStatus, Status};
use nix::sys::eventfd::{EfdFlags, EventFd};
use tempfile::TempDir;

use crate::server::Server;
use crate::{Config, Error};

/// A private daemon. Jobs reach it through [`Loopback::socket`]. Dropping it stops it.
#[derive(Debug)]
pub struct Loopback {
    socket: PathBuf,
    stop: EventFd,
    thread: Option<JoinHandle<()>>,
    departures: Mutex<Receiver<JobStatus>>,
    _directory: TempDir,
}

impl Loopback {
    /// Starts a daemon. It is listening when this returns.
    pub fn start(config: Config) -> Result<Self, Error> {
        let directory = tempfile::Builder::new()
            .prefix("minos-")
            .tempdir()
            .map_err(|cause| Error::Socket {
                path: std::env::temp_dir(),
                cause,
            })?;
        let socket = directory.path().join("minosd.sock");
        let stop = EventFd::from_flags(EfdFlags::EFD_CLOEXEC)?;
        let server = Server::start(&config, &socket, &stop)?;
        let (sender, departures) = mpsc::channel();
        let thread = thread::Builder::new()
            .name("minosd".into())
            .spawn(move || {
                if let Err(error) = server.serve(|job| drop(sender.send(job))) {
                    tracing::error!("{error}");
                }
            })?;
        let departures = Mutex::new(departures);
        Ok(Self {
            socket,
            stop,
            thread: Some(thread),
            departures,
            _directory: directory,
        })
    }

    /// The value for a job's `MINOS_SOCKET`.
    pub fn socket(&self) -> &Path {
        &self.socket
    }

    /// The cores and jobs as they are now.
    pub fn status(&self) -> Result<Status, ClientError> {
        socket::status(&self.socket)
    }

    /// The final account of the next job to have left, waiting up to `patience` for one.
    pub fn next_departure(&self, patience: Duration) -> Option<JobStatus> {
        let departures = self
            .departures
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        departures.recv_timeout(patience).ok()
    }
}

impl Drop for Loopback {
    fn drop(&mut self) {
        if self.stop.write(1).is_ok() {
            let _ = self.thread.take().map(JoinHandle::join);
        }
    }
}
